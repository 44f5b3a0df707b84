"""One hop's update: every account of its error is weighed, and the results are merged.

Each of the hop's two frames is clear, late by its anchor's level, or late by a new level. Or the
hop is wild. Nothing is gated, so no mistake can shut out the hops that would correct it.
"""

import math

from schedloc.estimate.algebra import sight
from schedloc.estimate.default import numbers as n
from schedloc.estimate.default.track import COMMON, FIRST_BIAS, STATES, seat
from schedloc.estimate.kernel import Row, Table, inner


@inner
def tail(error_m: float) -> float:
    """The density of a new level: none under zero, and a long tail above."""
    return n.TAIL_M / (n.TAIL_M + error_m) ** 2 if error_m > 0 else 0.0


@inner
def _meet(track: Row, paths: Table, anchor: int, frame: int, at_s: float, weak: float) -> Row:
    """An anchor's path, with the chances for this frame if it is a new one."""
    path = paths[anchor]
    if frame > path.frame:
        gap_s, path.frame, path.at_s = abs(at_s - path.at_s), frame, at_s
        path.habit += gap_s / (gap_s + n.HABIT_S) * (path.late - path.habit)
        path.late, path.weak = n.LATE_CHANCE + n.HABIT_SHARE * path.habit, weak
        path.late += (1 - path.late) * n.WEAK_CHANCE * weak
        path.new = n.NEW_LEVEL_CHANCE * path.late
    if path.bias == 0:
        seat(track, paths, anchor)
    return path


@inner
def _likelihood(miss_m: float, spread_m2: float) -> float:
    squared = miss_m * miss_m / spread_m2
    return math.exp(-squared / 2) / math.sqrt(math.tau * spread_m2) if squared < 60 else 0.0


