"""Recognising files that can't be the input of an assessment, so that an error can say what they are."""

import re
from pathlib import Path

from yearclass.formats import spreadsheets
from yearclass.formats.text import read_text
from yearclass.runtime.errors import InputError

_PROGRAMS = {
    "an ASAP": r"^\s*#\s*ASAP\b|^\s*#\s*number of (selectivity blocks|available survey indices)",
    "a Stock Synthesis": r"^\s*#\s*V3\.[23]\d|^\s*#.*stock[ _]synthesis|#_\s*Nsubseasons",
}
"""Patterns for the comments that each program writes at the top of its files."""


def refuse_if_known(path: Path) -> None:
    """Refuse the data file of an assessment program whose format is not read."""
    try:
        start = read_text(path)[:3000] if path.suffix.lower() in (".dat", ".ss", ".ss_new", ".txt") else ""
    except InputError:
        return
    for program, pattern in _PROGRAMS.items():
        if any(re.search(pattern, line[:200], re.IGNORECASE) for line in start.split("\n")):
            raise InputError(
                f"{path}: this is {program} file, which yearclass does not read; save its catch at age, "
                "weights, maturity, M and surveys as .csv files in a folder, and give that as the input"
            )


def refuse_if_one_table(path: Path) -> None:
    """Refuse a spreadsheet that holds only one of a stock's tables, or a workbook that can't be read."""
    if path.suffix.lower() in spreadsheets.OTHER_WORKBOOKS:
        raise InputError(f"{path}: this kind of workbook can't be read; save it as .xlsx")
    if path.suffix.lower() in spreadsheets.SUFFIXES:
        raise InputError(f"{path}: this is one table, not a whole assessment; give its folder as the input")
