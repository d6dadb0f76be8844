"""Subtotals among a table's ages, such as 3+ beside ages 1 to 10, which must not count as ages."""

import re
from collections.abc import Iterable, Mapping

import numpy as np
from jaxtyping import Bool, Float

from yearclass.assessment.stock.layouts.headings import is_plus, label_of, plain

_SPAN = re.compile(r"(?:ages?[ _.]?)?(\d{1,3}) ?(?:[-\u2013:]|to|a) ?(\d{1,3})(\+?)")
_TOTAL = re.compile(r"totals?|sum|somme|all(?: ages)?|tous")


def is_total(label: str) -> bool:
    return bool(_TOTAL.fullmatch(plain(label)))


def among(labels: Iterable[str], ages: Mapping[str, str] | None = None) -> dict[str, list[str]]:
    """Return each label that covers several of the others, with those others.

    `ages` gives the age in any label that has other words too.
    """
    texts = {label: plain((ages or {}).get(label, label)) for label in labels}
    numbers = {label: age for label, text in texts.items() if not np.isnan(age := label_of(text))}
    oldest = max(numbers.values(), default=0)
    singles = {label: age for label, age in numbers.items() if age == oldest or not is_plus(texts[label])}
    subtotals = {}
    for label, text in texts.items():
        if span := _SPAN.fullmatch(text):
            first, last = float(span[1]), oldest if span[3] else float(span[2])
        elif label in numbers and label not in singles:
            first, last = numbers[label], oldest
        elif is_total(text) and singles:
            first, last = min(singles.values()), oldest
        else:
            continue
        if first < last and {first, last} <= set(singles.values()):
            subtotals[label] = [other for other, age in singles.items() if first <= age <= last]
    return subtotals


def disagree(
    subtotal: Float[np.ndarray, "row"], parts: Float[np.ndarray, "row age"]
) -> Bool[np.ndarray, "row"]:
    """Mark the subtotals that are neither the sum of their parts, to within rounding, nor a mean of them."""
    given = np.column_stack([subtotal, parts])
    whole_steps = [
        step for step in 10.0 ** -np.arange(7) if not (np.abs(given / step % 1 - 0.5) < 0.499).any()
    ]
    rounding = max(whole_steps, default=0.0) * given.shape[1] / 2
    is_sum = np.abs(subtotal - parts.sum(axis=1)) <= rounding + 0.01 * np.abs(subtotal)
    is_mean = (subtotal >= parts.min(axis=1)) & (subtotal <= parts.max(axis=1))
    known = (given >= 0).all(axis=1)
    return np.asarray(known & ~is_sum & ~(is_mean & (is_sum[known].sum() <= known.sum() / 2)))
