"""The notes and doubts that come from reading a sheet."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from yearclass.assessment.stock.layouts import numerals
from yearclass.assessment.stock.layouts.cells import NO_DATA
from yearclass.runtime.settings import format_ranges


class Remarks:
    """The notes and doubts from one reading of a sheet, each placed in its file."""

    def __init__(self, source: str) -> None:
        self.file = Path(source).name
        self.notes: list[str] = []
        self.doubts: list[str] = []

    def _placed(self, texts: Sequence[str]) -> list[str]:
        return [f"{self.file}{',' if text.startswith('line ') else ':'} {text}" for text in texts]

    def note(self, *texts: str) -> None:
        self.notes += self._placed(texts)

    def doubt(self, *texts: str) -> None:
        self.doubts += self._placed(texts)


def remark_on_cells(cells: pd.DataFrame, said: Remarks, decimal_given: bool) -> None:
    """Remark on values that are missing in words, have a footnote's mark, or may be misread."""
    for marked, outcome in (
        (cells.map(lambda cell: cell.casefold() in NO_DATA), "is read as missing"),
        (cells.map(lambda cell: cell != numerals.unmarked(cell)), "is read without its mark"),
    ):
        if marked.any(axis=None):
            lines, example = cells.index[marked.any(axis=1)], cells.to_numpy()[marked.to_numpy()][0]
            said.note(f"line {format_ranges(lines)}: a value such as '{example}' {outcome}")
    if not decimal_given and (example := numerals.may_be_thousands(cells.to_numpy().flat)):
        said.doubt(
            f"values such as '{example}' stand among whole hundreds, so their point may set thousands apart; "
            'if it does, add decimal = ","'
        )
