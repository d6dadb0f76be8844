"""Keeping a search within bounds, by folding each parameter's axis back on itself at them.

The search moves an unbounded point x. Each parameter equals x except in a narrow margin at a bound, where it
follows a parabola whose vertex is the bound. An optimum on a bound is then an ordinary minimum in x, at a
finite place and with positive curvature. The functions take NumPy or JAX arrays.
"""

from types import ModuleType
from typing import TypeVar

from yearclass.assessment.estimation.constraints import Controls
from yearclass.runtime.arrays import Array

_MARGIN = 0.02
_FAR = 1e6

Vector = TypeVar("Vector", bound=Array)


def _ends(controls: Controls, xp: ModuleType) -> tuple[Array, Array, Array]:
    """Finite lower and upper bounds, and the width of the margins."""
    lower, upper = xp.maximum(controls.lower, -_FAR), xp.minimum(controls.upper, _FAR)
    return lower, upper, _MARGIN * xp.minimum(upper - lower, 1.0)


def folded(x: Vector, controls: Controls) -> Vector:
    """The parameters at the point `x` of the search."""
    xp = x.__array_namespace__()
    lower, upper, margin = _ends(controls, xp)
    below, above = xp.maximum(lower + margin - x, 0.0), xp.maximum(x - upper + margin, 0.0)
    theta = x + (below**2 - above**2) / (4 * margin)
    theta = xp.where(theta < lower, lower, xp.where(theta > upper, upper, theta))
    return xp.where(xp.isnan(controls.fixed), theta, controls.fixed)


def slopes(x: Vector, controls: Controls) -> Vector:
    """The derivative of each parameter that `folded` gives, in its element of `x`."""
    xp = x.__array_namespace__()
    lower, upper, margin = _ends(controls, xp)
    return 1 - (xp.maximum(lower + margin - x, 0.0) + xp.maximum(x - upper + margin, 0.0)) / (2 * margin)


def inside(theta: Vector, controls: Controls) -> Vector:
    """Move `theta` out of the margins, to give a point from which a search can start."""
    xp = theta.__array_namespace__()
    lower, upper, margin = _ends(controls, xp)
    return xp.clip(theta, lower + margin, upper - margin)
