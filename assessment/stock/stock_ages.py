"""Finding a stock's ages from its tables, when the user has not chosen them."""

from collections.abc import Mapping

import pandas as pd

from yearclass.assessment.stock import schedules, tables
from yearclass.assessment.stock.age_range import age_index
from yearclass.assessment.stock.biology import GivenBiology
from yearclass.assessment.stock.fleet import Fleet
from yearclass.assessment.stock.survey import Survey, youngest_age
from yearclass.assessment.stock.tables import source
from yearclass.runtime.errors import InputError
from yearclass.runtime.settings import format_ranges


def labelled(fleets: Mapping[str, Fleet], biology: GivenBiology) -> pd.Index:
    """Return the ages of the first table that is labelled with any."""
    given = {f"catch at age of {name}": fleet.numbers for name, fleet in fleets.items()}
    for what, table in (given | dict(biology)).items():
        if isinstance(table, pd.DataFrame | pd.Series):
            return tables.indexed(table, what).axes[-1]
    raise InputError("fleets: no table says what the ages are; give catch at age, or add ages to the stock")


def of_catch(catches: Mapping[str, pd.DataFrame], alike: bool) -> pd.Index:
    """Return the ages of the first fleet's catch. With `alike`, every fleet must have the same."""
    first_ages = next(iter(catches.values())).columns
    for name, numbers in catches.items():
        ages, where = numbers.columns, source(numbers, f"catch at age of {name}")
        if len(ages) < 3 or ages[0] < 0 or ages[-1] - ages[0] + 1 != len(ages):
            raise InputError(
                f"{where}: the ages are {format_ranges(ages)}; give three or more consecutive ages"
            )
        if alike and not ages.equals(first_ages):
            raise InputError(
                f"{where}: the ages are {format_ranges(ages)}, but the first fleet's are "
                f"{format_ranges(first_ages)}; give the same for every fleet, or set the stock's ages"
            )
    return first_ages


def with_younger(
    catch_ages: pd.Index, surveys: Mapping[str, Survey], biology: GivenBiology
) -> tuple[pd.Index, list[str]]:
    """Return the catch's ages and any younger that both a survey and the biology have, with notes."""
    younger = {
        name: age
        for name, survey in surveys.items()
        if (age := youngest_age(survey)) is not None and age < catch_ages[0]
    }
    if not younger:
        return catch_ages, []
    starts = {name: schedules.first_age(biology[name], name, catch_ages) for name in biology}
    survey, latest = min(younger, key=younger.__getitem__), max(starts, key=starts.__getitem__)
    first = min(max(younger[survey], starts[latest]), catch_ages[0])
    notes = [f"survey {survey} sees age {first}, so the stock starts there, unfished at that age"]
    notes *= bool(first < catch_ages[0])
    if first > younger[survey]:
        notes.append(
            f"survey {survey} sees age {younger[survey]}, but {latest} starts at age {starts[latest]}; "
            "to use the younger fish, give the stock's biology for them"
        )
    return age_index(first, catch_ages[-1]), notes
