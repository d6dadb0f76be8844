"""The report of a management strategy evaluation."""

import json
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from yearclass.mse.performance.evaluation import Evaluation
from yearclass.plots import labels, mse_figures, style
from yearclass.reports.mse_tables import SHARES, add_scores, by_model, full_card, om_name, wide
from yearclass.reports.page import Cell, Page, Tone

MOST_MODELS = 8
"""The most operating models that get figures of their own."""
_MARKS = {"": "", "good": "✓", "bad": "✗"}
_BANDS = "The single replicates face the same futures in every panel, and may leave the scale."


def _count(number: int, word: str) -> str:
    return f"{number:,} {word}{'s' * (number != 1)}"


def _summary(page: Page, data: xr.Dataset, card: pd.DataFrame) -> None:
    total = int((data.objective_words != "").sum())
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
    page.table(
        by_model(data, met, cells), f"The number of objectives met, out of {total}, by operating model."
    )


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
            Cell(
                f"{'pass ✓' if n == total else 'fail ✗'}", f"{n} of {total}", "good" if n == total else "bad"
            )
            for n, total in zip(passes["sum"], passes["size"], strict=True)
        ]
        flag = " Some of them did not converge." * (not data.converged[~data.robustness].all())
        caption = (
            "Whether each threshold holds in every year of every operating model, and in how many it does."
        )
        page.table(wide(passes, "metric", cells), caption + flag)
    for number, (metric, rows) in enumerate(table[table.om != "worst"].groupby("metric", sort=False)):
        tones: list[Tone] = ["" if pd.isna(passed) else "good" if passed else "bad" for passed in rows.passed]
        cells = [
            Cell(f"{chance:.2f}", _MARKS[tone], tone)
            for chance, tone in zip(rows.probability, tones, strict=True)
        ]
        definition = data.definition.sel(metric=metric).item()
        page.table(
            by_model(data, rows, cells), f"{definition}.", f"{metric} by operating model" * (number > 0)
        )
        figure = partial(mse_figures.thresholds, data=data, metric=metric)
        page.figure(
            figure,
            f"{metric} by year, with a line for each operating model.",
            f"{metric} by year" * (number > 0),
        )


def _reference_sources(data: xr.Dataset) -> str:
    """Say which reference points the scores use. Results of format 1 could only use those of the past."""
    if "reference_source" not in data:
        return "The scores use the reference points of the assessed past."
    sources = data.reference_source.to_series()
    parts = [
        source + f" (under {', '.join(oms)})" * (len(oms) < len(sources))
        for source, oms in sources.index.groupby(sources).items()
    ]
    return f"The reference points behind the scores are {'; and '.join(parts)}."


def _design(page: Page, data: xr.Dataset, figures: Mapping[str, style.Draw]) -> None:
    page.section("Operating models")
    names = [om_name(data, om) for om in data.om.values]
    described = data.description.to_pandas()
    if len(described) > 1:
        first = described.iloc[0]
        described.iloc[1:] = described.iloc[1:].mask((described.iloc[1:] == first) & (first != ""), "same")
    if len(set(data.weight.values)) > 1:
        described.insert(0, "Weight", data.weight.values, allow_duplicates=True)
    described.insert(0, "Operating model", names, allow_duplicates=True)
    many = len(names) > MOST_MODELS
    caption = "The operating models." + ' "Same" is as in the first row.' * (len(names) > 1)
    page.table(described, caption, "The operating models" * many)
    points, unit = data.reference_points.to_pandas(), data.attrs["unit_biomass"]
    headings = {
        "limit": f"Limit ({unit})",
        "upper": f"Upper reference ({unit})",
        "ssb_over_limit": f"SSB in {data.year.values[0]} / limit",
        "f_spr": "F at the target SPR",
        "f_msy": "F at MSY",
        "msy": f"MSY ({unit})",
    }
    points = points.reindex(columns=list(headings)).rename(columns=headings)
    if "unfished_ratio" in data:
        points["Unfished projection / unfished SSB"] = data.unfished_ratio.to_numpy()
    page.text(_reference_sources(data))
    page.table(
        points.set_axis(names).dropna(axis=1, how="all").rename_axis("Operating model").reset_index(),
        "Each operating model's reference points. Where replicates have their own, these are central ones."
        + " The last column is where SSB settles without fishing, over the unfished SSB behind the points."
        * ("unfished_ratio" in data),
        "Their reference points" * many,
    )
    page.figure(figures["history"], "The past. Operating models that share a fit share a line.")

    page.section("Procedures")
    columns = {"Procedure": data.procedure, "Estimate": data.estimator, "Rule": data.rule}
    page.table(
        pd.DataFrame({name: column.values for name, column in columns.items()}), "The management procedures."
    )
    caption = (
        f"The TAC that each rule would give in {data.year.values[1]}, under {data.om.values[0]}, before any "
        "smoothing."
    )
    page.figure(figures.get("rules"), f"{caption} Lines that coincide hide one another.")


