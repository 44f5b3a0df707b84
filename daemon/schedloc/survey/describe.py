"""The last fit in the user's terms: positions in the site's frame, delays in ns, and warnings."""

import math
from collections.abc import Iterator

import numpy as np

from schedloc.errors import LogError
from schedloc.estimate.bounds import METRES_PER_NS
from schedloc.estimate.health import named
from schedloc.estimate.kernel import Floats
from schedloc.site.model import Anchor
from schedloc.survey.adjust import Fit
from schedloc.survey.frame import (
    SiteFrame,
    by_convention,
    holds_rotation,
    runs_anticlockwise,
    uncertainty,
)
from schedloc.survey.problem import OWN_DELAY_NS, SHARED_DELAY_NS
from schedloc.survey.result import LinkFit, Survey, SurveyedAnchor
from schedloc.survey.sample import Sample
from schedloc.survey.sifting import Sieve

DELAY_PRIOR_NS = math.hypot(SHARED_DELAY_NS, OWN_DELAY_NS)
LEARNT = 0.05  # the share of a prior's variance that the recording must remove to have a say
NOTABLE_ECHOES = 0.1
ODD_SIGMAS = 4.0
NO_TX = (
    "The log has no transmit times from {}, so a skew cannot be told from an antenna delay. "
    "`schedloc record` keeps them."
)


def describe(
    fit: Fit,
    sieve: Sieve,
    listed: list[Anchor],
    sample: Sample,
    three: tuple[int, int, int],
    *,
    either: bool,
    mirror: bool,
) -> Survey:
    """`three` are the frame's landmarks. `either` says that both mirror images fit."""
    problem, links = fit.problem, fit.problem.links
    sigmas_m, shift_m, turn_deg = uncertainty(fit)
    narrow_m = _narrowness_m(fit)
    sigmas_m = np.max([sigmas_m, sieve.doubts_m, narrow_m], axis=0)
    first, second, third = (problem.ids[k] for k in three)
    left = runs_anticlockwise(fit.anchors_m, three)
    turned = not holds_rotation(problem.prior_m[problem.placed])
    frame = SiteFrame(
        origin=None if problem.placed.any() else first,
        axis=(first, second) if turned else None,
        turn=((first, second, third) if left else (first, third, second)) if either else None,
        mirrored=mirror and either,
        shift_sigma_m=shift_m,
        turn_sigma_deg=turn_deg,
    )
    points_m = by_convention(problem, fit.points_m, three[1]) if turned else fit.points_m
    anchors = _anchors(fit, points_m, sigmas_m, listed, sample.without_tx)
    _refuse_if_nothing_is_new(fit, anchors, sample)

    warnings = [*sieve.warnings, *_doubts(fit, sample)]
    if narrow_m.any():
        warnings.append(
            "The anchors stand nearly in one line, so the links hardly show which side of it each "
            "is on. The sigmas were widened for that. Give those positions, or add an anchor well "
            "off the line."
        )
    strays = [a.id for a in listed if a.position_m and a.id not in anchors]
    if strays and (turned or either):
        warnings.append(
            f"The position_m of {named(strays)} is kept, but nothing ties the frame found here to "
            "it. Remove it, or measure it in the new frame."
        )
    if mirror and not either:
        warnings.append("--mirror was not followed: the known places decide the mirror image.")
    range_misfits_m = fit.misfits_m[len(links) :]
    return Survey(
        anchors,
        sieve.undetermined,
        frame,
        [
            LinkFit((heard, anchor), length_m, float(misfit_m))
            for (heard, anchor, length_m, *_), misfit_m in zip(
                links.tolist(), fit.misfits_m, strict=False
            )
        ],
        link_bias_m=float(fit.biases_m[0]),
        spots=problem.spots,
        range_misfit_m=math.sqrt(np.mean(range_misfits_m**2)) if len(range_misfits_m) else None,
        range_bias_m=float(fit.biases_m[1]),
        duration_s=sample.duration_s,
        warnings=warnings,
    )


def _narrowness_m(fit: Fit) -> Floats:
    """For each anchor the site's half-width, if a step across it hides in a link's bias; else 0.

    A sigma from the slopes at the solution is then far too small.
    """
    count = fit.problem.anchors
    along_m, across_m = np.sqrt(np.linalg.eigvalsh(np.cov(fit.anchors_m[:, :2].T)).clip(0))[::-1]
    spacing_m = 12**0.5 * along_m / count
    narrow = across_m**2 < 2 * spacing_m * fit.biases_m[0]
    return np.minimum(fit.problem.sigma_m[:count, 0], across_m if narrow else 0.0)


