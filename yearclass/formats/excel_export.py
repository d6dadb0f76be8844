"""Result tables as an .xlsx workbook. Text stays text in it, whatever it starts with."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from openpyxl import Workbook
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, Cell, WriteOnlyCell
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.worksheet import Worksheet

from yearclass.runtime.errors import InputError
from yearclass.storage import outputs

MAX_ROWS = 1_048_575
_NAMES = ("om", "procedure", "area", "metric", "target", "group", "option", "series", "survey", "parameter")
"""These columns hold names that users chose. They are read as text even if they look like numbers."""


def tables_in(folder: Path) -> dict[str, pd.DataFrame]:
    """Read the CSV files of saved results, without the apostrophes that keep their text from being run."""
    if not (files := sorted(folder.glob("*.csv"))):
        raise InputError(f"{folder}: there are no CSV tables here; name the --out folder of another command")
    tables = {}
    for path in files:
        try:
            table = pd.read_csv(
                path, keep_default_na=False, na_values=[""], dtype=dict.fromkeys(_NAMES, object)
            )
        except ValueError:
            raise InputError(f"{path}: this is not a table that yearclass wrote; move it") from None
        tables[path.stem] = table.replace(r"^'(?=[=+\-@\t\n])", "", regex=True)
    return tables


def _cell(sheet: Worksheet, value: object) -> Cell | float | None:
    if pd.isna(value):
        return None
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, int | float) and np.isfinite(value):
        return value
    cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", str(value)))
    cell.data_type, cell.quotePrefix = "s", True
    return cell


def write(tables: Mapping[str, pd.DataFrame], path: Path) -> Path:
    """Write a workbook with a sheet for each table. The tables' indexes are left out."""
    if path.suffix.lower() != ".xlsx":
        raise InputError(f"{path}: a workbook's name must end in .xlsx; add that")
    for name, table in tables.items():
        if len(table) > MAX_ROWS:
            raise InputError(f"{path}: {name} has {len(table):,} rows, more than a sheet holds; use its CSV")

    def writer(aside: Path) -> None:
        book = Workbook(write_only=True)
        for name, table in tables.items():
            sheet = book.create_sheet(re.sub(r"[^\w -]", "_", name)[:28])
            sheet.freeze_panes = "A2"
            for column, heading in enumerate(table, 1):
                longest = max(
                    len(cell) if isinstance(cell, str) else 11 for cell in [heading, *table[heading][:200]]
                )
                sheet.column_dimensions[get_column_letter(column)].width = min(longest, 60) + 2
            for row in [table.columns, *table.itertuples(index=False)]:
                sheet.append([_cell(sheet, value) for value in row])
        book.save(aside)

    outputs.check_folder(path.parent)
    outputs.write(path.parent, {path.name: writer})
    return path
