"""The report of a management strategy evaluation."""

import json
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from yearclass.mse.evaluation import Evaluation
from yearclass.om.formatting import digits
from yearclass.plots import mse_figures
from yearclass.reports.page import Cell, Page

_SHARES = ("probability", "share")
_BANDS = "The single replicates face the same futures in every panel, and may leave the scale."


def _count(number: int, word: str) -> str:
    return f"{number:,} {word}{'s' * (number != 1)}"


def _name(data: xr.Dataset, om: str) -> str:
    if om == "worst":
        return "Worst case"
    return om + " (robustness trial)" * bool(data.robustness.sel(om=om))


def _wide(table: pd.DataFrame, across: str, cells: list[Any]) -> pd.DataFrame:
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


def _summary(page: Page, data: xr.Dataset, card: pd.DataFrame) -> None:
    total = int(data.objective.notnull().sum())
    if not total:
        page.text("The study sets no objectives, so the procedures are only ranked.")
        return
    met = card.groupby(["om", "procedure"], sort=False).met.sum().reset_index()
    cells = [Cell(f"{n} ✓", tone="good") if n == total else Cell(str(n)) for n in met.met]
    if not data.robustness.all():
        counted = met[met.om.isin(data.om.values[~data.robustness.to_numpy()])]
        least = counted.groupby("procedure", sort=False).met.min()
        page.text(
            f"Procedures that meet every objective in every operating model"
            f"{' outside the robustness trials' * bool(data.robustness.any())}: "
            f"{', '.join(least.index[least == total]) or 'none'}."
        )
    page.table(_wide(met, "om", cells), f"The number of objectives met, out of {total}, by operating model.")


def _design(page: Page, data: xr.Dataset, figures: dict[str, Any]) -> None:
    page.section("Operating models")
    names = [_name(data, om) for om in data.om.values]
    described = data.description.to_pandas()
    if len(described) > 1:
        first = described.iloc[0]
        described.iloc[1:] = described.iloc[1:].mask((described.iloc[1:] == first) & (first != ""), "same")
    described.insert(0, "Operating model", names, allow_duplicates=True)
    page.table(described, "The operating models." + ' "Same" is as in the first row.' * (len(names) > 1))
    points, unit = data.reference_points.to_pandas(), data.attrs["unit_biomass"]
    headings = {
        "limit": f"Limit ({unit})",
        "upper": f"Upper reference ({unit})",
        "ssb_over_limit": f"SSB in {data.year.values[0]} / limit",
        "f_spr": "F at the target SPR",
        "f_msy": "F at MSY",
        "msy": f"MSY ({unit})",
    }
    own_points = bool(
        data.replicate_references.std("replicate").sel(reference="limit").max() > 1e-9 * points.limit.max()
    )
    points = points.reindex(columns=list(headings)).rename(columns=headings)
    page.table(
        points.rename_axis("Operating model").reset_index(),
        "The reference points of each operating model's fit, or their posterior medians."
        + " Each replicate is held to its own." * own_points,
    )
    page.figure(figures["history"], "The assessed past. Operating models that share a fit share a line.")

    page.section("Procedures")
    columns = {"Procedure": data.procedure, "Estimate": data.estimator, "Rule": data.rule}
    page.table(pd.DataFrame({name: x.values for name, x in columns.items()}), "The management procedures.")
    caption = f"The TAC that each rule would set in {data.year.values[1]}, under {data.om.values[0]}."
    page.figure(figures["rules"], f"{caption} Lines that coincide hide one another.")


def _performance(page: Page, data: xr.Dataset, card: pd.DataFrame) -> None:
    page.section("Performance")
    metrics = data[["definition", "better", "objective", "measures"]].to_dataframe()
    units = {"fbar": "per year", "percent": "%", "recruitment": data.attrs["unit_numbers"]} | dict.fromkeys(
        _SHARES, ""
    )
    rows = []
    for own in metrics.itertuples():
        level = f"{own.objective:g}" if own.measures in _SHARES else digits(own.objective)
        side = "at least" if own.better == "higher" else "at most"
        unit = units.get(own.measures, data.attrs["unit_biomass"])
        objective = "" if np.isnan(own.objective) else f"{side} {level}"
        rows.append((own.Index, own.definition, unit, own.better, objective))
    page.table(
        pd.DataFrame(rows, columns=["Metric", "Definition", "Unit", "Better", "Objective"]), "The metrics."
    )
    ranked = data.sizes["procedure"] > 1
    page.text(
        "✓ meets the objective and ✗ misses it. Under each score is its Monte Carlo standard error (±)"
        + " and its rank among the procedures (#1 is best)" * ranked
        + ". A score within two standard errors of its objective could fall either way with another seed."
    )
    for number, om in enumerate(sorted(card.om.unique(), key=lambda om: om != "worst")):
        own = card[card.om == om]
        cells = [_score(row, metrics.measures[row.metric] in _SHARES, ranked) for row in own.itertuples()]
        caption = f"Scores under {_name(data, om)}."
        if om == "worst":
            caption = "The worst of each score over the operating models, without robustness trials."
        page.table(_wide(own, "metric", cells), caption, f"Scores under {_name(data, om)}" * (number > 1))


