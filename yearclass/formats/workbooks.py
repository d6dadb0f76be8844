"""Reading the cells of an .xlsx workbook. Reach this as `formats.workbooks`: openpyxl is slow to import."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from openpyxl import Workbook, load_workbook
from openpyxl.cell.read_only import EmptyCell, ReadOnlyCell
from openpyxl.worksheet.worksheet import Worksheet

from yearclass.assessment.stock.layouts.cells import Cells, from_rows
from yearclass.formats.text import MAX_BYTES, read_bytes
from yearclass.runtime.errors import InputError, suggest


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Workbook, Workbook]]:
    """Open a workbook twice: for its saved values, and for its formulas. Nothing in it is run."""
    raw = read_bytes(path)
    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(raw)).infolist()) > 10 * MAX_BYTES:
            raise InputError(
                f"{path}: unpacked, it is over the limit of {MAX_BYTES / 1e5:g} MB; copy the stock's tables "
                "to a new workbook"
            )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # it warns of the styles that it drops
            values = load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            formulas = load_workbook(io.BytesIO(raw), read_only=True, data_only=False)
            yield values, formulas
    except InputError:
        raise
    except Exception:  # a damaged file can fail in any of several libraries
        raise InputError(
            f"{path}: not an .xlsx workbook, or one that is damaged or has a password; save it again as .xlsx"
        ) from None


def sheet_names(path: Path) -> list[str]:
    """Return the names of the sheets that are not empty."""
    with _opened(path) as (values, _):
        return _filled_sheets(values)


def _filled_sheets(book: Workbook) -> list[str]:
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # the size that a file declares may be too small, or vast
    return [
        sheet.title
        for sheet in book.worksheets
        if any(cell is not None for row in sheet.values for cell in row)
    ]


def _rows(source: str, values: Worksheet, formulas: Worksheet) -> Iterator[tuple[int, list[object]]]:
    """Yield the saved values of each row with its line number, refusing a formula that has no value."""
    formulas.reset_dimensions()
    for line, (row, formula_row) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        for cell, formula in zip(row, formula_row, strict=True):
            if formula.data_type == "f" and cell.value is None and cell.data_type == "n":
                raise InputError(
                    f"{source}, cell {formula.coordinate}: its formula has no saved value; open the workbook "
                    "in a spreadsheet program, and save it"
                )
        yield line, list(map(_as_shown, row))


def _as_shown(cell: ReadOnlyCell | EmptyCell) -> object:
    """Return a cell's value, with the plus sign that its format may add to an age."""
    plus = isinstance(cell.value, int) and re.fullmatch(
        r'(0|#|General)(\\\+|"\+"|\+)', cell.number_format or ""
    )
    return f"{cell.value}+" if plus else cell.value


def read_sheet(path: Path, name: str | None) -> Cells:
    """Read the sheet of this `name`, in any case, or without a name the only sheet that has data."""
    with _opened(path) as (values, formulas):
        titles = _filled_sheets(values)
        matching = [
            title for title in titles if name is None or title.strip().casefold() == name.strip().casefold()
        ]
        if len(matching) != 1:
            problem = (
                "several sheets hold data, so add sheet"
                if matching
                else f"no sheet {name or 'at all'} has data"
            )
            raise InputError(f"{path}: {problem}; {suggest(name, titles)}")
        source = f"{path}, sheet {matching[0]}"
        return from_rows(source, _rows(source, values[matching[0]], formulas[matching[0]]))
