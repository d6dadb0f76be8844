"""Selectivity curves, by age or by mean length at age. None of them is rescaled."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from yearclass.om.population.selectivity_options import REACH

FLOOR = 1e-10
"""Added to every selectivity, so that an age that is never caught has a finite log."""


def logistic(x: Any, half: Any, width: Any) -> Array:
    """1 / (1 + exp(-(x - half) / width))."""
    return jax.nn.sigmoid((x - half) / width) + FLOOR


def curve(kind: str, x: Any, largest: float, values: Any) -> Array:
    """Selectivity at ages or lengths `x`, from `values` on the scales of estimation.

    A logistic has ln(half) and ln(width). The others have logit(full / (0.99 largest)) and ln(rise), and
    below `full` are 0.05^(((x - full) / rise)^2). Above it a dome is last^(((x - full) / (largest -
    full))^2), and has logit(last) as well.
    """
    if kind == "logistic":
        return logistic(x, *jnp.exp(values))
    full = REACH * largest * jax.nn.sigmoid(values[0])
    falling = jax.nn.log_sigmoid(values[2]) / (largest - full) ** 2 if kind == "dome" else 0.0
    return (
        jnp.exp(jnp.where(x < full, np.log(0.05) / jnp.exp(2 * values[1]), falling) * (x - full) ** 2) + FLOOR
    )
