"""A minimiser that runs inside a compiled program, and that starts from the curvature of an earlier search.

It is BFGS on a dense inverse Hessian, with a limit on the step in place of a line search. Each turn of its
loop evaluates the objective once, so the objective is compiled once. optax's L-BFGS can't take its place,
as it has no way to begin from a given Hessian.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float, Int

from yearclass.runtime import devices, regrouping
from yearclass.runtime.arrays import Array, Integer, Scalar

Vector = Float[jax.Array, "parameter"]
Matrix = Float[jax.Array, "parameter parameter"]
DetailT = TypeVar("DetailT")
"""Whatever else an evaluation works out that helps with the next one, such as the mode of the states."""
Evaluate = Callable[[Vector, DetailT], tuple[Scalar, Vector, DetailT]]
"""Given a point and the detail of a nearby one, it returns the objective, the gradient and the new detail."""

_LARGEST_STEP = 1.0
_ROUNDING = 1e-11


class Search(NamedTuple, Generic[DetailT]):
    """The best point that a search has reached."""

    x: Vector
    inverse: Matrix
    """The estimate of the inverse Hessian."""
    detail: DetailT
    converged: Bool[jax.Array, ""]
    evaluations: Int[jax.Array, ""]
    value: Float[jax.Array, ""]
    """The objective at `x`."""


class Tolerance(NamedTuple):
    """A search has converged when it is under both of these limits."""

    decrement: Scalar
    """The limit on g' H^-1 g, which is the square of the distance to the minimum in standard errors."""
    gradient: Scalar
    """The limit on the largest element of the gradient g."""


class _State(NamedTuple, Generic[DetailT]):
    search: Search[DetailT]
    gradient: Vector
    newton: Vector
    """H^-1 g, which is the opposite of Newton's step."""
    radius: Float[jax.Array, ""]
    """How far the next step may move any one parameter."""


def start_at(
    x: Float[Array, "parameter"], inverse: Float[Array, "parameter parameter"], detail: DetailT
) -> Search[DetailT]:
    """A search that has evaluated nothing yet."""
    return Search(
        jnp.asarray(x), jnp.asarray(inverse), detail, jnp.array(False), jnp.array(0), jnp.array(jnp.inf)
    )


def minimise(
    evaluate: Evaluate[DetailT], start: Search[DetailT], tolerance: Tolerance, limit: Integer
) -> Search[DetailT]:
    """Search until the `tolerance` is met, or the count of evaluations has reached `limit`.

    A step that ends where the objective is NaN is refused, and a shorter one is tried.
    """

    def step(state: _State[DetailT]) -> _State[DetailT]:
        best = state.search
        size = jnp.abs(state.newton).max()
        move = -state.newton * jnp.where(size > state.radius, state.radius / size, 1.0)
        trial_value, gradient, detail = evaluate(best.x + move, best.detail)
        finite = jnp.isfinite(trial_value + gradient.sum())
        gradient = jnp.where(finite, gradient, state.gradient)
        slack = _ROUNDING * jnp.abs(trial_value) + 1e-4 * move @ state.gradient
        accepted = finite & (trial_value <= best.value + slack)
        # The BFGS update is made even for a step that is refused, since that too shows the curvature.
        newton, change = best.inverse @ gradient, gradient - state.gradient
        newton_change, curvature = newton - state.newton, move @ change
        convex = curvature > 1e-10 * jnp.linalg.norm(move) * jnp.linalg.norm(change)
        rho = jnp.where(convex, 1 / curvature, 0.0)
        partner = rho * (0.5 * (1 + rho * change @ newton_change) * move - newton_change)
        inverse = best.inverse + move[:, None] * partner + partner[:, None] * move
        x, detail, value, gradient, newton = jax.tree.map(
            lambda new, old: jnp.where(accepted, new, old),
            (best.x + move, detail, trial_value, gradient, newton),
            (best.x, best.detail, best.value, state.gradient, state.newton),
        )
        newton += move * (partner @ gradient) + partner * (move @ gradient)
        taken = jnp.abs(move).max()
        radius = jnp.where(accepted, jnp.clip(3 * taken, state.radius, _LARGEST_STEP), 0.4 * taken)
        near = jnp.abs(gradient @ newton) < tolerance.decrement
        converged = near & (jnp.abs(gradient).max() < tolerance.gradient) & jnp.isfinite(value)
        search = Search(x, inverse, detail, converged, best.evaluations + 1, value)
        return _State(search, gradient, newton, radius)

    def unfinished(state: _State[DetailT]) -> jax.Array:
        return ~state.search.converged & (state.search.evaluations < limit) & (state.radius > 1e-10)

    # The first step has no length, and so evaluates the start itself.
    start = start._replace(converged=jnp.array(False), value=jnp.array(jnp.inf))
    zero = jnp.zeros_like(start.x)
    loop = regrouping.while_loop if devices.choices().batched_refits else jax.lax.while_loop
    return loop(unfinished, step, _State(start, zero, zero, jnp.array(_LARGEST_STEP))).search


def informed(inverse: Matrix, slopes: Float[jax.Array, "observation parameter"]) -> Matrix:
    """Update an inverse Hessian for new observations, whose standardised residuals have these `slopes`."""
    spread = slopes @ inverse
    gain = jnp.linalg.solve(jnp.eye(len(slopes)) + spread @ slopes.T, spread)
    return inverse - spread.T @ gain
