"""The latest differences as one range for each anchor, all off by the same unknown length.

This needs no position, so it serves to find one and to check the one that is held.
"""

import math

from schedloc.estimate.algebra import cholesky, sight, substitute
from schedloc.estimate.default import numbers as n
from schedloc.estimate.default.delays import DELAY_SIGMA_M
from schedloc.estimate.default.tables import RING
from schedloc.estimate.kernel import Row, Table, fields, inner, kernel
from schedloc.estimate.skews import NOISE_M

MOST_ANCHORS = 16
MOST_HOPS = 64

# A hop between two places in the sample.
EDGE = fields(
    fro="i8",
    to="i8",
    difference_m="f8",
    uncalibrated="f8",
    first="?",  # over its link
    peers="f8",  # those over its link that agree with it, itself among them
    last="f8",  # its share of the last unknown: the common delay, or a bad link's excess
    miss_m="f8",
)
RANGE = fields(anchor="i8", position_m=("f8", 3), range_m="f8", weak="f8", screen_m="f8")
SAMPLE = fields(
    edges=(EDGE, MOST_HOPS),
    edge_count="i8",
    links="i8",  # each direction counted
    ranges=(RANGE, MOST_ANCHORS),
    count="i8",
    bias_m="f8",  # of a clear range
    views=("i8", MOST_ANCHORS + 1),  # for the search: a key to the walls that each anchor has
    normal=("f8", (MOST_ANCHORS + 2, MOST_ANCHORS + 2)),
)


@inner
def place_of(sample: Row, anchor: int) -> int:
    for k in range(sample.count):
        if sample.ranges[k].anchor == anchor:
            return k
    return -1


@inner
def _admit(sample: Row, anchors: Table, anchor: int, weak: float) -> None:
    if place_of(sample, anchor) < 0 and sample.count < MOST_ANCHORS:
        new = sample.ranges[sample.count]
        new.anchor, new.weak, sample.count = anchor, weak, sample.count + 1
        for i in range(3):
            new.position_m[i] = anchors[anchor].position_m[i]


@kernel
def draw_sample(
    samples: Table, ring: Table, end: int, anchors: Table, tracks: Table, now_s: float, held: bool
) -> tuple[int, int]:
    """Take the fresh hops that join up with the last one, moved along the track if it is `held`.

    Gives the number of their anchors, and of those whose first path is not weak.
    """
    sample, track, start = samples[0], tracks[0], end
    while start > max(0, end - RING) and now_s - ring[(start - 1) % RING].at_s < track.fresh_s:
        start -= 1
    sample.count, sample.edge_count, sample.links, before = 0, 0, 0, -1
    while sample.count > before:
        before = sample.count
        for k in range(end - 1, start - 1, -1):
            hop = ring[k % RING]
            if k == end - 1 or max(place_of(sample, hop.anchor), place_of(sample, hop.heard)) >= 0:
                _admit(sample, anchors, hop.anchor, hop.weak)
                _admit(sample, anchors, hop.heard, hop.heard_weak)
    x = track.state
    for k in range(end - 1, start - 1, -1):
        hop = ring[k % RING]
        fro, to = place_of(sample, hop.heard), place_of(sample, hop.anchor)
        if min(fro, to) < 0 or sample.edge_count == MOST_HOPS:
            continue
        edge, dt = sample.edges[sample.edge_count], (now_s - hop.at_s) * held
        edge.fro, edge.to, edge.uncalibrated, edge.first = fro, to, hop.uncalibrated, True
        _, tx, ty, tz = sight(sample.ranges[to].position_m, x[0], x[1], x[2])
        _, fx, fy, fz = sight(sample.ranges[fro].position_m, x[0], x[1], x[2])
        moved_m = dt * ((tx - fx) * x[3] + (ty - fy) * x[4] + (tz - fz) * x[5])
        edge.difference_m, edge.peers = hop.difference_m + moved_m, 1.0
        for j in range(sample.edge_count):
            other = sample.edges[j]
            if other.fro == fro and other.to == to:
                alike = abs(other.difference_m - edge.difference_m) < 2 * NOISE_M
                edge.first, edge.peers, other.peers = False, edge.peers + alike, other.peers + alike
        sample.edge_count, sample.links = sample.edge_count + 1, sample.links + edge.first
    uncalibrated = 0.0  # antenna delays that no link has shown are more bias
    for k in range(sample.edge_count):
        uncalibrated += sample.edges[k].uncalibrated / sample.edge_count
    sample.bias_m = math.sqrt(n.SEARCH_BIAS_M**2 * (1 + uncalibrated) + track.noise_m2 / 5)
    strong = 0
    for k in range(sample.count):
        strong += sample.ranges[k].weak < 0.5
    return sample.count, strong


