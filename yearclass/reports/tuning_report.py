"""The section on tuning, which opens the report of the tuned procedures."""

import pandas as pd

from yearclass.mse.tuning.result import Tuning
from yearclass.plots import labels, tuning_figures
from yearclass.reports.page import Cell, Page
from yearclass.runtime.formatting import digits


def section(page: Page, tuning: Tuning) -> None:
    shown = labels.labelled(tuning)
    figures, metrics = tuning_figures.figures(shown), labels.by_key(shown.data, "metric")

    def labelled(table: pd.DataFrame) -> pd.DataFrame:
        named = {column: table[column].map(metrics) for column in ("target", "metric") if column in table}
        return table.assign(procedure=[labels.of_tuned(shown, name) for name in table.procedure], **named)

    fresh, table = labelled(tuning.confirmation()), labelled(tuning.table())
    page.section("Tuning")
    page.text(
        f"Each procedure was tuned on the {tuning.over} scores of the reference set, always on the same "
        f"{tuning.data.sizes['replicate']:,} replicates. All else in this report comes from as many fresh "
        "ones."
    )
    table = table.assign(
        parameter=table.parameter.map(labels.of_option),
        value=[Cell(digits(value, 4)) for value in table.value],
    )
    page.table(
        table.rename(columns=str.capitalize),
        "The tuned values, and each target's score on the first replicates.",
    )
    cells = [
        Cell(
            f"{digits(row.value)} {'✓' if row.confirmed else '✗'}",
            f"±{digits(row.mc_se, 2)}",
            "good" if row.confirmed else "bad",
        )
        for row in fresh.itertuples()
    ]
    page.table(
        fresh.assign(value=cells).drop(columns=["mc_se", "confirmed"]).rename(columns=str.capitalize),
        "The same objectives on the fresh replicates. ✗ marks one that is missed by more than two standard "
        "errors. "
        "A rule that was tuned to just meet its target misses it about half of the time, by less than that.",
    )
    page.figure(
        figures.get("frontier"),
        "The trade-off frontier, on the fresh replicates. Bars are 95% Monte Carlo intervals.",
    )
    page.figure(figures["search"], "The runs of the search.")
