"""The report of one fit."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from yearclass.assessment.fit import Fit
from yearclass.languages import current
from yearclass.om.references.reference_points import meanings
from yearclass.plots import fit_figures, labels, series, style
from yearclass.reports import data_report, status_summary
from yearclass.reports.page import Cell, Page, Provenance
from yearclass.runtime.formatting import percent, with_interval
from yearclass.runtime.settings import format_ranges

_FIGURES = {
    "Fit to the data": {
        "catch": "Estimated total catch, and what the data say of it.",
        "indices": "Survey indices by year. The range is that of observation error alone.",
        "compositions": "The age composition of the catch, by year.",
        "catch_fit": "Catch by year, as the likelihood sees it.",
        "tags": "Tags that were found again, by the year and age of their release.",
        "biology_fit": "The schedules that are fitted as processes.",
        "residuals": "Residuals: (observed - predicted) / SD. Filled is above the prediction, hollow below. "
        "The population was fitted to these same data, so the residuals are smaller than standard normal.",
    },
    "Mortality and recruitment": {
        "selectivity": "Selectivity, and F by year and age.",
        "mortality": "Natural mortality, by year and by age.",
        "stock_recruit": "Each year class against the SSB that spawned it.",
        "deviations": "Recruitment deviations.",
    },
}


def _with_interval(value: float, low: float, high: float) -> Cell:
    return Cell(*with_interval(value, low, high))


def status_table(page: Page, status: pd.DataFrame, year: int) -> None:
    """Add the `status` of a fit or of a posterior."""
    rows = [
        (
            f"{'F' if row.quantity == 'fbar' else 'SSB'} / {labels.point(row.reference)}",
            status_summary.ratio_cell(row.ratio, row.low, row.high),
            Cell(percent(row.p_above)),
        )
        for row in status.itertuples()
    ]
    if rows:
        page.table(
            pd.DataFrame(rows, columns=["Status", "Ratio", "Probability that it is above 1"]),
            f"Status in {year}, with 95% intervals. They allow for the uncertainty of the reference points.",
        )


def _estimates(fit: Fit) -> pd.DataFrame:
    """Lay out the estimates with a row for each year, and each interval in its estimate's cell."""
    table, columns = fit.timeseries(), {}
    for quantity in (fit.model.reference_points.measure, "recruitment", "fbar", "catch"):
        rows = series.whole_stock(table, quantity)
        columns[series.label(fit, quantity)] = list(map(_with_interval, rows.estimate, rows.low, rows.high))
    return pd.DataFrame({"Year": fit.stock.years, **columns})


def _reference_points(fit: Fit, points: pd.Series) -> pd.DataFrame:
    def unit(name: str) -> str:
        if "_over_" in name or name in ("ssb_msy_share", "u_msy"):
            return ""
        if name.startswith("recruitment"):
            return fit.stock.units.numbers
        if name.startswith(("generation", "years")):
            return "years"
        return "per year" if name.startswith("f_") else fit.stock.units.biomass

    ends = fit.reference_intervals().set_index("reference").reindex(points.index)
    rows = [
        (
            labels.capital(labels.point(name)),
            Cell(f"{value:.0f}")
            if name.startswith("years") and value >= 0
            else _with_interval(value, ends.low[name], ends.high[name]),
            unit(name),
            labels.without_keys(meanings(fit.basis.options).get(name, "")),
        )
        for name, value in points.items()
    ]
    return pd.DataFrame(rows, columns=["Name", "Value", "Unit", "Meaning"])


def _basis(fit: Fit) -> str:
    options = fit.model.reference_points
    recent = "Biology is the mean of all years, selectivity that of the last five years with catch"
    if years := getattr(fit.model, "unfished_years", None):
        recent = recent.replace("all years", format_ranges(years))
    if count := options.recent_years:
        recent = f"Biology and selectivity are means of the last {count} year{'s' * (count > 1)}"
    return (
        f"{labels.capital(status_summary.definition(fit))}. "
        f"The target SPR is {100 * options.spr:g}%. {recent}, and recruitment the mean of "
        f"{format_ranges(options.recruitment_years or fit.stock.years)}."
        + " Yield is that of the landings."
        * (options.maximise == "landings")
    )


