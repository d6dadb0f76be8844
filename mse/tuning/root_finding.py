"""Brent's method. It has a module of its own, loaded on first use, because SciPy's is slow to import."""

from collections.abc import Callable

from scipy.optimize import brentq


def close_in(function: Callable[[float], float], ends: tuple[float, float], tolerance: float) -> None:
    """Call `function` at points ever nearer to where it changes sign between the `ends`."""
    brentq(function, *ends, xtol=tolerance)
