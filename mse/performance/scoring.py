"""From each scenario's tallies to its scores, and to the weighted scores of the operating models together."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from yearclass.mse.performance import sampling_error
from yearclass.mse.performance.levels import Subject
from yearclass.mse.performance.metrics import Metric
from yearclass.om.building.operating_model import OperatingModel


def weights(oms: Sequence[OperatingModel]) -> np.ndarray:
    """They add up to 1 over the reference set. A robustness trial has none."""
    given = np.array([0.0 if om.robustness else om.weight for om in oms])
    return given / (given.sum() or 1.0)


def _objective(metric: Metric, better: str) -> str:
    if tolerance := getattr(metric, "tolerance", None):
        return f"at most {tolerance[0]:g} at the limit, rising to {tolerance[1]:g} at the upper reference"
    return f"at {'least' if better == 'higher' else 'most'} {metric.objective:,g}" * metric.has_objective


def scores(
    metrics: Mapping[str, Metric], oms: Sequence[Subject], shares: np.ndarray, tallies: Any, years: int
) -> dict[str, Any]:
    """As variables of a dataset. `tallies` is nested by operating model, procedure and metric."""
    shape, first, each = (len(oms), len(tallies[0]), len(metrics)), oms[0], list(metrics.values())
    own, together = np.empty((3, *shape)), np.empty((2, *shape[1:]))
    by_year = np.full((*shape, years + 1), np.nan)
    for column, at in np.ndindex(shape[1:]):
        metric, found = each[at], []
        for row, om in enumerate(oms):
            found.append(score := metric.summary(tally := tallies[row][column][at], om))
            own[:, row, column, at] = score.value, score.error, metric.required(tally)
            if getattr(metric, "each_year", False):
                by_year[row, column, at, metric.columns(years)] = tally.mean(axis=0)
        score = sampling_error.weighted(found, shares)
        together[:, column, at] = score.value, score.error
    axes, better = ("om", "procedure", "metric"), [metric.direction(first) for metric in each]
    variables: dict[str, Any] = {
        name: (axes, x) for name, x in zip(("value", "mc_se", "objective"), own, strict=True)
    }
    if any(getattr(metric, "each_year", False) for metric in each):
        variables["by_year"] = ((*axes, "year"), by_year)
    return variables | {
        "metric": list(metrics),
        "weight": ("om", shares),
        "weighted_value": (axes[1:], together[0]),
        "weighted_mc_se": (axes[1:], together[1]),
        "definition": ("metric", [metric.describe(first, years) for metric in each]),
        "better": ("metric", better),
        "objective_words": ("metric", list(map(_objective, each, better))),
        "measures": ("metric", [metric.measures(first) for metric in each]),
    }
