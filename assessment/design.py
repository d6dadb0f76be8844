"""From a stock and a model to the arrays that the likelihood takes."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from yearclass.assessment.controls import Controls, controls
from yearclass.assessment.likelihood import OPEN_BOUND, Observed, Year
from yearclass.assessment.model import StateSpace
from yearclass.assessment.stock import SCHEDULES, Fleet, Stock
from yearclass.assessment.structure import Parameter, Structure, lay_out, resolve
from yearclass.assessment.tables import source
from yearclass.om.dynamics import Biology
from yearclass.om.errors import InputError
from yearclass.om.settings import format_ranges


class Design(NamedTuple):
    """A model set up on a stock. `data` is a `Year` whose arrays run over years."""

    stock: Stock
    given: StateSpace
    """The options as the user gave them; in `model` the open ones are filled in."""
    model: StateSpace
    structure: Structure
    parameters: tuple[Parameter, ...]
    controls: Controls
    data: Any
    notes: tuple[str, ...]

    @property
    def fleet(self) -> Fleet:
        return next(iter(self.stock.fleets.values()))

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]


def stock_biology(stock: Stock, fishing_before_spawning: bool) -> Any:
    """The stock's schedules as a `Biology` whose arrays run over years."""
    tables = {name: getattr(stock, name) for name in SCHEDULES}
    stand_ins = {"weight_january": stock.weight, "fecundity": stock.weight * 0}
    arrays = {
        name: (stand_ins[name] if table is None else table).to_numpy() for name, table in tables.items()
    }
    arrays["f_before_spawning"] = arrays["f_before_spawning"] * fishing_before_spawning
    catch_weight: Any = np.stack([fleet.weight.to_numpy() for fleet in stock.fleets.values()], axis=1)
    return Biology(catch_weight=catch_weight, **arrays)


def _observed(values: np.ndarray) -> Any:
    seen: Any = np.isfinite(values)
    return Observed(np.where(seen, values, 0.0), seen)  # type: ignore[arg-type]


def observed_logits(numbers: pd.DataFrame, zero_count: float) -> np.ndarray:
    """Continuation-ratio logits, logit(p[a] / (1 - sum of p over younger ages)). NaN without a full row.

    With total T and k zeros, each zero becomes `zero_count`, the rest shrink by T / (T + k `zero_count`),
    and p is the result over T.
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
            f"{zero_count:g}, as the year's total is only {total[row, 0]:g} or its oldest age is smaller still; "
            "lower model.zero_count to half the smallest catch that could be recorded"
        )
    return np.log(shares[:, :-1] / older)


def _parents(structure: Structure, years: int) -> np.ndarray:
    """Which recruits each year predicts. The first year stands in for parents from before the data."""
    year, lag = np.arange(years)[:, None], np.array(structure.parent_lags)
    return (year + lag >= 1) & (year + lag < years) & ((lag == lag.max()) | (year == 0))


def _catch_notes(fleet: Fleet, logits: np.ndarray, zero_count: float) -> list[str]:
    lower, upper, numbers = fleet.lower, fleet.upper, fleet.numbers
    assert lower is not None and upper is not None
    used = np.isfinite(logits).all(axis=1)
    zeros = int((numbers[used] == 0).sum().sum())
    cases = {
        "no total catch is given for {}": lower.isna() & upper.isna(),
        "catch has no lower bound in {}": lower.isna() & (upper > 0),
        "catch has no upper bound in {}": upper.isna() & lower.notna(),
        "the fishery was closed (F = 0) in {}": upper == 0,
        "catch at age is incomplete, and so left out, in {}": ~used & (numbers > 0).any(axis=1),
        f"{zeros} zero{'s' * (zeros > 1)} in the catch at age replaced by {zero_count:g}, in {{}}": used
        & (numbers == 0).any(axis=1),
    }
    return [text.format(format_ranges(numbers.index[hit])) for text, hit in cases.items() if hit.any()]


def design(stock: Stock, model: StateSpace) -> Design:
    """Check that `model` suits `stock`, and set it up."""
    given, model = model, resolve(model, stock)
    (fleet,) = stock.fleets.values()
    lower, upper = np.asarray(fleet.lower), np.asarray(fleet.upper)
    if not (lower > 0).any():
        raise InputError(
            f"fleets.{next(iter(stock.fleets))}: no year has a lower catch bound above 0, so nothing sets the "
            "size of the stock; give lower and upper, equal if the catch is known"
        )
    chosen_years = model.reference_points.recruitment_years
    if chosen_years and not np.isin(chosen_years, stock.years).all():
        raise InputError(
            f"model.reference_points.recruitment_years: {format_ranges(chosen_years)} goes beyond the data; "
            f"choose from {format_ranges(stock.years)}"
        )
    if model.reference_points.recent_years > len(stock.years):
        raise InputError(
            f"model.reference_points.recent_years: {model.reference_points.recent_years} is more than the "
            f"{len(stock.years)} years of data; give at most that"
        )
    logits = observed_logits(fleet.numbers, model.zero_count)
    structure, parameters = lay_out(model, stock, compositions=bool(np.isfinite(logits).any()))
    years = len(stock.years)
    exact = (lower > 0) & (upper <= lower * (1 + 1e-9))
    log_lower = np.log(lower, out=np.full(years, -OPEN_BOUND), where=lower > 0)
    log_upper = np.log(upper, out=np.full(years, OPEN_BOUND), where=(upper > 0) & ~exact)
    data: dict[str, Any] = {
        "biology": stock_biology(stock, model.fishing_before_spawning),
        "fished": upper != 0,
        "log_bounds": np.stack([log_lower, log_upper], axis=1),
        "bound_sd": np.full(years, model.bound_sd),
        "censored": ((lower > 0) | (upper > 0)) & ~exact,
        "exact": exact,
        "composition": _observed(logits),
        "indices": tuple(
            _observed(np.log(survey.index.where(survey.index > 0).to_numpy()))
            for survey in stock.surveys.values()
        ),
        "has_next": np.arange(years) < years - 1,
        "parent_of": _parents(structure, years),
    }
    notes = [*stock.notes, *_catch_notes(fleet, logits, model.zero_count)]
    if given.selectivity_plateau is None:
        notes.append(
            f"selectivity_plateau is age {model.selectivity_plateau}, one past the commonest in the catch"
        )
    if given.fbar_ages is None:
        notes.append(f"fbar_ages are {format_ranges(model.fbar_ages or ())}, the middle half of the catch")
    return Design(
        stock,
        given,
        model,
        structure,
        parameters,
        controls(model.parameters, parameters),
        Year(**data),
        tuple(notes),
    )
