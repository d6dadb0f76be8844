"""Several fits side by side."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, get_args

import jax
import numpy as np
import pandas as pd

from yearclass.assessment import model_kinds
from yearclass.assessment.diagnostics import model_grid, retrospective
from yearclass.assessment.diagnostics.retrospective import PeelBy
from yearclass.assessment.fit import Fit
from yearclass.assessment.model_options import Model
from yearclass.assessment.state_space.options import StateSpace
from yearclass.assessment.stock.stock import Stock
from yearclass.runtime import devices, parallel, processes
from yearclass.runtime import progress as progress_bars
from yearclass.runtime.errors import InputError, within
from yearclass.runtime.results import Location, Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SEARCHES_FOR_PROCESSES = 16
"""Fewer searches than this take less time than new processes would spend on their imports."""


RHO_COLUMNS = {"ssb": "rho_ssb", "fbar": "rho_fbar", "recruitment": "rho_recruitment"}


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
    _choices: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """For each fit of a grid, the values of the options that vary."""
    _rho: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """For each fit, if peels were asked for, Mohn's rho of each series and the number of peels used."""
    _peel_note: str = ""

    @property
    def notes(self) -> tuple[str, ...]:
        """How the fits were peeled, why any failed, and what was changed in any to make it converge."""
        names: dict[str, list[str]] = {}
        for name, fit in self.fits.items():
            for note in (*fit.fallbacks, *[str(fit.verdict)] * (not fit.converged)):
                names.setdefault(note, []).append(name)
        of_fits = (f"{', '.join(sharing)}: {note}" for note, sharing in names.items())
        return (*filter(None, [self._peel_note]), *of_fits)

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
        table = table.assign(delta_aic=sound - sound.groupby(table.data).transform("min")).set_index("fit")
        choices, rho = (pd.DataFrame.from_dict(dict(part), "index") for part in (self._choices, self._rho))
        choices = choices.rename(columns={name: f"model.{name}" for name in table})
        parts = [part for part in (choices, table, rho) if not part.empty]
        return pd.concat(parts, axis=1).rename_axis("fit").reset_index()

    def timeseries(self) -> pd.DataFrame:
        tables = {name: fit.timeseries() for name, fit in self.fits.items()}
        return pd.concat(tables, names=["fit"]).reset_index("fit").reset_index(drop=True)

    def plot(self, *, language: str = "en") -> "Figure":
        """The fits' series, overlaid."""
        return self._presenter.plot(self, language)

    def save(self, folder: Location, *, report: bool = True, language: str = "en") -> Path:
        """Write the tables, each fit's options and a report."""
        return self._presenter.save(self, Path(folder), report, language)

    def named_tables(self) -> dict[str, pd.DataFrame]:
        return {"summary": self.summary(), "timeseries": self.timeseries()}

    def _glance(self) -> tuple[list[str], pd.DataFrame]:
        return ["Fits side by side"], self.summary().map(
            lambda cell: f"{cell:.2f}" if isinstance(cell, float) else cell, "ignore"
        )

    def __repr__(self) -> str:
        table = self.summary().to_string(index=False, float_format="{:.2f}".format)
        return "\n".join([table, *(f"Note: {note}" for note in self.notes)])


def _rho(fit: Fit, peels: int, by: PeelBy) -> dict[str, float]:
    """Mohn's rho, and the number of peels that converged. A fit that failed is not peeled."""
    if not fit.converged:
        return dict.fromkeys(RHO_COLUMNS.values(), np.nan) | {"peels_used": 0}
    peeled = retrospective.peel(fit, peels, by=by)
    rho = retrospective.retro(fit, peeled, by).tables["mohn"].set_index("quantity").rho
    used = sum(peel.converged for peel in peeled.values())
    return {column: rho[quantity] for quantity, column in RHO_COLUMNS.items()} | {"peels_used": used}


def _spread(models: Sequence[Model], searches_each: int) -> Callable[..., list]:
    """Choose threads or processes. A tape holds Python's lock, so only processes run tapes side by side."""
    is_taped = devices.choices().tapes and all(isinstance(model, StateSpace) for model in models)
    is_long = len(models) > 1 and len(models) * searches_each >= _SEARCHES_FOR_PROCESSES
    return processes.each if is_taped and is_long and parallel.cores() > 1 else parallel.each


def _named(fits: object) -> dict[str, Fit]:
    if isinstance(fits, Sequence):
        fits = {f"fit {number}": fit for number, fit in enumerate(fits, 1)}
    if not isinstance(fits, Mapping) or not fits or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise InputError("compare: expected a list of fits, or a dict of names and fits")
    return {str(name): fit for name, fit in fits.items()}


def _fitted_grid(
    base: object, grid: Mapping[str, object], progress: bool | None
) -> tuple[dict[str, Fit], dict[str, dict[str, str]]]:
    """Check every variant against the stock, and then fit them all. Give the fits and their choices."""
    if isinstance(base, Fit):
        base = base.stock, base.design.given
    if not (isinstance(base, tuple) and len(base) == 2 and isinstance(base[0], Stock)):
        raise InputError("compare: with a grid, give one fit, or a pair of a stock and a model")
    stock, model = base
    variants = {f"model {number}": cell for number, cell in enumerate(model_grid.variants(model, grid), 1)}
    for variant in variants.values():
        with within(f"grid, with {variant}"):
            model_kinds.design(stock, variant.model)
    with progress_bars.bar("Fitting the grid", progress) as report:
        models = [variant.model for variant in variants.values()]
        fits = _spread(models, 1)(partial(Fit.of, stock), models, report)
    return dict(zip(variants, fits, strict=True)), {name: cell.choices for name, cell in variants.items()}


def compare(
    fits: Mapping[str, Fit] | Sequence[Fit] | Fit | tuple[Stock, Model],
    *,
    grid: Mapping[str, object] | None = None,
    peels: int | None = None,
    peel_by: PeelBy = "year",
    progress: bool | None = None,
) -> Comparison:
    """An AIC table and overlaid series, from a dict of names and fits or from a list.

    With a `grid`, such as `{"recruitment": ["ricker", "ar1"]}`, give one fit or a `(stock, model)` pair.
    Every combination of the options is fitted, on all cores. `peels` adds Mohn's rho to the table: by
    default there are up to 5 with a grid, and none without.
    """
    if peels is not None and (isinstance(peels, bool) or peels not in range(1000)):
        raise InputError(f"peels: {peels!r} is not allowed; give a whole number, or 0 for none")
    if peel_by not in get_args(PeelBy):
        raise InputError(f'peel_by: {peel_by!r} is not allowed; give "year" or "series"')
    named, choices = (_named(fits), {}) if grid is None else _fitted_grid(fits, grid, progress)
    rho, note = {}, ""
    if peels or (peels is None and grid is not None):
        count = min(retrospective.peel_count(fit, peels and int(peels), peel_by) for fit in named.values())
        with progress_bars.bar("Peeling", progress) as report:
            spread = _spread([fit.model for fit in named.values()], count)
            rows = spread(partial(_rho, peels=count, by=peel_by), list(named.values()), report)
        rho = dict(zip(named, rows, strict=True))
        way = retrospective.PEELED[peel_by]
        note = f"Mohn's rho is the mean over those of {count} peels that converged; they go {way}"
    comparison = Comparison(named, choices, rho, note)
    table = comparison.summary()
    if table.data.max() > 1:
        groups = " | ".join(", ".join(names) for _, names in table.groupby("data").fit)
        message = f"these fits have different observations or censoring; compare AIC only within: {groups}"
        warnings.warn(message, DifferentDataWarning, stacklevel=2)
    return comparison
