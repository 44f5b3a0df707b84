"""The height's variance, as ArduPilot needs it.

ArduPilot adds up the three variances and takes the sum for every axis, so a weak height would make
it doubt a good horizontal position. If it does not fuse our height, that variance only does harm.
"""

import logging
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

SOURCE_PARAMETER = "EK3_SRC1_POSZ"
EXTERNAL_NAVIGATION = 6
ASKS = 5
WEAK_HEIGHT_M = 0.2  # ArduPilot's default floor under the error

logger = logging.getLogger(__name__)


class ArduPilotHeight:
    def __init__(self, mav: Any, system_id: int) -> None:
        self._mav = mav
        self._system_id = system_id
        self._is_fused = self._has_warned = False  # its default is the barometer
        self._asks_left = ASKS

    def answer_heartbeat(self, heartbeat: Any) -> None:
        if self._asks_left:
            self._asks_left -= 1
            self._mav.param_request_read_send(
                self._system_id, heartbeat.get_srcComponent(), SOURCE_PARAMETER.encode(), -1
            )

    def hear_parameter(self, parameter: Any) -> None:
        if parameter.param_id == SOURCE_PARAMETER:
            self._is_fused, self._asks_left = parameter.param_value == EXTERNAL_NAVIGATION, 0

    def adapt(self, covariance_m2: NDArray[np.float64]) -> NDArray[np.float64]:
        """A north-east-down covariance whose height is no weaker than its level, unless fused."""
        north_m2, east_m2, down_m2 = covariance_m2.diagonal()
        level_m2 = max((north_m2 + east_m2) / 2, 0)
        if down_m2 <= level_m2:
            return covariance_m2
        if not self._is_fused:
            scale = np.array([1, 1, math.sqrt(level_m2 / down_m2)])
            return np.asarray(covariance_m2 * np.outer(scale, scale))
        if not self._has_warned and down_m2 > max(WEAK_HEIGHT_M**2, 4 * level_m2):
            self._has_warned = True
            logger.warning(
                "The height is good to only %.1f m, and ArduPilot will trust the horizontal "
                "position no more. Set %s to 1 (Baro).",
                math.sqrt(down_m2),
                SOURCE_PARAMETER,
            )
        return covariance_m2
