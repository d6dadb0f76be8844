import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import make_smoothing_spline

import yearclass as yc
from yearclass.api.catalogue import studies
from yearclass.assessment.stock.smoothing import smooth

TABLE = pd.DataFrame(np.random.default_rng(1).normal(size=(20, 2)), range(2000, 2020), [1, 2])


@pytest.mark.parametrize("penalty", [0.1, 10, 1000])
def test_agrees_with_scipy_and_goes_back_as_a_line(penalty):
    years = np.arange(2004.0, 2020)
    df = sum(make_smoothing_spline(years, 1.0 * (years == year), lam=penalty)(year) for year in years)
    result = smooth(TABLE, df, from_year=2004)
    for age in TABLE:
        spline = make_smoothing_spline(years, TABLE.loc[2004:, age], lam=penalty)
        earlier = spline(2004) + np.arange(-4, 0) * spline.derivative()(2004)
        np.testing.assert_allclose(result[age], [*earlier, *spline(years)], atol=1e-7)


def test_a_line_of_whole_numbers_in_any_order_is_kept():
    line = pd.DataFrame({1: [3, 1, 2, 5, 4]}, [2003, 2001, 2002, 2005, 2004])
    np.testing.assert_allclose(smooth(line, 3)[1], [1, 2, 3, 4, 5])


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (TABLE, {"df": 2}, "df = 2"),
        (TABLE, {"df": 3, "from_year": 2017}, "can't smooth 3 years"),
        (TABLE.drop(2005), {"df": 3}, "missing in 2005"),
        (TABLE.drop(2005).reindex(TABLE.index), {"df": 3}, "missing in 2005"),
    ],
)
def test_refusals(table, options, message):
    with pytest.raises(yc.InputError, match=message):
        smooth(table, **options)


def test_mackerel_maturity(shared):
    stock, _ = yc.read_assessment(studies()["mackerel"].folder / "base.toml", shared("mackerel/data-2018"))
    expected = pd.read_csv(shared("mackerel/maturity_smoothed.csv"), index_col="year")
    np.testing.assert_allclose(stock.maturity, expected, atol=1e-6)
    assert any("held at the limit" in note for note in stock.notes)
