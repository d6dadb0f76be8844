"""Choosing the ages of the mean F for a stock that comes without a model."""

import numpy as np

from yearclass.assessment.stock.fleet import mean_shares
from yearclass.assessment.stock.stock import Stock

_MIDDLE = (0.2, 0.8)


def by_catch_weight(stock: Stock) -> list[int]:
    """Return the ages that make up the middle 60% of the catch in weight, in an average year.

    A plus group counts in the catch, but is chosen only if no other age is. A catch that was never aged gives
    no ages.
    """
    fleets = stock.fleets.values()
    weights = [(fleet.numbers.clip(lower=0) * fleet.weight).fillna(0) for fleet in fleets]
    shares, ages = mean_shares(sum(weights[1:], weights[0])), [int(age) for age in stock.ages]
    if not np.isfinite(shares).all():
        return []
    low, high = np.searchsorted(np.cumsum(shares), _MIDDLE)
    return ages[low : min(high + 1, len(ages) - stock.plus_group)] or ages[-1:]
