"""How much faster than the wall clock the emulator runs real nodes through the real driver.

The listener only receives, so that the estimator's cost stays out of it.
"""

import time
from pathlib import Path

from schedloc.simulation.site import Simulation, somewhere_inside
from schedloc.site.file import load_site

CONFIG = Path(__file__).parent.parent / "config"
SIMULATED_S = 20.0


def main() -> None:
    print("site    anchors  frames/s  times real time  minutes for an hour")
    for name in ("paper", "room", "loco"):
        site = load_site(CONFIG / f"{name}.toml")
        simulation = Simulation(site)
        listener = simulation.add_bare_listener(somewhere_inside(site), publish=lambda _: None)
        start_s = time.process_time()
        simulation.world.run(SIMULATED_S)
        speed = SIMULATED_S / (time.process_time() - start_s)
        rate_hz = listener.board.chip.frames_received / SIMULATED_S
        print(f"{name:8}{len(site.anchors):7}{rate_hz:10.0f}{speed:17.1f}{60 / speed:21.1f}")


if __name__ == "__main__":
    main()
