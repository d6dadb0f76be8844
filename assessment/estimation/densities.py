"""Negative log densities of observations and priors, with all their constants."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc, gammaln
from jaxtyping import Bool, Float

from yearclass.assessment.estimation.constraints import Controls
from yearclass.om.population.observation import Errors
from yearclass.runtime.arrays import Array, Scalar
from yearclass.runtime.tapes import translation
from yearclass.runtime.tapes.graph import Value, call

_HALF_LOG_2PI = 0.9189385332046727

Pair = Float[Array, "2"]


def normal(residual: Float[Array, "..."] | float, sd: Float[Array, "..."] | float) -> Float[Array, "..."]:
    """The negative log density of each normal residual r: (r / sd)^2 / 2 + ln(sd) + ln(2 pi) / 2."""
    return 0.5 * (residual / sd) ** 2 + jnp.log(sd) + _HALF_LOG_2PI


def heavy_tailed(z: Float[Array, "..."], share: np.ndarray | float) -> Float[Array, "..."]:
    """The negative log density of a standard normal that is mixed with a `share` of Student's t3."""
    of_normal, of_student = (np.log(np.maximum(part, 1e-300)) for part in (1 - np.asarray(share), share))
    student = math.log(6 * math.sqrt(3) / math.pi) - 2 * jnp.log(3 + z**2)
    return -jnp.logaddexp(of_student + student, of_normal - 0.5 * z**2 - _HALF_LOG_2PI)


def independent(
    residuals: Float[Array, "..."], sd: Float[Array, "..."] | float, heavy_tails: np.ndarray | float = 0.0
) -> Float[Array, "..."]:
    """The negative log density of each residual, with that share of Student's t in its distribution."""
    if not np.any(heavy_tails):
        return normal(residuals, sd)
    return heavy_tailed(residuals / sd, heavy_tails) + jnp.log(sd)


def in_turn(
    residuals: Float[Array, "column"], covariance: Float[Array, "column column"]
) -> tuple[Float[Array, "column"], Float[Array, "column"]]:
    """Each residual less what those before it lead one to expect, and the variance of that difference.

    This is the Cholesky decomposition, written as plain arithmetic so that a tape can record it.
    """
    surprises, variances = [], []
    for _ in range(len(residuals)):
        surprises.append(residuals[0])
        variances.append(covariance[0, 0])
        gain = covariance[1:, 0] / covariance[0, 0]
        residuals = residuals[1:] - gain * residuals[0]
        covariance = covariance[1:, 1:] - gain[:, None] * covariance[1:, 0]
    return jnp.stack(surprises), jnp.stack(variances)


def by_column(
    residuals: Float[Array, "column"], seen: Bool[Array, "column"], errors: Errors, heavy_tails: float = 0.0
) -> Float[Array, ""]:
    """The joint negative log density of the residuals that are `seen`, each given those before it.

    Errors with `steps` form a Markov chain along the columns. So each residual is conditioned only on the
    last one seen before it: in units of their SDs, it has mean rho times that one and variance 1 - rho^2.
    """
    sd = errors.sd
    if errors.correlation is not None:
        apart = 1 - np.eye(len(seen))
        correlation = np.eye(len(seen)) + apart * (seen[:, None] & seen) * errors.correlation
        surprises, variances = in_turn(seen * residuals / sd, correlation)
        return (seen * (independent(surprises, jnp.sqrt(variances), heavy_tails) + jnp.log(sd))).sum()
    if len(errors.steps):
        count = jnp.cumsum(seen)
        previous = seen[:, None] & seen & (count[:, None] == count + 1)
        correlations = previous * 0.5**errors.distances
        residuals = residuals - sd * (correlations @ (residuals / sd))
        sd = sd * jnp.sqrt(1 - (correlations**2).sum(axis=1))
    return (seen * independent(residuals, sd, heavy_tails)).sum()


def correlated(
    residuals: Float[Array, "residual"], sd: Float[Array, "residual"], kind: str, rho: Scalar
) -> Float[Array, ""]:
    """The joint negative log density of correlated normal residuals.

    The correlation between residuals i and j is 0 if `kind` is "none", rho if it is "equal", and rho^|i - j|
    if it is "ar1".
    """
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


def negative_binomial(
    count: Float[Array, "..."], log_mean: Float[Array, "..."], logit_phi: Float[Array, "..."]
) -> Float[Array, "..."]:
    """The negative log probability of each count, less ln(count!). The variance is the mean over phi."""
    size = jnp.exp(log_mean + logit_phi)
    tails = size * jnp.logaddexp(0.0, -logit_phi) + count * jnp.logaddexp(0.0, logit_phi)
    return gammaln(size) - gammaln(count + size) + tails


