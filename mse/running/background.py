"""The past that a report draws beside a study's results: the indices, and the weights at age."""

import numpy as np
import pandas as pd

from yearclass.mse.performance.scoring import Variables
from yearclass.mse.procedures.estimators import IndexMean
from yearclass.mse.procedures.observed import choose_survey
from yearclass.mse.procedures.procedure import Procedure
from yearclass.mse.procedures.rules import HockeyStick, Piecewise, Ramp
from yearclass.om.building.operating_model import OperatingModel
from yearclass.om.population.future_biology import expected


def _control_points(procedure: Procedure, om: OperatingModel) -> tuple[str, tuple[float, float]]:
    """Give the survey that a rule reads as it is, and the rule's lowest and highest control point on it."""
    estimator, rule = procedure.estimator, procedure.rule
    if not isinstance(estimator, IndexMean) or estimator.as_biomass or estimator.is_rescaled:
        return "", (np.nan, np.nan)
    if len(estimator.surveys) > 1 or not isinstance(rule, Ramp | Piecewise | HockeyStick):
        return "", (np.nan, np.nan)
    survey = choose_survey(om, estimator.only_survey)
    if isinstance(rule, Piecewise):
        return survey, (rule.at[0], rule.at[-1])
    ends = rule.terms(om, survey) if isinstance(rule, Ramp) else rule
    lower, upper = (
        np.nan if isinstance(end, str) else np.asarray(end).item() for end in (ends.lower, ends.upper)
    )
    return survey, (lower, upper)


def _weights(om: OperatingModel, years: int) -> pd.DataFrame:
    """Give the weights at spawning by year and age: those of any fit's data, and then the future's means."""
    future = [np.asarray(expected(om.environment, step).weight) for step in range(years)]
    table = pd.DataFrame(future, om.last_year + 1 + np.arange(years), om.ages)
    return pd.concat([om.fit.stock.weight.loc[: om.last_year], table]) if om.fit else table


def variables(
    oms: list[OperatingModel], procedures: list[Procedure], past: np.ndarray, years: int
) -> Variables:
    """Record them. The indices and the control points are those of the first operating model."""
    surveys, points = zip(*(_control_points(procedure, oms[0]) for procedure in procedures), strict=True)
    indices = [
        oms[0].indices[name].sum(axis=1, skipna=False).reindex(past) if name else np.nan * past
        for name in surveys
    ]
    span, ages = np.arange(past[0], past[-1] + years + 1), sorted({age for om in oms for age in om.ages})
    weights = [_weights(om, years).reindex(index=span, columns=ages).to_numpy(float) for om in oms]
    return {
        "rule_survey": ("procedure", list(surveys)),
        "rule_points": (("procedure", "control_point"), np.array(points, float)),
        "rule_index": (("procedure", "past_year"), np.array(indices, float)),
        "weight_year": span,
        "weight_age": ages,
        "weight_at_age": (("om", "weight_year", "weight_age"), weights, {"unit": oms[0].units["weight"]}),
        "recruit_age": ("om", [om.ages[0] for om in oms]),
    }
