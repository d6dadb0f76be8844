"""Formatting numbers for people to read."""

import math


def digits(value: float, significant: int = 3) -> str:
    """Format a number with thousands separated, and an exponent only if it is tiny or huge.

    A missing value becomes a dash.
    """
    if value is None or math.isnan(value):
        return "-"
    if value == 0:
        return "0"
    if not 1e-4 <= abs(value) < 1e10:
        return f"{value:.{significant - 1}e}"
    decimals = significant - 1 - math.floor(math.log10(abs(float(f"{value:.{significant - 1}e}"))))
    return f"{value:,.{max(decimals, 0)}f}"


def _place(value: float, significant: int) -> int:
    """Give the power of ten of the last of so many significant digits."""
    return int(f"{value:.{significant - 1}e}".partition("e")[2]) - significant + 1


def _to_place(value: float, place: int) -> str:
    if not math.isfinite(value) or (value and not 1e-4 <= abs(value) < 1e10):
        return digits(value)
    return f"{round(value, -place) + 0:,.{max(-place, 0)}f}" if value else "0"


def rounded(value: float, spread: float = math.nan) -> str:
    """Format an estimate with no more digits than are known: 43,421 give or take 9,000 is 43,400.

    It ends at the second digit of the `spread`, which is half of its interval, but has two or three
    significant digits. Without a spread it has three.
    """
    if value is None or not math.isfinite(value):
        return digits(value)
    place = _place(spread, 2) if 0 < spread < math.inf else _place(value, 3)
    return _to_place(value, min(max(place, _place(value, 3)), _place(value, 2)))


def with_interval(value: float, low: float, high: float) -> tuple[str, str]:
    """Format an estimate, and its interval if it has one."""
    spread = (high - low) / 2
    ends = rounded(low, spread), rounded(high, spread)
    return rounded(value, spread), f"{ends[0]} to {ends[1]}" if ends[0] != ends[1] and high > low else ""


def percent(probability: float) -> str:
    """Format a probability that is an estimate, and so is never quite 0 or 100%."""
    if math.isnan(probability):
        return "-"
    return "< 1%" if probability < 0.005 else "> 99%" if probability >= 0.995 else f"{probability:.0%}"
