from random import Random

import numpy as np
import pytest

from schedloc_shims.air.clutter import ClutteredPath

STEP_S = 0.02


@pytest.fixture(scope="module")
def late_m():
    """Twenty paths of 40 s each, with NaN for a frame that was lost."""
    random = Random(1)
    paths = [ClutteredPath(random, 0.0) for _ in range(20)]
    return np.array(
        [[(path.pass_frame(k * STEP_S) or [np.nan])[0] for k in range(2000)] for path in paths]
    )


def test_large_errors_are_late_but_for_a_few_false_first_paths(late_m):
    errors_m = late_m - np.nanmedian(late_m, axis=1, keepdims=True)
    assert 0.07 < np.mean(errors_m > 0.3) < 0.14
    assert 0.003 < np.mean(errors_m > 1.2) < 0.02
    assert np.mean((errors_m < -0.3) & (errors_m > -3)) < 0.001
    assert np.mean(errors_m < -3) == pytest.approx(0.004, abs=0.001)
    assert np.isnan(late_m).mean() == pytest.approx(0.05, abs=0.005)


def test_a_shadow_lasts_and_a_false_first_path_does_not(late_m):
    def comes_again(happens, after_s):
        steps = round(after_s / STEP_S)
        return happens[:, steps:][happens[:, :-steps]].mean()

    shadowed = late_m - np.nanmedian(late_m, axis=1, keepdims=True) > 0.3
    assert comes_again(shadowed, 0.5) > 0.45 > 0.2 > comes_again(shadowed, 8.0)
    assert comes_again(late_m < -3, STEP_S) < 0.05


def test_each_path_keeps_an_offset_of_its_own(late_m):
    early_m, later_m = (np.nanmedian(half, axis=1) for half in np.hsplit(late_m, 2))
    assert 0.07 < np.std(early_m) < 0.18
    assert np.corrcoef(early_m, later_m)[0, 1] > 0.9
