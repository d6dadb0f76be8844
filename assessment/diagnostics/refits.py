"""Fitting a model again with some observations hidden, or from another start.

The arrays keep their shapes, so every refit shares one tape or compiled program.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import TypeVar

import numpy as np
import pandas as pd

from yearclass.assessment.estimation.engine import LastYears
from yearclass.assessment.estimation.estimates import Start
from yearclass.assessment.fit import Fit
from yearclass.assessment.model_kinds import Design, engine

Label = TypeVar("Label", int, str)
"""What tells one refit from another: a year, the number of a run, or the name of a survey."""


def with_fixed(design: Design, values: np.ndarray) -> Design:
    """The design with each parameter fixed at its entry in `values`, unless that is NaN."""
    fixed = np.where(np.isnan(values), design.controls.fixed, values)
    return design._replace(controls=design.controls._replace(fixed=fixed))


def refit(parent: Fit, design: Design, begin: Start | None = None, batch: int = 1) -> Fit:
    """Fit `design` with as many starts as the parent had, as one of a `batch` of refits.

    The first search starts from `begin`, or by default from the parent's estimates and curvature.
    """
    design = engine(design).for_refit(parent.described)
    begin = (begin or parent.as_start)._replace(batch=batch * parent.model.starts)
    return Fit.of_design(design, begin, start_count=parent.model.starts)


def without(parent: Fit, ends: LastYears, surveys: Collection[str] = (), batch: int = 1) -> Fit:
    """A fit to part of the parent's data. Parameters that only the rest informed keep the parent's values.

    Its `stock` is still the parent's, so it is for use inside a diagnostic only.
    """
    design, estimate = parent.engine.hidden(ends, surveys), parent.estimate
    idle = np.abs(engine(design).gradient_near(estimate)) < 1e-7
    return refit(parent, with_fixed(design, np.where(idle, estimate.theta, np.nan)), None, batch)


def status(name: str, fits: Mapping[Label, Fit]) -> pd.DataFrame:
    """A row for each refit, with its label in the column `name`."""
    rows = [(label, fit.converged, fit.objective, str(fit.verdict)) for label, fit in fits.items()]
    return pd.DataFrame(rows, columns=[name, "converged", "objective", "verdict"])


def with_parameters(table: pd.DataFrame, fits: Sequence[Fit]) -> pd.DataFrame:
    """Add a column for each parameter to `table`, which has a row for each refit."""
    return table.join(pd.DataFrame([fit.estimate.theta for fit in fits], columns=fits[0].design.names))


def series(name: str, fits: Mapping[Label, Fit]) -> pd.DataFrame:
    """The whole stock's estimates from each refit."""
    tables = {
        label: fit.timeseries().query("group == ''").assign(converged=fit.converged)
        for label, fit in fits.items()
    }
    table = pd.concat(tables, names=[name]).reset_index(name).reset_index(drop=True)
    return table[[name, "converged", "year", "quantity", "estimate"]]
