"""Smoothing a schedule over the years, separately for each age."""

import numpy as np
import pandas as pd

from yearclass.assessment.stock.tables import source, tidy
from yearclass.runtime.errors import InputError
from yearclass.runtime.settings import format_ranges


def smooth(table: pd.DataFrame, df: float, from_year: int | None = None, what: str = "table") -> pd.DataFrame:
    """Fit a cubic smoothing spline with `df` effective degrees of freedom to each column.

    This is R's `smooth.spline(df = df, all.knots = TRUE)`. With a knot in every year the fit is (I + lambda
    K)^-1 y, where K is the roughness matrix of a natural spline, and `df` is the trace of that smoother.
    Years before `from_year` play no part in the fit; the spline extends over them as a straight line.
    """
    table = tidy(table, what)
    used = table.loc[from_year:]
    where = source(table, what)
    if not 2 < df < len(used):
        raise InputError(
            f"{where}: can't smooth {len(used)} years with df = {df:g}; give a df above 2 and below the "
            "number of years, or an earlier from_year"
        )
    gaps = pd.RangeIndex(used.index[0], used.index[-1] + 1).difference(used.dropna().index)
    if len(gaps):
        raise InputError(f"{where}: values to smooth are missing in {format_ranges(gaps)}; fill them in")
    inner = len(used) - 2
    differences = np.diff(np.eye(len(used)), n=2, axis=0)
    overlap = (4 * np.eye(inner) + np.eye(inner, k=1) + np.eye(inner, k=-1)) / 6
    curvature = np.linalg.solve(overlap, differences)
    roughness, basis = np.linalg.eigh(differences.T @ curvature)
    roughness[:2] = 0.0  # straight lines are not rough

    def shrinkage(log_lambda: float) -> np.ndarray:
        return 1 / (1 + np.exp(log_lambda) * roughness)

    log_lambda = 0.0
    # This is bisection. Importing SciPy's root finders would take longer than reading the data.
    for step in 32 * 0.5 ** np.arange(50):
        log_lambda += step if shrinkage(log_lambda).sum() > df else -step
    fitted = (basis * shrinkage(log_lambda)) @ basis.T @ used.to_numpy()
    slope = fitted[1] - fitted[0] - (curvature @ fitted)[0] / 6
    earlier = (table.index[table.index < used.index[0]] - used.index[0]).to_numpy()
    result = table.copy()
    result.iloc[:, :] = np.vstack([fitted[0] + earlier[:, None] * slope, fitted])
    return result
