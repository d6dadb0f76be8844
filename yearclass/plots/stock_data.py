"""Figures of a stock's data: the years that they cover, catch at age, and biology."""

from functools import partial

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from yearclass.assessment.stock.stock import Stock
from yearclass.plots import overview, style


def coverage(figure: Figure, stock: Stock) -> None:
    seen = dict(stock.coverage().items())
    (axes,) = style.panels(figure, 1)
    figure.set_figheight(0.9 + 0.3 * len(seen))
    for row, years in enumerate(seen.values()):
        axes.bar(stock.years[years.to_numpy()], 0.6, 0.8, row - 0.3, color=style.BLUE)
    axes.set_yticks(range(len(seen)), list(seen))
    axes.set(xlabel="Year", ylim=(len(seen) - 0.5, -0.5))


def catch_at_age(figure: Figure, stock: Stock) -> None:
    """Draw each age's share of the year's catch, so that year classes show as diagonals at any catch."""
    fleets = {name: fleet for name, fleet in stock.fleets.items() if (fleet.numbers > 0).any(axis=None)}
    all_axes = style.panels(figure, len(fleets), 1, height=1 + 0.22 * min(len(stock.ages), 20))
    for axes, (name, fleet) in zip(all_axes, fleets.items(), strict=True):
        numbers = fleet.numbers.where(fleet.numbers > 0)
        shares = numbers.div(numbers.sum(axis=1), axis=0).to_numpy()
        year, age = np.nonzero(shares > 0)
        style.bubbles(axes, stock.years[year], stock.ages[age], 8 * shares[year, age], style.BLUE)
        style.title(axes, name)
        axes.set(xlabel="Year", ylabel="Age", ylim=(stock.ages[0] - 0.7, stock.ages[-1] + 0.7))
    for share in (0.05, 0.2, 0.5):
        style.bubbles(all_axes[0], [], [], [8 * share], style.BLUE, f"{share:.0%} of the year's catch")
    style.legend(figure)


def biology(figure: Figure, stock: Stock) -> None:
    """Draw each schedule by age, with a line for every year."""
    unit = stock.units.weight
    tables = {
        f"Weight at spawning ({unit})": stock.weight,
        f"Weight on 1 January ({unit})": stock.weight_january,
        **{
            f"Catch weight, {name} ({unit})": fleet.weight
            for name, fleet in stock.fleets.items()
            if not fleet.weight.equals(stock.weight)
        },
        "Share mature": stock.maturity,
        "Mean length": stock.length,
        "Eggs per female": stock.fecundity,
    }
    tables = {name: table for name, table in tables.items() if table is not None}
    colours = ScalarMappable(Normalize(stock.years[0], stock.years[-1]), "viridis")
    all_axes, varies = style.panels(figure, len(tables), 3, height=2.2), False
    for axes, (name, table) in zip(all_axes, tables.items(), strict=True):
        if len(table.drop_duplicates()) > 1:
            varies = True
            axes.set_prop_cycle(color=colours.to_rgba(stock.years.to_numpy()))
            axes.plot(stock.ages, table.to_numpy().T, linewidth=0.7)
        else:
            axes.plot(
                table.iloc[0],
                "o" * (len(stock.ages) <= 30) + "-",
                color=style.INK,
                label="The same in all years",
            )
        style.from_zero(axes, table)
        style.title(axes, name)
        axes.set(xlabel="Age")
    if varies:
        figure.colorbar(colours, ax=all_axes, label="Year", ticks=MaxNLocator(5, integer=True), aspect=35)
    style.legend(figure)


def figures(stock: Stock) -> dict[str, style.Draw]:
    aged = any((fleet.numbers > 0).any(axis=None) for fleet in stock.fleets.values())
    matures = overview.age_at_maturity(stock, 0.5).nunique() > 1
    drawings = (coverage, *[catch_at_age] * aged, biology, *[overview.maturity] * matures)
    return {draw.__name__: partial(draw, stock=stock) for draw in drawings}
