"""Which selectivity curve each fleet and survey has, and that curve's parameters."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from yearclass.assessment.estimation.constraints import Control, Prior
from yearclass.assessment.estimation.parameters import NONE, Register, Slots
from yearclass.assessment.penalised.options import CatchAtAge
from yearclass.assessment.stock.stock import Stock
from yearclass.om.population import selectivity
from yearclass.om.population.selectivity_options import Selectivity
from yearclass.runtime.arrays import Array
from yearclass.runtime.errors import InputError, suggest, within

LengthAtAge = Float[Array, "year age"]
CurveValues = Float[Array, "_"]
"""The two or three parameters of one curve, on their scales of estimation."""
Selection = Float[Array, "#year age"]
"""Selectivity by year and age. A curve by age has a single row for all years."""


class Curve(NamedTuple):
    """A selectivity curve `by` age or length, where `largest` is the greatest age or length."""

    kind: str
    by: str
    largest: float
    slots: Slots

    def at(self, ages: np.ndarray, length: LengthAtAge | None, values: CurveValues) -> Selection:
        sizes = length if self.by == "length" else jnp.asarray(ages, float)[None]
        assert sizes is not None
        return selectivity.curve(self.kind, sizes, self.largest, values)


class Curves(NamedTuple):
    curves: tuple[Curve, ...]
    users: tuple[int, ...]
    """For each fleet and then each survey, the position of its curve, or `NONE`."""
    controls: dict[str, Control]
    """These fix the curves whose points are given, and put the prior of `selectivity_sd` on the others."""


def _wanted(model: CatchAtAge, stock: Stock) -> dict[str, tuple[str, Selectivity | str | None]]:
    """The name and the selectivity of each fleet and survey, keyed by its place in the options.

    A selectivity is a curve, the name of the fleet or survey whose curve it shares, or None.
    """
    wanted = {}
    for name in stock.fleets:
        wanted[f"fleets.{name}"] = name, getattr(model.fleets.get(name), "selectivity", None) or Selectivity()
    for name, survey in stock.surveys.items():
        given, selects = getattr(model.surveys.get(name), "selectivity", None), ("biomass", "numbers")
        if given and survey.measures not in selects:
            raise InputError(
                f"model.surveys.{name}.selectivity: an index of {survey.measures} has none; remove it, or "
                'set measures to "biomass" or "numbers"'
            )
        sampled = survey.measures in selects and not (survey.numbers is None and survey.lengths is None)
        wanted[f"surveys.{name}"] = name, given or (Selectivity() if sampled else None)
    return wanted


def _meanings(curve: Selectivity, name: str) -> dict[str, str]:
    """The names of a curve's parameters, and what each means."""
    if curve.kind == "logistic":
        unit = "years" if curve.by == "age" else "length"
        return {
            f"log_{curve.by[0]}50": f"{curve.by} at half selection by {name}",
            "log_width": f"{unit} over which the logit of that rises by 1, for {name}",
        }
    return {
        "logit_full": f"{curve.by} at full selection by {name}, as a share of 0.99 of the largest",
        "log_rise": f"{curve.by} from 5% to full selection by {name}",
    } | ({"logit_last": f"selection of the largest {curve.by} by {name}"} if curve.kind == "dome" else {})


def lay_out(register: Register, model: CatchAtAge, stock: Stock) -> Curves:
    """Register the parameters of each curve, and find the curve that each fleet and survey uses."""
    wanted, curves, controls = _wanted(model, stock), [], {}
    owners = {
        place: (name, curve) for place, (name, curve) in wanted.items() if isinstance(curve, Selectivity)
    }
    for place, (name, curve) in owners.items():
        if curve.by == "length" and stock.length is None:
            raise InputError(
                f"model.{place}.selectivity: it needs the length at age; give the stock's length"
            )
        largest = curve.largest or float(
            stock.length.max(axis=None) if curve.by == "length" else stock.ages[-1]
        )
        names = {
            key + f"_{name}" * (len(owners) > 1): meaning for key, meaning in _meanings(curve, name).items()
        }
        slots = tuple(register.one(key, "ogive", meaning) for key, meaning in names.items())
        curves.append(Curve(curve.kind, curve.by, largest, slots))
        with within(f"model.{place}.selectivity"):
            values = curve.values(largest) if curve.known else np.full(len(names), np.nan)
            for key, value in zip(names, values.tolist(), strict=True):
                controlled = {key, key.partition("_")[2]} & model.parameters.keys()
                if curve.known and controlled:
                    raise InputError(f"its points fix {key}, which model.parameters sets too; remove one")
                if curve.known:
                    controls[key] = Control(fixed=value)
                elif model.selectivity_sd and not controlled:
                    controls[key] = Control(prior=Prior(median=0, sd=model.selectivity_sd))
    known, users = [name for name, _ in owners.values()], []
    for place, (_, choice) in wanted.items():
        if not isinstance(choice, str):
            users.append(list(owners).index(place) if choice else NONE)
        elif choice in known:
            users.append(known.index(choice))
        else:
            raise InputError(
                f"model.{place}.selectivity: '{choice}' has no curve of its own; {suggest(choice, known)}"
            )
    return Curves(tuple(curves), tuple(users), controls)
