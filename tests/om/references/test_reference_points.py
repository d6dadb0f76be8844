import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq, minimize_scalar

from yearclass.om.open_loop import years_to_reach
from yearclass.om.population.dynamics import Biology, Cohorts
from yearclass.om.references.options import ReferencePoints
from yearclass.om.references.reference_points import Basis, Conditions, reference_points
from yearclass.runtime.compilation import program

M = np.array([0.4, 0.3, 0.25, 0.2, 0.2])
MATURITY = np.array([0.0, 0.25, 0.75, 1.0, 1.0])
WEIGHT = np.array([0.1, 0.4, 0.9, 1.4, 2.0])
SELECTIVITY = np.array([0.2, 0.6, 0.8, 1.0, 1.0])
ONES = np.ones(5)
BIOLOGY = Biology(M, MATURITY, WEIGHT, 0.8 * WEIGHT, ONES, ONES, 0.3 * ONES, 0.4 * ONES, 1.1 * WEIGHT[None])
FINAL = Cohorts(np.log([50.0, 40, 20, 10, 5]), 0.5 * SELECTIVITY[None], BIOLOGY)
RECRUITS = {
    "beverton_holt": lambda ssb: 3 * ssb / (1 + 0.01 * ssb),
    "ricker": lambda ssb: 3 * ssb * np.exp(-0.01 * ssb),
}
compiled = program(reference_points, "basis")


def points(curve="beverton_holt", plus_group=True, alpha=3.0, biology=BIOLOGY, **options):
    basis = Basis(plus_group, 1, (2, 3), curve, ReferencePoints(**options))
    conditions = Conditions(biology, 7 * SELECTIVITY[None], np.log([alpha, 0.01]), 200.0)
    return {name: float(value) for name, value in compiled(basis, conditions, FINAL).items()}


def settled(fbar, recruits=lambda ssb: 1.0, plus_group=True):
    """SSB, yield and numbers after centuries at one F."""
    f, numbers = fbar * SELECTIVITY / 0.9, ONES
    survival, spawning = np.exp(-f - M), np.exp(-0.3 * f - 0.4 * M) * MATURITY * WEIGHT
    for _ in range(600):
        left = numbers * survival
        numbers = np.array([recruits(numbers @ spawning), *left[:3], left[3] + plus_group * left[4]])
    return numbers @ spawning, numbers @ (f / (f + M) * (1 - survival) * 1.1 * WEIGHT), numbers


def best(function):
    return minimize_scalar(lambda f: -function(f), bounds=(0, 1.5), options={"xatol": 1e-9}).x


@pytest.mark.parametrize("plus_group", [True, False])
def test_per_recruit_points_match_a_long_projection(plus_group):
    def at(f):
        return settled(f, plus_group=plus_group)

    def slope(f):
        return at(f + 1e-5)[1] - at(f - 1e-5)[1]

    references = points(plus_group=plus_group)
    assert at(references["f_spr"])[0] == approx(0.4 * at(0)[0])
    assert references["f_0.1"] == approx(brentq(lambda f: slope(f) - 0.1 * slope(0), 0, 1.5))
    assert references["f_max"] == approx(best(lambda f: at(f)[1]))
    target = 200 * 0.4 * at(0)[0]
    assert [references[name] for name in ("ssb_spr", "limit", "upper")] == approx(
        target * np.array([1, 0.4, 0.8])
    )
    assert references["f_over_f_spr"] == approx(0.45 / references["f_spr"])


@pytest.mark.parametrize("curve", RECRUITS)
def test_msy_matches_a_long_projection(curve):
    references = points(curve, basis="msy")
    f_msy = best(lambda f: settled(f, RECRUITS[curve])[1])
    ssb, catch, _ = settled(f_msy, RECRUITS[curve])
    assert [references[name] for name in ("f_msy", "ssb_msy", "msy", "limit")] == approx(
        [f_msy, ssb, catch, 0.4 * ssb]
    )
    assert references["ssb_unfished"] == approx(settled(0, RECRUITS[curve])[0])


