"""DFO's decision table: the chances of each outcome under constant catches, over one or more years."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from yearclass.assessment.advice.forecast_request import Request
from yearclass.assessment.advice.option_runner import Run, Runner, point
from yearclass.om.building.operating_model import OperatingModel
from yearclass.om.references.options import ReferencePoints
from yearclass.runtime.errors import InputError
from yearclass.runtime.formatting import digits

PROBABILITIES = (
    "p_above_lrp",
    "p_above_usr",
    "p_decline",
    "p_f_above_ref",
    "p_not_taken",
    "preventable_decline",
)
_RISKS = {0.25: "low", 0.5: "moderate", 0.75: "moderately high", 0.95: "high", 1.0: "very high"}


class Reference(NamedTuple):
    """A reference point: `times` the point of this `name` or, without a name, just that number."""

    name: str | None
    times: float = 1.0

    @classmethod
    def of(cls, given: float | str) -> "Reference":
        return cls(given) if isinstance(given, str) else cls(None, given)

    def value(self, om: OperatingModel) -> float:
        return self.times * (point(om, self.name) if self.name else 1.0)

    def describe(self, om: OperatingModel) -> str:
        origin = f"{self.times:g} x " * (self.times != 1) + self.name if self.name else "as given"
        return f"{digits(self.value(om))} ({origin})"


class Zones(NamedTuple):
    """The limit reference point, the upper stock reference and the removal reference."""

    lrp: Reference
    usr: Reference
    f_ref: Reference


def zones(om: OperatingModel, request: Request) -> tuple[Zones, list[str]]:
    """The references of the precautionary approach, and notes on them.

    By default they are 0.4 and 0.8 of SSB at MSY, and F at MSY. The model's limit and upper reference are
    taken instead if it defines them in a way of its own, or has no MSY.
    """
    points, notes = om.references, []
    by_msy = om.reference_definition == ReferencePoints().definition and points["ssb_msy"] > 0
    lrp, usr = (
        (Reference("ssb_msy", 0.4), Reference("ssb_msy", 0.8))
        if by_msy
        else (Reference("limit"), Reference("upper"))
    )
    limit = request.limit or ("b_lim" if points.get("b_lim", np.nan) > 0 else None)
    if by_msy and not (limit and request.upper):
        notes.append(
            'the zones rest on SSB at MSY; for the fit\'s own, which rest on ssb_spr, set limit = "limit" '
            'and upper = "upper"'
        )
    chosen = Zones(
        Reference.of(limit) if limit else lrp,
        Reference.of(request.upper) if request.upper else usr,
        Reference.of(request.f_ref or ("f_msy" if points["f_msy"] > 0 else "f_spr")),
    )
    if not chosen.lrp.value(om) < chosen.usr.value(om):
        raise InputError(
            f"forecast: the limit, {chosen.lrp.describe(om)}, is not below the upper reference, "
            f"{chosen.usr.describe(om)}; correct limit or upper"
        )
    if chosen.f_ref.value(om) > points["f_msy"] > 0:
        notes.append(f"f_ref is above f_msy, {digits(points['f_msy'])}, which DFO's policy does not allow")
    return chosen, notes


def risk_in_words(probability: float) -> str:
    """DFO's words for a probability of decline."""
    if probability < 0.05:
        return "very low"
    return next((words for most, words in _RISKS.items() if probability <= most), "-")


def _by_replicate(runner: Runner, om: OperatingModel, reference: Reference) -> np.ndarray | float:
    """Each replicate's own value of an estimated point. One that has none takes the fit's, with a note."""
    shared = reference.value(om)
    if reference.name is None:
        return shared
    values = reference.times * np.asarray(runner.replicates.past.references[reference.name])
    if (lacking := ~np.isfinite(values)).any():
        runner.notes.append(
            f"{lacking.mean():.1%} of the replicates have no {reference.name}, and take the fit's"
        )
    return np.where(lacking, shared, values)


def table(
    runner: Runner, om: OperatingModel, references: Zones, catches: Mapping[str, float]
) -> pd.DataFrame:
    """A row for each of the `catches`, by the name of its run, and each number of years that it is taken.

    SSB is judged in the year after the last of those, and F in the last.
    The `references` name points of `om`.
    """
    lrp, usr, f_ref = (_by_replicate(runner, om, reference) for reference in references)
    first, measure = runner.first, runner.om.status_measure

    def row(run: Run, years: int) -> dict[str, float]:
        start, ssb = run[measure][:, first], run[measure][:, first + years]
        return {
            "p_above_lrp": (ssb > lrp).mean(),
            "p_above_usr": (ssb > usr).mean(),
            "p_decline": (ssb < start).mean(),
            "p_f_above_ref": (run["fbar"][:, first + years - 1] > f_ref).mean(),
            "median_ssb_ratio": np.median(ssb / start),
            "p_not_taken": (run["shortfall"][:, first : first + years] > 0).any(axis=1).mean(),
        }

    rows = pd.DataFrame(
        {"catch": catch, "years": years, "ssb_year": runner.om.last_year + first + years}
        | row(runner.runs[name], years)
        for name, catch in catches.items()
        for years in range(1, runner.request.years + 1)
    )
    unfished = rows[rows.catch == 0].set_index("years").p_decline
    rows["preventable_decline"] = rows.p_decline - rows.years.map(unfished)
    if not runner.request.noise:
        rows[list(PROBABILITIES)] = np.nan
    return rows.assign(risk_of_decline=rows.p_decline.map(risk_in_words))


def printed(rows: pd.DataFrame) -> pd.DataFrame:
    """The table as text, with two decimals."""
    shares = {
        name: [f"{value:.2f}" if np.isfinite(value) else "-" for value in rows[name]]
        for name in (*PROBABILITIES, "median_ssb_ratio")
    }
    return rows.assign(catch=[f"{catch:,.10g}" for catch in rows.catch], **shares)
