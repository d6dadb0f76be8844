"""Implementation error: what is removed beyond the TAC."""

from typing import Annotated, Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jax.tree_util import Partial
from jaxtyping import Array, Float
from pydantic import BeforeValidator, Field

from yearclass.assessment.stock import tables
from yearclass.om.building.operating_model import OperatingModel
from yearclass.om.population.dynamics import Scalar
from yearclass.runtime.errors import InputError, suggest
from yearclass.runtime.formatting import digits
from yearclass.runtime.settings import (
    Listed,
    NonNegative,
    Positive,
    Settings,
    Share,
    ShareLimits,
    format_ranges,
)

__all__ = ["Foreign", "Outside", "Overage", "Unreported"]

DRAWS = 2
"""Standard normal draws that each part gets in a year."""


class Situation(NamedTuple):
    """One replicate as a year begins. `step` is 0 in the first projected year."""

    step: Array
    tac: Scalar
    ssb_january: Scalar
    noise: Float[Array, "2"]


class Removal(NamedTuple):
    """A part set up for the loop. `take(memory, situation)` gives the next memory and the amount."""

    take: Partial
    memory: Any = ()
    foreign: bool = False
    """Whether the amount is left out of the managed fishery's catch."""
    shortfall_share: float = 0.0
    max_cut: float = 1.0
    fleet: Any = None
    """Flags for the one fleet that takes it, if it is not split like the TAC."""


def _overage(terms: Any, memory: Any, now: Situation) -> tuple[Any, Scalar]:
    mean, sd = terms
    return memory, now.tac * (mean * jnp.exp(sd * now.noise[0] - sd**2 / 2) - 1)


class Overage(Settings):
    """The catch is the TAC times a lognormal factor with this mean and CV. It may be below 1."""

    kind: Literal["overage"] = "overage"
    mean: Positive = 1.0
    cv: NonNegative = 0.0

    def bind(self, om: OperatingModel, years: int) -> Removal:
        return Removal(Partial(_overage, (self.mean, np.sqrt(np.log1p(self.cv**2)))))

    def describe(self) -> str:
        return f"{self.mean:g} times the TAC, CV {self.cv:g}"


class Outside(Settings):
    """A `fleet` that the TAC does not cover, whose catch is `times` the TAC."""

    kind: Literal["outside"] = "outside"
    fleet: str
    times: NonNegative

    def bind(self, om: OperatingModel, years: int) -> Removal:
        if self.fleet not in om.fleets:
            raise InputError(f"fleet: there is no fleet '{self.fleet}'; {suggest(self.fleet, om.fleets)}")
        flags = 1.0 * (np.array(om.fleets) == self.fleet)
        return Removal(Partial(_overage, (1 + self.times, 0.0)), foreign=True, fleet=flags)

    def describe(self) -> str:
        return f"{self.fleet} takes {self.times:.3g} times the TAC, on top of it"


def _unreported(terms: Any, memory: Any, now: Situation) -> tuple[Any, Scalar]:
    means, cv = terms
    return memory, means[now.step] * jnp.maximum(1 + cv * now.noise[0], 0.0)


class Unreported(Settings):
    """Catch on top of any TAC: normal with this CV. `mean` is by year, and its last value goes on."""

    kind: Literal["unreported"] = "unreported"
    mean: Annotated[tuple[NonNegative, ...], Listed, Field(min_length=1)]
    cv: NonNegative = 0.0

    def bind(self, om: OperatingModel, years: int) -> Removal:
        return Removal(Partial(_unreported, (np.pad(self.mean, (0, years), mode="edge")[:years], self.cv)))

    def describe(self) -> str:
        return f"{', then '.join(digits(mean) for mean in self.mean)} a year, CV {self.cv:g}"


def fit_autoregression(values: np.ndarray) -> tuple[float, float, float]:
    """The mean, coefficient and innovation SD of an AR(1), by Yule-Walker, as R's `ar` gives them."""
    centred = values - values.mean()
    total = centred @ centred
    phi = centred[1:] @ centred[:-1] / total if total else 0.0
    return float(values.mean()), float(phi), float(np.sqrt(total * (1 - phi**2) / (len(values) - 2)))


def _foreign(terms: Any, memory: Any, now: Situation) -> tuple[Any, Scalar]:
    (mean, phi, sd), biomass_share, max_growth, max_catch, follows_tac, limits, share_sd = terms
    last, share = memory
    catch = mean + phi * (last - mean) + sd * now.noise[0]
    catch = jnp.clip(catch, biomass_share[0] * now.ssb_january, biomass_share[1] * now.ssb_january)
    # A multiple of zero would close the fishery for good after one year without catch.
    catch = jnp.minimum(jnp.minimum(catch, max_catch), jnp.where(last > 0, max_growth * last, jnp.inf))
    catch = jnp.where(follows_tac, now.tac, catch)
    first = limits[0] + (limits[1] - limits[0]) * ndtr(now.noise[1])
    share = jnp.where(now.step == 0, first, jnp.clip(share + share_sd * now.noise[1], *limits))
    return (catch, share), share * catch


def _by_year(history: Any) -> dict[int, float]:
    table = tables.tidy(history, "history", by_age=False)
    tables.check(table, "history", tables.NON_NEGATIVE)
    return table["all"].dropna().to_dict()


class Foreign(Settings):
    """A fishery outside the procedure's control, a share of whose catch comes from this stock.

    Its catch follows an AR(1) fitted to `history`, a Series by year. That is held within `biomass_share`
    of the January SSB, and then below `max_catch` and `max_growth` times last year's, unless that was 0.
    The share starts anywhere in `share`, and then walks at random within it.
    """

    kind: Literal["foreign"] = "foreign"
    history: Annotated[dict[int, float], BeforeValidator(_by_year)]
    share: ShareLimits = (1.0, 1.0)
    share_sd: NonNegative = 0.0
    biomass_share: ShareLimits = (0.0, 1.0)
    max_growth: Positive | None = 2.0
    max_catch: NonNegative | None = None
    follows_tac: bool = False
    """Its catch equals the TAC instead."""
    shortfall_share: Share = 0.5
    """How much of any shortfall it bears when F is at its cap."""
    max_cut: Share = 1.0
    """The largest share of its catch that it loses in that way."""

    def bind(self, om: OperatingModel, years: int) -> Removal:
        span = range(min(*self.history, om.last_year - 4, om.last_year), om.last_year + 1)
        if absent := [year for year in span if year not in self.history]:
            raise InputError(
                f"history: no catch for {format_ranges(absent)}; give five or more unbroken years, "
                f"up to {om.last_year}"
            )
        values = np.array([self.history[year] for year in span])
        caps = [np.inf if cap is None else cap for cap in (self.max_growth, self.max_catch)]
        terms = (
            fit_autoregression(values),
            self.biomass_share,
            *caps,
            self.follows_tac,
            self.share,
            self.share_sd,
        )
        return Removal(
            Partial(_foreign, terms), (values[-1], np.float64(0)), True, self.shortfall_share, self.max_cut
        )

    def describe(self) -> str:
        source = "a catch equal to the TAC" if self.follows_tac else "a catch that follows its own past"
        return f"{self.share[0]:.0%} to {self.share[1]:.0%} of {source}"


Part = Annotated[Overage | Outside | Unreported | Foreign, Field(discriminator="kind")]
