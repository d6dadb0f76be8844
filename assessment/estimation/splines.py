"""Cubic splines. SciPy's interpolation is slow to import, so this module loads on first use."""

from typing import Literal

import numpy as np
from scipy.interpolate import CubicSpline


def basis(knots: np.ndarray, positions: np.ndarray, ends: Literal["natural", "clamped"]) -> np.ndarray:
    """The matrix that turns a spline's values at its `knots` into its values at `positions`."""
    return CubicSpline(knots, np.eye(len(knots)), bc_type=ends)(positions)
