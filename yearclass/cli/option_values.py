"""Reading the options that are written as NAME=NUMBER, and the survey values that commands are given."""

from pathlib import Path

import pandas as pd

from yearclass.assessment.stock.layouts.cells import NUMBER
from yearclass.assessment.stock.layouts.sheets import Sheet
from yearclass.formats.spreadsheets import read_cells
from yearclass.runtime.errors import InputError


def named_numbers(texts: list[str] | None, option: str, example: str) -> list[tuple[str, float]]:
    """Read each use of a repeatable `option`. An error shows the `example` of how to write it."""
    pairs = [text.rpartition("=")[::2] for text in texts or ()]
    for text, (key, value) in zip(texts or (), pairs, strict=True):
        if not key or not NUMBER.fullmatch(value.strip()):
            raise InputError(f"{option}: {text!r} is not allowed; write it as in {example}")
        if [other for other, _ in pairs].count(key) > 1:
            raise InputError(f"{option}: {key} is given twice; keep one")
    return [(key.strip(), float(value)) for key, value in pairs]


def index_by_survey(file: Path | None, texts: list[str] | None) -> dict[str | None, dict[int | str, float]]:
    """Gather new index values by survey and year, from a table and from the `--value` options.

    Values that name no survey are under None. A year that is no number stays text, and is refused later.
    """
    index: dict[str | None, dict[int | str, float]] = {}
    if file:
        sheet = Sheet(read_cells(file))
        for name in sheet.table["survey"].unique() if "survey" in sheet.table else [None]:
            values = sheet.read("index" if "index" in sheet.table else None, {"survey": name} if name else {})
            if not isinstance(values, pd.Series) or values.index.name != "year":
                raise InputError(f"{file}: expected the columns year and index, and perhaps survey; add them")
            index[name] = values.to_dict()
    for key, value in named_numbers(texts, "--value", "2024=28.5 or acoustic:2024=28.5"):
        survey, _, year = key.rpartition(":")
        index.setdefault(survey or None, {})[int(year) if year.isdecimal() else year] = value
    return index


def index_by_year(texts: list[str]) -> pd.Series:
    """Split the `--value` options of check-survey. The years and values stay text, and are checked later."""
    for text in texts:
        if not all(text.partition("=")):
            raise InputError(
                f"--value: {text!r} is not allowed; write the year and the index, as in 2021=28.5"
            )
    years, _, values = zip(*(text.partition("=") for text in texts), strict=True)
    return pd.Series(values, years)
