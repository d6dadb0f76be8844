import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

from yearclass.mse.performance.evaluation import Evaluation
from yearclass.runtime.errors import InputError


@pytest.fixture
def result():
    by_year, by_metric = ("om", "procedure", "replicate", "year"), ("om", "procedure", "metric")
    ssb = np.zeros((3, 2, 4, 3))
    ssb[:, 0] = [[1, 11, 12], [1, 11, 13], [1, 9, 14], [1, 9, 9]]
    value = np.array([[[0.9, 0.1], [0.7, 0.3]], [[0.75, 0.2], [0.8, 0.2]], [[0.1, 0.9], [0.2, 0.8]]])
    variables = {
        "ssb": (by_year, ssb),
        "removals": (by_year, 0 * ssb),
        "shortfall": (by_year, 4.0 * (ssb == 9)),
        "failed": (by_year, ssb == 14),
        "value": (by_metric, value),
        "mc_se": (by_metric, value / 10),
        "robustness": ("om", [False, False, True]),
        "status_measure": ("om", ["ssb"] * 3),
        "reference_points": (("om", "reference"), [[10.0], [5.0], [20.0]]),
        "better": ("metric", ["higher", "lower"]),
        "objective": (by_metric, 0 * value + [0.75, np.nan]),
        "weight": ("om", [0.5, 0.5, 0]),
        "converged": ("om", [True] * 3),
        "weighted_value": (by_metric[1:], value[:2].mean(axis=0)),
        "weighted_mc_se": (by_metric[1:], value[0] / 10),
    }
    labels = {
        "om": ["a", "b", "trial"],
        "procedure": ["x", "y"],
        "metric": ["safe", "risk"],
        "reference": ["limit"],
        "year": [2020, 2021, 2022],
    }
    return Evaluation(
        xr.Dataset(variables, labels, {"rebuilding_probability": 0.75, "rebuilding_trigger": 0.5, "area": ""})
    )


def test_the_worst_case_follows_each_metrics_direction_and_leaves_out_trials(result):
    worst = result.performance().query("om == 'worst'")
    assert worst.value.tolist() == [0.75, 0.2, 0.7, 0.3]
    assert worst.mc_se.tolist() == approx([0.075, 0.02, 0.07, 0.03])


def test_a_missing_score_is_the_worst(result):
    result.data.value[0, 0, 0] = np.nan
    assert np.isnan(result.scores().value.sel(om="worst", procedure="x", metric="safe"))


def test_ranks_ties_and_objectives(result):
    card = result.scorecard().set_index("om")
    assert card.loc["b", "rank"].tolist() == [2, 1, 1, 1]
    assert card.loc["worst", "rank"].tolist() == [1, 1, 2, 2]
    assert card.loc["worst", "met"].tolist() == [True, pd.NA, False, pd.NA]


def test_years_to_rebuild_use_each_models_own_limit(result):
    assert result.rebuilding().query("procedure == 'x'").years.tolist() == approx([2, 1, np.nan], nan_ok=True)


def test_status_counts_replicates_not_years(result):
    row = result.status().iloc[0]
    assert (row.f_capped, row.rule_failed, row.broke_down, row.mean_shortfall) == (2, 1, 0, 1.5)
    assert "3 of 6 scenarios: most in a with x, 2 of 4 replicates" in result.notes[-1]


def test_trajectories(result):
    row = result.trajectories("ssb", 0.5).iloc[2]
    assert (row["median"], row.low, row.high) == (12.5, 11.25, 13.25)
    with pytest.raises(InputError, match="level"):
        result.trajectories("ssb", 90)


def test_a_benchmark_has_no_rank_and_takes_none_from_the_others(result):
    result.data["benchmark"] = ("procedure", [True, False])
    ranks = result.scorecard().set_index("procedure")["rank"]
    assert ranks["x"].isna().all() and (ranks["y"] == 1).all()


def test_scores_that_print_alike_tie_unless_an_objective_parts_them(result):
    result.data["measures"] = ("metric", ["probability"] * 2)
    result.data.value[0] = [[0.7496, 0.101], [0.7504, 0.104]]
    assert result.scorecard().query("om == 'a'")["rank"].tolist() == [2, 1, 1, 2]
    assert result.scorecard(as_printed=True).query("om == 'a'")["rank"].tolist() == [2, 1, 1, 1]


def test_the_published_mackerel_scores_give_the_published_ranks(shared):
    """Van Beveren et al. (2020) rank HCR3 to HCR11, and leave out the two rules without a TAC."""
    table = pd.read_csv(shared("mackerel/published/performance.csv")).query("om == 'base'")
    value = table.set_index(["om", "procedure", "metric"]).value.to_xarray()
    value = value.sel(
        procedure=[f"HCR{n}" for n in range(1, 12)], metric=["p_above_lrp_10y", "median_catch_10y"]
    )
    data = xr.Dataset({"value": value, "mc_se": np.nan * value, "objective": np.nan * value}).assign(
        robustness=("om", [True]),
        converged=("om", [True]),
        better=("metric", ["higher"] * 2),
        measures=("metric", ["probability", "catch"]),
        benchmark=("procedure", np.arange(11) < 2),
    )
    ranks = Evaluation(data).scorecard(as_printed=True).dropna(subset="rank").groupby("metric")["rank"]
    assert ranks.get_group("p_above_lrp_10y").tolist() == [8, 1, 2, 4, 3, 5, 6, 7, 9]
    assert ranks.get_group("median_catch_10y").tolist() == [6, 8, 8, 5, 3, 1, 2, 4, 7]


def test_weighted_status_pools_the_replicates_or_averages_the_quantiles(result):
    points = ["limit", "upper", "ssb_msy", "ssb_unfished"]
    data = result.data[["converged"]].assign(
        weight=("om", [0.75, 0.25, 0]),
        last_ssb=(("om", "replicate"), np.linspace(0, 1, 1001) + np.array([[0], [1], [50]])),
        replicate_references=xr.DataArray([0.5, 1.5, np.nan, 2], {"reference": points}),
    )
    pooled, averaged = (
        Evaluation(data).status_intervals(0.8, pooled=way).set_index(["om", "quantity"]).loc["weighted"]
        for way in (True, False)
    )
    assert pooled.loc["ssb"].tolist()[:3] == approx([0.5 / 0.75, 0.1 / 0.75, 1.6], abs=0.002)
    assert averaged.loc["ssb"].tolist()[:3] == approx([0.75, 0.35, 1.15])
    assert pooled.p_above[["ssb_over_limit", "ssb_over_upper"]].tolist() == approx([0.625, 0.125], abs=0.001)
    assert pooled.loc["ssb_over_ssb_msy"].isna().all()
