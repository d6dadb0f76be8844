"""Showing a drawing through pyplot. Reports do not need pyplot, so only this module loads it."""

from collections.abc import Mapping

import matplotlib as mpl
from matplotlib import pyplot
from matplotlib.figure import Figure

from yearclass import plots
from yearclass.plots import rendering, style
from yearclass.runtime.errors import InputError


def shown(figures: Mapping[str, style.Draw], kind: str) -> Figure:
    """Draw one of the `figures` on a new pyplot figure."""
    if not isinstance(kind, str) or kind not in figures:
        raise InputError(f"kind: there is no figure {kind!r} here; choose from {', '.join(figures)}")
    with mpl.rc_context(style.SETTINGS):
        figure = pyplot.figure(layout="constrained")
        rendering.draw_on(figure, figures[kind])

    def display_once() -> None:
        """Display and close the figure. A notebook shows it a second time if it is left open."""
        del vars(figure)["_ipython_display_"]
        plots.notebook.display(figure)
        pyplot.close(figure)

    if "inline" in mpl.get_backend():
        vars(figure)["_ipython_display_"] = display_once
    return figure