@kernel
def inform_sample(samples: Table, tracks: Table, paths: Table) -> None:
    """Add what a trusted track has learned and one look cannot: who is late, and how little bias.

    Without it, a place that spreads one late range over all would beat the right one.
    """
    sample, track = samples[0], tracks[0]
    learned_m2 = 4 * track.past_bias_m2 + (NOISE_M / 2) ** 2 + track.noise_m2 / 5
    sample.bias_m = min(sample.bias_m, math.sqrt(learned_m2))
    for k in range(sample.count):
        one = sample.ranges[k]
        one.weak = max(one.weak, n.SEEN_LATE * paths[one.anchor].habit)


@inner
def solve_ranges(sample: Row, cut: int, common_m: float) -> tuple[float, float]:
    """Fit the ranges to the hops, by least absolute misses. Gives a common delay and an excess.

    What the hops round a loop add up to is a delay that all antennas share, or one bad link. With
    `cut` at -1 it is the first. Else that edge's link is too long by the excess.
    """
    size, normal = sample.count, sample.normal
    sums, bad = normal[size + 1], sample.edges[max(cut, 0)]
    for k in range(sample.edge_count):
        edge = sample.edges[k]
        edge.last = (
            edge.uncalibrated if cut < 0 else 1.0 * (edge.fro == bad.fro and edge.to == bad.to)
        )
    for turn in range(10):
        for i in range(size + 2):
            for j in range(size + 1):
                normal[i, j] = 1e-6 if i == j else 0.0
        normal[size, size] += NOISE_M**2 / DELAY_SIGMA_M**2 if cut < 0 else 0.0
        for k in range(sample.edge_count):
            edge = sample.edges[k]
            weight = 1 / max(abs(edge.miss_m), 3 * NOISE_M) if turn else edge.peers**2
            weight /= 1 + (edge.miss_m / NOISE_M / 2) ** 2 * (turn > 2)
            last, rest_m = edge.last, edge.difference_m - edge.uncalibrated * common_m
            normal[max(edge.to, edge.fro), min(edge.to, edge.fro)] -= weight
            for i, sign in ((edge.to, 1.0), (edge.fro, -1.0)):
                normal[i, i] += weight
                normal[size, i] += weight * sign * last
                sums[i] += weight * sign * rest_m
            normal[size, size] += weight * last
            sums[size] += weight * last * rest_m
        if not cholesky(normal, size + 1):
            return common_m, math.inf
        substitute(normal, sums, size + 1)
        worst_m = 0.0
        for k in range(sample.edge_count):
            edge = sample.edges[k]
            edge.miss_m = edge.difference_m - edge.uncalibrated * common_m
            edge.miss_m -= sums[edge.to] - sums[edge.fro] + edge.last * sums[size]
            worst_m = max(worst_m, abs(edge.miss_m))
        if worst_m < 3 * NOISE_M and turn > 0:
            break
    for i in range(size):
        sample.ranges[i].range_m = sums[i]
    return (common_m + sums[size], 0.0) if cut < 0 else (common_m, sums[size])
