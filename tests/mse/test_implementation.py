from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from yearclass.mse.implementation import Foreign, Overage, Situation, Unreported, fit_autoregression
from yearclass.runtime.errors import InputError

OM = SimpleNamespace(last_year=2004)
HISTORY = dict(zip(range(2000, 2005), [10, 20, 30, 40, 50], strict=True))  # mean 30, coefficient 0.4
SD = np.sqrt(1000 * 0.84 / 3)


def amounts(part, *noise, ssb=1000.0):
    removal = part.bind(OM, len(noise))
    memory, taken = removal.memory, []
    for step, draws in enumerate(noise):
        memory, amount = removal.take(memory, Situation(step, 100.0, ssb, np.array(draws, float)))
        taken.append(float(amount))
    return taken


def test_overage_has_its_mean_and_cv():
    z = stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000)
    catch = 100 + Overage(mean=1.2, cv=0.3).bind(OM, 1).take((), Situation(0, 100.0, 0.0, z[None]))[1]
    assert [catch.mean(), catch.std() / catch.mean()] == approx([120, 0.3], rel=1e-3)


def test_unreported_catch_keeps_its_last_mean_and_is_never_negative():
    assert amounts(Unreported(mean=[50, 20], cv=0.1), [1, 0], [0, 0], [-2, 0], [-11, 0]) == approx(
        [55, 20, 16, 0]
    )


def test_autoregression_by_hand():
    assert fit_autoregression(np.array([*HISTORY.values()])) == approx((30, 0.4, SD))
    assert fit_autoregression(np.full(5, 3.0)) == (3, 0, 0)


@pytest.mark.parametrize(
    ("options", "z", "catch"),
    [
        ({}, 1, 38 + SD),
        ({}, 9, 100),
        ({"max_growth": None}, 9, 38 + 9 * SD),
        ({"max_catch": 45}, 1, 45),
        ({"biomass_share": (0.02, 0.04)}, 1, 40),
        ({"biomass_share": (0.02, 0.04)}, -9, 20),
        ({"follows_tac": True, "max_catch": 45}, 1, 100),
    ],
)
def test_foreign_catch_and_its_limits(options, z, catch):
    assert amounts(Foreign(history=HISTORY, **options), [z, 0]) == approx([catch])


def test_a_foreign_fishery_reopens_after_a_year_without_catch():
    assert amounts(Foreign(history=HISTORY), [-9, 0], [0, 0]) == approx([0, 18])


def test_the_share_starts_uniform_and_walks_within_its_limits():
    part = Foreign(history=HISTORY, follows_tac=True, share=(0.2, 0.6), share_sd=0.1)
    assert amounts(part, [0, stats.norm.ppf(0.25)], [0, 1], [0, 5], [0, -1]) == approx([30, 40, 60, 50])


def test_a_history_with_a_gap_is_refused():
    with pytest.raises(InputError, match="no catch for 1999"):
        Foreign(history={1998: 5} | HISTORY).bind(OM, 3)
