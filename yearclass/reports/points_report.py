"""The report of reference points by simulation."""

import pandas as pd

from yearclass.assessment.advice.simulated_points import SimulatedPoints
from yearclass.plots import labels, point_figures
from yearclass.reports.page import Page, Provenance

_SCANS = {
    "f_msy": ("F at MSY", "With advice error, and without the rule."),
    "f_p05": (
        "Fp05",
        "With advice error, and the rule that lowers F in proportion to SSB below MSY Btrigger.",
    ),
    "f_lim": ("Flim", "On the segmented curve broken at Blim, without advice error or the rule."),
}
_NAMES = {
    "beverton_holt": "Beverton-Holt",
    "segmented_at_b_lim": "Segmented, broken at Blim",
    "f_msy_uncapped": "FMSY, before any cap",
    "f_msy_lower_uncapped": "Lower FMSY, before any cap",
    "f_msy_upper_uncapped": "Upper FMSY, before any cap",
    "yield_at_f_msy": "Yield at FMSY",
    "breakpoint": "Breakpoint",
    "lowest": "Lowest SSB",
    "large_year_class": "Large year class",
    "ssb_p05_at_f_msy": "5th percentile of SSB at FMSY",
    "ssb_p05_now": "5th percentile of the last SSB",
}
_HEADINGS = {"a": "a", "b": "b", "b_lim": "Choice of Blim", "share": "Share of replicates"}


def _is_key(cell: object) -> bool:
    return isinstance(cell, str) and " " not in cell


def _headed(table: pd.DataFrame) -> pd.DataFrame:
    table = table.map(
        lambda cell: (
            _NAMES.get(cell) or labels.capital(labels.without_keys(cell).replace("_", " "))
            if _is_key(cell)
            else cell
        )
    )
    return table.rename(columns=lambda name: _HEADINGS.get(name, name.replace("_", " ").capitalize()))


def points_page(result: SimulatedPoints, provenance: Provenance) -> Page:
    stock, figures = result.fit.stock, point_figures.figures(result)
    origin = "the fit" if result.source is result.fit else "the mean of the posterior"
    page = Page.about(stock, f"Reference points by simulation, from {origin}")
    page.notes(result.notes)
    page.section("Reference points")
    page.table(
        _headed(result.table()),
        f"The points. Biomass is in {stock.units.biomass}. A dash marks one that does not exist.",
    )
    page.table(
        pd.DataFrame(result.basis().items(), columns=["Part", "Taken as"]), "What the simulation assumes."
    )
    page.section("Stock and recruitment")
    page.figure(
        figures["stock_recruit"],
        "Each year class against the SSB that spawned it, marked with the year of spawning.",
    )
    page.table(
        _headed(result.curves()),
        "Each curve on the pairs: segmented, a min(S, b); Ricker, a S exp(-b S); Beverton-Holt, "
        "a S / (1 + b S). A replicate takes the curve that best fits its own resample of the pairs.",
    )
    page.table(
        _headed(result.b_lim_options()),
        "What the pairs offer for Blim. A year's SSB or a number will also do.",
    )
    unbounded = " Replicates on a straight line may take a band off the scale." * bool(
        result.chain.curves.is_straight.any()
    )
    for name, (title, caption) in _SCANS.items():
        if name in figures:
            page.section(title)
            page.figure(
                figures[name], f"The long run at each target F. {caption}{unbounded * (name != 'f_lim')}"
            )
    page.section("The chain")
    page.table(
        _headed(result.steps()),
        "Every step in order. A number given for a point takes the place of its step.",
    )
    page.provenance(provenance)
    return page
