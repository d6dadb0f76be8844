"""Means and medians over replicates, with what each replicate adds to their Monte Carlo error.

The years of one replicate are not independent, so the replicate is the unit. Operating models share their
draws, so the error of a weighted score is found from the weighted sum of their influences.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Score(NamedTuple):
    value: float
    influence: np.ndarray
    """What each replicate adds to the error. To first order, the error of the value is the mean of these."""

    @property
    def error(self) -> float:
        count = len(self.influence)
        return float(self.influence.std(ddof=1) / np.sqrt(count)) if count > 1 else np.nan


def mean(values: np.ndarray) -> Score:
    by_replicate = values.mean(axis=1)
    return Score(float(by_replicate.mean()), by_replicate - by_replicate.mean())


def median(values: np.ndarray) -> Score:
    """The error is Woodruff's: the error of the share below the median, read back through the quantiles."""
    ordered = np.sort(values, axis=None)

    def quantile(share: float) -> float:
        return float(np.interp(share * (len(ordered) - 1), np.arange(len(ordered)), ordered))

    if np.isnan(ordered[-1]):
        return mean(values)
    middle = quantile(0.5)
    above = mean((values > middle) + 0.5 * (values == middle))
    width = 1.96 * above.error
    slope = (quantile(0.5 + width) - quantile(0.5 - width)) / (2 * width) if width > 0 else 0.0
    return Score(middle, slope * above.influence)


def weighted(scores: Sequence[Score], weights: np.ndarray) -> Score:
    """Return the weighted sum of scores. A score with no weight plays no part, even if it is missing."""
    parts = [(weight, score) for weight, score in zip(weights, scores, strict=True) if weight]
    if not parts:
        return Score(np.nan, np.full(1, np.nan))
    return Score(
        sum(weight * score.value for weight, score in parts),
        np.sum([weight * score.influence for weight, score in parts], axis=0),
    )
