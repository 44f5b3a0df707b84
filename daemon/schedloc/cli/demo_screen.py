"""The demo on the screen: its live table, its page and its summary."""

import logging
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from rich.live import Live

from schedloc.cli.compiling import warm_up
from schedloc.cli.live_table import LiveTable
from schedloc.cli.stopping import stop_request
from schedloc.errors import SchedlocError
from schedloc.estimate.locator import Locator
from schedloc.simulation.demo import ANCHORS_M, FAILING_ANCHOR, LOSS, Score, plan_failure, track_m
from schedloc.simulation.site import Simulation
from schedloc.site.model import Site
from schedloc.stream.curve import NODE_KEY_VARIABLE, SECRET_KEY_VARIABLE
from schedloc.stream.publisher import Publisher
from schedloc.stream.subscriber import Subscriber

LONGEST_RUN_S, SHORTEST_RUN_S = 12.0, 4.0
WHOLE_S = 23.0  # what a first compile leaves of this is run, so that all is over in half a minute
REDRAW_S, REPRINT_S = 0.2, 2.0  # on a terminal, and into a pipe

logger = logging.getLogger(__name__)


def run_demo(view: bool, duration_s: float | None) -> None:
    started_s = time.monotonic()
    for variable in SECRET_KEY_VARIABLE, NODE_KEY_VARIABLE:
        os.environ.pop(variable, None)  # they are for the user's own nodes
    site = Site.model_validate(
        {
            "anchors": [{"id": i, "position_m": place} for i, place in ANCHORS_M.items()],
            "publish": {"endpoint": "tcp://127.0.0.1:*"},
        }
    )
    locator = Locator(site)
    warm_up(locator, site)
    if duration_s is None and not view:
        left_s = WHOLE_S - (time.monotonic() - started_s)
        duration_s = min(max(left_s, SHORTEST_RUN_S), LONGEST_RUN_S)

    with ExitStack() as stack:
        should_stop = stack.enter_context(stop_request(duration_s))
        publisher = stack.enter_context(Publisher(site.publish, "demo", awaits_subscriber=True))
        subscriber = stack.enter_context(Subscriber(publisher.endpoint))
        publisher.has_subscriber(5.0)
        logger.info(
            "%d emulated anchors and a moving listener, publishing on %s. Anchor %d will fail "
            "and return.",
            *(len(ANCHORS_M), publisher.endpoint, FAILING_ANCHOR),
        )
        if view:
            if url := stack.enter_context(_viewer(publisher.endpoint)):
                print(f"Open {url} in a browser. Ctrl-C ends the demo.", flush=True)
            elif not should_stop():  # Ctrl-C reaches both processes
                raise SchedlocError("`schedloc view` did not start; its message is above.")
        simulation = Simulation(site, loss=LOSS)
        score = Score(simulation, simulation.add_bare_listener(track_m, locator, publisher.publish))
        plan_failure(simulation)
        _show(simulation, subscriber, score, should_stop)
    print(f"\n{score.summary()}")


def _show(
    simulation: Simulation, subscriber: Subscriber, score: Score, should_stop: Callable[[], bool]
) -> None:
    table, print_s = LiveTable("the simulation"), time.monotonic() + REPRINT_S
    simulation.world.pace()
    with Live(auto_refresh=False) as live:
        while not should_stop():
            simulation.world.run(REDRAW_S)
            now_s = time.monotonic()
            while message := subscriber.receive(0):
                table.update(message, now_s)
                score.add(message.record)
            if live.console.is_interactive:
                live.update(table.render(now_s, score.now()), refresh=True)
            elif now_s >= print_s:
                print_s = now_s + REPRINT_S
                live.console.print(table.render(now_s, score.now()), "")


@contextmanager
def _viewer(endpoint: str) -> Iterator[str]:
    """`schedloc view` in a process of its own, as any subscriber should be. Gives its address."""
    command = [sys.executable, "-m", "schedloc", "view", "--from", endpoint, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout
            yield process.stdout.readline().strip()
        finally:
            process.terminate()