def beta(share: Float[Array, "..."], logit_mean: Float[Array, "..."], size: Scalar) -> Float[Array, "..."]:
    """The negative log density of each `share` under Beta(size x mean, size x (1 - mean))."""
    a, b = size * jax.nn.sigmoid(logit_mean), size * jax.nn.sigmoid(-logit_mean)
    return gammaln(a) + gammaln(b) - gammaln(size) - (a - 1) * jnp.log(share) - (b - 1) * jnp.log1p(-share)


def log_upper_tail(z: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """ln(1 - Phi(z)). Beyond z = 30, where erfc nears underflow, it uses Laplace's continued fraction."""
    far = jnp.maximum(z, 30.0)
    fraction = far + 1 / (far + 2 / (far + 3 / (far + 4 / (far + 5 / far))))
    near = jnp.log(0.5 * erfc(jnp.minimum(z, 30.0) / jnp.sqrt(2.0)))
    return jnp.where(z < 30, near, -0.5 * far**2 - _HALF_LOG_2PI - jnp.log(fraction))


@jax.custom_jvp
def _interval(ends: Pair) -> tuple[Float[Array, ""], Pair]:
    """For `ends` a and b and P = Phi(b) - Phi(a), return ln P and the ratios phi(a) / P and phi(b) / P."""
    tails = log_upper_tail(jnp.where(ends.sum() > 0, ends, -ends[::-1]))
    log_mass = tails[0] + jnp.log(-jnp.expm1(tails[1] - tails[0]))
    return log_mass, jnp.exp(-0.5 * ends**2 - _HALF_LOG_2PI - log_mass)


@_interval.defjvp
def _interval_derivative(
    primals: tuple[Pair], tangents: tuple[Pair]
) -> tuple[tuple[Float[Array, ""], Pair], tuple[Float[Array, ""], Pair]]:
    """The derivatives are products of the outputs themselves, so every higher order is cheap too."""
    (ends,), (change,) = primals, tangents
    log_mass, ratios = _interval(ends)
    log_mass_change = ratios[1] * change[1] - ratios[0] * change[0]
    return (log_mass, ratios), (log_mass_change, -ratios * (ends * change + log_mass_change))


@jax.jit
def _log_normal_mass(ends: Pair) -> Float[Array, ""]:
    """ln(Phi(b) - Phi(a)). It is jitted to keep its name, by which a tape finds the rule below."""
    return _interval(ends)[0]


def _log_normal_mass_on_tape(ends: np.ndarray) -> Value:
    a, b = ends
    is_high = call("is_positive", a + b)
    near, far = (
        call("log_upper_tail", is_high * high + (is_high - 1.0) * low) for high, low in ((a, b), (b, a))
    )
    return near + call("log_complement", far - near)


translation.WHOLE_FUNCTIONS["_log_normal_mass"] = _log_normal_mass_on_tape


def censored(prediction: Scalar, bounds: Pair, sd: Scalar) -> Float[Array, ""]:
    """The negative log likelihood of an observation that is known only to lie between two finite `bounds`.

    It is -ln(Phi((upper - prediction) / sd) - Phi((lower - prediction) / sd)).
    """
    return -_log_normal_mass((bounds - prediction) / sd)


def continuation_logits(amounts: Float[Array, "*year age"]) -> Float[Array, "*year age-1"]:
    """Continuation-ratio logits, ln(amount at an age / amount at all older ages), but for the last age."""
    ages = amounts.shape[-1]
    return jnp.log(amounts[..., :-1] / (amounts @ jnp.tri(ages, ages - 1, k=-1)))


def priors(controls: Controls, theta: Float[Array, "parameter"]) -> Float[Array, ""]:
    """The negative log density of the normal, beta and gamma priors together, on the scale of estimation."""
    is_normal, is_beta, is_gamma = (
        jnp.isfinite(values) for values in (controls.prior_sd, controls.beta[:, 0], controls.gamma[:, 0])
    )
    sd = jnp.where(is_normal, controls.prior_sd, 1.0)
    z = (theta - jnp.where(is_normal, controls.prior_mean, 0.0)) / sd
    share = (theta - jnp.where(is_beta, controls.lower, 0.0)) / jnp.where(
        is_beta, controls.upper - controls.lower, 1.0
    )
    below = jnp.where(is_beta, controls.beta[:, 0], jnp.where(is_gamma, controls.gamma[:, 0], 1.0)) - 1
    above = jnp.where(is_beta, controls.beta[:, 1], 1.0) - 1
    terms = is_normal * (0.5 * z**2 + jnp.log(sd * math.sqrt(2 * math.pi))) + controls.prior_constant
    terms -= below * jnp.log(jnp.where(below != 0, share, 1.0))
    terms -= above * jnp.log(jnp.where(above != 0, 1 - share, 1.0))
    return (terms + jnp.where(is_gamma, controls.gamma[:, 1], 0.0) * theta).sum()
