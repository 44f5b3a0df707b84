"""`schedloc listen`: the listener service."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from schedloc.cli.compiling import warm_up
from schedloc.cli.method_options import (
    MethodOption,
    NoDelayRetrieval,
    NoSkewCalibration,
    with_method,
)
from schedloc.cli.options import Config, Duration, RealRoom
from schedloc.cli.serving import Name, node_name, run_node
from schedloc.errors import SchedlocError

logger = logging.getLogger(__name__)


def command(
    config: Config,
    simulate: Annotated[
        bool, typer.Option("--simulate", help="Emulate this radio and the site's anchors.")
    ] = False,
    method: MethodOption = None,
    no_skew_calibration: NoSkewCalibration = False,
    no_delay_retrieval: NoDelayRetrieval = False,
    name: Name = None,
    duration_s: Duration = None,
    wait: Annotated[
        bool, typer.Option("--wait", help="Start once a subscriber is there, so it misses nothing.")
    ] = False,
    path: Annotated[
        Path | None,
        typer.Option(
            metavar="TRACK",
            help="Move the emulated listener: CSV with time_s (from the start), x_m, y_m and z_m.",
        ),
    ] = None,
    real_room: RealRoom = False,
) -> None:
    """Listen to the anchors, and publish positions, skews and status on ZeroMQ."""
    if not simulate and (path or real_room):
        option = "--path" if path else "--real-room"
        raise SchedlocError(f"{option} is for an emulated listener, so add --simulate.")
    from schedloc.estimate.locator import Locator
    from schedloc.node.listener import ListenerNode
    from schedloc.node.service import take_real_time_priority
    from schedloc.protocol.guard import guard_for
    from schedloc.radio import Host, LocalHost
    from schedloc.radio.port import WiredPort
    from schedloc.site.file import load_site
    from schedloc.stream.publisher import Publisher

    site = with_method(load_site(config), method, no_skew_calibration, no_delay_retrieval)
    guard_for(site)  # a missing key should not wait for a compile
    host: Host = LocalHost()
    if simulate:
        from schedloc.simulation.service import SimulatedHost

        simulated = SimulatedHost(site, path, real_room)
        site, host = simulated.site, simulated.board

    # Bound first, so that a subscriber that is already waiting connects while the kernels load.
    with Publisher(site.publish, name or node_name(site), awaits_subscriber=wait) as publisher:
        locator = Locator(site)
        WiredPort(site.hardware, host).close()  # a missing radio should not wait for a compile
        warm_up(locator, site)
        logger.info("Publishing on %s.", publisher.endpoint)
        if wait:
            logger.info("Waiting for a subscriber, such as `schedloc record`.")
        while wait and not publisher.has_subscriber(0.1):
            pass
        if simulate:
            simulated.start()
        else:
            take_real_time_priority()
        run_node(
            lambda: ListenerNode(site, host, publisher.publish, locator), publisher, duration_s
        )
        if simulate:
            simulated.finish()
