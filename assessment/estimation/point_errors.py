"""The uncertainty of a fit's equilibrium reference points, and of its status against them.

The logs of the points are taken to be jointly normal, as are those of the fit's series.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple, Self

import jax
import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from yearclass.assessment.estimation import delta_method
from yearclass.assessment.estimation.engine import Engine
from yearclass.assessment.estimation.estimates import Description, Estimate
from yearclass.om.population.dynamics import Cohorts
from yearclass.om.population.projection import SERIES
from yearclass.om.references import reference_points
from yearclass.om.references.reference_points import Basis, Conditions
from yearclass.runtime.arrays import Array
from yearclass.runtime.compilation import program
from yearclass.runtime.errors import InputError

STATUS_COLUMNS = ["quantity", "reference", "ratio", "low", "high", "p_above"]
_EXACT = 1e-6
"""A smaller SE of a log is the rounding in its derivatives: the point depends on nothing estimated."""
_points = program(reference_points.reference_points, "basis")


def _last_year(cohorts: Cohorts) -> Cohorts:
    return jax.tree.map(lambda table: table[-1], cohorts)


def points(basis: Basis, conditions: Conditions, cohorts: Cohorts, on_grid: bool = True) -> dict[str, float]:
    """The reference points of a past, in the order of their `meanings`."""
    computed = _points(basis, conditions, _last_year(cohorts), on_grid)
    return {
        name: float(computed[name]) for name in reference_points.meanings(basis.options) if name in computed
    }


def comparisons(measure: str) -> Iterator[tuple[str, str]]:
    """Each series and point whose ratio in the last year is a part of stock status."""
    yield from ((measure, point) for point in ("limit", "upper", "ssb_msy"))
    yield from (("fbar", point) for point in ("f_spr", "f_msy"))


def normal_quantile(level: float) -> float:
    """How many standard errors an interval of this `level` reaches to either side."""
    if not 0 < level < 1:
        raise InputError(f"level: {level!r} is not allowed; give a probability such as 0.95")
    return ndtri(0.5 + level / 2)


def last_state(final: Cohorts, curve: Array) -> np.ndarray:
    """What a replicate starts from, as one vector: the last log numbers, F and M, and the curve's shape.

    There may be an axis of replicates in front.
    """
    rates = np.concatenate([np.sum(final.f, axis=-2), final.biology.natural_mortality], axis=-1)
    return np.concatenate([final.log_numbers, np.log(np.maximum(rates, 1e-300)), curve], axis=-1)


class PointErrors(NamedTuple):
    """The joint normal of the log points, the last year's log series, and then the `last_state`."""

    estimates: Mapping[str, float]
    """The points and the last year's series, on their natural scale."""
    last_state: np.ndarray
    covariance: np.ndarray

    @classmethod
    def of(cls, engine: Engine, estimate: Estimate, vcov: np.ndarray, basis: Basis) -> Self:
        described = engine.population(estimate)
        estimates = points(basis, engine.conditions(basis, described), described.cohorts)
        names = list(estimates)

        def logs(past: Description) -> np.ndarray:
            final = _last_year(past.cohorts)
            computed = _points(basis, engine.conditions(basis, past), final, False)
            of_points = np.log([np.asarray(computed[name]) for name in names])
            return np.concatenate(
                [of_points, past.logs[-1, : len(SERIES)], last_state(final, past.parameters.curve)]
            )

        for column, log in zip(engine.columns()[: len(SERIES)], described.logs[-1], strict=False):
            estimates[column.quantity] = float(np.exp(log) * np.ravel(column.present)[-1])
        state = last_state(_last_year(described.cohorts), described.parameters.curve)
        if not np.isfinite(vcov).all():
            return cls(estimates, state, np.full((len(estimates) + len(state),) * 2, np.nan))
        summarised = delta_method.Summarised(
            ~reference_points.years_read_by_age(basis.options, engine.design.stock.years),
            sorted({SERIES.index(name) for name in ("ssb", basis.options.measure, "recruitment")}),
        )
        return cls(estimates, state, delta_method.covariance(engine, estimate, vcov, logs, summarised))

    @property
    def names(self) -> list[str]:
        """The names of the points."""
        return list(self.estimates)[: -len(SERIES)]

    def _se(self, name: str, divisor: str | None = None) -> float:
        """The SE of the log of a point or series, or of its ratio to another."""
        order = list(self.estimates)
        at = [order.index(member) for member in (name, divisor) if member]
        signs = np.array([1.0, -1.0])[: len(at)]
        se = float(np.sqrt(np.maximum(signs @ self.covariance[np.ix_(at, at)] @ signs, 0.0)))
        return 0.0 if se < _EXACT else se

    def intervals(self, level: float) -> pd.DataFrame:
        z, rows = normal_quantile(level), []
        for name in self.names:
            value, se = self.estimates[name], self._se(name) if self.estimates[name] > 0 else np.nan
            with np.errstate(over="ignore"):
                rows.append((name, value, *(value * np.exp([-z * se, z * se])), se))
        return pd.DataFrame(rows, columns=["reference", "estimate", "low", "high", "se_log"])

    def status(self, measure: str, level: float) -> pd.DataFrame:
        z, rows = normal_quantile(level), []
        for quantity, point in comparisons(measure):
            if self.estimates[point] > 0:
                ratio = self.estimates[quantity] / self.estimates[point]
                se = np.float64(self._se(quantity, point) if ratio else 0.0)
                with np.errstate(all="ignore"):
                    ends, above = ratio * np.exp([-z * se, z * se]), ndtr(np.log(ratio) / se)
                rows.append((quantity, point, ratio, *ends, above))
        return pd.DataFrame(rows, columns=STATUS_COLUMNS)
