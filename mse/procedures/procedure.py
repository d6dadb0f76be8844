"""A management procedure: an estimator, a harvest rule, and limits on the TAC."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from pydantic import WrapValidator, model_validator

from yearclass.mse.procedures import estimators, user_functions
from yearclass.mse.procedures.biomass_estimators import Assessment, Assessor, Perfect, Shortcut
from yearclass.mse.procedures.estimators import Estimator, IndexMean, IndexRatio
from yearclass.mse.procedures.observed import Calendar, Observed
from yearclass.mse.procedures.rate_bases import rate_base
from yearclass.mse.procedures.rules import Constant, Escapement, HockeyStick, IndexLevel, Ramp, Rule, Trend
from yearclass.mse.procedures.tac_limits import Adjustment, TacOptions
from yearclass.om.building.operating_model import OperatingModel
from yearclass.runtime.errors import InputError, within
from yearclass.runtime.settings import Count

_OR_FUNCTION = WrapValidator(lambda value, validate: value if callable(value) else validate(value))


class Management(NamedTuple):
    """A procedure set up for the loop. The estimator takes a batch of replicates, and the rule takes one."""

    estimator: Partial | Assessor
    rule: Partial
    adjustment: Adjustment
    removals: bool
    lag: int | None = None
    """Where it is more than a year, and a user's function could see past it."""
    rule_of_replicate: Partial | None = None
    """From `rule` and `past_indices` to a replicate's own rule, if its control points depend on its past."""
    rate_base: Partial | None = None
    """For a rule with a harvest rate and an estimator of an index, what that rate is a share of."""
    keeps_failures: bool | None = None
    """True where a user's function may fail, so that the loop keeps what it saw. None costs nothing."""


def _no_estimate(observed: Observed) -> Any:
    return jnp.full(observed.year.shape, jnp.nan)


