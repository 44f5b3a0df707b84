"""The air, the hosts and virtual time."""

import math
import re
import statistics
import subprocess
import sys
import time
from itertools import pairwise

import pytest

from schedloc.radio import Frame, Missed, open_radio
from schedloc.ticks import TICKS_PER_S, elapsed, to_ticks
from schedloc_shims import Timing, World
from tests.radio.rig import PAPER, WIRING, Pair, send
from tests.support import ROOT


class Logger:
    """A node that notes when it was called, and why."""

    def __init__(self, board, period_s=math.inf):
        self.board, self.period_s = board, period_s
        self.radio = open_radio(PAPER, WIRING, board)
        self.events, self.irqs_s, self.deadlines_s = [], [], []
        self.due_s = math.inf
        board.run(self)

    def on_irq(self):
        self.irqs_s.append(self.board.monotonic())
        self.events.append(self.radio.poll())
        return self.due_s

    def on_deadline(self):
        self.deadlines_s.append(self.board.monotonic())
        self.due_s = self.board.monotonic() + self.period_s
        return self.due_s


def test_the_same_seed_gives_the_same_run():
    first, again, other = (Pair(seed=seed, noise_ns=0.153).hear() for seed in (1, 1, 2))
    assert first == again != other


def test_timestamps_scatter_by_the_default_noise():
    world = World(flaws=0.0)
    sender, receiver = (
        open_radio(PAPER, WIRING, world.add_board((x, 0.0, 0.0), crystal_ppm=0, drift_ppm_s=0))
        for x in (0.0, 5.0)
    )
    offsets = [elapsed(send(sender), receiver.poll().rx_ticks) for _ in range(400)]
    assert statistics.stdev(offsets) / TICKS_PER_S == pytest.approx(0.153e-9, rel=0.1)


def test_a_crystal_drifts_no_faster_than_asked_and_its_count_agrees():
    pair = Pair(crystal_ppm=3.0, drift_ppm_s=0.05)
    pair.world.run(10.0)
    skew_ppm = pair.far_board.skew_ppm(pair.near_board)
    assert skew_ppm == pytest.approx(3.5, abs=0.02)
    (tx_1, rx_1), (tx_2, rx_2) = ((pair.call(), pair.near.poll().rx_ticks) for _ in range(2))
    assert 1e6 * (elapsed(tx_2, tx_1) / elapsed(rx_2, rx_1) - 1) == pytest.approx(
        skew_ppm, abs=0.01
    )


def test_a_radio_can_move():
    pair = Pair()
    pair.far_board.position_m = lambda time_s: (5.0 + 2.0 * time_s, 0.0, 0.0)
    pair.world.run(3.0)
    assert pair.range_m() == pytest.approx(pair.far_board.position_m[0], abs=0.03)
    assert pair.far_board.position_m[0] > 11


def test_loss_comes_from_the_world_and_from_the_link():
    pair = Pair()
    pair.world.loss = 0.2
    pair.world.link(pair.near_board, pair.far_board).loss = 0.5
    assert sum(bool(pair.hear()) for _ in range(400)) / 400 == pytest.approx(0.4, abs=0.07)


def test_a_partition_holds_until_it_is_healed_and_range_has_an_end():
    pair = Pair()
    pair.world.partition([pair.near_board], [pair.far_board])
    assert pair.hear() is None
    pair.world.heal()
    assert pair.hear()
    pair.world.link(pair.far_board, pair.near_board).attenuation_db = 25.0
    assert pair.hear() is None


@pytest.mark.parametrize(
    ("rival_m", "gap_s", "outcome"), [(6, 0, Missed), (40, 0, Frame), (6, 1.2e-3, Frame)]
)
def test_overlapping_frames_collide_unless_one_is_much_stronger(rival_m, gap_s, outcome):
    pair = Pair()
    rival = open_radio(PAPER, WIRING, pair.world.add_board((0.0, rival_m, 0.0)))
    assert pair.far.send_at(b"first", pair.far.now_ticks() + to_ticks(4e-3))
    assert rival.send_at(b"second", rival.now_ticks() + to_ticks(4e-3 + gap_s))
    assert pair.near.wait_irq(0.01)
    assert type(pair.near.poll()) is outcome


@pytest.mark.parametrize(("enable_s", "heard"), [(2.5e-3, True), (2.99e-3, False)])
def test_a_receiver_needs_some_of_the_preamble(enable_s, heard):
    pair = Pair()
    pair.call()
    pair.near.poll(rearm=False)
    now_ticks, start_s = pair.far.now_ticks(), pair.world.now_s
    assert pair.far.send_at(b"x", now_ticks + to_ticks(3e-3))
    pair.world.run_to(start_s + enable_s - 50e-6)
    pair.near.listen()
    assert pair.near.wait_irq(0.01) == heard


