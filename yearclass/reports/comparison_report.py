"""The report of several fits side by side."""

from functools import partial

from yearclass.assessment.diagnostics.comparison import Comparison
from yearclass.languages import current
from yearclass.plots import labels, overview, series
from yearclass.reports.page import Cell, Page
from yearclass.runtime.formatting import with_interval

_HEADINGS = {
    "fit": "Fit",
    "converged": "Converged",
    "data": "Set of data",
    "parameters": "Parameters",
    "loglik": "Log likelihood",
    "aic": "AIC",
    "delta_aic": "AIC above the best",
}


def comparison_page(comparison: Comparison) -> Page:
    fits = {current.verbatim(name): fit for name, fit in comparison.fits.items()}
    page = Page.about(next(iter(fits.values())).stock, "Fits side by side")
    for fit in fits.values():
        labels.keep_names(fit.stock)
    table = comparison.summary().assign(fit=list(fits))
    for column in ("loglik", "aic", "delta_aic"):
        table[column] = [Cell(f"{value:.1f}".replace("nan", "-")) for value in table[column]]
    last = [fit.last_ssb for fit in fits.values()]
    table["Year"] = [row.year for row in last]
    table["SSB"] = [Cell(*with_interval(row.estimate, row.low, row.high)) for row in last]
    table["Unit"] = [fit.stock.units.biomass for fit in fits.values()]
    page.table(
        table.rename(columns=_HEADINGS),
        "Each fit, and its last SSB with a 95% interval. AIC compares only fits to the same set of data.",
    )
    page.figure(partial(series.overlaid, fits=fits), "SSB, fishing mortality, recruitment and catch.")
    page.figure(
        partial(overview.productivities, fits=fits), "Recruitment and surplus production against SSB."
    )
    return page