def _options(options: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Flatten nested options into pairs of a dotted name and a value in words."""
    for name, value in options.items():
        if isinstance(value, Mapping):
            yield from _options(value, f"{prefix}{name}.")
        elif isinstance(value, list | tuple) and all(isinstance(entry, int) for entry in value):
            yield prefix + name, format_ranges(value) or "none"
        elif isinstance(value, list | tuple) and all(isinstance(entry, float) for entry in value):
            yield prefix + name, ", ".join(f"{entry:g}" for entry in value)
        elif isinstance(value, list | tuple):
            yield from _options(
                {str(number): entry for number, entry in enumerate(value, 1)}, f"{prefix}{name}."
            )
        elif value is not None:
            yield prefix + name, str(value).lower() if isinstance(value, bool) else str(value)


def _parameters(page: Page, fit: Fit) -> None:
    page.section("Parameters")
    page.text(
        f"Objective {fit.objective:.2f}, {fit.aic_in_words}{fit.degrees_of_freedom} estimated parameters."
    )
    names = {"se": "SE", "value": "Natural scale", "low": "2.5%", "high": "97.5%"}
    table = fit.summary().rename(columns=lambda name: names.get(name, name.capitalize()))
    table["Parameter"] = table.Parameter.map(current.verbatim)
    leading = np.array([parameter.leading for parameter in fit.design.parameters])
    page.table(
        table[leading],
        "The estimate and SE are on the scale that starts the name; the interval is on the natural scale. "
        "There is no SE for a parameter that is fixed or at a bound, or if the fit did not converge.",
    )
    if not leading.all():
        page.table(table[~leading], "The other parameters.", folded="Parameters by year, age or node")
    options = pd.DataFrame(_options(fit.model.model_dump()), columns=["Option", "Value"]).map(
        current.verbatim
    )
    page.table(options, "The model's options.", folded="Model options")


def _samples(page: Page, figures: Mapping[str, style.Draw], caption: str) -> None:
    for kind, figure in figures.items():
        what, _, name = kind.partition("_")
        if name and what == "compositions":
            page.figure(figure, f"{caption} Fleet {name}.")
        elif name and what in ("ages", "lengths"):
            page.figure(figure, f"The {what} sampled by {name}, over all years and in some of them.")


def fit_page(fit: Fit, points: pd.Series, provenance: Provenance) -> Page:
    """Make the report. `points` holds the fit's reference points, and perhaps its years to rebuild."""
    stock, figures, estimates = fit.stock, fit_figures.figures(fit), _estimates(fit)
    page = Page.about(stock, f"Stock assessment, {data_report.extent(stock)}")
    warnings = [*fit.doubts, *fit.fallbacks, *fit.verdict.warnings]
    page.summary()
    if fit.converged:
        rebuilding = status_summary.rebuilding_time(fit, points)
        status_summary.add(page, fit, fit.timeseries(), fit.reference_intervals(), fit.status(), rebuilding)
    else:
        page.notice(str(fit.verdict), "bad")
        page.text("What follows is where the search stopped. Use it to find the fault, and not for advice.")
    status_summary.warnings(page, warnings)
    intervals = "With 95% intervals." if fit.converged else "There are no intervals."

    page.section("Notes on the fit")
    page.notice(str(fit.verdict), "good" if fit.converged else "bad")
    data_report.warn(page, warnings[status_summary.MOST_WARNINGS :])
    page.notes(note for note in fit.notes if note not in warnings)
    page.section("Estimates")
    page.figure(figures["series"], f"SSB, fishing mortality, recruitment and catch. {intervals}")
    page.table(estimates.tail(3), f"The last years. {intervals}")
    page.table(estimates, f"All years. {intervals}", folded="Estimates for all years")
    data_report.section(page, stock)
    for title, captions in _FIGURES.items():
        page.section(title)
        for kind, caption in captions.items():
            page.figures(figures, {kind: caption})
            if kind == "compositions":
                _samples(page, figures, caption)

    page.section("Reference points and status")
    page.text(_basis(fit))
    page.table(
        _reference_points(fit, points), f"Reference points. {intervals} A dash marks one that does not exist."
    )
    if fit.converged:
        status_table(page, fit.status(), stock.years[-1])
    page.figure(
        figures["status"], "SSB and F, year by year. The reference points' own uncertainty is not shown."
    )
    page.figure(figures["yield"], "Equilibrium under a constant F.")
    _parameters(page, fit)
    page.provenance(provenance)
    return page
