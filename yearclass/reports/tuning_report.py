"""The section on tuning, which opens the report of the tuned procedures."""

from yearclass.mse.tuning.result import Tuning
from yearclass.plots import tuning_figures
from yearclass.reports.page import Cell, Page
from yearclass.runtime.formatting import digits


def section(page: Page, tuning: Tuning) -> None:
    figures, fresh = tuning_figures.figures(tuning), tuning.confirmation()
    page.section("Tuning")
    page.text(
        f"Each procedure was tuned on the {tuning.over} scores of the reference set, always on the same "
        f"{tuning.data.sizes['replicate']:,} replicates. All else in this report comes from as many fresh "
        "ones."
    )
    table = tuning.table().assign(value=lambda rows: [Cell(digits(value, 4)) for value in rows.value])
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
