"""Every name that the first release's docs import or call public."""

from importlib import import_module

import pytest

PROMISED = {
    "schedloc.estimate.theory": """Ellipse confidence_ellipse cycle_intervals_s hop_interval_s
        hybrid_bound_m2 passive_range_m round_trip_s schedule_matrix two_way_range_m""",
    "schedloc.radio": """AirTime Fault Frame Host LocalHost Missed Radio Sent air_time
        departure_ticks open_radio""",
    "schedloc.site.radio": "HardwareSettings RadioSettings",
    "schedloc.ticks": "to_ticks",
    "schedloc_shims": """SLOW_HOST Board Link LocoAnchor Misuse Mode Node System Timing WiringFault
        World""",
}


@pytest.mark.parametrize("module", PROMISED)
def test_the_first_releases_imports_work(module):
    found = import_module(module)
    assert [name for name in PROMISED[module].split() if not hasattr(found, name)] == []
