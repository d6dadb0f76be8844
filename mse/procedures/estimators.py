"""Estimators, which turn the data into the one number that a harvest rule acts on.

Which years have a survey is known before the loop runs. So an estimator of an index works out, for every year
of advice, the weight that each of the last few values will get, and the loop only multiplies.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Annotated, Literal, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Float
from pydantic import Field, model_validator

from yearclass.mse.procedures.biomass_estimators import Perfect, Shortcut
from yearclass.mse.procedures.observed import Calendar, Observed, choose_survey
from yearclass.mse.procedures.refitted_assessment import Assessment
from yearclass.om.building.operating_model import OperatingModel
from yearclass.runtime.arrays import Array, Flag, Integer, Scalar
from yearclass.runtime.errors import InputError, suggest, within
from yearclass.runtime.settings import MAX_YEARS, Count, Positive, Ranges, Settings, format_ranges

__all__ = ["Assessment", "IndexMean", "IndexRatio", "Perfect", "Shortcut"]

BoundEstimator = Callable[[Observed], Float[Array, "replicate"]]
"""An estimator without a memory that is set up for the loop. It takes the data of a batch of replicates."""
_ROUND = 8
"""The years that an estimator reaches back are a multiple of this, so that similar ones share a program."""


class Member(Settings):
    """One of the surveys behind an estimate. Its weight is in proportion to 1 / ln(1 + cv^2)."""

    cv: Positive | None = None
    times: Positive = 1.0

    @property
    def weight(self) -> float:
        return 1 / float(np.log1p((self.cv or 1.0) ** 2))


class Calibration(Settings):
    """Puts each index on the scale of the biomass that a `fleet` selects, as it was in some past `years`."""

    years: Ranges
    fleet: str | None = None
    """The default is the fleet with the largest allocation."""

    def factor(self, om: OperatingModel, survey: str) -> float:
        """Return the geometric mean, over those years, of the selected biomass divided by the index."""
        fleet = self.fleet or om.main_fleet
        if fleet not in om.fleets:
            raise InputError(f"fleet: there is no fleet '{fleet}'; {suggest(fleet, om.fleets)}")
        ratios = (om.exposed[fleet] / om.indices[survey].sum(axis=1, skipna=False)).dropna()
        if not ratios.index.isin(self.years).any():
            raise InputError(
                f"years: {format_ranges(self.years)} has no value of survey {survey}; choose from "
                f"{format_ranges(ratios.index)}"
            )
        return float(np.exp(np.log(ratios[ratios.index.isin(self.years)]).mean()))


class _SurveyWeights(NamedTuple):
    weights: Float[Array, "advice_year mean recent_year"]
    """The weight of each recent value, oldest first, in each of the means that the estimator takes."""
    factor: Scalar


class _IndexTerms(NamedTuple):
    surveys: dict[str, _SurveyWeights]
    shares: Float[Array, "advice_year survey"]
    """The weight of each survey in the estimate. It is NaN in a year when none has a value."""
    first_year: Integer

    def step(self, observed: Observed) -> Array:
        """Count the years since the first year of advice."""
        return jnp.asarray(observed.year)[0] - self.first_year

    def means(self, observed: Observed, of_logs: Flag) -> Float[Array, "survey replicate mean"]:
        """Return the weighted means of each survey's values, or of their logs."""
        means = []
        for name, survey in self.surveys.items():
            weights, index = survey.weights[self.step(observed)], observed.indices[name]
            years = weights.shape[1]
            values = survey.factor * index[:, -years:].reshape(len(index), years, -1).sum(axis=2)
            values = jnp.where(weights.any(axis=0), values, 1.0)
            means.append((jnp.where(of_logs, jnp.log(values), values)[:, None] * weights).sum(axis=2))
        return jnp.stack(means)


