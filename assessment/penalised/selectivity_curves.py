"""Which selectivity curve each fleet and survey has, and that curve's parameters."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from yearclass.assessment.estimation.constraints import Control, Prior
from yearclass.assessment.estimation.parameters import NONE, Register, Slots
from yearclass.assessment.penalised.options import CatchAtAge
from yearclass.assessment.stock.stock import Stock
from yearclass.om.population import selectivity
from yearclass.om.population.selectivity_options import Selectivity
from yearclass.runtime.errors import InputError, suggest, within


class Curve(NamedTuple):
    kind: str
    by: str
    largest: float
    slots: Slots

    def at(self, ages: Any, length: Any, values: Any) -> Any:
        """By year and age. A curve by age has one row for all years."""
        x = length if self.by == "length" else jnp.asarray(ages, float)[None]
        return selectivity.curve(self.kind, x, self.largest, values)


class Curves(NamedTuple):
    each: tuple[Curve, ...]
    users: tuple[int, ...]
    """For each fleet and then each survey, the position of its curve, or `NONE`."""
    controls: dict[str, Control]
    """For the curves that are given, and for `selectivity_sd`."""


def _wanted(model: CatchAtAge, stock: Stock) -> dict[str, tuple[str, Any]]:
    """By place in the options: the name of each fleet and survey, and its curve or that of another."""
    wanted = {}
    for name in stock.fleets:
        wanted[f"fleets.{name}"] = name, getattr(model.fleets.get(name), "selectivity", None) or Selectivity()
    for name, survey in stock.surveys.items():
        given, selects = getattr(model.surveys.get(name), "selectivity", None), ("biomass", "numbers")
        if given and survey.measures not in selects:
            raise InputError(
                f"model.surveys.{name}.selectivity: an index of {survey.measures} has none; remove it, or "
                "set "
                'measures to "biomass" or "numbers"'
            )
        sampled = survey.measures in selects and not (survey.numbers is None and survey.lengths is None)
        wanted[f"surveys.{name}"] = name, given or (Selectivity() if sampled else None)
    return wanted


def _meanings(own: Selectivity, name: str) -> dict[str, str]:
    if own.kind == "logistic":
        unit = "years" if own.by == "age" else "length"
        return {
            f"log_{own.by[0]}50": f"{own.by} at half selection by {name}",
            "log_width": f"{unit} over which the logit of that rises by 1, for {name}",
        }
    return {
        "logit_full": f"{own.by} at full selection by {name}, as a share of 0.99 of the largest",
        "log_rise": f"{own.by} from 5% to full selection by {name}",
    } | ({"logit_last": f"selection of the largest {own.by} by {name}"} if own.kind == "dome" else {})


def lay_out(register: Register, model: CatchAtAge, stock: Stock) -> Curves:
    wanted, curves, controls = _wanted(model, stock), [], {}
    owners = {place: pair for place, pair in wanted.items() if isinstance(pair[1], Selectivity)}
    for place, (name, own) in owners.items():
        if own.by == "length" and stock.length is None:
            raise InputError(
                f"model.{place}.selectivity: it needs the length at age; give the stock's length"
            )
        largest = own.largest or float(stock.length.max(axis=None) if own.by == "length" else stock.ages[-1])
        names = {key + f"_{name}" * (len(owners) > 1): text for key, text in _meanings(own, name).items()}
        slots = tuple(register.one(key, "ogive", text) for key, text in names.items())
        curves.append(Curve(own.kind, own.by, largest, slots))
        with within(f"model.{place}.selectivity"):
            values = own.values(largest) if own.known else np.full(len(names), np.nan)
            for key, value in zip(names, values.tolist(), strict=True):
                controlled = {key, key.partition("_")[2]} & model.parameters.keys()
                if own.known and controlled:
                    raise InputError(f"its points fix {key}, which model.parameters sets too; remove one")
                if own.known:
                    controls[key] = Control(fixed=value)
                elif model.selectivity_sd and not controlled:
                    controls[key] = Control(prior=Prior(median=0, sd=model.selectivity_sd))
    known, users = [name for name, _ in owners.values()], []
    for place, (_, own) in wanted.items():
        if isinstance(own, str) and own not in known:
            raise InputError(
                f"model.{place}.selectivity: '{own}' has no curve of its own; {suggest(own, known)}"
            )
        users.append(known.index(own) if isinstance(own, str) else list(owners).index(place) if own else NONE)
    return Curves(tuple(curves), tuple(users), controls)
