"""Checks for what is probably a slip in a stock's data, but could be right."""

from typing import TYPE_CHECKING, Protocol

import numpy as np

from yearclass.assessment.stock.fleet import Fleet, limits
from yearclass.runtime.formatting import digits
from yearclass.runtime.settings import format_ranges

if TYPE_CHECKING:
    from yearclass.assessment.stock.stock import Stock


def catch_doubts(name: str, fleet: Fleet) -> list[str]:
    """Describe the years in which numbers x weights are far from the catch in weight.

    Far means beyond a factor of 2 from a total, or of 4 from bounds, which often include catch that was never
    aged. Numbers that are proportions or percentages raise no doubt.
    """
    (lower, upper), numbers = limits(fleet), fleet.numbers.clip(lower=0)
    products, counts = (numbers * fleet.weight).sum(axis=1, skipna=False), numbers.sum(axis=1)
    are_shares = np.isclose(counts, 1, 0.05) | np.isclose(counts, 100, 0.05) | (counts == 0)
    nearest = products.clip(np.nan_to_num(lower), np.nan_to_num(upper, nan=np.inf))
    ratios = (products / nearest).where((products > 0) & (nearest > 0) & ~(lower > upper))
    factor = np.where(lower == upper, 2, 4)
    if are_shares.all() or (far := ratios[(ratios < 1 / factor) | (ratios > factor)]).empty:
        return []
    return [
        f"catch numbers x weights of {name} are about {digits(far.median(), 2)} times its total catch in "
        f"{format_ranges(far.index)}; check their units, unless the numbers are only the fish sampled"
    ]


def about(stock: "Stock") -> list[str]:
    """Describe each doubt about a stock. A reader adds its own to `attrs["doubts"]` of the table it read."""
    doubts = [text for table in stock.all_tables for text in table.attrs.get("doubts", [])]
    doubts += [text for name, fleet in stock.fleets.items() for text in catch_doubts(name, fleet)]
    if not stock.plus_group and any("plus_age" in fleet.numbers.attrs for fleet in stock.fleets.values()):
        doubts.append(f"the catch's last age is marked {stock.ages[-1]}+, but plus_group is false")
    return list(dict.fromkeys(doubts))


class Options(Protocol):
    """The options of a model, as far as they decide which doubts apply."""

    @property
    def kind(self) -> str: ...


def doubts_for(stock: "Stock", model: Options) -> list[str]:
    """Describe the doubts that apply to a model. A penalised one takes the numbers at age as samples."""
    of_catch = [text for name, fleet in stock.fleets.items() for text in catch_doubts(name, fleet)]
    return [text for text in about(stock) if model.kind == "state_space" or text not in of_catch]
