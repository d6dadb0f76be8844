"""The look and the layout that all figures share."""

import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.container import Container
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import ArrayLike

from yearclass.languages.current import translate

Draw = Callable[[Figure], None]
Look = dict[str, Any]
"""Keyword arguments for matplotlib, such as a colour and a line style."""

WIDTH = 9.0
"""The width of every figure, in inches. Each drawing sets its own height."""
LEGEND_CHARACTERS = 125
TRANSLATED = "translated"
"""It marks a text that had to be translated before it was laid out."""
# Okabe and Ito's colours, without the yellow that is faint on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#222222")
BLUE, RED, GREEN, PINK, ORANGE, SKY, INK = COLOURS
GREY = "#777777"
_DASHES = ("-", (0, (5, 1.5)), (0, (1, 1)), (0, (5, 1.2, 1, 1.2)), (0, (2.5, 1.5)), (0, (5, 1, 1, 1, 1, 1)))
MOST_IN_LEGEND = 12
BAND: Look = {"alpha": 0.22, "linewidth": 0}
REFERENCES: dict[str, Look] = {
    "limit": {"label": "Limit reference (LRP)", "color": RED, "linestyle": "--"},
    "upper": {"label": "Upper reference (USR)", "color": GREEN, "linestyle": "-."},
    "ssb_msy": {"label": "BMSY", "color": ORANGE, "linestyle": ":"},
    "target": {"label": "Target", "color": PINK, "linestyle": (0, (5, 1, 1, 1, 1, 1))},
    "f_spr": {"label": "F at the target SPR", "color": PINK, "linestyle": (0, (5, 1.5))},
    "f_msy": {"label": "F at MSY", "color": INK, "linestyle": ":"},
    "f_0.1": {"label": "F0.1", "color": ORANGE, "linestyle": "-."},
}

SETTINGS: Any = {
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # A fixed place saves measuring every tick label.
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.xmargin": 0.02,
    "grid.color": "#ececec",
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "figure.labelsize": 9,
    "figure.titlesize": 10,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "lines.linewidth": 1.5,
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.handlelength": 3.0,
    "svg.fonttype": "path",
    "svg.hashsalt": "yearclass",  # The same results then give the same file.
}


def _tick(value: float, _: int | None) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e10 else f"{value + 0:.4g}"


