"""A fleet's catches on the scales where they are fitted, with notes on what is left out."""

from contextlib import suppress

import numpy as np
import pandas as pd

from yearclass.assessment.state_space.age_groups import ages_of
from yearclass.assessment.state_space.options import FleetModel
from yearclass.assessment.state_space.year_data import OPEN_BOUND, Total
from yearclass.assessment.stock.doubts.tonnes import landings_note
from yearclass.assessment.stock.fleet import limits, weights
from yearclass.assessment.stock.stock import Fleet
from yearclass.assessment.stock.tables import source
from yearclass.runtime.errors import InputError
from yearclass.runtime.settings import format_ranges


def observed_logits(numbers: pd.DataFrame, zero_count: float) -> np.ndarray:
    """Continuation-ratio logits, logit(p[a] / (1 - sum of p over younger ages)).

    A year that lacks any age is NaN. In a year with total T and k zeros, each zero becomes `zero_count`, the
    other numbers shrink by T / (T + k `zero_count`), and p is the result over T.
    """
    counts = numbers.where(numbers >= 0).to_numpy()
    total = counts.sum(axis=1, keepdims=True)
    total = np.where(total > 0, total, np.nan)
    added = zero_count * (counts == 0).sum(axis=1, keepdims=True)
    shares = np.where(counts == 0, zero_count, counts * total / (total + added)) / total
    # 1 - cumsum(p), without its cancellation: the shares overshoot 1 by a known amount.
    older = np.cumsum(shares[:, :0:-1], axis=1)[:, ::-1] - added**2 / (total * (total + added))
    distorted = (added > 0.1 * total)[:, 0] | (older <= 0).any(axis=1)
    if distorted.any():
        row = int(distorted.argmax())
        raise InputError(
            f"{source(numbers, 'catch at age')}: zeros in {numbers.index[row]} can't be replaced by "
            f"{zero_count:g}, as the year's total is only {total[row, 0]:g} or its oldest age is smaller "
            "still; lower model.zero_count to half the smallest catch that could be recorded"
        )
    return np.log(shares[:, :-1] / older)


def fished_numbers(fleet: Fleet, model: FleetModel) -> pd.DataFrame:
    return fleet.numbers[ages_of(model.f_states)] if model.f_states else fleet.numbers


def suitable_zero_count(numbers: pd.DataFrame, usual: float) -> float:
    """The `usual` zero count or, if that is too large for the catch's units, part of the smallest catch."""
    least = numbers.where(numbers > 0).min(axis=None)
    for count in (usual, *(float(f"{least / parts:.2g}") for parts in (2, 10, 100, 1000))):
        with suppress(InputError):
            observed_logits(numbers, count)
            return count
    return usual


def at_age(fleet: Fleet, model: FleetModel) -> np.ndarray:
    """The log catch or its logits at the fished ages, with NaN where there is no observation."""
    numbers = fished_numbers(fleet, model)
    if model.catch == "at_age":
        return np.log(numbers.where(numbers > 0).to_numpy())
    assert model.zero_count is not None
    return observed_logits(numbers, model.zero_count)


def closed(fleet: Fleet) -> np.ndarray:
    """Which years have no fishing. A closure continues through any final years that have no catch data."""
    shut, years = limits(fleet)[1] == 0, fleet.numbers.index
    last = years.get_loc((fleet.years or years)[-1])
    shut[last:] = shut[last]
    return shut


def totals(fleet: Fleet, model: FleetModel, bound_sd: float) -> Total:
    """One fleet's total catches, as a `Total` whose arrays run over years alone."""
    lower, upper = (side * (1.0 if model.catch == "total" else np.nan) for side in limits(fleet))
    known = (lower > 0) & (upper <= lower * (1 + 1e-9))
    sd = np.where(known & (np.asarray(fleet.total) > 0), np.asarray(fleet.total_sd), 0.0)
    log_lower = np.log(lower, out=np.full(len(lower), -OPEN_BOUND), where=lower > 0)
    log_upper = np.log(upper, out=np.full(len(upper), OPEN_BOUND), where=(upper > 0) & ~known)
    return Total(
        log_bounds=np.stack([log_lower, log_upper], axis=1),
        sd=np.where(sd > 0, sd, bound_sd),
        censored=((lower > 0) | (upper > 0)) & ~known,
        known=known,
        estimated_sd=np.isnan(sd),
    )


def _count(cells: pd.DataFrame, noun: str) -> str:
    count = int(cells.sum().sum())
    return f"{count} {noun}{'s' * (count > 1)}"


def notes(fleet: Fleet, model: FleetModel, values: np.ndarray, censored: bool) -> list[str]:
    """Tell the user which catches were left out or replaced.

    `values` are those that `at_age` gives. With `censored`, zeros count as under a detection limit and not as
    missing.
    """
    (lower, upper), numbers = limits(fleet), fished_numbers(fleet, model)
    dropped = fleet.numbers.drop(columns=numbers.columns) > 0
    unfished = format_ranges(dropped.columns)
    cases = {
        "the fishery was closed (F = 0) in {}": closed(fleet),
        "catch weights of 0 in {} are taken from that age's year before, or else after": (
            weights(fleet) != fleet.weight
        ).any(axis=1),
        f"{_count(dropped, 'value')} of catch at the unfished ages {unfished} left out, in {{}}": dropped.any(
            axis=1
        ),
    }
    if model.catch == "at_age":
        zeros = (numbers == 0) & (upper != 0)[:, None] & (not censored)
        cases[f"{_count(zeros, 'zero')} in the catch at age treated as missing, in {{}}"] = zeros.any(axis=1)
        cases["the catch is fitted at age, so the totals of {} play no part"] = (lower > 0) | (upper > 0)
    else:
        used = np.isfinite(values).all(axis=1)
        zeros = (numbers == 0) & used[:, None]
        replaced = f"{_count(zeros, 'zero')} in the catch at age replaced by {model.zero_count:g}, in {{}}"
        cases |= {
            "no total catch is given for {}": np.isnan(lower) & np.isnan(upper),
            "catch has no lower bound in {}": np.isnan(lower) & (upper > 0),
            "catch has no upper bound in {}": np.isnan(upper) & ~np.isnan(lower),
            "catch at age is incomplete, and so left out, in {}": ~used & (numbers > 0).any(axis=1),
            replaced: zeros.any(axis=1),
        }
    return [
        text.format(format_ranges(numbers.index[in_year])) for text, in_year in cases.items() if in_year.any()
    ] + landings_note(fleet)
