"""A catch that comes in parts, such as landings and discards: its numbers added, and its weights averaged."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from yearclass.assessment.stock import pooling, tables
from yearclass.assessment.stock.age_range import age_index, age_words, means_within, numbers_within
from yearclass.assessment.stock.tables import GivenTable, short_source, years_with_data
from yearclass.runtime.errors import InputError
from yearclass.runtime.settings import format_ranges

ROUNDING = 1.05
"""Through rounding, a part may be up to so many times the whole, and a trace more. It then counts as all."""


def _is_list_of_tables(given: GivenTable) -> bool:
    return isinstance(given, list | tuple) and any(
        isinstance(part, pd.DataFrame | pd.Series) for part in given
    )


def _stacked(parts: Sequence[pd.DataFrame], years: pd.Index, ages: pd.Index) -> pooling.Parts:
    return np.stack([part.reindex(index=years, columns=ages).to_numpy() for part in parts], axis=-1)


def _joined(values: np.ndarray, years: pd.Index, ages: pd.Index, parts: list[pd.DataFrame]) -> pd.DataFrame:
    """Make a table of `values` that has the sources and the remarks of all the `parts`."""
    table = pd.DataFrame(values, years, ages)
    sources = dict.fromkeys(filter(None, (part.attrs.get("source") for part in parts)))
    table.attrs = {"source": " + ".join(sources) or None} | {
        kind: [text for part in parts for text in part.attrs.get(kind, [])] for kind in ("notes", "doubts")
    }
    return table


def _oldest_age(parts: list[pd.DataFrame]) -> int:
    """Return the last age of the sum.

    A part that stops early ends in a plus group if it says so, or if it has most of the catch at its last
    age. The sum must then stop there too. Otherwise the part has no older fish, as is usual for discards.
    """

    def mean_catch(part: pd.DataFrame, age: int) -> float:
        return float(np.nan_to_num(part[age].clip(lower=0).mean())) if age in part else 0.0

    ends = [max(part.columns[-1] for part in parts)]
    for part in parts:
        last = part.columns[-1]
        caught, by_all = mean_catch(part, last), sum(mean_catch(other, last) for other in parts)
        if caught > 0 and ("plus_age" in part.attrs or caught > by_all / 2):
            ends.append(last)
    return int(min(ends))


def _total(parts: list[pd.DataFrame], names: list[str], years: pd.Index, ages: pd.Index) -> pd.DataFrame:
    """Add up the numbers, and say what was made of those that are missing.

    The first part is the main one: where much of the catch would be lacking without it, the sum is missing.
    What any other part lacks counts as none, since discards are often estimated for some years only.
    """
    numbers = _stacked(parts, years, ages)
    sums, unknown = pooling.known_sum(numbers), pooling.lacks_much(numbers, slice(1))
    total = _joined(np.where(unknown, np.nan, sums), years, ages, parts)
    if any(part.attrs.get("plus_age") == ages[-1] for part in parts):
        total.attrs["plus_age"] = int(ages[-1])

    def cells(marked: np.ndarray) -> str:
        return f"{age_words(ages[marked.any(axis=0)])} in {format_ranges(years[marked.any(axis=1)])}"

    if (lost := unknown & np.isfinite(sums)).any():
        total.attrs["notes"].append(
            f"{names[0]} lacks values at {cells(lost)}, so the catch there is missing"
        )
    for at, (name, part) in enumerate(zip(names, parts, strict=True)):
        lacking = ~(numbers[..., at] >= 0) & total.notna().to_numpy()
        if len(absent := ages.difference(part.columns)):
            total.attrs["notes"].append(f"{name} has no {age_words(absent)}, so it adds no catch there")
        if (lacking := lacking & ages.isin(part.columns)).any():
            total.attrs["notes"].append(f"{name} lacks values at {cells(lacking)}, which count as no catch")
        shares = lacking * pooling.usual_shares(numbers)[:, at]
        if (large := shares > 4 * pooling.NEGLIGIBLE).any():
            total.attrs["doubts"].append(
                f"{name} lacks values at {cells(large)}, though in other years it is up to "
                f"{shares.max():.0%} of the catch at those ages; the catch may be too low there, so fill "
                "them in, as 0 if there was none, or leave those years out"
            )
    return total


def _weights_of(given: GivenTable, numbers: pd.DataFrame, what: str) -> pd.DataFrame:
    """Tidy one part's weights. A weight of 0 or less is missing, unless the age has one in another year."""
    if isinstance(given := tables.indexed(given, what), pd.Series):
        given = tables.in_every_year(given, numbers.index)
    weight = tables.tidy(given, what)
    positive = weight.where(weight > 0)
    zeros = (weight == 0) & (numbers.reindex_like(weight) > 0) & positive.notna().any()
    notes = [
        f"{short_source(weight, what)}: weights of 0 for fish caught in "
        f"{format_ranges(years_with_data(zeros))} are taken from that age's year before, or else after"
    ] * bool(zeros.any(axis=None))
    return tables.remarked(positive.mask(zeros, positive.ffill().bfill()), weight, *notes)


