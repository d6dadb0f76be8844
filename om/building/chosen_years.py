"""An option that chooses some of a stock's past years: by the calendar, or as the last few."""

import re
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import BeforeValidator

from yearclass.runtime.errors import InputError
from yearclass.runtime.settings import expand_ranges, format_ranges


def _read(given: object) -> tuple[int, ...] | str:
    if not (isinstance(given, str) and given.strip().startswith("last")):
        return expand_ranges(given)
    if not (match := re.fullmatch(r"\s*last\s*([1-9]\d{0,3})?\s*", given)):
        raise ValueError(f'{given!r} is not allowed; write "last 3", or years such as "2015-2017"')
    return f"last {match[1] or 1}"


Years = Annotated[tuple[int, ...] | str, BeforeValidator(_read)]
"""Calendar years, such as "2015-2017", or a count of the last ones, such as "last 3"."""


def flags(chosen: tuple[int, ...] | str, years: pd.Index, option: str, last: int | None = None) -> np.ndarray:
    """Which of the `years` are `chosen`. A count of the last years ends in `last`, if that is given."""
    end = int(years[-1] if last is None else last)
    wanted = range(end - int(chosen.split()[1]) + 1, end + 1) if isinstance(chosen, str) else chosen
    if not np.isin(wanted, years).all():
        raise InputError(
            f"{option}: {format_ranges(wanted)} goes beyond the data; choose from {format_ranges(years)}"
        )
    return years.isin(wanted)


def described(years: pd.Index) -> str:
    return f"{'the mean of' if len(years) > 1 else 'as in'} {format_ranges(years)}"
