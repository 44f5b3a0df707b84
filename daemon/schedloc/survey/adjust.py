"""Least squares with priors, and the size of the radios' biases from what it leaves over.

Noise averages away and bias does not, so bias decides both the weights and the uncertainty. Each
link has a bias of its own. A range's bias changes smoothly with the direction from its anchor, so
spots near each other share it. How large the two kinds are is not assumed: it follows from the
residuals, and from a prior that matters when there are few links to spare.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from schedloc.estimate.kernel import Floats
from schedloc.survey.problem import UNKNOWN_M, Problem

USUAL_BIASES_M = np.array([0.10, 0.15])  # RMS for a link and for a range, on real radios
BIAS_ANGLE_RAD = 1.0  # over which a range's bias stays alike; less would trust a walk too much
BIAS_GRID_M = np.geomspace(1e-3, 10, 120)
BIAS_ROUNDS = 5
MAX_STEPS = 80
SETTLED_CHI2 = 1e-3  # a step that gains less ends the fit


@dataclass(frozen=True)
class Errors:
    """The errors of the equations, once `turn` has made those of the ranges independent."""

    turn: Floats
    noise_m2: Floats
    shares: Floats
    """How much of each kind of bias's variance each equation holds."""

    @classmethod
    def of(cls, problem: Problem, state: Floats) -> Self:
        links, ranges, points_m = problem.links, problem.ranges, problem.points_m(state)
        turn, shares = np.zeros((len(ranges),) * 2), np.zeros((len(ranges), 2))
        noise_m2 = np.zeros(len(ranges))
        for anchor in np.unique(ranges["anchor"]):
            rows = np.flatnonzero(ranges["anchor"] == anchor)
            spots_m = points_m[problem.anchors + ranges["spot"][rows]]
            sights = spots_m - points_m[problem.index[anchor]]
            sights /= np.linalg.norm(sights, axis=1, keepdims=True).clip(1e-9)
            apart = np.linalg.norm(sights[:, None] - sights, axis=2) * 3**0.5 / BIAS_ANGLE_RAD
            alike = (1 + apart) * np.exp(-apart)  # Matérn's 3/2
            noise_m2[rows] = ranges["noise_m2"][rows].mean()
            scales = np.sqrt(noise_m2[rows] / ranges["noise_m2"][rows])
            values, vectors = np.linalg.eigh(alike * np.outer(scales, scales))
            turn[np.ix_(rows, rows)], shares[rows, 1] = vectors.T * scales, values.clip(0)
        link_shares = np.column_stack([np.ones(len(links)), 2.0 * links["one_way"]])
        return cls(turn, np.r_[links["noise_m2"], noise_m2], np.vstack([link_shares, shares]))

    def variances_m2(self, biases_m: Floats) -> Floats:
        return self.noise_m2 + self.shares @ biases_m**2

    def whitened(self, rows: Floats, biases_m: Floats) -> Floats:
        links = len(rows) - len(self.turn)
        turned = np.concatenate([rows[:links], self.turn @ rows[links:]])
        return np.asarray((turned.T / np.sqrt(self.variances_m2(biases_m))).T)


@dataclass(frozen=True)
class Fit:
    problem: Problem
    state: Floats
    covariance_m2: Floats
    biases_m: Floats
    cost: float
    misfits_m: Floats
    scores: Floats
    """The whitened misfits."""
    spare: Floats
    """For each score, the share of an error in it that the other equations would show up."""

    @property
    def points_m(self) -> Floats:
        return self.problem.points_m(self.state)

    @property
    def anchors_m(self) -> Floats:
        return self.points_m[: self.problem.anchors]


def adjust(problem: Problem, state: Floats, biases_m: Floats = USUAL_BIASES_M) -> Fit:
    """The nearest minimum, by Gauss-Newton steps that are damped when they overshoot."""
    errors, sigma_m = Errors.of(problem, state), problem.state_sigma_m
    free = sigma_m > 0
    prior_m = np.r_[problem.prior_m.ravel(), np.zeros(len(state) - problem.prior_m.size)][free]
    pull = sigma_m[free] ** -2.0
    stiffness = np.diag(np.where(pull > 0, pull, UNKNOWN_M**-2))

    def linearised(state: Floats) -> tuple[float, Floats, Floats, Floats]:
        misfits_m, jacobian = problem.equations(state)
        scores = errors.whitened(misfits_m, biases_m)
        cost = scores @ scores + pull @ (state[free] - prior_m) ** 2
        return float(cost), misfits_m, scores, errors.whitened(jacobian[:, free], biases_m)

    cost, misfits_m, scores, slopes = linearised(state)
    damping = 0.0
    for _ in range(MAX_STEPS):
        normal = slopes.T @ slopes + stiffness
        downhill = slopes.T @ scores + pull * (prior_m - state[free])
        step = np.linalg.solve(normal + damping * np.eye(len(pull)), downhill)
        if step @ downhill < SETTLED_CHI2:
            break
        trial = state.copy()
        trial[free] += step
        if (there := linearised(trial))[0] < cost:
            state, (cost, misfits_m, scores, slopes), damping = trial, there, damping / 5
        else:
            damping = max(4 * damping, 0.1)

    inverse = np.linalg.inv(slopes.T @ slopes + stiffness)
    covariance_m2 = np.zeros((len(state),) * 2)
    covariance_m2[np.ix_(free, free)] = inverse
    spare = (1 - np.sum(slopes @ inverse * slopes, axis=1)).clip(0)
    return Fit(problem, state, covariance_m2, biases_m, cost, misfits_m, scores, spare)


def adjust_with_biases(fit: Fit) -> Fit:
    """Fit and estimate the biases in turn."""
    for _ in range(BIAS_ROUNDS):
        errors = Errors.of(fit.problem, fit.state)
        biases_m = np.array([_bias_m(fit, errors, kind) for kind in range(2)])
        if np.allclose(biases_m, fit.biases_m, rtol=0.05, atol=0):
            break
        fit = adjust(fit.problem, fit.state, biases_m)
    return fit


def _bias_m(fit: Fit, errors: Errors, kind: int) -> float:
    """The posterior RMS of one kind of bias, which errs on the large side when little shows it."""
    now_m2 = errors.variances_m2(fit.biases_m)
    misfits_m = errors.whitened(fit.misfits_m, fit.biases_m) * np.sqrt(now_m2)
    tried_m2 = now_m2 + np.outer(BIAS_GRID_M**2 - fit.biases_m[kind] ** 2, errors.shares[:, kind])
    likelihood = -(np.log(tried_m2) @ fit.spare + (1 / tried_m2) @ misfits_m**2) / 2
    # An exponential prior with the usual RMS, on a logarithmic grid.
    odds = likelihood - BIAS_GRID_M * 2**0.5 / USUAL_BIASES_M[kind] + np.log(BIAS_GRID_M)
    return float(np.sqrt(np.average(BIAS_GRID_M**2, weights=np.exp(odds - odds.max()))))
