"""Peels: how estimates change as years are added, and how well each peel foresaw the next survey."""

import numpy as np
import pandas as pd

from yearclass.assessment.diagnostics import refits
from yearclass.assessment.diagnostics.findings import MAIN_SERIES, Findings, convergence, graded, not_run
from yearclass.assessment.fit import Fit
from yearclass.assessment.stock import MIN_YEARS
from yearclass.om import parallel
from yearclass.om.errors import InputError
from yearclass.om.parallel import Progress


def peel_count(fit: Fit, wanted: int | None) -> int:
    """By default 5, or as many as the data allow."""
    years = len(fit.stock.years)
    most = max(years - max(MIN_YEARS, fit.model.natural_mortality.fewest_years), 1)
    if wanted and wanted > most:
        raise InputError(f"peels: {wanted} would leave too few of the {years} years; give at most {most}")
    return wanted or min(5, most)


def peel(fit: Fit, count: int, progress: Progress = None) -> dict[int, Fit]:
    """Refits by their last calendar year. Years after it hold that peel's forecast."""
    lasts = [int(year) for year in fit.stock.years[-2 : -2 - count : -1]]
    return dict(
        zip(
            lasts,
            parallel.each(lambda last: refits.without(fit, last), lasts, progress, together=True),
            strict=True,
        )
    )


def retro(fit: Fit, peels: dict[int, Fit]) -> Findings:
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
    checks = [
        graded(
            f"Retrospective: {name}", "size of Mohn's rho", abs(rho[quantity]), 0.2, 0.3, meaning.format(name)
        )
        if np.isfinite(rho[quantity]) or ends.empty
        else not_run(f"Retrospective: {name}", "It is 0 in the last year of every peel.")
        for quantity, name in (("ssb", "SSB"), ("fbar", "F"))
    ]
    tables = {"mohn": mohn, "peels": status, "retrospective": table}
    return Findings(tables, [*checks, convergence("Retrospective", status)])


def hindcast(fit: Fit, peels: dict[int, Fit]) -> Findings:
    """MASE: the mean absolute error of the log index a year after each peel, over that of its last value."""
    rows = []
    for last, own in peels.items():
        table = fit.engine.observations(own.described).query("scale == 'log index'")
        table["naive"] = table.groupby(["series", "age"], dropna=False)["observed"].shift()
        rows.append(table[(table.year == last + 1) & table.naive.notna() & own.converged])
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
