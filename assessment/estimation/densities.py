"""Negative log densities of single observations, with all their constants."""

import jax
import jax.numpy as jnp
from jax.scipy.special import erfc
from jaxtyping import Array

from yearclass.om.population.observation import Errors

_HALF_LOG_2PI = 0.9189385332046727


def normal(residual: Array, sd: Array) -> Array:
    """Of a normal residual with mean zero."""
    return 0.5 * (residual / sd) ** 2 + jnp.log(sd) + _HALF_LOG_2PI


def by_column(residuals: Array, seen: Array, errors: Errors) -> Array:
    """Of the `seen` residuals together. Correlated errors are Markov, so each needs only the last seen."""
    if not len(errors.steps):
        return (seen * normal(residuals, errors.sd)).sum()
    count = jnp.cumsum(seen)
    previous = seen[:, None] & seen & (count[:, None] == count + 1)
    correlations = previous * 0.5**errors.distances
    expected = errors.sd * (correlations @ (residuals / errors.sd))
    return (
        seen * normal(residuals - expected, errors.sd * jnp.sqrt(1 - (correlations**2).sum(axis=1)))
    ).sum()


def correlated(residuals: Array, sd: Array, kind: str, rho: Array) -> Array:
    """Of residuals whose correlations are "none", "equal" to rho, or "ar1": rho^|i - j|."""
    if kind == "none":
        return normal(residuals, sd).sum()
    z, n = residuals / sd, len(residuals)
    if kind == "ar1":
        squares = z[0] ** 2 + ((z[1:] - rho * z[:-1]) ** 2).sum() / (1 - rho**2)
        log_determinant = (n - 1) * jnp.log1p(-(rho**2))
    else:
        squares = (z @ z - rho * z.sum() ** 2 / (1 + (n - 1) * rho)) / (1 - rho)
        log_determinant = (n - 1) * jnp.log1p(-rho) + jnp.log1p((n - 1) * rho)
    return 0.5 * (squares + log_determinant) + jnp.log(sd).sum() + n * _HALF_LOG_2PI


def log_upper_tail(z: Array) -> Array:
    """ln(1 - Phi(z)). Beyond z = 30, where erfc nears underflow, it is Laplace's continued fraction."""
    far = jnp.maximum(z, 30.0)
    fraction = far + 1 / (far + 2 / (far + 3 / (far + 4 / (far + 5 / far))))
    near = jnp.log(0.5 * erfc(jnp.minimum(z, 30.0) / jnp.sqrt(2.0)))
    return jnp.where(z < 30, near, -0.5 * far**2 - _HALF_LOG_2PI - jnp.log(fraction))


@jax.custom_jvp
def _interval(ends: Array) -> tuple[Array, Array]:
    """ln P for P = Phi(b) - Phi(a), and the ratios phi(a) / P and phi(b) / P."""
    tails = log_upper_tail(jnp.where(ends.sum() > 0, ends, -ends[::-1]))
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
