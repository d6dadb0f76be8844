"""Doubts about units: a table, some years, some ages or one value in another unit than the rest.

All the checks work on logarithms to base 10, so a change of unit is a step.
"""

from collections.abc import Iterator

import numpy as np

from yearclass.assessment.stock.doubts.panels import Doubt, Panel, Panels, age_words, median, moved, spread
from yearclass.runtime.formatting import digits
from yearclass.runtime.settings import format_ranges

WEIGHT_TABLES = 2.0
"""Two tables of weights may differ by this factor at the age where they agree best."""
WEIGHT_STEP = 3.0
"""The factor by which the weights of most ages may change from one year to the next."""
RATE_STEP = 8.0
"""The same for M, for maturity at the most mature age, and for length and fecundity."""
NUMBERS_STEP = 50.0
"""The same for a catch or an index at age."""
SERIES_STEP = 200.0
"""The same for a total, or for two years that have only one or two ages in common."""
NOISY_STEP = 4.0
"""A step between years must also be this many SDs of the table's steps."""
WEIGHT_AGE_STEP = 8.0
"""The factor by which usual weights or M may change from one age to the next, once the young have grown."""
NUMBERS_AGE_STEP = 150.0
"""The same for usual numbers, once the young are caught."""
FIRST_GROWTH = 500.0
"""The factor by which fish may grow after the first age."""
WEIGHT_VALUE = 6.0
"""The factor by which one weight or M may differ from the years around it. For the young, it is squared."""
NUMBERS_VALUE = 30.0
"""The factor by which one number may exceed the rest of its age, and its neighbours in age and year class."""


def _times(log_ratio: float) -> str:
    factor = digits(float(f"{10 ** min(abs(log_ratio), 300):.2g}"), 2)
    return f"about {factor} times {'larger' if log_ratio > 0 else 'smaller'}"


def _strays(steps: np.ndarray, limit: float | np.ndarray) -> tuple[np.ndarray, float]:
    """Mark the places that steps over `limit` set apart from the majority, and say by how much.

    Once there is such a step, any of half its size counts too: it is the way back.
    """
    largest = np.abs(steps).max(initial=0)
    breaks = np.where(
        (np.abs(steps) > np.minimum(limit, largest / 2)) & (np.abs(steps) > limit).any(), steps, 0
    )
    levels = np.cumsum([0, *np.sign(breaks)]).astype(int)
    apart = levels != np.bincount(levels - levels.min()).argmax() + levels.min()
    if not apart.any():
        return apart, 0.0
    direction = np.sign(levels[apart][0] - levels[~apart][0])
    return apart, float(direction * np.abs(breaks[breaks != 0]).mean())


def _odd_years(panel: Panel) -> Iterator[Doubt]:
    logs = np.fmax.reduce(panel.logs, axis=1, keepdims=True) if panel.kind == "maturity" else panel.logs
    # A year with few of its ages left says little about its unit.
    counts = (~np.isnan(logs)).sum(axis=1)
    rows = np.flatnonzero(counts >= max(counts.max() / 3, 1))
    changes = np.diff(logs[rows], axis=0)
    steps = np.nan_to_num(median(changes, axis=1))
    if panel.kind in ("catch", "index", "total"):
        limits = np.where((~np.isnan(changes)).sum(axis=1) > 2, NUMBERS_STEP, SERIES_STEP)
    else:
        limits = np.full(len(steps), WEIGHT_STEP if panel.kind == "weight" else RATE_STEP)
    noise = NOISY_STEP * float(spread(steps)) if len(steps) >= 8 else 0
    apart, size = _strays(steps, limit := np.maximum(np.log10(limits), noise))
    # A fishery that opens and closes can have any catch, so a total must be steady in its other years.
    is_erratic = panel.kind == "total" and ((np.abs(steps) > 1) & (np.abs(steps) < limit)).any()
    if apart.any() and not is_erratic:
        doubt = panel.doubt(
            "unit of a year",
            f"the values of {format_ranges(panel.years[rows[apart]])} are {_times(size)} than those of the "
            "neighbouring years; check whether they are in another unit",
            np.isin(range(len(panel.years)), rows[apart])[:, None],
        )
        # After a lasting change, the years that are left may be the wrong ones.
        yield doubt._replace(spoils_table=bool(apart.sum() > 1 and (apart[0] or apart[-1])))


def years(panels: Panels) -> Iterator[Doubt]:
    """Find years in another unit, in all but the catch."""
    for panel in panels.of("weight", "size", "mortality", "maturity", "index"):
        yield from _odd_years(panel)


