"""The report of a management strategy evaluation."""

import json
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from yearclass.languages import current
from yearclass.mse.performance import rebuilding
from yearclass.mse.performance.evaluation import Evaluation
from yearclass.mse.performance.scorecards import written
from yearclass.plots import labels, mse_figures, score_figures, style
from yearclass.reports import mse_design, mse_summary, mse_tables, status_sheet, status_summary
from yearclass.reports.mse_design import MOST_MODELS
from yearclass.reports.mse_tables import add_scores, by_model, full_card, om_name, wide
from yearclass.reports.page import Cell, Page, Tone
from yearclass.runtime.formatting import digits
from yearclass.runtime.labels import in_language

_MARKS = {"": "", "good": "✓", "bad": "✗"}
_OF_FUTURES = {
    "depletion": "SSB as a share of unfished SSB, with the whole past.",
    "harvest_rate": "The harvest rate.",
    "by_year": "Risk and catch, year by year.",
    "pooled_status": "The spawning stock over the whole reference set. Its past and references are means.",
    "pooled_catch": "The catch over the whole reference set.",
}
_OF_SCORES = {
    "trade_offs_by_model": "Catch against risk in each operating model. Larger marks are for later years.",
    "catch_against_status": "Early catch against final status: medians over the reference set.",
    "scores": "Each score in all operating models. Hollow marks are robustness trials.",
}
_BANDS = "The single replicates face the same futures in every panel, and may leave the scale."


def _objectives_met(page: Page, data: xr.Dataset, card: pd.DataFrame) -> None:
    if total := len(mse_tables.objectives(data)):
        met = card.groupby(["om", "procedure"], sort=False).met.sum().reset_index()
        cells = [Cell(f"{n} ✓", tone="good") if n == total else Cell(str(n)) for n in met.met]
        caption = f"The number of objectives met, out of {total}, by operating model."
        page.table(by_model(data, met, cells), caption)


def _tacs_at_one_estimate(data: xr.Dataset, passes: pd.Series) -> pd.DataFrame:
    """Give each rule's TAC at the median first estimate of its estimator, shaded if a threshold fails."""
    first = data.estimate.isel(om=0, year=1).median("replicate").to_series()
    estimates = first.groupby(data.estimator.values).transform("first")
    rows = []
    for name, estimate in estimates.items():
        rule = data.sel(procedure=name)
        tac = (
            np.interp(estimate, rule.rule_estimate, rule.rule_tac)
            if estimate >= 0
            else rule.rule_tac[0].item()
        )
        mark = Cell(f"{digits(tac)} ✓", tone="good") if passes[name] else Cell(f"{digits(tac)} ✗", tone="bad")
        rows.append((name, estimate, mark))
    return pd.DataFrame(rows, columns=["Procedure", "Estimate", f"TAC ({data.attrs['unit_biomass']})"])


def _thresholds(page: Page, evaluation: Evaluation) -> None:
    if "by_year" not in (data := evaluation.data):
        return
    table = evaluation.thresholds()
    counted = table[table.om.isin(data.om.values[~data.robustness.to_numpy()])].dropna(subset="passed")
    page.section("Thresholds")
    if len(counted):
        passes = (
            counted.groupby(["procedure", "metric"], sort=False).passed.agg(["sum", "size"]).reset_index()
        )
        cells = [
            Cell(f"{'pass ✓' if n == total else 'fail ✗'}", f"{n} / {total}", "good" if n == total else "bad")
            for n, total in zip(passes["sum"], passes["size"], strict=True)
        ]
        flag = " Some of them did not converge." * (not data.converged[~data.robustness].all())
        caption = (
            "Whether each threshold holds in every year of every operating model, and in how many it does."
        )
        page.table(wide(passes, "metric", cells), caption + flag)
        if "rule_tac" in data:
            page.table(
                _tacs_at_one_estimate(data, counted.groupby("procedure").passed.all()),
                "Each rule's TAC at one value of its estimate, the median of the first year, read from the "
                "rule's curve. ✗ marks a procedure that fails a threshold.",
            )
    for number, (metric, rows) in enumerate(table[table.om != "worst"].groupby("metric", sort=False)):
        tones: list[Tone] = ["" if pd.isna(passed) else "good" if passed else "bad" for passed in rows.passed]
        cells = [
            Cell(written(chance, goal, True), _MARKS[tone], tone)
            for chance, goal, tone in zip(rows.probability, rows.objective, tones, strict=True)
        ]
        page.table(by_model(data, rows, cells), f"{metric}.", f"{metric} by operating model" * (number > 0))
        figure = partial(mse_figures.thresholds, data=data, metric=metric)
        page.figure(
            figure,
            f"{metric} by year, with a line for each operating model.",
            f"{metric} by year" * (number > 0),
        )


