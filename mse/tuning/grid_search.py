"""Searching a grid of rules: a shortcut scores every cell, and refits confirm the best and move among them.

A shortcut is biased, since it lacks the assessment's lag behind a changing stock. But its bias changes slowly
over the grid. So each refitted cell corrects the shortcut's scores around it, and the next cell to be
refitted is the best by the corrected scores. The search ends when none promises to beat a refitted one.
"""

import math
import re
from collections.abc import Callable, Mapping
from itertools import product
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, model_validator

from yearclass.mse.performance import scorecards
from yearclass.mse.procedures.biomass_estimators import Shortcut
from yearclass.mse.procedures.procedure import Procedure
from yearclass.mse.procedures.refitted_assessment import Assessment
from yearclass.mse.running.plan import Plan
from yearclass.mse.tuning import option_paths
from yearclass.runtime.errors import InputError, suggest, within
from yearclass.runtime.settings import MAX_REPLICATES, Count, Listed, Number, Positive, Settings, Share

MAX_CELLS = 10_000
_BATCH = 50
"""So many cells are run by shortcut at a time. A batch that is done is not run again on resuming."""
_LEAST_PROBABILITY = 0.005
"""It is added to probabilities before their ratio is taken, so that one of 0 can be corrected too."""
_FIELD = re.compile(r"\{([^{}]*)\}")

Run = Callable[[Plan, str], xr.Dataset]
"""It runs a plan. The text names that part of the search, for its progress bar and its checkpoints."""


class Steps(Settings):
    """The values from `first` to `last`, `step` apart."""

    first: Number
    last: Number
    step: Positive

    @model_validator(mode="after")
    def _whole_steps(self) -> Self:
        count = (self.last - self.first) / self.step
        if not 0 < count < MAX_CELLS or abs(count - round(count)) > 1e-6:
            raise ValueError(
                f"steps of {self.step:g} do not lead up from {self.first:g} to {self.last:g}, or there are "
                f"over {MAX_CELLS:,}; correct one of the three"
            )
        return self

    @property
    def texts(self) -> list[str]:
        """The values, all written with the same number of decimals."""
        decimals = max(
            len(f"{value:.10f}".rstrip("0").partition(".")[2]) for value in (self.first, self.step)
        )
        count = round((self.last - self.first) / self.step) + 1
        return [f"{self.first + at * self.step:.{decimals}f}" for at in range(count)]


class GridRequest(Settings):
    """What to search. docs/tuning.md explains the options."""

    procedure: str
    grid: Annotated[dict[str, Steps], Field(min_length=1, max_length=2)]
    """The values of one or two of that procedure's options, by their paths."""
    name: str | None = None
    """The name of a cell, in which each path in braces stands for its value."""
    maximise: str
    limits: Annotated[tuple[str, ...], Listed, Field(min_length=1)]
    """The metrics whose objectives a cell must meet."""
    over: Literal["weighted", "worst"] = "weighted"
    shortcut: Shortcut | None = None
    """What takes the place of the procedure's assessment on the whole grid."""
    most_refitted: Annotated[int, Field(ge=0, strict=True)] = 12
    refit_replicates: Annotated[Count, Field(le=MAX_REPLICATES)] | None = None
    tolerance: Share = 0.005
    """A cell is refitted only if it promises to beat the best so far by this share."""

    def cells(self) -> dict[str, dict[str, float]]:
        """The values of each cell, by its name."""
        template = self.name or "_".join([self.procedure, *(f"{{{path}}}" for path in self.grid)])
        if set(_FIELD.findall(template)) != set(self.grid):
            raise InputError(f"name: write each of {', '.join(self.grid)} in braces, and nothing else")
        axes = [steps.texts for steps in self.grid.values()]
        if (count := math.prod(map(len, axes))) > MAX_CELLS:
            raise InputError(f"grid: it has {count:,} cells; keep it to {MAX_CELLS:,}")
        cells = {}
        for texts in product(*axes):
            name = template
            for path, text in zip(self.grid, texts, strict=True):
                name = name.replace(f"{{{path}}}", text)
            cells[name] = dict(zip(self.grid, map(float, texts), strict=True))
        if len(cells) < count:
            raise InputError("name: two cells would have the same one; put something between the braces")
        return cells

    def check(self, plan: Plan) -> None:
        if self.procedure not in plan.procedures:
            raise InputError(
                f"procedure: there is no '{self.procedure}'; {suggest(self.procedure, plan.procedures)}"
            )
        for option, name in [("maximise", self.maximise), *(("limits", name) for name in self.limits)]:
            if name not in plan.metrics:
                raise InputError(f"{option}: there is no metric '{name}'; {suggest(name, plan.metrics)}")
            if option == "limits" and np.isnan(plan.metrics[name].objective):
                raise InputError(f"limits: metric {name} has no objective; give it at_least or at_most")
        procedure, cells = plan.procedures[self.procedure], list(self.cells().values())
        if isinstance(procedure.estimator, Assessment) != (self.shortcut is not None):
            raise InputError(
                "shortcut: it stands in for an assessment in the loop; give one if, and only if, the "
                "procedure's estimator is an assessment"
            )
        with within("grid"):
            for path in self.grid:
                if path.startswith("estimator") and self.shortcut:
                    raise InputError(
                        f"{path}: the shortcut replaces the estimator; name an option of the rule"
                    )
                option_paths.value_of(procedure, path)
            for corner in (cells[0], cells[-1]):
                option_paths.changed(procedure, corner)


