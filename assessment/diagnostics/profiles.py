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
    """By default the first catchability or ln R0, which sets the stock's size, and up to three of M."""
    free = {i: own for i, own in enumerate(fit.design.parameters) if fit.estimate.free[i]}
    known = {name: i for name, i in by_name(fit.design.parameters).items() if i in free}
    for name in names:
        if name not in known:
            raise InputError(f"parameters: '{name}' is not an estimated parameter; {suggest(name, known)}")
    usual = [i for i, own in free.items() if own.role in ("q", "size")][:1]
    usual += [i for i, own in free.items() if own.role in ("m", "sd_m")][:3]
    return list(dict.fromkeys(known[name] for name in names)) or usual or list(free)[:1]


def profile(fit: Fit, positions: list[int], points: int, progress: Progress = None) -> Findings:
    """`change` is each component less its value in the fit."""
    theta, errors, controls = fit.estimate.theta, np.sqrt(np.diag(fit.vcov())), fit.design.controls
    grid = [
        (i, float(value))
        for i in positions
        for value in np.unique(
            np.clip(
                theta[i] + min(REACH * errors[i], 3) * np.linspace(-1, 1, points),
                controls.lower[i],
                controls.upper[i],
            )
        )
    ]
    if not grid:
        return Findings({}, [not_run("Profile", "No parameter is estimated.")])

    def one(point: tuple[int, float]) -> Fit:
        values = np.where(np.arange(len(theta)) == point[0], point[1], np.nan)
        return refits.refit(fit, refits.with_fixed(fit.design, values))

    best, rows = components(fit), []
    for (i, value), own in zip(grid, parallel.each(one, grid, progress), strict=True):
        parameter, ssb = (
            fit.design.parameters[i],
            own.last_ssb.estimate,
        )
        parts = components(own) if np.isfinite(own.objective) else dict.fromkeys(best, np.nan)
        place = (parameter.name, value, parameter.natural(value), own.converged, ssb)
        rows += [(*place, name, parts[name] - best[name]) for name in best]
    table = pd.DataFrame(
        rows, columns=["parameter", "estimate", "value", "converged", "last_ssb", "component", "change"]
    )
    totals = table[table.component == "total"]
    return Findings(
        {"profile": table},
        [better_optimum("Profile", totals.change.to_numpy()), convergence("Profile", totals)],
    )
