"""Numbers as a reader wants them."""

import math


def digits(value: float, significant: int = 3) -> str:
    """With thousands separated, and an exponent only when tiny or huge. A missing value is a dash."""
    if value is None or math.isnan(value):
        return "-"
    if value == 0:
        return "0"
    if not 1e-4 <= abs(value) < 1e10:
        return f"{value:.{significant - 1}e}"
    decimals = significant - 1 - math.floor(math.log10(abs(float(f"{value:.{significant - 1}e}"))))
    return f"{value:,.{max(decimals, 0)}f}"
