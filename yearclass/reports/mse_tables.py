"""An evaluation's tables, laid out for a report."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from yearclass.mse.performance.evaluation import Evaluation
from yearclass.mse.performance.scorecards import SHARES, written
from yearclass.plots import envelopes
from yearclass.plots.score_figures import with_unit
from yearclass.reports.page import Cell, Page, Tone
from yearclass.runtime.formatting import digits, rounded

_SHADES: tuple[tuple[Tone, str], ...] = (("good", "✓✓"), ("fair", "✓"), ("doubtful", "~~"), ("poor", "~"))
_RANK_SHADES: tuple[Tone, ...] = ("good", "fair", "doubtful", "poor", "bad")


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


def _score(row: pd.Series, share: bool, errors: bool) -> Cell:
    text, note = written(row.value, row.objective, share, row.mc_se), ""
    if errors and np.isfinite(row.mc_se + row.value):
        note = f"±{row.mc_se:.3f}" if share else f"±{rounded(row.mc_se, 10 * row.mc_se)}"
    if pd.isna(row.met) or np.isnan(row.value):
        return Cell(text, note)
    return Cell(f"{text} ✓", note, "good") if row.met else Cell(f"{text} ✗", note, "bad")


def full_card(evaluation: Evaluation) -> pd.DataFrame:
    """Give the scorecard with its Monte Carlo errors.

    If the reference set has one operating model, the weighted and worst scores only repeat it, and are left
    out.
    """
    errors = evaluation.scores().mc_se.to_dataframe().reset_index()
    card = evaluation.scorecard(as_printed=True).merge(errors)
    return card[((~evaluation.data.robustness).sum().item() > 1) | ~card.om.isin(["worst", "weighted"])]


def deciding_model(evaluation: Evaluation, card: pd.DataFrame) -> str:
    """Name the scores that sum a study up: "weighted" if it has weights, else "worst" or its one model."""
    data = evaluation.data
    if "worst" not in card.om.values:
        return data.om.values[data.robustness.to_numpy().argmin()]
    return getattr(evaluation, "over", "weighted" if len(set(data.weight.values) - {0}) > 1 else "worst")


def objectives(data: xr.Dataset) -> list[str]:
    """Name the metrics that have an objective."""
    return list(data.metric.values[data.objective_words.values != ""])


def ordered(data: xr.Dataset, rows: pd.DataFrame) -> list[str]:
    """Sort the procedures by their first objective, then by their second, and so on to the other metrics.

    Those that meet every objective come first. Probabilities count as they are printed, to two decimals.
    """
    metrics = list(dict.fromkeys([*objectives(data), *data.metric.values]))
    value, met = (
        rows.pivot(index="procedure", columns="metric", values=column).loc[data.procedure.values, metrics]
        for column in ("value", "met")
    )
    value = value.round(dict.fromkeys(data.metric.values[data.measures.isin(SHARES)], 2))
    merit = (value * np.where(data.better.sel(metric=metrics) == "higher", 1, -1)).fillna(-np.inf)
    passes = met.astype("boolean").all(axis=1)
    return sorted(value.index, key=lambda name: (passes[name], *merit.loc[name]), reverse=True)


def heading(data: xr.Dataset, metric: str) -> str:
    """Head a metric's column: with its objective's number and goal, if it has one, and then its label."""
    if metric not in (numbered := objectives(data)):
        return with_unit(data, metric)
    goal = data.objective_words.sel(metric=metric).item()
    return f"Objective {numbered.index(metric) + 1}\n{goal}\n{with_unit(data, metric)}"


def _names(data: xr.Dataset, procedures: Sequence[str]) -> list[str | Cell]:
    current = envelopes.in_force(data)
    return [Cell(name, "Current", bold=True) if name == current else name for name in procedures]


def scorecard(
    data: xr.Dataset,
    rows: pd.DataFrame,
    procedures: Sequence[str],
    metrics: Sequence[str],
    errors: bool = True,
) -> pd.DataFrame:
    """Lay out one operating model's `rows` of the card. The current procedure is bold."""
    shares, rows = data.measures.isin(SHARES).to_series(), rows.set_index(["procedure", "metric"])
    cells = {
        heading(data, metric): [_score(rows.loc[name, metric], shares[metric], errors) for name in procedures]
        for metric in metrics
    }
    return pd.DataFrame({"Procedure": _names(data, procedures), **cells})


