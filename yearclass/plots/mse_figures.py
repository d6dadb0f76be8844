"""The figures of an MSE. Those of its simulated futures are drawn in `trajectories`."""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from yearclass.languages import current
from yearclass.mse.performance.evaluation import TIE, Evaluation
from yearclass.plots import envelopes, labels, model_figures, score_figures, style, trajectories
from yearclass.runtime.errors import InputError


def rules(figure: Figure, data: xr.Dataset) -> None:
    """Draw each rule's TAC against its estimate. Estimators differ in scale, so each has a panel."""
    estimators = data.estimator.to_numpy()
    kinds = list(dict.fromkeys(estimators))
    for axes, estimator in zip(style.panels(figure, len(kinds), 3, 2.9, whole=False), kinds, strict=True):
        for number in np.flatnonzero(estimators == estimator).tolist():
            rule = data.isel(procedure=number)
            axes.plot(rule.rule_estimate, rule.rule_tac, label=rule.procedure.item(), **style.line(number))
        # It is translated alone, or its first word would be taken to go with the colon.
        words = estimator and current.verbatim(current.translate(estimator))
        style.title(axes, f"Estimate: {words}" if words else "No estimate")
        top = style.ceiling(data.rule_tac)
        axes.set(xlabel="Estimate" * bool(estimator), ylabel=envelopes.label(data, "tac"))
        axes.set(ylim=(-0.02 * top, top), **({} if estimator else {"xticks": []}))
    style.legend(figure)


def estimation_error(figure: Figure, evaluation: Evaluation, om: str) -> None:
    """Draw each procedure's median error by year, and the 90% band of the first procedure."""
    table, order = evaluation.estimation_error().query("om == @om"), list(evaluation.data.procedure.values)
    titles = {
        "forecast": "Forecast of SSB",
        "last_ssb": "SSB of the year before",
        "ssb_unfished": "Unfished SSB",
    }
    for axes, (quantity, name) in zip(style.panels(figure, 3, 3, 2.7), titles.items(), strict=True):
        axes.axhline(0, color=style.INK, linewidth=0.8)
        for number, (procedure, rows) in enumerate(
            table[table.quantity == quantity].groupby("procedure", sort=False)
        ):
            axes.plot(
                rows.year,
                100 * rows["median"],
                linewidth=1.2,
                label=procedure,
                **style.line(order.index(procedure)),
            )
            if not number:
                band = (rows.year, 100 * rows.low, 100 * rows.high)
                axes.fill_between(
                    *band, color=style.GREY, label=f"90% of replicates, {procedure}", **style.BAND
                )
        style.title(axes, name)
        axes.set(xlabel="Year of advice", ylabel="Error (%)")
    figure.suptitle(f"Operating model {om}")
    style.legend(figure)


def thresholds(figure: Figure, data: xr.Dataset, metric: str) -> None:
    """Draw a metric by year, with a panel for each procedure and a line for each operating model.

    The lines of those that miss the objective in any year have another colour.
    """
    threshold, sign = data.sel(metric=metric), 1 if data.better.sel(metric=metric) == "higher" else -1
    chances, objective = threshold.by_year.dropna("year", how="all"), threshold.objective.max().item()
    for axes, procedure in zip(
        style.panels(figure, data.sizes["procedure"], 4, 1.6), data.procedure.values, strict=True
    ):
        for values in chances.sel(procedure=procedure).to_numpy():
            fails = (sign * (values - objective) < -TIE).any()
            look: style.Look = (
                {"color": style.RED, "linestyle": "--", "label": "Fails"}
                if fails
                else {"color": style.BLUE, "label": "Passes"}
            )
            axes.plot(chances.year, values, marker="." * (len(values) == 1), linewidth=0.7, alpha=0.7, **look)
        axes.axhline(objective, color=style.INK, linestyle="--", linewidth=1, label="Objective")
        style.title(axes, procedure)
    style.same_scales(figure, "Probability", 1.02, metric)


def pairs(data: xr.Dataset) -> dict[str, str]:
    """Choose the metric of catch to draw against each probability.

    It is one whose period ends in the same year if there is one, and otherwise the last.
    """
    measures = data.measures.to_series()
    ends = data.definition.to_series().str.extract(r"(\d+)$", expand=False)
    catches = measures.index[measures == "catch"]
    if catches.empty:
        catches = measures.index[measures.isin(["removals", "tac"])]
    chances = measures.index[measures == "probability"]
    if len(chances) > 6:
        chances = chances.intersection(measures.index[data.objective_words != ""])
    return {
        name: next((catch for catch in catches if ends[catch] == ends[name]), catches[-1])
        for name in chances[:9]
        if len(catches)
    }


