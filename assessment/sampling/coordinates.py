"""Coordinates in which the posterior is close to standard normal, so that NUTS takes few, long steps.

A point is one value for each estimated parameter, then one for each state. Three maps take it to the
parameters and states. Each is one-to-one with a known Jacobian, so they change the speed and not the answer.

1. Parameters are coloured with their Laplace covariance, and bent smoothly to stay within their bounds.
2. States are their mode given those parameters, plus noise coloured with the inverse of their Hessian.
   The mode is linear in most parameters. In each variance parameter, both it and the colouring follow a
   curve fitted to a few Laplace approximations, which straightens that parameter's funnel.
3. A year with total catches has its states moved until each log catch is a chosen function of its linear
   approximation: one that squeezes the real line into the bounds, or else the identity.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jaxtyping import Bool, Float
from scipy.special import ndtri

from yearclass.assessment.state_space.bounded_catch import Truncated
from yearclass.assessment.state_space.laplace import Laplace, States, Theta
from yearclass.assessment.state_space.year_data import Total
from yearclass.runtime.arrays import Array, Scalar

_FAR = 1e3
"""Stands for an infinite bound on a parameter."""
_NEWTON_STEPS = 3
_WIDE = 0.15
"""A variance parameter with a larger standard error gets a cubic, and the others a straight line."""
_REACH = 8.0
"""The curves level off at this many standard errors from the mode."""

Point = Float[Array, "coordinate"]
Root = Float[Array, "parameter free"]
"""A square root of the parameters' covariance, with a column for each parameter that varies."""
Limits = Float[Array, "2 parameter"]
"""The parameters' lower and upper bounds, all of them finite."""
ByYear = Float[Array, "year fleet"]
LogCatch = Callable[[Theta, States], ByYear]


class Colouring(NamedTuple):
    """How standard normals z become the states' deviations u from their mode, for each block i of years:

    u[i] = unit[i] (exp(log_scale[i]) z[i]) - gain[i] u[i+1]
    """

    mode: States
    """The mode of the states, less the part of it that is linear in the parameters."""
    unit: Float[Array, "block width width"]
    log_scale: Float[Array, "block width"]
    gain: Float[Array, "block width width"]

    @classmethod
    def of(cls, laplace: Laplace, linear: States) -> Self:
        assert laplace.factor is not None
        root = np.swapaxes(laplace.factor.inverse_root, 1, 2)
        scale = np.diagonal(root, axis1=1, axis2=2)
        return cls(
            laplace.states - linear, root / scale[:, None], np.log(scale), root @ laplace.factor.coupling
        )


class Whitening(NamedTuple):
    """The first two maps. `theta`, `states` and `colouring` are those at the mode."""

    theta: Theta
    root: Root
    limits: Limits
    states: States
    sensitivity: Float[Array, "year state parameter"]
    colouring: Colouring
    shaping: Float[Array, "term parameter"]
    """For each term of the curves, this picks the change in its variance parameter, in standard errors."""
    powers: Float[Array, "term 3"]
    """Marks whether each term is in the first, second or third power of that change."""
    terms: Colouring
    """The coefficients of the terms, stacked along a first axis."""


class CatchMap(NamedTuple):
    """The third map. With t the standardised linear approximation to a year's log catch,

    ln C = floor + width Phi(shift + gain t) + edge t
    """

    active: Bool[Array, "year fleet"]
    direction: Float[Array, "year fleet state"]
    """How the states move for each fleet. Along it that catch rises without limit, so any can be reached."""
    by_state: Float[Array, "year fleet state"]
    by_parameter: Float[Array, "year fleet parameter"]
    """These two are the derivatives of t."""
    floor: ByYear
    width: ByYear
    shift: ByYear
    gain: ByYear
    edge: ByYear


def _level_off(errors: Array) -> Array:
    """Limit a number of standard errors smoothly, as a polynomial would be unstable far from the mode."""
    return errors / (1 + (errors / _REACH) ** 2) ** 0.5