def _mean_weight(
    weights: list[pd.DataFrame], parts: list[pd.DataFrame], names: list[str], ages: pd.Index
) -> pd.DataFrame:
    """Average the parts' weights by their numbers. The mean is missing where fish that count have none."""
    years = pd.Index(sorted({year for table in (*weights, *parts) for year in table.index}), name="year")
    values, numbers = _stacked(weights, years, ages), _stacked(parts, years, ages)
    unweighed, counts = (numbers > 0) & np.isnan(values), np.where(numbers > 0, numbers, 0.0)
    unknown = (counts * unweighed).sum(axis=-1) > pooling.NEGLIGIBLE * counts.sum(axis=-1)
    mean = _joined(np.where(unknown, np.nan, pooling.mean_by_number(values, numbers)), years, ages, weights)
    for at, name in enumerate(names):
        if len(few := years[(unweighed[..., at] & ~unknown).any(axis=1)]):
            mean.attrs["notes"].append(
                f"a few fish of {name} have no weight in {format_ranges(few)}, and take that of the rest"
            )
    if unknown.any():  # the error that follows should name the file with the gap
        at_fault = (unweighed & unknown[..., None]).any(axis=(0, 1))
        sources = [table.attrs.get("source") for table, gap in zip(weights, at_fault, strict=True) if gap]
        mean.attrs["source"] = " + ".join(filter(None, sources)) or None
    return mean


def _refuse_totals(name: str, numbers: GivenTable) -> None:
    """Refuse a Lowestoft file of one value a year, which its reader copies to every age."""
    for part in numbers if _is_list_of_tables(numbers) else [numbers]:
        if getattr(part, "attrs", {}).get("format_code") == 5 and (part > 0).any(axis=None):
            raise InputError(
                f"{tables.source(part, f'catch at age of {name}')}: it has one value for each year (format "
                "code 5), not numbers at age; if those are tonnes, give the file as total, not as numbers"
            )


def combined(name: str, numbers: GivenTable, weight: GivenTable) -> tuple[GivenTable, GivenTable]:
    """Return a fleet's catch at age and its weights, each of which may have been given as a list of parts."""
    _refuse_totals(name, numbers)
    count = len(numbers) if _is_list_of_tables(numbers) else int(numbers is not None)
    if _is_list_of_tables(weight) and len(weight) != count:
        raise InputError(
            f"fleets.{name}.weight: it lists {len(weight)} tables, but numbers lists {count}; give one for "
            "each, in the same order, or one table of weights for the whole catch"
        )
    if count < 2:
        numbers, weight = (given[0] if _is_list_of_tables(given) else given for given in (numbers, weight))
        return numbers, weight
    roles = [f"part {number} of the catch at age of {name}" for number in range(1, count + 1)]
    whole_parts = [tables.tidy(part, role) for part, role in zip(numbers, roles, strict=True)]
    names = [short_source(part, role) for part, role in zip(whole_parts, roles, strict=True)]
    if len(set(names)) < count:
        names = [f"{text} (part {number})" for number, text in enumerate(names, 1)]
    for at, part in enumerate(whole_parts):
        if (part > 0).any(axis=None) and any(part.equals(earlier) for earlier in whole_parts[:at]):
            raise InputError(f"fleets.{name}.numbers: {names[at]} repeats an earlier part; list each once")
    ages = age_index(min(part.columns[0] for part in whole_parts), _oldest_age(whole_parts))
    if len(gaps := ages.difference([age for part in whole_parts for age in part.columns])):
        raise InputError(f"fleets.{name}.numbers: no part has {age_words(gaps)}; give consecutive ages")
    years = pd.Index(sorted({year for part in whole_parts for year in part.index}), name="year")
    parts = [
        numbers_within(part, ages[0], ages[-1], True, role)
        for part, role in zip(whole_parts, roles, strict=True)
    ]
    if _is_list_of_tables(weight):
        weights = []
        for given, part, role in zip(weight, whole_parts, roles, strict=True):
            older = part.loc[:, ages[-1] :] if part.columns[-1] > ages[-1] else None
            what = f"weight of {role}"
            weights.append(means_within(_weights_of(given, part, what), ages, older, what))
        weight = _mean_weight(weights, parts, names, ages)
    return _total(parts, names, years, ages), weight


def share_of(part: pd.DataFrame, whole: list[pd.DataFrame], what: str) -> pd.DataFrame:
    """Return the share that some numbers at age are of the `whole` catch, which is itself a list of parts.

    Where no fish were caught, the share is that of the age's year before, or else after.
    """
    part, place = tables.tidy(part, what), short_source(part, what)
    caught = tables.tidy(combined(what, whole, None)[0], what)
    ages, wholes = caught.columns, short_source(caught, "the catch")
    if ages[-1] not in part.columns:
        raise InputError(
            f"{place}: it has {age_words(part.columns)}, but {wholes} runs to age {ages[-1]}; give both the "
            "same oldest age"
        )
    counted = numbers_within(part, ages[0], ages[-1], True, what).reindex(columns=ages, fill_value=0.0)
    share = counted.where(counted >= 0).reindex(caught.index) / caught.where(caught > 0)
    slack = 1e-4 * caught.max(axis=None)
    if years := years_with_data(counted.reindex(caught.index) > ROUNDING * caught.where(caught >= 0) + slack):
        raise InputError(
            f"{place}: it has more fish than {wholes} in {format_ranges(years)}; check that both are in the "
            "same unit, and that the second is the whole catch"
        )
    share = share.mask(caught == 0, share.ffill().bfill()).clip(upper=1.0)
    share.attrs = {"source": part.attrs.get("source"), "notes": []}
    return share
