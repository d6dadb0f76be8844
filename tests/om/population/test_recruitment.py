"""Each curve's equilibrium and rescaling, against the curve itself."""

import numpy as np
import pytest
from pytest import approx

from yearclass.om.population.recruitment import CURVES, rescaled

SHAPES = {
    "beverton_holt": np.log([3, 0.01]),
    "ricker": np.log([3, 0.01]),
    "segmented": np.log([150, 50]),
    "smooth_segmented": np.log([50, 1.5, 20]),
    "constant": np.log([150, 1]),
    "ar1": np.array([np.log(150), 0.7]),
}


def recruits(name, shape, ssb, last):
    return float(np.exp(CURVES[name].log_mean(shape, np.log(ssb), np.log(last))))


def test_no_curve_is_left_out():
    assert set(SHAPES) == set(CURVES) - {"random_walk"}


def test_the_segmented_curves_are_the_published_ones():
    for ssb in (1.0, 49.0, 60.0, 900.0):
        assert recruits("segmented", SHAPES["segmented"], ssb, 1) == approx(3 * min(ssb, 50))
        smooth = 1.5 * (ssb + np.hypot(50, 10) - np.hypot(ssb - 50, 10))
        assert recruits("smooth_segmented", SHAPES["smooth_segmented"], ssb, 1) == approx(smooth)


@pytest.mark.parametrize("per_recruit", [0.2, 0.45, 1.2])
@pytest.mark.parametrize("name", SHAPES)
def test_generations_settle_at_the_equilibrium(name, per_recruit):
    """Every curve of SSB has a slope of about 3 at the origin, so the stock dies out at 0.2."""
    settled = 100.0
    for _ in range(120):
        settled = recruits(name, SHAPES[name], settled * per_recruit, settled)
    assert max(float(CURVES[name].equilibrium(SHAPES[name], per_recruit)), 0) == approx(settled, abs=1e-6)
    assert (settled < 1e-6) == (CURVES[name].uses_ssb and per_recruit == 0.2)


@pytest.mark.parametrize("name", SHAPES)
def test_rescaling_stretches_both_axes(name):
    stretched = np.asarray(rescaled(name, SHAPES[name], np.log(1.7), np.log(0.6)))
    for ssb in (5.0, 45.0, 300.0):
        assert recruits(name, stretched, 0.6 * ssb, 1.7 * 80) == approx(
            1.7 * recruits(name, SHAPES[name], ssb, 80)
        )
