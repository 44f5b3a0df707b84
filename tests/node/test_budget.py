"""The time budget is that of the path that an anchor really takes."""

import re
from dataclasses import replace
from statistics import median

import pytest

from schedloc.errors import SiteError
from schedloc.node.budget import measure_answer_s
from schedloc.radio import open_radio
from schedloc.simulation.site import Simulation
from schedloc.site.frame_key import write_frame_key
from schedloc_shims import SLOW_HOST, World
from tests.hil.scenes import PAPER, changed, on_air

BUSY_HOST = replace(SLOW_HOST, stall_chance=0.0, compute_s=850e-6, spi_interrupt_s=80e-6)


@pytest.fixture(params=["plain", "signed"])
def site(request, tmp_path):
    if request.param == "plain":
        return PAPER
    write_frame_key(tmp_path / "site.key")
    return changed(PAPER, schedule={"key_file": str(tmp_path / "site.key")})


def test_the_rehearsal_takes_as_long_as_a_real_answer_and_sends_nothing(site):
    simulation = Simulation(changed(site, schedule={"delay_ms": 5.0}), timing=BUSY_HOST)
    simulation.world.run(0.5)
    node, board, answers_s = simulation.nodes[1], simulation.anchors[1], []
    step = node.step

    def timed():
        start_s, deadline_s = board.monotonic(), step()
        if node.radio.state == "sending":
            answers_s.append(board.monotonic() - start_s)
        return deadline_s

    node.step = timed
    simulation.world.run(0.1)

    world = World()
    spare = world.add_board(timing=BUSY_HOST)
    radio = open_radio(site.radio, site.hardware, spare)
    assert measure_answer_s(site, radio) == pytest.approx(median(answers_s), abs=1e-6)
    world.run(20.0)
    assert (spare.chip.frames_sent, spare.chip.state, radio.check()) == (0, "listening", None)


def test_a_host_that_computes_slowly_is_refused_with_a_delay_that_it_keeps(site):
    with pytest.raises(SiteError, match=r"this host takes 1\.8\d ms") as refusal:
        Simulation(site, timing=BUSY_HOST)
    shortest_ms = float(re.search(r"shortest that works is ([\d.]+) ms", str(refusal.value))[1])
    site = changed(site, schedule={"delay_ms": shortest_ms})
    simulation = Simulation(site, timing=BUSY_HOST)
    simulation.world.run(0.4)
    assert len(on_air(simulation, 100 * site.delay_s)) >= 99
