"""Keeping a search within bounds, by folding each parameter's axis back on itself at them.

The map is the identity but for a narrow margin, where it is a parabola whose vertex is the bound. An optimum
on a bound is then an ordinary minimum, at a finite place and with positive curvature.
"""

from typing import Any

from yearclass.assessment.estimation.constraints import Controls

_MARGIN = 0.02
_FAR = 1e6


def _ends(controls: Controls, xp: Any) -> tuple[Any, Any, Any]:
    lower, upper = xp.maximum(controls.lower, -_FAR), xp.minimum(controls.upper, _FAR)
    return lower, upper, _MARGIN * xp.minimum(upper - lower, 1.0)


def folded(x: Any, controls: Controls) -> Any:
    """The parameters at a point of the search, which may be a NumPy or a JAX array."""
    xp = x.__array_namespace__()
    lower, upper, margin = _ends(controls, xp)
    below, above = xp.maximum(lower + margin - x, 0.0), xp.maximum(x - upper + margin, 0.0)
    theta = x + (below**2 - above**2) / (4 * margin)
    theta = xp.where(theta < lower, lower, xp.where(theta > upper, upper, theta))
    return xp.where(xp.isnan(controls.fixed), theta, controls.fixed)


def slopes(x: Any, controls: Controls) -> Any:
    """The derivative of each parameter in `folded`."""
    xp = x.__array_namespace__()
    lower, upper, margin = _ends(controls, xp)
    return 1 - (xp.maximum(lower + margin - x, 0.0) + xp.maximum(x - upper + margin, 0.0)) / (2 * margin)


def inside(theta: Any, controls: Controls) -> Any:
    """A point to start a search from: `theta`, moved out of the margins."""
    xp = theta.__array_namespace__()
    lower, upper, margin = _ends(controls, xp)
    return xp.clip(theta, lower + margin, upper - margin)
