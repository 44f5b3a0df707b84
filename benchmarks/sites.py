"""Rooms of any size with few anchors, and one fault each: where the estimator is at its limits.

python -m benchmarks.sites [DRAWS]
"""

import math
import random
import sys
from dataclasses import replace

import numpy as np

from benchmarks.cases import judge, stroll
from benchmarks.scenes import START_S, Scene, at_rest, make_site
from schedloc import Locator, Site

# How the listener's height is known, and the number of anchors.
LAYOUTS = ("given", 4), ("given", 6), ("range", 4), ("range", 6), ("free", 6), ("free", 8)
FAULTS = "none", "clutter", "blocked", "bad link", "moved", "swapped"
ORDERS = "default", "loco", "ring"


def draw_site(height: str, count: int, fault: str, seed: int) -> tuple[Scene, Site]:
    """A scene, and the site file that its listener has. The seed takes the orders in turn."""
    rng, order = random.Random(f"{height} {count} {fault} {seed}"), ORDERS[seed % len(ORDERS)]
    x, y, top_m = rng.uniform(4, 16), rng.uniform(4, 11), rng.uniform(2.3, 4)
    spots = (0, 0), (x, 0), (x, y), (0, y), (x / 2, 0), (x / 2, y), (0, y / 2), (x, y / 2)
    low = (0, 2, 5, 7) if height == "free" else ()
    places_m = [
        (a + rng.uniform(-0.3, 0.3), b + rng.uniform(-0.3, 0.3), 0.25 if k in low else top_m)
        for k, (a, b) in enumerate(spots[:count])
    ]
    rng.shuffle(places_m)
    z_m = (rng.uniform(0.2, 1.3),) * 2 if height == "given" else (0.4, top_m - 0.8)
    known = {"given": {"height_m": z_m[0]}, "range": {"height_range_m": (0.0, top_m - 0.6)}}

    def site_of(places_m: list) -> Site:
        site = make_site(places_m, ring=order != "default", **known.get(height, {}))
        return site.model_copy(update={"protocol": "loco"}) if order == "loco" else site

    path = stroll(rng, (0.7, 0.7, z_m[0]), (x - 0.7, y - 0.7, z_m[1]))
    path = at_rest(path(0)) if rng.random() < 0.25 else path
    scene = Scene(site_of(places_m), path, seed, 12, loss=0.07, bias_m=0.08)
    scene.antenna_ns = 0.4 if order == "ring" else 1.0  # a ring's are set from a survey
    scene.answers = count - 1 if order == "loco" else 1
    (a, b), by_m = rng.sample(range(count), 2), rng.uniform(1, 3)
    from_s = rng.choice((0.0, rng.uniform(2, 6)))
    if fault == "clutter":
        scene = replace(scene, cluttered=True, bias_m=0.0)
    elif fault == "blocked":
        scene.blocked[a + 1] = from_s, from_s + 6, by_m - 0.5
    elif fault == "bad link":
        scene.bad_links[frozenset((a + 1, (a + 1) % count + 1))] = from_s, math.inf, by_m - 0.5
    elif fault == "moved":
        turn_rad = rng.uniform(0, math.tau)
        places_m[a] = np.add(places_m[a], (by_m * math.cos(turn_rad), by_m * math.sin(turn_rad), 0))
    elif fault == "swapped":
        places_m[a], places_m[b] = places_m[b], places_m[a]
    return scene, site_of(places_m)


def main(draws: int) -> None:
    print("Tracking, %; in brackets the draws with a wrong fix, without and with a plain ring\n")
    print("| height, anchors |", " | ".join(FAULTS), "|\n" + "| --- " * (len(FAULTS) + 1) + "|")
    for height, count in LAYOUTS:
        cells = []
        for fault in FAULTS:
            shares, wrong = [], [0, 0]
            for seed in range(draws):
                scene, site = draw_site(height, count, fault, seed)
                reports = list(Locator(site).replay(scene.receptions()))
                share, wrong_fixes = judge(scene.path, reports, START_S)
                shares.append(share)
                wrong[ORDERS[seed % len(ORDERS)] == "ring"] += wrong_fixes > 0
            cells.append(f"{100 * np.mean(shares):.0f}" + any(wrong) * " ({}, {})".format(*wrong))
        print(f"| {height}, {count} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 30)
