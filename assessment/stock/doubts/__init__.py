"""Checks for what is probably a slip in a stock's data, but could be right.

Each module holds a family of checks, with its limits at the top. The checks run from the most specific to the
least, and the cells of each doubt are hidden from those that follow, so that one slip earns one doubt.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Protocol

import numpy as np

from yearclass.assessment.stock.doubts import biology, copies, placeholders, shifts, tonnes, units
from yearclass.assessment.stock.doubts.panels import CatchUse, Doubt, Panels, panels_of
from yearclass.assessment.stock.tables import short_source

if TYPE_CHECKING:
    from yearclass.assessment.stock.stock import Stock


class Options(Protocol):
    """The options of a model, as far as they decide which doubts apply."""

    @property
    def kind(self) -> str: ...


def _checks(panels: Panels, use: CatchUse) -> Iterator[Doubt]:
    yield from placeholders.codes(panels)
    yield from placeholders.stray_columns(panels)
    yield from placeholders.index_shares(panels)
    yield from placeholders.catch_shares(panels, use)
    for check in (
        copies.repeated_tables,
        copies.repeated_years,
        shifts.weights,
        copies.repeated_ages,
        biology.reversed_ages,
        shifts.reversed_ages,
        units.years,
        units.ages,
        units.tables,
        units.values,
        biology.zero_weights,
        biology.falling,
        biology.low_maturity,
        biology.implausible_m,
        shifts.year_classes,
        tonnes.sums_of_products,
        units.catch_years,
    ):
        yield from check(panels)


def _catch_use(stock: "Stock", model: Options | None) -> CatchUse:
    """Say what the catch numbers are. With no model, data meant for a penalised one make them samples."""
    if model is not None:
        is_at_age = getattr(model, "catch", None) == "at_age"
        return "samples" if model.kind != "state_space" else "at_age" if is_at_age else "total"
    extras = [getattr(source, key, None) for _, source in stock.sources for key in ("sd", "lengths")]
    is_weighed = all(fleet.total.notna().any() for fleet in stock.fleets.values())
    return "samples" if is_weighed and any(table is not None for table in extras) else "total"


def find(stock: "Stock", model: Options | None = None) -> list[Doubt]:
    """Run every check on a stock's tables."""
    use, doubts = _catch_use(stock, model), []
    with np.errstate(all="ignore"):
        for doubt in _checks(panels_of(stock, use), use):
            doubt.set_aside()
            doubts.append(doubt)
    return doubts


def doubts_for(stock: "Stock", model: Options | None) -> list[str]:
    """Describe the doubts that bear on a model. A penalised one takes the numbers at age as samples.

    A reader adds its own to `attrs["doubts"]` of the table that it read.
    """
    doubts = [text for table in stock.all_tables for text in table.attrs.get("doubts", [])]
    doubts += [doubt.text for doubt in find(stock, model)]
    marked = [fleet.numbers for fleet in stock.fleets.values() if "plus_age" in fleet.numbers.attrs]
    if marked and not stock.plus_group:
        doubts.append(
            f"{short_source(marked[0], 'catch at age')}: the catch's last age is marked {stock.ages[-1]}+, "
            "but plus_group is false; remove the mark, or set plus_group to true"
        )
    return list(dict.fromkeys(doubts))


def about(stock: "Stock") -> list[str]:
    """Describe each doubt about a stock, whatever the model."""
    return doubts_for(stock, None)
