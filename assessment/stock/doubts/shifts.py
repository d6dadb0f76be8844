"""Doubts about a table that is out of step with the others, by a year or by an age.

Strong and weak year classes run down the diagonals of every catch and index at age, so those tables should
agree on which they are. A table that is a year late looks just like one that is an age too young.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from yearclass.assessment.stock.doubts.panels import Doubt, Panel, Panels, median, moved

EVIDENCE = 3.5
"""How many standard errors a correlation must lie above 0 to count."""
COHORT_GAIN = 0.6
"""How much better the year classes must correlate when shifted than as they are."""
REVERSED_GAIN = 0.3
"""How much better a table must follow year classes with its ages in reverse."""
WEIGHT_MATCH = 0.8
"""How well the yearly changes in two tables of weights must correlate when shifted."""
_FEWEST_PAIRS = 10


def _correlation(one: np.ndarray, other: np.ndarray) -> tuple[float, float]:
    """Return the correlation where both have values, and its size in standard errors, by Fisher's z."""
    both = ~np.isnan(one + other)
    if both.sum() < _FEWEST_PAIRS:
        return 0.0, 0.0
    one, other = one[both] - one[both].mean(), other[both] - other[both].mean()
    if min(one.std(), other.std()) < 1e-9:
        return 0.0, 0.0
    value = float(np.clip((one * other).mean() / (one.std() * other.std()), -0.999, 0.999))
    return value, float(np.arctanh(value) * np.sqrt(both.sum() - 3))


def _mean(values: np.ndarray, axis: int) -> np.ndarray:
    counts = (~np.isnan(values)).sum(axis=axis, keepdims=True)
    return np.asarray(np.nansum(values, axis=axis, keepdims=True) / np.where(counts, counts, np.nan))


def _residuals(panel: Panel) -> np.ndarray:
    """The logs, less the level of each age and, if there are enough ages, of each year."""
    logs = panel.logs - _mean(panel.logs, 0)
    return logs - _mean(logs, 1) if len(panel.ages) >= 3 else logs


def reversed_ages(panels: Panels) -> Iterator[Doubt]:
    """Find a table in which year classes grow younger."""
    for panel in panels.of("catch", "samples", "index"):
        if len(panel.ages) >= 3:
            residuals = _residuals(panel)
            (forward, _), (backward, evidence) = (
                _correlation(residuals, moved(residuals, 1, step)) for step in (1, -1)
            )
            if evidence > EVIDENCE and backward - max(forward, 0) > REVERSED_GAIN:
                yield panel.doubt(
                    "reversed ages",
                    f"strong year classes get younger from year to year (correlation {backward:.2f}, against "
                    f"{forward:.2f} for getting older); check whether the ages or the years are in reverse",
                )


def _year_classes(panel: Panel, oldest: int) -> np.ndarray:
    """Return how much stronger each year class is than the one before, as a column.

    Comparing neighbours removes slow trends, which would agree at any shift.
    """
    residuals = _residuals(panel)
    changes = residuals - moved(residuals, 1)
    by_class = np.full((len(panel.years) + oldest + 1, len(panel.ages)), np.nan)
    for column, age in enumerate(panel.ages):
        by_class[oldest - age :][: len(panel.years), column] = changes[:, column]
    strength = _mean(by_class, 1)
    strength[(~np.isnan(by_class)).sum(axis=1) < min(len(panel.ages), 2)] = np.nan
    return strength


def _lateness(signal: np.ndarray, others: Sequence[np.ndarray]) -> tuple[int, float, float] | None:
    """Return how many years late a signal is against the `others`, and the correlation so and as it is."""
    pooled = _mean(np.hstack(others), 1)
    as_given, _ = _correlation(signal, pooled)
    (best, evidence), late = max((_correlation(moved(signal, -late), pooled), late) for late in (-1, 1))
    return (late, best, as_given) if evidence > EVIDENCE and best - as_given > COHORT_GAIN else None


def year_classes(panels: Panels) -> Iterator[Doubt]:
    """Find a catch or an index whose year classes are out of step with those of the other tables."""
    tables = [panel for panel in panels.of("catch", "samples", "index") if len(panel.ages)]
    oldest = max((int(panel.ages[-1]) for panel in tables), default=0)
    signals = {panel: _year_classes(panel, oldest) for panel in tables}
    signals = {
        panel: signal / np.nanstd(signal)
        for panel, signal in signals.items()
        if (~np.isnan(signal)).sum() >= _FEWEST_PAIRS and np.nanstd(signal) > 1e-9
    }
    while len(signals) > 1:
        shifts = {}
        for panel, signal in signals.items():
            if shift := _lateness(signal, [signals[other] for other in signals if other is not panel]):
                shifts[panel] = shift
        if not shifts:
            return
        # One shifted table spoils the others' comparisons too, but its own gains most from the shift.
        panel = max(reversed(shifts), key=lambda panel: round(shifts[panel][1] - shifts[panel][2], 6))
        late, best, as_given = shifts[panel]
        del signals[panel]
        others = next(iter(signals)).name if len(signals) == 1 else "the other tables"
        yield panel.doubt(
            "shift",
            f"its strong year classes come a year {'later' if late > 0 else 'earlier'} than those of "
            f"{others} (correlation {best:.2f} if shifted, and {as_given:.2f} as given); check whether "
            f"{'either table' if len(signals) == 1 else 'it'} is shifted by a year or an age",
        )


def _weight_shift(one: Panel, other: Panel) -> str | None:
    """Say which of the `other` weights those of `one` match, if not those of the same year and age."""
    logs, other_logs = one.logs, other.logs
    changes, other_changes = logs - moved(logs, 1), other_logs - moved(other_logs, 1)
    as_given, _ = _correlation(changes, other_changes)
    for (years, ages), words in {
        (1, 0): "the year before",
        (-1, 0): "the year after",
        (0, 1): "the next younger age",
        (0, -1): "the next older age",
    }.items():
        shifted, evidence = _correlation(changes, moved(other_changes, years, ages))
        if shifted > WEIGHT_MATCH and evidence > 2 * EVIDENCE and as_given < shifted - 0.3:
            return words
        # Weights that are the same in every year can only be matched by their levels.
        gaps = [np.abs(median(logs - moved(other_logs, 0, step))) for step in (0, ages)]
        if (~np.isnan(gaps[1])).sum() >= 3 and np.nanmax(gaps[1]) < min(0.01, median(gaps[0]) / 5):
            return words
    return None


def weights(panels: Panels) -> Iterator[Doubt]:
    """Find weights that match those of another table in another year, or at another age."""
    for one, other in combinations(panels.of("weight"), 2):
        if words := _weight_shift(one, other):
            text = (
                f"{one.name}: the weights match those of {other.name} for {words}; check whether either "
                "table is shifted"
            )
            yield Doubt("shift", text, (one, other))
