"""Coordinates in which the posterior is close to standard normal, so that NUTS takes few, long steps.

A point is one value for each estimated parameter, then one for each state. Three maps take it to the
parameters and states. Each is one-to-one with a known Jacobian, so they change the speed and not the answer.

1. Parameters are coloured with their Laplace covariance, and bent smoothly to stay within their bounds.
2. States are their mode given those parameters, plus noise coloured with the inverse of their Hessian.
   The mode is linear in most parameters. In each variance parameter, both it and the colouring follow a
   curve fitted to a few Laplace approximations, which straightens that parameter's funnel.
3. A year with a total catch has its states moved until the log catch is a chosen function of its linear
   approximation: one that squeezes the real line into the bounds, or else the identity.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jaxtyping import Array
from scipy.special import ndtri

from yearclass.assessment.state_space.bounded_catch import Truncated
from yearclass.assessment.state_space.laplace import States, Theta

_FAR = 1e3
"""Stands for an infinite bound on a parameter."""
_NEWTON_STEPS = 3
_WIDE = 0.15
"""A variance parameter with a larger standard error gets a cubic, and the others a straight line."""
_REACH = 8.0

LogCatch = Callable[[Theta, States], Array]


class Colouring(NamedTuple):
    """Deviations by block of years: u[i] = unit[i] (exp(log_scale[i]) z[i]) - gain[i] u[i+1]."""

    mode: Any
    """By year, less its linear part."""
    unit: Any
    log_scale: Any
    gain: Any

    @classmethod
    def of(cls, laplace: Any, linear: np.ndarray) -> "Colouring":
        root = np.swapaxes(laplace.factor.inverse_root, 1, 2)
        scale = np.diagonal(root, axis1=1, axis2=2)
        return cls(
            laplace.states - linear, root / scale[:, None], np.log(scale), root @ laplace.factor.coupling
        )


class Whitening(NamedTuple):
    theta: Any
    root: Any
    limits: Any
    states: Any
    sensitivity: Any
    colouring: Colouring
    shaping: Any
    """For each term of the curves, from a change in the parameters to that in its own, in standard errors."""
    powers: Any
    """Which power, of the first three, each term is."""
    terms: Colouring


class CatchMap(NamedTuple):
    """By year, ln C = floor + width Phi(shift + gain t) + edge t, for a standardised linear guess t."""

    active: Any
    direction: Any
    """How the states move. Along it the catch rises without limit, so every catch can be reached."""
    by_state: Any
    by_parameter: Any
    floor: Any
    width: Any
    shift: Any
    gain: Any
    edge: Any


def _level_off(errors: Any) -> Any:
    """Far out, a polynomial would make an unstable colouring."""
    return errors / (1 + (errors / _REACH) ** 2) ** 0.5


def root_and_limits(vcov: np.ndarray, limits: Any) -> tuple[np.ndarray, np.ndarray]:
    """A Cholesky factor with a column for each parameter that varies, and bounds that are finite."""
    free = np.diag(vcov) > 0
    root = np.zeros((len(vcov), free.sum()))
    root[free] = np.linalg.cholesky(vcov[np.ix_(free, free)])
    return root, np.clip(limits, -_FAR, _FAR)


def whitening(
    evaluate: Callable[[np.ndarray], Any],
    theta: np.ndarray,
    vcov: np.ndarray,
    limits: Any,
    variances: np.ndarray,
) -> Whitening:
    """`evaluate` gives a `Laplace`. `vcov` is zero for fixed parameters, and `variances` marks that kind."""
    mode, errors = evaluate(theta), np.sqrt(np.diag(vcov))
    free, colouring = errors > 0, Colouring.of(mode, mode.states)
    shaping, powers, terms = [], [], [[np.zeros((0, *x.shape)) for x in colouring]]
    for step in np.diag(np.minimum(errors, 0.6))[variances & free]:
        degree, knots = (3, (-6, -4, -2, -1, 1, 2, 4)) if step.max() > _WIDE else (1, (-1, 1))
        ends = {knot: evaluate(theta + knot * step) for knot in knots}
        found = {
            k: Colouring.of(end, mode.states + k * mode.sensitivity @ step)
            for k, end in ends.items()
            if end.solved
        }
        if len(found) > degree:
            solver = np.linalg.pinv(_level_off(np.array(list(found)))[:, None] ** np.arange(1, degree + 1))
            terms.append(
                jax.tree.map(
                    lambda base, *x, by=solver: np.tensordot(by, np.array(x) - base, 1),
                    colouring,
                    *found.values(),
                )
            )
            shaping += [np.sign(step) / step.max()] * degree
            powers += list(np.eye(3)[:degree])
    curves: Any = (
        np.reshape(shaping, (-1, len(theta))),
        np.reshape(powers, (-1, 3)),
        Colouring(*map(np.concatenate, zip(*terms, strict=True))),
    )
    return Whitening(theta, *root_and_limits(vcov, limits), mode.states, mode.sensitivity, colouring, *curves)


def catch_map(
    total: Any, log_catch: np.ndarray, slopes: Any, sd: np.ndarray, cut: Truncated, ease: np.ndarray
) -> CatchMap:
    """From each log catch's estimate, its `slopes` in the states and parameters, and its `sd`.

    `cut` is its distribution within the bounds. `ease` is how freely each state moves, and is positive
    for some in which the catch is proportional.
    """
    active, squeezed = total.censored | total.known, total.censored
    floor = np.maximum(total.log_bounds[:, 0], log_catch - 8 * sd)
    width = np.maximum(np.minimum(total.log_bounds[:, 1], log_catch + 8 * sd) - floor, 1e-6)
    with np.errstate(all="ignore"):  # years that are not censored
        low, high = (ndtri(np.clip((cut.quantile(z) - floor) / width, 0.001, 0.999)) for z in (-1, 1))
    fields = {
        "floor": np.where(squeezed, floor, log_catch),
        "width": np.where(squeezed, width, 0.0),
        "shift": np.where(squeezed, (high + low) / 2, 0.0),
        "gain": np.where(squeezed, np.maximum(high - low, 0.1) / 2, 0.0),
        "edge": np.where(squeezed, np.minimum(0.6 * total.sd, sd), sd),
    }
    direction = ease / (ease * slopes[0]).sum(axis=1, keepdims=True)
    return CatchMap(active, direction, slopes[0] / sd[:, None], slopes[1] / sd[:, None], **fields)


def bent(own: Any, plain: Theta) -> tuple[Theta, Array]:
    """Parameters within bounds, and the log Jacobian. `own` has a `theta`, a `root` and `limits`."""
    free = own.root.any(axis=1)
    softness = (
        jnp.where(free, jnp.minimum(jnp.linalg.norm(own.root, axis=1), own.limits[1] - own.limits[0]), 1.0)
        / 2
    )
    below, above = (own.limits[0] - plain) / softness, (plain - own.limits[1]) / softness
    theta = plain + free * softness * (jax.nn.softplus(below) - jax.nn.softplus(above))
    log_slopes = -jax.nn.softplus(below) - jax.nn.softplus(above) + jnp.log(-jnp.expm1(below + above))
    return theta, (free * log_slopes).sum()


def _states(own: Whitening, change: Theta, white: Array) -> tuple[States, Array]:
    x = _level_off(own.shaping @ change)
    amounts = (own.powers * jnp.stack([x, x**2, x**3], axis=1)).sum(axis=1)
    mode, unit, log_scale, gain = jax.tree.map(
        lambda base, by: base + jnp.tensordot(amounts, by, 1), own.colouring, own.terms
    )
    padding = log_scale.size - white.size
    scaled = jnp.exp(log_scale) * jnp.pad(white, (padding, 0)).reshape(log_scale.shape)

    def backward(later: Array, item: tuple[Array, Array]) -> tuple[Array, Array]:
        deviation = item[0] - (item[1] * later).sum(axis=1)
        return deviation, deviation

    noise = (unit * scaled[:, None]).sum(axis=2)
    deviations = jax.lax.scan(backward, jnp.zeros_like(noise[0]), (noise, gain), reverse=True)[1]
    moved = mode + own.sensitivity @ change + deviations.ravel()[padding:].reshape(own.states.shape)
    return moved, log_scale.ravel()[padding:].sum()


def _with_catch(
    own: CatchMap, log_catch: Callable[[States], Array], states: States, t: Array
) -> tuple[States, Array]:
    inside = own.shift + own.gain * t
    target = own.floor + own.width * ndtr(inside) + own.edge * t
    slope = own.width * own.gain * jnp.exp(-0.5 * inside**2) / np.sqrt(2 * np.pi) + own.edge

    def reached(base: States, move: Array) -> tuple[Array, Array]:
        return jax.jvp(log_catch, (base + move[:, None] * own.direction,), (own.direction,))

    def newton(base: States, goal: Array, move: Array) -> Array:
        value, rate = reached(base, move)
        return move + own.active * (goal - value) / rate

    # Only the last step is differentiated, which gives the implicit derivative of the solution.
    fixed = jax.lax.stop_gradient((states, target))
    move = jax.lax.fori_loop(
        0, _NEWTON_STEPS, lambda _, x: jax.lax.stop_gradient(newton(*fixed, x)), jnp.zeros_like(t)
    )
    move = newton(states, target, move)
    log_slopes = jnp.log(slope * (own.by_state * own.direction).sum(axis=1) / reached(states, move)[1])
    return states + move[:, None] * own.direction, (own.active * log_slopes).sum()


def position(
    own: Whitening, catch: CatchMap | None, log_catch: LogCatch, point: Array
) -> tuple[Theta, States, Array]:
    """The parameters and states at a point, and the log Jacobian up to a constant."""
    count = own.root.shape[1]
    theta, log_jacobian = bent(own, own.theta + own.root @ point[:count])
    moved, log_scale = _states(own, theta - own.theta, point[count:])
    states, log_slope = own.states + moved, 0.0
    if catch is not None:
        t = (catch.by_state * moved).sum(axis=1) + catch.by_parameter @ (theta - own.theta)
        states, log_slope = _with_catch(catch, lambda x: log_catch(theta, x), states, t)  # type: ignore[assignment]
    return theta, states, log_jacobian + log_scale + log_slope
