"""Giving an autopilot the site's origin, and never in flight.

PX4 takes a new origin at any time, and first replies with its old one. ArduPilot takes one only if
it has none, and is otherwise silent. So the bridge asks first, sets only in answer to a heartbeat
that says "disarmed", and judges by the latest reply.
"""

import logging
import math
from typing import Any

from pymavlink.dialects.v20 import common as mavlink

from schedloc.site.model import Origin

ROUND_S = 0.9  # so each heartbeat starts one, if they come once a second
UNHEARD_EVERY_S = 2.0
SAME_ORIGIN_M = 0.5
TRIES = 3  # to replace another origin
_METRES_PER_DEGREE = 111_320

logger = logging.getLogger(__name__)


class OriginSetter:
    def __init__(self, mav: Any, origin: Origin, system_id: int) -> None:
        self._mav = mav
        self._origin = origin
        self._system_id = system_id
        self._round_s = -math.inf
        self.start_anew()

    def start_anew(self) -> None:
        """The autopilot may have rebooted, and forgotten it."""
        self._apart_m: float | None = None
        """How far its origin is from ours, by the latest reply."""
        self._has_asked = False
        self._warnings: set[str] = set()
        self._tries_left = TRIES

    def hear_reply(self, reply: Any) -> None:
        was_ours = self._is_ours()
        self._apart_m = _distance_m(reply, self._origin)
        if self._is_ours():
            if not was_ours:
                logger.info("The autopilot has the site's origin.")
            self._warnings, self._tries_left = set(), TRIES
        elif reply.latitude == reply.longitude == 0:  # it has none yet
            self._apart_m = None

    def answer_heartbeat(self, heartbeat: Any, now_s: float) -> None:
        if self._is_ours() or now_s - self._round_s < ROUND_S:
            return
        self._round_s = now_s
        is_armed = heartbeat.base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED
        if self._has_asked and is_armed:
            self._warn("It is armed, so that is left until it is disarmed.")
        elif self._has_asked and self._tries_left:
            self._tries_left -= self._apart_m is not None
            self._set()
        elif self._has_asked:
            self._warn("Something set it first, such as a GPS: disable that, and reboot it.")
            return
        if not (is_armed and self._warnings):
            self._has_asked = True
            self._ask(heartbeat.get_srcComponent())

    def set_unheard(self, now_s: float) -> None:
        """For a link on which no heartbeat can come."""
        if now_s - self._round_s >= UNHEARD_EVERY_S:
            self._round_s = now_s
            self._set()

    def _is_ours(self) -> bool:
        return self._apart_m is not None and self._apart_m <= SAME_ORIGIN_M

    def _warn(self, remedy: str) -> None:
        if remedy in self._warnings:
            return
        self._warnings.add(remedy)
        if self._apart_m is None:
            logger.warning("The autopilot reports no origin. %s", remedy)
        else:
            logger.warning(
                "The autopilot's origin is %.1f m from the site's, so its latitudes, longitudes "
                "and altitudes will be too. %s",
                self._apart_m,
                remedy,
            )

    def _ask(self, component: int) -> None:
        request = mavlink.MAV_CMD_REQUEST_MESSAGE, 0, mavlink.MAVLINK_MSG_ID_GPS_GLOBAL_ORIGIN
        self._mav.command_long_send(self._system_id, component, *request, 0, 0, 0, 0, 0, 0)

    def _set(self) -> None:
        self._mav.set_gps_global_origin_send(
            self._system_id,
            round(self._origin.latitude_deg * 1e7),
            round(self._origin.longitude_deg * 1e7),
            round(self._origin.altitude_m * 1e3),
        )


def _distance_m(theirs: Any, ours: Origin) -> float:
    north_deg = theirs.latitude / 1e7 - ours.latitude_deg
    east_deg = math.remainder(theirs.longitude / 1e7 - ours.longitude_deg, 360)
    east_deg *= math.cos(math.radians(ours.latitude_deg))
    level_m = math.hypot(north_deg, east_deg) * _METRES_PER_DEGREE
    return math.hypot(level_m, theirs.altitude / 1e3 - ours.altitude_m)
