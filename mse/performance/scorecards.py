"""An evaluation's scores against their objectives: the worst case, the ranks, and pass or fail.

These functions take the `data` of an `Evaluation`, whose methods describe the tables.
"""

import numpy as np
import pandas as pd
import xarray as xr

from yearclass.runtime.errors import InputError
from yearclass.runtime.formatting import digits, rounded

TIE = 1e-12
"""A score this close to its objective meets it."""
SHARES = ("probability", "share")


def as_rows(table: xr.Dataset, *order: str) -> pd.DataFrame:
    """Return a tidy table whose rows run over the axes in this `order`."""
    return table.to_dataframe(list(order)).reset_index()


def _merit(data: xr.Dataset, value: xr.DataArray) -> xr.DataArray:
    """Change the sign of the metrics for which lower is better."""
    return value.where(data.better.sel(metric=value.metric) == "higher", -value)


def mixes(data: xr.Dataset) -> dict[str, np.ndarray]:
    """The weights of the operating models behind each model's own row, and behind any `weighted` one."""
    alone = dict(zip(data.om.values, np.eye(data.sizes["om"]), strict=True))
    return alone | ({"weighted": data.weight.to_numpy()} if data.weight.any() else {})


def all_scores(data: xr.Dataset) -> xr.Dataset:
    scores, counted = data[["value", "mc_se", "objective"]], ~data.robustness.to_numpy()
    if not counted.any():
        return scores
    merit = _merit(data, (scores.value - scores.objective.fillna(0))[counted]).fillna(-np.inf)
    worst = scores.isel(om=counted).isel(om=merit.argmin("om")).drop_vars("om")
    objective = (scores.objective * data.weight)[counted].sum("om", skipna=False).round(12)
    weighted = xr.Dataset(
        {"value": data.weighted_value, "mc_se": data.weighted_mc_se, "objective": objective}
    )
    return xr.concat([scores, weighted.expand_dims(om=["weighted"]), worst.expand_dims(om=["worst"])], "om")


def written(value: float, objective: float, share: bool, error: float = np.nan) -> str:
    """Write a score, with more digits where rounding would put it on the wrong side of its objective."""
    if np.isnan(value):
        return "-"
    forms = (
        [f"{value:.{n}f}" for n in (2, 3, 4, 6)] if share else [rounded(value, 10 * error), digits(value, 6)]
    )
    side = np.sign(round(value - objective, 12))
    sides = [np.sign(round(float(text.replace(",", "")) - objective, 12)) for text in forms]
    return next((text for text, shown in zip(forms, sides, strict=True) if shown == side), forms[0])


def _as_printed(data: xr.Dataset, scores: xr.Dataset) -> xr.DataArray:
    def printed(value: float, objective: float, share: bool, error: float) -> float:
        if not np.isfinite(value):
            return value
        return float(written(value, objective, share, error).replace(",", ""))

    is_share = data.measures.isin(SHARES)
    with np.errstate(invalid="ignore"):
        return xr.apply_ufunc(printed, scores.value, scores.objective, is_share, scores.mc_se, vectorize=True)


def scorecard(data: xr.Dataset, as_printed: bool = False) -> pd.DataFrame:
    scores = all_scores(data)
    ranked = _as_printed(data, scores) if as_printed else scores.value
    if "benchmark" in data:
        ranked = ranked.where(~data.benchmark)
    table = as_rows(scores.assign(merit=_merit(data, ranked)), "om", "procedure", "metric")
    # Scores that differ only by rounding are a tie.
    merit = table.pop("merit").astype("float32")
    table["rank"] = (
        merit.groupby([table.om, table.metric]).rank(method="min", ascending=False).astype("Int64")
    )
    sign = np.where(table.metric.map(data.better.to_series()) == "higher", 1, -1)
    table["met"] = (
        (sign * (table.value - table.objective) >= -TIE).astype("boolean").mask(table.objective.isna())
    )
    return table[["om", "procedure", "metric", "value", "rank", "objective", "met"]]


def thresholds(data: xr.Dataset) -> pd.DataFrame:
    if "by_year" not in data:
        raise InputError("no metric must hold in every year; add each_year = true to a probability")
    chances = data.by_year.dropna("metric", how="all")
    merit = _merit(data, chances - data.objective.fillna(0))
    failing = (merit < -TIE) & data.objective.notnull()
    years = xr.Dataset(
        {
            "worst_year": merit.idxmin("year"),
            "first_failure": failing.idxmax("year").where(failing.any("year")),
        }
    ).assign(years_failed=failing.sum("year"))
    card = scorecard(data).query("om != 'weighted'").rename(columns={"value": "probability", "met": "passed"})
    table = card[card.metric.isin(chances.metric.values)].merge(
        as_rows(years, "om", "procedure", "metric"), "left"
    )
    columns = ["om", "procedure", "metric", "probability", "objective", "passed", *years]
    return table[columns].astype(dict.fromkeys(years, "Int64"))
