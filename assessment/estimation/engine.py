"""What a kind of model must supply for a `Fit`, and so for the diagnostics and the reports."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import ClassVar, Generic, NamedTuple, Self

import numpy as np
import pandas as pd

from yearclass.assessment.estimation.design import DesignT
from yearclass.assessment.estimation.estimates import (
    Description,
    Estimate,
    Fallback,
    Fault,
    IsSound,
    MaybeNone,
    Progress,
    Simulated,
    Start,
)
from yearclass.assessment.stock.stock import Stock
from yearclass.om.population.projection import SERIES
from yearclass.om.references.reference_points import Basis, Conditions, Weights, periods
from yearclass.runtime.arrays import Array

NUDGE = 0.01
"""How far `Engine.gradient_near` moves each parameter, on the scale of estimation."""


class Column(NamedTuple):
    """One of the series in `Description.logs`. It is 0 in the years where it is not `present`."""

    quantity: str
    group: str
    present: Array | bool = True


def whole_stock_columns(fished: Array) -> list[Column]:
    """The columns of `SERIES`. F and the catch are present only in the years that were `fished`."""
    return [Column(name, "", fished if name in ("fbar", "catch") else True) for name in SERIES]


def fleet_columns(names: Collection[str], fished: Array) -> list[Column]:
    """If there are several fleets, each one's mean F and then each one's catch.

    `fished` is by year and fleet.
    """
    return [
        Column(quantity, name, present)
        for quantity in ("fbar", "catch") * (len(names) > 1)
        for name, present in zip(names, fished.T, strict=True)
    ]


class Intervals(NamedTuple):
    """The standard error of each log series and the ends of its interval, by year and series."""

    se: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def about(cls, logs: Array, se: np.ndarray, z: float) -> Self:
        """Intervals that reach `z` standard errors to either side of `logs`."""
        return cls(se, np.asarray(logs) - z * se, np.asarray(logs) + z * se)


class LastYears(NamedTuple):
    """The last year of each series of data."""

    catch: int
    surveys: Mapping[str, int]
    fleets: Mapping[str, int] | None = None
    """Those of the catches that end before `catch`. A model that needs every catch does not heed them."""
    tag_release: int | None = None
    """If it is None, the tags end with the recaptures of the `latest` year."""

    @classmethod
    def all_in(cls, stock: Stock, year: int | None = None) -> Self:
        """End every series in the same `year`, which by default is the stock's last."""
        year = year or int(stock.years[-1])
        return cls(year, dict.fromkeys(stock.surveys, year))

    @property
    def latest(self) -> int:
        return max([self.catch, *self.surveys.values()])

    def of_fleet(self, name: str) -> int:
        return (self.fleets or {}).get(name, self.catch)

    def earlier(self, years: int) -> Self:
        surveys, fleets = (
            {name: last - years for name, last in ends.items()} for ends in (self.surveys, self.fleets or {})
        )
        return type(self)(self.catch - years, surveys, fleets, self.tag_release and self.tag_release - years)


class Engine(ABC, Generic[DesignT]):
    """The computations of one kind of model, for one design."""

    title: ClassVar[str]
    has_marginal_likelihood: ClassVar[bool]

    def __init__(self, design: DesignT) -> None:
        self.design = design

    @property
    def has_close_optima(self) -> bool:
        """Whether the method itself is known to give the objective many local optima."""
        return False

    @abstractmethod
    def estimate(self, sound: IsSound, begin: Start | None, progress: Progress | None) -> Estimate:
        """Search for an optimum, by one route after another until the result is `sound`."""

    @abstractmethod
    def first_guess(self) -> Start:
        """Starting values from the data alone."""

    @abstractmethod
    def start_from(self, estimate: Estimate) -> Start:
        """Where the search for a similar fit can begin."""

    @abstractmethod
    def gradient_near(self, estimate: Estimate) -> np.ndarray:
        """The gradient a little way from `estimate`. It is zero only for a parameter with no effect."""

    @abstractmethod
    def describe(self, estimate: Estimate) -> Description:
        """The population, predictions and series at `estimate`, with the derivatives of the series."""

    @abstractmethod
    def columns(self) -> list[Column]:
        """What each column of `Description.logs` holds."""

    @abstractmethod
    def intervals(self, estimate: Estimate, described: Description, vcov: np.ndarray, z: float) -> Intervals:
        """The standard error of each log series, and its interval at the normal quantile `z`."""

    @abstractmethod
    def observations(self, described: Description) -> pd.DataFrame:
        """Each observation beside its prediction, in the form that `observations.rows` gives."""

    @abstractmethod
    def components(self, estimate: Estimate) -> dict[str, float]:
        """The objective, split by source into parts that add up to it."""

    @abstractmethod
    def loglik(self, estimate: Estimate) -> float:
        """The log likelihood, without priors or penalties."""

    @abstractmethod
    def weighted_conditions(self, basis: Basis, described: Description, weights: Weights) -> Conditions:
        """The `conditions`, with these `weights` of the years in their means."""

    def conditions(self, basis: Basis, described: Description) -> Conditions:
        """The biology, selectivity and recruitment that the reference points hold constant."""
        return self.weighted_conditions(basis, described, periods(basis.options, self.design.stock.years))

    @abstractmethod
    def simulate(self, estimate: Estimate, n: int, seed: int, truth: str) -> list[Simulated]:
        """Simulate `n` data sets.

        The `truth` behind them is the "fitted" population, one that is "plausible" given the data, or a "new"
        one.
        """

    @abstractmethod
    def hidden(self, ends: LastYears, surveys: Collection[str] = ()) -> DesignT:
        """The design with the data after `ends`, and all those of `surveys`, hidden. No shape changes."""

    def population(self, estimate: Estimate) -> Description:
        """What `describe` gives, but it may leave out the derivatives if they are slow."""
        return self.describe(estimate)

    def mode(self, estimate: Estimate) -> MaybeNone:
        """For a model with states, the Laplace approximation with the factor of its Hessian."""
        return None

    def fitted_schedules(self, described: Description) -> dict[str, np.ndarray]:
        """The weights and maturity that the model estimates, by name, and then by year and age."""
        return {}

    def scatter_scales(self) -> np.ndarray:
        """For each parameter, the factor by which to multiply the noise that scatters starting values."""
        return np.ones(len(self.design.parameters))

    def for_refit(self, described: Description) -> DesignT:
        """The design for a refit of which only the series are used. `described` is from the parent fit."""
        return self.design

    def fallback(self, estimate: Estimate, fault: Fault) -> Fallback | None:
        """What to change, among the options that were left open, after a search that ended in `fault`."""
        return None

    def on_edge(self, estimate: Estimate) -> np.ndarray:
        """Which parameters are held where an SD is as good as 0, or a correlation as good as 1."""
        return np.zeros(len(estimate.theta), bool)

    def why_no_population(self, estimate: Estimate) -> str:
        """The likely cause, and the remedy, of an objective that is not finite at the starting values."""
        return "check any fixed or starting values, and that they give a stock large enough for its catches"

    def likely_trouble(self) -> str:
        """A remark for the verdict of any fit that fails, if the model has a part that often causes that."""
        return ""

    def warnings(self, estimate: Estimate) -> list[str]:
        """Warnings about the method or the result, for a fit that has converged."""
        return []
