"""One cycle of the track, and the error that its fix admits to."""

import math

from schedloc.estimate.algebra import (
    NO_MATRIX,
    NO_VECTOR,
    Symmetric,
    add_outer,
    add_scaled,
    inverse,
    sight,
    vector,
)
from schedloc.estimate.default import numbers as n
from schedloc.estimate.default.learning import learn
from schedloc.estimate.default.mixture import correct
from schedloc.estimate.default.tables import RING
from schedloc.estimate.default.track import confine, predict
from schedloc.estimate.kernel import Row, Table, inner, kernel
from schedloc.records import Matrix, Vector


@inner
def _square(v: Vector) -> float:
    return v[0] ** 2 + v[1] ** 2 + v[2] ** 2


@inner
def _geometry(
    track: Row, paths: Table, anchors: Table, real_m2: float
) -> tuple[Symmetric, int, int, float]:
    """What the fresh anchors say of the position, for ranges of unit error. It lists them too.

    Also gives their number, that of those believed clear, and the mean variance that a vague
    position or an unknown antenna delay adds to their ranges.
    """
    x, squares, sums, total, vague_m2 = track.state, NO_MATRIX, NO_VECTOR, 1e-9, 0.0
    used = clear = 0
    for slot in range(track.slots):
        anchor = track.holders[slot]
        path = paths[anchor]
        # One that is late for a cause that its first path shows still counts a little.
        is_clear = path.clear > n.CLEAR_SHARE
        weight = path.clear if is_clear else 0.1 * (path.weak > 0.5)
        weight /= 1 + (path.screen_m > 0)
        if track.at_s - path.at_s < track.fresh_s and weight > 0:
            path.used_s, track.used[used] = track.at_s, anchor
            used, clear = used + 1, clear + is_clear
            _, ux, uy, uz = sight(anchors[anchor].position_m, x[0], x[1], x[2])
            along = ux, uy, uz if track.axes == 3 else 0.0
            squares, sums = add_outer(squares, weight, along), add_scaled(sums, weight, along)
            own_m2 = anchors[anchor].sigma_m ** 2 + path.uncalibrated * real_m2
            total, vague_m2 = total + weight, vague_m2 + weight * own_m2
    return add_outer(squares, -1 / total, sums), used, clear, vague_m2 / total


@kernel
def follow(
    tracks: Table, paths: Table, anchors: Table, ring: Table, count: int, now_s: float
) -> tuple[Vector, Vector, Matrix, int, int, float, float]:
    """Take the differences up to `count`.

    Gives position, velocity and covariance; the numbers of anchors used and clear; the dilution;
    and the claimed RMS error.
    """
    track = tracks[0]
    dt, track.at_s = now_s - track.at_s, now_s
    predict(track, paths, anchors, dt)
    for k in range(track.taken, count):
        hop = ring[k % RING]
        if hop.heard != track.bad_link[0] or hop.anchor != track.bad_link[1]:
            correct(track, paths, anchors, hop)
    track.taken = count
    learn(track, paths, dt)
    ranged = track.axes == 3 and track.high_m < math.inf
    if ranged:
        confine(track)

    # Bias that looks like a move leaves no residual, so the filter cannot learn of it. A real
    # radio's stands in for it, the less so the more anchors there are to spare, and the more
    # so if the residuals show bias at all.
    real_m2 = n.TYPICAL_BIAS_M**2 / (1 + n.FIRST_BIAS_M**2 / track.past_bias_m2)
    (xx, yx, yy, zx, zy, zz), used, clear, vague_m2 = _geometry(track, paths, anchors, real_m2)
    spare = min(max(0, clear - 1 - track.axes), 4)
    lasting = min(math.exp(-track.wander), 2.0)  # a bias that changes slowly averages out less
    unseen_m2 = (
        n.TYPICAL_BIAS_M**2 / (1 + spare / 2) + n.UNSEEN_SHARE * lasting * real_m2 + vague_m2
    )
    range_m2 = (track.high_m - track.low_m) ** 2 / 12
    zz += unseen_m2 / range_m2 if track.axes == 3 else 1.0
    xx, yx, yy, zx, zy, zz = inverse((xx + 1e-6, yx, yy + 1e-6, zx, zy, zz + 1e-6))
    zz *= track.axes == 3
    dilution = math.sqrt(xx + yy + (0.0 if ranged else zz))
    x, p = track.state, track.covariance
    # The more of its range such bias can move the height, the better a guess is the middle.
    lean = min(unseen_m2, real_m2 if spare else 1.0) / range_m2
    lean = lean * ((track.low_m + track.high_m) / 2 - x[2]) if ranged else 0.0
    position_m = add_scaled(vector(x), lean, (zx, zy, zz))
    xx, yy = p[0, 0] + unseen_m2 * xx, p[1, 1] + unseen_m2 * yy
    zz, yx = p[2, 2] + unseen_m2 * zz, p[1, 0] + unseen_m2 * yx
    zx, zy = p[2, 0] + unseen_m2 * zx, p[2, 1] + unseen_m2 * zy
    track.height_m2 = min(zz, range_m2) if ranged else 0.0
    # So does as much of the search's disagreement as its own scatter cannot explain.
    away = vector(track.away_m)
    share = max(0.0, 1 - (n.APART_M / 2) ** 2 / (_square(away) + 1e-9))
    xx, yx, yy, zx, zy, zz = add_outer((xx, yx, yy, zx, zy, zz), share, away)
    # And for a while a jump, since the track that gave way may have been the right one.
    # The longer the jump, the less likely that is.
    jump = vector(track.jump_m)
    share = math.exp((track.jump_s - now_s) / n.JUMP_S) / (2 + _square(jump) / n.APART_M**2)
    xx, yx, yy, zx, zy, zz = add_outer((xx, yx, yy, zx, zy, zz), share, jump)
    if zz > range_m2:
        zx, zy, zz = zx * range_m2 / zz, zy * range_m2 / zz, range_m2
    covariance_m2 = (xx, yx, zx), (yx, yy, zy), (zx, zy, zz)
    # Whoever gives a range expects a vague height, so it counts for less against `tracking`.
    claimed_m = math.sqrt(xx + yy + zz / (1 + ranged))
    return position_m, (x[3], x[4], x[5]), covariance_m2, used, clear, dilution, claimed_m