def _areas(page: Page, evaluation: Evaluation) -> None:
    for name, area in evaluation.areas.items():
        page.section(f"Area {name}")
        page.notes([note for note in area.notes if f"In {name}: {note}" not in evaluation.notes])
        card = full_card(area)
        om = "weighted" if "weighted" in card.om.values else card.om.iloc[0]
        add_scores(page, area.data, card[card.om == om], f"Scores in {name}: {om_name(area.data, om)}", False)
        page.figure(mse_figures.figures(area)["median_ssb"], f"Median SSB by year in {name}.")


def _performance(page: Page, evaluation: Evaluation, card: pd.DataFrame) -> None:
    data, deciding = evaluation.data, mse_tables.deciding_model(evaluation, card)
    page.section("Performance")
    page.text(
        "✓ meets the objective and ✗ misses it. Under each score is its Monte Carlo standard error (±). A "
        "score "
        "within two standard errors of its objective could fall either way with another seed. A first TAC is "
        "a median, which for the reference set is that of its first model."
    )
    order = [deciding, "weighted", "worst"]
    for number, om in enumerate(sorted(card.om.unique(), key=lambda om: (*order, om).index(om))):
        caption = f"Scores under {om_name(data, om)}"
        if om in ("weighted", "worst"):
            caption = f"{om_name(data, om)}: scores over the reference set"
        add_scores(page, data, card[card.om == om], caption, number > 0)
    if "worst" in card.om.values and mse_tables.objectives(data):
        mse_tables.add_worst_and_base(page, data, card)
    _objectives_met(page, data, card)
    mse_tables.add_ranks(page, data, card[card.om == deciding])
    metrics = data[["definition", "better", "objective_words"]].to_dataframe()
    rows = [
        (
            name,
            labels.with_points_named(definition),
            score_figures.unit(data, name),
            better.capitalize(),
            objective,
        )
        for name, definition, better, objective in metrics.itertuples()
    ]
    table = pd.DataFrame(rows, columns=["Metric", "Definition", "Unit", "Better", "Objective"])
    page.table(table, "The metrics.", "The definitions of the metrics")


def _trajectories(page: Page, evaluation: Evaluation, figures: Mapping[str, style.Draw]) -> None:
    if "ssb" not in (data := evaluation.data):
        return
    first, *others = data.om.values.tolist()
    page.section("Trajectories")
    page.figure(figures["ssb"], f"SSB by year under {first}. {_BANDS}")
    page.figure(
        figures["catch"],
        f"Catch by year under {first}: the assessment's catch, and then that of the managed fishery alone.",
    )
    page.figure(figures.get("fbar"), f"Fishing mortality of all fisheries by year under {first}.")
    page.figures(figures, _OF_FUTURES)
    if others:
        page.figure(figures["median_ssb"], "Median SSB by year, in each operating model.")
        page.figure(figures["median_catch"], "Median catch of the managed fishery, in each operating model.")
        page.figure(figures["status_by_model"], "One procedure, in each operating model.")


def _estimation(page: Page, evaluation: Evaluation, figures: Mapping[str, style.Draw]) -> None:
    if "estimate_truth" not in evaluation.data:
        return
    status = evaluation.status()
    page.section("Estimation")
    if total := status.refits.sum():
        page.text(
            f"{total - status.refits_failed.sum():,} of {total:,} refits converged. "
            f"{status.refits_restarted.sum():,} needed a restart. After a failure, last year's TAC stands."
        )
    for number, om in enumerate(evaluation.data.om.values[:MOST_MODELS]):
        figure = partial(mse_figures.estimation_error, evaluation=evaluation, om=om)
        page.figure(
            figure,
            f"The error of the estimates, relative to the truth, under {om}.",
            f"Errors under {om}" * (number > 0),
        )
    page.figure(figures.get("replicate"), "One replicate's truth, and each year's estimates of it.")


def _rebuilding(page: Page, evaluation: Evaluation, figures: Mapping[str, style.Draw]) -> None:
    if "rebuilding" not in figures:
        return
    data, table = evaluation.data, evaluation.rebuilding()
    limits, horizon = data.reference_points.sel(reference="limit").to_series(), data.sizes["year"] - 1
    cells = [
        Cell(
            "-" if np.isnan(limits[om]) else f"> {horizon}" if np.isnan(years) else f"{years:.0f}",
            "" if pd.isna(triggered) else f"⚠ {triggered}",
        )
        for om, years, triggered in zip(table.om, table.years, table.triggered, strict=True)
    ]
    page.section("Rebuilding")
    many = len(limits) > MOST_MODELS
    status = evaluation.stock_status().drop(columns="converged", errors="ignore")
    status = status[(len(status) > 2) | (status.om != "weighted")]
    headings = ["Operating model", "Median SSB / limit", "P(below limit)", "P(below upper)", "Triggered"]
    page.table(
        status.assign(om=[om_name(data, om) for om in status.om]).set_axis(
            [*headings, f"Target ({data.attrs['unit_biomass']})", "Target / limit"], axis=1
        ),
        f"Status in {data.year.values[0]}. A rebuilding plan is triggered when P(below limit) is over "
        f"{data.attrs['rebuilding_trigger']:g}. Its target is the median SSB at which P(above limit) would "
        f"be {data.attrs['rebuilding_probability']:g}.",
        "Status, triggers and targets" * many,
    )
    page.table(
        by_model(data, table, cells),
        f"Years from {data.year.values[0]} until SSB is first above the limit with a probability of "
        f"{data.attrs['rebuilding_probability']:g}. It is 0 if that already holds, and SSB may fall again. "
        "⚠ marks the first year in which a plan would be triggered.",
        "Years to rebuild" * many,
    )
    page.figure(figures["rebuilding"], "The probability that SSB is above the limit, by year.")
    if "ssb" in data and (status.triggered.any() or "rebuilding_target" in data.attrs):
        _time_to_target(page, evaluation, many)


