"""Sites, and hops made from first principles: a clock for each node, and noise on each stamp."""

import numpy as np

from schedloc.estimate.method import HOP
from schedloc.site.model import Site

LIGHT_M_S = 299_792_458.0
TRIANGLE = {1: (-5.0, 0.0, 0.0), 2: (5.0, 0.0, 0.0), 3: (0.0, 8.66, 0.0)}
SPOT_A, SPOT_B = (1.92, 2.42, 0.0), (-1.53, 4.73, 0.0)
ROOM = {10 + k: (10.0 * (k & 1), 4.0 * (k & 2), 3.0 if k & 4 else 0.2) for k in range(8)}


def site_of(positions=TRIANGLE, order=None, anchor=None, **listener):
    """In 2-D unless `height_m=None`. `anchor` holds keys that every anchor gets."""
    anchors = [{"id": i, "position_m": p, **(anchor or {})} for i, p in positions.items()]
    return Site.model_validate(
        {
            "anchors": anchors,
            "schedule": {"order": order},
            "listener": {"method": "paper", "height_m": 0.0, **listener},
        }
    )


def hops_of(site, listener_m, cycles, skew_ppm=None, stamp_ns=0.0, grid_ns=0.0, seed=1):
    """The listener's clock is true. An anchor's delay is anywhere within `grid_ns` of nominal."""
    random = np.random.default_rng(seed)
    senders = [*site.order * cycles, site.order[0]]
    position = {anchor.id: anchor.position_m for anchor in site.anchors}
    antenna_s = {anchor.id: anchor.antenna_delay_ns * 1e-9 for anchor in site.anchors}
    at_m = np.array([position[i] for i in senders])
    count = len(senders) - 1

    delay_s = site.delay_s + random.uniform(-0.5, 0.5, count) * grid_ns * 1e-9
    rate = np.array([1 - (skew_ppm or {}).get(i, 0) * 1e-6 for i in senders[1:]])
    step_s = np.linalg.norm(np.diff(at_m, axis=0), axis=1) / LIGHT_M_S + delay_s / rate
    step_s += random.normal(0, stamp_ns * 1e-9, count) + [antenna_s[i] for i in senders[1:]]
    arrival_s = np.append(0, np.cumsum(step_s)) + random.normal(0, stamp_ns * 1e-9, count + 1)
    arrival_s += np.linalg.norm(at_m - listener_m, axis=1) / LIGHT_M_S

    hops = np.zeros(count, HOP)
    hops["at_s"], hops["interval_s"], hops["delay_s"] = arrival_s[1:], np.diff(arrival_s), delay_s
    hops["heard"], hops["anchor"] = senders[:-1], senders[1:]
    return hops


def feed(method, hops):
    return method.update(hops, hops["at_s"][-1], 1000 + hops["at_s"][-1])


def errors_m(fixes, truth_m):
    return np.array([fix.position_m for fix in fixes if fix.state == "tracking"]) - truth_m


def rms(errors):
    return np.sqrt(np.mean(np.sum(np.square(errors), axis=-1)))
