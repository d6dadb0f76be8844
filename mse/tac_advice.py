"""One year's TAC, from a procedure and real data."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import ClassVar

import numpy as np
import pandas as pd

from yearclass.assessment.stock import tables
from yearclass.mse.procedures.assessor import Assessor
from yearclass.mse.procedures.biomass_estimators import Perfect, Shortcut
from yearclass.mse.procedures.estimators import AbstractIndexEstimator
from yearclass.mse.procedures.observed import Calendar, choose_survey, real_data
from yearclass.mse.procedures.procedure import Procedure
from yearclass.mse.procedures.refitted_assessment import Assessment
from yearclass.mse.procedures.rules import Trend
from yearclass.mse.running import runner
from yearclass.mse.running.plan import Plan
from yearclass.mse.running.scenarios import Chunk
from yearclass.om.building.operating_model import OperatingModel
from yearclass.runtime.errors import InputError, within
from yearclass.runtime.formatting import digits
from yearclass.runtime.results import Location, Result
from yearclass.runtime.settings import NonNegative, Settings, Whole, format_ranges

UNLIKELY = 20
"""A new value this many times beyond a survey's range is taken for a slip in its unit."""
NewIndices = Mapping[str | None, object]
"""New values by year, for each survey. The name may be None if there is only one survey."""


class Request(Settings):
    """The options of `advise`."""

    year: Whole | None = None
    """The year of the TAC. The default is the first year whose data are all in."""
    last_tac: NonNegative | None = None


@dataclass(frozen=True, repr=False)
class Advice(Result):
    """One year's TAC, and how it came about.

    `advice` is what the rule gives, and `tac` what the procedure's limits make of it.
    """

    presenter_name: ClassVar[str] = "tac_advice"

    procedure: str
    year: int
    estimate: float
    advice: float
    tac: float
    last_tac: float
    unit: str
    data: pd.DataFrame
    """The survey values that were at hand: `survey`, `year`, `index`, and whether each is `new`."""
    description: tuple[str, str]
    notes: tuple[str, ...]
    inputs: Mapping[str, str] = field(default_factory=dict)
    """The hashes of the files behind it."""

    def save(self, folder: Location) -> Path:
        """Write advice.json, and the survey values in advice_data.csv."""
        return self._presenter.save(self, Path(folder))

    def named_tables(self) -> dict[str, pd.DataFrame]:
        return {"advice_data": self.data}

    def _glance(self) -> tuple[list[str], pd.DataFrame]:
        return [line for line in repr(self).split("\n") if not line.startswith("Note:")], self.data.tail(4)

    def __repr__(self) -> str:
        lines = [f"TAC for {self.year} under {self.procedure}: {digits(self.tac, 4)} {self.unit}"]
        for survey, rows in self.data.groupby("survey", sort=False):
            latest = ", ".join(
                f"{year} {digits(value, 4)}"
                for year, value in rows.tail(4)[["year", "index"]].itertuples(index=False)
            )
            lines.append(f"  Latest of {survey}: {latest}")
        lines += [f"  Estimate {digits(self.estimate, 4)}: {self.description[0]}"] * bool(self.description[0])
        lines.append(f"  The rule gives {digits(self.advice, 4)}: {self.description[1]}")
        return "\n".join(lines + [f"Note: {note}" for note in self.notes])


def _merged(
    om: OperatingModel, given: NewIndices, notes: list[str]
) -> tuple[dict[str, pd.Series], dict[str, pd.Index]]:
    """Return each survey's real values, summed over any ages, and its years that are new or revised."""
    known = {name: index.sum(axis=1, skipna=False).dropna() for name, index in om.indices.items()}
    real, new = {name: index if om.fit else index.iloc[:0] for name, index in known.items()}, {}
    for key, values in given.items():
        name = choose_survey(om, key)
        table = tables.tidy(values, f"index {name}", False)
        tables.check(table, f"index {name}", tables.POSITIVE)
        added, low, high = table["all"].dropna(), known[name].min(), known[name].max()
        for year in added.index[(added > UNLIKELY * high) | (added < low / UNLIKELY**2)]:
            raise InputError(
                f"index {name}: {added[year]:g} in {year} is far from the operating model's values, "
                f"{digits(low)} to {digits(high)}; give it in their unit"
            )
        both = added.index.intersection(real[name].index)
        if len(revised := both[~np.isclose(added[both], real[name][both], rtol=1e-4)]):
            notes.append(f"the values of {name} for {format_ranges(revised)} replace those of the assessment")
        real[name], new[name] = added.combine_first(real[name]), added.index.difference(both).union(revised)
    if not om.fit:
        notes.append(
            "the operating models have no fit, so the index must be on the scale of their simulated surveys"
        )
    return real, new