class AbstractIndexEstimator(Settings):
    """The options of an estimator that is a function of some means of recent survey values."""

    survey: str | None = None
    """The survey need not be named if there is only one. An index at age is summed over ages."""
    surveys: dict[str, Member] = Field(default_factory=dict)
    """Several surveys, in place of `survey`. Without CVs they have equal weights."""

    @model_validator(mode="after")
    def _one_list(self) -> Self:
        if self.survey and self.surveys:
            raise ValueError("survey and surveys both name the data; remove one of the two")
        if len({member.cv is None for member in self.surveys.values()}) > 1:
            raise ValueError("surveys: only some have a cv; give one to all, or to none")
        return self

    @abstractmethod
    def bind(self, om: OperatingModel, calendar: Calendar) -> BoundEstimator:
        """Set the estimator up for the loop, as a `Partial` whose first argument is its `_terms`."""

    @abstractmethod
    def describe(self) -> str:
        """Put the estimator into words, for tables and reports."""

    @abstractmethod
    def _windows(self, seen: np.ndarray, lag: int) -> list[np.ndarray]:
        """Flag the values behind each mean. `seen` flags those at hand by year of advice, newest first."""

    @property
    def only_survey(self) -> str | None:
        return next(iter(self.surveys)) if len(self.surveys) == 1 else self.survey

    @property
    def is_rescaled(self) -> bool:
        """Whether a survey is multiplied by a factor."""
        return any(member.times != 1 for member in self.surveys.values())

    def members(self, om: OperatingModel) -> dict[str, Member]:
        """Return the surveys that it uses, in the order of their names."""
        if not self.surveys:
            return {choose_survey(om, self.survey): Member()}
        return {choose_survey(om, name): self.surveys[name] for name in sorted(self.surveys)}

    def _terms(self, om: OperatingModel, calendar: Calendar, needed: int, scaled: bool) -> _IndexTerms:
        """Each survey must start with the `needed` number of values. If `scaled`, they get its unit."""
        members, windows = self.members(om), {}
        for name in members:
            seen = calendar.at_hand(name)
            if (available := seen[0].sum()) < needed:
                raise InputError(
                    f"survey {name} has {available} complete years, but {needed} are needed; use fewer"
                )
            windows[name] = np.stack(self._windows(seen, calendar.lag), axis=1)
        shares = np.transpose(
            [windows[name].any(axis=(1, 2)) * member.weight for name, member in members.items()]
        )
        if not shares[0].any():
            raise InputError(
                f"years: the window for {calendar.first_year} has no value of {' or '.join(members)}; widen "
                "it"
            )
        used = max(np.flatnonzero(flags.any(axis=(0, 1))).max(initial=0) + 1 for flags in windows.values())
        years, surveys = -(-used // _ROUND) * _ROUND, {}
        for name, flags in windows.items():
            oldest_first = np.pad(flags, ((0, 0), (0, 0), (0, _ROUND)))[..., :years][..., ::-1]
            surveys[name] = _SurveyWeights(
                weights=oldest_first / np.maximum(oldest_first.sum(axis=2, keepdims=True), 1),
                factor=members[name].times * (om.scales[name] if scaled else 1.0),
            )
        total = shares.sum(axis=1, keepdims=True)
        return _IndexTerms(surveys, shares / np.where(total > 0, total, np.nan), calendar.first_year)

    def stale_years(self, om: OperatingModel, calendar: Calendar) -> dict[str, np.ndarray]:
        """For each survey, flag the years of advice that still use its real values when a new one was due."""
        steps, stale = np.arange(calendar.years), {}
        for name in self.members(om):
            simulated = np.flatnonzero(om.surveyed(name, calendar.years))
            overdue = om.survey_intervals(name)[1] - 1 if om.surveyed(name, MAX_YEARS).any() else 0
            newest = steps - calendar.lag
            stale[name] = (newest >= overdue) & (newest < simulated.min(initial=calendar.years))
        return stale

    @property
    def _source(self) -> str:
        return " and ".join(self.surveys) or self.survey or "the index"


def reach(estimator: object) -> int:
    """Return how many recent years of data a built-in estimator reads, once it is set up for the loop."""
    if isinstance(estimator, Partial) and estimator.args:
        return max(survey.weights.shape[-1] for survey in estimator.args[0].surveys.values())
    return 1


def _index_mean(terms: _IndexTerms, geometric: Flag, observed: Observed) -> Float[Array, "replicate"]:
    mean = terms.shares[terms.step(observed)] @ terms.means(observed, of_logs=geometric)[..., 0]
    return jnp.where(geometric, jnp.exp(jnp.where(geometric, mean, 0.0)), mean)


class IndexMean(AbstractIndexEstimator):
    """The mean of a survey's last `values` values, or of those in the last `years`. Gaps are passed over.

    Several surveys' means are averaged in the same way, with their weights.
    """

    kind: Literal["index_mean"] = "index_mean"
    values: Count = 3
    years: Count | None = None
    mean: Literal["geometric", "arithmetic"] = "geometric"
    as_biomass: Calibration | None = None

    @model_validator(mode="after")
    def _one_window(self) -> Self:
        if self.years and "values" in self.model_fields_set:
            raise ValueError("values and years both set the window; remove one of the two")
        return self

    def calibrated(self, oms: Mapping[str, OperatingModel]) -> "IndexMean":
        """Work out the factors that `as_biomass` asks for.

        A procedure can't know which operating model is true, so it takes the weighted mean of their factors.
        """
        if self.as_biomass is None:
            return self
        counted = [om for om in oms.values() if not om.robustness] or list(oms.values())
        surveys = {}
        for name, member in self.members(counted[0]).items():
            with within("as_biomass"):
                factors = [self.as_biomass.factor(om, choose_survey(om, name)) for om in counted]
            mean = float(np.average(factors, weights=[om.weight for om in counted]))
            surveys[name] = member.update(times=member.times * mean)
        options = {name: getattr(self, name) for name in self.model_fields_set - {"survey", "as_biomass"}}
        return CalibratedIndexMean(**options | {"surveys": surveys, "fleet": self.as_biomass.fleet})

    def _windows(self, seen: np.ndarray, lag: int) -> list[np.ndarray]:
        if self.years:
            return [seen & (np.arange(seen.shape[1]) < self.years + lag - 1)]
        return [seen & (seen.cumsum(axis=1) <= self.values)]

    def bind(self, om: OperatingModel, calendar: Calendar) -> BoundEstimator:
        terms = self._terms(om, calendar, 0 if self.years else self.values, scaled=False)
        return Partial(_index_mean, terms, self.mean == "geometric")

    def stale_years(self, om: OperatingModel, calendar: Calendar) -> dict[str, np.ndarray]:
        """Old values drop out of a window of years, so such a window is never stale."""
        return {} if self.years else super().stale_years(om, calendar)

    def describe(self) -> str:
        window = f"{self.years} years" if self.years else f"{self.values} values"
        factors = ", ".join(f"{member.times:.3g}" for member in self.surveys.values())
        scaling = f", times {factors}" * self.is_rescaled
        return f"{self.mean} mean of the last {window} of {self._source}{scaling}"


class CalibratedIndexMean(IndexMean):
    """An `IndexMean` whose factors already put it on the scale of the biomass that `fleet` selects."""

    fleet: str | None = None


def _index_ratio(terms: _IndexTerms, of_logs: Flag, observed: Observed) -> Float[Array, "replicate"]:
    new, old = jnp.moveaxis(terms.means(observed, of_logs=True), 2, 0)
    shares = terms.shares[terms.step(observed)]
    return shares @ jnp.where(of_logs, new / old, jnp.exp(new - old))


class IndexRatio(AbstractIndexEstimator):
    """The geometric mean of a survey's `latest` values over that of the values `before` them.

    Several surveys give the weighted mean of their ratios.
    """

    kind: Literal["index_ratio"] = "index_ratio"
    latest: Count = 1
    before: Count = 3
    of_logs: bool = False
    """Divide the mean logs instead. That ratio depends on the index's unit, and stays close to 1."""

    def _windows(self, seen: np.ndarray, lag: int) -> list[np.ndarray]:
        rank = seen.cumsum(axis=1)
        return [
            seen & (rank <= self.latest),
            seen & (rank > self.latest) & (rank <= self.latest + self.before),
        ]

    def bind(self, om: OperatingModel, calendar: Calendar) -> BoundEstimator:
        terms = self._terms(om, calendar, self.latest + self.before, scaled=True)
        return Partial(_index_ratio, terms, self.of_logs)

    def describe(self) -> str:
        return (
            f"last {self.latest} over previous {self.before} {'log ' * self.of_logs}values of {self._source}"
        )


Estimator = Annotated[IndexMean | IndexRatio | Assessment | Perfect | Shortcut, Field(discriminator="kind")]
