"""The parts of implementation error. Each gives an amount that is removed beyond the TAC in a year.

Like a harvest rule, a part has options, which are a subclass of `AbstractPart`, and terms, which are a named
tuple whose `take` method runs in the compiled loop. A new part is listed in `Part`, at the end of this file,
and in the package's `__all__`.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import Annotated, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jax.tree_util import Partial
from jaxtyping import Float, PyTree
from pydantic import BeforeValidator, Field

from yearclass.assessment.stock import tables
from yearclass.om.building.operating_model import OperatingModel
from yearclass.om.population.dynamics import ByFleet
from yearclass.runtime.arrays import Array, Flag, Scalar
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

DRAWS = 2
"""The number of standard normal draws that each part gets in a year."""


class Situation(NamedTuple):
    """One replicate as a year begins. `step` is 0 in the first projected year."""

    step: int | Array
    tac: Scalar
    ssb_january: Scalar
    noise: Float[Array, "2"]


class Removal(NamedTuple):
    """A part that is set up for the loop."""

    take: Callable[[PyTree, Situation], tuple[PyTree, Scalar]]
    """Takes the part's memory and a year's situation, and returns the next memory and the biomass taken."""
    memory: PyTree = ()
    """What the part carries from year to year, as it stands before the first."""
    foreign: bool = False
    """Whether the amount is left out of the managed fishery's catch."""
    shortfall_share: float = 0.0
    max_cut: float = 1.0
    fleet: ByFleet | None = None
    """Flags the one fleet that takes the amount, if it is not split like the TAC."""


class AbstractPart(Settings):
    """The options of a part of implementation error."""

    @abstractmethod
    def bind(self, om: OperatingModel, years: int) -> Removal:
        """Set the part up for so many years of the loop."""

    @abstractmethod
    def describe(self) -> str:
        """Put the part into words, for tables and reports."""


class _OverageTerms(NamedTuple):
    mean: Scalar
    sd: Scalar

    def take(self, memory: tuple[()], now: Situation) -> tuple[tuple[()], Scalar]:
        return memory, now.tac * (self.mean * jnp.exp(self.sd * now.noise[0] - self.sd**2 / 2) - 1)


class Overage(AbstractPart):
    """The catch is the TAC times a lognormal factor with this mean and CV. It may be below 1."""

    kind: Literal["overage"] = "overage"
    mean: Positive = 1.0
    cv: NonNegative = 0.0

    def bind(self, om: OperatingModel, years: int) -> Removal:
        terms = _OverageTerms(self.mean, sd=np.sqrt(np.log1p(self.cv**2)))
        return Removal(Partial(_OverageTerms.take, terms))

    def describe(self) -> str:
        return f"{self.mean:g} times the TAC, CV {self.cv:g}"


class Outside(AbstractPart):
    """A `fleet` that the TAC does not cover, whose catch is `times` the TAC."""

    kind: Literal["outside"] = "outside"
    fleet: str
    times: NonNegative

    def bind(self, om: OperatingModel, years: int) -> Removal:
        if self.fleet not in om.fleets:
            raise InputError(f"fleet: there is no fleet '{self.fleet}'; {suggest(self.fleet, om.fleets)}")
        flags = 1.0 * (np.array(om.fleets) == self.fleet)
        terms = _OverageTerms(1 + self.times, sd=0.0)
        return Removal(Partial(_OverageTerms.take, terms), foreign=True, fleet=flags)

    def describe(self) -> str:
        return f"{self.fleet} takes {self.times:.3g} times the TAC, on top of it"


class _UnreportedTerms(NamedTuple):
    means: Float[Array, "year"]
    cv: Scalar

    def take(self, memory: tuple[()], now: Situation) -> tuple[tuple[()], Scalar]:
        return memory, self.means[now.step] * jnp.maximum(1 + self.cv * now.noise[0], 0.0)