def test_one_timestamp_can_be_made_wrong():
    pair = Pair()
    pair.near_board.shift_timestamp(-4.0)
    assert [pair.range_m(), pair.range_m()] == pytest.approx([3.0, 5.0], abs=0.01)


def test_one_nodes_spi_time_does_not_delay_another():
    pair, frames = Pair(), []
    timing = Timing(spi_call_s=200e-6, wake_s=150e-6)
    nodes = [Logger(pair.world.add_board((0.0, 2.0, 0.0), timing=timing)) for _ in range(3)]
    pair.world.watch(frames.append)
    pair.call()
    pair.world.run(0.01)
    for node in nodes:
        assert node.irqs_s == [pytest.approx(frames[0].end_s + 150e-6, abs=10e-6)]
        assert isinstance(node.events[0], Frame)


def test_wake_ups_are_late_and_now_and_then_very_late():
    world = World()
    node = Logger(world.add_board(timing=Timing(wake_s=200e-6, stall_chance=0.01)), 1e-3)
    world.run(5.0)
    gaps_ms = [round(1e3 * (b - a), 3) for a, b in pairwise(node.deadlines_s)]
    assert set(gaps_ms) == {1.2, 6.0}
    assert 20 < gaps_ms.count(6.0) < 65


def test_a_stall_holds_up_irq_too():
    pair = Pair()
    node = Logger(pair.world.add_board((0.0, 2.0, 0.0)), 1e-3)
    node.board.stall(0.05)
    start_s = pair.world.now_s
    pair.call()
    pair.world.run(0.1)
    assert node.irqs_s[0] - start_s == pytest.approx(0.051, abs=1e-3)


def test_a_stuck_line_does_not_starve_the_deadline():
    world = World()
    node = Logger(world.add_board(), 0.01)
    node.board.wiring_fault = "irq_stuck_high"
    world.run(0.1)
    assert len(node.deadlines_s) == 10
    assert len(node.irqs_s) > 1000


def test_a_power_cut_ends_the_node_and_what_it_had_open():
    pair = Pair()
    old = Logger(pair.world.add_board((0.0, 2.0, 0.0)), 1e-3)
    old.board.power_off()
    pair.call()
    old.board.power_on()
    new = Logger(old.board)
    old.radio.close()
    pair.call()
    pair.world.run(0.01)
    assert (old.events, old.deadlines_s, len(new.events)) == ([], [], 1)


def test_a_jump_of_unix_time_leaves_the_monotonic_clock_alone():
    board = World().add_board()
    before = board.time(), board.monotonic()
    board.jump_clock(86400.0)
    assert (board.time(), board.monotonic()) == (before[0] + 86400.0, before[1])


def test_played_frames_all_arrive_with_their_timestamps():
    world = World()
    node = Logger(world.add_board())
    frames = [(i // 3 * 0.01, bytes([i]) * i, (2**40 - 5 + i) % 2**40) for i in range(12)]
    node.board.play(frames)
    world.run(0.1)
    assert [(e.data, e.rx_ticks) for e in node.events] == [frame[1:] for frame in frames]


def test_waiting_inside_a_node_or_for_ever_is_an_error():
    pair = Pair()
    with pytest.raises(RuntimeError, match="for ever"):
        pair.world.run(math.inf)
    pair.world.after(1e-3, lambda: pair.near.wait_irq(1.0))
    with pytest.raises(RuntimeError, match="must return"):
        pair.world.run(1.0)


def test_a_paced_world_never_runs_ahead_of_the_wall_clock():
    world = World()
    board = world.add_board()
    world.run(100.0)
    start_s, unix_s = time.monotonic(), time.time()
    world.pace()
    assert unix_s - 1e-3 <= board.time() <= time.time() + 1e-3
    board.sleep(0.1)
    assert time.monotonic() - start_s >= 0.098


def test_the_shims_import_nothing_of_the_product():
    check = "import sys, schedloc_shims; sys.exit('schedloc' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0


def test_the_examples_in_the_docs_print_what_they_say(capsys):
    page = (ROOT / "docs/emulator.md").read_text()
    examples = re.findall(r"```python\n(.*?)```\s+```text\n(.*?)```", page, re.DOTALL)
    assert len(examples) == page.count("```python") > 0
    for code, output in examples:
        exec(code, {"__name__": "example"})
        assert capsys.readouterr().out == output
