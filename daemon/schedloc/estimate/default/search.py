"""Finding the position with no guess, and telling whether another explains the frames as well.

A place costs the negative log of its posterior, in nats. Late ranges are cheap and early ones dear.
The ranges themselves can have several accounts: a ring of hops may hold a bad link, and the
listener may be behind the same wall as one of the anchors.
"""

import math

from schedloc.estimate.algebra import (
    NO_MATRIX,
    NO_VECTOR,
    add_outer,
    add_scaled,
    apart_m,
    inverse,
    sight,
    times,
    vector,
)
from schedloc.estimate.bounds import FLAT_M
from schedloc.estimate.default import numbers as n
from schedloc.estimate.default.delays import DELAY_SIGMA_M
from schedloc.estimate.default.links import BAD_LINK_M
from schedloc.estimate.default.mixture import tail
from schedloc.estimate.default.ranges import MOST_ANCHORS, place_of, solve_ranges
from schedloc.estimate.default.track import COMMON
from schedloc.estimate.kernel import Row, Table, fields, inner, kernel
from schedloc.records import Vector

PLACE = fields(
    position_m=("f8", 3),
    nats="f8",
    height_nats="f8",  # a further cost, for being beyond the anchors' heights
    common_m="f8",
    bad_link=("i8", 2),  # heard and sender, if `excess_m` is not 0
    excess_m="f8",
    late_m=("f8", MOST_ANCHORS),  # by place in the sample, beyond what a wall adds
    screen_m=("f8", MOST_ANCHORS),
)
BEST, RIVAL, FIRST_TRIED = range(3)  # rows of the table of places
MOST_PLACES = 64


@inner
def descend(
    sample: Row, track: Row, at: Vector, scale_m: float, without: int
) -> tuple[Vector, float]:
    """To a minimum of a lopsided loss that narrows on the way. Gives the ranges' offset too."""
    offset_m, reach_m, scale_m = 0.0, max(scale_m, 1.0), max(scale_m, sample.bias_m)
    at = at[0], at[1], min(max(at[2], track.low_m), track.high_m)
    for turn in range(30):
        squares, sums, pull, total, total_m = NO_MATRIX, NO_VECTOR, NO_VECTOR, 1e-12, 0.0
        for k in range(sample.count):
            one = sample.ranges[k]
            range_m, ux, uy, uz = sight(one.position_m, *at)
            late_m = one.range_m - one.screen_m - range_m - offset_m
            odd = (late_m / scale_m) ** 2 * (turn > 0)
            weight = (1 - 0.9 * one.weak) / (1 + odd / 6) ** 2 if late_m > 0 else 1 / (1 + odd / 9)
            if k != without or scale_m == sample.bias_m:
                along = ux, uy, uz if track.axes == 3 else 0.0
                squares, sums = add_outer(squares, weight, along), add_scaled(sums, weight, along)
                pull = add_scaled(pull, weight * late_m, along)
                total, total_m = total + weight, total_m + weight * late_m
        xx, yx, yy, zx, zy, zz = add_outer(squares, -1 / total, sums)
        pull = add_scaled(pull, -total_m / total, sums)
        if (at[2] <= track.low_m and pull[2] < 0) or (at[2] >= track.high_m and pull[2] > 0):
            zz = 1e9
        step = times(inverse((xx + 1e-4, yx, yy + 1e-4, zx, zy, zz + 1e-4)), pull)
        length_m = math.sqrt(step[0] ** 2 + step[1] ** 2 + step[2] ** 2)
        x, y, z = add_scaled(at, min(1.0, reach_m / (length_m + 1e-12)), step)
        step = x - at[0], y - at[1], min(max(z, track.low_m), track.high_m) - at[2]
        offset_m += (total_m - sums[0] * step[0] - sums[1] * step[1] - sums[2] * step[2]) / total
        at = add_scaled(at, 1.0, step)
        if scale_m == sample.bias_m and length_m < 0.02 and turn > 0:
            break
        if length_m < scale_m:
            scale_m = max(sample.bias_m, scale_m / 2.5)
    return at, offset_m


@inner
def price(sample: Row, track: Row, at: Vector, offset_m: float, place: Row) -> None:
    """Fill in a place. A clear range that fits exactly costs nothing."""
    low_m, high_m, place.nats = math.inf, -math.inf, 0.0
    width_m = math.sqrt(math.tau) * sample.bias_m
    for k in range(sample.count):
        one = sample.ranges[k]
        late_m = one.range_m - one.screen_m - sight(one.position_m, *at)[0] - offset_m
        place.late_m[k], place.screen_m[k] = late_m, one.screen_m
        odds = n.LATE_ODDS + 20 * one.weak
        likelihood = math.exp(-((late_m / sample.bias_m) ** 2) / 2)
        likelihood += width_m * (odds * tail(late_m) + n.EARLY_ODDS * tail(-late_m))
        place.nats -= math.log(likelihood / (1 + one.weak) + 1e-30)
        low_m, high_m = min(low_m, one.position_m[2]), max(high_m, one.position_m[2])
    beyond_m = max(low_m - at[2], at[2] - high_m, 0.0) if track.high_m == math.inf else 0.0
    place.height_nats = (beyond_m / n.BEYOND_HEIGHTS_M) ** 2
    place.position_m[0], place.position_m[1], place.position_m[2] = at


@inner
def _screen(sample: Row, equations: Table, view: int) -> bool:
    """Put the listener behind the same walls as one anchor, or none. False if that was tried."""
    anchor, key = sample.ranges[view].anchor if view < sample.count else -1, 0
    for k in range(sample.count):
        sample.ranges[k].screen_m = 0.0
    for row in equations:
        if row.bad and row.kept and row.misfit_m > 0 and (row.low == anchor or row.high == anchor):
            k = place_of(sample, row.low + row.high - anchor)
            if k >= 0:
                sample.ranges[k].screen_m, key = row.misfit_m, key | 1 << k
    sample.views[view], new = key, True
    for k in range(view):
        new &= sample.views[k] != key
    return new


