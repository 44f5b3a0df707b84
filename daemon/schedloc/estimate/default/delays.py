"""Antenna delays, obstacles between anchors, and anchors that are not where they are said to be.

A link measures longer than its ends' distance by the mean of their delays. With more links than
anchors that is overdetermined. What it cannot explain is an obstacle, which only ever lengthens a
link, or a moved anchor. Every fit starts from nothing, so no mistake outlives its cause.
"""

import math

from schedloc.estimate.algebra import apart_m, cholesky, substitute
from schedloc.estimate.default.links import BAD_LINK_M
from schedloc.estimate.kernel import Floats, Table, fields, inner, kernel

DELAY_SIGMA_M = 0.5  # between one antenna and another; four times that is no antenna
MAX_DELAY_M = 4.0
LINK_ERROR_M = 0.03  # a careful tape, and the multipath of a clear link
LONG_LINK_COST = 0.15  # of a short one's, so that a wall may cross most links
REMEMBERED_S = 30.0

# One for each measured link: (low's delay + high's delay) / 2 = excess.
EQUATION = fields(
    low="i8", high="i8", excess_m="f8", error_m2="f8", misfit_m="f8", bad="?", kept="?"
)
# Indexed by anchor id.
UNKNOWN = fields(place="i8", links="f8", bad_links="f8", has_company="?")


@inner
def _solve(
    equations: Table, anchors: Table, ids: Table, unknowns: Table, normal: Floats, stage: int
) -> float:
    """One round of weighted least squares. Gives the delay that the antennas have in common.

    Stage 0 trusts all links. Stage 1 seeks their lower edge, stage 2 drops those well off it, and
    stage 3 shrinks away such differences between antennas as a crooked tape explains as well.
    """
    size = len(ids)
    sums = normal[size + 1]
    antennas = total_m = total_m2 = links = misfit_m2 = 0.0
    for i in ids:
        if not (anchors[i].drifts or anchors[i].misplaced):
            antennas, total_m = antennas + 1, total_m + anchors[i].delay_m
            total_m2 += anchors[i].delay_m ** 2
    for row in equations:
        if row.kept and not row.bad:
            links, misfit_m2 = links + 1, misfit_m2 + row.misfit_m**2
    prior_m2, least_m2 = DELAY_SIGMA_M**2, 0.0
    if stage == 3 and links > antennas > 0:
        prior_m2 = total_m2 / antennas - (total_m / antennas) ** 2 + LINK_ERROR_M**2
        least_m2 = misfit_m2 / (links - antennas)

    for i in range(size + 1):  # the last unknown is the common delay
        sums[i] = 0.0
        for j in range(size + 1):
            normal[i, j] = 0.0
    normal[size, size] = 1 / MAX_DELAY_M**2
    for i in range(size):
        weight = 0.0 if anchors[ids[i]].drifts else 1 / prior_m2
        normal[i, i], normal[size, i] = weight + 1e-4, -weight
        normal[size, size] += weight
    for row in equations:
        weight = row.kept / max(row.error_m2, least_m2)
        if stage == 1:
            cost = LONG_LINK_COST if row.misfit_m > 0 else 1.0
            weight = row.kept * cost / (3 * LINK_ERROR_M) / max(abs(row.misfit_m), LINK_ERROR_M)
            weight /= (1 + (row.misfit_m / (4 * BAD_LINK_M)) ** 2) ** 2  # metres off is a move
        elif stage > 1 and row.bad:
            continue
        low, high = unknowns[row.low].place, unknowns[row.high].place
        normal[max(low, high), min(low, high)] += weight / 4
        for i in (low, high):
            normal[i, i] += weight / 4
            sums[i] += weight / 2 * row.excess_m
    if cholesky(normal, size + 1):
        substitute(normal, sums, size + 1)
        for i in range(size):
            anchors[ids[i]].delay_m = sums[i]
    for row in equations:
        row.misfit_m = row.excess_m - (anchors[row.low].delay_m + anchors[row.high].delay_m) / 2
        row.bad = abs(row.misfit_m) > BAD_LINK_M + math.sqrt(row.error_m2)
    return float(sums[size])