def _trajectories(page: Page, evaluation: Evaluation, figures: dict[str, Any]) -> None:
    data = evaluation.data
    first, *others = data.om.values.tolist()
    page.section("Trajectories")
    page.figure(figures["ssb"], f"SSB by year under {first}. {_BANDS}")
    page.figure(
        figures["catch"],
        f"Catch by year under {first}: the assessment's catch, and then that of the managed fishery alone.",
    )
    page.figure(figures["fbar"], f"Fishing mortality of all fisheries by year under {first}.")
    if others:
        page.figure(figures["median_ssb"], "Median SSB by year, in each operating model.")
        page.figure(figures["median_catch"], "Median catch of the managed fishery, in each operating model.")
    for om in others:
        heading = f"SSB under {_name(data, om)}"
        page.figure(mse_figures.figures(evaluation, om)["ssb"], f"{heading}.", heading)


def _estimation(page: Page, evaluation: Evaluation) -> None:
    if "estimate_truth" not in evaluation.data:
        return
    status, caption = evaluation.status(), "The error of the estimates, relative to the truth, under"
    page.section("Estimation")
    if total := status.refits.sum():
        page.text(
            f"{total - status.refits_failed.sum():,} of {total:,} refits converged. "
            f"{status.refits_restarted.sum():,} needed a restart. After a failure, last year's TAC stands."
        )
    for number, om in enumerate(evaluation.data.om.values):
        figure = partial(mse_figures.estimation_error, evaluation=evaluation, om=om)
        page.figure(figure, f"{caption} {om}.", f"Errors under {om}" * (number > 0))


def _rebuilding(page: Page, evaluation: Evaluation, figures: dict[str, Any]) -> None:
    if "rebuilding" not in figures:
        return
    data, table = evaluation.data, evaluation.rebuilding()
    limits, horizon = data.reference_points.sel(reference="limit").to_series(), data.sizes["year"] - 1
    cells = [
        Cell("-" if np.isnan(limits[om]) else f"> {horizon}" if np.isnan(years) else f"{years:.0f}")
        for om, years in zip(table.om, table.years, strict=True)
    ]
    page.section("Rebuilding")
    page.table(
        _wide(table, "om", cells),
        f"Years from {data.year.values[0]} until SSB is first above the limit with a probability of "
        f"{data.attrs['rebuilding_probability']:g}. It is 0 if that already holds, and SSB may fall again.",
    )
    page.figure(figures["rebuilding"], "The probability that SSB is above the limit, by year.")


def _failures(page: Page, evaluation: Evaluation) -> None:
    page.section("Failures and the cap on F")
    status, total = evaluation.status(), evaluation.data.sizes["replicate"]
    events = {
        "f_capped": "F reached its cap, so that less was caught than wanted",
        "rule_failed": "the rule gave no finite TAC, so that last year's stood",
        "broke_down": "the population was not a finite number",
    }
    for event, words in events.items():
        if status[event].any():
            cells = [Cell(f"{count:,}") for count in status[event]]
            page.table(_wide(status, "om", cells), f"Replicates, out of {total:,}, in which {words}.")
        else:
            page.text(f"There was no replicate in which {words}.")


def mse_page(evaluation: Evaluation) -> str:
    data, figures = evaluation.data, mse_figures.figures(evaluation)
    card = evaluation.scorecard().merge(evaluation.performance()[["om", "procedure", "metric", "mc_se"]])
    # The worst of one operating model would only repeat it.
    has_worst = int((~data.robustness).sum()) > 1
    card = card[has_worst | (card.om != "worst")]
    words = {"om": "operating model", "procedure": "procedure", "replicate": "replicate"}
    counts = ", ".join(_count(data.sizes[axis], word) for axis, word in words.items())
    years = data.year.values
    page = Page(data.attrs["name"], f"{data.attrs['stock']}, {years[1]}-{years[-1]}: {counts}")
    for note in evaluation.notes:
        page.notice(f"{note}.")
    page.section("Summary")
    _summary(page, data, card)
    _design(page, data, figures)
    _performance(page, data, card)
    if "trade_offs" in figures:
        page.section("Trade-offs")
        page.figure(
            figures["trade_offs"], "Catch against each probability. Bars are 95% Monte Carlo intervals."
        )
        if has_worst:
            page.figure(
                partial(mse_figures.trade_offs, evaluation=evaluation, om="worst"),
                "The same for the worst case. A point's two scores may come from different operating models.",
            )
    _trajectories(page, evaluation, figures)
    _estimation(page, evaluation)
    _rebuilding(page, evaluation, figures)
    _failures(page, evaluation)
    page.provenance(json.loads(data.attrs.get("provenance", "{}")) or {"seed": data.attrs["seed"]})
    return page.html()
