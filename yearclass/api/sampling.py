"""Sampling the posterior of a fitted model."""

from typing import Any

from yearclass.assessment.fit import Fit
from yearclass.assessment.sampling.nuts import Sampler
from yearclass.assessment.sampling.posterior import Posterior
from yearclass.runtime import progress as progress_bars
from yearclass.runtime.errors import InputError


def sample(fit: Fit, *, progress: bool | None = None, **options: Any) -> Posterior:
    """Sample the posterior of a fit's model with NUTS. docs/sampling.md states the priors.

    The options are `chains`, `warmup`, `draws`, `target_accept`, `seed` and `default_priors`.
    """
    if not isinstance(fit, Fit):
        raise InputError(f"sample: expected a Fit, not {type(fit).__name__}")
    sampler = Sampler.parse(options, "sample")
    with progress_bars.bar("Sampling", progress) as report:
        return Posterior.of(fit, sampler, report)
