"""Turning a drawing into a figure in the current language, and that into a file."""

import io
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import Formatter
from matplotlib.transforms import Bbox

from yearclass.languages import current
from yearclass.plots import style

PNG_DPI = 200
_CHARACTERS_PER_INCH = 14.5


class _TranslatedTicks(Formatter):
    """It keeps its translator, because a figure may be drawn again long after it was made."""

    def __init__(self, english: Formatter, translate: Callable[[str], str]) -> None:
        self.english, self.translate = english, translate

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.translate(self.english(x, pos))

    def set_locs(self, locs: list[float]) -> None:
        self.english.set_locs(locs)

    def get_offset(self) -> str:
        return self.translate(self.english.get_offset())


def _translate(text: Text, inches: float | None = None) -> None:
    """Translate a text, and wrap it to the length that it has room for."""
    if text.get_text() and text.get_label() != style.TRANSLATED:
        lines = current.translate(text.get_text()).split("\n")
        width = max(int(inches * _CHARACTERS_PER_INCH), 20) if inches else None
        text.set_text("\n".join(textwrap.fill(line, width) if width else line for line in lines))


def draw_on(figure: Figure, draw: style.Draw) -> None:
    """Make a drawing, and translate its texts. Titles and the legend are translated as they are added."""
    draw(figure)
    translator, (width, height) = current.translator(), figure.get_size_inches()
    for text in figure.texts:
        _translate(text, height if text.get_rotation() else width - 1)
    for axes in figure.axes:
        grid = axes.get_gridspec()
        rows, columns = (grid.nrows, grid.ncols) if grid else (1, 1)
        _translate(axes.xaxis.label, width / columns - 0.5)
        _translate(axes.yaxis.label, (height - 0.6) / rows)
        legend = axes.get_legend()
        for text in (*axes.texts, *(legend.get_texts() if legend else ())):
            _translate(text)
        if translator.language != "en":
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_formatter(_TranslatedTicks(axis.get_major_formatter(), translator))


def _measure_once(axes: Axes) -> None:
    """Keep the margins that a panel's labels need.

    The layout asks twice, and they don't depend on its size.
    """
    measure, margins = axes.get_tightbbox, list[np.ndarray]()

    def remembered(*arguments: Any, **options: Any) -> Bbox | None:
        if not margins:
            if (box := measure(*arguments, **options)) is None:
                return None
            margins.append(box.get_points() - axes.bbox.get_points())
        return Bbox(axes.bbox.get_points() + margins[0])

    if axes.get_label() != "<colorbar>":
        vars(axes)["get_tightbbox"] = remembered


def file(draw: style.Draw, kind: str = "svg") -> bytes:
    """Render a drawing as an SVG or a PNG file. The user's matplotlib settings do not affect it."""
    with matplotlib.style.context(["default", style.SETTINGS]):
        figure, content = Figure(layout="constrained"), io.BytesIO()
        draw_on(figure, draw)
        if engine := figure.get_layout_engine():
            # Left to savefig, the layout would cost a second drawing.
            for axes in figure.axes:
                _measure_once(axes)
            engine.execute(figure)
            figure.set_layout_engine(None)
        if kind == "svg":
            figure.savefig(
                content, format=kind, metadata=dict.fromkeys(["Date", "Creator", "Type", "Format"])
            )
        else:
            figure.savefig(content, format=kind, dpi=PNG_DPI)
    return content.getvalue()


def files(drawings: Sequence[style.Draw], kind: str) -> list[bytes]:
    return [file(draw, kind) for draw in drawings]
