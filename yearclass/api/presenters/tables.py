"""Saving any result's tables, as CSV files or as a workbook."""

from pathlib import Path

from yearclass import formats
from yearclass.runtime.results import Result
from yearclass.storage import outputs


def csv_files(result: Result) -> dict[str, outputs.Writer]:
    return {f"{name}.csv": outputs.as_csv(table) for name, table in result.named_tables().items()}


def to_excel(result: Result, path: Path) -> Path:
    return formats.excel_export.write(result.named_tables(), path)
