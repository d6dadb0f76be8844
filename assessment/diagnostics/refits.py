"""Fitting a model again with some observations hidden, or from another start.

The arrays keep their shapes, so every refit runs the parent's compiled program. States that no observation
follows integrate out exactly, so hiding the last years is the same as not having them.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from yearclass.assessment.fit import Fit
from yearclass.assessment.state_space import estimation
from yearclass.assessment.state_space.design import Design
from yearclass.assessment.state_space.estimation import Start
from yearclass.assessment.state_space.likelihood import Observed
from yearclass.om.projection import SERIES


def hidden(data: Any, catch: Any, surveys: list[Any]) -> Any:
    """The data without the catches, and each survey, where those flags are true. A flag may be by year."""

    def without(observed: Observed, flags: Any) -> Observed:
        return observed._replace(seen=observed.seen & ~np.reshape(flags, (-1, 1)))

    kept = ~np.asarray(catch)
    return data._replace(
        total=data.total._replace(censored=data.total.censored & kept, known=data.total.known & kept),
        at_age=without(data.at_age, catch),
        indices=tuple(map(without, data.indices, surveys)),
    )


def with_fixed(design: Design, values: np.ndarray) -> Design:
    """With the parameters fixed at those of `values` that are not NaN."""
    fixed = np.where(np.isnan(values), design.controls.fixed, values)
    return design._replace(controls=design.controls._replace(fixed=fixed))


def refit(parent: Fit, design: Design, begin: Start | None = None) -> Fit:
    """From the parent's estimates and curvature, unless `begin` says otherwise.

    Only a refit's series are used, and those are sound even if its stock-recruit curve is flat or straight.
    """
    if design.structure.recruitment in ("beverton_holt", "ricker"):
        beta = np.arange(len(design.parameters)) == design.structure.find(design.structure.curve)[1]
        log_ssb, controls = parent.described.logs[:, SERIES.index("ssb")], design.controls
        below, above = np.log(1e-3) - log_ssb.max(), np.log(1e3) - log_ssb.min()
        controls = controls._replace(
            fades_below=np.where(beta, below, controls.fades_below),
            fades_above=np.where(beta, above, controls.fades_above),
        )
        design = design._replace(controls=controls)
    return Fit.of_design(design, begin or parent.as_start)


def with_data(parent: Fit, data: Any) -> Fit:
    """A fit to part of the parent's data. Parameters that only the rest informed keep the parent's values.

    Its `stock` is still the parent's, so it is for use inside a diagnostic only.
    """
    design, found = parent.design._replace(data=data), parent.estimate
    # Away from the optimum, a gradient is zero only if nothing depends on that parameter.
    probe = estimation.marginal(design.structure, found.theta + 0.01, found.mode.states, data)
    idle = bool(probe.solved) & (np.abs(probe.gradient) < 1e-7)
    return refit(parent, with_fixed(design, np.where(idle, found.theta, np.nan)))


def status(name: str, fits: Mapping[Any, Fit]) -> pd.DataFrame:
    """A row for each refit, with its label in the column `name`."""
    rows = [(label, fit.converged, fit.objective, str(fit.verdict)) for label, fit in fits.items()]
    return pd.DataFrame(rows, columns=[name, "converged", "objective", "verdict"])


def series(name: str, fits: Mapping[Any, Fit]) -> pd.DataFrame:
    """The whole stock's estimates from each refit."""
    tables = {
        label: fit.timeseries().query("group == ''").assign(converged=fit.converged)
        for label, fit in fits.items()
    }
    table = pd.concat(tables, names=[name]).reset_index(name).reset_index(drop=True)
    return table[[name, "converged", "year", "quantity", "estimate"]]
