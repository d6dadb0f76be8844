"""A fishery's catches, checked and matched to a stock's years."""

from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
import pandas as pd

from yearclass.assessment.stock import catch_parts, observation_errors, tables
from yearclass.assessment.stock.age_range import age_words, numbers_within
from yearclass.assessment.stock.tables import NON_NEGATIVE, GivenTable, Updatable, source, years_with_data
from yearclass.runtime.errors import InputError, complain
from yearclass.runtime.settings import format_ranges

BY_YEAR = {
    "lower": "lower catch bound",
    "upper": "upper catch bound",
    "total": "total catch",
    "total_sd": "catch SD",
}


@dataclass(frozen=True, eq=False)
class Fleet(Updatable):
    """One fishery's catches.

    `numbers` is catch at age, a DataFrame of years by ages, and `weight` the mean weight in the catch: by
    default the stock's. Each may be a list of parts, such as landings and then discards, whose numbers add
    and whose weights are averaged by number. The next four are Series by year, and give a year's catch in
    weight in one of two ways:

    - between `lower` and `upper`, where a missing bound leaves that side open;
    - as a lognormal `total`, with `total_sd` (which may be one number) on the log scale. An SD of 0 makes
      the catch exact, and a missing one is estimated.

    An upper bound or a total of zero is a closure. `share` is the fleet's part of any future catch.

    `landed_fraction` is the share of the fish caught that is landed, and `landing_weight` and
    `discard_weight` are the mean weights of the two parts. They are given as a stock's schedules are.

    The last five say what is known of the errors in the catch at age, as they do for a `Survey`.

    Only the penalised model uses `lengths`, the fish measured by year and the middle of each length bin, and
    `equilibrium_catch`, the yearly catch before the first year.
    """

    numbers: GivenTable = None
    weight: GivenTable = None
    lower: GivenTable = None
    upper: GivenTable = None
    total: GivenTable = None
    total_sd: GivenTable = None
    share: float | None = None
    lengths: pd.DataFrame | None = None
    equilibrium_catch: float = 0.0
    landed_fraction: GivenTable = None
    landing_weight: GivenTable = None
    discard_weight: GivenTable = None
    sd: GivenTable = None
    cv: GivenTable = None
    variance: GivenTable = None
    likelihood_weights: GivenTable = None
    correlations: pd.DataFrame | None = None

    @property
    def weighed(self) -> pd.Series:
        """Whether each year has a total catch or a bound on it."""
        return pd.concat([self.lower, self.upper, self.total], axis=1).notna().any(axis=1)

    @property
    def years(self) -> list[int]:
        """The years that have catch at age, a total or a bound."""
        return sorted({*years_with_data(self.numbers > 0), *self.weighed.index[self.weighed]})


def tidy_fleet(name: str, fleet: Fleet, ages: pd.Index) -> Fleet:
    """Check a fleet's tables and copy them as floats. With no catch at age, it gets blank `ages`."""

    def series(given: GivenTable, what: str) -> pd.Series:
        if given is None or (isinstance(given, pd.Series) and given.empty):
            return pd.Series(dtype=float)
        table = tables.tidy(given, f"{what} of {name}", by_age=False)
        tables.check(table, f"{what} of {name}", NON_NEGATIVE)
        return table["all"]

    for key in ("share", "equilibrium_catch"):
        if (value := getattr(fleet, key)) is not None and not (
            isinstance(value, Real) and 0 <= float(value) < np.inf
        ):
            raise InputError(f"fleets.{name}.{key}: {value!r} is not allowed; give a number, 0 or more")
    if fleet.total is None and fleet.total_sd is not None:
        raise InputError(f"fleets.{name}: there is a total_sd but no total; add it, or remove total_sd")
    if isinstance(fleet.total_sd, Real):
        fleet = replace(fleet, total_sd=pd.Series(fleet.total_sd, series(fleet.total, "total catch").index))
    by_year = {key: series(getattr(fleet, key), what).rename(key) for key, what in BY_YEAR.items()}
    numbers, years = fleet.numbers, sorted({year for catches in by_year.values() for year in catches.index})
    if numbers is None and not years:
        raise InputError(f"fleets.{name}: it has no catch; give numbers, a total, or lower and upper")
    numbers = pd.DataFrame(np.nan, years, ages) if numbers is None else numbers
    return replace(
        fleet,
        numbers=tables.tidy(numbers, f"catch at age of {name}"),
        lengths=None if fleet.lengths is None else tables.by_length(fleet.lengths, f"lengths of {name}"),
        equilibrium_catch=float(fleet.equilibrium_catch or 0),
        **by_year,
    )


