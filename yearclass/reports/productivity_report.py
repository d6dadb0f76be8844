"""The report of a stock's productivity."""

import pandas as pd

from yearclass.assessment.advice.productivity import Productivity
from yearclass.plots import productivity_figures
from yearclass.reports.page import Page, Provenance
from yearclass.runtime.formatting import rounded

_HEADINGS = {
    "low": "2.5%",
    "high": "97.5%",
    "over_unfished": "Share of unfished SSB",
    "p_last_above": "P(last SSB reaches it)",
    "share_positive": "Share in surplus",
    "lowest_ssb": "Lowest SSB",
    "mean_ssb": "Mean SSB",
}


def _headed(table: pd.DataFrame) -> pd.DataFrame:
    table = table.dropna(axis=1, how="all").drop(columns="longest", errors="ignore")
    return table.rename(columns=lambda name: _HEADINGS.get(name, name.replace("_", " ").capitalize()))


def productivity_page(productivity: Productivity, provenance: Provenance) -> Page:
    stock, request, periods = productivity.fit.stock, productivity.request, productivity.periods()
    unit, figures = stock.units.biomass, productivity_figures.figures(productivity)
    origin = "the fit" if productivity.source is productivity.fit else "posterior medians"
    page = Page.about(stock, f"Productivity and options for the upper reference, from {origin}")
    page.notes(productivity.notes)
    page.section("Options")
    page.table(
        _headed(productivity.upper_references()),
        f"The options, in {unit}. The limit is {rounded(productivity.limit)} {unit}.",
    )
    page.figure(figures["history"], "SSB against the options, and each year's surplus production.")
    page.section("Surplus production")
    page.figure(figures["phase"], "The change in SSB to the next year plus the catch between, against SSB.")
    page.section("Regimes")
    page.figure(
        figures["change_points"],
        "The single split that best fits two means. Any series has one, so a small share of the variance "
        "is no evidence of change.",
    )
    page.figure(
        figures.get("dynamic"),
        "SSB against what it would have been without fishing, with the same biology and recruitment "
        "deviations.",
    )
    page.section("Productive periods")
    page.text(
        f"A period needs {request.min_years} years or more, a surplus in {request.min_positive:.0%} "
        f"of them, and SSB above the limit in all. {len(periods):,} periods have that. Prefer one that was "
        "fished, and whose SSB has no strong trend: the share of its variance that lies on a straight line."
    )
    if len(chosen := productivity.chosen()):
        page.table(_headed(chosen), "The period that was named.")
    if len(periods):
        page.table(
            _headed(periods[periods.longest].sort_values("first_year")),
            "The periods that lie within no other.",
        )
        page.table(
            _headed(periods.head(20)), "Those with the highest mean SSB.", folded="The highest periods"
        )
    page.provenance(provenance)
    return page
