"""What a release promised. Its folder here is never edited: a new format gets a new one."""

from pathlib import Path

import pytest

import schedloc
from schedloc import Fix, Heard, Locator, load_site, read_log
from schedloc.cli.main import COMMANDS

FIRST = Path(__file__).parent / "0.1"


def test_the_first_releases_files_open_whole():
    """The recording is of emulated radios, with the listener at (4.8, 2.6, 1)."""
    site, receptions = load_site(FIRST / "site.toml"), list(read_log(FIRST / "recording.csv"))
    assert (site.schedule.site_id, site.radio.code, site.publish.name) == (7, 10, "rover")
    assert len(receptions) == 300
    assert receptions[1].heard == (Heard(3, 72, 383385566),)
    assert receptions[1].monotonic_s == 0.14920977011865819
    last = [report for report in Locator(site).replay(receptions) if isinstance(report, Fix)][-1]
    assert last.state == "tracking"
    assert last.position_m == pytest.approx((4.8, 2.6, 1), abs=0.1)


def test_the_first_releases_names_remain():
    names = """AnchorHealth Fix Heard Locator Message Reception SchedlocError Site Skews Status
        Subscriber load_site read_log subscribe"""
    commands = """anchor bridge demo doctor install keygen listen paper plan record replay survey
        view watch"""
    assert set(names.split()) <= set(schedloc.__all__)
    assert set(commands.split()) <= set(COMMANDS)
