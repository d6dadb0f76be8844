"""Likelihood profiles, and what each source of data says along them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from yearclass.assessment.diagnostics import refits
from yearclass.assessment.diagnostics.findings import Findings, convergence, not_run
from yearclass.assessment.diagnostics.jitter import better_optimum
from yearclass.assessment.estimation.parameters import by_name
from yearclass.assessment.fit import Fit
from yearclass.runtime import parallel
from yearclass.runtime.errors import InputError, suggest
from yearclass.runtime.parallel import Progress

REACH = 3.0
"""A profile runs this many standard errors each way."""


def components(fit: Fit) -> dict[str, float]:
    return fit.engine.components(fit.estimate) | {"total": fit.objective}


def chosen(fit: Fit, names: Sequence[str]) -> list[int]:
    """The positions of the parameters to profile.

    Without `names`, these are the first catchability or ln R0, which sets the stock's size, and up to three
    parameters of M.
    """
    free = {at: parameter for at, parameter in enumerate(fit.design.parameters) if fit.estimate.free[at]}
    known = {name: at for name, at in by_name(fit.design.parameters).items() if at in free}
    for name in names:
        if name not in known:
            raise InputError(f"parameters: '{name}' is not an estimated parameter; {suggest(name, known)}")
    usual = [at for at, parameter in free.items() if parameter.role in ("q", "size")][:1]
    usual += [at for at, parameter in free.items() if parameter.role in ("m", "sd_m")][:3]
    return list(dict.fromkeys(known[name] for name in names)) or usual or list(free)[:1]


def profile(fit: Fit, positions: list[int], points: int, progress: Progress = None) -> Findings:
    """Refit with each parameter in turn fixed at each of `points` values.

    In the table, `change` is each component of the objective less its value in the fit.
    """
    theta, errors, controls = fit.estimate.theta, np.sqrt(np.diag(fit.vcov())), fit.design.controls
    grid = [
        (at, float(value))
        for at in positions
        for value in np.unique(
            np.clip(
                theta[at] + min(REACH * errors[at], 3) * np.linspace(-1, 1, points),
                controls.lower[at],
                controls.upper[at],
            )
        )
    ]
    if not grid:
        return Findings({}, [not_run("Profile", "No parameter is estimated.")])

    def refit_at(point: tuple[int, float]) -> Fit:
        values = np.where(np.arange(len(theta)) == point[0], point[1], np.nan)
        return refits.refit(fit, refits.with_fixed(fit.design, values), batch=len(grid))

    best, rows = components(fit), []
    for (at, value), refit in zip(grid, parallel.each(refit_at, grid, progress), strict=True):
        parameter, ssb = fit.design.parameters[at], refit.last_ssb.estimate
        parts = components(refit) if np.isfinite(refit.objective) else dict.fromkeys(best, np.nan)
        place = (parameter.name, value, parameter.natural(value), refit.converged, ssb)
        rows += [(*place, name, parts[name] - best[name]) for name in best]
    table = pd.DataFrame(
        rows, columns=["parameter", "estimate", "value", "converged", "last_ssb", "component", "change"]
    )
    totals = table[table.component == "total"]
    return Findings(
        {"profile": table},
        [better_optimum("Profile", totals.change.to_numpy()), convergence("Profile", totals)],
    )
