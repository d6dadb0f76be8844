"""The analysis of a stock's productivity."""

from typing import Any

from yearclass.assessment.advice.productivity import Productivity, Request
from yearclass.assessment.fit import Fit
from yearclass.assessment.sampling.posterior import Posterior
from yearclass.runtime.errors import InputError


def productivity(fit: Fit | Posterior, **options: Any) -> Productivity:
    """Analyse the productivity of a fit or a posterior. docs/reference-points.md has the definitions.

    The options are `years` and `times` for the productive period, the `fractions` of unfished SSB, and
    `min_years` and `min_positive` for the search for periods.
    """
    if not isinstance(fit, Fit | Posterior):
        raise InputError(f"productivity: expected a Fit or a Posterior, not {type(fit).__name__}")
    return Productivity(fit, Request.parse(options, "productivity"))
