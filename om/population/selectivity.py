"""Selectivity curves, by age or by mean length at age. None of them is rescaled."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from yearclass.om.population.selectivity_options import REACH
from yearclass.runtime.arrays import Array, Scalar

FLOOR = 1e-10
"""Added to every selectivity, so that an age that is never caught has a finite log."""
BySize = Float[Array, "*size"]
"""By age or by mean length at age, and perhaps by year too."""


def logistic(size: BySize, half: Scalar, width: Scalar) -> BySize:
    """The logistic curve, 1 / (1 + exp(-(size - half) / width))."""
    return jax.nn.sigmoid((size - half) / width) + FLOOR


def curve(kind: str, size: BySize, largest: float, values: Float[Array, "parameter"]) -> BySize:
    """Selectivity at each `size`, an age or a length, from parameter `values` on the scale of estimation.

    The values of a logistic curve are ln(half) and ln(width).

    Those of a half-normal curve and a dome are logit(full / (0.99 largest)) and ln(rise). Below `full`, both
    curves are 0.05^(((size - full) / rise)^2). Above it, the half-normal is 1, and the dome is
    last^(((size - full) / (largest - full))^2). A dome's third value is logit(last).
    """
    if kind == "logistic":
        return logistic(size, *jnp.exp(values))
    full = REACH * largest * jax.nn.sigmoid(values[0])
    falling = jax.nn.log_sigmoid(values[2]) / (largest - full) ** 2 if kind == "dome" else 0.0
    curvature = jnp.where(size < full, np.log(0.05) / jnp.exp(2 * values[1]), falling)
    return jnp.exp(curvature * (size - full) ** 2) + FLOOR
