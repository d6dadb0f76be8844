"""Doubts about what was pasted twice: a year, an age, or a whole table in two roles."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from yearclass.assessment.stock.doubts.panels import Doubt, Panel, Panels, age_words
from yearclass.runtime.settings import format_ranges

TELLING_VALUES = 3
"""Copies must share this many values that could hardly agree by chance."""
_MAY_BE_EQUAL = ({"weight"}, {"share"}, {"samples"}, {"weight", "size"}, {"maturity", "size"})


def _repeats(lines: np.ndarray) -> list[list[int]]:
    """Return the groups of equal rows.

    Small counts and coarse rounding make rows equal by chance, so a value is telling only if no other row
    has it in that place.
    """
    lines = np.nan_to_num(lines)
    groups: dict[bytes, list[int]] = {}
    for number, line in enumerate(lines):
        groups.setdefault(line.tobytes(), []).append(number)
    repeats = []
    for group in (group for group in groups.values() if len(group) > 1):
        line = lines[group[0]]
        telling = line[(line > 0) & ((lines == line).sum(axis=0) == len(group))]
        if len(np.unique(telling)) >= TELLING_VALUES:
            repeats.append(group)
    return repeats


def repeated_years(panels: Panels) -> Iterator[Doubt]:
    """Find equal years in a catch or an index at age. Biology and samples are often borrowed on purpose."""
    for panel in panels.of("catch", "index"):
        if groups := _repeats(panel.values):
            first, rows = format_ranges(panel.years[groups[0]]), np.concatenate(groups)
            more = f", and there are more repeats in {format_ranges(panel.years[rows[len(groups[0]) :]])}"
            yield panel.doubt(
                "repeated year",
                f"the years {first} have the same values at every age{more * (len(groups) > 1)}; if a row "
                "was pasted twice correct it, and if it stands in for missing data write NA",
                np.isin(range(len(panel.years)), rows)[:, None],
            )


def repeated_ages(panels: Panels) -> Iterator[Doubt]:
    """Find equal ages in a table. The weights of the older half are often pooled on purpose."""
    for panel in panels.of("catch", "samples", "index", "weight"):
        for group in _repeats(panel.values.T):
            if panel.kind != "weight" or (group[0] < len(panel.ages) / 2 and group[-1] < len(panel.ages) - 1):
                yield panel.doubt(
                    "repeated age",
                    f"{age_words(panel.ages[group])} have the same values in every year; check whether a "
                    "column was pasted twice",
                    np.isin(range(len(panel.ages)), group),
                )


def _are_equal(one: Panel, other: Panel) -> bool:
    """Whether two tables agree in all the years and ages that both have."""
    if len(one.ages) and len(other.ages):
        _, columns, other_columns = np.intersect1d(one.ages, other.ages, True, return_indices=True)
        values, other_values = one.values[:, columns], other.values[:, other_columns]
    elif one.values.shape == other.values.shape:
        values, other_values = one.values, other.values
    else:
        return False
    both = (values > 0) & (other_values > 0)
    return bool((values == other_values)[both].all() and len(np.unique(values[both])) >= TELLING_VALUES)


def repeated_tables(panels: Panels) -> Iterator[Doubt]:
    """Find one table in two roles that can't have the same values."""
    limits = [{catch.total, catch.lower, catch.upper} for catch in panels.catches]
    for one, other in combinations([panel for panel in panels.of() if panel.kind != "covariate"], 2):
        if {one.kind, other.kind} in _MAY_BE_EQUAL or any({one, other} <= sides for sides in limits):
            continue
        if _are_equal(one, other):
            remedy = "check which file is given for each"
            if one.kind == other.kind:
                remedy = "the same data would count twice, so leave one out or correct it"
            text = f"{one.name} has the same values as {other.name}; {remedy}"
            yield Doubt("repeated table", text, (one, other))
