"""The second release's site file with a range of heights."""

from pathlib import Path

import schedloc


def test_the_second_releases_height_range_is_still_read():
    site = schedloc.load_site(Path(__file__).parent / "0.2" / "ceiling.toml")
    assert site.listener.height_range_m == (0.0, 2.2)