def panels(
    figure: Figure, count: int, columns: int = 2, height: float = 2.5, whole: bool = True
) -> list[Axes]:
    """Add `count` panels in even rows of at most `columns`, each `height` inches tall.

    With `whole`, the x axis counts years or ages, so its ticks are whole numbers.
    """
    rows = -(-count // columns)
    columns = -(-count // rows)
    figure.set_size_inches(WIDTH, max(rows * height + 0.7, 3.2))
    all_axes: list[Axes] = []
    for number in range(count):
        axes = figure.add_subplot(rows, columns, number + 1)
        axes.xaxis.set_major_locator(
            MaxNLocator(
                max((12 if whole else 8) // columns, 4), integer=whole, steps=[1, 2, 5, 10], min_n_ticks=2
            )
        )
        axes.xaxis.set_major_formatter(FuncFormatter((lambda x, _: f"{x:.0f}") if whole else _tick))
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        axes.yaxis.set_major_formatter(FuncFormatter(_tick))
        all_axes.append(axes)
    return all_axes


def same_scales(figure: Figure, name: str, top: float, heading: str = "") -> None:
    """Give panels of one quantity by year common scales, from zero to `top`, and a legend.

    Only the outer panels get tick labels. The margins are set here, because shared axes and automatic layout
    take seconds for a dozen panels.
    """
    all_axes, across = figure.axes, columns(figure.axes[0])
    spans = np.array([axes.get_xlim() for axes in all_axes if np.isfinite(axes.dataLim.x0)])
    left, right = spans.min(), spans.max()
    years = [x for x in all_axes[0].xaxis.get_major_locator().tick_values(left, right) if left <= x <= right]
    levels = [y for y in all_axes[0].yaxis.get_major_locator().tick_values(0, top) if 0 <= y <= top]
    for number, axes in enumerate(all_axes):
        axes.tick_params(labelleft=number % across == 0, labelbottom=number + across >= len(all_axes))
        # A line at zero would hide behind the axis.
        axes.set(xticks=years, yticks=levels, xlim=(left, right), ylim=(-0.02 * top, top))
    figure.set_layout_engine(None)
    rows = legend(figure)
    height, lines = figure.get_figheight(), max(axes.get_title("left").count("\n") for axes in all_axes)
    figure.subplots_adjust(
        left=(0.45 + 0.07 * max(len(_tick(y, None)) for y in levels)) / WIDTH,
        right=0.98,
        bottom=(0.45 + 0.19 * rows) / height,
        top=1 - (0.3 + 0.16 * lines + 0.25 * bool(heading)) / height,
        wspace=0.08,
        hspace=0.3 + 0.16 * lines,
    )
    figure.supylabel(name, x=0.005)
    figure.suptitle(heading, y=1 - 0.05 / height)


def columns(axes: Axes) -> int:
    grid = axes.get_gridspec()
    return grid.ncols if grid else 1


def title(axes: Axes, text: str, width: int | None = None) -> None:
    """Set a title that wraps to the width of its panel."""
    axes.set_title(textwrap.fill(translate(text), min(width or 100, 100 // columns(axes)))).set_label(
        TRANSLATED
    )


def legend(figure: Figure) -> int:
    """Put one legend below all the panels, with each label once, and give its number of rows."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        # matplotlib would drop a user's name that starts with an underscore, as those that it makes up do.
        handles: list[Artist | Container] = [*axes.get_children(), *axes.containers]
        for handle in handles:
            name = str(handle.get_label() or "_")
            if not isinstance(handle, Text | Axis) and not re.fullmatch(
                r"_((child|container)\d+|nolegend_)?", name
            ):
                entries.setdefault(textwrap.fill(translate(name), LEGEND_CHARACTERS), handle)
    if not entries:
        return 0
    names = list(entries)
    for rows in range(1, len(names) + 1):
        groups = np.array_split([len(name) for name in names], -(-len(names) // rows))
        if sum(group.max() + 10 for group in groups) <= LEGEND_CHARACTERS:
            break
    figure.set_figheight(figure.get_figheight() + 0.2 * (rows - 1))
    figure.legend(entries.values(), names, loc="outside lower center", ncols=len(groups))
    return rows


def line(number: int) -> Look:
    """Give the look of one of many lines. Its dashes tell it from its neighbours in grey too."""
    return {"color": COLOURS[number % len(COLOURS)], "linestyle": _DASHES[number % len(_DASHES)]}


def point(number: int) -> Look:
    """Give the colour and the marker that go with `line`."""
    return {"color": line(number)["color"], "marker": "os^DvP<X>*h"[number % 11]}


def references(
    axes: Axes, points: Mapping[str, float] | pd.Series, names: Sequence[str], vertical: bool = False
) -> None:
    """Draw a line at each of the named reference points that exists."""
    for name in names:
        if np.isfinite(points.get(name, np.nan)):
            (axes.axvline if vertical else axes.axhline)(points[name], linewidth=1.1, **REFERENCES[name])


def ceiling(*values: ArrayLike) -> float:
    """Give a limit just above the highest finite value, or 1 if no value is above zero."""
    flat = np.concatenate([np.asarray(array, float).ravel() for array in values])
    return 1.06 * flat[np.isfinite(flat)].max(initial=0.0) or 1.0


def from_zero(axes: Axes, *values: ArrayLike) -> None:
    """Start the y axis at zero, and end it just above the `values` if there are any."""
    axes.set_ylim(0, ceiling(*values) if values else None)


def label(quantity: str, units: Mapping[str, str]) -> str:
    """Give the name and the unit of a quantity of a fit or a projection."""
    biomass = units["biomass"]
    return {
        "ssb": f"SSB at spawning ({biomass})",
        "ssb_january": f"SSB on 1 January ({biomass})",
        "recruitment": f"Recruitment ({units['numbers']})",
        "fbar": "Mean F (per year)",
        "m": "M (per year)",
        "catch": f"Catch ({biomass})",
        "removals": f"Catch of all fisheries ({biomass})",
        "tac": f"TAC ({biomass})",
    }.get(quantity, quantity)


def bubbles(
    axes: Axes, years: ArrayLike, ages: ArrayLike, sizes: ArrayLike, colour: str, name: str = ""
) -> None:
    """Draw circles by year and age, with areas in proportion to `sizes`. Red ones are hollow, for grey."""
    look: Look = (
        {"facecolors": "none", "edgecolors": RED} if colour == RED else {"c": colour, "linewidths": 0}
    )
    axes.scatter(years, ages, np.asarray(sizes) * 40, alpha=0.7, label=name, **look)
    axes.yaxis.set_major_locator(MaxNLocator(12, integer=True, min_n_ticks=1))
