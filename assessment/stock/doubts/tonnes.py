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
NOISY_RATIO = 5.0
"""A year must also be this many SDs from the usual ratio, or else as far off as bounds allow."""
LANDINGS_ONLY = (1.1, 3.0)
"""A sum of products that is usually so many times the total suggests that the total leaves out discards."""
BETTER_SHIFTED = 3.0
"""How many times better the yearly changes in the totals must match the sums of products when shifted."""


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
        if (count := (~np.isnan(changes)).sum()) < 4:
            return 0
        # A few years can match by chance, so they must match much better.
        misfits[late] = float(median(np.abs(changes))) * (
            BETTER_SHIFTED * max(12 / count, 1) ** 2 if late else 1
        )
    return min(misfits, key=misfits.__getitem__) if misfits[0] > 0.01 else 0


def _gaps(products: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """How far the sums of products lie outside the limits, all as logarithms. NaN where there is no limit."""
    gaps = products - np.fmin(np.fmax(products, lower), upper)
    return np.where(np.isnan(lower) & np.isnan(upper), np.nan, gaps)


def _far_years(products: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mark the years that are off by one common factor, and those that are off by their own."""
    gaps, is_exact = _gaps(products, lower, upper), lower == upper
    known, usual = ~np.isnan(gaps), float(median(gaps))
    limits = np.log10(np.where(is_exact, FROM_TOTAL, FROM_BOUNDS))
    is_off = abs(usual) > median(limits[known]) and not _are_landings(10**usual)
    if (known & is_exact).sum() >= 8:
        noise = NOISY_RATIO * float(spread(gaps[is_exact]))
        allowed = FROM_CLOSE_TOTAL if 10**noise < 1.15 else np.clip(10**noise, FROM_TOTAL, FROM_BOUNDS)
        limits[is_exact] = np.log10(allowed)
    apart = (np.abs(_gaps(products - usual, lower, upper)) > limits) & (is_off | (np.abs(gaps) > limits))
    if is_off and apart.sum() > known.sum() / 3:
        apart[:] = False
    return known & ~apart & is_off, apart


def _ratio(gaps: np.ndarray) -> str:
    if gaps.min() < 0 < gaps.max():
        return f"from {digits(10 ** gaps.min(), 2)} to {digits(10 ** gaps.max(), 2)}"
    return f"about {digits(float(10 ** median(gaps)), 2)}"


def _of_fleet(catch: Catch) -> Iterator[Doubt]:
    numbers, total = catch.numbers, catch.total.values[:, 0]
    products = (numbers.values * np.where(numbers.values == 0, 0, catch.weight.values)).sum(axis=1)
    lower, upper = (
        np.where(np.isnan(total), side.values[:, 0], total) for side in (catch.lower, catch.upper)
    )
    is_open = ~(lower > upper) & (upper != 0)
    products, lower, upper = (
        np.log10(np.where(is_open & (tonnes > 0), tonnes, np.nan)) for tonnes in (products, lower, upper)
    )
    stated = (catch.total, catch.lower, catch.upper)
    start = f"{_files(catch)}catch numbers x weights of {catch.fleet}"
    if late := _shift(products, np.where(np.isnan(lower), upper, lower)):
        text = (
            f"{start} follow the total catch of the year {'after' if late > 0 else 'before'}, and not of the "
            "same year; check the first year of each table"
        )
        yield Doubt("shift", text, (numbers, *stated))
        return
    common, apart = _far_years(products, lower, upper)
    for years, suspects, remedy in (
        (common, stated, "unless the numbers are only the fish sampled"),
        (apart, (numbers, *stated), "and look for a mistyped value"),
    ):
        if years.any():
            text = (
                f"{start} are {_ratio(_gaps(products, lower, upper)[years])} times its total catch in "
                f"{format_ranges(numbers.years[years])}; check their units, {remedy}"
            )
            yield Doubt("tonnes", text, suspects, years[:, None])


def sums_of_products(panels: Panels) -> Iterator[Doubt]:
    """Find the years in which numbers x weights are far from the catch in weight, or a shift between them."""
    for catch in panels.catches:
        if catch.numbers.kind == "catch":
            yield from _of_fleet(catch)
