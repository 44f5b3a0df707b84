"""The recursive MAP estimate: its state, how it starts, and how it moves on in time.

The state is the listener's motion, the antenna delay that uncalibrated anchors share, and for each
anchor lately heard a bias and a level. The level is how long its path reads whenever it is late.
"""

import math

import numpy as np

from schedloc.estimate.default import numbers as n
from schedloc.estimate.kernel import Row, Table, fields, inner
from schedloc.estimate.skews import NOISE_M

SLOTS = 15  # anchors in the state at one time; the longest unheard gives way
COMMON = 9  # after position, velocity and acceleration, each x, y, z
FIRST_BIAS = 10  # each slot's bias, and after it its level
STATES = FIRST_BIAS + 2 * SLOTS

TRACK = fields(
    state=("f8", STATES),
    covariance=("f8", (STATES, STATES)),
    scratch=("f8", (3, STATES)),
    holders=("i8", SLOTS),  # the anchor in each slot
    slots="i8",  # in use
    used=("i8", SLOTS),  # the anchors behind the last fix
    at_s="f8",
    taken="i8",  # the count of differences so far
    outliers="i8",
    away_m=("f8", 3),  # from the track to where the last search put it
    jump_m=("f8", 3),  # from the start of this track to the end of the last,
    jump_s="f8",  # and when that ended
    height_m2="f8",  # the variance that the last fix claimed, if the height has a range
    bad_link=("i8", 2),  # heard and sender of hops to pass over, as the search has found
    # The site's.
    axes="i8",
    low_m="f8",
    high_m="f8",
    fresh_s="f8",
    # Learned.
    noise_m2="f8",  # of a hop
    noise_samples="f8",
    bias_m2="f8",
    past_bias_m2="f8",  # its mean, as the residuals show another part of it at each place
    jerk_m2_s5=("f8", 2),  # across, and in height
    wander="f8",  # the anchors' mean of each
    jitter_m2="f8",
    # For learning: each state before the cycle's corrections, and fading sums of those.
    foreseen=("f8", STATES),
    push=("f8", STATES),
    push2=("f8", STATES),
    # The hops' score by position, and its variance: fading slowly, and of this cycle alone.
    pull=("f8", (2, 3)),
    pull2=("f8", (2, 3)),
)
# The way from an anchor to the listener. Indexed by anchor id.
PATH = fields(
    bias="i8",  # its place in the state; 0 if it has none
    frame="i8",  # the last one
    at_s="f8",
    late="f8",  # the chance that that frame was late,
    new="f8",  # and the part of it that is for a level not yet seen
    habit="f8",  # the share of its recent frames that were late
    clear="f8",  # and of its recent hops that fitted as those of a clear path
    used_s="f8",  # when it last was fresh, and clear enough to count
    residual_m="f8",
    uncalibrated="f8",
    screen_m="f8",  # what a wall adds to it, if the search has found one
    level_m="f8",  # kept while it has no slot
    weak="f8",  # how surely its last first path shows an obstacle
    jitter_m2="f8",
    wander="f8",  # the log of how much faster than usual its bias changes
    bias_m2="f8",  # the variance that its bias tends to
)


def start_track(
    track: Row, paths: Table, place: Row, late_m: dict[int, float], span_m: float
) -> None:
    """Begin at a place that the search has found, with the anchors that are late there.

    The larger the span of the anchors in earshot, the faster the listener may be.
    """
    for name in "state", "slots", "push", "push2", "pull", "pull2", "wander":
        track[name] = 0
    track["state"][:3], track["state"][COMMON] = place["position_m"], place["common_m"]
    sigmas = np.zeros(STATES)
    across = max(1.0, span_m / n.ROOM_M)
    by_axis = across, across, track["axes"] == 3
    sigmas[:COMMON] = np.outer((0.3, 2.0, 2.0), by_axis).ravel()  # m, m/s, m/s²
    sigmas[COMMON] = NOISE_M / 4
    track["covariance"] = np.diag(sigmas**2)
    track["jitter_m2"], track["noise_samples"] = track["noise_m2"] / 3, 10
    track["bias_m2"], track["jerk_m2_s5"] = n.FIRST_BIAS_M**2, n.FIRST_JERK_M2_S5
    track["past_bias_m2"] = n.FIRST_BIAS_M**2
    paths[:] = 0
    paths["clear"], paths["level_m"] = 0.5, n.LEVEL_M
    for anchor, level_m in late_m.items():
        path, late = paths[anchor], level_m > 2.5 * n.SEARCH_BIAS_M
        path["late"], path["habit"], path["clear"] = late, late, not late
        path["level_m"] = level_m if late else n.LEVEL_M


@inner
def forget(track: Row, i: int, value: float, variance: float) -> None:
    """Start one state afresh."""
    for j in range(STATES):
        track.covariance[i, j] = track.covariance[j, i] = 0.0
    track.state[i] = track.foreseen[i] = value
    track.covariance[i, i], track.push[i], track.push2[i] = variance, 0.0, 1e-12


