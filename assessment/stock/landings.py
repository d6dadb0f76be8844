"""How a fleet's catch divides into landings and discards.

The landings weigh the sum over ages of catch x landed fraction x landing weight. The discards are the rest
of the catch in weight.
"""

from collections.abc import Mapping

import pandas as pd

from yearclass.assessment.stock import schedules, tables
from yearclass.assessment.stock.age_range import age_words, means_within
from yearclass.assessment.stock.fleet import Fleet, weights
from yearclass.assessment.stock.schedules import Extent
from yearclass.assessment.stock.tables import NON_NEGATIVE, SHARE, remarked, short_source, years_with_data
from yearclass.runtime.errors import InputError
from yearclass.runtime.settings import format_ranges

SPLIT = {"landed_fraction": SHARE, "landing_weight": NON_NEGATIVE, "discard_weight": NON_NEGATIVE}


def completed(
    name: str, fleet: Fleet, extent: Extent, plus_catch: pd.DataFrame | None
) -> Mapping[str, pd.DataFrame]:
    """Return the tables of a fleet's `SPLIT` for the stock's years and ages. Weights may keep gaps.

    `plus_catch` is its catch at each age that was added into the plus group, if any was.
    """
    given = {key: table for key in SPLIT if (table := getattr(fleet, key)) is not None}
    if given and "landed_fraction" not in given:
        raise InputError(f"fleets.{name}: there is a {next(iter(given))} but no landed_fraction; add that")
    split, counted = {}, dict.fromkeys(SPLIT, plus_catch)
    for key in given:
        what = f"{key.replace('_', ' ')} of {name}"
        table = schedules.labelled(given[key], what, extent)
        tables.check(table, what, SPLIT[key])
        # Discards often stop short of the oldest ages.
        caught = extent.ages[(fleet.numbers > 0).any()]
        needed = extent.ages if key == "discard_weight" else [max(caught, default=extent.ages[-1])]
        reaches = table.columns.isin(needed).any()
        if not (reaches and table.index.isin(extent.years).any()):
            raise InputError(
                f"{tables.source(table, what)}: it has {age_words(table.columns)} in "
                f"{format_ranges(table.index)}; give it for the years and ages of the catch"
            )
        if key == "landed_fraction" and plus_catch is not None:
            landed = plus_catch * table.reindex_like(plus_catch).ffill(axis=1).fillna(1.0)
            counted |= {"landing_weight": landed, "discard_weight": plus_catch - landed}
        if len(table.columns.difference(extent.ages)):
            table = means_within(table, extent.ages, counted[key], what)
        split[key] = table.reindex(index=extent.years, columns=extent.ages)
    if split:
        split["landed_fraction"] = _without_gaps(split["landed_fraction"], fleet.numbers, name)
    return split


def _without_gaps(fraction: pd.DataFrame, numbers: pd.DataFrame, name: str) -> pd.DataFrame:
    """A year without values takes those of the year before, or else after. Any other gap counts as 1."""
    has_values, place = fraction.notna().any(axis=1), short_source(fraction, f"landed fraction of {name}")
    caught, notes = numbers.reindex_like(fraction) > 0, []
    if years := years_with_data(caught[~has_values]):
        notes.append(f"{place}: {format_ranges(years)} takes the values of the year before, or else after")
    if years := years_with_data((caught & fraction.isna())[has_values]):
        notes.append(f"{place}: where it is missing, in {format_ranges(years)}, all fish count as landed")
    filled = fraction[has_values].fillna(1.0).reindex(fraction.index).ffill().bfill().fillna(1.0)
    return remarked(filled, fraction, *notes)


def landing_weights(fleet: Fleet) -> pd.DataFrame:
    """Return the mean weight of a landed fish in every year and at every age.

    Without a landing weight, it is what the weights of the catch and of the discards imply. Where neither
    says, it is the age's last landing weight before that year, or its first after, or else the catch's.
    """
    in_catch, fraction = weights(fleet), fleet.landed_fraction
    known = in_catch * float("nan") if fleet.landing_weight is None else fleet.landing_weight
    if fleet.discard_weight is not None:
        implied = (
            in_catch - (1 - fraction) * fleet.discard_weight.where(fleet.discard_weight > 0)
        ) / fraction
        known = known.where(known > 0, implied.where(fraction > 0).mask(fraction == 1, in_catch))
    return known.where(known > 0).ffill().bfill().fillna(in_catch)
