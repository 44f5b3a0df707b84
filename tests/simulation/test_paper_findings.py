"""The method on logs from a generator that shares no code with it."""

import pytest

from schedloc import load_site, read_log
from schedloc.simulation.paper.findings import Cloud, by_paper, replay
from tests.estimate.paper.sites import SPOT_A, SPOT_B
from tests.support import reference


@pytest.mark.parametrize(("scene", "spot"), [("paper-a", SPOT_A), ("paper-b", SPOT_B)])
def test_reaches_the_best_single_cycle_fix_only_with_retrieval(scene, spot):
    folder = reference(f"scenes/{scene}")
    site, receptions = load_site(folder / "site.toml"), list(read_log(folder / "log.csv"))

    both = Cloud.of(replay(by_paper(site), receptions)[0], spot)
    assert len(both.errors_m) > 0.98 * len(receptions) / len(site.order)
    assert both.offset_m < 0.02
    assert both.rms_m < 0.06
    assert Cloud.of(replay(by_paper(site, delay_retrieval=False), receptions)[0], spot).rms_m > 0.2
