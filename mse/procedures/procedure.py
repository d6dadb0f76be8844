"""A management procedure: an estimator, a harvest rule, and limits on the TAC."""

from collections.abc import Callable, Mapping
from typing import Annotated, Literal, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Float
from pydantic import WrapValidator, model_validator

from yearclass.mse.procedures import estimators, user_functions
from yearclass.mse.procedures.abstract_rule import AbstractRule, BoundRule
from yearclass.mse.procedures.assessor import Assessor, Timing
from yearclass.mse.procedures.biomass_estimators import AbstractBiomassEstimator
from yearclass.mse.procedures.estimators import (
    AbstractIndexEstimator,
    BoundEstimator,
    CalibratedIndexMean,
    Estimator,
    IndexMean,
    IndexRatio,
)
from yearclass.mse.procedures.observed import Calendar, Observed
from yearclass.mse.procedures.rate_bases import RateBase, rate_base
from yearclass.mse.procedures.refitted_assessment import Assessment
from yearclass.mse.procedures.rules import (
    AbstractRateRule,
    Constant,
    Ramp,
    Rule,
    TargetF,
    Trend,
)
from yearclass.mse.procedures.tac_limits import Adjustment, TacOptions
from yearclass.mse.procedures.transfers import Banking, Transfers
from yearclass.mse.procedures.user_functions import Traced, UserFunction
from yearclass.om.building.operating_model import OperatingModel
from yearclass.runtime.arrays import Array, Scalar
from yearclass.runtime.errors import InputError, within
from yearclass.runtime.labels import Label
from yearclass.runtime.settings import Count

_LONGEST_LAG = 10
_OR_FUNCTION = WrapValidator(lambda value, validate: value if callable(value) else validate(value))


class Management(NamedTuple):
    """A procedure that is set up for the loop.

    The estimator takes a batch of replicates, and the rule takes one. A part that is None is left out of the
    compiled program.
    """

    estimator: BoundEstimator | Assessor
    rule: Partial
    """A `BoundRule`. The first argument of a built-in one is its terms."""
    adjustment: Adjustment
    removals: bool
    """False stops all fishing."""
    lag: int | None = None
    """The data lag, if it is more than a year and a user's function could otherwise see past it."""
    rule_of_replicate: Callable[..., BoundRule] | None = None
    """Makes a replicate's rule from its past indices, if the control points depend on a simulated past."""
    rate_base: RateBase | None = None
    """For a rule with a harvest rate and an estimator of an index, what that rate is a share of."""
    keeps_failures: bool | None = None
    """True if there is a user's function, so that the loop keeps the data on which it first failed."""
    rule_ssb: Callable[[Scalar, Observed], Scalar] | None = None
    """For an F rule, the forecast SSB that it acts on. Such a rule is given the outlook."""
    lowest_capped: Scalar | None = None
    """The forecast SSB below which the caps on change are lifted."""
    transfers: Transfers | None = None


def _no_estimate(observed: Observed) -> Float[Array, "replicate"]:
    return jnp.full(jnp.shape(observed.year), jnp.nan)


