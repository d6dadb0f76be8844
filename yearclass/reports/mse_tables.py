"""An evaluation's tables, laid out for a report."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from yearclass.mse.performance.evaluation import Evaluation
from yearclass.reports.page import Cell, Page
from yearclass.runtime.formatting import digits

SHARES = ("probability", "share")


def om_name(data: xr.Dataset, om: str) -> str:
    together = om in ("worst", "weighted")
    own = data.sel(om=~data.robustness if together else om)
    name = {"worst": "Worst case", "weighted": "Weighted"}.get(om, om)
    name += " (robustness trial)" * bool(own.robustness.any())
    return name + " (not converged)" * (not own.converged.all())


def by_model(data: xr.Dataset, table: pd.DataFrame, cells: list[Any]) -> pd.DataFrame:
    """With the operating models across or, if there are many, down."""
    table = wide(
        table.assign(om=table.om.map({om: om_name(data, om) for om in table.om.unique()})), "om", cells
    )
    if table.shape[1] <= max(len(table), 10) + 1 or len(table) > 8:
        return table
    return table.set_index("Procedure").T.rename_axis("Operating model").reset_index()


def wide(table: pd.DataFrame, across: str, cells: list[Any]) -> pd.DataFrame:
    """Procedures down and `across` across, both in the study's order."""
    rows: dict[str, dict[str, Any]] = {}
    for procedure, column, cell in zip(table.procedure, table[across], cells, strict=True):
        rows.setdefault(procedure, {})[column] = cell
    columns = ["Procedure", *table[across].unique()]
    return pd.DataFrame([[name, *row.values()] for name, row in rows.items()], columns=columns)


def _score(row: Any, share: bool, ranked: bool) -> Cell:
    if np.isnan(row.value):
        return Cell("-")
    text, error = digits(row.value), digits(row.mc_se, 2)
    if share:
        # Another digit where rounding would make a miss look like the objective itself.
        close = row.value != row.objective and round(row.value, 2) == row.objective
        text, error = f"{row.value:.{2 + 2 * close}f}", f"{row.mc_se:.3f}"
    note = f"±{error}" * bool(np.isfinite(row.mc_se)) + f" #{row.rank}" * ranked
    if pd.isna(row.met):
        return Cell(text, note)
    return Cell(f"{text} ✓", note, "good") if row.met else Cell(f"{text} ✗", note, "bad")


def full_card(evaluation: Evaluation) -> pd.DataFrame:
    """The weighted and the worst of one operating model would only repeat it."""
    errors = evaluation.scores().mc_se.to_dataframe().reset_index()
    card = evaluation.scorecard().merge(errors)
    return card[((~evaluation.data.robustness).sum().item() > 1) | ~card.om.isin(["worst", "weighted"])]


def add_scores(page: Page, data: xr.Dataset, card: pd.DataFrame, caption: str, folded: bool) -> None:
    shares, ranked = data.measures.isin(SHARES).to_series(), data.sizes["procedure"] > 1
    cells = [_score(row, shares[row.metric], ranked) for row in card.itertuples()]
    table = wide(card, "metric", cells)
    if table.shape[1] > max(len(table), 7) + 1:
        table = table.set_index("Procedure").T.rename_axis("Metric").reset_index()
    page.table(table, f"{caption}.", caption * folded)
