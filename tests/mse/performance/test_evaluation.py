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
