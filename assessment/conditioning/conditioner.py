"""What a kind of model must supply so that an operating model can be conditioned on its fits."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Generic, NamedTuple, Protocol

import numpy as np
from jaxtyping import Bool

from yearclass.assessment.fit import DesignT, Fit
from yearclass.om.building import assembly
from yearclass.om.building.assembly import Draw
from yearclass.om.building.future_processes import Ending
from yearclass.om.population.dynamics import Biology, ByFleet, ByYear
from yearclass.om.population.observation import CatchSampling
from yearclass.om.population.projection import ProcessErrors, Replicate
from yearclass.runtime import random_draws
from yearclass.runtime.arrays import Array


class Traits(NamedTuple):
    """The fields of a `Record` that depend on the kind of model."""

    log_expected: ByYear
    recruited: Bool[Array, "year"]
    recruit_shift: float
    shares: ByFleet
    sampling: tuple[CatchSampling, ...]
    m_draws: int = 0
    has_own_pasts: bool = False
    process_errors: ProcessErrors = ProcessErrors()
    predicted_biology: Mapping[str, np.ndarray] | None = None


class FromDraws(Protocol):
    def __call__(self, seed: int | None, numbers: np.ndarray, draws: Sequence[np.ndarray]) -> Replicate:
        """The replicates with these `numbers`. `draws` holds their parameters, and then any last states."""


class Conditioner(ABC, Generic[DesignT]):
    """It turns a fit of one kind of model into the replicates that an operating model starts from."""

    def __init__(self, fit: Fit[DesignT]) -> None:
        self.fit = fit

    @abstractmethod
    def traits(self) -> Traits:
        """What the record of the past needs to know of this kind of model."""

    @abstractmethod
    def from_draws(self, ending: Ending) -> FromDraws:
        """A function that builds replicates from given draws, such as those of a posterior."""

    @abstractmethod
    def from_normal(self, ending: Ending, respect_bounds: bool) -> Draw:
        """A function that draws replicates from the normal approximation at the estimates.

        With `respect_bounds`, a last catch that is censored is drawn within its bounds.
        """

    def biology(self, given: Biology) -> Biology:
        """The past schedules on which the future is based: those `given`, unless the model estimates them."""
        return given

    def normals(self, seed: int | None, numbers: np.ndarray, attempt: int, count: int) -> np.ndarray:
        """`count` standard normal draws for the start of each replicate."""
        purpose, last_year = assembly.start_purpose(attempt), int(self.fit.stock.years[-1])
        return random_draws.normals(seed or 0, numbers, [last_year], {purpose: count})[purpose][:, 0]
