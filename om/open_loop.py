"""Projections without feedback, and the time that a stock needs to rebuild."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from yearclass.om import projection
from yearclass.om.chance import Noise
from yearclass.om.compilation import program
from yearclass.om.futures import Environment
from yearclass.om.operating_model import OperatingModel
from yearclass.om.projection import Frame, Population, Replicate

HORIZON = 50


def _unfished(frame: Frame, shared: Environment, replicates: Replicate, noise: Noise) -> Any:
    def one(replicate: Replicate, noise: Noise) -> Any:
        def step(last: Population, noise: Noise) -> tuple[Population, Any]:
            closed = jnp.zeros(len(replicate.selectivity))
            year, _ = projection.advance(frame, shared, replicate, last, noise, lambda *_: (closed, None))
            return year, projection.series(frame.fbar, year.cohorts)

        first = projection.series(frame.fbar, replicate.population.cohorts)
        return jax.tree.map(jnp.append, first, jax.lax.scan(step, replicate.population, noise)[1])

    return jax.vmap(one)(replicates, noise)


_unfished_program = program(_unfished, "frame")


def chance_of_rebuilding(om: OperatingModel, seed: int, replicates: int) -> pd.Series:
    """P(SSB > limit) without fishing, from the last assessed year to `HORIZON` years after it."""
    numbers = np.arange(replicates)
    run = _unfished_program(
        om.frame, om.environment, om.start(seed, numbers), om.noise(seed, numbers, HORIZON)
    )
    above = np.asarray(run[om.status_measure]) > om.references["limit"]
    return pd.Series(above.mean(axis=0), pd.RangeIndex(om.last_year, om.last_year + HORIZON + 1, name="year"))


def years_to_reach(chances: np.ndarray, probability: float) -> float:
    """The first position in `chances` with at least `probability`, or NaN if there is none."""
    reached = np.flatnonzero(chances >= probability)
    return float(reached[0]) if len(reached) else np.nan
