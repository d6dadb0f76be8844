"""The figure of a search over a grid of rules."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from yearclass.mse.tuning.grid_result import GridSearch
from yearclass.plots import labels, style

_TARGET_F = {"rule.f": "Target F", "rule.trigger": "Trigger SSB"}


def option(path: str) -> str:
    """Name an option of the grid."""
    return _TARGET_F.get(path) or labels.of_option(path)


def _marks(axes: Axes, grid: pd.DataFrame, x: str, y: str) -> None:
    is_refitted = grid.estimator == "assessment"
    ring: style.Look = {"s": 110, "facecolors": "none", "linewidths": 1.8}
    kinds: dict[str, tuple[pd.Series, style.Look]] = {
        "Meets the limits on the grid": (~is_refitted & grid.passes, {"s": 9, "color": style.INK}),
        "Meets them with refits": (is_refitted & grid.passes, ring | {"edgecolors": style.INK}),
        "Fails them with refits": (is_refitted & ~grid.passes, {"s": 70, "marker": "x", "color": style.RED}),
        "The chosen cell": (
            grid.chosen,
            {"s": 150, "marker": "*", "color": "white", "edgecolors": style.INK},
        ),
    }
    for label, (rows, look) in kinds.items():
        if rows.any():
            axes.scatter(grid[x][rows], grid[y][rows], label=label, zorder=3, **look)


def heat_map(figure: Figure, search: GridSearch) -> None:
    """The maximised score of every cell, with marks on those that pass. One option gives a line."""
    grid, request = search.grid(), search.request
    (axes,), paths = style.panels(figure, 1, height=4.2, whole=False), list(request.grid)
    rough, score = (
        grid[grid.estimator != "assessment"],
        labels.by_key(search.data, "metric")[request.maximise],
    )
    if len(paths) == 1:
        axes.plot(rough[paths[0]], rough[request.maximise], color=style.BLUE)
        axes.set_ylabel(score)
    else:
        cells = rough.pivot(index=paths[1], columns=paths[0], values=request.maximise).astype(float)
        values = np.ma.masked_invalid(cells.to_numpy())
        mesh = axes.pcolormesh(cells.columns, cells.index, values, shading="nearest", cmap="summer")
        figure.colorbar(mesh, ax=axes, format=axes.yaxis.get_major_formatter())
        axes.grid(False)
        axes.set_ylabel(option(paths[1]))
        style.title(axes, score)
    axes.set_xlabel(option(paths[0]))
    _marks(axes, grid, paths[0], [*paths, request.maximise][1])
    style.legend(figure)


def figures(search: GridSearch) -> dict[str, style.Draw]:
    return {"grid": partial(heat_map, search=search)}
