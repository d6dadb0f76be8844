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
