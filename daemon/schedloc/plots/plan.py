"""The map of a site's expected error."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from schedloc.estimate.model import Floats
from schedloc.plan.coverage import RANGE_BIAS_M, Plan
from schedloc.plots.anchors import HALO, draw_anchors

# One scale for every site, so that two layouts can be compared by eye.
SCALE_CM = (1, 2, 5, 10, 20, 50, 100)
CONTOURS_CM = (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30, 50, 100)


def plan_figure(plan: Plan, title: str) -> Figure:
    room = plan.room
    shape = (room.y_max_m - room.y_min_m) / (room.x_max_m - room.x_min_m)
    figure = Figure(figsize=(12, 1.7 + 4.4 * np.clip(shape, 0.4, 1.4)), layout="constrained")
    figure.suptitle(
        f"{title}: expected {plan.axes}-D error of a listener at z = {plan.height_m:g} m",
        parse_math=False,
    )
    noise, real = figure.subplots(1, 2)
    _draw_map(noise, plan, plan.noise_error_m)
    noise.set_title("Timestamp noise alone: the bound for one cycle")
    mesh = _draw_map(real, plan, plan.real_error_m)
    real.set_title(f"A real room: also {RANGE_BIAS_M * 100:.0f} cm of bias on each range")
    bar = figure.colorbar(mesh, label="RMS error (cm)", ticks=SCALE_CM, format="%g", extend="max")
    bar.minorticks_off()
    if plan.ambiguous.any():
        hatch = Patch(facecolor="none", hatch="///", label="a second position fits as well")
        figure.legend(handles=[hatch], loc="outside lower center", frameon=False)
    return figure


def _draw_map(axes: Axes, plan: Plan, error_m: Floats) -> QuadMesh:
    error_cm = np.minimum(100 * error_m, 2 * SCALE_CM[-1])
    scale = LogNorm(SCALE_CM[0], SCALE_CM[-1])
    mesh = axes.pcolormesh(plan.x_m, plan.y_m, error_cm, cmap="RdYlBu_r", norm=scale)
    if levels := [level for level in CONTOURS_CM if error_cm.min() < level < error_cm.max()]:
        lines = axes.contour(plan.x_m, plan.y_m, error_cm, levels, colors="0.25", linewidths=0.6)
        for label in axes.clabel(lines, fmt="%g", fontsize=8):
            label.set_path_effects(HALO)
    if plan.ambiguous.any():
        axes.contourf(plan.x_m, plan.y_m, plan.ambiguous, [0.5, 2], colors="none", hatches=["///"])
    draw_anchors(axes, {anchor: tuple(at_m) for anchor, at_m in plan.anchors_m.items()})
    axes.use_sticky_edges = False
    axes.margins(0.1)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")
    return mesh
