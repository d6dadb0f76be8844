"""Reading the cells of a CSV file, however it was saved, or of one sheet of a workbook."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path

from yearclass import formats
from yearclass.assessment.stock.layouts.cells import Cells, from_rows
from yearclass.formats.text import read_text
from yearclass.runtime.errors import InputError

WORKBOOKS = (".xlsx", ".xlsm")
SUFFIXES = (".csv", ".tsv", *WORKBOOKS)
OTHER_WORKBOOKS = (".xls", ".xlsb", ".ods", ".numbers")


def _separator(lines: list[str]) -> str:
    """Guess what separates the cells.

    A comma may be a decimal mark, so it is the last choice. Another mark is chosen if it is on most lines,
    counting from the first line that has it.
    """
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines if line.strip() and not line.startswith("#")]
    for mark in ";\t|":
        has_mark = [mark in line for line in unquoted]
        if (
            sum(has_mark) < 2
            or 2 * sum(has_mark) <= len(has_mark) - (first := has_mark.index(True))
            or 3 * sum(has_mark) <= len(has_mark)
        ):
            continue
        commas = {line.count(",") for line in unquoted[first - 1 :]}  # the mark may be in a column of remarks
        if not first or len(commas) > 1 or commas == {0}:
            return mark
    return ","


def _csv(path: Path) -> Cells:
    lines = read_text(path).split("\n")
    declared = re.fullmatch(r'"?sep=([^"])"?', lines[0].strip(" "))
    separator = declared[1] if declared else _separator(lines)
    kept = ("" if declared and not at else line for at, line in enumerate(lines))
    padding = re.compile(f'(?<=") +(?={re.escape(separator)}|$)')
    kept = (padding.sub("", line) + "\n" for line in kept)
    reader, ended = csv.reader(kept, delimiter=separator, skipinitialspace=True, strict=True), [0]

    def rows() -> Iterator[tuple[int, list[str]]]:
        for row in reader:
            yield ended[0] + 1, row
            ended[0] = reader.line_num

    try:
        return from_rows(str(path), rows(), separator)
    except csv.Error as error:
        raise InputError(f"{path}, line {ended[0] + 1}: not valid CSV ({error}); check its quotes") from None


def read_cells(path: Path, sheet: str | None = None) -> Cells:
    """Read the cells of a CSV file, or of one `sheet` of a workbook."""
    if path.suffix.lower() in WORKBOOKS:
        return formats.workbooks.read_sheet(path, sheet)
    if sheet is not None:
        raise InputError(f"{path}: only a workbook has sheets; remove sheet")
    return _csv(path)
