"""Reading the cells of a CSV file, however it was saved, or of one sheet of a workbook."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path

from yearclass import formats
from yearclass.assessment.stock.layouts.cells import Cells, from_rows
from yearclass.assessment.stock.layouts.outline import starts_a_table, table_in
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


def _is_spaced(lines: list[str]) -> bool:
    filled = [line for line in lines if line.strip() and not line.startswith("#")]
    return 2 * sum("," in line for line in filled) < len(filled)


def _check_spaced(cells: Cells) -> None:
    """Refuse a row that is short of cells: between spaces, nothing shows which one is missing."""
    outline = table_in(cells)
    for line in outline.table.index[(outline.table == "").any(axis=1)]:
        raise InputError(
            f"{cells.source}, line {line}: it has fewer values than there are headings in line "
            f"{outline.heading_line}; write NA for a missing one, or separate the cells with tabs"
        )


def _csv(path: Path, most_lines: int | None = None) -> Cells:
    lines = read_text(path).split("\n")[:most_lines]
    declared = re.fullmatch(r'"?sep=([^"])"?', lines[0].strip(" "))
    separator = declared[1] if declared else _separator(lines)
    if separator == "," and path.suffix.lower() not in SUFFIXES and _is_spaced(lines):
        separator, lines = " ", [" ".join(line.split()) for line in lines]
    kept = ("" if declared and not at else line for at, line in enumerate(lines))
    padding = re.compile(f'(?<=") +(?={re.escape(separator)}|$)')
    kept = ((line if separator == " " else padding.sub("", line)) + "\n" for line in kept)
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
    if (cells := _csv(path)).separator == " ":
        _check_spaced(cells)
    return cells


def has_headings(path: Path) -> bool:
    """Say whether a text file is a table with a headed column of years or ages.

    A Lowestoft file never is, whatever its title, because its first lines mix years with small numbers.
    """
    try:
        cells = _csv(path, most_lines=30)
    except InputError:
        return False
    return starts_a_table(cells)
