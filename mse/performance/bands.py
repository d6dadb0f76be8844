"""The spread of an evaluation's replicates, year by year.

These functions take the `data` of an `Evaluation`, whose methods describe the tables.
"""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

from yearclass.assessment.stock import tables
from yearclass.mse.loop import OF_SPLIT_CATCH, QUANTITIES
from yearclass.mse.performance.scorecards import as_rows
from yearclass.runtime.errors import InputError, suggest
from yearclass.runtime.settings import format_ranges


def require_trajectories(data: xr.Dataset) -> None:
    if "ssb" not in data:
        raise InputError('this run kept only its metrics; run it again with keep = "all"')


def central_levels(level: float) -> tuple[float, ...]:
    """Return the probabilities of the median, and of the ends of the central `level`."""
    if not 0 < level < 1:
        raise InputError(f"level: {level!r} is not allowed; give a probability such as 0.9")
    return 0.5, 0.5 - level / 2, 0.5 + level / 2


def pooled_quantiles(values: np.ndarray, weights: np.ndarray, levels: tuple[float, ...]) -> np.ndarray:
    """Give quantiles over the first two axes of `values`, the weighted models and their replicates."""
    if len(values) == 1:
        return np.quantile(values[0], levels, axis=0)
    flat, shares = values.reshape(-1, *values.shape[2:]), np.repeat(weights, values.shape[1])
    quantiles = np.quantile(np.nan_to_num(flat), levels, axis=0, weights=shares, method="inverted_cdf")
    return np.where(np.isnan(flat).any(axis=0), np.nan, quantiles)


def _quantiles(values: xr.DataArray, level: float, skipna: bool) -> xr.Dataset:
    """Return the `median`, and the `low` and `high` ends of the central `level` of the replicates."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN")
        bands = values.astype(float).quantile(central_levels(level), "replicate", skipna=skipna)
    return bands.assign_coords(quantile=["median", "low", "high"]).to_dataset("quantile")


def trajectories(data: xr.Dataset, quantity: str, level: float) -> pd.DataFrame:
    require_trajectories(data)
    if quantity not in (known := [name for name in QUANTITIES | OF_SPLIT_CATCH if name in data]):
        raise InputError(f"quantity: there is no '{quantity}'; {suggest(quantity, known)}")
    return as_rows(_quantiles(data[quantity], level, skipna=False), "om", "procedure", "year")


def estimation_error(data: xr.Dataset, level: float) -> pd.DataFrame:
    require_trajectories(data)
    if "estimate_truth" not in data:
        raise InputError("no procedure estimates biomass; use an assessment, shortcut or perfect estimator")
    ssb = data.ssb.where(data.status_measure == "ssb", data.ssb_january)
    ratios = {
        "forecast": data.estimate / data.estimate_truth,
        "last_ssb": data.last_ssb_estimate / ssb.shift(year=1),
        "ssb_unfished": data.unfished_estimate
        / data.replicate_references.sel(reference="ssb_unfished", drop=True),
    }
    bands = _quantiles(xr.Dataset(ratios).to_dataarray("quantity") - 1, level, skipna=True)
    return as_rows(bands, "om", "procedure", "quantity", "year").dropna().reset_index(drop=True)


def check_survey(data: xr.Dataset, values: object, survey: str | None, level: float) -> pd.DataFrame:
    require_trajectories(data)
    surveys = data.survey.values if "index" in data else ()
    known = [str(name) for name in surveys if data["index"].sel(survey=name).notnull().any()]
    survey = known[0] if survey is None and len(known) == 1 else survey
    if survey not in known:
        problem = "it is not named" if survey is None else f"'{survey}' was not simulated"
        raise InputError(f"survey: {problem}; {suggest(survey, known)}")
    table = tables.tidy(values, "values", by_age=False)
    tables.check(table, "values", tables.NON_NEGATIVE)
    observed, simulated = table["all"].dropna(), data["index"].sel(survey=survey, drop=True)
    years = simulated.dropna("year", how="all").year.values
    if observed.empty or not observed.index.isin(years).all():
        wrong = format_ranges(observed.index.difference(years)) or "an empty series"
        raise InputError(f"values: {wrong} has no simulated {survey}; choose from {format_ranges(years)}")
    simulated, value = simulated.sel(year=observed.index), observed.to_xarray()
    result = _quantiles(simulated, level, skipna=True).assign(observed=value)
    result["share_below"] = (simulated < value).where(simulated.notnull()).mean("replicate")
    result["exceptional"] = (value < result.low) | (value > result.high)
    columns = ["om", "procedure", "year", "observed", "low", "median", "high", "share_below", "exceptional"]
    return as_rows(result, "om", "procedure", "year")[columns].dropna().reset_index(drop=True)
