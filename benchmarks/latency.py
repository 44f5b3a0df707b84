"""This computer's time from IRQ to a published fix, and slots kept: python -m benchmarks.latency

The listener's real code is timed by its thread's CPU clock, as if at real-time priority, less the
time inside the emulator. Wake-up and SPI calls are the emulated slow host's, in virtual time, and
are given apart.
The peer is the least that any daemon could do: json.dumps of the fix, and one ZeroMQ send.
"""

import argparse
import gc
import json
from dataclasses import asdict
from pathlib import Path
from time import thread_time
from unittest.mock import patch

import numpy as np
import zmq

from schedloc.estimate.locator import Locator
from schedloc.records import Fix, Reception
from schedloc.simulation.site import Simulation, somewhere_inside
from schedloc.site.file import load_site
from schedloc.site.publish import PublishSettings
from schedloc.stream.publisher import Publisher
from schedloc_shims import SLOW_HOST
from schedloc_shims.host.wires import Wires

CONFIG = Path(__file__).parent.parent / "config"


class Stopwatch:
    """Runs from the start of a node's step, and stands still inside the emulator."""

    start_s = 0.0

    def starting(self, step):
        def timed():
            self.start_s = thread_time()
            return step()

        return timed

    def pausing(self, call):
        def untimed(*arguments):
            paused_s = thread_time()
            result = call(*arguments)
            self.start_s += thread_time() - paused_s
            return result

        return untimed

    def read_s(self):
        return thread_time() - self.start_s


def measure(site, duration_s, publisher, peer_socket):
    simulation, watch = Simulation(site, timing=SLOW_HOST), Stopwatch()
    times_s = {"fix": [], "frame": [], "bus": [], "peer": []}
    frame_ends_s = []

    def peer(fix):
        body = asdict(fix)
        start_s = thread_time()
        peer_socket.send(b"position " + json.dumps(body).encode())
        times_s["peer"].append(thread_time() - start_s)

    def publish(record):
        publisher.publish(record)
        if isinstance(record, Reception):
            times_s["frame"].append(watch.read_s())
        elif isinstance(record, Fix) and record.state == "tracking":
            times_s["fix"].append(watch.read_s())
            times_s["bus"].append(listener.board.monotonic() - irq_s[0])
            watch.pausing(peer)(record)

    def on_air(frame):
        frame_ends_s.append(frame.end_s)
        if listener.board.chip.irq and irq_s[1] != listener.board.chip.edges:
            irq_s[:] = frame.end_s, listener.board.chip.edges

    irq_s = [0.0, 0]
    locator = Locator(site)
    locator.warm_up()
    listener = simulation.add_bare_listener(somewhere_inside(site), locator, publish)
    listener.node.step = watch.starting(listener.node.step)
    simulation.world.watch(on_air)
    simulation.world.run(1.0)
    for samples in frame_ends_s, *times_s.values():
        samples.clear()
    gc.freeze()  # as the service does
    with (
        patch.object(Wires, "transfer", watch.pausing(Wires.transfer)),
        patch.object(Wires, "level", watch.pausing(Wires.level)),
    ):
        simulation.world.run(duration_s)
    return times_s, len(frame_ends_s) * site.delay_s / duration_s


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=120, help="simulated, for each site")
    duration_s = parser.parse_args().seconds
    rows = {
        "fix": "computing, IRQ to published fix",
        "frame": "computing, any frame",
        "peer": "peer: dump and send a fix",
        "bus": "emulated wake-up and SPI",
    }
    with (
        Publisher(PublishSettings(endpoint="tcp://127.0.0.1:*"), "latency") as publisher,
        zmq.Context() as context,
        context.socket(zmq.PUB) as peer_socket,
    ):
        for name in "paper", "room":
            site = load_site(CONFIG / f"{name}.toml")
            times_s, slots_kept = measure(site, duration_s, publisher, peer_socket)
            print(
                f"{name}.toml: {len(times_s['fix'])} fixes, {100 * slots_kept:.2f} % of slots kept"
            )
            print(f"  {'µs':34}{'median':>8}{'99.9 %':>8}{'x peer':>8}")
            for key, title in rows.items():
                median_us, tail_us = 1e6 * np.percentile(times_s[key], [50, 99.9])
                ratio = f"{median_us / 1e6 / np.median(times_s['peer']):.1f}" * (key != "bus")
                print(f"  {title:34}{median_us:8.0f}{tail_us:8.0f}{ratio:>8}")


if __name__ == "__main__":
    main()
