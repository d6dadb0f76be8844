"""What a kind of model must supply for a `Fit`, and so for the diagnostics and the reports."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from yearclass.assessment.estimation.estimates import Description, Estimate, Progress, Simulated, Start
from yearclass.assessment.stock.stock import Stock
from yearclass.om.references.reference_points import Basis, Conditions


class Column(NamedTuple):
    """One of the series in `Description.logs`. It is 0 in the years where it is not `present`."""

    quantity: str
    group: str
    present: Any = True


class LastYears(NamedTuple):
    """Where each series of data ends. The fleets count as one series, as a population needs every catch."""

    catch: int
    surveys: Mapping[str, int]

    @classmethod
    def all_in(cls, stock: Stock, year: int | None = None) -> Self:
        """The same `year` for every series: by default the stock's last."""
        year = year or int(stock.years[-1])
        return cls(year, dict.fromkeys(stock.surveys, year))

    @property
    def latest(self) -> int:
        return max([self.catch, *self.surveys.values()])

    def earlier(self, years: int) -> Self:
        return type(self)(self.catch - years, {name: last - years for name, last in self.surveys.items()})


class Engine(ABC):
    """The workings of one model on one stock."""

    title: ClassVar[str]
    has_marginal_likelihood: ClassVar[bool]

    def __init__(self, design: Any) -> None:
        self.design = design

    @property
    def has_close_optima(self) -> bool:
        """Whether the method itself is known to give the objective many local optima."""
        return False

    @abstractmethod
    def estimate(
        self, sound: Callable[[Estimate], bool], begin: Start | None, progress: Progress | None
    ) -> Estimate:
        """Search, by one route after another, for a `sound` optimum."""

    @abstractmethod
    def first_guess(self) -> Start:
        """Starting values from the data alone."""

    @abstractmethod
    def start_from(self, found: Estimate) -> Start:
        """Where the search for a similar fit can begin."""

    @abstractmethod
    def gradient_near(self, found: Estimate) -> np.ndarray:
        """A little way from `found`. It is zero only for a parameter that nothing depends on."""

    @abstractmethod
    def describe(self, found: Estimate) -> Description: ...

    @abstractmethod
    def columns(self) -> list[Column]: ...

    @abstractmethod
    def intervals(self, found: Estimate, described: Description, vcov: np.ndarray, z: float) -> Any:
        """The standard error of each log series, and the ends of its interval at `z` of them."""

    @abstractmethod
    def observations(self, described: Description) -> pd.DataFrame:
        """As `observations.rows` gives them."""

    @abstractmethod
    def components(self, found: Estimate) -> dict[str, float]:
        """Parts that add up to the objective, by source."""

    @abstractmethod
    def loglik(self, found: Estimate) -> float: ...

    @abstractmethod
    def conditions(self, basis: Basis, described: Description) -> Conditions:
        """What the reference points hold constant."""

    @abstractmethod
    def simulate(self, found: Estimate, n: int, seed: int, truth: str) -> list[Simulated]:
        """Observations of the "fitted" population, of a "plausible" one given the data, or of a "new" one."""

    @abstractmethod
    def hidden(self, ends: LastYears, surveys: Collection[str] = ()) -> Any:
        """The design without the data after `ends`, or of those `surveys`. The shapes stay the same."""

    def scatter_scales(self) -> np.ndarray:
        """For each parameter, a multiple of the noise that scatters starting values."""
        return np.ones(len(self.design.parameters))

    def for_refit(self, described: Description) -> Any:
        """The design for a refit, of which only the series are used. `described` is of the parent fit."""
        return self.design

    def warnings(self, found: Estimate) -> list[str]:
        """About the method or the result, for a fit that has converged."""
        return []
