"""A spreadsheet's cells as text, from a CSV file however it was saved."""

import csv
import re
from pathlib import Path
from typing import NamedTuple

from yearclass.assessment.text import read_text
from yearclass.om.errors import InputError

SUFFIXES = (".csv", ".tsv")


class Cells(NamedTuple):
    """The rows that hold anything, by line, all equally long. No column is empty."""

    source: str
    rows: dict[int, list[str]]
    separator: str


def _separator(lines: list[str]) -> str:
    """A comma may be a decimal mark, so it counts only if no other separator is on most lines."""
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines if line.strip() and not line.startswith("#")]
    for mark in ";\t|":
        if 2 * sum(mark in line for line in unquoted) > len(unquoted):
            return mark
    return ","


def _csv(path: Path) -> tuple[dict[int, list[str]], str]:
    lines = read_text(path).split("\n")
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "))
    separator = declared[1] if declared else _separator(lines)
    kept = ("" if declared and not at else line for at, line in enumerate(lines))
    reader, rows = csv.reader((f"{line}\n" for line in kept), delimiter=separator, skipinitialspace=True), {}
    try:
        for row in reader:
            rows[reader.line_num] = row
    except csv.Error as error:
        raise InputError(
            f"{path}, line {reader.line_num}: not valid CSV ({error}); check its quotes"
        ) from None
    return rows, separator


def read_cells(path: Path) -> Cells:
    rows, separator = _csv(path)
    rows = {
        line: [" ".join(cell.replace("\u200b", "").replace("\ufeff", "").split()) for cell in row]
        for line, row in rows.items()
    }
    rows = {line: row for line, row in rows.items() if any(row) and not re.match(r"#(?!N/A)", row[0])}
    if not rows:
        raise InputError(f"{path}: the file is empty; add a row of headings, and the values under it")
    used = sorted({at for row in rows.values() for at, cell in enumerate(row) if cell})
    return Cells(
        str(path),
        {n: [row[at] if at < len(row) else "" for at in used] for n, row in rows.items()},
        separator,
    )
