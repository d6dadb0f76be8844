"""Estimators: from the data to the one number that a harvest rule acts on.

Which years have a survey is known before the loop runs. So an estimator of an index works out, for every year
of advice, the weight that each of the last few values will get, and the loop only multiplies.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array
from pydantic import Field, model_validator

from yearclass.mse.procedures.biomass_estimators import Assessment, Perfect, Shortcut
from yearclass.mse.procedures.observed import Calendar, Observed, choose_survey
from yearclass.om.building.operating_model import OperatingModel
from yearclass.runtime.errors import InputError, suggest, within
from yearclass.runtime.settings import MAX_YEARS, Count, Positive, Ranges, Settings, format_ranges

__all__ = ["Assessment", "IndexMean", "IndexRatio", "Perfect", "Shortcut"]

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
    """By default the one with the largest allocation."""

    def factor(self, om: OperatingModel, survey: str) -> float:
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


def _means(terms: Any, observed: Observed, logs: Any) -> Array:
    """By survey, replicate and set of years: the mean of the values, or of their `logs`."""
    means = []
    for name, (weights, factor) in terms["surveys"].items():
        weights, index = weights[observed.year[0] - terms["first_year"]], observed.indices[name]
        values = factor * index[:, -weights.shape[1] :].reshape(len(index), weights.shape[1], -1).sum(axis=2)
        values = jnp.where(weights.any(axis=0), values, 1.0)
        means.append((jnp.where(logs, jnp.log(values), values)[:, None] * weights).sum(axis=2))
    return jnp.stack(means)


class _OfIndex(Settings):
    survey: str | None = None
    """It need not be named if there is only one. An index at age is summed over ages."""
    surveys: dict[str, Member] = Field(default_factory=dict)
    """In place of `survey`. Without CVs they count alike."""

    @model_validator(mode="after")
    def _one_list(self) -> Self:
        if self.survey and self.surveys:
            raise ValueError("survey and surveys both name the data; remove one of the two")
        if len({own.cv is None for own in self.surveys.values()}) > 1:
            raise ValueError("surveys: only some have a cv; give one to all, or to none")
        return self

    @property
    def only_survey(self) -> str | None:
        return next(iter(self.surveys)) if len(self.surveys) == 1 else self.survey

    def members(self, om: OperatingModel) -> dict[str, Member]:
        given: Any = self.surveys or {self.survey: Member()}
        return {choose_survey(om, name): given[name] for name in sorted(given)}

    def _sets(self, seen: np.ndarray, lag: int) -> list[np.ndarray]:
        """From flags for the values at hand, newest first, to flags for those behind each mean."""
        raise NotImplementedError

    def _terms(self, om: OperatingModel, calendar: Calendar, needed: int, scaled: bool) -> dict[str, Any]:
        members, sets = self.members(om), {}
        for name in members:
            seen = calendar.at_hand(name)
            if (available := seen[0].sum()) < needed:
                raise InputError(
                    f"survey {name} has {available} complete years, but {needed} are needed; use fewer"
                )
            sets[name] = np.stack(self._sets(seen, calendar.lag), axis=1)
        shares = np.transpose(
            [sets[name].any(axis=(1, 2)) * member.weight for name, member in members.items()]
        )
        if not shares[0].any():
            raise InputError(
                f"years: the window for {calendar.first_year} has no value of {' or '.join(members)}; widen "
                "it"
            )
        used = max(np.flatnonzero(own.any(axis=(0, 1))).max(initial=0) + 1 for own in sets.values())
        surveys = {}
        for name, own in sets.items():
            weights = np.pad(own, ((0, 0), (0, 0), (0, _ROUND)))[..., : -(-used // _ROUND) * _ROUND][
                ..., ::-1
            ]
            factor = members[name].times * (om.scales[name] if scaled else 1.0)
            surveys[name] = (weights / np.maximum(weights.sum(axis=2, keepdims=True), 1), factor)
        total = shares.sum(axis=1, keepdims=True)
        shares = shares / np.where(total > 0, total, np.nan)
        return {"surveys": surveys, "shares": shares, "first_year": calendar.first_year}

    def stale_years(self, om: OperatingModel, calendar: Calendar) -> dict[str, np.ndarray]:
        """By survey, flags for the years of advice that still use its real values when a new one was due."""
        if getattr(self, "years", None):
            return {}  # old values drop out of a window of years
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


def reach(estimator: Partial) -> int:
    """How many last years of data a built-in estimator reads."""
    surveys = estimator.args[0]["surveys"].values() if estimator.args else ()
    return max((weights.shape[-1] for weights, _ in surveys), default=1)


def _index_mean(terms: Any, geometric: Array, observed: Observed) -> Array:
    shares = terms["shares"][observed.year[0] - terms["first_year"]]
    mean = shares @ _means(terms, observed, geometric)[..., 0]
    return jnp.where(geometric, jnp.exp(jnp.where(geometric, mean, 0.0)), mean)


class IndexMean(_OfIndex):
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
        """With `as_biomass` worked out.

        A procedure can't know which model is true, so it takes their mean.
        """
        if self.as_biomass is None:
            return self
        counted = [om for om in oms.values() if not om.robustness] or list(oms.values())
        surveys = {}
        for name, own in self.members(counted[0]).items():
            with within("as_biomass"):
                factors = [self.as_biomass.factor(om, choose_survey(om, name)) for om in counted]
            mean = float(np.average(factors, weights=[om.weight for om in counted]))
            surveys[name] = own.update(times=own.times * mean)
        options = {name: getattr(self, name) for name in self.model_fields_set - {"survey", "as_biomass"}}
        return CalibratedIndexMean(**options | {"surveys": surveys, "fleet": self.as_biomass.fleet})

    def _sets(self, seen: np.ndarray, lag: int) -> list[np.ndarray]:
        if self.years:
            return [seen & (np.arange(seen.shape[1]) < self.years + lag - 1)]
        return [seen & (seen.cumsum(axis=1) <= self.values)]

    def bind(self, om: OperatingModel, calendar: Calendar) -> Partial:
        terms = self._terms(om, calendar, 0 if self.years else self.values, False)
        return Partial(_index_mean, terms, self.mean == "geometric")

    def describe(self) -> str:
        window = f"{self.years} years" if self.years else f"{self.values} values"
        factors = ", ".join(f"{own.times:.3g}" for own in self.surveys.values())
        scaled = any(own.times != 1 for own in self.surveys.values())
        return f"{self.mean} mean of the last {window} of {self._source}" + f", times {factors}" * scaled


class CalibratedIndexMean(IndexMean):
    """An `IndexMean` whose factors already put it on the scale of the biomass that `fleet` selects."""

    fleet: str | None = None


def _index_ratio(terms: Any, of_logs: Array, observed: Observed) -> Array:
    new, old = jnp.moveaxis(_means(terms, observed, True), 2, 0)
    shares = terms["shares"][observed.year[0] - terms["first_year"]]
    return shares @ jnp.where(of_logs, new / old, jnp.exp(new - old))


class IndexRatio(_OfIndex):
    """The geometric mean of a survey's `latest` values over that of the values `before` them.

    Several surveys give the weighted mean of their ratios.
    """

    kind: Literal["index_ratio"] = "index_ratio"
    latest: Count = 1
    before: Count = 3
    of_logs: bool = False
    """Divide the mean logs instead. That ratio depends on the index's unit, and stays close to 1."""

    def _sets(self, seen: np.ndarray, lag: int) -> list[np.ndarray]:
        rank = seen.cumsum(axis=1)
        return [
            seen & (rank <= self.latest),
            seen & (rank > self.latest) & (rank <= self.latest + self.before),
        ]

    def bind(self, om: OperatingModel, calendar: Calendar) -> Partial:
        return Partial(_index_ratio, self._terms(om, calendar, self.latest + self.before, True), self.of_logs)

    def describe(self) -> str:
        return (
            f"last {self.latest} over previous {self.before} {'log ' * self.of_logs}values of {self._source}"
        )


Estimator = Annotated[IndexMean | IndexRatio | Assessment | Perfect | Shortcut, Field(discriminator="kind")]
