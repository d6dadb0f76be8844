"""The figures of a stock's surplus production."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from yearclass.assessment.productivity import Productivity
from yearclass.om.settings import format_ranges
from yearclass.plots import series, style


def _ssb_label(own: Productivity) -> str:
    return series.label(own.fit, own.fit.model.reference_points.measure)


def _phase(figure: Figure, own: Productivity) -> None:
    table, names = own.production(), {"production": f"Surplus production ({own.fit.stock.units.biomass})"}
    chosen, all_axes = table[table.year.isin(own.years)], style.panels(figure, 2, height=3.6, whole=False)
    for axes, (column, name) in zip(all_axes, (names | {"rate": "Production over SSB"}).items(), strict=True):
        axes.axhline(0, color=style.INK, linewidth=0.8)
        axes.plot(table.ssb, table[column], color=style.GREY, linewidth=0.5)
        dots = axes.scatter(table.ssb, table[column], 20, table.year, zorder=3)
        if len(chosen):
            label = f"Productive period, {format_ranges(own.years)}"
            axes.plot(chosen.ssb, chosen[column], "o", color=style.RED, ms=8, fillstyle="none", label=label)
        style.references(axes, {"limit": own.limit}, ["limit"], vertical=True)
        axes.set(xlim=(0, 1.05 * table.ssb.max()), xlabel=_ssb_label(own), ylabel=name)
    ticks = table.year.to_numpy()[:: -max(len(table) // 5, 1)]
    figure.colorbar(dots, ax=all_axes, label="Year", format="%d", ticks=ticks, aspect=30)
    style.legend(figure)


def _history(figure: Figure, own: Productivity) -> None:
    table, (above, below) = own.production(), style.panels(figure, 2, 1, 2.6)
    ssb = series.whole_stock(own.source.timeseries(), own.fit.model.reference_points.measure)
    series.banded(above, ssb, "SSB", "95% interval", color=style.GREY)
    for number, row in enumerate(own.upper_references().dropna(subset="estimate").itertuples()):
        above.axhline(row.estimate, linewidth=1, label=row.option, **style.line(number + (number > 0)))
    style.references(above, {"limit": own.limit}, ["limit"])
    style.from_zero(above, series.reach(ssb))
    below.bar(table.year, table.production, color=np.where(table.production > 0, style.BLUE, style.RED))
    below.vlines(table.year, table.low, table.high, style.GREY, linewidth=0.6)
    for axes in (above, below):
        if own.years:
            span = (own.years[0] - 0.5, own.years[-1] + 0.5)
            axes.axvspan(*span, color=style.SKY, alpha=0.18, linewidth=0, label="Productive period")
        axes.set(xlim=(ssb.index[0] - 1, ssb.index[-1] + 1))
    above.set(ylabel=_ssb_label(own))
    below.set(xlabel="Year", ylabel=f"Surplus production ({own.fit.stock.units.biomass})")
    style.legend(figure)


def figures(own: Productivity) -> dict[str, style.Draw]:
    return {"phase": partial(_phase, own=own), "history": partial(_history, own=own)}
