"""From each scenario's tallies to its scores, and to the weighted scores of the operating models together."""

from collections.abc import Mapping, Sequence

import numpy as np

from yearclass.mse.performance import sampling_error
from yearclass.mse.performance.levels import Subject
from yearclass.mse.performance.metrics import Metric
from yearclass.om.building.operating_model import OperatingModel
from yearclass.runtime.labels import as_text

Variables = dict[str, object]
"""Variables and coordinates by name, in any of the forms that `xarray.Dataset` takes."""
Tallies = Sequence[Sequence[Sequence[np.ndarray]]]
"""The tallies of all replicates, nested by operating model, procedure and metric."""


def weights(oms: Sequence[OperatingModel]) -> np.ndarray:
    """Return weights that add up to 1 over the reference set. A robustness trial has a weight of 0."""
    given = np.array([0.0 if om.robustness else om.weight for om in oms])
    return given / (given.sum() or 1.0)


def _objective(metric: Metric, better: str) -> str:
    if tolerance := getattr(metric, "tolerance", None):
        return f"at most {tolerance[0]:g} at the limit, rising to {tolerance[1]:g} at the upper reference"
    return f"at {'least' if better == 'higher' else 'most'} {metric.objective:,g}" * metric.has_objective


def scores(
    metrics: Mapping[str, Metric], oms: Sequence[Subject], shares: np.ndarray, tallies: Tallies, years: int
) -> Variables:
    """Score every scenario, and the operating models together with the weights in `shares`."""
    shape, first, listed = (len(oms), len(tallies[0]), len(metrics)), oms[0], list(metrics.values())
    separate, together = np.empty((3, *shape)), np.empty((2, *shape[1:]))
    by_year = np.full((*shape, years + 1), np.nan)
    for column, at in np.ndindex(shape[1:]):
        metric, by_om = listed[at], []
        for row, om in enumerate(oms):
            tally = tallies[row][column][at]
            by_om.append(score := metric.summary(tally, om))
            separate[:, row, column, at] = score.value, score.error, metric.required(tally)
            if metric.scores_worst_year:
                by_year[row, column, at, metric.columns(years)] = tally.mean(axis=0)
        score = sampling_error.weighted(by_om, shares)
        together[:, column, at] = score.value, score.error
    axes, better = ("om", "procedure", "metric"), [metric.direction(first) for metric in listed]
    variables: Variables = {
        name: (axes, values) for name, values in zip(("value", "mc_se", "objective"), separate, strict=True)
    }
    if any(metric.scores_worst_year for metric in listed):
        variables["by_year"] = ((*axes, "year"), by_year)
    return variables | {
        "metric": list(metrics),
        "weight": ("om", shares),
        "weighted_value": (axes[1:], together[0]),
        "weighted_mc_se": (axes[1:], together[1]),
        "definition": ("metric", [metric.describe(first, years) for metric in listed]),
        "metric_label": ("metric", [as_text(metric.label) for metric in listed]),
        "better": ("metric", better),
        "objective_words": ("metric", list(map(_objective, listed, better))),
        "measures": ("metric", [metric.measures(first) for metric in listed]),
    }