class Procedure(TacOptions):
    """How the TAC is set each year.

    `estimator` and `rule` are built-in parts, or functions of one replicate: `estimator(observed)` gives
    a number, and `rule(estimate, observed)` the TAC. If a TAC is not a finite number, last year's stands
    and the failure is counted.
    """

    estimator: Annotated[Estimator | None, _OR_FUNCTION] = None
    rule: Annotated[Rule, _OR_FUNCTION]
    data_lag: Count = 1
    """The TAC of year y has the data up to y - `data_lag`."""
    no_removals: bool = False
    """Stop all catch from the first year on, even that which the TAC does not control."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.estimator is None and getattr(self.rule, "needs_estimate", False):
            raise ValueError(f"a {self.rule.kind} rule needs an estimator; add one")
        if isinstance(self.rule, Trend) and isinstance(self.estimator, IndexMean):
            raise ValueError("a trend rule needs a ratio, but index_mean gives a level; use index_ratio")
        points = (self.rule.lower, self.rule.upper) if isinstance(self.rule, Ramp) else ()
        if isinstance(self.estimator, IndexRatio) and any(isinstance(x, IndexLevel) for x in points):
            raise ValueError("index_years gives a level, but index_ratio a ratio; use index_mean, or numbers")
        members = getattr(self.estimator, "surveys", {}).values()
        scaled = getattr(self.estimator, "as_biomass", None) or any(own.times != 1 for own in members)
        if (scaled or len(members) > 1) and any(isinstance(x, IndexLevel) for x in points):
            raise ValueError(
                "index_years is a level of one survey as it is; give the control points as numbers"
            )
        of_biomass = isinstance(self.estimator, Assessment | Perfect | Shortcut)
        if (
            getattr(self.rule, "needs_unfished", False) or getattr(self.rule, "slow_up", 1) > 1
        ) and not of_biomass:
            raise ValueError(
                "unfished and slow_up need an estimator of biomass; use assessment, shortcut or perfect"
            )
        if isinstance(self.rule, Escapement | HockeyStick) and isinstance(self.estimator, IndexRatio):
            raise ValueError(
                f"a {self.rule.kind} rule needs a biomass, but index_ratio gives a ratio; use another"
            )
        if of_biomass and (isinstance(self.rule, Trend) or any(isinstance(x, IndexLevel) for x in points)):
            raise ValueError(
                "the rule acts on an index, but the estimator gives a biomass; change one of them"
            )
        if of_biomass and self.data_lag > 1:
            raise ValueError("an estimator of biomass always has last year's data; remove data_lag")
        if self.no_removals and (
            self.min_tac
            or self.set_tacs
            or self.smoothing
            or not isinstance(self.rule, Constant)
            or self.rule.tac
        ):
            raise ValueError(
                "no_removals goes with a constant TAC of 0; set that rule, or remove no_removals"
            )
        return self

    @property
    def rate(self) -> float:
        """The rule's highest harvest rate, or NaN if it has none."""
        rate = getattr(self.rule, "rate", None)
        return np.nan if rate is None else float(np.max(rate))

    @property
    def has_functions(self) -> bool:
        """Whether the estimator or the rule is a user's function."""
        return callable(self.estimator) or callable(self.rule)

    def adjustment(self, calendar: Calendar, start: int) -> Adjustment:
        """With `no_removals`, no cap on change and no late first decision keeps the last TAC alive."""
        terms = super().adjustment(calendar, start)
        return terms._replace(given=np.zeros(calendar.years)) if self.no_removals else terms

    def stale_years(self, om: OperatingModel, calendar: Calendar) -> dict[str, np.ndarray]:
        """By survey, flags for the decisions that rest on its old values because no new one came."""
        if not isinstance(self.estimator, IndexMean | IndexRatio) or isinstance(self.rule, Constant):
            return {}
        decides = self.adjustment(calendar, om.last_year + 1).decides
        stale = self.estimator.stale_years(om, calendar._replace(lag=self.data_lag))
        return {survey: flags & decides for survey, flags in stale.items()}

    def surveys_read(self, om: OperatingModel) -> list[str]:
        """Those that its TACs may depend on."""
        if self.has_functions or isinstance(self.estimator, Assessment):
            return list(om.indices)
        return list(self.estimator.members(om)) if isinstance(self.estimator, IndexMean | IndexRatio) else []

    def calibrated(self, oms: Mapping[str, OperatingModel]) -> Self:
        if getattr(self.estimator, "as_biomass", None) is None:
            return self
        with within("estimator"):
            return self.update(estimator=self.estimator.calibrated(oms))  # type: ignore[union-attr]

    def needs(self, management: Management, data: Observed) -> Observed:
        """The part of the `data` that it reads. The loop carries no more than that."""
        if self.has_functions:
            return data
        own = management.estimator
        return data.last(1 if isinstance(own, Assessor) else estimators.reach(own))

    def bind(
        self, om: OperatingModel, calendar: Calendar, example: Observed, wrapped: dict[Any, Partial]
    ) -> Management:
        """`wrapped` keeps the user's functions for a run, so that operating models share a program."""
        calendar = calendar._replace(lag=self.data_lag)

        def own(function: Callable[..., Any], batched: bool, *arguments: Any) -> Partial:
            if (id(function), batched) not in wrapped:
                wrapped[id(function), batched] = user_functions.traced(function, batched, *arguments)
            return wrapped[id(function), batched]

        estimator: Partial | Assessor
        with within("estimator"):
            if callable(self.estimator):
                estimator = own(self.estimator, True, example)
            elif isinstance(self.estimator, Assessment | Perfect | Shortcut):
                estimator = self.estimator.bind(om, calendar.years)
                if getattr(self.rule, "needs_unfished", False) and not self.estimator.knows_unfished(om):
                    raise InputError(
                        "this fit has no unfished SSB; give the rule's control points as numbers"
                    )
            else:
                estimator = self.estimator.bind(om, calendar) if self.estimator else Partial(_no_estimate)
        survey, rule_of_replicate = getattr(self.estimator, "only_survey", None), None
        with within("rule"):
            if callable(self.rule):
                rule = own(self.rule, False, np.float64(1), example)
            else:
                rule = self.rule.bind(om, survey)
            if isinstance(self.rule, Ramp) and self.rule.has_index_levels and om.fit is None:
                rule_of_replicate = self.rule.of_replicate(om, survey)
        has_base = np.isfinite(self.rate) and not isinstance(estimator, Assessor)
        return Management(
            estimator,
            rule,
            self.adjustment(calendar, om.last_year + 1),
            not self.no_removals,
            self.data_lag if self.data_lag > 1 and self.has_functions else None,
            rule_of_replicate,
            rate_base(self.estimator, om) if has_base else None,
            self.has_functions or None,
        )

    def describe(self) -> tuple[str, str]:
        """The estimator and the rule, in words."""

        def words(part: Any) -> str:
            return f"the function {user_functions.name_of(part)}" if callable(part) else part.describe()

        rule = (
            "no removals at all" if self.no_removals else "; ".join([words(self.rule), *self.adjustments()])
        )
        estimator = words(self.estimator) if self.estimator else ""
        lag = f", up to {self.data_lag} years before" * (self.data_lag > 1)
        return estimator and estimator + lag, rule
