"""The Laplace approximation for any model whose density is a sum of terms by year.

With joint negative log density f(theta, u), its minimum u* over the n states, and Hessian H there,

    L(theta) = f(theta, u*) + ln det(H) / 2 - n ln(2 pi) / 2.

Year y's term may touch the states of years y to y + lag. Years are grouped in blocks of `lag`, which
makes H block tridiagonal. The gradient is exact and never passes through Newton's iterations:

    dL/dtheta = f_theta + g_theta + g_u du*/dtheta,    du*/dtheta = -H^-1 f_u,theta,

where g(theta, u) = trace(S H(theta, u)) / 2 with S = H^-1 held fixed. Only the band of S is needed.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float, Int, Shaped

from yearclass.assessment.estimation.estimates import MaybeNone
from yearclass.assessment.state_space import block_tridiagonal
from yearclass.assessment.state_space.block_tridiagonal import Block, Blocks, Factor
from yearclass.runtime.arrays import Array, Scalar

Theta = Float[Array, "parameter"]
States = Float[Array, "year state"]
_Scalar = Float[jax.Array, ""]
_Flag = Bool[jax.Array, ""]
BlockStates = Float[jax.Array, "size"]
"""The states of one block's years, end to end."""
ChainStates = Float[jax.Array, "block size"]
DataT = TypeVar("DataT")
ResultT = TypeVar("ResultT")
Term = Callable[[Theta, Float[Array, "state"], Float[Array, "lag state"], DataT], Scalar]
"""A year's negative log density.

It takes the parameters, the year's states, the next `lag` years' states and the year's data. It must ignore
states beyond the last year.
"""

MAX_STEPS = 200
STEP_TOLERANCE = 1e-8
GRADIENT_TOLERANCE = 1e-6
"""A step within the tolerance is still taken, once, if the gradient is above this.

With an SD near zero the density is so sharp that a tiny step changes its Hessian, and so the approximation.
"""
LARGEST_STEP = 2.0


class Laplace(NamedTuple):
    """The approximation at one value of the parameters. Covariances are conditional on them."""

    objective: Scalar
    gradient: Theta
    states: States
    sensitivity: Float[Array, "year state parameter"]
    """The derivative of the states' mode in the parameters."""
    covariance: Float[Array, "year state state"]
    final_covariance: Float[Array, "lag*state lag*state"]
    """The joint covariance of the states of the last `lag` years."""
    solved: Bool[Array, ""]
    steps: Int[Array, ""]
    factor: Factor | MaybeNone = None
    """The Cholesky factor of the Hessian in the states, for `coloured`. It is not saved with a fit."""


_Slopes = tuple[BlockStates, BlockStates]
"""The gradient of a link in the states of its block, and in those of the next."""


