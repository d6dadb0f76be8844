"""How far the equilibrium reference points move as years of data are added."""

import jax
import numpy as np
import pandas as pd

from yearclass.assessment.estimation import point_errors
from yearclass.assessment.fit import Fit
from yearclass.om.references import reference_points

POINTS = ("ssb_unfished", "ssb_msy", "f_msy", "msy", "ssb_spr", "f_spr")
"""These depend on the past only through the recruitment and the last years' biology and selectivity."""


def _points_up_to(fit: Fit, last_year: int) -> dict[str, float]:
    """The points that a fit would have if its stock ended in `last_year`.

    The later years are moved to the front and given no weight. That keeps every shape, so nothing compiles.
    """
    years, described = fit.stock.years, fit.described
    later = int((years > last_year).sum())
    cohorts, potential = jax.tree.map(
        lambda table: np.roll(table, later, axis=0), (described.cohorts, described.potential)
    )
    weights = reference_points.periods(fit.basis.options, years)
    counted = np.roll(weights.recruitment * (years <= last_year), later)
    with np.errstate(invalid="ignore"):
        weights = weights._replace(recruitment=counted / counted.sum())
    past = described._replace(cohorts=cohorts, potential=potential)
    return point_errors.points(fit.basis, fit.engine.weighted_conditions(fit.basis, past, weights), cohorts)


def table(fit: Fit, peels: dict[int, Fit]) -> pd.DataFrame:
    """Each point of each peel that converged, and its relative change from the full fit's."""
    full = fit.reference_points()
    by_year = {year: _points_up_to(peel, year) for year, peel in peels.items() if peel.converged}
    rows = [
        (year, name, points[name], points[name] / full[name] - 1)
        for year, points in by_year.items()
        for name in POINTS
        if full[name] > 0
    ]
    return pd.DataFrame(rows, columns=["last_year", "reference", "estimate", "change"])
