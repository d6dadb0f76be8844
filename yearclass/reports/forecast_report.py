"""The report of a short-term forecast."""

import numpy as np
import pandas as pd

from yearclass.assessment.advice import decision_table
from yearclass.assessment.advice.forecast import Forecast
from yearclass.languages import current
from yearclass.plots import forecast_figures, labels
from yearclass.reports.page import Cell, Page, Provenance
from yearclass.runtime.formatting import digits, with_interval

_ASSUMED = {"f": "F", "recruitment": "Recruits", "ssb": "SSB"}


def _advice(forecast: Forecast) -> pd.DataFrame:
    table, unit = forecast.advice("fraction"), forecast.om.units["biomass"]
    next_ssb = list(map(with_interval, table.next_ssb, table.next_ssb_low, table.next_ssb_high))
    parts = {
        f"{name.capitalize()} ({unit})": [Cell(digits(catch)) for catch in table[name]]
        for name in ("landings", "discards") * forecast.is_split
    }
    changes = {
        "Change": table.ssb_change,
        "From last TAC": table.tac_change,
        "From last advice": table.advice_change,
    }
    return pd.DataFrame(
        {
            "Option": table.option.map(labels.without_keys) + np.where(table.reachable, "", " (unreachable)"),
            "Year": table.year,
            f"Catch ({unit})": [Cell(digits(catch)) for catch in table.catch],
            **parts,
            "F": table.f,
            f"SSB ({unit})": table.ssb,
            f"Next SSB ({unit})": [Cell(value, note * forecast.request.noise) for value, note in next_ssb],
            **{
                heading: [Cell(f"{round(change, 2) + 0:+.0%}") for change in column]
                for heading, column in changes.items()
                if column.notna().any()
            },
            "P(next SSB < limit)": [Cell("-" if np.isnan(p) else f"{p:.2f}") for p in table.p_below_limit],
        }
    )


def _as_numbers(table: pd.DataFrame, words: tuple[str, ...], headings: dict[str, str]) -> pd.DataFrame:
    """A table of text under its `headings`, in which all columns but the `words` are set as numbers."""
    cells = {
        name: column if name in words else [Cell(str(x)) for x in column] for name, column in table.items()
    }
    return pd.DataFrame(cells).rename(columns=lambda name: headings.get(name, name.capitalize()))


def _sheet(forecast: Forecast) -> pd.DataFrame:
    after = f"SSB {forecast.advice_year + 1}" if forecast.request.years == 1 else "Next SSB"
    headings = {
        "f": "F",
        "f_landings": "F landed",
        "f_discards": "F discarded",
        "ssb": f"SSB {forecast.advice_year}" if forecast.request.years == 1 else "SSB",
        "next_ssb": after,
        "ssb_change": "% SSB change",
        "tac_change": "% TAC change",
        "advice_change": "% advice change",
        "p_below_limit": "% risk below the limit",
    }
    return _as_numbers(forecast.sheet(), ("option",), headings)


def _decisions(forecast: Forecast) -> pd.DataFrame:
    headings = {
        "catch": f"Catch ({forecast.om.units['biomass']})",
        "ssb_year": "SSB in",
        "p_above_lrp": "P(SSB > LRP)",
        "p_above_usr": "P(SSB > USR)",
        "p_decline": "P(decline)",
        "p_f_above_ref": "P(F > Fref)",
        "median_ssb_ratio": "SSB ratio",
        "p_not_taken": "Catch not taken",
        "preventable_decline": "Preventable decline",
        "risk_of_decline": "Risk of decline",
    }
    return _as_numbers(decision_table.printed(forecast.decision_table()), ("risk_of_decline",), headings)


def _assumptions(forecast: Forecast) -> pd.DataFrame:
    table, units = forecast.printed_assumptions(), forecast.om.units
    unit = {"f": "per year", "recruitment": units["numbers"]}
    names = [
        f"{_ASSUMED.get(name, name.capitalize())} ({unit.get(name, units['biomass'])})"
        for name in table.quantity
    ]
    return _as_numbers(table.assign(quantity=names), ("quantity", "basis"), {})


def forecast_page(forecast: Forecast, provenance: Provenance) -> Page:
    current.keep([forecast.om.stock_name, forecast.om.units["biomass"], *forecast.om.fleets])
    page, figures = (
        Page(f"Catch options for {forecast.advice_year}", forecast.om.stock_name),
        forecast_figures.of(forecast),
    )
    page.notes(forecast.notes)
    if forecast.decisions is not None:
        page.section("Decision table")
        page.table(
            _decisions(forecast),
            f"Each catch is taken in every year from {forecast.advice_year}. The decline and the median "
            "ratio are from the SSB of that year. Preventable decline is the probability beyond that "
            "with no catch.",
        )
        page.figure(figures.get("chances"), "The probabilities of the decision table.")
    page.section("Options")
    if forecast.request.rule == "ices":
        page.table(_sheet(forecast), f"Medians in {forecast.om.units['biomass']}, rounded as ICES does.")
    else:
        page.table(
            _advice(forecast), "Medians over the replicates, with a 90% interval for the next year's SSB."
        )
    page.figure(figures["options"], "Medians and 90% intervals.")
    if forecast.request.rule:
        page.figure(figures["trade_off"], "What each option's catch leaves, with a 90% interval, and its F.")
    page.section("Assumptions")
    page.table(_assumptions(forecast), "The medians that lead up to the advice.")
    page.table(
        pd.DataFrame(forecast.basis().items(), columns=["Topic", "Assumption"]), "What all options share."
    )
    page.section("Numbers at age")
    for option, rows in forecast.at_age().groupby("option", sort=False):
        table = (
            rows.pivot(index="year", columns="age", values="numbers").rename_axis(index="Year").reset_index()
        )
        page.table(
            table,
            f"Median numbers on 1 January ({forecast.om.units['numbers']}), by age.",
            folded=labels.without_keys(option),
        )
    page.provenance(provenance)
    return page
