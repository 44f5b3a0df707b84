"""A real recording, played as frames into the emulated chip and read by the real driver."""

import math
from statistics import median

import yaml

from schedloc.estimate.locator import Locator
from schedloc.logs.read import read_log
from schedloc.node.listener import ListenerNode
from schedloc.records import Fix
from schedloc.simulation.site import run_on
from schedloc.site.file import load_site
from schedloc_shims import World
from tests.support import reference

HEADER, ADDRESS_TAIL = bytes.fromhex("41dc000000ff0000000000cfbc"), bytes.fromhex("0000000000cfbc")


def median_position_m(records):
    tracked = [r.position_m for r in records if isinstance(r, Fix) and r.state == "tracking"]
    return [median(axis) for axis in zip(*tracked, strict=True)][:2]


def test_the_driver_finds_the_position_that_a_replay_does():
    path, site = reference("recordings/static.yaml"), load_site(reference("recordings/site.toml"))
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    packets = [packet for packet in yaml.load_all(path.read_text(), loader) if packet]
    world, records = World(), []
    board = world.add_board()
    run_on(board, ListenerNode(site, board, records.append, Locator(site)))
    board.play(
        (
            packet["rxSys"] - packets[0]["rxSys"],
            HEADER + bytes([packet["from"]]) + ADDRESS_TAIL + packet["data"],
            packet["ts"],
        )
        for packet in packets
    )
    world.run(16.0)
    live_m = median_position_m(records)
    assert math.dist(live_m, median_position_m(Locator(site).replay(read_log(path)))) < 0.01
    assert math.dist(live_m, (2.0, 3.0)) < 0.15