def with_parts_combined(name: str, fleet: Fleet) -> Fleet:
    numbers, weight = catch_parts.combined(name, fleet.numbers, fleet.weight)
    return replace(fleet, numbers=numbers, weight=weight)


def numbers_at(name: str, numbers: pd.DataFrame, ages: pd.Index, plus_group: bool) -> pd.DataFrame:
    """Give a tidy catch at age the stock's `ages`. There is no catch at those younger than its own."""
    what = f"catch at age of {name}"
    if ages[-1] not in numbers.columns:
        raise InputError(
            f"{source(numbers, what)}: the ages are {format_ranges(numbers.columns)}, but the stock's run to "
            f"{ages[-1]}; end the stock's ages at one of the catch's"
        )
    kept, younger = (
        numbers_within(numbers, ages[0], ages[-1], plus_group, what),
        ages[ages < numbers.columns[0]],
    )
    if younger.empty:
        return kept
    whole = kept.reindex(columns=ages)
    whole.loc[(kept >= 0).any(axis=1), younger] = 0.0
    note = f"{tables.short_source(numbers, what)} has no {age_words(younger)}, so there is no catch there"
    return tables.remarked(whole, kept, note)


def uncaught(fleet: Fleet, years: pd.Index) -> pd.DataFrame:
    """Mark the years and ages of a tidy fleet that have no catch, as far as its data show."""
    caught = fleet.numbers.reindex(years).to_numpy() > 0
    weighed_only = fleet.weighed.reindex(years, fill_value=False).to_numpy(bool) & ~caught.any(axis=1)
    caught[weighed_only] = caught.any(axis=0) | ~caught.any()
    return pd.DataFrame(~caught, years, fleet.numbers.columns)


def match_fleet(name: str, fleet: Fleet, years: pd.Index) -> Fleet:
    """Give a tidy fleet exactly these `years`, and check that its totals, bounds and weights agree.

    Its weights must already be complete.
    """
    by_year = {key: getattr(fleet, key) for key in ("numbers", "lengths", *BY_YEAR)}
    fleet = replace(
        fleet, **{key: table.reindex(years) for key, table in by_year.items() if table is not None}
    )
    fleet = replace(fleet, **observation_errors.matched(vars(fleet), fleet.numbers, f"fleet {name}"))
    lower, upper, total = fleet.lower, fleet.upper, fleet.total
    where = source(upper, f"catch bounds of {name}")
    if lower.attrs.get("source") not in (None, upper.attrs.get("source")):
        where = f"{lower.attrs['source']} against {where}"
    for year in years[lower > upper][:1]:
        complain(
            f"{where}: in {year} the lower bound, {lower[year]:.6g}, is above the upper bound, "
            f"{upper[year]:.6g}; correct one of them"
        )
    for year in years[total.notna() & (lower.notna() | upper.notna())][:1]:
        complain(
            f"{source(total, f'total catch of {name}')}: {year} has a total, {total[year]:.6g}, and bounds "
            "too; write NA for one or the other"
        )
    for year in years[fleet.weight.eq(0).all(axis=1) & (upper.gt(0) | lower.gt(0) | total.gt(0))][:1]:
        complain(
            f"{source(fleet.weight, f'catch weight of {name}')}: every weight is 0 in {year}, "
            "a year with catch; fill them in"
        )
    return fleet


def limits(fleet: Fleet) -> tuple[np.ndarray, np.ndarray]:
    """Return the lower and the upper limit of the catch in each year. A total serves as both."""
    total = np.asarray(fleet.total)
    lower, upper = (np.where(np.isnan(total), np.asarray(side), total) for side in (fleet.lower, fleet.upper))
    return lower, upper


def weights(fleet: Fleet) -> pd.DataFrame:
    """Return the mean weights in the catch, with their zeros filled in.

    A weight of 0 means that no fish of that age were caught. It takes the age's last weight before that year,
    or else its first weight after.
    """
    return fleet.weight.where(fleet.weight > 0).ffill().bfill().fillna(0.0)


def mean_shares(numbers: pd.DataFrame) -> np.ndarray:
    """Return each age's share of the catch, averaged over the years with any catch, or NaN if none has."""
    numbers = numbers.where(numbers > 0, 0.0)
    return numbers.div(numbers.sum(axis=1), axis=0).mean().to_numpy()


def middle_ages(numbers: pd.DataFrame) -> list[int]:
    """Return the ages that make up the middle half of the catch, or all ages if it was never sampled."""
    shares, ages = mean_shares(numbers), [int(age) for age in numbers.columns]
    if not np.isfinite(shares).all():
        return ages
    low, high = np.searchsorted(np.cumsum(shares), [0.25, 0.75])
    return ages[low : high + 1]