def catch_years(panels: Panels) -> Iterator[Doubt]:
    """Find years in another unit in the catch, unless numbers and tonnes agree that the change is real."""
    for catch in panels.catches:
        sides = [catch.total, catch.lower, catch.upper]
        tonnes = np.fmax.reduce([side.logs[:, 0] for side in sides])
        has_both = ~np.isnan(tonnes + median(catch.numbers.logs, axis=1)) & (catch.numbers.kind == "catch")
        for panel in (panel for panel in (catch.numbers, *sides) if panel in panels.of("catch", "total")):
            for doubt in _odd_years(panel):
                if (doubt.cells & ~has_both[:, None]).any():
                    yield doubt._replace(panels=sides if panel in sides else doubt.panels)


def ages(panels: Panels) -> Iterator[Doubt]:
    """Find ages in another unit."""
    for panel in panels.of("weight", "mortality", "catch", "index"):
        logs = panel.logs
        columns = np.flatnonzero((~np.isnan(logs)).sum(axis=0) >= 3)
        steps = np.nan_to_num(median(np.diff(logs[:, columns], axis=1)))
        limit = np.log10(NUMBERS_AGE_STEP if panel.kind in ("catch", "index") else WEIGHT_AGE_STEP)
        if not len(steps):
            continue
        # The young grow fast and are seldom caught, so an early rise is natural unless a fall undoes it.
        for step in range(min(2, len(steps))):
            is_undone = -steps[step + 1 :].min(initial=0) > max(steps[step], limit) / 2
            is_measured = np.nanstd(logs[:, columns[0]]) > 1e-9
            is_too_fast = panel.kind == "weight" and is_measured and steps[step] > np.log10(FIRST_GROWTH)
            if steps[step] <= 0 or is_undone or is_too_fast or (step and panel.kind == "mortality"):
                break
            steps[step] = 0
        if panel.kind == "mortality" and steps[0] > -2:  # Larvae and young of the year die fast.
            steps[0] = max(steps[0], 0)
        apart, size = _strays(steps, limit)
        if apart.any():
            yield panel.doubt(
                "unit of an age",
                f"the values at {age_words(panel.ages[columns[apart]])} are {_times(size)} than those of the "
                "neighbouring ages; check whether they are in another unit",
                np.isin(range(len(panel.ages)), columns[apart]),
            )


def tables(panels: Panels) -> Iterator[Doubt]:
    """Find a table of weights in another unit than the stock's."""
    stock = panels.schedules["weight"]
    gaps = {}
    for panel in (panel for panel in panels.of("weight") if panel is not stock):
        by_age = median(stock.logs - panel.logs)
        by_age = by_age[~np.isnan(by_age)]
        if len(by_age) and max(by_age.min(), -by_age.max()) > np.log10(WEIGHT_TABLES):
            gaps[panel] = float(median(by_age))
    if gaps:
        # If every other table disagrees with the stock's weights, those may be the ones at fault.
        suspects = [*gaps, stock] if len(gaps) == len(panels.of("weight")) - 1 else list(gaps)
        text = (
            f"{stock.name}: the weights are {_times(next(iter(gaps.values())))} than those of "
            f"{' and '.join(panel.name for panel in gaps)}, at every age; give all weights in one unit"
        )
        yield Doubt("unit of a table", text, suspects)


def _excess(logs: np.ndarray) -> np.ndarray:
    """How far each value lies above the rest of its age, and above its neighbours in age and year class."""
    second = np.sort(np.nan_to_num(logs, nan=-np.inf), axis=0)[-2]
    neighbours = np.fmax.reduce([moved(logs, *step) for step in ((0, 1), (0, -1), (1, 1), (-1, -1))])
    return np.asarray(logs - np.maximum(neighbours, np.where(np.isfinite(second), second, np.nan)))


def values(panels: Panels) -> Iterator[Doubt]:
    """Find single values in another unit, or with the decimal mark out of place."""
    for panel in panels.of("weight", "mortality", "catch", "index"):
        logs = panel.logs
        if panel.kind in ("weight", "mortality"):
            around = np.array([moved(logs, step) for step in (-3, -2, -1, 1, 2, 3)])
            gaps = np.where((~np.isnan(around)).sum(axis=0) >= 3, logs - median(around), np.nan)
            is_young = panel.ages <= max(panel.ages[0], 1)
            cells = np.abs(gaps) > np.log10(WEIGHT_VALUE) * (1 + is_young)
            rivals = "those of the neighbouring years"
        elif len(panel.ages) > 1:
            gaps = _excess(logs)
            cells, rivals = gaps > np.log10(NUMBERS_VALUE), "any other of its age, or next to it"
        else:
            continue
        if cells.any():
            row, column = np.argwhere(cells)[0]
            more = f", and {cells.sum() - 1} more stand out, in {panel.place(cells)}" * bool(cells.sum() > 1)
            yield panel.doubt(
                "unit of a value",
                f"the value for {panel.years[row]}, age {panel.ages[column]}, {panel.values[row, column]:g}, "
                f"is {_times(gaps[row, column])} than {rivals}{more}; check its unit and its decimal mark",
                cells,
            )
