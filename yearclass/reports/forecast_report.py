"""The report of a short-term forecast."""

from functools import partial

import numpy as np
import pandas as pd

from yearclass.assessment.advice.forecast import Forecast
from yearclass.plots import forecast_figures
from yearclass.reports.page import Cell, Page, Provenance
from yearclass.runtime.formatting import digits


def _advice(forecast: Forecast) -> pd.DataFrame:
    table, unit = forecast.advice(), forecast.om.units["biomass"]
    intervals = [
        f"{digits(low)} to {digits(high)}"
        for low, high in zip(table.next_ssb_low, table.next_ssb_high, strict=True)
    ]
    return pd.DataFrame(
        {
            "Option": table.option,
            "Year": table.year,
            f"Catch ({unit})": table.catch,
            "F": table.f,
            f"SSB ({unit})": table.ssb,
            f"Next SSB ({unit})": [
                Cell(digits(value), note * forecast.request.noise)
                for value, note in zip(table.next_ssb, intervals, strict=True)
            ],
            "Change": [Cell(f"{change:+.0%}") for change in table.ssb_change],
            "P(next SSB < limit)": [Cell("-" if np.isnan(p) else f"{p:.2f}") for p in table.p_below_limit],
        }
    )


def forecast_page(forecast: Forecast, provenance: Provenance) -> str:
    page = Page(f"Catch options for {forecast.advice_year}", forecast.om.stock_name)
    page.notes(forecast.notes)
    page.section("Options")
    page.table(_advice(forecast), "Medians over the replicates, with a 90% interval for the next year's SSB.")
    page.figure(partial(forecast_figures.options, forecast=forecast), "Medians and 90% intervals.")
    page.section("Assumptions")
    page.table(
        pd.DataFrame(forecast.basis().items(), columns=["Topic", "Assumption"]), "What all options share."
    )
    page.section("Numbers at age")
    for option, rows in forecast.at_age().groupby("option", sort=False):
        table = (
            rows.pivot(index="year", columns="age", values="numbers").rename_axis(index="Year").reset_index()
        )
        page.table(
            table, f"Median numbers on 1 January ({forecast.om.units['numbers']}), by age.", folded=option
        )
    page.provenance(provenance)
    return page.html()