def _from_refit(
    om: OperatingModel, estimator: Assessment, procedure: Procedure, last_tac: float | None
) -> tuple[float, float]:
    """Return the estimate and the rule's TAC in the loop's first year, which has the real data alone."""
    on_real_catch = estimator.update(past_catch="real")
    plain = Procedure(estimator=on_real_catch, rule=procedure.rule, data_lag=procedure.data_lag)
    plan = Plan(procedures={"own": plain}, metrics={"own": {"kind": "mean"}}, years=1, last_tac=last_tac)
    scenarios = runner.prepare({"own": replace(om, implementation={})}, plan)["own"]
    run = Chunk(scenarios, np.arange(1)).run(plain, scenarios.management["own"])
    return run["estimate"][0, 1], np.nan if run["failed"][0, 1] else run["tac"][0, 1]


def _from_surveys(
    name: str,
    om: OperatingModel,
    procedure: Procedure,
    surveys: pd.DataFrame,
    calendar: Calendar,
    last_tac: float,
) -> tuple[float, float]:
    """Return the estimate and the rule's TAC. The rows of `surveys` run up to the year of that TAC."""
    past = surveys.iloc[:-1]
    observed = real_data(om, 0, last_tac)._replace(
        year=np.int64(calendar.first_year),
        indices={survey: past[survey].to_numpy() for survey in past},
        catch=om.history.catch.reindex(past.index).to_numpy(),
    )
    observed = observed.last(len(surveys) + 8).lagging(procedure.data_lag)
    if not om.fit:
        # A level of the index is that of the real survey, not of the simulated ones.
        assessed = surveys.reindex(om.history.index)
        om = replace(om, indices={survey: assessed[survey].to_frame("all") for survey in assessed})
    with within(f"procedure {name}"):
        management = procedure.bind(om, calendar, observed, {})
    assert not isinstance(management.estimator, Assessor)
    estimate = management.estimator(observed.as_batch())[0]
    return float(estimate), float(management.rule(estimate, observed))


def advise(
    name: str, procedure: Procedure, om: OperatingModel, index: NewIndices, request: Request
) -> Advice:
    """Apply a procedure to the real data behind an operating model, and to the newer values in `index`.

    If the operating model has no fit, `index` must hold all the values that the procedure needs.
    """
    notes: list[str] = []
    estimator, start = procedure.estimator, om.last_year + 1
    if isinstance(estimator, Perfect | Shortcut):
        raise InputError(f"procedure {name}: its estimator needs the truth; choose one that works from data")
    real, new = _merged(om, index, notes)
    if isinstance(estimator, AbstractIndexEstimator):
        used = list(estimator.members(om))
    else:
        used = list(real) if callable(estimator) else []
    latest = max((real[survey].index.max() for survey in used if len(real[survey])), default=om.last_year)
    usual = start if isinstance(estimator, Assessment) else max(int(latest) + procedure.data_lag, start)
    year = request.year or usual
    if not start <= year <= start + 200:
        raise InputError(f"year: {year} is not allowed; give {start} or a later one")
    first = min([om.history.index[0], *(values.index.min() for values in real.values() if len(values))])
    surveys = pd.DataFrame(real, index=range(first, year + 1), dtype=float)
    calendar = Calendar(year, 1, {survey: np.isfinite(surveys[survey].to_numpy()) for survey in surveys})
    adjustment = procedure.adjustment(calendar, start)
    follows = isinstance(procedure.rule, Trend) or callable(procedure.rule) or procedure.smoothing
    follows = follows or (procedure.max_increase, procedure.max_decrease) != (None, None)
    if request.last_tac is None and np.isnan(adjustment.given[0]) and (follows or not adjustment.decides[0]):
        raise InputError(f"last_tac: the TAC of {year} depends on that of {year - 1}; give it (--last-tac)")
    last = np.nan if request.last_tac is None else request.last_tac
    if isinstance(estimator, Assessment):
        if index or year != start:
            raise InputError(f"procedure {name}: it refits an assessment; add the new data to that, not here")
        estimate, advice = _from_refit(om, estimator, procedure, request.last_tac)
    else:
        estimate, advice = _from_surveys(name, om, procedure, surveys, calendar, last)
    if not np.isfinite(advice) and adjustment.decides[0]:
        raise InputError(f"procedure {name}: its rule gives no TAC for {year} from these data; check them")
    if not adjustment.decides[0]:
        notes.append(
            f"the rule does not set the TAC of {year}, which is "
            + ("last year's" if np.isnan(adjustment.given[0]) else "given")
        )
    cut = year - procedure.data_lag
    rows = [
        (survey, when, value, when in new.get(survey, ()))
        for survey in used
        for when, value in real[survey].loc[:cut].items()
    ]
    notes += [
        f"{survey} after {cut} is too recent for the TAC of {year}"
        for survey in used
        if real[survey].index.max() > cut
    ]
    notes += [f"{survey} plays no part in this procedure" for survey in new if survey not in used]
    if used and latest < cut:
        notes.append(f"the latest survey is of {latest}, though the procedure could use one of {cut}")
    tac = adjustment.tac(0, advice, np.nan_to_num(last), not estimate < procedure.lowest_capped(om))
    data = pd.DataFrame(rows, columns=["survey", "year", "index", "new"])
    numbers = (float(estimate), float(advice), float(tac), float(last))
    return Advice(
        name, year, *numbers, om.units["biomass"], data, procedure.describe(), tuple(notes), om.inputs
    )
