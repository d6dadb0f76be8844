"""What is known of a stock's past, whether from a fit or from its life history."""

from collections.abc import Callable, Hashable, Mapping
from typing import Generic, NamedTuple, TypeVar

import pandas as pd
from jaxtyping import Bool, Float

from yearclass.om.population.dynamics import Biology, ByFleet, ByYear, Cohorts
from yearclass.om.population.history import Unfished
from yearclass.om.population.observation import CatchSampling, SurveyDesign
from yearclass.om.population.projection import ProcessErrors
from yearclass.om.references.reference_points import Basis, Conditions
from yearclass.runtime.arrays import Array

Result = TypeVar("Result")


class Remembered(Generic[Result]):
    """A function that works each result out once. Unlike `functools.cache`, it can be sent to a worker."""

    def __init__(self, function: Callable[..., Result]) -> None:
        self.function, self.results = function, dict[Hashable, Result]()

    def __call__(self, *arguments: Hashable) -> Result:
        if arguments not in self.results:
            self.results[arguments] = self.function(*arguments)
        return self.results[arguments]


class Record(NamedTuple):
    """The point estimates of a stock's past. The first axis of its arrays is the year."""

    name: str
    units: Mapping[str, str]
    basis: Basis
    lag: int
    """The number of years from a spawning to its recruits, or 0 if they enter in the same year."""
    history: pd.DataFrame
    """It has a column for each of `projection.SERIES`."""
    references: Mapping[str, float]
    conditions: Conditions
    """What those reference points hold constant."""
    cohorts: Cohorts
    biology: Biology
    """The schedules as they were given, before any fitted change in M. The future is based on these."""
    selectivity: Float[Array, "year fleet age"]
    log_expected: ByYear
    """The log recruitment that the stock-recruit curve predicts."""
    recruited: Bool[Array, "year"]
    """The years whose recruitment is informative about the curve."""
    recruit_shift: float
    """Mean log recruitment less the log of the curve, in variances: -0.5 if the curve is the mean."""
    unfished: Callable[[], Unfished]
    catch: pd.DataFrame
    """It has a column for each fleet."""
    shares: ByFleet
    """Each fleet's part of the future catch, unless the options say otherwise."""
    last_catch_year: int
    surveys: Mapping[str, SurveyDesign]
    indices: Mapping[str, pd.DataFrame]
    residual_sd: Callable[[str], float]
    """It gives the SD of the residuals of a survey's log index."""
    sampling: tuple[CatchSampling, ...] = ()
    m_kind: str = "input"
    m_draws: int = 0
    has_own_pasts: bool = False
    """Whether each replicate brings a past of its own, with the reference points that follow from it."""
    process_errors: ProcessErrors = ProcessErrors()
    predicted_biology: Mapping[str, Float[Array, "ahead ..."]] | None = None
    """For each schedule that was fitted as a process, its predictions for the years after the last."""

    @property
    def years(self) -> pd.Index:
        return self.history.index