def trade_offs(figure: Figure, evaluation: Evaluation, om: str) -> None:
    """Draw catch against each probability, with 95% Monte Carlo intervals.

    `om` names an operating model, or is "weighted" or "worst".
    """
    data, scores, paired = evaluation.data, evaluation.scores().sel(om=om), pairs(evaluation.data)
    value, error = scores.value.to_pandas(), 1.96 * scores.mc_se.to_pandas()
    all_axes = style.panels(figure, len(paired), 3 if len(paired) > 4 else 2, 2.6, whole=False)
    for axes, (chance, catch) in zip(all_axes, paired.items(), strict=True):
        x, y = value[chance], value[catch]
        axes.hlines(y, x - error[chance], x + error[chance], style.GREY, linewidth=0.6)
        axes.vlines(x, y - error[catch], y + error[catch], style.GREY, linewidth=0.6)
        for number, name in enumerate(value.index):
            axes.plot(x[name], y[name], linestyle="", ms=6, alpha=0.85, label=name, **style.point(number))
        metric = data.sel(metric=chance)
        if np.isfinite(objective := scores.objective.sel(metric=chance).mean().item()):
            span = (objective, 1.03) if metric.better == "higher" else (-0.03, objective)
            axes.axvspan(*span, color=style.SKY, alpha=0.18, linewidth=0, label="Objective met")
        axes.update_datalim([(0, 0)])
        axes.margins(y=0.07)
        axes.set(xlim=(-0.03, 1.03), xlabel=chance, ylabel=score_figures.with_unit(data, catch))
    together = {
        "worst": "Worst scores over the reference set",
        "weighted": "Weighted scores over the reference set",
    }
    figure.suptitle(together.get(om, f"Operating model {om}"))
    style.legend(figure)


def _of_replicates(evaluation: Evaluation, om: str) -> dict[str, style.Draw]:
    """Give the drawings that need every replicate's trajectories."""
    data, has = evaluation.data, evaluation.data.reference_points.notnull().all("om").to_series()
    quantities = ["ssb", "catch", "removals", "tac", "recruitment", "harvest_rate"]
    quantities += ["fbar"] * (not evaluation.areas) + ["depletion"] * int(has["ssb_unfished"])
    drawn: dict[str, style.Draw] = {
        name: partial(envelopes.by_procedure, data=data, om=om, quantity=name) for name in quantities
    }
    status, is_set = "depletion" if has["ssb_unfished"] else "ssb", (data.weight > 0).sum().item() > 1
    for name, quantity in ({"status": status, "catch": "catch"} if is_set else {}).items():
        drawn[f"pooled_{name}"] = partial(envelopes.by_procedure, data=data, om="weighted", quantity=quantity)
    main = data.sel(procedure=envelopes.main_procedure(data)).isel(year=slice(1, None))
    by_model = {
        "status": True,
        "m": "m" in data and np.ptp(main.m.to_numpy()) > 1e-9,
        "beyond_tac": (main.catch > 1.001 * main.tac).any(),
        "other_catch": (main.removals > 1.001 * main.catch).any(),
    }
    for name in filter(by_model.get, by_model):
        quantity = status if name == "status" else name
        drawn[f"{name}_by_model"] = partial(envelopes.by_model, data=data, quantity=quantity)
    for quantity in ("ssb", "catch"):
        drawn[f"median_{quantity}"] = partial(trajectories.medians, data=data, quantity=quantity)
    drawn["by_year"] = partial(score_figures.by_year, evaluation=evaluation, om=om)
    if has["ssb_msy"] or has["limit"]:
        pooled = "weighted" if is_set else om
        drawn["catch_against_status"] = partial(score_figures.catch_against_status, data=data, om=pooled)
    if "ssb_unfished_dynamic" in data or (has["ssb_unfished"] and model_figures.closed_procedure(data)):
        drawn["unfished"] = partial(model_figures.unfished, data=data)
    if "last_ssb_estimate" in data:
        drawn["replicate"] = partial(model_figures.one_replicate, data=data, om=om)
    if has["ssb_unfished"] and model_figures.on_biomass(data).any():
        drawn["harvest_rates"] = partial(model_figures.harvest_rates, data=data, om=om)
    return drawn


def figures(evaluation: Evaluation, om: str | None = None) -> dict[str, style.Draw]:
    """Give the drawings for which this evaluation has the data.

    The trajectories, estimation errors and trade-offs are those of `om`, by default the first operating
    model. The other drawings are not limited to `om`.
    """
    data, names = evaluation.data, labels.by_key(evaluation.data, "om")
    om = data.om.values[0] if om is None else names.get(om, om)
    if om not in names.values():
        raise InputError(f"om: there is no operating model {om!r}; choose from {', '.join(names)}")
    drawn = _of_replicates(evaluation, om) if "ssb" in data else {}
    drawn["scores"] = partial(score_figures.by_procedure, data=data)
    if "rule_survey" in data and (data.rule_survey != "").any():
        drawn["control_points"] = partial(model_figures.control_points, data=data)
    if model_figures.distinct_weights(data):
        drawn["weights"] = partial(model_figures.weights, data=data)
    for quantity in ("production", *["recruitment"] * ("recruit_age" in data)):
        drawn[f"past_{quantity}"] = partial(model_figures.against_ssb, data=data, quantity=quantity)
    if "rule_tac" in data:
        drawn["rules"] = partial(rules, data=data)
    if "by_year" in data:
        drawn["thresholds"] = partial(
            thresholds, data=data, metric=data.by_year.dropna("metric", how="all").metric.values[0]
        )
    if "estimate_truth" in data:
        drawn["estimation_error"] = partial(estimation_error, evaluation=evaluation, om=om)
    if pairs(data):
        drawn["trade_offs"] = partial(trade_offs, evaluation=evaluation, om=om)
        drawn["trade_offs_by_model"] = partial(
            score_figures.trade_offs_by_model, data=data, paired=pairs(data)
        )
    if np.isfinite(data.reference_points.sel(reference="limit")).any():
        drawn["rebuilding"] = partial(trajectories.rebuilding, data=data)
    return drawn | {"history": partial(model_figures.histories, data=data)}
