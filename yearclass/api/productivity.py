"""The analysis of a stock's productivity, as users ask for it and hold it."""

from typing import TYPE_CHECKING, Any

from yearclass.assessment.advice import productivity as core
from yearclass.assessment.advice.productivity import Productivity
from yearclass.assessment.fit import Fit
from yearclass.assessment.sampling.posterior import Posterior
from yearclass.runtime.errors import InputError

if TYPE_CHECKING:
    pass


def productivity(fit: Any, **options: Any) -> Productivity:
    """Analyse a fit or a posterior. docs/reference-points.md has the definitions.

    The options are `years` and `times` for the productive period, the `fractions` of unfished SSB, and
    `min_years` and `min_positive` for the search for periods.
    """
    if not isinstance(fit, Fit | Posterior):
        raise InputError(f"productivity: expected a Fit or a Posterior, not {type(fit).__name__}")
    return Productivity(fit, core.Request.parse(options, "productivity"))
