"""Figures of a stock's history: SSB, F, recruitment, catch and M, from one fit or several."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from yearclass.assessment.fit import Fit
from yearclass.assessment.stock.fleet import limits
from yearclass.assessment.stock.stock import Stock
from yearclass.plots import style
from yearclass.runtime.settings import format_ranges


def whole_stock(table: pd.DataFrame, quantity: str) -> pd.DataFrame:
    """Select one quantity of `Fit.timeseries` for the whole stock, indexed by year."""
    return table[(table.quantity == quantity) & (table.group == "")].set_index("year")


def label(fit: Fit, quantity: str) -> str:
    if quantity == "fbar":
        return f"Mean F, ages {format_ranges(fit.model.fbar_ages or ())} (per year)"
    if quantity == "recruitment":
        return f"Recruits at age {fit.stock.ages[0]} ({fit.stock.units.numbers})"
    return style.label(quantity, dict(fit.stock.units))


def reach(rows: pd.DataFrame) -> pd.Series:
    """Give the values that the y axis must reach.

    A very wide interval may run off the scale, so that it does not flatten the estimates.
    """
    return rows.high.fillna(rows.estimate).clip(upper=2 * rows.estimate.max())


def banded(axes: Axes, rows: pd.DataFrame, name: str, band: str = "", **look: Any) -> None:
    """Draw the estimates as a line labelled `name`, and any intervals as a band labelled `band`."""
    axes.plot(rows.index, rows.estimate, label=name, **look)
    if (rows.high > rows.low).any():
        axes.fill_between(rows.index, rows.low, rows.high, color=look["color"], label=band, **style.BAND)


def _estimate(axes: Axes, rows: pd.DataFrame) -> None:
    banded(axes, rows, "Estimate", "95% interval", color=style.BLUE)


def history(figure: Figure, fit: Fit) -> None:
    table, points = fit.timeseries(), fit.reference_points()
    lines = {fit.model.reference_points.measure: ["limit", "upper"], "fbar": ["f_spr"]}
    lines |= {"recruitment": [], "catch": []}
    for axes, (quantity, names) in zip(style.panels(figure, 4), lines.items(), strict=True):
        rows = whole_stock(table, quantity)
        _estimate(axes, rows)
        style.references(axes, points, names)
        style.from_zero(axes, reach(rows), points[names])
        axes.set(xlabel="Year", ylabel=label(fit, quantity))
    style.legend(figure)


def overlaid(figure: Figure, fits: Mapping[str, Fit]) -> None:
    """Draw the series of several fits together. With more than four, only the first has its interval."""
    quantities = ("ssb", "fbar", "recruitment", "catch")
    tables = [fit.timeseries() for fit in fits.values()]
    for axes, quantity in zip(style.panels(figure, 4), quantities, strict=True):
        for number, (name, fit) in enumerate(fits.items()):
            rows = whole_stock(tables[number], quantity)
            rows = rows.assign(low=np.nan) if number and len(fits) > 4 else rows
            banded(axes, rows, name + " (not converged)" * (not fit.converged), **style.line(number))
        style.from_zero(axes)
        labels = dict.fromkeys(label(fit, quantity) for fit in fits.values())
        axes.set(xlabel="Year", ylabel=" or\n".join(labels))
    style.legend(figure)


def catch(figure: Figure, fit: Fit) -> None:
    """Draw the estimated catch of the stock and, if it has several fleets, of each."""
    stock, table = fit.stock, fit.timeseries().query("quantity == 'catch'")
    groups = ["", *stock.fleets] if len(stock.fleets) > 1 else [""]
    for axes, group in zip(
        style.panels(figure, len(groups), 2, 2.2 if groups[1:] else 3), groups, strict=True
    ):
        _estimate(axes, table[table.group == group].set_index("year"))
        _reported_catch(axes, stock, [group] if group else list(stock.fleets))
        style.from_zero(axes)
        axes.set(xlabel="Year", ylabel=label(fit, "catch"))
        if groups[1:]:
            style.title(axes, group or "All fleets")
    style.legend(figure)


def _reported_catch(axes: Axes, stock: Stock, names: list[str]) -> None:
    """Mark the summed bounds of some fleets or, where none has any, their numbers times weight."""
    fleets = [stock.fleets[name] for name in names]
    lower, upper = np.sum([limits(fleet) for fleet in fleets], axis=0)
    weighed = np.any([fleet.weighed & (fleet.total != 0) for fleet in fleets], axis=0)
    products = [(fleet.numbers.clip(lower=0) * fleet.weight).sum(axis=1, min_count=1) for fleet in fleets]
    summed = sum(product.mask(fleet.total == 0, 0) for product, fleet in zip(products, fleets, strict=True))
    known = np.isclose(lower, upper, atol=0)
    marks = [
        ("Lower bound", np.where(known, np.nan, lower), "^", style.INK),
        ("Upper bound", np.where(known, np.nan, upper), "v", style.RED),
        ("Reported total", np.where(known & (upper > 0), upper, np.nan), "o", style.INK),
        ("Closed", np.where(upper == 0, 0, np.nan), "X", style.RED),
        (
            "Catch at age x weight",
            np.where(~weighed & np.isnan(upper), summed, np.nan),
            "s",
            style.GREY,
        ),
    ]
    for name, values, marker, colour in marks:
        if np.isfinite(values).any():
            axes.plot(stock.years, values, marker, color=colour, label=name, clip_on=False)


def mortality(figure: Figure, fit: Fit) -> None:
    by_year, by_age = style.panels(figure, 2)
    table = fit.timeseries().query("quantity == 'm'")
    for number, (group, rows) in enumerate(table.groupby("group", sort=False)):
        name = group or f"Mean of ages {format_ranges(fit.model.fbar_ages or ())}"
        banded(by_year, rows.set_index("year"), name, **style.line(number))
    m = fit.at_age().pivot(index="year", columns="age", values="m")
    if (m.max() > m.min()).any():
        by_age.fill_between(m.columns, m.min(), m.max(), color=style.GREY, label="All years", **style.BAND)
    by_age.plot(m.iloc[-1], "o-", color=style.INK, label=f"In {m.index[-1]}")
    for axes, name in ((by_year, "Year"), (by_age, "Age")):
        style.from_zero(axes, 1.1 * m, table.high)
        axes.set(xlabel=name, ylabel=label(fit, "m"))
    style.legend(figure)


def status(figure: Figure, fit: Fit) -> None:
    """Draw the path of SSB and F through the zones that the reference points mark."""
    (axes,) = style.panels(figure, 1, height=4, whole=False)
    table, points, measure = fit.timeseries(), fit.reference_points(), fit.model.reference_points.measure
    ssb, f = whole_stock(table, measure), whole_stock(table, "fbar")
    axes.plot(ssb.estimate, f.estimate, color=style.GREY, linewidth=0.7)
    dots = axes.scatter(ssb.estimate, f.estimate, 22, ssb.index, zorder=3, clip_on=False)
    figure.colorbar(dots, label="Year", format="%d", ticks=ssb.index[:: -max(len(ssb) // 5, 1)], aspect=30)
    x, y, last = ssb.iloc[-1], f.iloc[-1], f"{ssb.index[-1]}" + ", with 95% intervals" * fit.converged
    axes.plot([x.low, x.high, np.nan, *[x.estimate] * 2], [*[y.estimate] * 2, np.nan, y.low, y.high], "k-")
    axes.plot(x.estimate, y.estimate, "ko", markersize=9, fillstyle="none", label=last, clip_on=False)
    style.references(axes, points, ["limit", "upper"], vertical=True)
    style.references(axes, points, ["f_spr"])
    for name, colour in (("limit", style.RED), ("upper", style.ORANGE)):
        if np.isfinite(points[name]):
            axes.axvspan(0, points[name], color=colour, alpha=0.07, linewidth=0)
    style.from_zero(axes)
    axes.set(xlim=(0, None), xlabel=label(fit, measure), ylabel=label(fit, "fbar"))
    style.legend(figure)
