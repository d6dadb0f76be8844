"""Symmetric positive definite block-tridiagonal matrices, at a cost linear in the number of blocks.

A matrix H is given by `diagonal[i]` = H[i, i] and `above[i]` = H[i, i+1]; the last of `above` is zero.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from yearclass.om.population.dynamics import Scalar

Blocks = Float[Array, "block row column"]
Block = Float[Array, "row column"]


class Factor(NamedTuple):
    """H = L L', held as the inverse of each L[i, i], and `coupling[i]` = L[i+1, i]'."""

    inverse_root: Blocks
    coupling: Blocks

    @property
    def half_log_determinant(self) -> Scalar:
        """NaN if the matrix was not positive definite."""
        return -jnp.log(jnp.diagonal(self.inverse_root, axis1=1, axis2=2)).sum()


def factor(diagonal: Blocks, above: Blocks) -> Factor:
    """The block Cholesky factor."""
    identity = jnp.eye(diagonal.shape[1])

    def eliminate(last: Block, blocks: tuple[Block, Block]) -> tuple[Block, Factor]:
        root = jax.lax.linalg.cholesky(blocks[0] - last.T @ last, symmetrize_input=False)
        inverse_root = jax.lax.linalg.triangular_solve(root, identity, left_side=True, lower=True)
        coupling = inverse_root @ blocks[1]
        return coupling, Factor(inverse_root, coupling)

    return jax.lax.scan(eliminate, jnp.zeros_like(identity), (diagonal, above))[1]


def solve_upper(factored: Factor, right: Array) -> Array:
    """The inverse of L' times `right`, whose blocks are vectors or have any number of columns."""

    def backward(later: Array, item: tuple[Factor, Array]) -> tuple[Array, Array]:
        own, rows = item
        solved = own.inverse_root.T @ (rows - own.coupling @ later)
        return solved, solved

    return jax.lax.scan(backward, jnp.zeros_like(right[0]), (factored, right), reverse=True)[1]


def solve(factored: Factor, right: Blocks) -> Blocks:
    """H^-1 `right`, for any number of columns."""

    def forward(carried: Block, item: tuple[Factor, Block]) -> tuple[Block, Block]:
        own, rows = item
        solved = own.inverse_root @ (rows - carried)
        return own.coupling.T @ solved, solved

    return solve_upper(factored, jax.lax.scan(forward, jnp.zeros_like(right[0]), (factored, right))[1])


def inverse_band(factored: Factor) -> tuple[Blocks, Blocks]:
    """The diagonal blocks of H^-1 and those just above them, by Takahashi's recursion."""

    def backward(later: Block, own: Factor) -> tuple[Block, tuple[Block, Block]]:
        gain = own.inverse_root.T @ own.coupling
        above = -gain @ later
        diagonal = own.inverse_root.T @ own.inverse_root - above @ gain.T
        return diagonal, (diagonal, above)

    return jax.lax.scan(backward, jnp.zeros_like(factored.coupling[0]), factored, reverse=True)[1]
