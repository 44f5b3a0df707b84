"""The summary that `schedloc plan` prints: geometry, schedule and time budget in one page."""

import textwrap
from collections import Counter
from collections.abc import Iterator

import numpy as np

from schedloc.estimate.bounds import METRES_PER_NS
from schedloc.estimate.model import PPM, Cycle, Floats, anchor_positions_m
from schedloc.node.budget import TYPICAL_ANSWER_S, shortest_delay_s
from schedloc.plan.coverage import RANGE_BIAS_M, Plan
from schedloc.protocol.signature import frame_octets
from schedloc.radio import air_time
from schedloc.schedule import default_order, frames_per_fix, turns, why_unidentifiable
from schedloc.site.model import Site

WIDTH = 88
CRYSTAL_PPM = 20.0


def summary(site: Site, plan: Plan) -> str:
    sections = [list(_errors(plan))]
    warnings = list(plan.warnings)
    if site.protocol == "loco":
        sections.append(["Loco anchors keep their own timing. A cycle here is one frame of each."])
    else:
        sections += [list(_schedule(site)), list(_budget(site)), list(_proposal(site))]
        warnings += _schedule_warnings(site)
    sections.append(
        ["Warnings", *(_wrapped(f"- {warning}") for warning in warnings)]
        if warnings
        else ["No warnings."]
    )
    return "\n\n".join("\n".join(lines) for lines in sections)


def _errors(plan: Plan) -> Iterator[str]:
    room = plan.room
    yield (
        f"Anchors: {len(plan.anchors_m)}, {plan.axes}-D. Room: x {room.x_min_m:.1f} to "
        f"{room.x_max_m:.1f} m, y {room.y_min_m:.1f} to {room.y_max_m:.1f} m, "
        f"listener at z = {plan.height_m:g} m."
    )
    yield ""
    yield f"{'RMS error over the room, cm':42}{'best':>9}{'median':>9}{'95 %':>9}{'worst':>9}"
    yield _error_row("timestamp noise alone, one cycle", plan.noise_error_m)
    yield _error_row(f"real room, {RANGE_BIAS_M * 100:.0f} cm of bias a range", plan.real_error_m)
    if plan.axes == 3:
        yield _error_row("  the part in z", plan.vertical_error_m)


def _error_row(name: str, error_m: Floats) -> str:
    levels_cm = 100 * np.quantile(error_m, [0, 0.5, 0.95, 1], method="nearest")
    cells = (f"{level:.1f}" if level < 10_000 else "no fix" for level in levels_cm)
    return f"  {name:40}" + "".join(f"{cell:>9}" for cell in cells)


def _schedule(site: Site) -> Iterator[str]:
    cycle_hz = 1 / site.cycle_s
    default_hz = 1 / (frames_per_fix(site.order, site.delay_s) * site.delay_s)
    yield "Schedule"
    yield _row("cycle", f"{len(site.order)} frames in {site.cycle_s * 1000:.0f} ms")
    by_paper = "none" if why_unidentifiable(site.order) else f"{cycle_hz:.3g}"
    yield _row("fixes a second", f"{default_hz:.3g}; by the paper's method {by_paper}")
    yield _row("longest link", f"{_longest_link_m(site):.1f} m; all anchors must hear each other")


def _budget(site: Site) -> Iterator[str]:
    air_s = air_time(site.radio, frame_octets(site)).whole_s
    yield f"Time budget of each {site.schedule.delay_ms:g} ms"
    yield _row("frame on the air", f"{air_s * 1000:.2f} ms")
    yield _row("left for the host", f"{max(site.delay_s - air_s, 0) * 1000:.2f} ms")
    yield _row(
        "shortest delay",
        f"{shortest_delay_s(site) * 1000:.1f} ms if a host answers in "
        f"{TYPICAL_ANSWER_S * 1000:g} ms; `schedloc doctor` measures a real one",
    )


def _proposal(site: Site) -> Iterator[str]:
    proposed = default_order([anchor.id for anchor in site.anchors])
    if proposed == site.order:
        yield "Proposed order, which is the default and in use"
    else:
        yield "Proposed order; to use it, leave `order` out of [schedule] on all nodes"
    yield _wrapped(f"order = {list(proposed)}")


def _schedule_warnings(site: Site) -> Iterator[str]:
    turns_of = Counter(site.order)
    if idle := [anchor.id for anchor in site.anchors if anchor.id not in turns_of]:
        yield f"The order gives no turn to anchors {idle}, so they count for nothing here."
    if len(turns_of) >= 3:
        hops = set(turns(site.order))
        if reason := why_unidentifiable(site.order):
            yield (
                f"In this order {reason}. The paper's method refuses it, and antenna delays, which "
                "enter as skews do, stay hidden as well. Take the proposed order."
            )
        elif not any((sender, heard) in hops for heard, sender in hops):
            yield (
                "This order uses no link in both directions, which the survey and the check for "
                "moved anchors need. Take the proposed order."
            )
    (most, often), *_, (least, seldom) = turns_of.most_common() * 2
    if often > 2 * seldom:
        yield f"The order is uneven: anchor {most} has {often} turns and anchor {least} {seldom}."
    if site.delay_s < (shortest_s := shortest_delay_s(site)) - 1e-9:
        yield (
            f"delay_ms = {site.schedule.delay_ms:g} is too short for a typical host in this radio "
            f"mode. Raise it to {shortest_s * 1000:.1f}, or choose a shorter preamble."
        )
    reach_ns = 2 * _longest_link_m(site) / METRES_PER_NS + CRYSTAL_PPM * PPM * site.delay_s * 1e9
    if site.listener.method == "paper" and reach_ns > site.listener.gate_ns:
        yield (
            f"With a skew of {CRYSTAL_PPM:g} ppm a good hop can be {reach_ns:.0f} ns from its "
            f"delay here, and listener.gate_ns = {site.listener.gate_ns:g} would drop its cycle."
        )


def _longest_link_m(site: Site) -> float:
    cycle = Cycle.of(site.order)
    return float(cycle.baselines_m(anchor_positions_m(site, cycle.ids)).max())


def _row(name: str, value: str) -> str:
    return f"  {name:20}{value}"


def _wrapped(text: str) -> str:
    return textwrap.fill(text, WIDTH, initial_indent="  ", subsequent_indent="    ")
