"""How ICES rounds the figures of its advice. It is for printing only: results keep all their digits."""

import math
from decimal import ROUND_HALF_UP, Decimal

from yearclass.runtime.formatting import digits

_NEGLIGIBLE = 1e-6
"""A smaller figure is what a solver leaves of zero."""


def _at(number: Decimal, exponent: int) -> Decimal:
    """The number, rounded to a multiple of 10 to the `exponent`."""
    return number.scaleb(-exponent).to_integral_value(ROUND_HALF_UP).scaleb(exponent)


def rate(value: float) -> str:
    """An F or a percentage: two significant figures, or three if the first is 1, with any trailing zeros."""
    if not math.isfinite(value):
        return "-"
    if abs(value) < _NEGLIGIBLE:
        return "0"
    number = Decimal(f"{value:.7g}")  # so that a change of 19.99999999% counts as 20
    figures = 3 if number.as_tuple().digits[0] == 1 else 2
    rounded = _at(number, number.adjusted() + 1 - figures)
    return f"{rounded:.{max(figures - 1 - rounded.adjusted(), 0)}f}"


def amount(value: float, unit: str = "t") -> str:
    """A biomass or a catch, in whole tonnes. In another unit it keeps at least four significant figures."""
    if not math.isfinite(value):
        return "-"
    if unit.lower() not in ("t", "mt", "tonnes", "tons"):
        return digits(value * (abs(value) >= _NEGLIGIBLE), 4).replace(",", "")
    return str(int(_at(Decimal(f"{value:.12g}"), 0)))
