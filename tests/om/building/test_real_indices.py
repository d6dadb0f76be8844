"""A stock without a fit, with real past indices in place of simulated ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from sources import LIFE_HISTORY, constant, life_history, simulated

import yearclass as yc

TRAWL = LIFE_HISTORY["surveys"]["trawl"]
LAST_VALUE = {
    "estimator": {"kind": "index_mean", "survey": "trawl", "values": 1},
    "rule": {"kind": "piecewise", "at": [0, 1], "rate": [0.001, 0.001]},
}


def with_trawl(**options):
    return yc.condition(life_history(surveys=LIFE_HISTORY["surveys"] | {"trawl": TRAWL | options}))


def test_every_replicate_starts_from_the_real_values():
    om = with_trawl(observed={1999: 1, 2015: 900, 2020: 700, 2021: 5}, last_year=2020)
    assert om.indices["trawl"]["all"].dropna().to_dict() == {2015: 900, 2020: 700}
    from_dive = LAST_VALUE | {"estimator": LAST_VALUE["estimator"] | {"survey": "dive"}}
    first = simulated(om, {"real": LAST_VALUE, "simulated": from_dive}).estimate.isel(year=1)
    assert_allclose(first.sel(procedure="real"), 700)
    assert first.sel(procedure="simulated").std() > 0


def test_the_catchability_is_recovered_and_scales_the_future_index():
    plain = with_trawl()
    median = 40 * plain.indices["trawl"]["all"] * np.exp(-(0.2**2) / 2)
    errors = np.exp(0.3 * (-1) ** np.arange(len(median)))
    oms = (plain, with_trawl(observed=(median * errors).to_dict()), with_trawl(catchability=40))
    unit, fitted, given = (simulated(om, {"ten": constant(10)})["index"][:, :, 1:, 0] for om in oms)
    assert_allclose(fitted, 40 * unit)
    assert_allclose(given, 40 * unit)
    assert oms[2].indices["trawl"]["all"].to_numpy() == approx(40 * plain.indices["trawl"]["all"].to_numpy())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"observed": {2020: 1, 2023: 2}}, "2023 is outside the stock's years.*last_year"),
        ({"observed": {2020: 0}}, "observed"),
        ({"observed": {1990: 1}}, "no value from first_year"),
        ({"last_year": 2019}, "last_year chooses among the real values"),
    ],
)
def test_bad_real_values_are_refused(options, words):
    with pytest.raises(yc.InputError, match=words):
        with_trawl(**options)
