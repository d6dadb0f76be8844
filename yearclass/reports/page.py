"""The page that every report is built on: sections of text, tables and figures, in one offline file."""

import base64
from collections.abc import Iterable, Mapping
from typing import Any, Literal, NamedTuple

import jinja2
import numpy as np
import pandas as pd

from yearclass.plots import style
from yearclass.runtime.formatting import digits

Tone = Literal["", "good", "doubtful", "bad"]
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


def _cell(value: object) -> Cell:
    if isinstance(value, Cell):
        return value
    if pd.isna(value):
        return Cell("-")
    if isinstance(value, bool | np.bool_):
        return Cell("yes" if value else "no")
    return Cell(digits(float(value)) if isinstance(value, float | np.floating) else str(value))


class Page:
    """A report. Whatever is added goes at the end, and all text is escaped.

        page = Page("Retrospective analysis", stock.name)
        page.section("Mohn's rho")
        page.table(rho, "The mean relative error of the peels.")
        page.figure(lambda figure: series.overlaid(figure, peels), "The peels.")
        page.html()

    A table or figure with `folded` shows only that heading until it is clicked, or printed.
    """

    def __init__(self, title: str, subtitle: str = "") -> None:
        self.title, self.subtitle = title, subtitle
        self._blocks: list[dict[str, object]] = []

    def _add(self, kind: str, folded: str = "", **content: object) -> None:
        number = 1 + sum(block["kind"] == kind for block in self._blocks)
        self._blocks.append({"kind": kind, "number": number, "folded": folded, **content})

    def section(self, title: str) -> None:
        """Start a section. The list of contents comes just before the first."""
        self._add("section", title=title)

    def text(self, text: str) -> None:
        self._add("text", text=text)

    def notice(self, text: str, tone: Tone = "") -> None:
        """Add text that must not be missed."""
        self._add("notice", text=text, tone=tone)

    def notes(self, notes: Iterable[str]) -> None:
        if notes := list(notes):
            self._add("notes", notes=notes)

    def table(self, table: pd.DataFrame, caption: str, folded: str = "") -> None:
        """Add a table without its index. Floats get three significant digits; a `Cell` is shown as it is."""
        words = [any(isinstance(value, str) for value in column) for _, column in table.items()]
        rows = [[_cell(value) for value in row] for row in table.itertuples(index=False)]
        columns = [str(name) for name in table.columns]
        # A table that is too wide for the page is split into parts, each of which repeats the first column.
        width = sum(
            1 + any(len(cell.text) > 24 for cell in cells) for cells in list(zip(*rows, strict=True))[1:]
        )
        spans = np.array_split(range(1, len(columns)), max(-(-width // MOST_COLUMNS), 1))
        parts = [[0, *span] for span in spans]
        self._add("table", folded, caption=caption, columns=columns, words=words, rows=rows, parts=parts)

    def figure(self, draw: style.Draw | None, caption: str, folded: str = "") -> None:
        """Add a figure. None adds nothing, so `figures.get(kind)` suits one that only some results have."""
        if draw:
            self._add("figure", folded, caption=caption, image=base64.b64encode(style.svg(draw)).decode())

    def provenance(self, record: Provenance) -> None:
        """Add the section that says how the result was made."""
        self.section("Provenance")
        versions = ", ".join(f"{name} {version}" for name, version in record.get("versions", {}).items())
        self.text(f"Made with {versions or 'yearclass'}. Seed {record.get('seed', 'unknown')}.")
        if hashes := record.get("input_hashes"):
            self.table(pd.DataFrame(hashes.items(), columns=["File", "SHA-256"]), "The input files.")

    def html(self) -> str:
        template = _TEMPLATES.get_template("page.html")
        return template.render(title=self.title, subtitle=self.subtitle, blocks=self._blocks)
