"""Diagnostics of a fit: all at once with `diagnose`, or one at a time. docs/diagnostics.md explains them."""

from collections.abc import Sequence
from typing import Any

from yearclass.assessment.diagnostics import suite
from yearclass.assessment.diagnostics.retrospective import PeelBy
from yearclass.assessment.diagnostics.suite import Diagnostics
from yearclass.assessment.fit import Fit
from yearclass.runtime.errors import InputError

__all__ = ["hindcast", "jitter", "leave_out", "profile", "residuals", "retro", "self_test"]


def diagnose(fit: Fit, *, progress: bool | None = None, **options: Any) -> Diagnostics:
    """Run all the diagnostics of a fit, or `only` those named.

    The other options are those of the functions in `yearclass.diagnostics`, which run one diagnostic each.
    With `workers` or `scheduler`, as for `evaluate`, the self-test runs on a cluster.
    """
    if not isinstance(fit, Fit):
        raise InputError(f"diagnose: expected a Fit, not {type(fit).__name__}")
    return suite.run(fit, suite.Request.parse(options, "diagnose"), progress)


def retro(fit: Fit, peels: int | None = None, peel_by: PeelBy = "year") -> Diagnostics:
    """Refit without the last year, the last two, and so on, 5 times by default, and give Mohn's rho.

    Each such refit is a peel. With `peel_by="series"`, each series loses its own last years, as in SAM.
    """
    return diagnose(fit, only="retro", peels=peels, peel_by=peel_by)


def hindcast(fit: Fit, peels: int | None = None) -> Diagnostics:
    """Score each peel's forecast of the next year's indices by its mean absolute scaled error (MASE)."""
    return diagnose(fit, only="hindcast", peels=peels)


def residuals(fit: Fit, seed: int = 1) -> Diagnostics:
    """Compute the one-step-ahead and process residuals, and test them."""
    return diagnose(fit, only="residuals", seed=seed)


def leave_out(fit: Fit) -> Diagnostics:
    """Refit without each survey in turn."""
    return diagnose(fit, only="leave_out")


def jitter(fit: Fit, jitters: int = 20, jitter_sd: float = 0.5, seed: int = 1) -> Diagnostics:
    """Refit from starting values scattered around the estimates."""
    return diagnose(fit, only="jitter", jitters=jitters, jitter_sd=jitter_sd, seed=seed)


def self_test(fit: Fit, simulations: int = 30, seed: int = 1) -> Diagnostics:
    """Refit to data simulated from the fit."""
    return diagnose(fit, only="self_test", simulations=simulations, seed=seed)


def profile(fit: Fit, parameters: str | Sequence[str] = (), points: int = 9) -> Diagnostics:
    """Refit with a parameter fixed at each of several values, and split the objective by source of data."""
    return diagnose(fit, only="profile", parameters=parameters, points=points)