class Unreported(AbstractPart):
    """A catch on top of any TAC, normal with this CV. `mean` is by year, and its last value carries on."""

    kind: Literal["unreported"] = "unreported"
    mean: Annotated[tuple[NonNegative, ...], Listed, Field(min_length=1)]
    cv: NonNegative = 0.0

    def bind(self, om: OperatingModel, years: int) -> Removal:
        terms = _UnreportedTerms(np.pad(self.mean, (0, years), mode="edge")[:years], self.cv)
        return Removal(Partial(_UnreportedTerms.take, terms))

    def describe(self) -> str:
        return f"{', then '.join(digits(mean) for mean in self.mean)} a year, CV {self.cv:g}"


class Autoregression(NamedTuple):
    """The process x[t] = mean + coefficient (x[t-1] - mean) + sd z, where z is standard normal."""

    mean: Scalar
    coefficient: Scalar
    sd: Scalar


def fit_autoregression(values: np.ndarray) -> Autoregression:
    """Fit an AR(1) process by the Yule-Walker equations, as R's `ar` does."""
    centred = values - values.mean()
    total = centred @ centred
    phi = centred[1:] @ centred[:-1] / total if total else 0.0
    sd = np.sqrt(total * (1 - phi**2) / (len(values) - 2))
    return Autoregression(float(values.mean()), float(phi), float(sd))


class _ForeignMemory(NamedTuple):
    """The fishery's whole catch last year, and the share of it that came from this stock."""

    catch: Scalar
    share: Scalar


class _ForeignTerms(NamedTuple):
    process: Autoregression
    biomass_share: tuple[Scalar, Scalar]
    max_growth: Scalar
    max_catch: Scalar
    follows_tac: Flag
    share: tuple[Scalar, Scalar]
    share_sd: Scalar

    def take(self, last: _ForeignMemory, now: Situation) -> tuple[_ForeignMemory, Scalar]:
        process, (least, most) = self.process, self.biomass_share
        catch = process.mean + process.coefficient * (last.catch - process.mean) + process.sd * now.noise[0]
        catch = jnp.minimum(jnp.clip(catch, least * now.ssb_january, most * now.ssb_january), self.max_catch)
        # A multiple of zero would close the fishery for good after one year without catch.
        catch = jnp.minimum(catch, jnp.where(last.catch > 0, self.max_growth * last.catch, jnp.inf))
        catch = jnp.where(self.follows_tac, now.tac, catch)
        low, high = self.share
        first = low + (high - low) * ndtr(now.noise[1])
        share = jnp.where(
            now.step == 0, first, jnp.clip(last.share + self.share_sd * now.noise[1], low, high)
        )
        return _ForeignMemory(catch, share), share * catch


def _by_year(history: object) -> dict[int, float]:
    table = tables.tidy(history, "history", by_age=False)
    tables.check(table, "history", tables.NON_NEGATIVE)
    return table["all"].dropna().to_dict()


class Foreign(AbstractPart):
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
    """Whether its catch equals the TAC instead."""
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
        terms = _ForeignTerms(
            process=fit_autoregression(values),
            biomass_share=self.biomass_share,
            max_growth=np.inf if self.max_growth is None else self.max_growth,
            max_catch=np.inf if self.max_catch is None else self.max_catch,
            follows_tac=self.follows_tac,
            share=self.share,
            share_sd=self.share_sd,
        )
        return Removal(
            Partial(_ForeignTerms.take, terms),
            memory=_ForeignMemory(values[-1], np.float64(0)),
            foreign=True,
            shortfall_share=self.shortfall_share,
            max_cut=self.max_cut,
        )

    def describe(self) -> str:
        source = "a catch equal to the TAC" if self.follows_tac else "a catch that follows its own past"
        return f"{self.share[0]:.0%} to {self.share[1]:.0%} of {source}"


Part = Annotated[Overage | Outside | Unreported | Foreign, Field(discriminator="kind")]