def _time_to_target(page: Page, evaluation: Evaluation, folded: bool) -> None:
    data, table = evaluation.data, evaluation.rebuilding("target")
    table, horizon = table[(data.sizes["om"] > 1) | (table.om != "weighted")], data.sizes["year"] - 1
    if np.isnan(target := rebuilding.target_over_limit(data)):
        return
    cells = [Cell(f"> {horizon}" if np.isnan(years) else f"{years:.0f}") for years in table.years]
    caption = [
        f"Years from {data.year.values[0]} until the median SSB reaches the rebuilding target, "
        f"{target:.2f} times the limit."
    ]
    if "tmin" in data.attrs:
        caption.append(f"Tmin, the least number of years that it can take, is {data.attrs['tmin']}.")
    if "generation_time" in data.attrs:
        caption.append(f"The generation time is {data.attrs['generation_time']:.1f} years.")
    page.table(by_model(data, table, cells), " ".join(caption), "Years to the rebuilding target" * folded)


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
            caption = f"Replicates, out of {total:,}, in which {words}"
            many = status.om.nunique() > MOST_MODELS
            page.table(by_model(evaluation.data, status, cells), f"{caption}.", caption * many)
        else:
            page.text(f"There was no replicate in which {words}.")


def _trade_offs(
    page: Page, evaluation: Evaluation, card: pd.DataFrame, figures: Mapping[str, style.Draw]
) -> None:
    page.section("Trade-offs")
    if "trade_offs" in figures:
        om = "weighted" if "weighted" in card.om.values else evaluation.data.om.values[0]
        page.figure(
            partial(mse_figures.trade_offs, evaluation=evaluation, om=om),
            "Catch against each probability. Bars are 95% Monte Carlo intervals.",
        )
    page.figures(figures, _OF_SCORES)


def _notes(evaluation: Evaluation) -> list[str]:
    """Give the notes with labels in place of keys, but for those that tell what to type."""
    plain = Evaluation(evaluation.data, evaluation.areas)
    pairs = zip(plain.notes, labels.labelled(plain).notes, strict=True)
    with_labels = {note: other for note, other in pairs if "failure(" not in note}
    return [with_labels.get(note, note) for note in evaluation.notes]


def mse_page(
    evaluation: Evaluation,
    first: Callable[[Page], None] | None = None,
    earlier: Mapping[str, Evaluation] | None = None,
) -> Page:
    """Make the report.

    `first` may add sections after the summary. `earlier` studies join the status sheet.
    """
    notes, evaluation = _notes(evaluation), labels.labelled(evaluation)
    data, figures, card = evaluation.data, mse_figures.figures(evaluation), full_card(evaluation)
    sizes, years, name = data.sizes, data.year.values, data.attrs["name"]
    counts = [
        f"{sizes['om']} operating model{'s' * (sizes['om'] > 1)}",
        f"{sizes['procedure']} procedure{'s' * (sizes['procedure'] > 1)}",
        f"{sizes['replicate']:,} replicate{'s' * (sizes['replicate'] > 1)}",
    ]
    label = in_language(data.attrs.get("label", ""), current.translator().language)
    page = Page(
        name if name == "Management strategy evaluation" and not label else current.verbatim(label or name),
        f"{data.attrs['stock']}, {years[1]}-{years[-1]}: {', '.join(counts)}",
    )
    mse_summary.add(page, evaluation, card, notes)
    if first:
        first(page)
    if len(notes) > status_summary.MOST_WARNINGS:
        page.section("Notes")
        page.notes(notes)
    page.section("Stock status")
    status_sheet.add(
        page, evaluation, {name: labels.labelled(other) for name, other in (earlier or {}).items()}
    )
    _performance(page, evaluation, card)
    _thresholds(page, evaluation)
    _trade_offs(page, evaluation, card, figures)
    _trajectories(page, evaluation, figures)
    _rebuilding(page, evaluation, figures)
    mse_design.add(page, data, figures)
    _estimation(page, evaluation, figures)
    _areas(page, evaluation)
    _failures(page, evaluation)
    page.provenance(json.loads(data.attrs.get("provenance", "{}")) or {"seed": data.attrs["seed"]})
    return page
