"""An operating model: a stock's past, and a way to draw its possible futures."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from yearclass.om import chance
from yearclass.om.futures import Environment
from yearclass.om.options import FutureSurvey, Scenario
from yearclass.om.projection import Frame, Replicate
from yearclass.om.settings import format_ranges


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class OperatingModel:
    """The simulated truth that procedures are tested on. `yearclass.condition` makes one from a fit."""

    stock_name: str
    units: Mapping[str, str]
    frame: Frame
    environment: Environment
    future: Scenario
    start: Callable[[int | None, np.ndarray], Replicate]
    """From a seed and the numbers of some replicates to those replicates, stacked. No seed means no noise."""
    ages: tuple[int, ...]
    fleets: tuple[str, ...]
    last_catch_year: int
    history: pd.DataFrame
    """Point estimates by year, with a column for each of `projection.SERIES`."""
    indices: Mapping[str, pd.DataFrame]
    """The real survey data, over the years of `history`."""
    references: Mapping[str, float]
    """Those of the fit. A replicate may have its own."""
    reference_definition: str
    allocation: np.ndarray
    """Each fleet's share of the catch."""
    description: Mapping[str, str]
    fit: Any = None
    """The fit behind it, if there is one."""
    inputs: Mapping[str, str] = field(default_factory=dict)
    implementation: Mapping[str, Any] = field(default_factory=dict)
    """Removals beyond the TAC, by name."""
    robustness: bool = False
    """Whether it is a robustness trial, which the worst case leaves out."""

    @property
    def status_measure(self) -> str:
        """The series that the SSB reference points apply to: "ssb" or "ssb_january"."""
        return self.frame.measure

    @property
    def last_year(self) -> int:
        return int(self.history.index[-1])

    @property
    def awaits_catch(self) -> bool:
        """Whether the last assessed year has a survey, but no catch yet."""
        return self.last_catch_year < self.last_year

    def surveyed(self, name: str, years: int) -> np.ndarray:
        """Which of the next `years` have this survey."""
        continues = self.future.surveys.get(name, FutureSurvey()).continues
        return np.full(
            years, self.indices[name].iloc[-5:].notna().any(axis=None) if continues is None else continues
        )

    def noise(
        self, seed: int, replicates: np.ndarray, years: int, more: Mapping[str, int] | None = None
    ) -> dict[str, np.ndarray]:
        """The draws for `years` future years, with `more` purposes than the population's own."""
        purposes = self.frame.purposes | self.environment.purposes | dict(more or {})
        return chance.normals(
            seed, replicates, range(self.last_year + 1, self.last_year + 1 + years), purposes
        )

    def __repr__(self) -> str:
        lines = [f"Operating model of {self.stock_name}, from {format_ranges(self.history.index)}"]
        return "\n".join(lines + [f"  {topic}: {text}" for topic, text in self.description.items()])
