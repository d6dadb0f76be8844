"""Weights, maturity and M as processes: Gaussian fields over years and ages. docs/model.md has the equations.

With d a field less its mean, the precision is (I + the smoothness of each kind x the Laplacian of its links)
over the square of the field's scale. Links join an age in adjacent years, a cohort in adjacent years, and
perhaps the oldest age once more. So the energy is a sum over pairs of years, as the likelihood needs.

A field goes on for `YEARS_AHEAD` after its observations. Those years are integrated out exactly, by a
recursion backward over the years, which also gives the determinant. Its cost is linear in years.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float

from yearclass.assessment.state_space.year_data import Measured
from yearclass.assessment.stock import marks
from yearclass.assessment.stock.stock import Stock
from yearclass.assessment.stock.tables import source
from yearclass.runtime.arrays import Array, Integer, Scalar
from yearclass.runtime.compilation import program
from yearclass.runtime.errors import InputError

YEARS_AHEAD = 10
GREATEST_PRECISION = 1000.0
SQUEEZE = 1 - 1e-6
"""An observed maturity is moved towards one half by this factor, which keeps it from 0 and 1."""

Smoothness = Float[Array, "3"]


def table_of(stock: Stock, name: str) -> pd.DataFrame:
    return next(iter(stock.fleets.values())).weight if name == "catch_weight" else getattr(stock, name)


def measured(stock: Stock, name: str) -> Measured:
    """The observations of a schedule. A cell that was filled in is none, but its value serves as a start."""
    table = table_of(stock, name)
    seen, values = ~marks.gaps(table).to_numpy(), table.to_numpy()
    listed = np.logical_or.accumulate(marks.listed_years(table)[::-1])[::-1]
    if name == "maturity":
        return Measured(0.5 + SQUEEZE * (values - 0.5), seen, listed)
    for row, column in np.argwhere(~(values > 0) & (seen | ~seen.any(axis=0)))[:1]:
        raise InputError(
            f"{source(table, name)}: the value for {table.index[row]}, age {table.columns[column]} is 0, "
            "which "
            f'a process can\'t fit; write NA, with fill_gaps = ["{name}"] in the stock, and give each age a '
            "value"
        )
    return Measured(np.log(table.where(table > 0)).ffill().bfill().to_numpy(), seen, listed)


def years_after(observed: Measured) -> Integer:
    """For how many years a field goes on after the model's last."""
    return (observed.listed.sum() + YEARS_AHEAD - len(observed.listed)).clip(0)


def link_energy(smoothness: Smoothness, now: Float[Array, "age"], later: Float[Array, "age"]) -> Scalar:
    """The part of d'Qd that joins two years."""
    same_age, same_cohort = (later - now) ** 2, (later[1:] - now[:-1]) ** 2
    return smoothness[0] * same_age.sum() + smoothness[1] * same_cohort.sum() + smoothness[2] * same_age[-1]


class Chain(NamedTuple):
    """A field as a Markov chain, for the model's years and `YEARS_AHEAD` more, in units of its scale."""

    from_later: Float[Array, "year age age"]
    """The precision that the years after each one add to it, once they are integrated out."""
    precision: Float[Array, "year age age"]
    """The precision of each year given the one before."""
    gain: Float[Array, "year age age"]
    """It turns the year before's d into the mean of each year's."""


def chain(smoothness: Smoothness, ages: int, years: int, after: Integer) -> Chain:
    """The chain of a field that goes on for `after` years beyond the model's `years`."""
    identity = jnp.eye(ages)
    pull = (
        smoothness[0] * identity
        + smoothness[1] * jnp.eye(ages, k=-1)
        + smoothness[2] * jnp.diag(identity[-1])
    )
    to_earlier, to_later = jnp.diag(pull.sum(axis=1)), jnp.diag(pull.sum(axis=0))

    def backward(from_later: jax.Array, year: jax.Array) -> tuple[jax.Array, Chain]:
        linked = (year > 0) & (year < years + after)
        precision = identity + linked * to_earlier + from_later
        gain = linked * jnp.linalg.solve(precision, pull)
        return linked * to_later - pull.T @ gain, Chain(from_later, precision, gain)

    return jax.lax.scan(backward, 0 * identity, jnp.arange(years + YEARS_AHEAD), reverse=True)[1]


def constants(smoothness: Smoothness, ages: int, years: int, after: Integer) -> Float[Array, "constant"]:
    """The last year's precision `from_later`, flattened, and half the log determinant."""
    links = chain(smoothness, ages, years, after)
    half_log_determinant = jnp.linalg.slogdet(links.precision[:years])[1].sum() / 2
    return jnp.append(links.from_later[years - 1].ravel(), half_log_determinant)


_chain_program = program(chain, "ages", "years")


def chain_of(smoothness: Smoothness, observed: Measured) -> Chain:
    """The chain of the field behind these observations, as NumPy arrays."""
    years, ages = observed.value.shape
    return jax.tree.map(
        np.asarray, _chain_program(smoothness, ages, years, np.asarray(years_after(observed)))
    )


def run_forward(gains: Array, start: Array, noise: Array) -> np.ndarray:
    """Each year's d, from its gain on the year before and its `noise`. `start` is the d before the first."""
    course = [np.asarray(start)]
    for gain, shock in zip(gains, noise, strict=True):
        course.append(gain @ course[-1] + shock)
    return np.array(course[1:])
