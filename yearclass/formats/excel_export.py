"""Result tables as an .xlsx workbook. Text stays text in it, whatever it starts with."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from yearclass.runtime.errors import InputError
from yearclass.storage import outputs

MAX_ROWS = 1_048_575
_NAMES = ("om", "procedure", "area", "metric", "target", "group", "option", "series", "survey", "parameter")
"""Columns of users' names, which may look like numbers."""


def tables_in(folder: Path) -> dict[str, pd.DataFrame]:
    """The CSV files that results were saved as."""
    if not (files := sorted(folder.glob("*.csv"))):
        raise InputError(f"{folder}: there are no CSV tables here; name the --out folder of another command")
    tables = {}
    for path in files:
        options: Any = {"keep_default_na": False, "na_values": [""], "dtype": dict.fromkeys(_NAMES, object)}
        try:
            table = pd.read_csv(path, **options)
        except ValueError:
            raise InputError(f"{path}: this is not a table that yearclass wrote; move it") from None
        tables[path.stem] = table.replace(r"^'(?=[=+\-@\t\n])", "", regex=True)
    return tables


def _cell(sheet: Any, value: Any) -> Any:
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    if pd.isna(value):
        return None
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, int | float) and np.isfinite(value):
        return value
    cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", str(value)))
    cell.data_type, cell.quotePrefix = "s", True
    return cell


def write(tables: Mapping[str, pd.DataFrame], path: Path) -> Path:
    """A sheet for each table, without its index."""
    from openpyxl import Workbook
    from openpyxl.utils import get_column_letter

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
            for at, heading in enumerate(table, 1):
                longest = max(len(x) if isinstance(x, str) else 11 for x in [heading, *table[heading][:200]])
                sheet.column_dimensions[get_column_letter(at)].width = min(longest, 60) + 2
            for row in [table.columns, *table.itertuples(index=False)]:
                sheet.append([_cell(sheet, value) for value in row])
        book.save(aside)

    outputs.check_folder(path.parent)
    outputs.write(path.parent, {path.name: writer})
    return path
