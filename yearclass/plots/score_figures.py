"""Figures that set an MSE's procedures side by side. `data` is always an evaluation's dataset."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from yearclass.mse.performance.bands import pooled_quantiles
from yearclass.mse.performance.evaluation import Evaluation
from yearclass.mse.performance.levels import RATES
from yearclass.mse.performance.scorecards import SHARES
from yearclass.plots import envelopes, style
from yearclass.runtime.formatting import rounded

MOST_METRICS = 12


def unit(data: xr.Dataset, metric: str) -> str:
    """Give the unit of a metric's scores."""
    units = dict.fromkeys(["fbar", *RATES], "per year") | {"percent": "%", "years": "years"}
    units |= {"recruitment": data.attrs["unit_numbers"]} | dict.fromkeys(SHARES, "")
    return units.get(data.measures.sel(metric=metric).item(), data.attrs["unit_biomass"])


def with_unit(data: xr.Dataset, metric: str) -> str:
    return f"{metric} ({unit(data, metric)})" if unit(data, metric) else metric


def costs(figure: Figure, catch: pd.Series, passes: pd.Series, name: str) -> None:
    """Draw a bar for each procedure's catch. Those that miss an objective are hatched."""
    (axes,) = style.panels(figure, 1, whole=False)
    figure.set_figheight(1.0 + 0.22 * len(catch))
    looks: dict[bool, style.Look] = {
        True: {"color": style.BLUE, "label": "Meets every objective"},
        False: {"color": "white", "edgecolor": style.RED, "hatch": "////", "label": "Misses an objective"},
    }
    for passed, look in looks.items():
        if len(rows := np.flatnonzero(passes.to_numpy() == passed)):
            bars = axes.barh(rows, catch.iloc[rows], 0.7, **look)
            axes.bar_label(bars, [rounded(value) for value in catch.iloc[rows]], padding=3, size=8)
    axes.set_yticks(range(len(catch)), list(catch.index))
    axes.set(xlabel=name, xlim=(0, 1.04 * style.ceiling(catch)), ylim=(len(catch) - 0.5, -0.5))
    axes.grid(axis="y", visible=False)
    style.legend(figure)


def by_procedure(figure: Figure, data: xr.Dataset) -> None:
    """Draw each score against the procedure, with a mark for each operating model."""
    metrics = sorted(data.metric.values, key=lambda name: not data.objective_words.sel(metric=name).item())
    metrics, count, models = metrics[:MOST_METRICS], data.sizes["procedure"], data.sizes["om"]
    all_axes = style.panels(figure, len(metrics), 3, 0.9 + 0.17 * count, whole=False)
    for place, (axes, metric) in enumerate(zip(all_axes, metrics, strict=False)):
        for number, (om, values) in enumerate(data.value.sel(metric=metric).to_pandas().iterrows()):
            look = style.point(number) | {"label": om}
            if models > style.MOST_IN_LEGEND:
                look = style.point(0) | {"label": "An operating model"}
            hollow = "none" if data.robustness.values[number] else "full"
            rows = np.arange(count) + 0.5 * ((number + 0.5) / models - 0.5)
            axes.plot(values, rows, linestyle="", ms=3.5, fillstyle=hollow, **look)
        goals = np.unique(data.objective.sel(metric=metric))
        if len(goals) == 1 and np.isfinite(goals[0]):
            axes.axvline(goals[0], color=style.INK, linestyle="--", linewidth=1, label="Objective")
        is_first = place % style.columns(axes) == 0
        axes.set_yticks(range(count), list(data.procedure.values) if is_first else [""] * count)
        axes.set(ylim=(count - 0.5, -0.5))
        axes.margins(x=0.06)
        style.title(axes, with_unit(data, metric), 34)
    style.legend(figure)


