"""The results of a management strategy evaluation, and the tables that come from them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Literal

import pandas as pd
import xarray as xr

from yearclass.mse.performance import (
    bands,
    caveats,
    failures,
    rebuilding,
    scorecards,
    status_counts,
    status_intervals,
    status_notes,
)
from yearclass.mse.performance.rebuilding import above_limit as above_limit
from yearclass.mse.performance.scorecards import TIE as TIE
from yearclass.mse.performance.scorecards import as_rows
from yearclass.runtime.errors import InputError
from yearclass.runtime.formatting import digits
from yearclass.runtime.results import Location, Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(Result):
    """The results of an MSE. `data` is an xarray Dataset with every replicate.

    Its axes are `om`, `procedure`, `replicate` and `year`.
    """

    presenter_name: ClassVar[str] = "evaluation"

    data: xr.Dataset
    areas: Mapping[str, "Evaluation"] = field(default_factory=dict)
    """If `data` is a sum over areas, the evaluation of each."""

    def scores(self) -> xr.Dataset:
        """Each metric's `value`, `mc_se` and `objective`, by operating model and procedure.

        The reference set adds `weighted` and `worst`. The worst score is the furthest from its objective.
        """
        return scorecards.all_scores(self.data)

    def _flagged(self, table: pd.DataFrame) -> pd.DataFrame:
        """Add a column `converged`, if the fit behind some operating model did not converge."""
        converged = self.data.converged.to_series()
        if converged.all():
            return table
        together = bool(converged[~self.data.robustness.to_numpy()].all())
        return table.assign(converged=[converged.get(om, together) for om in table.om])

    def performance(self) -> pd.DataFrame:
        """Each metric with its Monte Carlo standard error, in each area and then in their sum."""
        table = as_rows(self.scores(), "om", "procedure", "metric").assign(area=self.data.attrs["area"])
        table = self._flagged(table[["om", "procedure", "area", "metric", "value", "mc_se"]])
        table = pd.concat([*(area.performance() for area in self.areas.values()), table], ignore_index=True)
        return table.assign(converged=table.converged.ne(False)) if "converged" in table else table

    def scorecard(self, *, as_printed: bool = False) -> pd.DataFrame:
        """Each score with its rank among procedures (1 is best), its objective, and whether it is met.

        Benchmarks have no rank. With `as_printed`, scores that a report prints alike share a rank.
        """
        return self._flagged(scorecards.scorecard(self.data, as_printed))

    def thresholds(self) -> pd.DataFrame:
        """Whether each procedure passes the metrics that must hold in every year.

        `worst` passes if the whole reference set does.
        """
        return self._flagged(scorecards.thresholds(self.data))

    def rebuilding(self, to: Literal["limit", "target"] = "limit") -> pd.DataFrame:
        """The years from the last assessed one until P(SSB > limit) reaches the study's probability, or NaN.

        `triggered` is the first year in which P(SSB <= limit) is above the study's trigger.
        With `to="target"` they are the years until the median SSB reaches the rebuilding target.
        """
        if to not in ("limit", "target"):
            raise InputError(f'to: {to!r} is not allowed; give "limit" or "target"')
        return self._flagged((rebuilding.times if to == "limit" else rebuilding.times_to_target)(self.data))

    def stock_status(self) -> pd.DataFrame:
        """Whether the last assessed year `triggered` a rebuilding plan, by operating model and `weighted`.

        The `target` of such a plan is the median SSB at which P(SSB > limit) would be the study's probability
        of rebuilding, if SSB over the limit were as uncertain then as now.
        """
        return self._flagged(rebuilding.stock_status(self.data))

    def status_intervals(self, level: float = 0.95, *, pooled: bool = True) -> pd.DataFrame:
        """SSB in the last assessed year, and its ratios to reference points, by model and `weighted`.

        Each has its `median`, the `low` and `high` ends of its central `level`, and for a ratio `p_above` 1.
        The weighted quantiles are those of all the models' replicates together. With `pooled` off they are
        the weighted means of each model's quantiles, which leave out the differences between the models.
        """
        return self._flagged(status_intervals.table(self.data, level, pooled))

    def status(self) -> pd.DataFrame:
        """How many replicates of each scenario ever hit the cap on F, got no TAC, or broke down.

        `stale_years` counts the decisions that rested on a survey which had stopped.
        With an estimator of biomass it also counts the refits: all, those restarted, and those that failed.
        """
        return self._status.copy()

    @cached_property
    def _status(self) -> pd.DataFrame:
        return self._flagged(as_rows(status_counts.by_scenario(self.data), "om", "procedure"))

    def failure(self, procedure: str | None = None, om: str | None = None) -> failures.Failure:
        """The first replicate and year in which a rule gave no TAC, with its `estimate` and `observed`.

        By default it is that of the first scenario with a failure.
        """
        return failures.first(self.data, procedure, om)

    def trajectories(self, quantity: str = "ssb", level: float = 0.9) -> pd.DataFrame:
        """The median of a quantity by year, and the band that holds `level` of the replicates."""
        return self._flagged(bands.trajectories(self.data, quantity, level))

    def estimation_error(self, level: float = 0.9) -> pd.DataFrame:
        """The error, estimate / truth - 1, by year of advice, for the procedures that estimate biomass.

        The quantities are the "forecast" that the rule acts on, the "last_ssb" before it, and "ssb_unfished".
        Failed refits are left out.
        """
        return self._flagged(bands.estimation_error(self.data, level))

    def check_survey(
        self, values: pd.Series | Mapping[int, float], survey: str | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Compare new survey `values`, by year, with the simulated ones, which include observation error.

        A value outside the central `level` of them is `exceptional`. `share_below` is its place among them.
        """
        return bands.check_survey(self.data, values, survey, level)

    @property
    def notes(self) -> tuple[str, ...]:
        """What went wrong in some replicates, and the warnings of the fits."""
        notes = status_notes.notes(self.data, self.status()) + caveats.notes(self.data)
        for name, area in self.areas.items():
            notes += [f"In {name}: {note}" for note in caveats.notes(area.data)]
        return tuple(notes)

    def _main_scores(self) -> tuple[list[str], pd.DataFrame]:
        """Return two lines of heading, and the scores that sum up the run, as text."""
        data, sizes = self.data, self.data.sizes
        scores = self.scores().value
        counted = data.weight[~data.robustness.to_numpy()]
        if len(counted) < 2:
            shown = counted.om.item() if len(counted) else data.om.values[0]
        else:
            shown = "weighted" if len(set(counted.values)) > 1 else "worst"
        extent = [f"{sizes[axis]:,} {word}{'s' * (sizes[axis] > 1)}" for axis, word in _AXES.items()]
        table = scores.sel(om=shown).to_pandas().map(_score).rename_axis(index=None, columns=None)
        lines = [
            f"{data.attrs['name']}: {' x '.join(extent)}, {data.year.values[1]}-{data.year.values[-1]}",
            f"{shown.capitalize()} scores over the operating models:"
            if shown not in data.om
            else f"Scores under {shown}:",
        ]
        return lines, table if len(table) > table.shape[1] else table.T

    def plot(self, kind: str = "ssb", om: str | None = None, *, language: str = "en") -> "Figure":
        """Draw one of the report's figures, for one operating model: by default the first."""
        return self._presenter.plot(self, kind, om, language)

    def save(self, folder: Location, report: bool = True, *, language: str = "en") -> Path:
        """Write mse.nc, summary.json, CSV tables and report.html."""
        return self._presenter.save(self, Path(folder), report, language)

    def named_tables(self) -> dict[str, pd.DataFrame]:
        """Return the tables by name. If there are areas, each table has the rows of all of them."""
        needs = dict.fromkeys(
            ["scorecard", "rebuilding", "stock_status", "status_intervals", "status"], "value"
        )
        tables = {"performance": self.performance()}
        for name, variable in (
            needs | {"thresholds": "by_year", "estimation_error": "estimate_truth"}
        ).items():
            parts = [part for part in (*self.areas.values(), self) if variable in part.data]
            by_area = [getattr(part, name)().assign(area=part.data.attrs["area"]) for part in parts]
            if by_area:
                tables[name] = pd.concat(by_area, ignore_index=True).drop(columns=["area"] * (not self.areas))
        return tables

    def _glance(self) -> tuple[list[str], pd.DataFrame]:
        lines, table = self._main_scores()
        return lines, table.rename_axis("").reset_index()

    def __repr__(self) -> str:
        lines, table = self._main_scores()
        return "\n".join([*lines, table.to_string()] + [f"Note: {note}" for note in self.notes])


_AXES = {"om": "operating model", "procedure": "procedure", "replicate": "replicate"}


def _score(value: float) -> str:
    return f"{value:.2f}" if 0 <= value <= 1 else digits(value)
