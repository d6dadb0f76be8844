"""Errors with heavy tails: a standard normal, mixed with a share of Student's t with 3 degrees of freedom."""

import math

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr
from jaxtyping import Float

from yearclass.runtime.arrays import Array

Values = Float[Array, "..."]
_ROOT_3 = math.sqrt(3)


def upper_tail(x: Values, share: Values | float) -> Values:
    """The probability of an error above `x`."""
    student = (jnp.arctan2(_ROOT_3, x) - _ROOT_3 * x / (3 + x**2)) / jnp.pi
    return (1 - share) * ndtr(-x) + share * student


def stretched(z: Values, share: Values | float) -> Values:
    """Turn standard normal draws into such errors, each at the same quantile. It is found by bisection."""
    wanted = ndtr(-jnp.abs(z))

    def halve(step: Array, below: Values) -> Values:
        middle = below + 8.0 * 0.5**step
        return jnp.where(upper_tail(jnp.sinh(middle), share) > wanted, middle, below)

    return jnp.sign(z) * jnp.sinh(jax.lax.fori_loop(0, 36, halve, jnp.zeros_like(wanted)))