def _anchors(
    fit: Fit, points_m: Floats, sigmas_m: Floats, listed: list[Anchor], skewed: set[int]
) -> dict[int, SurveyedAnchor]:
    problem = fit.problem
    to_ns = problem.delay_map / METRES_PER_NS
    delays_ns = to_ns @ fit.state
    sigmas_ns = np.sqrt(np.sum(to_ns @ fit.covariance_m2 * to_ns, axis=1))
    anchors = {}
    for anchor in listed:
        if (k := problem.index[anchor.id]) >= 0:
            seen = anchor.id not in skewed and sigmas_ns[k] ** 2 < (1 - LEARNT) * DELAY_PRIOR_NS**2
            exact = not problem.sigma_m[k].any()
            x, y, z = (problem.prior_m if exact else points_m)[k].tolist()
            anchors[anchor.id] = SurveyedAnchor(
                (x, y, z),
                anchor.height_m is not None,
                None if exact else float(sigmas_m[k]),
                anchor.antenna_delay_ns + float(delays_ns[k]) if seen else None,
                float(sigmas_ns[k]) if seen else None,
            )
    return anchors


def _refuse_if_nothing_is_new(fit: Fit, anchors: dict[int, SurveyedAnchor], sample: Sample) -> None:
    before_m2 = fit.problem.sigma_m[: len(anchors)].ravel() ** 2
    placed = np.any(fit.covariance_m2.diagonal()[: len(before_m2)] < (1 - LEARNT) * before_m2)
    if not placed and all(anchor.antenna_delay_ns is None for anchor in anchors.values()):
        cause = NO_TX.format(named(sorted(sample.without_tx))) if sample.without_tx else ""
        raise LogError(f"The recording adds nothing to the site file. {cause}".rstrip())


def _doubts(fit: Fit, sample: Sample) -> Iterator[str]:
    problem, ids = fit.problem, np.array(fit.problem.ids)
    if sample.unlisted:
        yield f"The site file does not list {named(sorted(sample.unlisted))}, heard in the log."
    for heard, anchor, *_, samples, longer, one_way in problem.links.tolist():
        # Echoes at the listener lengthen all links alike, and among few samples unevenly.
        usual = np.median(problem.links["longer"]) + 2 / math.sqrt(samples)
        if longer > NOTABLE_ECHOES + usual and not one_way:
            yield (
                f"The link between {named([heard, anchor])} is on a longer path {longer:.0%} of "
                "the time. The shorter one was used."
            )
    strain = (
        abs(fit.anchors_m - problem.prior_m[: len(ids)]) - ODD_SIGMAS * problem.sigma_m[: len(ids)]
    )
    if odd := ids[strain.max(axis=1) > 0].tolist():
        yield f"The result moves {named(odd)} much further than sigma_m allows. Check for a typo."

    timed = ~np.isin(ids, list(sample.without_tx))
    if not timed.all():
        yield NO_TX.format(named(ids[~timed].tolist())) + " antenna_delay_ns is left as it was."
    delays_ns = problem.delay_map @ fit.state / METRES_PER_NS
    if odd := ids[timed & (abs(delays_ns) > ODD_SIGMAS * DELAY_PRIOR_NS)].tolist():
        yield (
            f"The antenna delay of {named(odd)} is over {ODD_SIGMAS * DELAY_PRIOR_NS:.1f} ns from "
            "the site file's, which is unusual. Check the height, and for a wall in front."
        )
    own = slice(problem.prior_m.size, problem.prior_m.size + len(ids))
    unseen = (fit.covariance_m2.diagonal()[own] / problem.own_delay_sigma_m**2)[timed].sum()
    # One combination is always unseen: the shared delay against the mean of the anchors' own.
    if unseen > 1.4:
        yield (
            "The recording does not tell all antenna delays from the positions, so the result "
            f"leans on the prior: each delay within {DELAY_PRIOR_NS:.1f} ns of the site file's. "
            "The sigmas include that. More anchors help, as do known positions and a listener "
            "that is carried about."
        )
