"""A fishery's catches, checked and matched to a stock's years."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from yearclass.assessment import tables
from yearclass.assessment.tables import NON_NEGATIVE, Updatable, source, years_with_data
from yearclass.om.errors import InputError

BY_YEAR = {
    "lower": "lower catch bound",
    "upper": "upper catch bound",
    "total": "total catch",
    "total_sd": "catch SD",
}


@dataclass(frozen=True, eq=False)
class Fleet(Updatable):
    """One fishery's catches.

    `numbers` is catch at age, a DataFrame of years by ages, and `weight` the mean weight in the catch.
    The rest are Series by year, and give a year's catch in weight in one of two ways:

    - between `lower` and `upper`, where a missing bound leaves that side open;
    - as a lognormal `total`, with `total_sd` (which may be one number) on the log scale. An SD of 0 makes
      the catch exact, and a missing one is estimated.

    An upper bound or a total of zero is a closure. `share` is the fleet's part of any future catch.
    """

    numbers: pd.DataFrame
    weight: Any
    lower: Any = None
    upper: Any = None
    total: Any = None
    total_sd: Any = None
    share: float | None = None

    @property
    def weighed(self) -> pd.Series:
        """Which years have a total or a bound."""
        return pd.concat([self.lower, self.upper, self.total], axis=1).notna().any(axis=1)

    @property
    def years(self) -> list[int]:
        """The years with any word of the catch."""
        return sorted({*years_with_data(self.numbers > 0), *self.weighed.index[self.weighed]})


def tidy(name: str, fleet: Fleet) -> Fleet:
    def series(given: Any, what: str) -> pd.Series:
        if given is None or (isinstance(given, pd.Series) and given.empty):
            return pd.Series(dtype=float)
        table = tables.tidy(given, f"{what} of {name}", by_age=False)
        tables.check(table, f"{what} of {name}", NON_NEGATIVE)
        return table["all"]

    if fleet.share is not None and not (isinstance(fleet.share, Real) and 0 <= fleet.share < np.inf):
        raise InputError(f"fleets.{name}.share: {fleet.share!r} is not allowed; give a number, 0 or more")
    if fleet.total is None and fleet.total_sd is not None:
        raise InputError(f"fleets.{name}: there is a total_sd but no total; add it, or remove total_sd")
    if isinstance(fleet.total_sd, Real):
        fleet = replace(fleet, total_sd=pd.Series(fleet.total_sd, series(fleet.total, "total catch").index))
    by_year = {key: series(getattr(fleet, key), what).rename(key) for key, what in BY_YEAR.items()}
    return replace(fleet, numbers=tables.tidy(fleet.numbers, f"catch at age of {name}"), **by_year)


def matched(name: str, fleet: Fleet, years: pd.Index) -> Fleet:
    """A tidy fleet, whose weights are complete, over exactly `years`."""
    fleet = replace(fleet, **{key: getattr(fleet, key).reindex(years) for key in ("numbers", *BY_YEAR)})
    lower, upper, total = fleet.lower, fleet.upper, fleet.total
    where = source(upper, f"catch bounds of {name}")
    if lower.attrs.get("source") not in (None, upper.attrs.get("source")):
        where = f"{lower.attrs['source']} against {where}"
    for year in years[lower > upper]:
        raise InputError(
            f"{where}: in {year} the lower bound, {lower[year]:.6g}, is above the upper bound, "
            f"{upper[year]:.6g}; correct one of them"
        )
    for year in years[total.notna() & (lower.notna() | upper.notna())]:
        raise InputError(
            f"{source(total, f'total catch of {name}')}: {year} has a total, {total[year]:.6g}, and bounds "
            "too; write NA for one or the other"
        )
    for year in years[fleet.weight.sum(axis=1).eq(0) & (upper.gt(0) | lower.gt(0) | total.gt(0))]:
        raise InputError(
            f"{source(fleet.weight, f'catch weight of {name}')}: every weight is 0 in {year}, "
            "a year with catch; fill them in"
        )
    return fleet


def limits(fleet: Fleet) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper catch by year. A total is both."""
    total = np.asarray(fleet.total)
    lower, upper = (np.where(np.isnan(total), np.asarray(side), total) for side in (fleet.lower, fleet.upper))
    return lower, upper


def weights(fleet: Fleet) -> pd.DataFrame:
    """A weight of 0 says that none were caught, so it takes that age's last value before, or else after."""
    return fleet.weight.where(fleet.weight > 0).ffill().bfill().fillna(0.0)