@inner
def seat(track: Row, paths: Table, anchor: int) -> None:
    """Give an anchor a slot in the state."""
    slot = track.slots
    if slot < SLOTS:
        track.slots += 1
    else:
        slot = 0
        for k in range(SLOTS):
            if paths[track.holders[k]].at_s < paths[track.holders[slot]].at_s:
                slot = k
        leaving = paths[track.holders[slot]]
        leaving.level_m, leaving.bias = track.state[leaving.bias + 1], 0
    path = paths[anchor]
    track.holders[slot], path.bias, path.bias_m2 = anchor, FIRST_BIAS + 2 * slot, track.bias_m2
    forget(track, path.bias, 0.0, path.bias_m2)
    forget(track, path.bias + 1, path.level_m, n.LEVEL_M**2)


@inner
def predict(track: Row, paths: Table, anchors: Table, dt: float) -> None:
    x, p, keep = track.state, track.covariance, track.scratch[0]
    for i in range(3):
        x[i] += dt * x[i + 3] + dt * dt / 2 * x[i + 6]
        x[i + 3] += dt * x[i + 6]
        for j in range(STATES):
            p[i, j] += dt * p[i + 3, j] + dt * dt / 2 * p[i + 6, j]
            p[i + 3, j] += dt * p[i + 6, j]
    size = FIRST_BIAS + 2 * track.slots
    for i in range(size):
        for j in range(3):
            p[i, j] += dt * p[i, j + 3] + dt * dt / 2 * p[i, j + 6]
            p[i, j + 3] += dt * p[i, j + 6]

    speed_m_s = math.sqrt(x[3] ** 2 + x[4] ** 2 + x[5] ** 2)
    keep_bias = math.exp(-dt / n.BIAS_S - dt * speed_m_s / n.BIAS_REACH_M)
    keep_level, keep_acceleration = math.exp(-dt / n.LEVEL_S), math.exp(-dt / n.ACCELERATION_S)
    # Biases that drift count as motion, or they would absorb a slow start from rest.
    stir_m2_s2 = speed_m_s**2
    for slot in range(track.slots):
        stir_m2_s2 += (track.push[FIRST_BIAS + 2 * slot] / n.PUSH_S) ** 2
    stirred = stir_m2_s2 / (stir_m2_s2 + n.REST_M_S**2)
    for i in range(STATES):
        keep[i] = 1.0
    for i in range(3):
        keep[3 + i], keep[6 + i] = (
            1 - (1 - keep_acceleration) * (1 - stirred) ** 2,
            keep_acceleration,
        )
    for slot in range(track.slots):
        # A level that is in use wanders freely. Any other returns to what is usual.
        i, habit = FIRST_BIAS + 2 * slot, paths[track.holders[slot]].habit
        keep[i], keep[i + 1] = keep_bias, keep_level + (1 - keep_level) * habit
    for i in range(size):
        x[i] *= keep[i]
        row_keep = keep[i]
        for j in range(STATES):
            # Adding and taking away flushes what would fade into slow, subnormal numbers.
            p[i, j] = p[i, j] * (row_keep * keep[j]) + 1e-90 - 1e-90

    for axis in range(track.axes):
        p[6 + axis, 6 + axis] += track.jerk_m2_s5[axis // 2] * stirred * dt
        p[axis, axis] += n.CREEP_M2_S * dt
    p[COMMON, COMMON] += n.CREEP_M2_S * dt
    for slot in range(track.slots):
        anchor, i = track.holders[slot], FIRST_BIAS + 2 * slot
        path = paths[anchor]
        # An anchor whose timestamps scatter has more multipath, and so more bias.
        scatter = path.jitter_m2 / track.jitter_m2 if path.jitter_m2 else 1.0
        vague_m2 = anchors[anchor].sigma_m ** 2 + (path.screen_m / 3) ** 2
        path.bias_m2 = track.bias_m2 * scatter + vague_m2
        p[i, i] += (1 - keep_bias**2) * path.bias_m2 * math.exp(path.wander)
        p[i + 1, i + 1] += (1 - keep_level**2) * n.LEVEL_M**2
        x[i + 1] += (1 - keep[i + 1]) * n.LEVEL_M
    for i in range(STATES):
        track.foreseen[i] = x[i]


@inner
def confine(track: Row) -> None:
    """Keep the height within its range, and no vaguer than anywhere in it."""
    x, p, column = track.state, track.covariance, track.scratch[0]
    held_m, z_m2 = min(max(x[2], track.low_m), track.high_m), p[2, 2]
    shrink = max(0.0, 1 - (track.high_m - track.low_m) ** 2 / 12 / z_m2)
    move_m = held_m + shrink * ((track.low_m + track.high_m) / 2 - held_m) - x[2]
    if move_m != 0:
        for i in range(STATES):
            column[i] = p[2, i]
        for i in range(STATES):
            x[i] += column[i] / z_m2 * move_m
            for j in range(STATES):
                p[i, j] -= shrink / z_m2 * column[i] * column[j]
        x[2] = min(max(x[2], track.low_m), track.high_m)  # against rounding
