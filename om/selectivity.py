"""Selectivity curves."""

from typing import Any

import jax
from jaxtyping import Array

FLOOR = 1e-10
"""Added to every selectivity, so that an age that is never caught has a finite log."""


def logistic(ages: Any, half: Any, width: Any) -> Array:
    """1 / (1 + exp(-(age - half) / width)). It is not rescaled."""
    return jax.nn.sigmoid((ages - half) / width) + FLOOR
