"""Completing all of a stock's schedules together, since weights depend on length, maturity and the catch."""

from collections.abc import Collection, Mapping

import pandas as pd

from yearclass.assessment.stock import schedules
from yearclass.assessment.stock.age_range import age_index
from yearclass.assessment.stock.fleet import Fleet, uncaught
from yearclass.assessment.stock.schedules import Extent, Unused
from yearclass.assessment.stock.survey import Survey, covered_ages
from yearclass.assessment.stock.tables import NON_NEGATIVE, POSITIVE, SHARE, UNREAD, GivenTable
from yearclass.runtime.errors import attempt

SCHEDULES = {
    "natural_mortality": POSITIVE,
    "maturity": SHARE,
    "weight": NON_NEGATIVE,
    "weight_january": NON_NEGATIVE,
    "fecundity": NON_NEGATIVE,
    "female_share": SHARE,
    "f_before_spawning": SHARE,
    "m_before_spawning": SHARE,
    "length": POSITIVE,
}
_OPTIONAL = ("weight_january", "fecundity", "length")

GivenBiology = Mapping[str, GivenTable]
"""Each of the `SCHEDULES`, as the user gave it."""


def _length(given: GivenTable, formula_ages: pd.Index, extent: Extent) -> GivenTable:
    """Return the length at all the ages that it was given for, from which weights may be worked out."""
    if given is None or given is UNREAD:
        return given
    return schedules.labelled(schedules.from_formula(given, "length", formula_ages, None), "length", extent)


def completed(
    given: GivenBiology,
    fleets: Mapping[str, Fleet],
    surveys: Mapping[str, Survey],
    plus_catches: Mapping[str, pd.DataFrame],
    extent: Extent,
    fill_gaps: Collection[str] = (),
) -> tuple[dict[str, pd.DataFrame], dict[str, pd.DataFrame]]:
    """Return the stock's complete schedules, and each fleet's catch weights.

    `plus_catches` holds each fleet's catch at the ages that were added into the plus group, if any were.
    """
    years, ages, plus_catch = extent.years, extent.ages, None
    if plus_catches:
        plus_catch = pd.concat(plus_catches.values()).clip(lower=0).groupby("year").sum(min_count=1)
    formula_ages = age_index(ages[0], (ages if plus_catch is None else plus_catch.columns)[-1])
    length = attempt(_length, given["length"], formula_ages, extent, otherwise=UNREAD)

    def complete(
        table: GivenTable, name: str, what: str, caught: pd.DataFrame | None, unused: Unused | None
    ) -> pd.DataFrame:
        table = attempt(schedules.from_formula, table, name, formula_ages, length, otherwise=UNREAD)
        blank = pd.DataFrame(float("nan"), years, ages)
        fills = (name if what == name else "catch_weight") in fill_gaps
        return attempt(
            schedules.schedule, table, what, SCHEDULES[name], extent, caught, unused, fills, otherwise=blank
        )

    no_catch = {name: uncaught(fleet, years) for name, fleet in fleets.items()}
    weighed_by_survey = [
        age
        for survey in surveys.values()
        if survey.measures == "biomass"
        for age in covered_ages(survey, ages)
    ]
    biology: dict[str, pd.DataFrame] = {}
    for name in SCHEDULES:
        table, unused = length if name == "length" else given[name], None
        if name in ("weight", "weight_january"):
            cells = biology["maturity"] == 0
            for fleet in (fleet for fleet in fleets if fleets[fleet].weight is None and name == "weight"):
                cells &= no_catch[fleet]  # this fleet's catch has the stock's weights
            unused = Unused(cells, "no fish is mature", weighed_by_survey * (name == "weight"))
        if table is not None or name not in _OPTIONAL:
            biology[name] = complete(table, name, name, plus_catch, unused)
    catch_weights = {
        name: biology["weight"].copy()
        if fleet.weight is None
        else complete(
            fleet.weight,
            "weight",
            f"catch weight of {name}",
            plus_catches.get(name),
            Unused(no_catch[name], "no catch is recorded"),
        )
        for name, fleet in fleets.items()
    }
    return biology, catch_weights
