"""The report of several fits side by side."""

from functools import partial

from yearclass.assessment.diagnostics.comparison import RHO_COLUMNS, Comparison
from yearclass.languages import current
from yearclass.plots import labels, overview, series
from yearclass.reports.page import Cell, Page
from yearclass.runtime.formatting import with_interval

_MOST_WITH_PANELS = 8
_HEADINGS = {
    "fit": "Fit",
    "converged": "Converged",
    "data": "Set of data",
    "parameters": "Parameters",
    "loglik": "Log likelihood",
    "aic": "AIC",
    "delta_aic": "AIC above the best",
    "rho_ssb": "Mohn's rho, SSB",
    "rho_fbar": "Mohn's rho, F",
    "rho_recruitment": "Mohn's rho, recruits",
    "peels_used": "Peels",
}


def comparison_page(comparison: Comparison) -> Page:
    fits = {current.verbatim(name): fit for name, fit in comparison.fits.items()}
    page = Page.about(next(iter(fits.values())).stock, "Fits side by side")
    for fit in fits.values():
        labels.keep_names(fit.stock)
    table = comparison.summary().assign(fit=list(fits))
    for column in ("loglik", "aic", "delta_aic"):
        table[column] = [Cell(f"{value:.1f}".replace("nan", "-")) for value in table[column]]
    for column in table.columns.intersection(list(RHO_COLUMNS.values())):
        table[column] = [Cell(f"{value:.2f}".replace("nan", "-")) for value in table[column]]
    if options := [column for column in table if column not in _HEADINGS]:
        chosen = table[options].map(current.verbatim).rename(columns=current.verbatim)
        page.table(
            chosen.assign(Fit=table.fit).iloc[:, [-1, *range(len(options))]], "The options of each fit."
        )
        table = table.drop(columns=options)
    last = [fit.last_ssb for fit in fits.values()]
    table["Year"] = [row.year for row in last]
    units = [fit.stock.units.biomass for fit in fits.values()]
    heading = f"SSB ({units[0]})" if len(set(units)) == 1 else "SSB"
    table[heading] = [Cell(*with_interval(row.estimate, row.low, row.high)) for row in last]
    if heading == "SSB":
        table["Unit"] = units
    page.table(
        table.rename(columns=_HEADINGS),
        "Each fit, and its last SSB with a 95% interval. AIC compares only fits to the same set of data.",
    )
    page.notes(comparison.notes)
    page.figure(partial(series.overlaid, fits=fits), "SSB, fishing mortality, recruitment and catch.")
    if len(fits) <= _MOST_WITH_PANELS:
        page.figure(
            partial(overview.productivities, fits=fits), "Recruitment and surplus production against SSB."
        )
    return page
