"""Negative log densities of single observations, with all their constants."""

import jax
import jax.numpy as jnp
from jax.scipy.special import erfc
from jaxtyping import Array

import yearclass.om.compilation  # noqa: F401  (switches double precision on)

_HALF_LOG_2PI = 0.9189385332046727


def normal(residual: Array, sd: Array) -> Array:
    """Of a normal residual with mean zero."""
    return 0.5 * (residual / sd) ** 2 + jnp.log(sd) + _HALF_LOG_2PI


def _log_upper_tail(z: Array) -> Array:
    """ln(1 - Phi(z)). Beyond z = 30, where erfc nears underflow, it is Laplace's continued fraction."""
    far = jnp.maximum(z, 30.0)
    fraction = far + 1 / (far + 2 / (far + 3 / (far + 4 / (far + 5 / far))))
    near = jnp.log(0.5 * erfc(jnp.minimum(z, 30.0) / jnp.sqrt(2.0)))
    return jnp.where(z < 30, near, -0.5 * far**2 - _HALF_LOG_2PI - jnp.log(fraction))


@jax.custom_jvp
def _interval(ends: Array) -> tuple[Array, Array]:
    """ln P for P = Phi(b) - Phi(a), and the ratios phi(a) / P and phi(b) / P."""
    tails = _log_upper_tail(jnp.where(ends.sum() > 0, ends, -ends[::-1]))
    log_mass = tails[0] + jnp.log(-jnp.expm1(tails[1] - tails[0]))
    return log_mass, jnp.exp(-0.5 * ends**2 - _HALF_LOG_2PI - log_mass)


@_interval.defjvp
def _interval_derivative(
    primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    """The three outputs are closed under differentiation, so every order costs a few products."""
    (ends,), (change,) = primals, tangents
    log_mass, ratios = _interval(ends)
    log_mass_change = ratios[1] * change[1] - ratios[0] * change[0]
    return (log_mass, ratios), (log_mass_change, -ratios * (ends * change + log_mass_change))


def censored(prediction: Array, bounds: Array, sd: Array) -> Array:
    """Of an observation known only to lie between two finite `bounds`:

    -ln(Phi((upper - prediction) / sd) - Phi((lower - prediction) / sd)).
    """
    return -_interval((bounds - prediction) / sd)[0]


def continuation_logits(amounts: Array) -> Array:
    """ln(amount at an age / amount at all older ages), for every age but the last."""
    ages = amounts.shape[-1]
    return jnp.log(amounts[..., :-1] / (amounts @ jnp.tri(ages, ages - 1, k=-1)))
