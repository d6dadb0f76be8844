"""What is known of a stock's past, whether from a fit or from its life history."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import pandas as pd

from yearclass.om.population.history import Unfished
from yearclass.om.population.observation import CatchSampling, SurveyDesign
from yearclass.om.references.reference_points import Basis, Conditions


class Remembered:
    """A function that works each result out once. Unlike `functools.cache`, it can be sent to a worker."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self.results = function, dict[Any, Any]()

    def __call__(self, *arguments: Any) -> Any:
        if arguments not in self.results:
            self.results[arguments] = self.function(*arguments)
        return self.results[arguments]


class Record(NamedTuple):
    """Point estimates. The arrays run over `years`."""

    name: str
    units: Mapping[str, str]
    basis: Basis
    lag: int
    """Years from a spawning to its recruits, or 0 if they enter in the same year."""
    history: pd.DataFrame
    """A column for each of `projection.SERIES`."""
    references: Mapping[str, float]
    conditions: Conditions
    """What those reference points hold constant."""
    cohorts: Any
    biology: Any
    """As it was given, and as the future takes it."""
    selectivity: Any
    log_expected: Any
    """The curve's recruits."""
    recruited: Any
    """Flags for the years whose recruits say something of the curve."""
    curve_is_mean: bool
    unfished: Callable[[], Unfished]
    catch: pd.DataFrame
    """By fleet."""
    shares: Any
    """Each fleet's part of the future catch, unless the options say otherwise."""
    last_catch_year: int
    surveys: Mapping[str, SurveyDesign]
    indices: Mapping[str, pd.DataFrame]
    residual_sd: Callable[[str], float]
    """Of a survey's log index."""
    sampling: CatchSampling | None = None
    m_kind: str = "input"
    m_draws: int = 0
    has_own_pasts: bool = False
    """Whether each replicate brings a past of its own, with the reference points that follow from it."""

    @property
    def years(self) -> pd.Index:
        return self.history.index
