"""An MSE's sheet of stock status: a column for each area, and for each earlier study beside it."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from yearclass.languages import current
from yearclass.mse.performance.evaluation import TIE, Evaluation
from yearclass.plots import envelopes
from yearclass.reports import mse_tables, status_summary
from yearclass.reports.page import Cell, Page
from yearclass.runtime.formatting import digits, percent, with_interval


def _column(evaluation: Evaluation) -> dict[str, Cell | str]:
    """Describe the last assessed year over the weighted reference set, and the current procedure."""
    data, unit = evaluation.data, evaluation.data.attrs["unit_biomass"]
    table = evaluation.status_intervals()
    table = table[table.om == ("weighted" if data.weight.any() else data.om.values[0])]
    table = table.set_index(table.quantity.str.removeprefix("ssb_over_"))
    spread = dict(zip(table.index, table[["median", "low", "high"]].to_numpy(), strict=True))
    above = table.p_above
    zone = status_summary.zone(spread["limit"][0], spread["upper"][0])
    needs_plan = 1 - above["limit"] > data.attrs["rebuilding_trigger"] + TIE
    column: dict[str, Cell | str] = {
        "Year": Cell(str(data.year.values[0])),
        f"SSB ({unit})": Cell(*with_interval(*spread["ssb"])),
        "SSB / BMSY": status_summary.ratio_cell(*spread["ssb_msy"]),
        "SSB / LRP": status_summary.ratio_cell(*spread["limit"]),
        "Zone": Cell(zone or "-", tone=status_summary.ZONES.get(zone, "")),
        "P(SSB > LRP)": Cell(percent(above["limit"])),
        "P(SSB > USR)": Cell(percent(above["upper"])),
        "Rebuilding plan needed": Cell("-" if np.isnan(above["limit"]) else "Yes" if needs_plan else "No"),
    }
    if name := envelopes.in_force(data):
        card = mse_tables.full_card(evaluation)
        met = card.met[(card.om == mse_tables.deciding_model(evaluation, card)) & (card.procedure == name)]
        column |= {"Current procedure": name, "Rule": data.rule.sel(procedure=name).item()}
        column["Objectives met"] = Cell(f"{met.sum()} / {met.count()}")
        if "tac" in data:
            tac = mse_tables.first_tacs(data, "weighted")[name]
            column[f"Median TAC of the next year ({unit})"] = Cell(digits(tac))
    return column


def add(page: Page, evaluation: Evaluation, earlier: Mapping[str, Evaluation]) -> None:
    columns = {}
    for study, result in {"": evaluation, **earlier}.items():
        for part in (*result.areas.values(), result):
            area = part.data.attrs["area"]
            lines = [
                current.verbatim(area) if area else "The stock",
                *[current.verbatim(study)] * bool(study),
            ]
            columns["\n".join(lines)] = _column(part)
    page.table(
        pd.DataFrame(columns)
        .reindex(list({row: 0 for one in columns.values() for row in one}))
        .rename_axis("Status")
        .reset_index(),
        "Status in the last assessed year, over the weighted reference set: medians and 95% intervals.",
    )
