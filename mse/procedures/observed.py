"""What a management procedure knows when it sets a TAC."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from yearclass.assessment.refitting.yearly_refit import SSB_YEARS
from yearclass.om.building.operating_model import OperatingModel
from yearclass.om.population.dynamics import Scalar
from yearclass.runtime.errors import InputError, suggest


class Observed(NamedTuple):
    """One replicate's data. Each series ends with last year's value, and is NaN where there is none.

    `indices["survey"][-3:]` is the last three years. An index at age has a column for each age.
    """

    year: Array
    """The year that the TAC is for."""
    indices: dict[str, Float[Array, "year ..."]]
    catch: Float[Array, "year"]
    """The fit's estimates, then the part of each TAC that was taken."""
    last_tac: Scalar
    ssb_unfished: Any = np.nan
    ssb: Any = np.nan
    """As an estimator of biomass has them this year: `ssb` is the last ten years'. Otherwise they are NaN."""

    def after(self, indices: dict[str, Array], catch: Scalar, tac: Scalar) -> "Observed":
        """One year later."""

        def extended(series: Array, value: Array) -> Array:
            return jnp.concatenate([series[1:], value.reshape(1, *series.shape[1:])])

        longer = {name: extended(series, indices[name]) for name, series in self.indices.items()}
        return self._replace(
            year=self.year + 1, indices=longer, catch=extended(self.catch, catch), last_tac=tac
        )

    def lagging(self, lag: Any) -> "Observed":
        """Without the surveys and catches of the last `lag` - 1 years."""

        def masked(series: Array) -> Array:
            return jnp.where(jnp.arange(len(series)) > len(series) - lag, jnp.nan, series.T).T

        return self._replace(indices=jax.tree.map(masked, self.indices), catch=masked(self.catch))

    def last(self, years: int) -> Any:
        """With just so many `years` of each series."""
        indices, catch = jax.tree.map(lambda x: with_room(x, years)[-years:], (self.indices, self.catch))
        return self._replace(indices=indices, catch=catch)


class Calendar(NamedTuple):
    """The years of advice, and which years will have a value of each survey."""

    first_year: int
    years: int
    surveyed: dict[str, np.ndarray]
    """Flags that end with the last year of advice."""
    lag: int = 1

    def at_hand(self, survey: str) -> np.ndarray:
        """By year of advice, flags for the values that it can use, from that of the year before backwards."""
        flags = with_room(self.surveyed[survey], self.years, False)
        windows = np.lib.stride_tricks.sliding_window_view(flags[:-1], len(flags) - self.years)[:, ::-1]
        return windows & (np.arange(windows.shape[1]) >= self.lag - 1)


def calendar(om: OperatingModel, years: int) -> Calendar:
    flags = {
        name: np.append(own.notna().all(axis=1), om.surveyed(name, years)) for name, own in om.indices.items()
    }
    return Calendar(om.last_year + 1, years, flags)


def with_room(values: np.ndarray, years: int, blank: Any = np.nan) -> np.ndarray:
    return np.concatenate([np.full((years, *values.shape[1:]), blank), values])


def real_data(om: OperatingModel, years: int, last_tac: float | None) -> Any:
    """The data before the first projected year, with room at the front for `years` more."""
    indices = {
        name: with_room(table.to_numpy()[:, 0] if table.columns[0] == "all" else table.to_numpy(), years)
        for name, table in om.indices.items()
    }
    tac = om.history.catch.iloc[-1] if last_tac is None else last_tac
    fields: Any = (
        np.int64(om.last_year + 1),
        indices,
        with_room(om.history.catch.to_numpy(), years),
        np.float64(tac),
    )
    return Observed(*fields, np.float64(np.nan), np.full(SSB_YEARS, np.nan))  # type: ignore[call-arg]


def choose_survey(om: OperatingModel, name: str | None) -> str:
    """The survey called `name`, or the only one."""
    if name is None and len(om.indices) == 1:
        return next(iter(om.indices))
    if name is None or name not in om.indices:
        problem = "the survey is not named" if name is None else f"there is no survey '{name}'"
        raise InputError(f"survey: {problem}; {suggest(name, om.indices)}")
    return name
