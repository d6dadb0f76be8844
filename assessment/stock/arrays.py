"""A stock's biology and surveys, in the forms that the dynamics take."""

from collections.abc import Sequence

import numpy as np

from yearclass.assessment.stock.fleet import weights
from yearclass.assessment.stock.landings import landing_weights
from yearclass.assessment.stock.stock import SCHEDULES, Stock
from yearclass.assessment.stock.survey import covered_ages
from yearclass.om.population.dynamics import Biology
from yearclass.om.population.observation import SurveyDesign


def stock_biology(stock: Stock, fishing_before_spawning: bool = True) -> Biology:
    """Return the stock's schedules as a `Biology` whose arrays have the year as their first axis."""
    tables = {name: getattr(stock, name) for name in SCHEDULES if name in Biology._fields}
    stand_ins = {"weight_january": stock.weight, "fecundity": stock.weight * 0}
    arrays = {
        name: (stand_ins[name] if table is None else table).to_numpy() for name, table in tables.items()
    }
    arrays["f_before_spawning"] = arrays["f_before_spawning"] * fishing_before_spawning
    fleets = stock.fleets.values()
    by_fleet = {"catch_weight": list(map(weights, fleets))}
    if any(fleet.landed_fraction is not None for fleet in fleets):
        by_fleet["landed_fraction"] = [
            stock.weight * 0 + 1 if fleet.landed_fraction is None else fleet.landed_fraction
            for fleet in fleets
        ]
        by_fleet["landing_weight"] = list(map(landing_weights, fleets))
    return Biology(**arrays, **{name: np.stack(tables, axis=1) for name, tables in by_fleet.items()})


def survey_design(stock: Stock, name: str, fbar_ages: Sequence[int] | None = None) -> SurveyDesign:
    """Return what the named survey measures, at what time of year, and over which of the stock's ages.

    An index of mean F that names no ages of its own is over the `fbar_ages`.
    """
    survey = stock.surveys[name]
    ages = survey.index.columns
    design = SurveyDesign(str(survey.measures), float(survey.time), float(survey.scale), columns=len(ages))
    if survey.measures == "numbers_at_age":
        return design._replace(first=int(ages[0] - stock.ages[0]), plus_group=bool(survey.plus_group))
    covered = stock.ages.get_indexer(covered_ages(survey, stock.ages)).tolist()
    if survey.measures == "fbar":
        usual = stock.ages.get_indexer(fbar_ages or ()).tolist()
        return design._replace(averaged=tuple(covered if survey.ages else usual))
    return design if len(covered) == len(stock.ages) else design._replace(covers=(covered[0], covered[-1]))
