"""An evaluation's tables, laid out for a report."""

import numpy as np
import pandas as pd
import xarray as xr

from yearclass.mse.performance.evaluation import Evaluation
from yearclass.reports.page import Cell, Page
from yearclass.runtime.formatting import digits

SHARES = ("probability", "share")


def om_name(data: xr.Dataset, om: str) -> str:
    """Label an operating model, or "worst" or "weighted", with any warning that applies to it."""
    together = om in ("worst", "weighted")
    covered = data.sel(om=~data.robustness if together else om)
    name = {"worst": "Worst case", "weighted": "Weighted"}.get(om, om)
    name += " (robustness trial)" * bool(covered.robustness.any())
    return name + " (not converged)" * (not covered.converged.all())


def by_model(data: xr.Dataset, table: pd.DataFrame, cells: list[Cell]) -> pd.DataFrame:
    """Lay out the `cells` by procedure and operating model. The models go across or, if many, down."""
    table = wide(
        table.assign(om=table.om.map({om: om_name(data, om) for om in table.om.unique()})), "om", cells
    )
    if table.shape[1] <= max(len(table), 10) + 1 or len(table) > 8:
        return table
    return table.set_index("Procedure").T.rename_axis("Operating model").reset_index()


def wide(table: pd.DataFrame, across: str, cells: list[Cell]) -> pd.DataFrame:
    """Lay out one cell for each row of `table`, with the procedures down and the column `across` across.

    Both keep the study's order.
    """
    rows: dict[str, dict[str, Cell]] = {}
    for procedure, column, cell in zip(table.procedure, table[across], cells, strict=True):
        rows.setdefault(procedure, {})[column] = cell
    columns = ["Procedure", *table[across].unique()]
    return pd.DataFrame([[name, *row.values()] for name, row in rows.items()], columns=columns)


def _score(row: pd.Series, share: bool, ranked: bool) -> Cell:
    if np.isnan(row.value):
        return Cell("-")
    text, error = digits(row.value), digits(row.mc_se, 2)
    if share:
        # Show more digits where rounding would make the score look like the objective itself.
        close = row.value != row.objective and round(row.value, 2) == row.objective
        text, error = f"{row.value:.{2 + 2 * close}f}", f"{row.mc_se:.3f}"
    note = f"±{error}" * bool(np.isfinite(row.mc_se)) + f" #{row['rank']}" * ranked
    if pd.isna(row.met):
        return Cell(text, note)
    return Cell(f"{text} ✓", note, "good") if row.met else Cell(f"{text} ✗", note, "bad")


def full_card(evaluation: Evaluation) -> pd.DataFrame:
    """Give the scorecard with its Monte Carlo errors.

    If the reference set has one operating model, the weighted and worst scores only repeat it, and are left
    out.
    """
    errors = evaluation.scores().mc_se.to_dataframe().reset_index()
    card = evaluation.scorecard().merge(errors)
    return card[((~evaluation.data.robustness).sum().item() > 1) | ~card.om.isin(["worst", "weighted"])]


def add_scores(page: Page, data: xr.Dataset, card: pd.DataFrame, caption: str, folded: bool) -> None:
    shares, ranked = data.measures.isin(SHARES).to_series(), data.sizes["procedure"] > 1
    cells = [_score(row, shares[row.metric], ranked) for _, row in card.iterrows()]
    table = wide(card, "metric", cells)
    if table.shape[1] > max(len(table), 7) + 1:
        table = table.set_index("Procedure").T.rename_axis("Metric").reset_index()
    page.table(table, f"{caption}.", caption * folded)
