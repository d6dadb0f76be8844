"""An operating model: a stock's past, and a way to draw its possible futures."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from yearclass.om.building.newer_observations import Newer
from yearclass.om.building.options import FutureSurvey, Scenario
from yearclass.om.population.future_biology import Environment
from yearclass.om.population.history import Unfished
from yearclass.om.population.projection import Frame, Replicate
from yearclass.runtime import random_draws
from yearclass.runtime.labels import Label
from yearclass.runtime.settings import format_ranges


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class OperatingModel:
    """The simulated truth that procedures are tested on. `yearclass.condition` makes one from a fit."""

    stock_name: str
    units: Mapping[str, str]
    frame: Frame
    environment: Environment
    future: Scenario
    start: Callable[[int | None, np.ndarray], Replicate]
    """It draws stacked replicates, given a seed and their numbers. A seed of None means no noise."""
    ages: tuple[int, ...]
    fleets: tuple[str, ...]
    last_catch_year: int
    history: pd.DataFrame
    """Point estimates by year, with a column for each of `projection.SERIES`."""
    exposed: pd.DataFrame
    """The biomass that each fleet selects on 1 January, by year."""
    unfished: Callable[[], Unfished]
    """The past without fishing, for replicates that have none of their own."""
    indices: Mapping[str, pd.DataFrame]
    """The real survey data over the years of `history` or, without a fit, their expected values."""
    references: Mapping[str, float]
    """The reference points of the fit. A replicate may have its own."""
    reference_definition: str
    reference_source: str
    """In words, whose reference points the replicates are judged by."""
    spr: float
    """The share of unfished SSB per recruit that defines `ssb_spr`."""
    allocation: np.ndarray
    """Each fleet's share of the catch."""
    description: Mapping[str, str]
    fit: Any = None
    """The `Fit` behind it, if there is one. That class belongs to a later layer, so it has no type here."""
    inputs: Mapping[str, str] = field(default_factory=dict)
    implementation: Mapping[str, Any] = field(default_factory=dict)
    """The models of removals beyond the TAC, by name. They too belong to a later layer."""
    robustness: bool = False
    """Whether it is a robustness trial, which the weighted and worst scores leave out."""
    weight: float = 1.0
    newer: Newer | None = None
    """Real observations that the fit did not have."""
    label: Label = None

    @property
    def converged(self) -> bool:
        return self.fit is None or self.fit.converged

    @property
    def scales(self) -> dict[str, float]:
        """What one unit of each index stands for."""
        return {name: design.scale for name, design in self.frame.surveys}

    @property
    def status_measure(self) -> str:
        """The series that the SSB reference points apply to: "ssb" or "ssb_january"."""
        return self.frame.measure

    @property
    def main_fleet(self) -> str:
        """The fleet with the largest allocation."""
        return self.fleets[int(self.allocation.argmax())]

    @property
    def last_year(self) -> int:
        return int(self.history.index[-1])

    @property
    def awaits_catch(self) -> bool:
        """Whether the last assessed year has a survey, but no catch yet."""
        return self.last_catch_year < self.last_year

    def surveyed(self, name: str, years: int, first: int = 1) -> np.ndarray:
        """Which of so many `years` have this survey. They begin `first` years after the last assessed."""
        survey = self.future.surveys.get(name, FutureSurvey())
        index = self.indices[name].dropna(how="all").index
        ahead, every = self.last_year + first + np.arange(years), survey.every or 1
        recent = survey.first_year is not None or index[-1] > self.last_year - max(5, every)
        since = ahead - (index[-1] if survey.first_year is None else survey.first_year)
        goes_on = recent if survey.continues is None else survey.continues
        return ((since >= 0) & (since % every == 0) & goes_on) | np.isin(ahead, list(survey.observed))

    def survey_intervals(self, name: str) -> tuple[int, int]:
        """The years between this survey's values: the median of its last five gaps, and the future gap."""
        gaps = np.diff(self.indices[name].dropna(how="all").index)[-5:]
        future = self.future.surveys.get(name, FutureSurvey()).every or 1
        return int(np.median(gaps)) if len(gaps) else future, future

    def noise(
        self, seed: int, replicates: np.ndarray, years: int, more: Mapping[str, int] | None = None
    ) -> dict[str, np.ndarray]:
        """The random draws for `years` future years: those of the population, and any for `more` purposes."""
        purposes = self.frame.purposes | self.environment.purposes | dict(more or {})
        ahead = range(self.last_year + 1, self.last_year + 1 + years)
        draws = random_draws.normals(seed, replicates, ahead, purposes)
        for name, survey in self.future.surveys.items():
            if rho := survey.autocorrelation:
                purpose = f"survey {name}"
                last = self.last_noise(seed, replicates, {purpose: purposes[purpose]})[purpose]
                fresh = np.sqrt(1 - rho**2) * draws[purpose]
                draws[purpose] = np.stack([last := rho * last + z for z in fresh.swapaxes(0, 1)], axis=1)
        return draws

    def last_noise(
        self, seed: int, replicates: np.ndarray, purposes: Mapping[str, int]
    ) -> dict[str, np.ndarray]:
        """The draws of the last assessed year, for those of its observations that are still to come."""
        draws = random_draws.normals(seed, replicates, [self.last_year], purposes)
        return {purpose: normals[:, 0] for purpose, normals in draws.items()}

    def __repr__(self) -> str:
        lines = [f"Operating model of {self.stock_name}, from {format_ranges(self.history.index)}"]
        return "\n".join(lines + [f"  {topic}: {text}" for topic, text in self.description.items()])
