import subprocess
import sys

import numpy as np
import pytest

from schedloc.errors import SiteError
from schedloc.estimate import theory
from tests.estimate.paper.sites import LIGHT_M_S, ROOM, SPOT_A, SPOT_B, hops_of, site_of
from tests.support import ROOT


def test_schedule_matrix_of_the_papers_order():
    s = theory.schedule_matrix([1, 2, 3, 2, 1, 3])
    assert s.shape == (6, 6)
    assert np.linalg.matrix_rank(s) == 5
    assert s[0].tolist() == [1, 0, 0, -1, 1, 0]
    assert s[-1].tolist() == [0, 1, 0, 1, 0, -1]
    assert not (s @ [0, 0, 0, 1, 1, 1]).any()


def test_schedule_matrix_keeps_a_column_for_a_pair_that_is_not_used():
    s = theory.schedule_matrix([7, 3, 9, 5])
    assert s.shape == (4, 6 + 4)
    assert s[:, :6].sum(axis=0).tolist() == [0, 1, 1, 1, 1, 0]


def test_model_gives_the_intervals_of_clocks_that_run():
    site, spot = site_of(ROOM, height_m=None), (3.0, 2.0, 1.0)
    skews = {anchor: 2.0 * anchor - 27 for anchor in ROOM}
    modelled_s = theory.cycle_intervals_s(site, spot, skews)
    assert modelled_s == pytest.approx(hops_of(site, spot, 1, skews)["interval_s"], abs=1e-12)


def test_two_way_ranging_is_off_by_half_the_skew_over_the_delay():
    delays_s = np.array([0.003, 0.020])
    ranges_m = theory.two_way_range_m(theory.round_trip_s(1.0, delays_s, 3.0, 2.0), delays_s)
    assert ranges_m == pytest.approx(1 + LIGHT_M_S * delays_s * 1e-6 / 2, abs=1e-5)


@pytest.mark.parametrize(("to_1_m", "to_2_m"), [(3.0, 8.0), (20.0, 11.0)])
def test_passive_range_sees_the_skews_but_not_the_listener(to_1_m, to_2_m):
    there_s = theory.hop_interval_s(10.0, to_1_m, to_2_m, 0.003, 5.0, 4.0)
    back_s = theory.hop_interval_s(10.0, to_2_m, to_1_m, 0.003, 5.0, 2.0)
    mean_skew = ((5 - 4) + (5 - 2)) / 2 * 1e-6
    expected_m = 10 * (1 + 5e-6) + LIGHT_M_S * 0.003 * mean_skew
    assert theory.passive_range_m(there_s, back_s, 0.003, 0.003) == pytest.approx(expected_m)


@pytest.mark.parametrize(
    ("spot", "expected_m2", "best_cm"),
    [
        (SPOT_A, [[0.09762, 0.03157], [0.03157, 0.10622]], 4.5),
        (SPOT_B, [[0.14622, -0.03503], [-0.03503, 0.08363]], 4.9),
    ],
)
def test_bound_at_the_papers_positions(spot, expected_m2, best_cm):
    assert theory.hybrid_bound_m2(site_of(), spot, 3.0) == pytest.approx(
        np.array(expected_m2), abs=1e-5
    )
    best_m2 = theory.hybrid_bound_m2(site_of(), spot, 0.153, shared_stamps=True)
    assert 100 * np.sqrt(np.trace(best_m2)) == pytest.approx(best_cm, abs=0.05)


def test_hybrid_bound_is_the_inverse_of_fisher_information_plus_priors():
    """The paper's J = J_D + J_P, with the Jacobian by differences."""
    site, spot = site_of(ROOM, anchor={"sigma_m": 0.2}, height_m=None), (3.0, 2.0, 1.0)
    s = theory.schedule_matrix(site.order)

    def paths_m(x):
        *anchors, listener = x.reshape(-1, 3)
        pairs = [a - b for k, a in enumerate(anchors) for b in anchors[k + 1 :]]
        return s @ np.linalg.norm([*pairs, *(listener - anchors)], axis=1)

    x = np.ravel([*ROOM.values(), spot])
    jacobian = np.array([paths_m(x + d) - paths_m(x - d) for d in 1e-5 * np.eye(len(x))]).T / 2e-5
    information = jacobian.T @ jacobian / (LIGHT_M_S * 1e-9) ** 2 + np.diag([25.0] * 24 + [0] * 3)
    expected_m2 = np.linalg.inv(information)[-3:, -3:]
    assert theory.hybrid_bound_m2(site, spot, 1.0) == pytest.approx(expected_m2, rel=1e-5)


def test_an_infinite_bound_is_refused():
    with pytest.raises(SiteError, match="infinite"):
        theory.hybrid_bound_m2(site_of(height_m=None), SPOT_A, 3.0)


@pytest.mark.parametrize("probability", [0.5, 0.99])
def test_ellipse_holds_its_share_of_errors(probability):
    covariance_m2 = [[0.14, -0.06], [-0.06, 0.05]]
    ellipse = theory.confidence_ellipse(covariance_m2, probability)
    errors = np.random.default_rng(1).multivariate_normal([0, 0], covariance_m2, 100_000)
    turned = errors @ [1, 1j] * np.exp(-1j * np.radians(ellipse.angle_deg))
    inside = np.hypot(turned.real / ellipse.major_m, turned.imag / ellipse.minor_m) <= 1
    assert inside.mean() == pytest.approx(probability, abs=0.004)


def test_ellipse_refuses_a_percentage():
    with pytest.raises(ValueError, match="between 0 and 1"):
        theory.confidence_ellipse(np.eye(2), 99)


def test_theory_and_plan_do_not_load_numba():
    code = (
        "import sys, schedloc.estimate.theory, schedloc.plan.coverage;"
        "sys.exit('numba' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_example_in_the_docs_prints_what_it_says(monkeypatch, capsys):
    example = (ROOT / "docs/paper.md").read_text().split("```python")[1].split("```")[0]
    monkeypatch.chdir(ROOT)
    exec(example)
    assert capsys.readouterr().out == example.rpartition("# ")[2]
