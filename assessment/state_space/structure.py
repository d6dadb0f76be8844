"""The shape of a model on a stock: which parameters and states it has, and where each one acts."""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from yearclass.assessment.estimation.parameters import NONE, Slots
from yearclass.om.population.observation import SurveyDesign
from yearclass.om.population.projection import SERIES, ProcessErrors
from yearclass.runtime.arrays import Array


class ErrorSlots(NamedTuple):
    """The errors of a source, which is a fleet's catch at age, a survey, or the catch of all fleets."""

    log_sd: Slots = ()
    log_steps: Slots = ()
    loadings: Slots = ()
    """The entries under the diagonal of a root of an unstructured correlation, row by row."""
    log_link: Slots = ()
    log_factors: Slots = ()
    heavy_tails: float = 0.0
    latent: tuple[int, ...] = ()
    """The columns that have a state, to stand for a missing value's residual."""


class SurveySlots(NamedTuple):
    design: SurveyDesign
    log_q: Slots
    log_power: Slots
    errors: ErrorSlots
    """It has no SD if that follows from the catch's."""
    component: int = NONE
    """Which of the spawning components it sees, if any."""
    log_periods: Slots = ()
    """The log of each later period's share of a component, over that of the first."""


class FishingSlots(NamedTuple):
    states: tuple[int, ...]
    """For each age, which of the fleet's F states it has, or `NONE` if it is not fished."""
    log_sd: Slots
    """There is one for each state."""
    correlation: str
    atanh_rho: Slots
    logit_selectivity: tuple[Slots, ...] = ((),)
    """The slots of the ages below the plateau, for each block of years."""
    heavy_tails: float = 0.0
    atanh_persistence: Slots = ()
    drift: Slots = ()
    """Only a separable AR(1) has these two. The last of each, and of the SDs, is that of the level."""

    @property
    def fished(self) -> list[int]:
        return [age for age, state in enumerate(self.states) if state != NONE]


class FleetSlots(NamedTuple):
    fishing: FishingSlots
    at_age: bool
    """Whether the catch at age is fitted as it is, in place of a total and its composition."""
    errors: ErrorSlots
    """It has no SD if the catch was never sampled."""
    log_sd_total: Slots
    log_scale: Slots


class MortalitySlots(NamedTuple):
    groups: tuple[int, ...]
    """For each age, the group that it is in, or `NONE`."""
    coefficients: tuple[Slots, ...]
    """The slots of the coefficients of ln(M / input M), for each group."""
    log_sd: Slots
    """There is one for each group if M is a latent process, and otherwise none."""
    atanh_rho: Slots


class ShareSlots(NamedTuple):
    """The random walk of each spawning component but the first, as the log of its SSB over the first's."""

    log_sd: Slots = ()
    atanh_rho: Slots = ()


class TagSlots(NamedTuple):
    ages: tuple[int, ...] = ()
    """A year has room for as many records as this has entries, which give the position of their ages."""
    logit_survival: Slots = ()
    logit_phi: Slots = ()
    """These two go by the type of tag."""


class FieldSlots(NamedTuple):
    """A schedule of biology that is a process."""

    schedules: tuple[str, ...]
    """The fields of `Biology` that it replaces. The first is its name."""
    mean: Slots
    log_sd: Slots
    log_smoothness: Slots
    """Along years, along cohorts and, if there is a third, in the oldest age."""
    observation: Slots
    """The log SD at each age or, for maturity, the logit of the one precision."""

    @property
    def is_share(self) -> bool:
        return self.schedules[0] == "maturity"


class Parts(NamedTuple):
    """A year's states, or anything else whose last axis runs over them, by what they stand for."""

    log_numbers: Array
    log_f: tuple[Array, ...]
    """There is an array for each fleet."""
    m: Array
    """Each process of M, in units of its SD."""
    log_shares: Array
    fields: tuple[Array, ...]
    """For each process of biology, the log of a weight or of M, or the logit of maturity."""
    latent: tuple[Array, ...]
    """For each source, the residuals of its missing values."""


class Structure(NamedTuple):
    """All that a compiled program depends on, apart from the shapes of the data.

    Slots number the parameters in the order in which they were asked for. `positions` gives each slot's place
    in the parameter vector, where `same_as` may have merged some.
    """

    ages: int
    plus_group: bool
    recruitment: str
    parent_lags: tuple[int, ...]
    """The numbers of years by which recruits may follow the year that predicts them."""
    fbar: tuple[int, ...]
    near_equilibrium: tuple[int, ...]
    """The places among the ages of those whose first numbers have a prior about an equilibrium."""
    surveys: tuple[SurveySlots, ...]
    log_sd_numbers: Slots
    curve: Slots
    earlier_levels: Slots
    """The log recruitment in each block of years before the last, whose level is in `curve`."""
    recruit_shift: float
    """Mean log recruitment less the log of the curve, as a multiple of the variance."""
    process_errors: ProcessErrors
    fleets: tuple[FleetSlots, ...]
    combined: tuple[ErrorSlots, ...]
    """There is one if some years have only the catch of all fleets together."""
    mortality: MortalitySlots
    shares: ShareSlots
    tags: TagSlots
    fields: tuple[FieldSlots, ...]
    positions: Slots

    @property
    def lag(self) -> int:
        """How many years ahead a year's term of the likelihood reaches."""
        return max(1, *self.parent_lags)

    @property
    def sources(self) -> tuple[ErrorSlots, ...]:
        """The errors of each fleet's catch at age, of each survey, and of any combined catch."""
        return (
            *(fleet.errors for fleet in self.fleets),
            *(survey.errors for survey in self.surveys),
            *self.combined,
        )

    @property
    def fished(self) -> list[int]:
        """The positions of the ages that any fleet fishes."""
        return sorted({age for fleet in self.fleets for age in fleet.fishing.fished})

    @property
    def _sizes(self) -> list[int]:
        return [
            self.ages,
            *(len(fleet.fishing.log_sd) for fleet in self.fleets),
            len(self.mortality.log_sd),
            len(self.shares.log_sd),
            *[self.ages] * len(self.fields),
            *(len(source.latent) for source in self.sources),
        ]

    @property
    def width(self) -> int:
        """The number of states in a year."""
        return sum(self._sizes)

    @property
    def moving(self) -> int:
        """How many of the states, from the first, follow on from the year before's alone. Fields do not."""
        return sum(self._sizes[: len(self.fleets) + 3])

    @property
    def has_heavy_tails(self) -> bool:
        shares = [source.heavy_tails for source in self.sources] + [
            fleet.fishing.heavy_tails for fleet in self.fleets
        ]
        return bool(self.process_errors.heavy_tails or any(shares))

    @property
    def catch_columns(self) -> list[int]:
        """Where each fleet's catch stands among the series."""
        if (count := len(self.fleets)) == 1:
            return [SERIES.index("catch")]
        return list(range(len(SERIES) + count, len(SERIES) + 2 * count))

    def parents(self, years: int) -> np.ndarray:
        """For each year, the year that predicts its recruits. The first stands in for any before the data."""
        return np.maximum(np.arange(years) - max(self.parent_lags), 0)

    def find(self, slots: Slots) -> list[int]:
        """The positions of these `slots` in the parameter vector."""
        return [self.positions[slot] for slot in slots]

    def split(self, state: Array) -> Parts:
        parts = (state[..., start:end] for start, end in pairwise(accumulate(self._sizes, initial=0)))
        return Parts(
            next(parts),
            tuple(next(parts) for _ in self.fleets),
            next(parts),
            next(parts),
            tuple(next(parts) for _ in self.fields),
            tuple(parts),
        )
