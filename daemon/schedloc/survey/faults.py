"""Single faults that would explain a misfit: a bad link, a wrong height, a moved anchor.

Each is tried by fitting again without the claim in doubt.
"""

from dataclasses import replace
from itertools import product
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from schedloc.estimate.kernel import Table
from schedloc.survey.adjust import USUAL_BIASES_M, Fit, adjust, adjust_with_biases
from schedloc.survey.problem import Problem
from schedloc.survey.shape import LEAST_BIAS_M

FAULT_CHI2 = 16.0
RARER_CHI2 = 4.0  # an anchor is blamed only if that explains this much more than a link does
SUSPECTS = 4
SPARE_TO_BLAME = 2.5  # links; with fewer to spare, several would explain a misfit equally well
WRONG_HEIGHT_M = 0.3


class Fault(NamedTuple):
    kind: Literal["link", "height", "place"]
    which: int
    """The link's row, or the anchor's place among the points."""
    off_m: float
    """How much longer the link reads, or how far the anchor's links put it from its prior."""
    without: Fit


def likeliest_fault(fit: Fit) -> Fault | None:
    faults = _moved_anchors(fit)
    if fit.spare.sum() >= SPARE_TO_BLAME:
        faults += _bad_links(fit) + _wrong_heights(fit)
    fault = min(
        faults, key=lambda f: f.without.cost + RARER_CHI2 * (f.kind != "link"), default=None
    )
    return fault if fault and _stands_out(fit, fault) else None


def freed(problem: Problem, anchors: list[int], axes: list[int]) -> Problem:
    sigma_m = problem.sigma_m.copy()
    sigma_m[np.ix_(anchors, axes)] = np.inf
    return replace(problem, sigma_m=sigma_m)


def _stands_out(fit: Fit, fault: Fault) -> bool:
    # Where the other links are truer than usual (a few may be so by luck), a smaller fault shows.
    # A short link is not judged so finely, since no obstacle makes one.
    biases_m = USUAL_BIASES_M
    if fault.kind != "place" and fault.off_m > 0:
        bias_m = adjust_with_biases(fault.without).biases_m[0] * (1 + 6 / fit.spare.sum())
        biases_m = np.minimum(biases_m, max(bias_m, LEAST_BIAS_M))
    with_it, without = (adjust(f.problem, f.state, biases_m).cost for f in (fit, fault.without))
    return with_it - without > FAULT_CHI2


def _bad_links(fit: Fit) -> list[Fault]:
    problem, faults = fit.problem, []
    blame = np.where(fit.spare > 0.02, fit.scores**2 / fit.spare.clip(0.02), 0)
    for row in np.argsort(-blame)[:SUSPECTS].tolist():
        rest = adjust(replace(problem, links=np.delete(problem.links, row)), fit.state)
        faults.append(Fault("link", row, float(problem.equations(rest.state)[0][row]), rest))
    return faults


def _wrong_heights(fit: Fit) -> list[Fault]:
    problem, faults = fit.problem, []
    for k in _suspects(fit, ~problem.placed & (problem.sigma_m[:, 2] == 0)):
        height_m = problem.prior_m[k, 2]
        rest = _let_go(fit, k, [2], [height_m - 1, height_m + 1])
        if (off_m := abs(rest.anchors_m[k, 2] - height_m)) > WRONG_HEIGHT_M:
            faults.append(Fault("height", k, off_m, rest))
    return faults


def _moved_anchors(fit: Fit) -> list[Fault]:
    problem, faults = fit.problem, []
    if fit.cost > FAULT_CHI2 + fit.spare.sum():
        corners_m = list(product(*np.quantile(fit.anchors_m[:, :2], [0, 1], axis=0).T))
        for k in _suspects(fit, problem.placed):
            rest = _let_go(fit, k, [0, 1], [fit.anchors_m[k, :2], *corners_m])
            off_m = float(np.linalg.norm(rest.anchors_m[k] - problem.prior_m[k]))
            faults.append(Fault("place", k, off_m, rest))
    return faults


def _let_go(fit: Fit, anchor: int, axes: list[int], starts_m: list[ArrayLike]) -> Fit:
    """The best fit in which nothing is known of these coordinates of the anchor."""
    problem, fits = freed(fit.problem, [anchor], axes), []
    for start_m in starts_m:
        state = fit.state.copy()
        problem.points_m(state)[anchor, axes] = start_m
        fits.append(adjust(problem, state))
    return min(fits, key=lambda fit: fit.cost)


def _suspects(fit: Fit, among: Table) -> list[int]:
    """The anchors with the most misfit on their links and on their priors."""
    problem = fit.problem
    ends = problem.index[np.r_[problem.links["heard"], problem.links["anchor"]]]
    blame = np.bincount(ends, np.tile(fit.scores**2, 2), problem.anchors)
    blame += np.sum(((fit.anchors_m - problem.prior_m) / problem.sigma_m.clip(1e-6)) ** 2, axis=1)
    return [k for k in np.argsort(-blame).tolist() if among[k]][:SUSPECTS]
