"""The Laplace approximation for any model whose density is a sum of terms by year.

With joint negative log density f(theta, u), its minimum u* over the n states, and Hessian H there,

    L(theta) = f(theta, u*) + ln det(H) / 2 - n ln(2 pi) / 2.

Year y's term may touch the states of years y to y + lag. Years are grouped in blocks of `lag`, which
makes H block tridiagonal. The gradient is exact and never passes through Newton's iterations:

    dL/dtheta = f_theta + g_theta + g_u du*/dtheta,    du*/dtheta = -H^-1 f_u,theta,

where g(theta, u) = trace(S H(theta, u)) / 2 with S = H^-1 held fixed. Only the band of S is needed.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from yearclass.assessment.state_space import block_tridiagonal
from yearclass.assessment.state_space.block_tridiagonal import Blocks, Factor
from yearclass.om.population.dynamics import Scalar

Theta = Float[Array, "parameter"]
States = Float[Array, "year state"]
Term = Callable[[Theta, Float[Array, "state"], Float[Array, "lag state"], Any], Scalar]
"""(theta, this year's states, the next `lag` years' states, this year's data). A term must ignore
states beyond the last year."""

MAX_STEPS = 200
STEP_TOLERANCE = 1e-8
_LARGEST_STEP = 2.0


class Laplace(NamedTuple):
    """The approximation at one value of the parameters. Covariances are conditional on them."""

    objective: Scalar
    gradient: Theta
    states: States
    sensitivity: Float[Array, "year state parameter"]
    covariance: Float[Array, "year state state"]
    final_covariance: Float[Array, "lag*state lag*state"]
    solved: Bool[Array, ""]
    steps: Array
    factor: Any = None
    """Of the Hessian in the states, which `coloured` takes. It is not saved with a fit."""


class _Chain:
    """The joint density as a chain of blocks, padded at the front with independent standard normals."""

    def __init__(self, term: Term, lag: int, data: Any, years: int) -> None:
        self.term, self.lag = term, lag
        self.padding = -years % lag
        self.data = jax.tree.map(self.group, data)
        self.real = jnp.arange(years + self.padding).reshape(-1, lag) >= self.padding

    def group(self, by_year: Array) -> Array:
        padded = jnp.concatenate([by_year[:1]] * self.padding + [by_year])
        return padded.reshape(len(padded) // self.lag, self.lag, *by_year.shape[1:])

    def ungroup(self, by_block: Array) -> Array:
        return by_block.reshape(-1, *by_block.shape[2:])[self.padding :]

    def link(self, theta: Theta, own: Array, following: Array, data: Any, real: Array) -> Scalar:
        """The terms of one block's years."""
        own, following = own.reshape(self.lag, -1), following.reshape(self.lag, -1)
        if self.lag == 1:
            return self.term(theta, own[0], following, jax.tree.map(lambda x: x[0], data))
        both = jnp.concatenate([own, following])
        later = jnp.stack([both[year + 1 : year + 1 + self.lag] for year in range(self.lag)])
        terms = jax.vmap(self.term, (None, 0, 0, 0))(theta, own, later, data)
        return jnp.where(real, terms, 0.5 * (own**2 + jnp.log(2 * jnp.pi)).sum(axis=1)).sum()

    def each(self, function: Callable[..., Any], theta: Theta, blocks: Array) -> Any:
        following = jnp.concatenate([blocks[1:], blocks[-1:]])
        return jax.vmap(function, (None, 0, 0, 0, 0))(theta, blocks, following, self.data, self.real)

    def value(self, theta: Theta, blocks: Array) -> Scalar:
        return self.each(self.link, theta, blocks).sum()

    def expansion(self, theta: Theta, blocks: Array) -> tuple[Scalar, Array, Blocks, Blocks]:
        """The value, gradient and Hessian in the states.

        The two blocks are differentiated apart because later states mostly enter through a normal
        residual alone, so their second derivatives are far cheaper.
        """

        def derivatives(theta: Theta, own: Array, following: Array, *rest: Any) -> Any:
            def gradient(own: Array) -> Any:
                value, both = jax.value_and_grad(self.link, (1, 2))(theta, own, following, *rest)
                return both, (value, both)

            (own_own, following_own), (value, both) = jax.jacfwd(gradient, has_aux=True)(own)
            later = jax.hessian(self.link, 2)(theta, own, following, *rest)
            return value, both, (own_own, later), following_own.T

        value, gradient, diagonal, above = self.each(derivatives, theta, blocks)
        return value.sum(), _overlap(*gradient), _overlap(*diagonal), above


def _overlap(own: Array, following: Array) -> Array:
    """Add what each link says of the next block to that block's own share."""
    return own + jnp.concatenate([jnp.zeros_like(following[:1]), following[:-1]])


class _Search(NamedTuple):
    blocks: Array
    value: Scalar
    factor: Factor
    damping: Scalar
    solved: Array
    stuck: Array
    steps: Array


def _damped_factor(diagonal: Blocks, above: Blocks, first_try: Scalar) -> tuple[Factor, Scalar]:
    """Factor H + d I with d = 0 if possible, else the first of `first_try` x 4^k that works."""

    def attempt(state: tuple[Factor, Scalar]) -> tuple[Factor, Scalar]:
        damping = jnp.where(state[1] < 0, 0.0, jnp.maximum(4 * state[1], first_try))
        return block_tridiagonal.factor(diagonal + damping * jnp.eye(diagonal.shape[1]), above), damping

    def failed(state: tuple[Factor, Scalar]) -> Array:
        return ~jnp.isfinite(state[0].inverse_root[-1, -1, -1]) & (state[1] < 1e12)

    return jax.lax.while_loop(failed, attempt, (Factor(diagonal * jnp.nan, above), jnp.array(-1.0)))


def _minimise_states(chain: _Chain, theta: Theta, blocks: Array) -> _Search:
    """Newton's method, damped where H is indefinite, with a backtracking line search."""

    def step(search: _Search) -> _Search:
        value, gradient, diagonal, above = chain.expansion(theta, search.blocks)
        factor, damping = _damped_factor(diagonal, above, jnp.maximum(search.damping / 4, 1e-2))
        direction = -block_tridiagonal.solve(factor, gradient[..., None])[..., 0]
        size, slope = jnp.abs(direction).max(), jnp.vdot(gradient, direction)
        solved = (size < STEP_TOLERANCE) & (damping == 0)

        def backtrack(state: tuple[Scalar, Array]) -> tuple[Scalar, Array]:
            length = 0.4 * state[0]
            reached = chain.value(theta, search.blocks + length * direction)
            return length, reached <= value + 1e-4 * length * slope

        # Close to the minimum the decrease is lost in rounding, and the full step is safe.
        close = (-slope < 1e-7) & (damping == 0)
        longest = jnp.minimum(1.0, _LARGEST_STEP / size)
        length, accepted = jax.lax.while_loop(
            lambda state: ~state[1] & (state[0] > 1e-10),
            backtrack,
            (jnp.where(close, longest, longest / 0.4), close),
        )
        moved = jnp.where(solved | ~accepted, search.blocks, search.blocks + length * direction)
        return _Search(moved, value, factor, damping, solved, ~accepted, search.steps + 1)

    empty = jnp.zeros(blocks.shape + blocks.shape[-1:])
    no, zero = jnp.array(False), jnp.zeros(())
    start = _Search(blocks, zero, Factor(empty, empty), zero, no, no, jnp.array(0))
    return jax.lax.while_loop(lambda s: ~s.solved & ~s.stuck & (s.steps < MAX_STEPS), step, start)


def laplace(term: Term, lag: int, theta: Theta, states: States, data: Any) -> Laplace:
    """Integrate the states out, seeking their mode from `states`. `data` is a tree of arrays by year."""
    years, width = states.shape
    chain = _Chain(term, lag, data, years)
    mode = _minimise_states(chain, theta, chain.group(states).reshape(-1, lag * width))
    within, between = block_tridiagonal.inverse_band(mode.factor)

    def correction(theta: Theta, blocks: Array) -> Scalar:
        value, _, diagonal, above = chain.expansion(theta, blocks)
        return value + 0.5 * jnp.vdot(within, diagonal) + jnp.vdot(between, above)

    # f_u is zero at the mode, so adding f to g changes only the derivative in theta.
    direct, through_states = jax.grad(correction, (0, 1))(theta, mode.blocks)
    mixed = _overlap(*chain.each(jax.jacfwd(jax.grad(chain.link, (1, 2))), theta, mode.blocks))
    sensitivity = -block_tridiagonal.solve(mode.factor, mixed)
    by_year = jnp.einsum("bisit->bist", within.reshape(-1, lag, width, lag, width))
    return Laplace(
        objective=mode.value
        + mode.factor.half_log_determinant
        - 0.5 * mode.blocks.size * jnp.log(2 * jnp.pi),
        gradient=direct + jnp.einsum("bs,bsp->p", through_states, sensitivity),
        states=chain.ungroup(mode.blocks.reshape(-1, lag, width)),
        sensitivity=chain.ungroup(sensitivity.reshape(-1, lag, width, len(theta))),
        covariance=chain.ungroup(by_year),
        final_covariance=within[-1],
        solved=mode.solved,
        steps=mode.steps,
        factor=mode.factor,
    )


def coloured(factor: Factor, white: States) -> States:
    """Deviations of the states from their mode, with covariance H^-1, from independent standard normals."""
    blocks, size = factor.coupling.shape[:2]
    padded = jnp.pad(white.ravel(), (blocks * size - white.size, 0))
    return (
        block_tridiagonal.solve_upper(factor, padded.reshape(blocks, size))
        .ravel()[-white.size :]
        .reshape(white.shape)
    )