def trade_offs_by_model(figure: Figure, data: xr.Dataset, paired: dict[str, str]) -> None:
    """Draw catch against the first of the `paired` probabilities, with a panel for each operating model.

    The same probability in other years joins it, and the marks grow with the horizon.
    """
    stems = data.definition.to_series().str.rpartition(", ")[0]
    first = next(iter(paired))
    horizons = [name for name in paired if stems[name] == stems[first]][:3]
    all_axes = style.panels(figure, data.sizes["om"], 4, 2.1, whole=False)
    top = style.ceiling(data.value.sel(metric=[paired[name] for name in horizons]))
    for place, (axes, om) in enumerate(zip(all_axes, data.om.values, strict=True)):
        scores = data.value.sel(om=om).to_pandas()
        for number, (procedure, row) in enumerate(scores.iterrows()):
            x, y, look = row[horizons], row[[paired[name] for name in horizons]], style.point(number)
            axes.plot(x, y, color=look["color"], linewidth=0.5)
            for step, (chance, catch) in enumerate(zip(x, y, strict=True)):
                size = 6 - 1.7 * (len(horizons) - 1 - step)
                axes.plot(chance, catch, linestyle="", ms=size, label=procedure * (size == 6), **look)
        for step, name in enumerate(horizons):
            goal = data.objective.sel(om=om, metric=name).mean().item()
            if np.isfinite(goal):
                dashes = ("--", ":", "-.")[step]
                axes.axvline(goal, color=style.INK, lw=0.8, linestyle=dashes, label=f"Objective: {name}")
        axes.set(xlim=(-0.04, 1.04), ylim=(-0.04 * top, top), xlabel="Probability")
        axes.tick_params(labelleft=place % style.columns(axes) == 0)
        style.title(axes, om)
    figure.supylabel(envelopes.label(data, "catch") if horizons[1:] else with_unit(data, paired[first]))
    figure.suptitle(first if not horizons[1:] else "; ".join(horizons))
    style.legend(figure)


def _pooled(data: xr.Dataset, values: xr.DataArray, om: str) -> np.ndarray:
    """Give the 5, 50 and 95% points of some values by operating model, procedure and replicate."""
    weights = data.weight.to_numpy() if om == "weighted" else 1.0 * (data.om.values == om)
    values = values.transpose("om", "replicate", "procedure")[weights > 0]
    return pooled_quantiles(values.to_numpy(), weights[weights > 0], (0.05, 0.5, 0.95))


def catch_against_status(figure: Figure, data: xr.Dataset, om: str) -> None:
    """Draw the mean catch of the first ten years against the last SSB over BMSY, or else over the limit."""
    has_msy = data.reference_points.sel(reference="ssb_msy").notnull().all().item()
    point = data.replicate_references.sel(reference="ssb_msy" if has_msy else "limit", drop=True)
    ssb = data.ssb.where(data.status_measure == "ssb", data.ssb_january).isel(year=-1)
    early = data.catch.isel(year=slice(1, 11))
    x, y = _pooled(data, ssb / point, om), _pooled(data, early.mean("year", skipna=False), om)
    (axes,) = style.panels(figure, 1, height=3.2, whole=False)
    axes.hlines(y[1], x[0], x[2], style.GREY, linewidth=0.6, label="90% of replicates")
    axes.vlines(x[1], y[0], y[2], style.GREY, linewidth=0.6)
    for number, name in enumerate(data.procedure.values):
        axes.plot(x[1, number], y[1, number], linestyle="", ms=7, label=name, **style.point(number))
    axes.axvline(1, color=style.INK, linestyle=":", linewidth=1)
    axes.update_datalim([(0, 0)])
    years = early.year.values
    axes.set(
        xlabel=f"SSB / {'BMSY' if has_msy else 'LRP'} in {data.year.values[-1]}",
        ylabel=f"Mean catch, {years[0]}-{years[-1]} ({data.attrs['unit_biomass']})",
    )
    style.legend(figure)


def by_year(figure: Figure, evaluation: Evaluation, om: str) -> None:
    """Draw the probabilities of being above the limit and of a fall from the year before, and the catch."""
    om_data = evaluation.data.sel(om=om)
    ssb = envelopes.future(om_data, "ssb")
    limit, change = om_data.replicate_references.sel(reference="limit", drop=True), ssb.diff("year")
    panels = {
        "P(SSB > LRP)": (ssb > limit).where((ssb + limit).notnull()).mean("replicate", skipna=False),
        "P(SSB declines)": (change < 0).where(change.notnull()).mean("replicate", skipna=False),
        f"Median catch ({om_data.attrs['unit_biomass']})": envelopes.future(om_data, "catch").median(
            "replicate", skipna=False
        ),
    }
    for place, (axes, (name, values)) in enumerate(
        zip(style.panels(figure, 3, 3), panels.items(), strict=True)
    ):
        for number, (procedure, row) in enumerate(values.to_pandas().iterrows()):
            axes.plot(row, linewidth=1.2, label=procedure, **style.line(number))
        top = 1.02 if place < 2 else style.ceiling(values)
        axes.set(xlabel="Year", ylim=(-0.02 * top, top))
        style.title(axes, name)
    figure.suptitle(f"Operating model {om}")
    style.legend(figure)