@inner
def correct(track: Row, paths: Table, anchors: Table, hop: Row) -> None:
    x, p, first = track.state, track.covariance, hop.frame > paths[hop.anchor].frame
    fro = _meet(track, paths, hop.heard, hop.heard_frame, hop.at_s, hop.heard_weak)
    to = _meet(track, paths, hop.anchor, hop.frame, hop.at_s, hop.weak)
    to.jitter_m2, to.uncalibrated = hop.jitter_m2, hop.uncalibrated
    track.jitter_m2 += (hop.jitter_m2 - track.jitter_m2) / 100
    say = first * to.clear * fro.clear
    a, b = to.bias + 1, fro.bias + 1  # the two levels

    # The miss if both frames are clear, and its covariance with each state.
    dt = hop.at_s - track.at_s
    at_m = x[0] + dt * x[3], x[1] + dt * x[4], x[2] + dt * x[5]
    to_m, tx, ty, tz = sight(anchors[hop.anchor].position_m, *at_m)
    fro_m, fx, fy, fz = sight(anchors[hop.heard].position_m, *at_m)
    hx, hy, hz, hc = tx - fx, ty - fy, tz - fz, hop.uncalibrated
    miss_m = hop.difference_m - (to_m - fro_m + x[a - 1] - x[b - 1] + hc * x[COMMON])
    miss_m -= to.screen_m - fro.screen_m
    c = track.scratch[0]
    for i in range(STATES):
        c[i] = hx * (p[0, i] + dt * p[3, i]) + hy * (p[1, i] + dt * p[4, i])
        c[i] += hz * (p[2, i] + dt * p[5, i]) + hc * p[COMMON, i] + p[a - 1, i] - p[b - 1, i]
    noise_m2 = track.noise_m2 + hop.skew_m2
    s00 = hx * (c[0] + dt * c[3]) + hy * (c[1] + dt * c[4]) + hz * (c[2] + dt * c[5])
    s00 += hc * c[COMMON] + c[a - 1] - c[b - 1] + noise_m2

    # The first digit is 1 if the answer is late, the second if the frame that it heard is.
    r00, r10, r01, r11 = miss_m, miss_m - x[a], miss_m + x[b], miss_m - x[a] + x[b]
    s10, s01 = s00 + 2 * c[a] + p[a, a], s00 - 2 * c[b] + p[b, b]
    s11 = s10 + s01 - s00 - 2 * p[a, b]
    to_clear, to_held = 1 - to.late, to.late - to.new
    fro_clear, fro_held = 1 - fro.late, fro.late - fro.new
    w00 = to_clear * fro_clear * _likelihood(r00, s00)
    w10 = to_held * fro_clear * _likelihood(r10, s10)
    w01 = to_clear * fro_held * _likelihood(r01, s01)
    w11 = to_held * fro_held * _likelihood(r11, s11)
    # No path reads short, so an account that needs a negative level is void.
    w10 *= x[a] + (c[a] + p[a, a]) * r10 / s10 > 0
    w01 *= x[b] + (c[b] - p[b, b]) * r01 / s01 > 0
    w11 *= x[a] + (c[a] + p[a, a] - p[a, b]) * r11 / s11 > 0
    w11 *= x[b] + (c[b] - p[b, b] + p[a, b]) * r11 / s11 > 0
    to_new0, to_new1 = to.new * fro_clear * tail(r00), to.new * fro_held * tail(r01)
    fro_new0, fro_new1 = fro.new * to_clear * tail(-r00), fro.new * to_held * tail(-r10)
    either_way = tail(abs(miss_m) + 1e-9) / 2
    wild, both_new = n.WILD_CHANCE * either_way, to.new * fro.new * either_way
    w10, w01, w11 = w10 + to_new0, w01 + fro_new0, w11 + to_new1 + fro_new1
    scale = 1 / (w00 + w10 + w01 + w11 + wild + both_new)
    w00, w10, w01, w11 = w00 * scale, w10 * scale, w01 * scale, w11 * scale
    wild, both_new = wild * scale, both_new * scale

    for path, late in ((to, w10 + w11), (fro, w01 + w11)):
        path.clear += (1 - late - wild - both_new - path.clear) / 10
        path.residual_m += (x[path.bias] + late * x[path.bias + 1] - path.residual_m) / 16
        path.late, path.new = late + both_new + wild * path.late, both_new + wild * path.new
    track.outliers += w00 < 0.5
    track.noise_samples = min(track.noise_samples + w00, 500.0)
    gain = w00 / track.noise_samples * track.noise_m2 / s00
    track.noise_m2 = max(track.noise_m2 * (1 + gain * (r00 * r00 / s00 - 1)), 0.02**2)

    if w10 + w01 + w11 < 0.01:
        w10 = w01 = w11 = scale = 0.0  # too unlikely to move the state

    # A new level is an old one that has become vague enough to reach it.
    vaguer_a = 2 * scale * (to_new0 * r10 * r10 + to_new1 * r11 * r11)
    vaguer_b = 2 * scale * (fro_new0 * r01 * r01 + fro_new1 * r11 * r11)
    p[a, a], p[b, b] = p[a, a] + vaguer_a, p[b, b] + vaguer_b
    s10, s01, s11 = s10 + vaguer_a, s01 + vaguer_b, s11 + vaguer_a + vaguer_b

    # Every account's gain is a sum of c and the two levels' columns, so the mixture's mean is one
    # too, and its covariance changes by a quadratic form in those three.
    k00, k10, k01, k11 = r00 / s00, r10 / s10, r01 / s01, r11 / s11
    mc = w00 * k00 + w10 * k10 + w01 * k01 + w11 * k11
    ma, mb = w10 * k10 + w11 * k11, -w01 * k01 - w11 * k11
    q00, q10 = w00 * (k00 * k00 - 1 / s00), w10 * (k10 * k10 - 1 / s10)
    q01, q11 = w01 * (k01 * k01 - 1 / s01), w11 * (k11 * k11 - 1 / s11)
    cc, ca, cb = q00 + q10 + q01 + q11 - mc * mc, q10 + q11 - mc * ma, -q01 - q11 - mc * mb
    aa, ab, bb = q10 + q11 - ma * ma, -q11 - ma * mb, q01 + q11 - mb * mb
    # A dash makes half of all frames look late at once. So the quick score takes every anchor that
    # was clear to be so still, unless the miss is more than a dash can make in a cycle.
    say *= abs(miss_m) < n.DASH_M
    for axis, slope in ((0, hx), (1, hy), (2, hz)):
        track.pull[0, axis] += slope * mc
        track.pull2[0, axis] += slope * slope / s00
        track.pull[1, axis] += say * slope * miss_m / s00
        track.pull2[1, axis] += say * slope * slope / s00
    v, size = track.scratch, FIRST_BIAS + 2 * track.slots
    if w10 + w01 + w11 == 0:  # the same as below in a third of the time, and the usual case
        for i in range(size):
            x[i], uc = x[i] + mc * v[0, i], cc * v[0, i]
            for j in range(STATES):
                p[i, j] += uc * v[0, j]
        return
    for i in range(STATES):
        v[1, i], v[2, i] = p[a, i], p[b, i]
    for i in range(size):
        by_c, by_a, by_b = v[0, i], v[1, i], v[2, i]
        x[i] += mc * by_c + ma * by_a + mb * by_b
        uc = cc * by_c + ca * by_a + cb * by_b
        ua = ca * by_c + aa * by_a + ab * by_b
        ub = cb * by_c + ab * by_a + bb * by_b
        for j in range(STATES):
            p[i, j] += uc * v[0, j] + ua * v[1, j] + ub * v[2, j]
