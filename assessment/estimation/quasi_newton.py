"""A minimiser that runs inside a compiled program, and that starts from the curvature of an earlier search.

It is BFGS on a dense inverse Hessian, with a limit on the step in place of a line search. Each turn of its
loop evaluates the objective once, so the objective is compiled once. optax's L-BFGS can't take its place,
as it has no way to begin from a given Hessian.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from yearclass.om.population.dynamics import Scalar

Vector = Float[Array, "parameter"]
Matrix = Float[Array, "parameter parameter"]
Evaluate = Callable[[Vector, Any], tuple[Scalar, Vector, Any]]
"""From a point and the detail of a nearby one to the value, the gradient, and its own detail."""

_LARGEST_STEP = 1.0
_ROUNDING = 1e-11


class Search(NamedTuple):
    x: Vector
    inverse: Matrix
    detail: Any
    converged: Array
    evaluations: Array
    value: Scalar


def start_at(x: Vector, inverse: Matrix, detail: Any) -> Search:
    """A search that has evaluated nothing yet."""
    return Search(x, inverse, detail, jnp.array(False), jnp.array(0), jnp.array(jnp.inf))


class Tolerance(NamedTuple):
    decrement: Any
    """Of g' H^-1 g: the square of the distance to the minimum, in standard errors."""
    gradient: Any


class _State(NamedTuple):
    search: Search
    gradient: Vector
    newton: Vector
    radius: Scalar


def minimise(evaluate: Evaluate, start: Search, tolerance: Tolerance, limit: Any) -> Search:
    """Search until both tolerances are met, or `evaluations` has reached `limit`. A NaN is a step too far."""

    def step(state: _State) -> _State:
        own = state.search
        size = jnp.abs(state.newton).max()
        move = -state.newton * jnp.where(size > state.radius, state.radius / size, 1.0)
        value, gradient, detail = evaluate(own.x + move, own.detail)
        finite = jnp.isfinite(value + gradient.sum())
        gradient = jnp.where(finite, gradient, state.gradient)
        slack = _ROUNDING * jnp.abs(value) + 1e-4 * move @ state.gradient
        accepted = finite & (value <= own.value + slack)
        # Even a step that is refused tells the curvature along it.
        newton, change = own.inverse @ gradient, gradient - state.gradient
        turned, along = newton - state.newton, move @ change
        rho = jnp.where(along > 1e-10 * jnp.linalg.norm(move) * jnp.linalg.norm(change), 1 / along, 0.0)
        partner = rho * (0.5 * (1 + rho * change @ turned) * move - turned)
        inverse = own.inverse + move[:, None] * partner + partner[:, None] * move
        x, detail, value, gradient, newton = jax.tree.map(
            lambda new, old: jnp.where(accepted, new, old),
            (own.x + move, detail, value, gradient, newton),
            (own.x, own.detail, own.value, state.gradient, state.newton),
        )
        newton += move * (partner @ gradient) + partner * (move @ gradient)
        taken = jnp.abs(move).max()
        radius = jnp.where(accepted, jnp.clip(3 * taken, state.radius, _LARGEST_STEP), 0.4 * taken)
        near = (jnp.abs(gradient @ newton) < tolerance.decrement) & (
            jnp.abs(gradient).max() < tolerance.gradient
        )
        search = Search(x, inverse, detail, near & jnp.isfinite(value), own.evaluations + 1, value)
        return _State(search, gradient, newton, radius)

    def unfinished(state: _State) -> Array:
        return ~state.search.converged & (state.search.evaluations < limit) & (state.radius > 1e-10)

    zero, start = (
        jnp.zeros_like(start.x),
        start._replace(converged=jnp.array(False), value=jnp.array(jnp.inf)),
    )
    first = _State(start, zero, zero, jnp.array(_LARGEST_STEP))
    return jax.lax.while_loop(unfinished, step, first).search


def informed(inverse: Matrix, slopes: Float[Array, "observation parameter"]) -> Matrix:
    """The inverse Hessian once new observations count, whose standardised residuals have these `slopes`."""
    spread = slopes @ inverse
    gain = jnp.linalg.solve(jnp.eye(len(slopes)) + spread @ slopes.T, spread)
    return inverse - spread.T @ gain
