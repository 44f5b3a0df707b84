"""How fast the simulation runs, and how far off its listener is, clean and in a real room."""

import math
import time
from pathlib import Path
from statistics import quantiles

from schedloc.simulation.site import Simulation, somewhere_inside
from schedloc.site.file import load_site

CONFIG = Path(__file__).parent.parent / "config"
SIMULATED_S, SEEDS = 5.0, 8


def measure(site, real_room):
    """Times real time, and the errors of the tracking fixes on a circle of 1 m at 0.5 m/s."""
    (x, y, z), errors_m, spent_s = somewhere_inside(site), [], 0.0
    for seed in range(SEEDS):
        simulation = Simulation(site, seed=seed, real_room=real_room)
        listener = simulation.add_listener(lambda t: (x + math.cos(t / 2), y + math.sin(t / 2), z))
        start_s = time.process_time()
        simulation.run(SIMULATED_S)
        spent_s += time.process_time() - start_s
        errors_m += [listener.error_m(fix) for fix in listener.fixes if fix.state == "tracking"]
    return SEEDS * SIMULATED_S / spent_s, errors_m


def main() -> None:
    print("site    air         times real time  median cm  95 % cm")
    for name in ("paper", "room", "loco"):
        for air in ("clean", "real room"):
            speed, errors_m = measure(load_site(CONFIG / f"{name}.toml"), air != "clean")
            cuts_cm = [100 * cut_m for cut_m in quantiles(errors_m, n=20)]
            print(f"{name:8}{air:12}{speed:15.1f}{cuts_cm[9]:11.1f}{cuts_cm[18]:9.1f}", flush=True)


if __name__ == "__main__":
    main()
