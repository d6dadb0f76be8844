"""Operating models from a penalised model's posterior: their draws, futures of M, and observations."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import yearclass as yc

CLOSED = {"closed": {"rule": {"kind": "constant", "tac": 0}}}
APPROACH = {"process": "approach", "years": 4}


@pytest.fixture(scope="module")
def posterior(penalised_posterior):
    return penalised_posterior


def closed(source, **options):
    result = yc.evaluate(yc.condition(source, **options), CLOSED, years=6, replicates=3000)
    return result.data.isel(om=0, procedure=0)


def drawn(posterior, name):
    return posterior.groups["posterior"][name].stack(draw_=("chain", "draw")).transpose("draw_", ...).values


def test_the_posterior_lies_about_the_fit_and_opens_whole(posterior, tmp_path):
    table = posterior.summary().set_index("parameter").loc[["log_M", "log_a50_gear1", "log_mean_recruitment"]]
    assert posterior.converged
    assert ((table["median"] - table.fit).abs() < table.fit_se).all()
    assert_allclose(table.sd, table.fit_se, rtol=0.25)
    pd.testing.assert_frame_equal(
        yc.load(posterior.save(tmp_path) / "posterior.nc").summary(), posterior.summary()
    )


def test_stratified_replicates_take_one_draw_from_each_cell(posterior):
    om = yc.condition(posterior, stratify=["M", "ssb_unfished"], strata=5)
    chosen = om.start(1, np.arange(25)).past.references["ssb_unfished"]
    table = pd.DataFrame({"m": drawn(posterior, "m")[:, 0], "b0": drawn(posterior, "ssb_unfished")})
    table["row"] = pd.qcut(table.m.rank(method="first"), 5, labels=False)
    table["column"] = table.groupby("row").b0.transform(
        lambda b0: pd.qcut(b0.rank(method="first"), 5, labels=False)
    )
    cells = table.iloc[np.abs(table.b0.to_numpy() - chosen[:, None]).argmin(axis=1)]
    assert_allclose(cells.b0, chosen)
    assert len(cells.groupby(["row", "column"])) == 25


def test_m_reaches_each_draws_own_mean_geometrically(posterior):
    m = closed(posterior, natural_mortality=APPROACH | {"recent_years": 10}).m.values
    past = drawn(posterior, "m")
    goal = past[np.abs(past[:, -1] - m[:, :1]).argmin(axis=1), -10:].mean(axis=1, keepdims=True)
    assert_allclose(m, m[:, :1] * (goal / m[:, :1]) ** np.minimum(np.arange(7) / 4, 1))


def test_noise_in_m_lasts_one_year_and_a_walk_is_a_bridge(posterior):
    plain, noisy, walk = (
        closed(posterior, natural_mortality=APPROACH | change).m.values
        for change in ({}, {"sd": 0.2}, {"walk_sd": 0.2})
    )
    assert (noisy / plain)[:, 1:].mean() == approx(1, abs=0.005)
    assert np.cov(np.log(noisy / plain)[:, 1:].T) == approx(0.04 * np.eye(6), abs=0.004)
    assert np.log(walk / plain).var(axis=0)[:5] == approx([0, 0.03, 0.04, 0.03, 0], abs=0.004)


@pytest.mark.parametrize("ssb", ["january", "last_spawning"])
def test_pulses_come_only_at_low_biomass(posterior, ssb):
    pulse = {"probability": 0.25, "times": 1.5, "below": 0.8, "ssb": ssb}
    plain, run = (closed(posterior, natural_mortality=APPROACH | change) for change in ({}, {"pulse": pulse}))
    trigger = run.ssb_january[:, 1:] if ssb == "january" else run.ssb[:, :-1]
    low = (trigger < 0.8 * run.replicate_references.sel(reference="ssb_unfished")).values
    factor = (run.m / plain.m).values[:, 1:].round(9)
    assert set(factor[~low]) == {1} and set(factor[low]) == {1, 1.5}
    assert (factor[low] > 1).mean() == approx(0.25, abs=0.03)


def test_a_survey_can_measure_other_than_the_assessment_assumes(posterior):
    surveys = [{"gear3": {"sd_times": 0, **change}} for change in ({}, {"measures": "ssb_january"})]
    usual, january = (
        closed(posterior, surveys=settings).isel(year=slice(1, None), survey=0) for settings in surveys
    )
    assert_allclose(january["index"] / january.ssb_january, usual["index"] / usual.ssb)
    assert (usual["index"] / usual.ssb).mean() == approx(1, abs=0.03)  # the prior on q


def test_a_survey_outside_the_simulated_range_is_exceptional(posterior):
    result = yc.evaluate(yc.condition(posterior), CLOSED, years=6, replicates=3000)
    index = result.data["index"].isel(om=0, procedure=0, survey=0)
    values = {
        year: float(index.sel(year=year).quantile(p))
        for year, p in {2021: 0.02, 2022: 0.6, 2023: 0.98}.items()
    }
    table = result.check_survey(values)
    assert table.exceptional.tolist() == [True, False, True]
    assert table.share_below.tolist() == approx([0.02, 0.6, 0.98], abs=1e-3)
    with pytest.raises(yc.InputError, match="2019 has no simulated gear3; choose from 2021-2026"):
        result.check_survey({2019: 5})


def test_upper_references_are_posterior_medians(posterior, tmp_path):
    productivity = yc.productivity(posterior, years="2000-2009", times=0.8)
    ssb, b0 = drawn(posterior, "ssb"), np.median(drawn(posterior, "ssb_unfished"))
    expected = [
        0.8 * np.median(ssb[:, 9:19].mean(axis=1)),
        0.4 * b0,
        0.5 * b0,
        0.6 * b0,
        np.median(ssb.mean(axis=1)),
    ]
    assert productivity.upper_references().estimate.tolist() == approx(expected)
    assert "2000-2009" in (productivity.save(tmp_path) / "report.html").read_text(encoding="utf-8")


def test_production_and_the_productive_periods(penalised_fit):
    productivity = yc.productivity(penalised_fit, min_years=8, min_positive=0.9)
    table = (
        penalised_fit.timeseries()
        .query("group == ''")
        .pivot(index="year", columns="quantity", values="estimate")
    )
    surplus = (table.ssb.diff() + table.catch).shift(-1).dropna()
    assert_allclose(productivity.production().production, surplus)
    limit = penalised_fit.reference_points().limit
    expected = {
        (first, last)
        for first in surplus.index
        for last in range(first + 7, 2020)
        if (surplus.loc[first:last] > 0).mean() >= 0.9 and table.ssb.loc[first:last].min() > limit
    }
    assert 0 < len(expected) < 200
    assert (
        set(zip(productivity.periods().first_year, productivity.periods().last_year, strict=True)) == expected
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"allocation": {"gear1": 0.5}}, "add up to 0.5"),
        ({"first_allocation": {"catch": 1, "fleet": "gear9"}}, "no fleet 'gear9'"),
        ({"stratify": "M"}, "sample the fit first"),
        ({"natural_mortality": {"process": "approach"}}, "'years' is missing"),
    ],
)
def test_refusals(penalised_fit, options, message):
    with pytest.raises(yc.InputError, match=message):
        yc.condition(penalised_fit, **options)
