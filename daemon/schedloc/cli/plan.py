"""`schedloc plan`: what a site will give, before any drilling."""

import logging
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from schedloc.cli.options import Config
from schedloc.errors import SchedlocError, require_extra
from schedloc.site.model import MAX_COORDINATE_M
from schedloc.text import printable, quoted

if TYPE_CHECKING:
    from schedloc.plan.coverage import Plan, Room

DEFAULT_MAP = Path("plan.png")

logger = logging.getLogger(__name__)


def command(
    config: Config,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Where to draw the map.", show_default=str(DEFAULT_MAP)),
    ] = None,
    room: Annotated[
        str | None,
        typer.Option(
            metavar="X0,Y0,X1,Y1",
            help="Two opposite corners of the area to judge, in metres.",
            show_default="around the anchors",
        ),
    ] = None,
    height: Annotated[
        float | None,
        typer.Option(metavar="Z", help="The listener's z.", show_default="the site file's, or 1"),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace a map that exists.")] = False,
) -> None:
    """Map a site's expected error, and check its geometry, order and timing."""
    from schedloc.plan.coverage import make_plan
    from schedloc.plan.report import summary
    from schedloc.site.file import load_site

    if height is not None and not abs(height) <= MAX_COORDINATE_M:
        raise SchedlocError(f"--height is {height}, which is no place in a site. Give z in metres.")
    site = load_site(config)
    plan = make_plan(site, _parse_room(room) if room is not None else None, height)
    print(summary(site, plan), flush=True)
    try:
        _draw(plan, config, plot or DEFAULT_MAP, force)
    except SchedlocError as error:
        if plot:
            raise
        logger.warning("No map was drawn. %s", error)  # nobody named one, so the summary will do


def _parse_room(text: str) -> "Room":
    from schedloc.plan.coverage import Room

    try:
        x0, y0, x1, y1 = map(float, text.split(","))
    except ValueError:
        x0 = y0 = x1 = y1 = math.nan
    in_range = all(abs(value) <= MAX_COORDINATE_M for value in (x0, y0, x1, y1))
    if not in_range or min(abs(x1 - x0), abs(y1 - y0)) < 0.01:
        raise SchedlocError(
            f"--room is {quoted(text)}, which is no rectangle. Give two opposite corners in "
            "metres, such as --room 0,0,10,8."
        )
    return Room(min(x0, x1), min(y0, y1), max(x0, x1), max(y0, y1))


def _draw(plan: "Plan", config: Path, path: Path, force: bool) -> None:
    from schedloc.cli.pictures import save_picture
    from schedloc.logs.output import check_outputs

    require_extra("plot", "matplotlib")
    check_outputs([path], [config], overwrite=force)

    from schedloc.plots.plan import plan_figure

    save_picture(plan_figure(plan, printable(config.name)), path)
