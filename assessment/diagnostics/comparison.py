"""Several fits side by side."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import jax
import numpy as np
import pandas as pd

from yearclass.assessment.fit import Fit
from yearclass.runtime.errors import InputError
from yearclass.runtime.results import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class DifferentDataWarning(UserWarning):
    """The fits are to different observations, so their AICs can't be compared."""


def _same_observations(one: Fit, other: Fit) -> bool:
    if one.model.kind != other.model.kind:
        return False
    if one.model.kind == "state_space" and other.model.kind == "state_space":
        same_bounds = (one.model.censoring, one.model.bound_sd) == (
            other.model.censoring,
            other.model.bound_sd,
        )
        if one.design.data.total.censored.any() and not same_bounds:
            return False
    first, second = (jax.tree.leaves(fit.design.data.observations) for fit in (one, other))
    return len(first) == len(second) and all(
        a.shape == b.shape and np.allclose(a, b, rtol=1e-9, atol=1e-9)
        for a, b in zip(first, second, strict=True)
    )


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result):
    """Several fits side by side. `fits` holds them by name."""

    presenter_name: ClassVar[str] = "comparison"

    fits: Mapping[str, Fit]

    def summary(self) -> pd.DataFrame:
        """The AIC table. Fits to the same observations share a `data` number, and `delta_aic` is among those.

        A fit that did not converge gets no `delta_aic`, and a penalised one no AIC at all.
        """
        leaders: list[Fit] = []
        rows = []
        for name, fit in self.fits.items():
            if not any(_same_observations(fit, leader) for leader in leaders):
                leaders.append(fit)
            data = 1 + [_same_observations(fit, leader) for leader in leaders].index(True)
            rows.append((name, fit.converged, data, fit.degrees_of_freedom, fit.loglik(), fit.aic()))
        table = pd.DataFrame(rows, columns=["fit", "converged", "data", "parameters", "loglik", "aic"])
        sound = table.aic.where(table.converged)
        return table.assign(delta_aic=sound - sound.groupby(table.data).transform("min"))

    def timeseries(self) -> pd.DataFrame:
        tables = {name: fit.timeseries() for name, fit in self.fits.items()}
        return pd.concat(tables, names=["fit"]).reset_index("fit").reset_index(drop=True)

    def plot(self, *, language: str = "en") -> "Figure":
        """The fits' series, overlaid."""
        return self._presenter.plot(self, language)

    def named_tables(self) -> dict[str, pd.DataFrame]:
        return {"summary": self.summary(), "timeseries": self.timeseries()}

    def _glance(self) -> tuple[list[str], pd.DataFrame]:
        return ["Fits side by side"], self.summary().map(
            lambda cell: f"{cell:.2f}" if isinstance(cell, float) else cell, "ignore"
        )

    def __repr__(self) -> str:
        return self.summary().to_string(index=False, float_format="{:.2f}".format)


def compare(fits: Mapping[str, Fit] | Sequence[Fit]) -> Comparison:
    """An AIC table and overlaid series, from a dict of names and fits or from a list."""
    if isinstance(fits, Sequence):
        fits = {f"fit {number}": fit for number, fit in enumerate(fits, 1)}
    if not isinstance(fits, Mapping) or not fits or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise InputError("compare: expected a list of fits, or a dict of names and fits")
    comparison = Comparison({str(name): fit for name, fit in fits.items()})
    table = comparison.summary()
    if table.data.max() > 1:
        groups = " | ".join(", ".join(names) for _, names in table.groupby("data").fit)
        message = f"these fits have different observations or censoring; compare AIC only within: {groups}"
        warnings.warn(message, DifferentDataWarning, stacklevel=2)
    return comparison
