"""Adding up the parts of a catch or an index, and averaging by number.

The parts are the ages of a plus group, or landings and discards. They run along the last axis.
"""

import numpy as np
from jaxtyping import Bool, Float

NEGLIGIBLE = 0.05
"""Missing parts count as none if they usually make up no more than this share of their sum."""

Parts = Float[np.ndarray, "year *age part"]
Whole = Float[np.ndarray, "year *age"]


def _shares(amounts: np.ndarray) -> np.ndarray:
    """Return each part's share of its sum, or 0 where the sum is 0."""
    total = amounts.sum(axis=-1, keepdims=True)
    return amounts / np.where(total > 0, total, 1.0)


def usual_shares(numbers: Parts) -> Float[np.ndarray, "*age part"]:
    """Return each part's mean share of the sum, over the years in which that part is known."""
    known = numbers >= 0
    shares = _shares(np.where(known, numbers, 0.0))
    counted = known & shares.any(axis=-1, keepdims=True)
    if (together := counted & (known.sum(axis=-1, keepdims=True) > 1)).any():
        counted = together  # a part that stands alone says nothing of its share
    elif numbers.shape[-1] > 1:
        return np.zeros(numbers.shape[1:])
    return np.asarray((shares * counted).sum(axis=0) / np.maximum(counted.sum(axis=0), 1))


def lacks_much(numbers: Parts, among: slice = slice(None)) -> Bool[np.ndarray, "year *age"]:
    """Mark the sums that lack more than a negligible share, counting only the parts `among`."""
    lacking = ~(numbers >= 0) * usual_shares(numbers)
    return np.asarray(lacking[..., among].sum(axis=-1) > NEGLIGIBLE)


def known_sum(numbers: Parts) -> Whole:
    """Add up the parts that are known. A negative number marks a missing one. With none, the sum is NaN."""
    known = numbers >= 0
    return np.where(known.any(axis=-1), np.where(known, numbers, 0.0).sum(axis=-1), np.nan)


def mean_by_number(values: Parts, numbers: Parts) -> Whole:
    """Average the values that are present, weighting each by its number.

    Where those numbers are all 0 or missing, the parts' usual shares stand in, and failing them the first
    value that is present.
    """
    present = np.isfinite(values)
    weights = np.where(numbers > 0, numbers, 0.0) * present
    for stand_in in (usual_shares(numbers) * present, present & (present.cumsum(axis=-1) == 1)):
        weights = np.where(weights.any(axis=-1, keepdims=True), weights, stand_in)
    mean = (_shares(weights) * np.where(present, values, 0.0)).sum(axis=-1)
    # Rounding must not take a mean outside its values, as it could a maturity of 1.
    return np.asarray(np.clip(mean, np.fmin.reduce(values, axis=-1), np.fmax.reduce(values, axis=-1)))
