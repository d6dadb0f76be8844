"""The page that every report is built on: sections of text, tables and figures, in one offline file."""

import base64
import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

import jinja2
import numpy as np
import pandas as pd

from yearclass.assessment.stock.stock import Stock
from yearclass.languages import current
from yearclass.languages.current import translate
from yearclass.plots import labels, rendering, style
from yearclass.runtime.formatting import rounded

Tone = Literal["", "good", "fair", "doubtful", "poor", "bad"]
Provenance = Mapping[str, Any]
"""The JSON record of how a result was made: the versions, the seed and the hashes of the inputs."""

MOST_COLUMNS = 13
"""The most columns that fit across the page. A column of sentences counts as two."""

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("yearclass.reports", "."),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


class Cell(NamedTuple):
    """A number in a table, already written out, with small print under it and a colour."""

    text: str
    note: str = ""
    tone: Tone = ""
    bold: bool = False


def _cell(value: object) -> Cell:
    if isinstance(value, Cell):
        return value._replace(text=translate(value.text), note=translate(value.note))
    if pd.isna(value):
        return Cell("-")
    if isinstance(value, bool | np.bool_):
        return Cell(translate("Yes" if value else "No").lower())
    return Cell(translate(rounded(float(value)) if isinstance(value, float | np.floating) else str(value)))


class Table(NamedTuple):
    """A table as the page shows it."""

    caption: str
    columns: list[str]
    rows: list[list[Cell]]


class Page:
    """A report. Whatever is added goes at the end, and all text is translated and escaped.

        page = Page.about(stock, "Retrospective analysis")
        page.section("Mohn's rho")
        page.table(rho, "The mean relative error of the peels.")
        page.figure(lambda figure: series.overlaid(figure, peels), "The peels.")
        page.html()

    A table or figure with `folded` shows only that heading until it is clicked, or printed.
    """

    def __init__(self, title: str, subtitle: str = "") -> None:
        self.title, self.subtitle = translate(title), translate(subtitle)
        self.drawings: list[style.Draw] = []
        self.tables: list[Table] = []
        self._blocks: list[dict[str, object]] = []

    @classmethod
    def about(cls, stock: Stock, subtitle: str) -> Self:
        """Start the page of a stock, whose names are then never translated."""
        labels.keep_names(stock)
        return cls(current.verbatim(stock.name), subtitle)

    def _add(self, kind: str, folded: str = "", **content: object) -> None:
        number = 1 + sum(block["kind"] == kind for block in self._blocks)
        self._blocks.append({"kind": kind, "number": number, "folded": translate(folded), **content})

    def section(self, title: str) -> None:
        """Start a section. The list of contents comes just before the first, and after any summary."""
        self._add("section", title=translate(title))

    def summary(self) -> None:
        """Start the summary. All from here to the first section is printed on a page of its own."""
        self._add("summary", title=translate("Summary"))

    def text(self, text: str) -> None:
        self._add("text", text=translate(text))

    def notice(self, text: str, tone: Tone = "") -> None:
        """Add text that must not be missed."""
        self._add("notice", text=translate(text), tone=tone)

    def notes(self, notes: Iterable[str]) -> None:
        if notes := list(map(translate, notes)):
            self._add("notes", notes=notes)

    def table(self, table: pd.DataFrame, caption: str, folded: str = "") -> None:
        """Add a table without its index. Floats get three significant digits; a `Cell` is shown as it is.

        A heading may have several lines, of which the first is the boldest.
        """
        words = [
            any(isinstance(value, str) or (isinstance(value, Cell) and value.bold) for value in column)
            for _, column in table.items()
        ]
        rows = [[_cell(value) for value in row] for row in table.itertuples(index=False)]
        columns = ["\n".join(map(translate, str(name).split("\n"))) for name in table.columns]
        # A table that is too wide for the page is split into parts, each of which repeats the first column.
        width = sum(
            1 + 0.3 * ("\n" in heading) + any(len(cell.text) > 24 for cell in cells)
            for heading, *cells in list(zip(columns, *rows, strict=True))[1:]
        )
        spans = np.array_split(range(1, len(columns)), max(math.ceil(width / MOST_COLUMNS), 1))
        self.tables.append(shown := Table(translate(caption), columns, rows))
        self._add("table", folded, words=words, parts=[[0, *span] for span in spans], **shown._asdict())

    def figure(self, draw: style.Draw | None, caption: str, folded: str = "") -> None:
        """Add a figure. None adds nothing, so `figures.get(kind)` suits one that only some results have."""
        if draw:
            self.drawings.append(draw)
            self._add("figure", folded, caption=translate(caption))

    def figures(self, drawings: Mapping[str, style.Draw], captions: Mapping[str, str]) -> None:
        """Add those of the `drawings` that `captions` names, each in its parts if it has any."""
        for kind, caption in captions.items():
            parts: list[style.Draw | None] = [
                draw for name, draw in drawings.items() if name.startswith(f"{kind}_part_")
            ]
            for draw in parts or [drawings.get(kind)]:
                self.figure(draw, caption)

    def provenance(self, record: Provenance) -> None:
        """Add the section that says how the result was made."""
        self.section("Provenance")
        versions = ", ".join(f"{name} {version}" for name, version in record.get("versions", {}).items())
        self.text(f"Made with {current.verbatim(versions or 'yearclass')}. Seed {record.get('seed', '?')}.")
        if hashes := record.get("input_hashes"):
            files = pd.DataFrame(hashes.items(), columns=["File", "SHA-256"]).map(current.verbatim)
            self.table(files, "The input files.")

    def captions(self, kind: str) -> list[str]:
        """Give the captions of the figures or of the tables, in order."""
        return [str(block["caption"]) for block in self._blocks if block["kind"] == kind]

    @cached_property
    def images(self) -> list[bytes]:
        """Each figure as an SVG file."""
        return rendering.files(self.drawings, "svg")

    def html(self) -> str:
        return _TEMPLATES.get_template("page.html").render(
            title=self.title,
            subtitle=self.subtitle,
            blocks=self._blocks,
            images=[base64.b64encode(image).decode() for image in self.images],
            language=current.translator().language,
            words={word: translate(word) for word in ("Contents", "Figure", "Table")},
        )