def root_and_limits(vcov: np.ndarray, limits: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """A Cholesky factor with a column for each parameter that varies, and bounds that are finite."""
    free = np.diag(vcov) > 0
    root = np.zeros((len(vcov), free.sum()))
    root[free] = np.linalg.cholesky(vcov[np.ix_(free, free)])
    return root, np.clip(limits, -_FAR, _FAR)


def whitening(
    evaluate: Callable[[np.ndarray], Laplace],
    theta: np.ndarray,
    vcov: np.ndarray,
    limits: tuple[np.ndarray, np.ndarray],
    variances: np.ndarray,
) -> Whitening:
    """Set up the first two maps around the mode `theta`.

    `evaluate` gives the Laplace approximation at any parameters. `vcov` is zero for fixed parameters, and
    `variances` marks the variance parameters.
    """
    mode, errors = evaluate(theta), np.sqrt(np.diag(vcov))
    free, colouring = errors > 0, Colouring.of(mode, mode.states)
    shaping, powers, terms = [], [], [[np.zeros((0, *field.shape)) for field in colouring]]
    for step in np.diag(np.minimum(errors, 0.6))[variances & free]:
        degree, knots = (3, (-6, -4, -2, -1, 1, 2, 4)) if step.max() > _WIDE else (1, (-1, 1))
        approximations = {knot: evaluate(theta + knot * step) for knot in knots}
        at_knots = {
            knot: Colouring.of(laplace, mode.states + knot * mode.sensitivity @ step)
            for knot, laplace in approximations.items()
            if laplace.solved
        }
        if len(at_knots) > degree:
            solver = np.linalg.pinv(_level_off(np.array(list(at_knots)))[:, None] ** np.arange(1, degree + 1))
            terms.append(
                jax.tree.map(
                    lambda base, *values, by=solver: np.tensordot(by, np.array(values) - base, 1),
                    colouring,
                    *at_knots.values(),
                )
            )
            shaping += [np.sign(step) / step.max()] * degree
            powers += list(np.eye(3)[:degree])
    return Whitening(
        theta,
        *root_and_limits(vcov, limits),
        mode.states,
        mode.sensitivity,
        colouring,
        shaping=np.reshape(shaping, (-1, len(theta))),
        powers=np.reshape(powers, (-1, 3)),
        terms=Colouring(*map(np.concatenate, zip(*terms, strict=True))),
    )


def catch_map(
    total: Total,
    log_catch: Array,
    slopes: tuple[Array, Array],
    sd: np.ndarray,
    cut: Truncated,
    ease: np.ndarray,
) -> CatchMap:
    """Set up the third map from each log catch's estimate, its `slopes`, and its `sd`.

    The slopes are those in the states and in the parameters. `cut` is the distribution of the log catch
    within its bounds. `ease` says how freely each state moves, and must be positive for some states to which
    the catch is proportional.
    """
    active, squeezed = total.censored | total.known, total.censored
    floor = np.maximum(total.log_bounds[..., 0], log_catch - 8 * sd)
    width = np.maximum(np.minimum(total.log_bounds[..., 1], log_catch + 8 * sd) - floor, 1e-6)
    with np.errstate(all="ignore"):  # years that are not censored
        low, high = (ndtri(np.clip((cut.quantile(z) - floor) / width, 0.001, 0.999)) for z in (-1, 1))
    fields = {
        "floor": np.where(squeezed, floor, log_catch),
        "width": np.where(squeezed, width, 0.0),
        "shift": np.where(squeezed, (high + low) / 2, 0.0),
        "gain": np.where(squeezed, np.maximum(high - low, 0.1) / 2, 0.0),
        "edge": np.where(squeezed, np.minimum(0.6 * total.sd, sd), sd),
    }
    direction = np.linalg.solve(
        _among(active, (ease * slopes[0]) @ slopes[0].mT), active[..., None] * ease * slopes[0]
    )
    return CatchMap(active, direction, slopes[0] / sd[..., None], slopes[1] / sd[..., None], **fields)


def _among(active: Array, matrices: Array) -> Array:
    """Each year's matrix by fleet and fleet, with the identity for the fleets that are not `active`."""
    both = active[:, :, None] & active[:, None]
    return matrices.__array_namespace__().where(both, matrices, np.eye(active.shape[1]))


def _solved(matrices: Array, vectors: Array) -> Array:
    if vectors.shape[1] == 1:
        return vectors / matrices[:, 0]
    return jnp.linalg.solve(matrices, vectors[..., None])[..., 0]


def _log_determinants(matrices: Array) -> Scalar:
    return jnp.log(matrices if matrices.shape[1] == 1 else jnp.linalg.det(matrices)).sum()


def bent(root: Root, limits: Limits, plain: Theta) -> tuple[Theta, Scalar]:
    """Bend parameters smoothly to lie within their `limits`. Returns them with the log Jacobian."""
    free = root.any(axis=1)
    softness = jnp.where(free, jnp.minimum(jnp.linalg.norm(root, axis=1), limits[1] - limits[0]), 1.0) / 2
    below, above = (limits[0] - plain) / softness, (plain - limits[1]) / softness
    theta = plain + free * softness * (jax.nn.softplus(below) - jax.nn.softplus(above))
    log_slopes = -jax.nn.softplus(below) - jax.nn.softplus(above) + jnp.log(-jnp.expm1(below + above))
    return theta, (free * log_slopes).sum()


def _states(whitening: Whitening, change: Theta, white: Array) -> tuple[States, Scalar]:
    """The second map: how far the states move, given the parameters' `change`, and the log Jacobian."""
    errors = _level_off(whitening.shaping @ change)
    amounts = (whitening.powers * jnp.stack([errors, errors**2, errors**3], axis=1)).sum(axis=1)
    mode, unit, log_scale, gain = jax.tree.map(
        lambda base, by: base + jnp.tensordot(amounts, by, 1), whitening.colouring, whitening.terms
    )
    padding = log_scale.size - white.size
    scaled = jnp.exp(log_scale) * jnp.pad(white, (padding, 0)).reshape(log_scale.shape)

    def backward(later: jax.Array, block: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        block_noise, block_gain = block
        deviation = block_noise - (block_gain * later).sum(axis=1)
        return deviation, deviation

    noise = (unit * scaled[:, None]).sum(axis=2)
    deviations = jax.lax.scan(backward, jnp.zeros_like(noise[0]), (noise, gain), reverse=True)[1]
    moved = (
        mode + whitening.sensitivity @ change + deviations.ravel()[padding:].reshape(whitening.states.shape)
    )
    return moved, log_scale.ravel()[padding:].sum()


def _with_catch(
    catch: CatchMap, log_catch: Callable[[States], Array], states: States, t: Array
) -> tuple[States, Scalar]:
    """The third map: the states with the log catches that `t` calls for, and the log Jacobian."""
    inside = catch.shift + catch.gain * t
    target = catch.floor + catch.width * ndtr(inside) + catch.edge * t
    slope = catch.width * catch.gain * jnp.exp(-0.5 * inside**2) / np.sqrt(2 * np.pi) + catch.edge

    def moved(base: States, move: Array) -> States:
        return base + (move[..., None] * catch.direction).sum(axis=1)

    def reached(base: States, move: Array) -> tuple[Array, Array]:
        """The log catches, and the matrix of their slopes in each fleet's move."""
        value, along = jax.linearize(log_catch, moved(base, move))
        rates = jnp.stack([along(catch.direction[:, fleet]) for fleet in range(t.shape[1])], axis=2)
        return value, _among(catch.active, rates)

    def newton(base: States, goal: Array, move: Array) -> Array:
        value, rates = reached(base, move)
        return move + _solved(rates, catch.active * (goal - value))

    # Only the last step is differentiated, which gives the implicit derivative of the solution.
    fixed = jax.lax.stop_gradient((states, target))
    move = jax.lax.fori_loop(
        0, _NEWTON_STEPS, lambda _, move: jax.lax.stop_gradient(newton(*fixed, move)), jnp.zeros_like(t)
    )
    move = newton(states, target, move)
    linear = _among(catch.active, (catch.by_state[:, :, None] * catch.direction[:, None]).sum(axis=3))
    log_jacobian = (catch.active * jnp.log(slope)).sum() + _log_determinants(linear)
    return moved(states, move), log_jacobian - _log_determinants(reached(states, move)[1])


def position(
    whitening: Whitening, catch: CatchMap | None, log_catch: LogCatch, point: Point
) -> tuple[Theta, States, Scalar]:
    """The parameters and states at a point, and the log Jacobian up to a constant."""
    count = whitening.root.shape[1]
    theta, log_jacobian = bent(
        whitening.root, whitening.limits, whitening.theta + whitening.root @ point[:count]
    )
    moved, log_scale = _states(whitening, theta - whitening.theta, point[count:])
    if catch is None:
        return theta, whitening.states + moved, log_jacobian + log_scale
    t = (catch.by_state * moved[:, None]).sum(axis=2) + catch.by_parameter @ (theta - whitening.theta)
    states, log_slope = _with_catch(catch, partial(log_catch, theta), whitening.states + moved, t)
    return theta, states, log_jacobian + log_scale + log_slope
