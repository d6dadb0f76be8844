"""The quantities that a metric can measure, and the levels that it can hold them to."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Literal, Protocol

import numpy as np
import pandas as pd
from pydantic import PlainValidator, TypeAdapter

from yearclass.mse.loop import OF_SPLIT_CATCH, QUANTITIES
from yearclass.om.references import named_points, reference_points
from yearclass.om.references.options import ReferencePoints
from yearclass.runtime.devices import ROUNDING
from yearclass.runtime.errors import InputError, suggest, within
from yearclass.runtime.settings import NonNegative

Run = Mapping[str, np.ndarray]
"""One scenario's quantities, by replicate and year. Year 0 is the last assessed.

It may also hold each replicate's "past_ssb", and its own "reference NAME", which may be by year too.
"reference rule_rate", "rebuilding_target" and "rounding" are single numbers.
"""
Quantity = Literal[
    "ssb",
    "ssb_january",
    "recruitment",
    "fbar",
    "harvest_rate",
    "catch_over_ssb",
    "exploitation_rate",
    "tac",
    "catch",
    "removals",
    "shortfall",
    "landings",
    "discards",
]
RATES = {
    "harvest_rate": "harvest rate",
    "catch_over_ssb": "catch over SSB",
    "exploitation_rate": "exploitation rate",
}
WORDS = QUANTITIES | OF_SPLIT_CATCH | RATES
DYNAMIC = {
    "ssb_unfished_dynamic": "SSB that the stock would have had if it had never been fished",
    "ssb_msy_dynamic": "the share of that which stands for SSB at MSY",
}
_NEEDS = {"ssb_unfished_dynamic": "ssb_unfished", "ssb_msy_dynamic": "ssb_msy_share", "rule_rate": "f_msy"}
_NEEDS |= {"rebuilding_target": "limit"}
_OF_A_FLEET = {
    "catch": "fleet_catch",
    "removals": "fleet_catch",
    "fbar": "fleet_fbar",
    "exposed": "fleet_exposed",
}


class Subject(Protocol):
    """What a metric knows of an operating model."""

    @property
    def references(self) -> Mapping[str, float]: ...
    @property
    def status_measure(self) -> str: ...
    @property
    def history(self) -> pd.DataFrame: ...
    @property
    def last_year(self) -> int: ...
    @property
    def fleets(self) -> Sequence[str]: ...


def _is_level(name: str) -> bool:
    ratio = "_over_" in name or name == "ssb_msy_share" or name.startswith(("generation", "years"))
    return name in (*_NEEDS, *named_points.NAMES) or (reference_points.is_name(name) and not ratio)


def _reference(given: object) -> str | float:
    if not isinstance(given, str):
        return TypeAdapter(NonNegative).validate_python(given)
    if not _is_level(given):
        names = dict.fromkeys([*reference_points.meanings(ReferencePoints()), *_NEEDS, *named_points.NAMES])
        known = filter(_is_level, names)
        raise ValueError(f"there is no reference point '{given}'; {suggest(given, known)}")
    return given


Reference = Annotated[str | float, PlainValidator(_reference)]
"""A number, or the name of a reference point."""
OptionalReference = Annotated[str | float | None, PlainValidator(_reference)]
"""The same for an option that may be left out. A user may still not give None."""


def measured_by(reference: str | float, om: Subject) -> str:
    """Return the quantity of which `reference` is a level."""
    if reference in named_points.SSB_NAMES:
        return om.status_measure
    starts = {"f_": "fbar", "rule_rate": "harvest_rate", "msy": "catch", "recruitment": "recruitment"}
    starts |= {"u_msy": "exploitation_rate"}
    matches = (quantity for start, quantity in starts.items() if str(reference).startswith(start))
    return next(matches, om.status_measure)


def check(reference: str, om: Subject) -> None:
    if reference in named_points.NAMES and reference not in om.references:
        with within("reference"):
            named_points.value(om.references, reference)
    if (name := _NEEDS.get(reference, reference)) not in om.references:
        raise InputError(
            f"reference: this stock's reference points have no period for {name}; "
            f"{suggest(name, filter(_is_level, om.references))}"
        )
    if np.isnan(om.references[name]) and reference != "rule_rate":
        raise InputError(f"reference: this stock has no {reference}; choose another, or give a number")


def check_comparison(reference: str | float | None, quantity: str, om: Subject, name: str) -> None:
    """Check that a named reference point exists, and is a level of the `quantity`."""
    if isinstance(reference, str):
        check(reference, om)
        measured = measured_by(reference, om)
        if quantity != measured and (measured, quantity) not in (
            ("catch", "removals"),
            ("catch", "landings"),
        ):
            raise InputError(f"quantity: {name} is a level of {measured}, not {quantity}; remove quantity")


def check_fleet(fleet: str, quantity: str, om: Subject) -> None:
    if fleet not in om.fleets:
        raise InputError(f"fleet: there is no fleet '{fleet}'; {suggest(fleet, om.fleets)}")
    if quantity not in (*_OF_A_FLEET, *RATES):
        raise InputError(f"fleet: {quantity} is not kept by fleet; remove fleet, or score catch, F or a rate")


def of_fleet(run: Run, fleet: str, om: Subject) -> Run:
    """Return the run with one fleet's catch, F and selected biomass in place of those of all fleets."""
    at = list(om.fleets).index(fleet)
    return {**run, **{name: run[record][..., at] for name, record in _OF_A_FLEET.items()}}


def rounding(run: Run) -> float:
    """Return the share by which two quantities of this run may differ and still be equal."""
    return float(run.get("rounding", ROUNDING["double"]))


def compared(quantity: str | None, reference: str | float, om: Subject) -> str:
    """Return the quantity to compare with `reference`. Against an F it is F, never a harvest rate."""
    measured = measured_by(reference, om)
    return measured if quantity is None or (quantity, measured) == ("harvest_rate", "fbar") else quantity


def values(run: Run, quantity: str, om: Subject, reference: str | None = None) -> np.ndarray:
    """Return a quantity by replicate and year.

    Against a rule's own rate, the harvest rate is a share of what that rule's estimator estimates.
    """
    if reference == "rule_rate":
        if np.isnan(run["reference rule_rate"]):
            return run["fbar"]
        return run["removals"] / run["rate_base" if "rate_base" in run else "estimate_truth"]
    if quantity in ("catch_over_ssb", "exploitation_rate"):
        biomass = run[om.status_measure] + run["removals"] * (quantity == "exploitation_rate")
        return run["removals"] / np.maximum(biomass, 1e-30)
    if quantity in OF_SPLIT_CATCH and quantity not in run:
        return run["removals"] * (quantity == "landings")
    return run["removals"] / run["exposed"] if quantity == "harvest_rate" else run[quantity]


def level(reference: str | float, run: Run, om: Subject, columns: np.ndarray) -> np.ndarray | float:
    """Return a reference level in a shape that broadcasts over the replicates and the scored years.

    A rule without a rate of its points is held to F at MSY.
    """
    if not isinstance(reference, str):
        return reference
    if reference == "rule_rate" and np.isnan(run["reference rule_rate"]):
        reference = "f_msy"
    if reference == "rebuilding_target":
        return run["rebuilding_target"] * level("limit", run, om, columns)
    points = run[key] if (key := f"reference {reference}") in run else om.references[reference]
    return np.asarray(points)[:, columns] if np.ndim(points) == 2 else np.reshape(points, (-1, 1))
