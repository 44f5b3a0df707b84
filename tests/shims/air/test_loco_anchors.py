"""Emulated Loco anchors, read octet by octet as Bitcraze documents their frames."""

import math
import statistics
from itertools import pairwise
from struct import unpack_from

import pytest

from schedloc.radio import Frame, open_radio
from schedloc.site.model import Site
from schedloc.ticks import METRES_PER_TICK, elapsed
from schedloc_shims import World
from tests.radio.rig import WIRING

PLACES_M = [(0.0, 0.0, 0.0), (6.0, 0.0, 0.0), (0.0, 8.0, 0.0), (6.0, 8.0, 2.5)]
LISTENER_M = (1.0, 2.0, 1.0)


class Room:
    def __init__(self, protocol, radio=None, **options):
        self.world = World()
        self.anchors = [
            self.world.add_loco_anchor(i, place, protocol, **options)
            for i, place in enumerate(PLACES_M)
        ]
        self.board = self.world.add_board(LISTENER_M)
        site = Site.model_validate({"protocol": "loco", "radio": radio or {}})
        self.radio = open_radio(site.radio, WIRING, self.board)

    def listen(self, duration_s):
        end_s, events = self.world.now_s + duration_s, []
        while self.radio.wait_irq(end_s - self.world.now_s):
            events.append(self.radio.poll())
        return [event for event in events if isinstance(event, Frame)]


def read_tdoa2(data):
    """(sequence number, transmit time, {id: (its sequence number, receive time, distance)})"""
    values, own = unpack_from("<8B8I8H", data, 22), data[13]
    remotes = {i: values[i::8] for i in range(8) if values[8 + i] and i != own}
    return values[own], values[8 + own], remotes


def read_tdoa3(data):
    seq, tx_ticks, count = unpack_from("<BIB", data, 22)
    offset, remotes = 28, {}
    for _ in range(count):
        anchor, flags, rx_ticks, distance = unpack_from("<BBIH", data + bytes(2), offset)
        remotes[anchor] = flags & 0x7F, rx_ticks, distance if flags & 0x80 else 0
        offset += 8 if flags & 0x80 else 6
    return seq, tx_ticks, remotes


@pytest.mark.parametrize(
    ("protocol", "kind", "read"), [("tdoa2", 0x22, read_tdoa2), ("tdoa3", 0x30, read_tdoa3)]
)
def test_frames_give_the_true_distances_and_range_differences(protocol, kind, read):
    room, last, errors_m = Room(protocol, drift_ppm_s=0.0), {}, []
    room.listen(0.2)
    for frame in room.listen(1.0):
        sender = frame.data[13]
        header = f"41dc000000ff0000000000cfbc{sender:02x}0000000000cfbc{kind:02x}"
        assert frame.data[:22].hex() == header
        seq, tx_ticks, remotes = read(frame.data)
        assert tx_ticks % 512 == 0
        for other, (other_seq, rx_ticks, distance) in remotes.items():
            apart_m = math.dist(PLACES_M[sender], PLACES_M[other])
            assert distance * METRES_PER_TICK - 154.6 == pytest.approx(apart_m, abs=0.15)
            if other in last and last[other][0] == other_seq:
                gap = distance + elapsed(tx_ticks, rx_ticks, 2**32)
                gap *= 1 + 1e-6 * room.board.skew_ppm(room.anchors[sender])
                measured_m = (elapsed(frame.rx_ticks, last[other][1]) - gap) * METRES_PER_TICK
                true_m = math.dist(LISTENER_M, PLACES_M[sender]) - math.dist(
                    LISTENER_M, PLACES_M[other]
                )
                errors_m.append(measured_m - true_m)
        last[sender] = seq, frame.rx_ticks
    assert len(errors_m) > 400
    assert abs(statistics.median(errors_m)) < 0.02
    assert 0.05 < statistics.median(map(abs, errors_m)) / 0.6745 < 0.11


def test_tdoa2_keeps_its_slots_and_needs_anchor_0():
    room = Room("tdoa2")
    frames = room.listen(0.2)[-9:]
    slots = [round(elapsed(b.rx_ticks, a.rx_ticks) / 2**27, 2) for a, b in pairwise(frames)]
    assert sorted(slots) == [1] * 6 + [5] * 2
    assert {len(frame.data) + 2 for frame in frames} == {80}
    room.anchors[0].power_off()
    room.listen(0.02)
    assert room.listen(0.2) == []
    room.anchors[0].power_on()
    assert {frame.data[13] for frame in room.listen(0.1)} == {0, 1, 2, 3}


def test_tdoa3_has_no_master_and_sends_at_50_hz():
    room = Room("tdoa3")
    room.anchors[0].power_off()
    senders = []
    room.world.watch(lambda frame: senders.append(frame.sender.id))
    room.world.run(2.0)
    assert [senders.count(i) for i in range(1, 4)] == pytest.approx([100] * 3, abs=5)


@pytest.mark.parametrize("protocol", ["tdoa2", "tdoa3"])
def test_the_trailer_holds_the_position(protocol):
    frame = Room(protocol, sends_position=True).listen(0.1)[-1]
    assert unpack_from("<2B3f", frame.data[-14:]) == (0xF0, 0x01, *PLACES_M[frame.data[13]])


@pytest.mark.parametrize("long_preamble", [False, True])
@pytest.mark.parametrize("low_bit_rate", [False, True])
def test_a_loco_site_hears_each_of_the_four_modes(low_bit_rate, long_preamble):
    radio = {
        "rate_kbps": 850 if low_bit_rate else 6800,
        "preamble_symbols": 1024 if long_preamble else 128,
    }
    room = Room("tdoa3", radio, low_bit_rate=low_bit_rate, long_preamble=long_preamble)
    assert {frame.data[13] for frame in room.listen(0.3)} == {0, 1, 2, 3}


def test_an_id_that_tdoa2_has_no_slot_for_is_refused():
    with pytest.raises(ValueError, match="0 to 7"):
        World().add_loco_anchor(8, (0.0, 0.0, 0.0), "tdoa2")