def test_january_ssb_and_a_grid_of_f():
    def january(f):
        return settled(f)[2] @ (MATURITY * 0.8 * WEIGHT)

    exact = brentq(lambda f: january(f) - 0.4 * january(0), 0, 2)
    references = points(ssb="january", f_step=0.05, f_point="next")
    assert references["f_spr"] == approx(0.05 * round(exact / 0.05) + 0.05)
    assert references["ssb_spr"] == approx(200 * january(references["f_spr"]))
    assert references["ssb_over_limit"] == approx(0.8 * (4 + 13.5 + 14 + 10) / references["limit"])


def test_generation_times():
    references = points()
    assert references["generation_time_now"] == approx((2 * 10 + 3 * 15 + 4 * 10 + 5 * 5) / 40)
    assert references["generation_time_unfished"] == approx(
        np.average(range(1, 6), weights=settled(0)[2] * MATURITY)
    )
    assert references["generation_time_maturity"] == approx(2.5 + 3 / (0.075 + 0.1875 + 0.4))


def test_points_that_do_not_exist_are_missing():
    for references in (points(alpha=0.1), points("random_walk")):
        assert np.isnan([references[name] for name in ("f_msy", "msy", "ssb_msy", "ssb_unfished")]).all()
        assert references["f_spr"] == approx(points()["f_spr"])
    assert np.isnan(points(biology=BIOLOGY._replace(catch_weight=ONES[None]))["f_max"])


def test_years_to_reach_a_probability():
    assert years_to_reach(np.array([0.1, 0.7, 0.75, 0.6]), 0.75) == 2
    assert np.isnan(years_to_reach(np.array([0.1, 0.7]), 0.75))


def on_curve(curve, shape, biology=BIOLOGY, **options):
    basis = Basis(True, 1, (2, 3), curve, ReferencePoints(**options))
    computed = compiled(
        basis, Conditions(biology, SELECTIVITY[None], shape, 200.0), FINAL._replace(biology=biology)
    )
    return {name: float(value) for name, value in computed.items()}


def test_msy_on_a_segmented_curve_is_at_f_max_or_just_short_of_the_crash():
    low_break = on_curve("segmented", np.log([100.0, 1.0]))
    assert low_break["f_msy"] == approx(low_break["f_max"])
    assert low_break["ssb_half_recruitment"] == approx(0.5)
    for crash in np.linspace(0.1, 0.8, 15) * low_break["f_max"]:
        ssb, catch, _ = settled(crash)
        references = on_curve("segmented", np.log([100.0, 100 * ssb]))
        assert [references[name] for name in ("f_msy", "ssb_msy", "msy")] == approx(
            [crash, 100 * ssb, 100 * catch]
        )
    assert np.isnan(on_curve("segmented", np.log([100.0, 101 * settled(0)[0]]))["f_msy"])


def test_msy_on_the_smooth_and_autoregressive_curves():
    def smooth(ssb):
        return 1.5 * (ssb + np.hypot(50, 30) - np.hypot(ssb - 50, 30))

    references = on_curve("smooth_segmented", np.log([50, 1.5, 60]))
    assert references["f_msy"] == approx(best(lambda f: settled(f, smooth)[1]), 1e-5)
    references = on_curve("ar1", np.array([np.log(100), 0.8]))
    assert references["msy"] == approx(100 * settled(references["f_max"])[1])
    assert np.isnan(references["ssb_half_recruitment"])


def test_the_points_maximise_landings_only_on_request():
    landed = np.array([0.0, 0.3, 0.9, 1.0, 1.0])
    split = BIOLOGY._replace(landed_fraction=landed[None], landing_weight=1.2 * WEIGHT[None])

    def landings(fbar):
        f, numbers = fbar * SELECTIVITY / 0.9, settled(fbar, RECRUITS["beverton_holt"])[2]
        return numbers @ (f / (f + M) * (1 - np.exp(-f - M)) * landed * 1.2 * WEIGHT)

    assert on_curve("beverton_holt", np.log([3, 0.01]), split)["msy"] == approx(points()["msy"])
    references = on_curve("beverton_holt", np.log([3, 0.01]), split, maximise="landings")
    assert references["f_msy"] == approx(best(landings), 1e-5)
    assert references["msy"] == approx(landings(references["f_msy"]))
