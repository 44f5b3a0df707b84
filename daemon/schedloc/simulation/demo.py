"""What the demo shows: a figure of eight in a room, while an anchor fails and returns."""

import math
from collections import deque
from statistics import fmean, quantiles

from schedloc.records import Fix, Record, Skews, Vector
from schedloc.simulation.listener import SimulatedListener
from schedloc.simulation.site import Simulation

ANCHORS_M = {
    1: (0.0, 0.0, 0.2),
    2: (5.0, 0.0, 2.8),
    3: (10.0, 0.0, 0.2),
    4: (10.0, 8.0, 2.8),
    5: (5.0, 8.0, 0.2),
    6: (0.0, 8.0, 2.8),
}
LOSS = 0.02
LAP_S = 24.0
FAILING_ANCHOR, FAILS_AT_S, RETURNS_AT_S, FAILS_EVERY_S = 3, 3.0, 7.0, 16.0
SCORED_FIXES = 100_000


def track_m(time_s: float) -> Vector:
    phase = math.tau * time_s / LAP_S
    return 5 + 3 * math.sin(phase), 4 + 2 * math.sin(2 * phase), 1.4 + 0.4 * math.cos(phase)


class Score:
    """Compares what arrives on the socket with the simulation's truth."""

    def __init__(self, simulation: Simulation, listener: SimulatedListener) -> None:
        self._simulation, self._listener = simulation, listener
        self._fixes = self._tracking = 0
        self._errors_m: deque[float] = deque(maxlen=SCORED_FIXES)
        self._error_m = math.inf
        self._skew_errors_ppm: list[float] = []

    def add(self, record: Record) -> None:
        if isinstance(record, Fix):
            self._fixes += 1
            self._error_m = self._listener.error_m(record)
            if record.state == "tracking":
                self._tracking += 1
                self._errors_m.append(self._error_m)
        elif isinstance(record, Skews):
            true_ppm, anchors = self._listener.board.skew_ppm, self._simulation.anchors
            self._skew_errors_ppm = [
                abs(ppm - true_ppm(anchors[anchor])) for anchor, ppm in record.skew_ppm.items()
            ]

    def now(self) -> str:
        x, y, z = self._listener.board.position_m
        error = f"{100 * self._error_m:.1f} cm" if math.isfinite(self._error_m) else "-"
        return f"simulated truth  x {x:.3f}  y {y:.3f}  z {z:.3f} m  true error {error}"

    def summary(self) -> str:
        lines = [
            "Summary, from emulated radios",
            f"  fixes       {self._fixes}, of which {self._tracking} tracking",
        ]
        if len(self._errors_m) > 1:
            rms_m = math.sqrt(fmean(error_m**2 for error_m in self._errors_m))
            most_m = quantiles(self._errors_m, n=20)[-1]
            lines.append(
                f"  true error  {100 * rms_m:.1f} cm RMS, 95 % within {100 * most_m:.1f} cm"
            )
        if self._skew_errors_ppm:
            lines.append(f"  skews       within {max(self._skew_errors_ppm):.3f} ppm at the end")
        return "\n".join(lines)


def plan_failure(simulation: Simulation) -> None:
    after = simulation.world.after
    after(FAILS_AT_S, lambda: simulation.switch_off(FAILING_ANCHOR))
    after(RETURNS_AT_S, lambda: simulation.switch_on(FAILING_ANCHOR))
    after(FAILS_EVERY_S, lambda: plan_failure(simulation))
