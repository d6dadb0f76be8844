"""Symmetric positive definite block-tridiagonal matrices, at a cost linear in the number of blocks.

A matrix H is given by `diagonal[i]` = H[i, i] and `above[i]` = H[i, i+1], and the last of `above` is zero.
The functions are for use inside a compiled program, so they take only JAX arrays.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from yearclass.runtime import arrays

Blocks = Float[Array, "block size size"]
Block = Float[Array, "size size"]
Rows = Float[Array, "size *column"]
"""The rows of a right-hand side that belong to one block."""


class Factor(NamedTuple):
    """The Cholesky factor L of H = L L'. `inverse_root[i]` is L[i, i]^-1, and `coupling[i]` is L[i+1, i]'."""

    inverse_root: Float[arrays.Array, "block size size"]
    coupling: Float[arrays.Array, "block size size"]

    @property
    def half_log_determinant(self) -> Float[Array, ""]:
        """ln det(H) / 2, which is NaN if H was not positive definite."""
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


def solve_upper(
    factored: Factor, right: Float[Array, "block size *column"]
) -> Float[Array, "block size *column"]:
    """Solve L' x = `right`, which may be one vector or have any number of columns."""

    def backward(later: Rows, block: tuple[Factor, Rows]) -> tuple[Rows, Rows]:
        (inverse_root, coupling), rows = block
        solved = jnp.matmul(inverse_root.T, rows - coupling @ later)
        return solved, solved

    return jax.lax.scan(backward, jnp.zeros_like(right[0]), (factored, right), reverse=True)[1]


def solve(factored: Factor, right: Float[Array, "block size column"]) -> Float[Array, "block size column"]:
    """Solve H x = `right`, for any number of columns."""

    def forward(carried: Rows, block: tuple[Factor, Rows]) -> tuple[Rows, Rows]:
        (inverse_root, coupling), rows = block
        solved = jnp.matmul(inverse_root, rows - carried)
        return jnp.matmul(coupling.T, solved), solved

    return solve_upper(factored, jax.lax.scan(forward, jnp.zeros_like(right[0]), (factored, right))[1])


def inverse_band(factored: Factor) -> tuple[Blocks, Blocks]:
    """The diagonal blocks of H^-1 and those just above them, by Takahashi's recursion."""

    def backward(later: Block, block: Factor) -> tuple[Block, tuple[Block, Block]]:
        gain = block.inverse_root.T @ block.coupling
        above = -gain @ later
        diagonal = block.inverse_root.T @ block.inverse_root - above @ gain.T
        return diagonal, (diagonal, above)

    return jax.lax.scan(backward, jnp.zeros_like(factored.coupling[0]), factored, reverse=True)[1]
