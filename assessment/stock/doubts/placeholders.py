"""Doubts about numbers that are not measurements: codes for missing values, shares, and stray columns."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from yearclass.assessment.stock.doubts.panels import CatchUse, Doubt, Panel, Panels
from yearclass.runtime.settings import format_ranges

CODE_GAP = 5.0
"""A row of nines is a code if it is this many times beyond every other value of its age."""
CODE_COUNT = 3
"""In a catch or an index, 999 or a longer row of nines is also a code if it occurs this often."""
_CODES = np.array([9, 9.9, 9.99, 9.999, 99, 99.9, 99.99, 999, 999.9, 999.99, *(10 ** np.arange(4, 10) - 1)])
_WHOLES = {1: "shares", 100: "percentages"}


def _coded(panel: Panel, code: float) -> np.ndarray:
    """Mark the cells in which `code` can't be a measurement."""
    sizes = np.abs(panel.values)
    cells, others = sizes == code, np.where((sizes > 0) & (sizes != code), sizes, np.nan)
    is_observed = panel.kind in ("catch", "samples", "index", "total")
    if is_observed and code < 99:
        return np.zeros_like(cells)
    apart = code > CODE_GAP * np.fmax.reduce(others)
    if code >= 999:
        apart |= code * CODE_GAP < np.fmin.reduce(others)
        apart |= is_observed and cells.sum() >= CODE_COUNT and len(np.unique(others)) > cells.sum()
    return np.asarray(cells & (cells & apart).any() if code >= 999 else cells & apart)


def codes(panels: Panels) -> Iterator[Doubt]:
    """Find codes such as 999. A negative catch or index is already treated as missing."""
    for panel in panels.of():
        for code in _CODES[np.isin(_CODES, np.abs(panel.values))]:
            if (cells := _coded(panel, code)).any():
                is_schedule = panel.kind in ("weight", "size", "mortality")
                yield panel.doubt(
                    "code",
                    f"{panel.values[cells][0]:.10g} in {panel.place(cells)} looks like a code for a missing "
                    f"value; if so, {'fill in an estimate' if is_schedule else 'write NA'}",
                    cells,
                )


def _adding_up_to(whole: float, numbers: np.ndarray) -> np.ndarray:
    """Mark the years whose numbers are shares of a `whole`.

    Rounded shares may miss it by 3%, if four years in five do no worse. Otherwise it takes three years
    running, each within 0.5%, as real numbers pass through any value now and then.
    """
    sums = np.nansum(numbers, axis=1)
    rows = np.flatnonzero(sums > 0)
    misses, marked = np.abs(sums[rows] / whole - 1), np.zeros(len(sums), bool)
    if (misses < 0.03).sum() >= max(0.8 * len(rows), 2):
        marked[rows] = True
    elif len(rows) >= 3 and (np.convolve(misses < 0.005, np.ones(3), "valid") == 3).any():
        marked[rows] = misses < 0.005
    return marked


def index_shares(panels: Panels) -> Iterator[Doubt]:
    """Find an index at age whose rows add up to 1 or 100."""
    for panel, (whole, words) in product(panels.of("index"), _WHOLES.items()):
        if len(panel.ages) > 1 and (years := _adding_up_to(whole, panel.values)).any():
            yield panel.doubt(
                "shares",
                f"the ages add up to {whole} in {format_ranges(panel.years[years])}, so they look like "
                f"{words}, which hide any trend in abundance; multiply each year by its total index",
                years[:, None],
            )


def catch_shares(panels: Panels, use: CatchUse) -> Iterator[Doubt]:
    """Find a catch at age whose rows add up to 1 or 100, with no total to scale it.

    With a total they are right, but later checks must not take them for numbers of fish.
    """
    for catch, (whole, words) in product(panels.catches, _WHOLES.items()):
        numbers = catch.numbers
        if not (years := _adding_up_to(whole, numbers.values)).any():
            continue
        weighed = ~np.isnan([side.values[years] for side in (catch.total, catch.lower, catch.upper)])
        if use == "at_age" or not weighed.any():
            remedy = "give the numbers caught, or add the fleet's total catch to scale them"
            if weighed.any():
                remedy = 'set the model\'s catch to "total", so that the total catch scales them'
            yield numbers.doubt(
                "shares",
                f"the ages add up to {whole} in {format_ranges(numbers.years[years])}, so they look like "
                f"{words} and not numbers of fish; {remedy}",
                years[:, None],
            )
        elif (numbers.values[~years] > 0).any():
            numbers.values[years] = np.nan
        else:
            numbers.kind = "samples"


def _stray_column(panel: Panel, column: int) -> str | None:
    """Say what a column holds, if it is plainly not an age."""
    seen = panel.values[:, column] > 0
    values, rest = panel.values[seen, column], np.nansum(np.delete(panel.values, column, 1)[seen], axis=1)
    if len(values) < 4:
        return None
    if (values == panel.years[seen]).all():
        return "holds the years"
    if panel.kind == "weight" or len(np.unique(rest)) < 4:
        return None
    if len(panel.ages) > 2 and (np.abs(values - rest) < 0.005 * values).all():
        return "is the sum of the other ages, like a column of totals"
    if (
        panel.kind == "index"
        and column == 0
        and (values == 1).all()
        and seen[np.nansum(panel.values, 1) > 0].all()
    ):
        return "is 1 in every year, like a column of effort"
    return None


def stray_columns(panels: Panels) -> Iterator[Doubt]:
    """Find a first or last column that holds years, totals or effort."""
    for panel in panels.of("catch", "samples", "index", "weight"):
        for column in (0, len(panel.ages) - 1) if len(panel.ages) > 1 else ():
            if fault := _stray_column(panel, column):
                text = f"age {panel.ages[column]} {fault}; remove that column, and check the ages of the rest"
                yield panel.doubt("stray column", text)
