"""Doubts about numbers times weights, the sum of products, against the stated catch in weight."""

from collections.abc import Iterator

import numpy as np

from yearclass.assessment.stock.doubts.panels import Catch, Doubt, Panels, median, moved, spread
from yearclass.assessment.stock.fleet import Fleet
from yearclass.runtime.formatting import digits
from yearclass.runtime.settings import format_ranges

FROM_TOTAL = 2.0
"""The factor by which the sum of products may differ from a total."""
FROM_CLOSE_TOTAL = 1.4
"""The same, if the two agree closely in the other years."""
FROM_BOUNDS = 4.0
"""The same for bounds, which often include catch that was never aged."""
LANDINGS_ONLY = (1.1, 3.0)
"""A sum of products that is usually so many times the total suggests that the total leaves out discards."""
BETTER_SHIFTED = 3.0
"""Totals are shifted if their changes match those of the sum of products this many times better so."""


def _are_landings(ratio: float) -> bool:
    return LANDINGS_ONLY[0] < ratio < LANDINGS_ONLY[1]


def landings_note(fleet: Fleet) -> list[str]:
    """Return a note if the total catch looks like landings alone."""
    products = (fleet.numbers.to_numpy().clip(0) * fleet.weight.to_numpy()).sum(axis=1)
    total = fleet.total.to_numpy()
    both = (products > 0) & (total > 0)
    if not _are_landings(ratio := float(median(products[both] / total[both]))):
        return []
    return [
        f"catch numbers x weights are usually {digits(ratio, 2)} times the total catch, which may be "
        "landings without discards"
    ]


def _files(catch: Catch) -> str:
    files = list(dict.fromkeys(file for panel in catch[1:] for file in panel.files))
    return f"{', '.join(files)}: " * bool(files)


def _shift(products: np.ndarray, stated: np.ndarray) -> int:
    """Return the years by which the stated catches are late, or 0."""
    misfits = {}
    for late in (0, -1, 1):
        changes = np.diff(products - moved(stated[:, None], -late)[:, 0])
        misfits[late] = float(median(np.abs(changes))) if (~np.isnan(changes)).sum() >= 8 else np.inf
    best = min(misfits, key=misfits.__getitem__)
    return best if 0.01 < misfits[0] < np.inf and misfits[0] > BETTER_SHIFTED * misfits[best] else 0


def _of_fleet(catch: Catch) -> Iterator[Doubt]:
    numbers, total = catch.numbers, catch.total.values[:, 0]
    products = (numbers.values * np.where(numbers.values == 0, 0, catch.weight.values)).sum(axis=1)
    products = np.log10(np.where(products > 0, products, np.nan))
    lower, upper = (
        np.where(np.isnan(total), side.values[:, 0], total) for side in (catch.lower, catch.upper)
    )
    is_stated = ((lower > 0) | (upper > 0)) & ~(lower > upper) & (upper != 0)
    lower, upper = (np.log10(np.where(is_stated & (side > 0), side, np.nan)) for side in (lower, upper))
    suspects = (numbers, catch.total, catch.lower, catch.upper)
    start = f"{_files(catch)}catch numbers x weights of {catch.fleet}"
    if late := _shift(products, np.where(np.isnan(lower), upper, lower)):
        text = (
            f"{start} follow the total catch of the year {'after' if late > 0 else 'before'}, and not of the "
            "same year; check the first year of each table"
        )
        yield Doubt("shift", text, suspects)
        return

    def gaps(unit: float) -> np.ndarray:
        nearest = np.fmin(np.fmax(products - unit, lower), upper)
        return np.asarray(np.where(is_stated, products - unit - nearest, np.nan))

    limit, usual = np.log10(np.where(lower == upper, FROM_TOTAL, FROM_BOUNDS)), float(median(gaps(0)))
    is_total = (lower == upper).sum() > is_stated.sum() / 2
    is_off = abs(usual) > np.log10(FROM_TOTAL if is_total else FROM_BOUNDS) and not _are_landings(10**usual)
    # A difference in every year is one slip, and each year is then judged against that difference.
    departures = gaps(usual if is_off else 0)
    if is_total and not is_off:
        departures = np.where(np.abs(departures - usual) < np.abs(departures), departures - usual, departures)
    if is_total and (~np.isnan(departures)).sum() >= 8 and spread(gaps(0)) < np.log10(1.03):
        limit = np.where(lower == upper, np.log10(FROM_CLOSE_TOTAL), limit)
    apart = np.abs(departures) > limit
    rest = ~apart & ~np.isnan(departures) & is_off
    if apart.sum() > rest.sum() / 2 and is_off:
        apart, rest = np.zeros_like(apart), apart | rest
    for years, remedy in (
        (rest, "check their units, unless the numbers are only the fish sampled"),
        (apart, "check their units, and look for a mistyped value"),
    ):
        if years.any():
            text = (
                f"{start} are about {digits(10 ** float(median(gaps(0)[years])), 2)} times its total catch "
                f"in {format_ranges(numbers.years[years])}; {remedy}"
            )
            yield Doubt("tonnes", text, suspects if years is apart else suspects[1:], years[:, None])


def sums_of_products(panels: Panels) -> Iterator[Doubt]:
    """Find the years in which numbers x weights are far from the catch in weight, or a shift between them."""
    for catch in panels.catches:
        if catch.numbers.kind == "catch":
            yield from _of_fleet(catch)
