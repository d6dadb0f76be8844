"""Estimators of biomass: the truth, and the truth with noise. `refitted_assessment` has the third.

Each gives the SSB that the coming year would have without fishing, and tells the rule the unfished SSB and
the SSB of the last years too.
"""

from abc import abstractmethod
from collections.abc import Callable
from functools import cache
from typing import Annotated, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Float
from pydantic import Field

from yearclass.assessment.refitting.yearly_refit import SSB_YEARS, Status
from yearclass.mse.procedures import outlook
from yearclass.mse.procedures.assessor import Assessor, Evidence, Timing
from yearclass.mse.procedures.outlook import Life, Outlook
from yearclass.om.building.operating_model import OperatingModel
from yearclass.om.population.projection import Past
from yearclass.runtime.arrays import Array, Scalar
from yearclass.runtime.settings import (
    NonNegative,
    Number,
    Positive,
    Settings,
)

_Errors = Float[Array, "replicate 2"]
"""The standardised errors in current and in unfished SSB."""


class AbstractBiomassEstimator(Settings):
    """The options of an estimator of biomass."""

    interim: Literal["status_quo", "tac"] = "status_quo"
    """Whether the years from the last known catch to the new TAC keep the last F, or take the last TAC."""

    @abstractmethod
    def bind(self, om: OperatingModel, timing: Timing) -> Assessor:
        """Set the estimator up for the loop."""

    @abstractmethod
    def describe(self) -> str:
        """Put the estimator into words, for tables and reports."""

    def knows_unfished(self, om: OperatingModel) -> bool:
        """Return whether it can give a rule the unfished SSB."""
        return bool(np.isfinite(om.references["ssb_unfished"]))


def _no_errors(past: Past) -> _Errors:
    return jnp.zeros((len(past.ssb), 2))


class _ShortcutTerms(NamedTuple):
    sds: Float[Array, "2"]
    autocorrelation: Scalar
    biases: Float[Array, "2"]

    def update(self, errors: _Errors, evidence: Evidence) -> tuple[_Errors, Status, None]:
        """Estimate = truth x bias x exp(sd e - sd^2 / 2), where e = rho x last e + sqrt(1 - rho^2) x noise.

        The error in unfished SSB stays as it was first drawn.
        """
        kept = (evidence.step > 0)[:, None] * jnp.append(self.autocorrelation, 1.0)
        errors = kept * errors + jnp.sqrt(1 - kept**2) * evidence.noise
        current, unfished = (self.biases * jnp.exp(self.sds * errors - self.sds**2 / 2)).T
        truth = evidence.truth
        status = truth._replace(
            biomass=truth.biomass * current,
            ssb=truth.ssb * current[:, None],
            ssb_unfished=truth.ssb_unfished * unfished,
        )
        return errors, status, None


@cache
def _forecasting_shortcut(life: Life, takes_tac: bool) -> Callable[..., tuple[_Errors, Status, Outlook]]:
    """The `Assessor.update` that multiplies the true numbers at age by the error, and forecasts from them."""

    def forecast(evidence: Evidence, status: Status) -> tuple[Status, Outlook]:
        start, factor = evidence.start, status.biomass / evidence.truth.biomass
        assert start is not None
        seen = start._replace(log_numbers=start.log_numbers + jnp.log(factor))
        years = jnp.minimum(evidence.step + 1, len(start.log_recruits) - 1)
        catches = jnp.full(len(start.log_recruits), evidence.last_tac) if takes_tac else None
        ahead, passed = outlook.carried(life, seen, years, catches)
        # The SSB of the years that the lag hides is that of the forecast.
        recent = jnp.append(status.ssb, jnp.zeros(len(passed)))
        recent = jax.lax.dynamic_update_slice(recent, passed, (SSB_YEARS - years,))[:SSB_YEARS]
        return status._replace(biomass=ahead.ssb(0.0), ssb=recent), ahead

    def update(terms: _ShortcutTerms, errors: _Errors, evidence: Evidence) -> tuple[_Errors, Status, Outlook]:
        errors, status, _ = terms.update(errors, evidence)
        return errors, *jax.vmap(forecast)(evidence, status)

    return update


class Shortcut(AbstractBiomassEstimator):
    """The true SSB times a lognormal error, in place of an assessment. The error's mean is `bias`."""

    kind: Literal["shortcut"] = "shortcut"
    sd: NonNegative = 0.3
    autocorrelation: Annotated[Number, Field(gt=-1, lt=1)] = 0.0
    bias: Positive = 1.0
    unfished_sd: NonNegative = 0.0
    unfished_bias: Positive = 1.0

    def bind(self, om: OperatingModel, timing: Timing) -> Assessor:
        terms = _ShortcutTerms(
            sds=np.array([self.sd, self.unfished_sd]),
            autocorrelation=self.autocorrelation,
            biases=np.array([self.bias, self.unfished_bias]),
        )
        if timing.lag == 1 and not timing.forecasts_catch:
            return Assessor(Partial(_no_errors), Partial(_ShortcutTerms.update, terms))
        update = _forecasting_shortcut(outlook.life_of(om.frame), self.interim == "tac")
        return Assessor(Partial(_no_errors), Partial(update, terms), (None,) * timing.lag, True)

    def describe(self) -> str:
        error = f"error of SD {self.sd:g} and autocorrelation {self.autocorrelation:g}"
        return f"true SSB x {self.bias:g}, with {error}"


class Perfect(AbstractBiomassEstimator):
    """The true SSB, without error."""

    kind: Literal["perfect"] = "perfect"

    def bind(self, om: OperatingModel, timing: Timing) -> Assessor:
        return Shortcut(sd=0, interim=self.interim).bind(om, timing)

    def describe(self) -> str:
        return "true SSB"
