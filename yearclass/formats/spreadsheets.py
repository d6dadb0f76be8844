"""Reading the cells of a CSV file, however it was saved, or of one sheet of a workbook."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from yearclass.assessment.stock.layouts.cells import Cells, from_rows
from yearclass.formats.text import MAX_BYTES, read_bytes, read_text
from yearclass.runtime.errors import InputError, suggest

WORKBOOKS = (".xlsx", ".xlsm")
SUFFIXES = (".csv", ".tsv", *WORKBOOKS)
OTHER_WORKBOOKS = (".xls", ".xlsb", ".ods", ".numbers")


def _separator(lines: list[str]) -> str:
    """A comma may be a decimal mark, so it counts only if no other is on most lines from its first on."""
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines if line.strip() and not line.startswith("#")]
    for mark in ";\t|":
        has = [mark in line for line in unquoted]
        if sum(has) < 2 or 2 * sum(has) <= len(has) - (first := has.index(True)) or 3 * sum(has) <= len(has):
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


@contextmanager
def _workbook(path: Path) -> Iterator[tuple[Any, Any]]:
    """Its saved values, and its formulas. Nothing in it is run."""
    import openpyxl

    raw = read_bytes(path)
    try:
        if sum(own.file_size for own in zipfile.ZipFile(io.BytesIO(raw)).infolist()) > 10 * MAX_BYTES:
            raise InputError(
                f"{path}: unpacked, it is over the limit of {MAX_BYTES / 1e5:g} MB; copy the stock's tables "
                "to a new workbook"
            )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles and the like, which it drops
            yield tuple(openpyxl.load_workbook(io.BytesIO(raw), True, data_only=x) for x in (True, False))
    except InputError:
        raise
    except Exception:  # a damaged file can fail in any of several libraries
        raise InputError(
            f"{path}: not an .xlsx workbook, or one that is damaged or has a password; save it again as .xlsx"
        ) from None


def sheet_names(path: Path) -> list[str]:
    with _workbook(path) as (book, _):
        return _filled_sheets(book)


def _filled_sheets(book: Any) -> list[str]:
    for own in book.worksheets:
        own.reset_dimensions()  # the size that a file declares may be too small, or vast
    return [own.title for own in book.worksheets if any(x is not None for row in own.values for x in row)]


def _rows(source: str, values: Any, formulas: Any) -> Iterator[tuple[int, list[Any]]]:
    formulas.reset_dimensions()
    for line, (row, written) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        for cell, own in zip(row, written, strict=True):
            if own.data_type == "f" and cell.value is None and cell.data_type == "n":
                raise InputError(
                    f"{source}, cell {own.coordinate}: its formula has no saved value; open the workbook in "
                    "a spreadsheet program, and save it"
                )
        yield line, list(map(_as_shown, row))


def _as_shown(cell: Any) -> Any:
    """An age may get its plus sign from the cell's format."""
    plus = isinstance(cell.value, int) and re.fullmatch(
        r'(0|#|General)(\\\+|"\+"|\+)', cell.number_format or ""
    )
    return f"{cell.value}+" if plus else cell.value


def _sheet(path: Path, name: str | None) -> Cells:
    with _workbook(path) as books:
        names = _filled_sheets(books[0])
        found = [x for x in names if name is None or x.strip().casefold() == name.strip().casefold()]
        if len(found) != 1:
            problem = (
                "several sheets hold data, so add sheet" if found else f"no sheet {name or 'at all'} has data"
            )
            raise InputError(f"{path}: {problem}; {suggest(name, names)}")
        source = f"{path}, sheet {found[0]}"
        return from_rows(source, _rows(source, *(book[found[0]] for book in books)))


def read_cells(path: Path, sheet: str | None = None) -> Cells:
    if path.suffix.lower() in WORKBOOKS:
        return _sheet(path, sheet)
    if sheet is not None:
        raise InputError(f"{path}: only a workbook has sheets; remove sheet")
    return _csv(path)
