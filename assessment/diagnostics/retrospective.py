"""Peels: how estimates change as years are added, and how well each peel foresaw the next survey."""

from typing import Literal

import numpy as np
import pandas as pd

from yearclass.assessment.diagnostics import refits
from yearclass.assessment.diagnostics.findings import MAIN_SERIES, Findings, convergence, graded, not_run
from yearclass.assessment.estimation.engine import LastYears
from yearclass.assessment.fit import Fit
from yearclass.assessment.stock import combined_catch, marks
from yearclass.assessment.stock.stock import MIN_YEARS, Stock
from yearclass.assessment.stock.survey import Survey
from yearclass.assessment.stock.tables import years_with_data
from yearclass.runtime import parallel
from yearclass.runtime.errors import InputError
from yearclass.runtime.parallel import Progress

PeelBy = Literal["year", "series"]
"""Peel k drops the stock's last k calendar years or, as SAM does, each series' own last k years."""
PEELED = {"year": "by calendar year", "series": "by each series' own last years"}


def _last_listed(table: pd.DataFrame) -> int:
    """The last year of a series, which is that of its file's header, even if the value there is missing."""
    return int(table.index[marks.listed_years(table)].max())


def _last_observed(survey: Survey) -> int:
    samples = [table for table in (survey.numbers, survey.lengths) if table is not None]
    return max(
        [_last_listed(survey.index), *(year for table in samples for year in years_with_data(table >= 0))]
    )


def last_years(stock: Stock, by: PeelBy) -> LastYears:
    """The last year of each series, from which the peels count back."""
    if by == "year":
        return LastYears.all_in(stock)
    fleets = {name: int(max(fleet.years)) for name, fleet in stock.fleets.items() if fleet.years}
    if stock.combined_catch is not None:
        fleets[combined_catch.NAME] = _last_listed(stock.combined_catch)
    return LastYears(
        stock.last_catch_year,
        {name: _last_observed(survey) for name, survey in stock.surveys.items()},
        fleets,
        None if stock.tags is None else int(stock.tags.release_year.max()),
    )


def ways_differ(stock: Stock) -> bool:
    """Whether the two ways to peel end the catch or the surveys in different years."""
    return last_years(stock, "year")[:2] != last_years(stock, "series")[:2]


def other_way_note(stock: Stock, by: PeelBy) -> str:
    """A note that the other way to peel would give another rho, for a stock on which the `ways_differ`."""
    ends, other = last_years(stock, "series"), "series" if by == "year" else "year"
    listed = ", ".join(
        f"{name} in {year}" for name, year in [("the catch", ends.catch), *ends.surveys.items()]
    )
    return (
        f"the series do not all end in {stock.years[-1]} ({listed}), so peels {PEELED[other]}"
        f"{', as in SAM,' * (other == 'series')} would give another rho; for those, set peel_by = "
        f'"{other}" or --peel-by {other}'
    )


def peel_count(fit: Fit, wanted: int | None, by: PeelBy = "year") -> int:
    """The number of peels: those `wanted`, or by default 5 if the data allow as many."""
    years = last_years(fit.stock, by).catch - int(fit.stock.years[0]) + 1
    most = max(years - max(MIN_YEARS, fit.model.natural_mortality.fewest_years), 1)
    if wanted and wanted > most:
        raise InputError(f"peels: {wanted} would leave too few of the {years} years; give at most {most}")
    return wanted or min(5, most)


def peel(fit: Fit, count: int, progress: Progress = None, by: PeelBy = "year") -> dict[int, Fit]:
    """Fit the peels, and key each by the last year in which it has data.

    A peel's estimates for the years after that are its forecast.
    """
    cuts = [last_years(fit.stock, by).earlier(years) for years in range(1, count + 1)]
    peels = parallel.searches(
        lambda ends: refits.without(fit, ends, batch=len(cuts)), cuts, progress, together=True
    )
    return dict(zip((ends.latest for ends in cuts), peels, strict=True))


def retro(fit: Fit, peels: dict[int, Fit], by: PeelBy = "year") -> Findings:
    """Mohn's rho is the mean, over the peels that converged, of peel / full - 1 in the peel's last year."""
    table = refits.series("last_year", peels).query("year <= last_year").reset_index(drop=True)
    full = fit.timeseries().query("group == ''").set_index(["year", "quantity"]).estimate
    ends = table[(table.year == table.last_year) & table.converged].set_index(["year", "quantity"]).estimate
    errors = (ends / full.where(full > 0) - 1).unstack("quantity")
    quantities = [*MAIN_SERIES, *["m"] * (fit.model.natural_mortality.kind != "input")]
    mohn = pd.DataFrame(
        {
            "quantity": quantities,
            "rho": errors[quantities].mean().to_numpy(),
            "peels_used": errors[quantities].count().to_numpy(),
        }
    )
    status, rho = refits.status("last_year", peels), mohn.set_index("quantity").rho
    meaning = (
        "Each new year of data revises {} in the same direction, so the latest estimate is likely off too."
    )
    measure = f"size of Mohn's rho, peeled {PEELED[by]}"
    checks = [
        graded(f"Retrospective: {name}", measure, abs(rho[quantity]), 0.2, 0.3, meaning.format(name))
        if np.isfinite(rho[quantity]) or ends.empty
        else not_run(f"Retrospective: {name}", "It is 0 in the last year of every peel.")
        for quantity, name in (("ssb", "SSB"), ("fbar", "F"))
    ]
    tables = {"mohn": mohn, "peels": status, "retrospective": table}
    return Findings(tables, [*checks, convergence("Retrospective", status)])


def hindcast(fit: Fit, peels: dict[int, Fit]) -> Findings:
    """Score each survey by the mean absolute scaled error (MASE) of the peels' forecasts.

    That is the mean absolute error of the log index in the year after each peel, divided by the same error
    for a forecast that repeats the last value. The peels must be by calendar year, or one would have seen
    other data of the year that it forecasts.
    """
    rows = []
    for last, peeled in peels.items():
        table = fit.engine.observations(peeled.described).query("scale == 'log index'")
        table["naive"] = table.groupby(["series", "age"], dropna=False)["observed"].shift()
        rows.append(table[(table.year == last + 1) & table.naive.notna() & peeled.converged])
    table = pd.concat(rows, ignore_index=True)[["series", "year", "age", "observed", "predicted", "naive"]]
    errors = table[["predicted", "naive"]].sub(table.observed, axis=0).abs().groupby(table.series, sort=False)
    with np.errstate(divide="ignore"):
        mase = pd.DataFrame(
            {"mase": errors.predicted.mean() / errors.naive.mean(), "predictions": errors.size()}
        )
    meaning = "The model foresees next year's index no better than repeating the last value does."
    checks = [
        graded(f"Hindcast: {name}", "MASE", mase.mase[name], 1, 1.5, meaning)
        if name in mase.index
        else not_run(f"Hindcast: {name}", "It has no value in the year after a peel that converged.")
        for name in fit.stock.surveys
    ]
    return Findings(
        {"mase": mase.reset_index(), "hindcast": table},
        checks or [not_run("Hindcast", "There is no survey.")],
    )