@inner
def _is_flat(sample: Row, track: Row, centre: Vector) -> bool:
    """Whether every place has a mirror image. Close to the mirror, a descent cannot show that."""
    either_side = track.low_m + FLAT_M < centre[2] < track.high_m - FLAT_M
    spread = 1e-9, 0.0, 1e-9, 0.0, 0.0, 1e-9 if either_side else 1e9
    for k in range(sample.count):
        aside_m = add_scaled(centre, -1.0, vector(sample.ranges[k].position_m))
        spread = add_outer(spread, 1 / sample.count, aside_m)
    xx, _, yy, _, _, zz = inverse(spread)
    return not 0 < xx + yy + zz < 1 / FLAT_M**2


@inner
def _start(sample: Row, track: Row, k: int, centre: Vector, radius_m: float) -> tuple[Vector, int]:
    """Where to begin a descent, and an anchor to leave out at first, lest one fault mislead all."""
    if k < 2 * track.axes:  # a twin lies across the anchors' plane,
        along = 1.0 * (k // 2 == 0), 1.0 * (k // 2 == 1), 1.0 * (k // 2 == 2)
        return add_scaled(centre, radius_m * (k % 2 - 0.5), along), -1
    k += track.taken  # or behind one of them; with many, another few each time
    aside_m = add_scaled(vector(sample.ranges[k % sample.count].position_m), -1.0, centre)
    spare = sample.count > track.axes + 1
    return add_scaled(centre, 1.7, aside_m), (k + 1) % sample.count if spare else -1


@inner
def _keep(places: Table, count: int) -> int:
    """Keep the place at `count`, unless it is known already at less cost. Gives the new count."""
    new = places[count]
    for k in range(FIRST_TRIED, count):
        if apart_m(places[k].position_m, new.position_m) < n.APART_M / 4:
            if new.nats < places[k].nats:
                places[k] = new
            return count
    return min(count + 1, MOST_PLACES - 1)


@inner
def _choose(
    places: Table, count: int, role: int, at: Vector, squash: float, least_m: float, most_m: float
) -> Row:
    """Give a role to the cheapest place whose distance from a point is within limits."""
    chosen = places[role]
    chosen.nats, chosen.height_nats = math.inf, 0.0
    for k in range(FIRST_TRIED, count):
        place = places[k]
        cheaper = place.nats + place.height_nats < chosen.nats + chosen.height_nats
        dx, dy, dz = add_scaled(at, -1.0, vector(place.position_m))
        if cheaper and least_m <= math.sqrt(dx * dx + dy * dy + (squash * dz) ** 2) < most_m:
            places[role] = place
    return chosen


@kernel
def search(
    samples: Table, places: Table, tracks: Table, equations: Table, held: bool
) -> tuple[float, float, float, float]:
    """Fill in the best place, or the track's own if `held`, and its best rival.

    Gives the costs of the two, and those of their heights.
    """
    sample, track = samples[0], tracks[0]
    size, centre, radius_m, tracked = sample.count, NO_VECTOR, 1.0, vector(track.state)
    for k in range(size):
        centre = add_scaled(centre, 1 / size, vector(sample.ranges[k].position_m))
    for k in range(size):
        radius_m = max(radius_m, sight(sample.ranges[k].position_m, *centre)[0])

    ring = sample.links < 1.5 * size  # with more links, the others outvote a bad one
    count, known_m, loop_m = FIRST_TRIED, track.state[COMMON] * held, 0.0
    for cut in range(-1, sample.edge_count):
        edge = sample.edges[max(cut, 0)]
        if cut >= 0 and not (ring and loop_m > BAD_LINK_M and edge.first and edge.uncalibrated):
            continue
        common_m, excess_m = solve_ranges(sample, cut, known_m)
        account_nats = n.LEAD_NATS * (1 + (excess_m < 0))
        if cut < 0:
            loop_m = abs(common_m - known_m) * size
            account_nats = min(loop_m, n.LEAD_NATS - 1) + (common_m / DELAY_SIGMA_M / 2) ** 2
        for view in range(size + 1):
            if not _screen(sample, equations, view):
                continue
            for k in range(-1 if held else 0, 2 * track.axes + min(size, 8)):
                at, without = (
                    _start(sample, track, k, centre, radius_m) if k >= 0 else (tracked, -1)
                )
                at, offset_m = descend(sample, track, at, radius_m * (k >= 0), without)
                place = places[count]
                price(sample, track, at, offset_m, place)
                # If every anchor is behind some wall, the listener is hardly behind none.
                place.nats += account_nats + n.JUMP_NATS * (view == size)
                place.common_m, place.excess_m = common_m, excess_m
                place.bad_link[0] = sample.ranges[edge.fro].anchor if cut >= 0 else -1
                place.bad_link[1] = sample.ranges[edge.to].anchor
                if sight(place.position_m, *centre)[0] < 6 * radius_m:  # farther is of no use
                    count = _keep(places, count)

    # A height that the fix admits it may have is no rival.
    squash = min(1.0, n.APART_M / (4 * math.sqrt(track.height_m2) + 1e-9))
    best = _choose(places, count, BEST, tracked, squash, 0.0, n.APART_M if held else math.inf)
    around = tracked if held else vector(best.position_m)
    rival = _choose(places, count, RIVAL, around, squash, n.APART_M, math.inf)
    rival = best if _is_flat(sample, track, centre) else rival
    return best.nats, rival.nats, best.height_nats, rival.height_nats
