"""The first page of an MSE's report: which procedures meet the objectives, and what each costs in catch."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from yearclass.mse.performance.evaluation import Evaluation
from yearclass.plots import envelopes, score_figures
from yearclass.reports import mse_tables, status_summary
from yearclass.reports.page import Cell, Page
from yearclass.runtime.formatting import rounded

MOST_PROCEDURES = 12
MOST_OBJECTIVES = 5
MOST_NAMED = 6
MOST_DRAWN = 10
"""The page has room for the bars of so many procedures, and for two fewer with each warning."""


def _catch(data: xr.Dataset) -> tuple[pd.Series, str] | None:
    """Give each procedure's catch over the reference set, and its name.

    It is the last of the study's metrics of catch or, if it has none, the mean catch of the projection.
    """
    weights = data.weight if data.weight.any() else 1.0 * (data.om == data.om[0])
    metrics = data.metric.values[data.measures.values == "catch"]
    if len(metrics):
        scores = data.weighted_value if data.weight.any() else data.value[0]
        return scores.sel(metric=metrics[-1]).to_series(), score_figures.with_unit(data, metrics[-1])
    if "catch" not in data:
        return None
    means = data.catch.isel(year=slice(1, None)).mean(["replicate", "year"], skipna=False)
    years = data.year.values
    name = f"Mean catch, {years[1]}-{years[-1]} ({data.attrs['unit_biomass']})"
    return (means * weights)[weights > 0].sum("om", skipna=False).to_series(), name


def _listed(names: Sequence[str]) -> str:
    return "; ".join(names[:MOST_NAMED]) + f"; and {len(names) - MOST_NAMED} more" * (len(names) > MOST_NAMED)


def _verdict(page: Page, met: pd.DataFrame) -> None:
    """Say which procedures meet the objectives. `met` is by procedure and objective."""
    passing, counts = list(met.index[met.all(axis=1)]), met.sum(axis=1)
    if len(passing) == 1:
        page.notice(f"One procedure meets every objective: {passing[0]}.", "good")
    elif passing:
        page.notice(
            f"{len(passing)} of the {len(met)} procedures meet every objective: {_listed(passing)}.", "good"
        )
    else:
        page.notice("No procedure meets every objective.", "bad")
        if counts.max():
            closest = _listed(list(counts.index[counts == counts.max()]))
            page.text(f"The most objectives that any meets is {counts.max()} of {met.shape[1]}: {closest}.")
        if never := [str(number) for number, any_met in enumerate(met.any(), 1) if not any_met]:
            page.text(f"Objectives that no procedure meets: {', '.join(never)}.")


def _cost(catch: pd.Series, passes: pd.Series, unit: str) -> str:
    if catch.isna().any() or not passes.any() or len(catch) < 2:
        return ""
    best, highest = catch[passes].idxmax(), catch.idxmax()
    text = (
        f"Of those that meet every objective, {best} has the highest catch, {rounded(catch[best])} {unit} a "
        "year."
    )
    if catch[best] < catch[highest]:
        text += (
            f" That is {1 - catch[best] / catch[highest]:.0%} less than the {rounded(catch[highest])} {unit} "
            f"of {highest}, which misses an objective."
        )
    return text


def _basis(data: xr.Dataset, om: str) -> str:
    count = int((~data.robustness).sum())
    if om == "worst":
        return f"To be met, an objective must hold in all {count} operating models of the reference set."
    if om == "weighted":
        return f"The scores are weighted over the {count} operating models of the reference set."
    return f"The scores are those under the operating model {om}."


def _cautions(data: xr.Dataset, card: pd.DataFrame, rows: pd.DataFrame, passing: pd.Index) -> list[str]:
    """Say which passes are not robust, and which results could turn with another seed."""
    sentences, trials = [], card[card.om.isin(data.om.values[data.robustness.to_numpy()])]
    if frail := [name for name in passing if not trials.met[trials.procedure == name].dropna().all()]:
        sentences.append(f"In a robustness trial, an objective is missed by: {_listed(frail)}.")
    if len(close := rows.procedure[(rows.value - rows.objective).abs() < 2 * rows.mc_se].unique()):
        sentences.append(
            f"Too close to an objective to be sure with this many replicates: {_listed(list(close))}."
        )
    return sentences


def add(page: Page, evaluation: Evaluation, card: pd.DataFrame, notes: Sequence[str]) -> None:
    data, om = evaluation.data, mse_tables.deciding_model(evaluation, card)
    rows, objectives, catch = card[card.om == om], mse_tables.objectives(data), _catch(data)
    page.summary()
    if not data.converged.all():
        page.notice("The fit behind an operating model did not converge. Do not base advice on it.", "bad")
    order = mse_tables.ordered(data, rows)
    met = rows.pivot(index="procedure", columns="metric", values="met").loc[order, objectives]
    met = met.fillna(False).astype(bool)
    passes = met.all(axis=1)
    sentences = [_basis(data, om)]
    if objectives:
        _verdict(page, met)
        if catch:
            sentences.insert(0, _cost(catch[0][order], passes, data.attrs["unit_biomass"]))
        if current := envelopes.in_force(data):
            count = met.loc[current].sum()
            sentences.append(
                f"The current procedure, {current}, meets {count} of the {len(objectives)} objectives."
            )
        sentences += _cautions(data, card, rows, met.index[passes])
    else:
        page.notice("The study sets no objectives, so the procedures are only ranked.")
    page.text(" ".join(filter(None, sentences)))

    shown = sorted(order, key=lambda name: (not passes[name], name != envelopes.in_force(data)))[
        :MOST_PROCEDURES
    ]
    shown = [name for name in order if name in shown]
    columns = objectives[:MOST_OBJECTIVES] or list(data.metric.values[:MOST_OBJECTIVES])
    table = mse_tables.scorecard(data, rows, shown, columns, errors=False)
    if len(objectives) > MOST_OBJECTIVES:
        table["Objectives met"] = [Cell(f"{met.loc[name].sum()} / {len(objectives)}") for name in shown]
    if catch:
        values, name = catch
        table[f"Catch\n{name}"] = values[shown].to_numpy()
        losses = 1 - values[shown] / values.max() if values.max() > 0 else np.nan * values[shown]
        table["Catch given up\nfrom the highest"] = [Cell("-" if np.isnan(x) else f"{x:.0%}") for x in losses]
    page.table(
        table,
        "The procedures, in the order of the objectives. ✓ meets an objective and ✗ misses it. LRP is the "
        "limit reference point, USR the upper stock reference, and SSB the spawning stock biomass."
        + " The scorecard has all of the objectives." * (len(objectives) > MOST_OBJECTIVES)
        + f" The best {len(shown)} of {len(order)} are shown." * (len(shown) < len(order)),
    )
    if catch and objectives and 1 < len(shown) <= MOST_DRAWN - 2 * len(notes):
        draw = partial(score_figures.costs, catch=catch[0][shown], passes=passes[shown], name=catch[1])
        page.figure(draw, "What each procedure yields, weighted over the reference set.")
    status_summary.warnings(page, notes)