class Searched(NamedTuple):
    table: pd.DataFrame
    """A row for each cell by shortcut, and then one for each refitted cell, in the order that they ran."""
    data: xr.Dataset
    """The evaluation of the chosen cell or, if none passes, of the last that was tried."""
    is_settled: bool
    """False if the search stopped at `most_refitted` while a cell still promised more."""


def _scores(data: xr.Dataset, over: str) -> pd.DataFrame:
    values = scorecards.all_scores(data).value
    if over not in values.om and values.sizes["om"] > 1:
        raise InputError("search: every operating model is a robustness trial; add one that is not")
    return pd.DataFrame(values.sel(om=over if over in values.om else values.om[0]).to_pandas())


def shortfalls(scores: pd.DataFrame, request: GridRequest, plan: Plan) -> pd.Series:
    """How far each cell is from its worst objective, as a share of that. It passes at 0 or less."""
    gaps = []
    for name in request.limits:
        metric = plan.metrics[name]
        sign, scale = -1 if metric.at_most is None else 1, abs(metric.objective) or 1.0
        gaps.append(sign * (scores[name] - metric.objective) / scale - scorecards.TIE)
    return pd.concat(gaps, axis=1).max(axis=1, skipna=False).fillna(np.inf)


def corrected(
    rough: pd.DataFrame, refitted: pd.DataFrame, places: pd.DataFrame, floors: pd.Series
) -> pd.DataFrame:
    """The `rough` scores times their ratios in the `refitted` cells, weighted by inverse squared distance."""
    scaled = (places - places.min()) / (places.max() - places.min())
    squares = ((scaled.to_numpy()[:, None] - scaled.loc[refitted.index].to_numpy()) ** 2).sum(axis=2)
    weights = 1 / (squares + 1e-12)
    ratios = ((refitted + floors) / (rough.loc[refitted.index] + floors)).fillna(1.0)
    return (rough + floors) * (weights / weights.sum(axis=1, keepdims=True) @ ratios.to_numpy()) - floors


def _best(scores: pd.DataFrame, request: GridRequest, plan: Plan) -> str | None:
    passing = scores[request.maximise][shortfalls(scores, request, plan) <= 0].dropna()
    return str(passing.idxmax()) if len(passing) else None


def next_cell(expected: pd.DataFrame, refitted: pd.DataFrame, request: GridRequest, plan: Plan) -> str | None:
    """The cell to refit next, by the `expected` scores of all cells, or None if the search is over."""
    best, candidate = _best(refitted, request, plan), _best(expected.drop(refitted.index), request, plan)
    if best is None:
        nearest = str(shortfalls(expected, request, plan).idxmin())
        return candidate or (None if nearest in refitted.index else nearest)
    to_beat = refitted[request.maximise][best] * (1 + request.tolerance)
    return candidate if candidate and expected[request.maximise][candidate] > to_beat else None


def search(plan: Plan, request: GridRequest, run: Run) -> Searched:
    """Every run has the plan's seed, so all cells meet the same futures."""
    request.check(plan)
    cells, base = request.cells(), plan.procedures[request.procedure].update(label=None)
    rough_base = base.update(estimator=request.shortcut) if request.shortcut else base

    def planned(procedure: Procedure, names: list[str], **changes: object) -> Plan:
        procedures = {name: option_paths.changed(procedure, cells[name]) for name in names}
        return plan.update(procedures=procedures, **changes)

    names = list(cells)
    batches = [names[at : at + _BATCH] for at in range(0, len(names), _BATCH)]
    rough = pd.concat(
        _scores(
            run(planned(rough_base, batch, keep="metrics"), f"Grid, part {at} of {len(batches)}"),
            request.over,
        )
        for at, batch in enumerate(batches, 1)
    )
    places, refitted = pd.DataFrame(cells).T, rough.iloc[:0]
    floors = pd.Series(
        {name: _LEAST_PROBABILITY if m.is_probability else 1e-12 for name, m in plan.metrics.items()}
    )
    cell, data = next_cell(rough, refitted, request, plan), None
    while request.shortcut and cell and len(refitted) < request.most_refitted:
        replicates = request.refit_replicates or plan.replicates
        latest = run(planned(base, [cell], replicates=replicates), f"Refits of cell {len(refitted) + 1}")
        refitted = pd.concat([refitted, _scores(latest, request.over)])
        data = latest if _best(refitted, request, plan) in (cell, None) else data
        cell = next_cell(corrected(rough, refitted, places, floors), refitted, request, plan)
    if data is None:
        assert cell is not None
        data, cell = run(planned(rough_base, [cell]), "The best cell"), None
    parts = {getattr(rough_base.estimator, "kind", "given"): rough}
    parts |= {"assessment": refitted} if len(refitted) else {}
    return Searched(_table(parts, places, request, plan), data, cell is None)


def _table(
    parts: Mapping[str, pd.DataFrame], places: pd.DataFrame, request: GridRequest, plan: Plan
) -> pd.DataFrame:
    tables = []
    for estimator, scores in parts.items():
        chosen = _best(scores, request, plan) if estimator == list(parts)[-1] else None
        table = places.loc[scores.index].join(scores).rename_axis("procedure")
        table.insert(0, "estimator", estimator)
        tables.append(
            table.assign(passes=shortfalls(scores, request, plan) <= 0, chosen=table.index == chosen)
        )
    return pd.concat(tables).reset_index()
