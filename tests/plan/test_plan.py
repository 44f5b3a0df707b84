import numpy as np
import pytest
from scipy.optimize import least_squares

from schedloc.errors import SiteError
from schedloc.estimate.paper.method import PaperMethod
from schedloc.estimate.theory import cycle_intervals_s, hybrid_bound_m2
from schedloc.plan.coverage import RANGE_BIAS_M, Room, make_plan
from tests.estimate.paper.sites import (
    LIGHT_M_S,
    ROOM,
    TRIANGLE,
    errors_m,
    feed,
    hops_of,
    rms,
    site_of,
)

HALL = dict(enumerate([(0, 0, 4), (30, -1, 5), (60, 0, 4), (60, 40, 6), (30, 41, 4), (0, 40, 5)]))
CEILING = {1: (0, 0, 3), 2: (10, 0, 3), 3: (10, 8, 3), 4: (0, 8, 3), 5: (5, 4, 3)}
NEARLY_FLAT = CEILING | {2: (10, 0, 2.6), 4: (0, 8, 2.6)}
WALL = {1: (0, 0, 2), 2: (4, 0, 3), 3: (8, 0, 2), 4: (12, 0, 3)}
OBTUSE = {1: (0, 0, 2), 2: (5, 2, 2), 3: (10, 0, 2)}
CELLS = [(10, 20), (45, 70)]


def ranged(anchors, range_m):
    site = site_of(anchors, height_m=None)
    listener = site.listener.model_copy(update={"height_range_m": range_m, "method": "default"})
    return site.model_copy(update={"listener": listener})


def test_a_height_range_under_a_ceiling_rules_out_the_mirror_and_caps_the_error_in_z():
    assert "height_range_m" in make_plan(ranged(CEILING, None)).warnings[0]
    plan = make_plan(ranged(CEILING, (0.0, 2.2)))
    assert plan.height_m == 1.1
    assert not plan.ambiguous.any() and "plane" not in " ".join(plan.warnings)
    assert 0.1 < plan.vertical_error_m.min() < plan.vertical_error_m.max() < 2.2 / 12**0.5
    assert "one plane" in make_plan(ranged(CEILING, (0.0, 5.0))).warnings[0]


def spot_of(plan, row, column):
    return np.array([plan.x_m[column], plan.y_m[row], plan.height_m])


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize(
    ("anchors", "options"),
    [
        (TRIANGLE, {}),
        (HALL, {"height_m": 1.0}),
        (ROOM, {"height_m": None}),
        (ROOM, {"height_m": None, "order": list(ROOM)}),
    ],
    ids=["triangle", "hall", "room", "ring"],
)
def test_noise_map_agrees_with_monte_carlo_fixes_from_single_cycles(anchors, options, cell):
    site = site_of(anchors, skew_calibration=False, gate_ns=1000, **options)
    plan = make_plan(site)
    spot = spot_of(plan, *cell)
    fixes = feed(PaperMethod(site), hops_of(site, spot, 600, stamp_ns=0.153))
    assert rms(errors_m(fixes, spot)) == pytest.approx(plan.noise_error_m[cell], rel=0.15)


def test_real_room_map_agrees_with_monte_carlo_fixes_from_biased_ranges():
    site = site_of(ROOM, height_m=None, skew_calibration=False)
    plan, random = make_plan(site), np.random.default_rng(1)
    spot = spot_of(plan, 10, 20)
    hops = hops_of(site, spot, 400, stamp_ns=0.153)
    bias_s = random.normal(0, RANGE_BIAS_M / LIGHT_M_S, (400, max(ROOM) + 1))
    cycle = np.arange(len(hops)) // len(site.order)
    hops["interval_s"] += bias_s[cycle, hops["anchor"]] - bias_s[cycle, hops["heard"]]
    errors = errors_m(feed(PaperMethod(site), hops), spot)
    assert rms(errors) == pytest.approx(plan.real_error_m[10, 20], rel=0.15)
    assert rms(errors[:, 2:]) == pytest.approx(plan.vertical_error_m[10, 20], rel=0.15)


def test_noise_map_is_the_librarys_bound():
    site = site_of(ROOM, height_m=None)
    plan = make_plan(site, height_m=2.5)
    bound_m2 = hybrid_bound_m2(site, spot_of(plan, 5, 7), 0.153, shared_stamps=True)
    assert plan.noise_error_m[5, 7] == pytest.approx(np.sqrt(np.trace(bound_m2)))


def test_roughly_placed_anchors_raise_the_real_error():
    exact, rough = make_plan(site_of(HALL)), make_plan(site_of(HALL, anchor={"sigma_m": 0.3}))
    assert (rough.real_error_m > 2.5 * exact.real_error_m).all()


def test_map_grid_coordinates_change_nothing():
    far = {anchor: np.add(at_m, [6e5, 6e6, 0]).tolist() for anchor, at_m in HALL.items()}
    here, there = make_plan(site_of(HALL)), make_plan(site_of(far))
    assert np.allclose(here.real_error_m, there.real_error_m)


@pytest.mark.parametrize(
    ("anchors", "height_m", "phrases"),
    [
        (ROOM, None, []),
        (HALL, 1.0, []),
        (CEILING, 1.0, []),
        (TRIANGLE, 0.0, ["fewest for 2-D"]),
        (TRIANGLE, None, ["takes 4 anchors, and the site has 3. Add more or give the listener's"]),
        ({1: (0, 0, 0)}, 0.0, ["takes 3 anchors"]),
        (CEILING, None, ["in one plane", "mostly in z"]),
        (NEARLY_FLAT, None, ["a second position fits", "mostly in z"]),
        (WALL, 1.0, ["in one line", "weak"]),
    ],
)
def test_warns_of_what_is_wrong_with_a_layout_and_of_nothing_else(anchors, height_m, phrases):
    warnings = make_plan(site_of(anchors, height_m=height_m)).warnings
    assert len(warnings) == len(phrases)
    assert all(phrase in warning for phrase, warning in zip(phrases, warnings, strict=True))


def test_a_room_that_reaches_far_outside_the_anchors_is_weak():
    (warning,) = make_plan(site_of(HALL), Room(-60, -40, 120, 80)).warnings
    assert "surround" in warning


@pytest.mark.parametrize(("cell", "has_twin"), [((39, 40), True), ((2, 40), False)])
def test_marks_where_a_search_finds_a_second_solution(cell, has_twin):
    site = site_of(OBTUSE, height_m=1.0)
    plan = make_plan(site, Room(0, -4, 10, 4))
    spot = spot_of(plan, *cell)

    def misfit_m(xy):
        return LIGHT_M_S * (cycle_intervals_s(site, [*xy, 1.0]) - cycle_intervals_s(site, spot))

    found = [least_squares(misfit_m, start, diff_step=1e-4) for start in [(5, 9), (-5, 1), (15, 1)]]
    twins = [fit for fit in found if fit.cost < 1e-4 and np.linalg.norm(fit.x - spot[:2]) > 1]
    assert bool(twins) == plan.ambiguous[cell] == has_twin


def test_needs_every_position():
    with pytest.raises(SiteError, match="Anchor 4 has no position_m"):
        make_plan(site_of(TRIANGLE | {4: None}))
