"""What a management procedure knows when it sets a TAC."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from yearclass.assessment.refitting.yearly_refit import SSB_YEARS
from yearclass.mse.procedures.outlook import Outlook
from yearclass.om.building.operating_model import OperatingModel
from yearclass.runtime.arrays import Array, Integer, Scalar
from yearclass.runtime.errors import InputError, suggest


class Observed(NamedTuple):
    """One replicate's data. Each series ends with last year's value, and is NaN where there is none.

    `indices["survey"][-3:]` is the last three years. An index at age has a column for each age.
    """

    year: Integer
    """The year that the TAC is for."""
    indices: dict[str, Float[Array, "year ..."]]
    catch: Float[Array, "year"]
    """The fit's estimates of past catches, followed by the part of each TAC that was taken."""
    last_tac: Scalar
    ssb_unfished: Scalar = np.nan
    ssb: Float[Array, "recent"] | float = np.nan
    """This year's estimates of unfished SSB and of the SSB of the last ten years.

    Both are NaN without an estimator of biomass.
    """
    outlook: Outlook | None = None
    """The forecast for the year of the TAC. Only an F rule is given it."""

    def after(self, indices: dict[str, Array], catch: Scalar, tac: Scalar) -> "Observed":
        """Return the data one year later, when that year's indices, catch and TAC are known."""

        def extended(series: Array, value: Array | float) -> Array:
            return jnp.concatenate([series[1:], jnp.reshape(value, (1, *series.shape[1:]))])

        longer = {name: extended(series, indices[name]) for name, series in self.indices.items()}
        return self._replace(
            year=self.year + 1, indices=longer, catch=extended(self.catch, catch), last_tac=tac
        )

    def lagging(self, lag: Integer) -> "Observed":
        """Hide the surveys and catches of the last `lag` - 1 years."""

        def masked(series: Array) -> Array:
            return jnp.where(jnp.arange(len(series)) > len(series) - lag, jnp.nan, series.T).T

        return self._replace(indices=jax.tree.map(masked, self.indices), catch=masked(self.catch))

    def last(self, years: int) -> "Observed":
        """Cut or pad each series to its last `years`."""
        indices, catch = jax.tree.map(
            lambda series: with_room(series, years)[-years:], (self.indices, self.catch)
        )
        return self._replace(indices=indices, catch=catch)

    def as_batch(self) -> "Observed":
        """Return a batch of this one replicate, which is what an estimator takes."""
        return jax.tree.map(lambda values: np.asarray(values)[None], self)


class Calendar(NamedTuple):
    """The years of advice, and which years will have a value of each survey."""

    first_year: int
    years: int
    surveyed: dict[str, np.ndarray]
    """Each survey has a flag for every year, up to the last year of advice."""
    lag: int = 1

    def at_hand(self, survey: str) -> np.ndarray:
        """For each year of advice, flag the survey values that it can use, from the year before backwards."""
        flags = with_room(self.surveyed[survey], self.years, False)
        windows = np.lib.stride_tricks.sliding_window_view(flags[:-1], len(flags) - self.years)[:, ::-1]
        return windows & (np.arange(windows.shape[1]) >= self.lag - 1)


def calendar(om: OperatingModel, years: int) -> Calendar:
    flags = {
        name: np.append(index.notna().all(axis=1), om.surveyed(name, years))
        for name, index in om.indices.items()
    }
    return Calendar(om.last_year + 1, years, flags)


def with_room(values: np.ndarray, years: int, blank: float = np.nan) -> np.ndarray:
    """Put blank years in front of a series."""
    return np.concatenate([np.full((years, *values.shape[1:]), blank), values])


def real_data(om: OperatingModel, years: int, last_tac: float | None) -> Observed:
    """Return the data before the first projected year, with room at the front for `years` more."""
    indices: dict[str, Array] = {
        name: with_room(table.to_numpy()[:, 0] if table.columns[0] == "all" else table.to_numpy(), years)
        for name, table in om.indices.items()
    }
    return Observed(
        year=np.int64(om.last_year + 1),
        indices=indices,
        catch=with_room(om.history.catch.to_numpy(), years),
        last_tac=np.float64(om.history.catch.iloc[-1] if last_tac is None else last_tac),
        ssb_unfished=np.float64(np.nan),
        ssb=np.full(SSB_YEARS, np.nan),
    )


def choose_survey(om: OperatingModel, name: str | None) -> str:
    """Check that there is a survey called `name`. Without a name, choose the only survey."""
    if name is None and len(om.indices) == 1:
        return next(iter(om.indices))
    if name is None or name not in om.indices:
        problem = "the survey is not named" if name is None else f"there is no survey '{name}'"
        raise InputError(f"survey: {problem}; {suggest(name, om.indices)}")
    return name
