"""The spline through the yearly changes in ln M. It loads late, as SciPy's splines are slow to import."""

import numpy as np
from scipy.interpolate import CubicSpline


def yearly_changes(nodes: int, years: int) -> np.ndarray:
    """The matrix that takes evenly spaced nodes to the change in ln M in each year after the first.

    The spline is cubic, with zero slope at both ends.
    """
    spline = CubicSpline(np.linspace(0, 1, nodes), np.eye(nodes), bc_type="clamped")
    return spline(np.arange(years - 1) / (years - 1))
