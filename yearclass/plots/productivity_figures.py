"""The figures of a stock's surplus production."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from yearclass.assessment.advice.productivity import Productivity
from yearclass.plots import labels, series, style
from yearclass.runtime.settings import format_ranges


def _ssb_label(productivity: Productivity) -> str:
    return series.label(productivity.fit, productivity.fit.model.reference_points.measure)


def _phase(figure: Figure, productivity: Productivity) -> None:
    table, unit = productivity.production(), productivity.fit.stock.units.biomass
    names = {"production": f"Surplus production ({unit})", "rate": "Production over SSB"}
    chosen, all_axes = (
        table[table.year.isin(productivity.years)],
        style.panels(figure, 2, height=3.6, whole=False),
    )
    for axes, (column, name) in zip(all_axes, names.items(), strict=True):
        axes.axhline(0, color=style.INK, linewidth=0.8)
        axes.plot(table.ssb, table[column], color=style.GREY, linewidth=0.5)
        dots = axes.scatter(table.ssb, table[column], 20, table.year, zorder=3)
        if len(chosen):
            label = f"Productive period, {format_ranges(productivity.years)}"
            axes.plot(chosen.ssb, chosen[column], "o", color=style.RED, ms=8, fillstyle="none", label=label)
        style.references(axes, {"limit": productivity.limit}, ["limit"], vertical=True)
        axes.set(xlim=(0, 1.05 * table.ssb.max()), xlabel=_ssb_label(productivity), ylabel=name)
    ticks = table.year.to_numpy()[:: -max(len(table) // 5, 1)]
    figure.colorbar(dots, ax=all_axes, label="Year", format="%d", ticks=ticks, aspect=30)
    style.legend(figure)


def _history(figure: Figure, productivity: Productivity) -> None:
    table, (above, below) = productivity.production(), style.panels(figure, 2, 1, 2.6)
    ssb = series.whole_stock(
        productivity.source.timeseries(), productivity.fit.model.reference_points.measure
    )
    series.banded(above, ssb, "SSB", "95% interval", color=style.GREY)
    for number, row in enumerate(productivity.upper_references().dropna(subset="estimate").itertuples()):
        above.axhline(
            row.estimate,
            linewidth=1,
            label=labels.without_keys(row.option),
            **style.line(number + (number > 0)),
        )
    style.references(above, {"limit": productivity.limit}, ["limit"])
    style.from_zero(above, series.reach(ssb))
    below.bar(table.year, table.production, color=np.where(table.production > 0, style.BLUE, style.RED))
    below.vlines(table.year, table.low, table.high, style.GREY, linewidth=0.6)
    for axes in (above, below):
        if productivity.years:
            span = (productivity.years[0] - 0.5, productivity.years[-1] + 0.5)
            axes.axvspan(*span, color=style.SKY, alpha=0.18, linewidth=0, label="Productive period")
        axes.set(xlim=(ssb.index[0] - 1, ssb.index[-1] + 1))
    above.set(ylabel=_ssb_label(productivity))
    below.set(xlabel="Year", ylabel=f"Surplus production ({productivity.fit.stock.units.biomass})")
    style.legend(figure)


def _change_points(figure: Figure, productivity: Productivity) -> None:
    names = {"recruitment": series.label(productivity.fit, "recruitment")}
    names["production"] = f"Production of all ages ({productivity.fit.stock.units.biomass})"
    for axes, row in zip(style.panels(figure, 2), productivity.change_points().itertuples(), strict=True):
        values = productivity.regimes()[row.series].dropna()
        axes.bar(values.index, values, color=style.GREY, alpha=0.6)
        if np.isfinite(row.explained):
            ends = [values.index[0] - 0.5, row.year + 0.5, values.index[-1] + 0.5]
            axes.hlines(
                [row.mean_before, row.mean_after], ends[:2], ends[1:], style.RED, label="Mean of each period"
            )
            style.title(axes, f"Change after {row.year}: {row.explained:.0%} of the variance")
        axes.set(xlabel="Year", ylabel=names[row.series])
    style.legend(figure)


def _dynamic(figure: Figure, productivity: Productivity) -> None:
    (axes,) = style.panels(figure, 1, height=3.4)
    table, points = productivity.dynamic(), productivity.fit.reference_points()
    lines = {
        "ssb": "SSB",
        "ssb_unfished_dynamic": "Dynamic unfished SSB",
        "ssb_msy_dynamic": "Dynamic SSB at MSY",
    }
    for number, (column, name) in enumerate(lines.items()):
        axes.plot(table.year, table[column], label=name, **style.line(number))
    for number, name in enumerate(["ssb_unfished", "ssb_msy"], 1):
        axes.axhline(
            points[name],
            color=style.COLOURS[number],
            linestyle=":",
            linewidth=1,
            label=("Static B0", "Static BMSY")[number - 1],
        )
    style.from_zero(axes)
    axes.set(xlabel="Year", ylabel=_ssb_label(productivity))
    style.legend(figure)


def figures(productivity: Productivity) -> dict[str, style.Draw]:
    drawn = {"phase": _phase, "history": _history, "change_points": _change_points}
    drawn |= {"dynamic": _dynamic} if productivity.dynamic().depletion.notna().any() else {}
    return {kind: partial(draw, productivity=productivity) for kind, draw in drawn.items()}