def _check_pairing(estimator: object, rule: Rule) -> None:
    """Refuse a built-in rule whose estimator does not give what it acts on."""
    of_biomass = isinstance(estimator, AbstractBiomassEstimator)
    if estimator is None and rule.needs_estimate:
        raise ValueError(f"a {rule.kind} rule needs an estimator; add one")
    if isinstance(rule, TargetF) and not of_biomass:
        raise ValueError("a target_f rule needs a forecast; use assessment, shortcut or perfect")
    if isinstance(rule, Trend) and isinstance(estimator, IndexMean):
        raise ValueError("a trend rule needs a ratio, but index_mean gives a level; use index_ratio")
    if rule.has_index_levels and isinstance(estimator, IndexRatio):
        raise ValueError("index_years gives a level, but index_ratio a ratio; use index_mean, or numbers")
    if (
        rule.has_index_levels
        and isinstance(estimator, IndexMean)
        and (estimator.as_biomass or estimator.is_rescaled or len(estimator.surveys) > 1)
    ):
        raise ValueError("index_years is a level of one survey as it is; give the control points as numbers")
    if (
        rule.names_points
        and isinstance(estimator, AbstractIndexEstimator)
        and not (isinstance(estimator, CalibratedIndexMean) or getattr(estimator, "as_biomass", None))
    ):
        raise ValueError("a named point is a biomass, but the estimator gives an index; add as_biomass to it")
    if (rule.needs_unfished or rule.needs_past_ssb) and not of_biomass:
        raise ValueError(
            "unfished and slow_up need an estimator of biomass; use assessment, shortcut or perfect"
        )
    if isinstance(rule, AbstractRateRule) and isinstance(estimator, IndexRatio):
        raise ValueError(f"a {rule.kind} rule needs a biomass, but index_ratio gives a ratio; use another")
    if of_biomass and (isinstance(rule, Trend) or rule.has_index_levels):
        raise ValueError("the rule acts on an index, but the estimator gives a biomass; change one of them")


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
    caps: Literal["always", "from_trigger"] = "always"
    """With "from_trigger", the caps on change are lifted while the forecast SSB is below the trigger."""
    banking: Banking | None = None
    label: Label = None
    """What reports call it."""
    current: bool = False
    """Whether it is the procedure in force, which reports set in bold."""
    benchmark: bool = False
    """Whether it is there only for comparison, like no fishing. A benchmark is not ranked."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if isinstance(self.rule, AbstractRule):
            _check_pairing(self.estimator, self.rule)
        if (self.banking or self.caps != "always") and not isinstance(self.rule, TargetF):
            raise ValueError("banking and caps go with a target_f rule; use one, or remove them")
        if self.caps != "always" and (self.max_increase, self.max_decrease) == (None, None):
            raise ValueError("caps has no effect without max_increase or max_decrease; add one")
        if isinstance(self.estimator, AbstractBiomassEstimator):
            if self.data_lag > _LONGEST_LAG:
                raise ValueError(f"data_lag: a forecast bridges up to {_LONGEST_LAG} years; give no more")
            if self.data_lag == 1 and isinstance(self.estimator, Assessment) and self.estimator.surveys_ahead:
                raise ValueError("surveys_ahead would be of the year of the TAC; set data_lag = 2")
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
    def functions(self) -> list[UserFunction]:
        """Those of the estimator and the rule that are a user's functions."""
        parts: tuple[object, object] = (self.estimator, self.rule)
        return [part for part in parts if callable(part)]

    def adjustment(self, calendar: Calendar, start: int) -> Adjustment:
        """With `no_removals`, every TAC is 0, whatever the caps on change or the first decision's year."""
        terms = super().adjustment(calendar, start)
        return terms._replace(given=np.zeros(calendar.years)) if self.no_removals else terms

    def lowest_capped(self, om: OperatingModel) -> float:
        """Return the forecast SSB from which the caps on change act."""
        if isinstance(self.rule, TargetF) and self.caps == "from_trigger":
            return float(self.rule.terms(om, None).trigger)
        return -np.inf

    def _with_f_rule(self, management: Management, om: OperatingModel, years: int) -> Management:
        if not isinstance(self.rule, TargetF):
            return management
        terms = self.rule.terms(om, None)
        with within("banking"):
            transfers = self.banking.terms(om, years, float(terms.trigger)) if self.banking else None
        return management._replace(
            rule_ssb=Partial(type(terms).ssb, terms),
            lowest_capped=self.lowest_capped(om),
            transfers=transfers,
        )

    def stale_years(self, om: OperatingModel, calendar: Calendar) -> dict[str, np.ndarray]:
        """For each survey, flag the decisions that rest on its old values because no new one came."""
        if not isinstance(self.estimator, AbstractIndexEstimator) or isinstance(self.rule, Constant):
            return {}
        decides = self.adjustment(calendar, om.last_year + 1).decides
        stale = self.estimator.stale_years(om, calendar._replace(lag=self.data_lag))
        return {survey: flags & decides for survey, flags in stale.items()}

    def surveys_read(self, om: OperatingModel) -> list[str]:
        """Return the surveys that its TACs may depend on."""
        if self.functions or isinstance(self.estimator, Assessment):
            return list(om.indices)
        return list(self.estimator.members(om)) if isinstance(self.estimator, AbstractIndexEstimator) else []

    def calibrated(self, oms: Mapping[str, OperatingModel]) -> Self:
        """Work out any factors that put the estimator's surveys on the scale of biomass."""
        if not isinstance(self.estimator, IndexMean) or self.estimator.as_biomass is None:
            return self
        with within("estimator"):
            return self.update(estimator=self.estimator.calibrated(oms))

    def needs(self, management: Management, data: Observed) -> Observed:
        """Return the part of the `data` that the procedure reads. The loop carries no more than that."""
        return data if self.functions else data.last(estimators.reach(management.estimator))

    def bind(self, om: OperatingModel, calendar: Calendar, example: Observed, traced: Traced) -> Management:
        """Set the procedure up for the loop. A user's functions are tried on the `example` of the data.

        `traced` keeps their wrappers for a whole run, so that operating models share a program.
        """
        calendar = calendar._replace(lag=self.data_lag)
        adjustment = self.adjustment(calendar, om.last_year + 1)

        def wrapped(function: UserFunction, batched: bool, *arguments: Scalar | Observed) -> Partial:
            if (id(function), batched) not in traced:
                traced[id(function), batched] = user_functions.traced(function, batched, *arguments)
            return traced[id(function), batched]

        estimator: BoundEstimator | Assessor
        survey = rule_of_replicate = None
        with within("estimator"):
            if self.estimator is None:
                estimator = Partial(_no_estimate)
            elif isinstance(self.estimator, AbstractIndexEstimator):
                estimator, survey = self.estimator.bind(om, calendar), self.estimator.only_survey
            elif isinstance(self.estimator, AbstractBiomassEstimator):
                timing = Timing(np.asarray(adjustment.decides), self.data_lag, isinstance(self.rule, TargetF))
                estimator = self.estimator.bind(om, timing)
                needs_unfished = isinstance(self.rule, AbstractRule) and self.rule.needs_unfished
                if needs_unfished and not self.estimator.knows_unfished(om):
                    raise InputError(
                        "this fit has no unfished SSB; give the rule's control points as numbers"
                    )
            else:
                estimator = wrapped(self.estimator, True, example)
        with within("rule"):
            if isinstance(self.rule, AbstractRule):
                rule = self.rule.bind(om, survey)
            else:
                rule = wrapped(self.rule, False, np.float64(1), example)
            if isinstance(self.rule, Ramp) and self.rule.has_index_levels and om.fit is None:
                rule_of_replicate = self.rule.of_replicate(om, survey)
        has_base = np.isfinite(self.rate) and not isinstance(estimator, Assessor)
        management = Management(
            estimator=estimator,
            rule=rule,
            adjustment=adjustment,
            removals=not self.no_removals,
            lag=self.data_lag if self.data_lag > 1 and self.functions else None,
            rule_of_replicate=rule_of_replicate,
            rate_base=rate_base(self.estimator, om) if has_base else None,
            keeps_failures=bool(self.functions) or None,
        )
        return self._with_f_rule(management, om, calendar.years)

    def describe(self) -> tuple[str, str]:
        """Put the estimator and the rule into words."""

        def words(part: Estimator | Rule) -> str:
            return f"the function {user_functions.name_of(part)}" if callable(part) else part.describe()

        parts = [words(self.rule), *self.adjustments()]
        parts += ["no cap on change below the trigger"] * (self.caps == "from_trigger")
        parts += [self.banking.describe()] if self.banking else []
        rule = "no removals at all" if self.no_removals else "; ".join(parts)
        estimator = words(self.estimator) if self.estimator else ""
        lag = f", up to {self.data_lag} years before" * (self.data_lag > 1)
        return estimator and estimator + lag, rule