@inner
def _worst(
    equations: Table, anchors: Table, ids: Table, unknowns: Table, common_m: float, skew_m: float
) -> int:
    """The anchor that has most surely moved, or -1. Each sign of a move scores 1 at its limit."""
    for i in ids:
        unknowns[i].links, unknowns[i].bad_links, unknowns[i].has_company = 0.0, 0.0, False
    for row in equations:
        for i in (row.low, row.high):
            unknowns[i].links += row.kept
            unknowns[i].bad_links += row.kept and row.bad
    # Two that fit each other, and neither the rest, are in a room of their own.
    for row in equations:
        low, high = unknowns[row.low], unknowns[row.high]
        if (
            row.kept
            and not row.bad
            and min(low.bad_links / low.links, high.bad_links / high.links) > 0.3
        ):
            low.has_company = high.has_company = True
    worst, worst_score = -1, 1.0
    for i in ids:
        unknown, anchor = unknowns[i], anchors[i]
        vague_m = 6 * anchor.sigma_m
        score = abs(anchor.delay_m) / (vague_m + (skew_m if anchor.drifts else MAX_DELAY_M))
        if not anchor.drifts:
            score = max(score, abs(anchor.delay_m - common_m) / (vague_m + 4 * DELAY_SIGMA_M))
        if unknown.bad_links >= 2 and not unknown.has_company:
            score = max(score, 2 * unknown.bad_links / unknown.links)
        if unknown.links > 0 and score >= worst_score:
            worst, worst_score = i, score
    return worst


@kernel
def fit_delays(
    anchors: Table,
    links: Table,
    equations: Table,
    unknowns: Table,
    ids: Table,
    normal: Floats,
    now_s: float,
    max_skew_m: float,
) -> tuple[int, int]:
    """Set each anchor's delay and whether it is misplaced. Counts the equations and the ids."""
    for i in range(len(anchors)):
        anchor, unknowns[i].place = anchors[i], -1
        anchor.delay_m, anchor.delay_m2, anchor.misplaced = 0.0, math.inf, False
    count = size = 0
    for link in links:
        low, high, age_s = anchors[link.low], anchors[link.high], now_s - link.at_s
        fresh = age_s < (1.0 if low.drifts or high.drifts else REMEMBERED_S)
        if link.measured and fresh and low.placed and high.placed:
            for i in (link.low, link.high):
                if unknowns[i].place < 0:
                    unknowns[i].place, ids[size], size = size, i, size + 1
            row, count = equations[count], count + 1
            row.low, row.high, row.kept, row.bad = link.low, link.high, True, False
            row.excess_m = link.lasting_m + age_s * link.rate_m_s
            row.excess_m -= apart_m(low.position_m, high.position_m)
            row.error_m2 = link.length_m2 + low.sigma_m**2 + high.sigma_m**2 + LINK_ERROR_M**2
    equations, ids = equations[:count], ids[:size]

    while True:
        common_m, troubled = _solve(equations, anchors, ids, unknowns, normal, 0), False
        for row in equations:
            troubled |= row.kept and abs(row.misfit_m) > BAD_LINK_M / 2
        for row in equations[: count * troubled]:  # a skew can be anything, but antennas are alike
            if not (anchors[row.low].drifts or anchors[row.high].drifts):
                row.misfit_m = row.excess_m - common_m
        for k in range(24 * troubled):
            common_m = _solve(equations, anchors, ids, unknowns, normal, 1 if k < 21 else 2)
        worst = _worst(equations, anchors, ids, unknowns, common_m, max_skew_m)
        if worst < 0:
            break
        anchors[worst].misplaced = True
        for row in equations:
            row.kept &= row.low != worst and row.high != worst
    _solve(equations, anchors, ids, unknowns, normal, 3)
    column = normal[size + 1]
    for i in range(size):
        for j in range(size + 1):
            column[j] = i == j
        substitute(normal, column, size + 1)
        anchors[ids[i]].delay_m2 = column[i]
    return count, size
