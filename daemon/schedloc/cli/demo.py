"""`schedloc demo`: the whole system on emulated radios."""

from typing import Annotated

import typer

from schedloc.cli.options import Duration, RealRoom
from schedloc.errors import require_extra


def command(
    view: Annotated[
        bool, typer.Option("--view", help="Serve the live page too, and run until Ctrl-C.")
    ] = False,
    duration_s: Duration = None,
    real_room: RealRoom = False,
) -> None:
    """Track a moving listener on emulated radios, through the real driver and a real socket."""
    if view:
        require_extra("view", "prometheus_client")
    from schedloc.cli.demo_screen import run_demo

    run_demo(view, duration_s, real_room)