def first_tacs(data: xr.Dataset, om: str) -> pd.Series:
    """Give each procedure's median TAC of the first year.

    For the reference set, it is that of its first model.
    """
    om = om if om in data.om else data.om.values[data.robustness.to_numpy().argmin()]
    return data.tac.sel(om=om).isel(year=1).median("replicate", skipna=False).to_series()


def add_scores(page: Page, data: xr.Dataset, rows: pd.DataFrame, caption: str, folded: bool) -> None:
    order, metrics = ordered(data, rows), list(dict.fromkeys([*objectives(data), *data.metric.values]))
    table = scorecard(data, rows, order, metrics)
    if "tac" in data:
        tacs = first_tacs(data, rows.om.iloc[0])[order]
        table[f"TAC in {data.year.values[1]} ({data.attrs['unit_biomass']})"] = [
            Cell(digits(tac)) for tac in tacs
        ]
    page.table(table, f"{caption}.", caption * folded)


def add_worst_and_base(page: Page, data: xr.Dataset, card: pd.DataFrame) -> None:
    """Add the worst model's scores with those of the first in brackets, shaded by how widely they pass."""
    first = data.om.values[data.robustness.to_numpy().argmin()]
    worst, base = (card[card.om == om].set_index(["procedure", "metric"]) for om in ("worst", first))
    order, columns = ordered(data, card[card.om == "worst"]), {}
    for metric in objectives(data):
        measures, sign = data.measures.sel(metric=metric).item(), data.better.sel(metric=metric).item()
        cells = []
        for name in order:
            pair = worst.loc[name, metric], base.loc[name, metric]
            texts = [written(row.value, row.objective, measures in SHARES, row.mc_se) for row in pair]
            likely = [
                measures == "probability" and (row.value > 0.5 if sign == "higher" else row.value < 0.5)
                for row in pair
            ]
            holds = [pd.notna(row.met) and bool(row.met) for row in pair] + likely
            tone, mark = _SHADES[holds.index(True)] if any(holds) else ("bad", "✗")
            cells.append(Cell(f"{texts[0]} ({texts[1]})", mark, tone))
        columns[heading(data, metric)] = cells
    page.table(
        pd.DataFrame({"Procedure": _names(data, order), **columns}),
        f"The worst score in the reference set, with that under {first} in brackets. The first that holds is "
        "marked: ✓✓ met in all models, ✓ met in that one, ~~ better than even in all, ~ better than even in "
        "that one, ✗ none of these.",
    )


def add_ranks(page: Page, data: xr.Dataset, rows: pd.DataFrame) -> None:
    """Add the ranks of one operating model's `rows`, which are darker as they get worse."""
    rows = rows[rows["rank"].notna().groupby(rows.procedure).transform("any")]
    count, tied = rows.procedure.nunique(), rows.duplicated(["metric", "rank"], keep=False)
    if count < 2:
        return
    cells = [
        Cell("-")
        if pd.isna(rank)
        else Cell(f"{rank}{'*' * tie}", tone=_RANK_SHADES[round(4 * (rank - 1) / (count - 1))])
        for rank, tie in zip(rows["rank"], tied, strict=True)
    ]
    page.table(
        wide(rows, "metric", cells),
        f"The ranks: {om_name(data, rows.om.iloc[0])}. The best is 1, and * marks a tie."
        + " Benchmarks are not ranked." * (count < data.sizes["procedure"]),
    )
