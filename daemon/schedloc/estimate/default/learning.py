"""The sizes that the model learns as it runs: the jerk, the bias, and how fast the bias wanders.

Where a state's process noise is right, its corrections are independent. If they keep pushing it one
way the noise is too small, and if they undo one another it is too large.
"""

import math

from schedloc.estimate.default import numbers as n
from schedloc.estimate.default.track import STATES
from schedloc.estimate.kernel import Row, Table, inner


@inner
def learn(track: Row, paths: Table, dt: float) -> None:
    x, p, push, push2 = track.state, track.covariance, track.push, track.push2
    keep, rate = math.exp(-dt / n.PUSH_S), dt / (dt + n.LEARNING_S)
    for i in range(STATES):
        correction = x[i] - track.foreseen[i]
        push[i] = keep * push[i] + correction
        push2[i] = keep * keep * push2[i] + correction * correction + 1e-30

    # Bias pushes as well, and most in height, where the anchors' sight lines are nearly level. So
    # the more restless it is, the more it takes to believe in a change of height.
    across = (push[3] ** 2 + push[4] ** 2) / (push2[3] + push2[4])
    restless = track.bias_m2 / n.TYPICAL_BIAS_M**2 * math.exp(track.wander)
    up = push[5] ** 2 / push2[5] - n.CALM_UP * restless
    for k in range(2):
        jerk_m2_s5 = track.jerk_m2_s5[k] * math.exp(rate * ((up if k else across) - n.CALM))
        least_m2_s5 = n.MIN_JERK_M2_S5 / (1 + k * (n.STIFF_UP * restless) ** 2)
        track.jerk_m2_s5[k] = min(max(jerk_m2_s5, least_m2_s5), 1e3)

    # A manoeuvre can begin faster than that. When the hops all pull one way, allow for one that
    # has gone about as far as they say.
    for k, sigmas, since_s in ((0, n.ONSET_SIGMAS, n.ONSET_S), (1, n.DASH_SIGMAS, n.DASH_S)):
        reach, fade = (1.0, 2 / since_s, 2 / since_s**2), 0.0 if k else keep
        for axis in range(track.axes):
            pull, pull2 = track.pull[k, axis], track.pull2[k, axis] + 1e-9
            moved_m2 = (pull * pull / pull2 - sigmas**2) / pull2 / 3
            if moved_m2 > 0:
                for i in range(3):
                    for j in range(3):
                        p[3 * i + axis, 3 * j + axis] += moved_m2 * reach[i] * reach[j]
            track.pull[k, axis], track.pull2[k, axis] = fade * pull, fade * fade * pull2

    # The biases' squares, against as much of them as the hops have shown. With no anchor to spare
    # they show none, and the size stays as it is.
    found = shown = 0.3
    wander, spare = 0.0, -1.0 - track.axes
    for slot in range(track.slots):
        path = paths[track.holders[slot]]
        i, clear = path.bias, 1 - path.late
        spare += clear
        found += clear * x[i] ** 2 / path.bias_m2
        shown += clear * max(0.0, 1 - p[i, i] / path.bias_m2)
        steadiness = push[i] ** 2 / push2[i]
        path.wander += rate * (n.WANDER_GAIN * (steadiness - 1) + track.wander - path.wander)
        wander += path.wander / track.slots
    # Without an anchor to spare, a track that lags would pass for a bias that grows.
    checked = min(max(spare, 0.0), 1.0)
    faster = rate * (0.95 * wander - track.wander)  # it leans back to 0, so it is bounded
    track.wander += min(faster, checked * faster)
    track.past_bias_m2 += dt / (dt + n.BIAS_S) * (track.bias_m2 - track.past_bias_m2)
    growth = math.sqrt(found / shown) - 1
    bias_m2 = track.bias_m2 * (1 + min(growth, checked * growth))
    track.bias_m2 = min(max(bias_m2, (n.FIRST_BIAS_M / 10) ** 2), n.MAX_BIAS_M**2)