def _areas(page: Page, evaluation: Evaluation) -> None:
    for name, area in evaluation.areas.items():
        page.section(f"Area {name}")
        page.notes([note for note in area.notes if f"In {name}: {note}" not in evaluation.notes])
        card = full_card(area)
        om = "weighted" if "weighted" in card.om.values else card.om.iloc[0]
        add_scores(page, area.data, card[card.om == om], f"Scores in {name}: {om_name(area.data, om)}", False)
        page.figure(mse_figures.figures(area)["median_ssb"], f"Median SSB by year in {name}.")


def _performance(page: Page, data: xr.Dataset, card: pd.DataFrame) -> None:
    page.section("Performance")
    metrics = data[["definition", "better", "objective_words", "measures"]].to_dataframe()
    units = {
        "fbar": "per year",
        "harvest_rate": "per year",
        "percent": "%",
        "recruitment": data.attrs["unit_numbers"],
    } | dict.fromkeys(SHARES, "")
    rows = []
    for metric in metrics.itertuples():
        unit = units.get(metric.measures, data.attrs["unit_biomass"])
        rows.append((metric.Index, metric.definition, unit, metric.better, metric.objective_words))
    page.table(
        pd.DataFrame(rows, columns=["Metric", "Definition", "Unit", "Better", "Objective"]), "The metrics."
    )
    ranked = data.sizes["procedure"] > 1
    page.text(
        "✓ meets the objective and ✗ misses it. Under each score is its Monte Carlo standard error (±)"
        + " and its rank among the procedures (#1 is best)" * ranked
        + ". A score within two standard errors of its objective could fall either way with another seed."
    )
    order = ["weighted", "worst"][:: 1 if len(set(data.weight.values) - {0}) > 1 else -1]
    for number, om in enumerate(sorted(card.om.unique(), key=lambda om: (*order, om).index(om))):
        caption = (
            f"{om_name(data, om)}: scores over the reference set"
            if om in order
            else f"Scores under {om_name(data, om)}"
        )
        add_scores(page, data, card[card.om == om], caption, number > 1)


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
    if others:
        page.figure(figures["median_ssb"], "Median SSB by year, in each operating model.")
        page.figure(figures["median_catch"], "Median catch of the managed fishery, in each operating model.")
    for om in others[: MOST_MODELS - 1]:
        heading = f"SSB under {om_name(data, om)}"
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
    for number, om in enumerate(evaluation.data.om.values[:MOST_MODELS]):
        figure = partial(mse_figures.estimation_error, evaluation=evaluation, om=om)
        page.figure(figure, f"{caption} {om}.", f"Errors under {om}" * (number > 0))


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


def mse_page(evaluation: Evaluation, first: Callable[[Page], None] | None = None) -> Page:
    """Make the report. `first` may add sections before the others."""
    notes, evaluation = evaluation.notes, labels.labelled(evaluation)
    data, figures = evaluation.data, mse_figures.figures(evaluation)
    card = full_card(evaluation)
    words = {"om": "operating model", "procedure": "procedure", "replicate": "replicate"}
    counts = ", ".join(_count(data.sizes[axis], word) for axis, word in words.items())
    years = data.year.values
    page = Page(data.attrs["name"], f"{data.attrs['stock']}, {years[1]}-{years[-1]}: {counts}")
    for note in notes:
        page.notice(f"{note}.")
    if first:
        first(page)
    page.section("Summary")
    _summary(page, data, card)
    _thresholds(page, evaluation)
    _design(page, data, figures)
    _performance(page, data, card)
    if "trade_offs" in figures:
        page.section("Trade-offs")
        om = "weighted" if "weighted" in card.om.values else data.om.values[0]
        page.figure(
            partial(mse_figures.trade_offs, evaluation=evaluation, om=om),
            "Catch against each probability. Bars are 95% Monte Carlo intervals.",
        )
        if "worst" in card.om.values:
            page.figure(
                partial(mse_figures.trade_offs, evaluation=evaluation, om="worst"),
                "The same for the worst case. A point's two scores may come from different operating models.",
            )
    _trajectories(page, evaluation, figures)
    _estimation(page, evaluation)
    _rebuilding(page, evaluation, figures)
    _areas(page, evaluation)
    _failures(page, evaluation)
    page.provenance(json.loads(data.attrs.get("provenance", "{}")) or {"seed": data.attrs["seed"]})
    return page
