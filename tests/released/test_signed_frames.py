"""Signed frames, between releases."""

import shutil
import subprocess
from pathlib import Path
from types import ModuleType

import pytest

from schedloc import load_site
from schedloc.protocol.guard import guard_for
from schedloc.protocol.reader import frame_reader
from tests.support import ROOT

SECOND = Path(__file__).parent / "0.2"
FIRST_PARSER = "539929d:daemon/schedloc/protocol/schedule.py"
SITE = load_site(SECOND / "site.toml")
ROWS = [line.split() for line in (SECOND / "frames.txt").read_text().splitlines()[1:]]
FRAMES = [(bytes.fromhex(octets), float(time_s), int(ticks)) for time_s, ticks, octets in ROWS]


def test_the_second_releases_key_and_frames_are_still_believed():
    guard, read = guard_for(SITE), frame_reader(SITE)
    for octets, time_s, rx_ticks in FRAMES:
        guard.admit(octets, rx_ticks, time_s)
    assert sorted(read(*frame).anchor for frame in FRAMES) == [1] * 4 + [2] * 4 + [3] * 4
    assert SITE.radio.correct_range_bias is False


def test_the_first_releases_parser_reads_signed_frames():
    shown = shutil.which("git") and subprocess.run(
        ["git", "-C", ROOT, "show", FIRST_PARSER], capture_output=True
    )
    if not shown or shown.returncode:
        pytest.skip("this copy lacks the git history that holds the first release")
    first = ModuleType(__name__)
    exec(shown.stdout, vars(first))
    decode, read = first.ScheduleCodec(SITE).decode, frame_reader(SITE)
    for octets, time_s, rx_ticks in FRAMES:
        assert decode(octets).reception(time_s, rx_ticks) == read(octets, time_s, rx_ticks)