class _Chain(Generic[DataT]):
    """The joint density as a chain of blocks, padded at the front with independent standard normals."""

    def __init__(self, term: Term[DataT], lag: int, data: DataT, years: int) -> None:
        self.term, self.lag = term, lag
        self.padding = -years % lag
        self.data = jax.tree.map(self.group, data)
        self.real = jnp.arange(years + self.padding).reshape(-1, lag) >= self.padding

    def group(self, by_year: Shaped[Array, "year *rest"]) -> Shaped[jax.Array, "block lag *rest"]:
        padded = jnp.concatenate([by_year[:1]] * self.padding + [by_year])
        return padded.reshape(len(padded) // self.lag, self.lag, *by_year.shape[1:])

    def ungroup(self, by_block: Float[Array, "block lag *rest"]) -> Float[Array, "year *rest"]:
        return by_block.reshape(-1, *by_block.shape[2:])[self.padding :]

    def link(
        self,
        theta: Theta,
        current: BlockStates,
        following: BlockStates,
        data: DataT,
        real: Bool[Array, "lag"],
    ) -> Scalar:
        """The sum of the terms of one block's years. `real` is false for the years of padding."""
        current, following = current.reshape(self.lag, -1), following.reshape(self.lag, -1)
        if self.lag == 1:
            return self.term(theta, current[0], following, jax.tree.map(lambda by_year: by_year[0], data))
        both = jnp.concatenate([current, following])
        later = jnp.stack([both[year + 1 : year + 1 + self.lag] for year in range(self.lag)])
        terms = jax.vmap(self.term, (None, 0, 0, 0))(theta, current, later, data)
        return jnp.where(real, terms, 0.5 * (current**2 + jnp.log(2 * jnp.pi)).sum(axis=1)).sum()

    def map_links(self, function: Callable[..., ResultT], theta: Theta, blocks: ChainStates) -> ResultT:
        """Apply a function with the arguments of `link` to every block."""
        following = jnp.concatenate([blocks[1:], blocks[-1:]])
        return jax.vmap(function, (None, 0, 0, 0, 0))(theta, blocks, following, self.data, self.real)

    def value(self, theta: Theta, blocks: ChainStates) -> Scalar:
        return jnp.sum(self.map_links(self.link, theta, blocks))

    def expansion(self, theta: Theta, blocks: ChainStates) -> tuple[Scalar, ChainStates, Blocks, Blocks]:
        """The value, the gradient in the states, and the Hessian's blocks on and above the diagonal.

        A link's two blocks are differentiated separately. Later states mostly enter through a normal residual
        alone, so their second derivatives are far cheaper.
        """

        def derivatives(
            theta: Theta, current: BlockStates, following: BlockStates, data: DataT, real: Bool[Array, "lag"]
        ) -> tuple[Scalar, _Slopes, tuple[Block, Block], Block]:
            def gradient(current: BlockStates) -> tuple[_Slopes, tuple[Scalar, _Slopes]]:
                value, both = jax.value_and_grad(self.link, (1, 2))(theta, current, following, data, real)
                return both, (value, both)

            (current_current, following_current), (value, both) = jax.jacfwd(gradient, has_aux=True)(current)
            later = jax.hessian(self.link, 2)(theta, current, following, data, real)
            return value, both, (current_current, later), following_current.T

        value, gradient, diagonal, above = self.map_links(derivatives, theta, blocks)
        return jnp.sum(value), _overlap(*gradient), _overlap(*diagonal), above


def _overlap(
    current: Float[jax.Array, "block *rest"], following: Float[jax.Array, "block *rest"]
) -> Float[jax.Array, "block *rest"]:
    """Sum the two derivatives in each block: that of its link, and that of the link before."""
    return current + jnp.concatenate([jnp.zeros_like(following[:1]), following[:-1]])


class _Search(NamedTuple):
    blocks: ChainStates
    value: Scalar
    factor: Factor
    damping: _Scalar
    is_near: _Flag
    """Whether the last step was within the tolerance."""
    solved: _Flag
    stuck: _Flag
    steps: Int[Array, ""]
    direction: ChainStates
    """The last Newton step. If the search is solved, it has not been taken."""
    slope: _Scalar


def _damped_factor(diagonal: Blocks, above: Blocks, first_try: _Scalar) -> tuple[Factor, _Scalar]:
    """Factor H + d I. The damping d is 0 if possible, and else the first of `first_try` x 4^k that works."""

    def attempt(state: tuple[Factor, _Scalar]) -> tuple[Factor, _Scalar]:
        damping = jnp.where(state[1] < 0, 0.0, jnp.maximum(4 * state[1], first_try))
        return block_tridiagonal.factor(diagonal + damping * jnp.eye(diagonal.shape[1]), above), damping

    def failed(state: tuple[Factor, _Scalar]) -> _Flag:
        return ~jnp.isfinite(state[0].inverse_root[-1, -1, -1]) & (state[1] < 1e12)

    return jax.lax.while_loop(failed, attempt, (Factor(diagonal * jnp.nan, above), jnp.array(-1.0)))


def _minimise_states(chain: _Chain, theta: Theta, blocks: ChainStates, slack: Scalar | None) -> _Search:
    """Find the mode by Newton's method, damped where H is indefinite, with a backtracking line search."""

    def step(search: _Search) -> _Search:
        value, gradient, diagonal, above = chain.expansion(theta, search.blocks)
        factor, damping = _damped_factor(diagonal, above, jnp.maximum(search.damping / 4, 1e-2))
        direction = -block_tridiagonal.solve(factor, gradient[..., None])[..., 0]
        size, slope = jnp.abs(direction).max(), jnp.vdot(gradient, direction)
        is_near = (size < STEP_TOLERANCE) & (damping == 0)
        solved = is_near & (search.is_near | (jnp.abs(gradient).max() < GRADIENT_TOLERANCE))
        if slack is not None:
            solved |= (-slope < slack) & (size < slack**0.5) & (damping == 0)

        def backtrack(state: tuple[_Scalar, _Flag]) -> tuple[_Scalar, _Flag]:
            length = 0.4 * state[0]
            reached = chain.value(theta, search.blocks + length * direction)
            return length, jnp.less_equal(reached, value + 1e-4 * length * slope)

        # Close to the minimum the decrease is lost in rounding, and the full step is safe.
        close = solved | ((-slope < 1e-7) & (damping == 0))
        longest = jnp.minimum(1.0, LARGEST_STEP / size)
        length, accepted = jax.lax.while_loop(
            lambda state: ~state[1] & (state[0] > 1e-10),
            backtrack,
            (jnp.where(close, longest, longest / 0.4), close),
        )
        moved = jnp.where(solved | ~accepted, search.blocks, search.blocks + length * direction)
        steps = search.steps + 1
        return _Search(moved, value, factor, damping, is_near, solved, ~accepted, steps, direction, slope)

    empty = jnp.zeros(blocks.shape + blocks.shape[-1:])
    no, zero = jnp.array(False), jnp.zeros(())
    start = _Search(blocks, zero, Factor(empty, empty), zero, no, no, no, jnp.array(0), blocks, zero)
    return jax.lax.while_loop(
        lambda search: ~search.solved & ~search.stuck & (search.steps < MAX_STEPS), step, start
    )


def laplace(
    term: Term[DataT], lag: int, theta: Theta, states: States, data: DataT, slack: Scalar | None = None
) -> Laplace:
    """Integrate the states out, seeking their mode from `states`. `data` is a tree of arrays by year.

    With `slack`, the search stops once the square of the distance to the mode, in standard errors, is under
    it. The objective and the states are then corrected for the step that is left, which spares the two
    factorisations that would take it and confirm it.
    """
    years, width = states.shape
    chain = _Chain(term, lag, data, years)
    mode = _minimise_states(chain, theta, chain.group(states).reshape(-1, lag * width), slack)
    within, between = block_tridiagonal.inverse_band(mode.factor)

    def correction(theta: Theta, blocks: ChainStates) -> Scalar:
        value, _, diagonal, above = chain.expansion(theta, blocks)
        return value + 0.5 * jnp.vdot(within, diagonal) + jnp.vdot(between, above)

    # f_u is zero at the mode, so adding f to g changes only the derivative in theta.
    direct, through_states = jax.grad(correction, (0, 1))(theta, mode.blocks)
    mixed = _overlap(*chain.map_links(jax.jacfwd(jax.grad(chain.link, (1, 2))), theta, mode.blocks))
    sensitivity = -block_tridiagonal.solve(mode.factor, mixed)
    by_year = jnp.einsum("bisit->bist", within.reshape(-1, lag, width, lag, width))
    if slack is not None:
        rest = jnp.vdot(through_states, mode.direction) - mode.slope / 2
        mode = mode._replace(value=mode.value + rest, blocks=mode.blocks + mode.direction)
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
    """Turn independent standard normals into deviations of the states from their mode, of covariance H^-1."""
    blocks, size = factor.coupling.shape[:2]
    padded = jnp.pad(white.ravel(), (blocks * size - white.size, 0))
    return (
        block_tridiagonal.solve_upper(factor, padded.reshape(blocks, size))
        .ravel()[-white.size :]
        .reshape(white.shape)
    )
