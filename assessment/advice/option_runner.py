"""Projecting catch options through the same random futures, and finding the F that each one needs."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import jax
import numpy as np
from scipy.optimize import brentq

from yearclass.assessment.advice import ssb_target
from yearclass.assessment.advice.forecast_request import Interim, Request, label
from yearclass.om import open_loop
from yearclass.om.building import chosen_years
from yearclass.om.building.operating_model import OperatingModel
from yearclass.om.open_loop import Harvest
from yearclass.om.references import named_points
from yearclass.runtime.errors import InputError, within
from yearclass.runtime.formatting import digits
from yearclass.runtime.settings import format_ranges

Run = Mapping[str, Any]
"""One option's series by replicate and year, as `open_loop.project` gives them, with tables in "at_age"."""
Plan = dict[str, np.ndarray]
"""The fields of a `Harvest`."""
MANY_REPLICATES = 10_000
"""From so many on, the search for an F repays the compiling of a leaner projection."""


def rising_root(excess: Callable[[float], float], high: float) -> float:
    """The level from 0 to `high` at which a rising function is 0, or else the nearer of those bounds."""
    known: dict[float, float] = {}

    def remembered(level: float) -> float:
        if level not in known:
            known[level] = excess(level)
        return known[level]

    if remembered(high) <= 0:
        return high
    return 0.0 if remembered(0.0) >= 0 else brentq(remembered, 0.0, high, xtol=1e-10)


def point(om: OperatingModel, name: str) -> float:
    """The reference point of this name, which must exist."""
    if name in om.references and np.isnan(om.references[name]):
        raise InputError(f"forecast: this fit has no {name}; choose another reference point, or a number")
    with within("forecast"):
        return named_points.value(om.references, name)


class Runner:
    """It projects options, and keeps their `runs` with `notes` on them.

    Year 0 is the last assessed year, and year `first` is the first with advice. A level of F is the mean F
    of every replicate or, with one factor for all, the median of their mean Fs.
    """

    def __init__(self, om: OperatingModel, request: Request) -> None:
        self.om, self.request, self.notes = om, request, list[str]()
        self.runs, self.unreachable = dict[str, Run](), set[tuple[str, int]]()
        self.first = (not om.awaits_catch) + (request.interim is not None)
        if unknown := range(om.last_catch_year + 1, om.last_year):
            self.notes.append(
                f"there is no catch for {format_ranges(unknown)}, so F there is the fit's guess"
            )
        if om.future.first_allocation:
            self.notes.append("the first allocation is not added: each option is all that is caught")
        self.length = self.first + request.years + 1
        numbers, seed = np.arange(request.replicates if request.noise else 1), request.seed
        noise = {key: z * request.noise for key, z in om.noise(seed, numbers, self.length - 1).items()}
        self.replicates, self.noise = om.start(seed if request.noise else None, numbers), noise
        self.is_large = len(numbers) >= MANY_REPLICATES
        if self.is_large:
            self.replicates, self.noise = jax.device_put((self.replicates, noise))
        self.before: Plan = {kind: np.full(self.length, np.nan) for kind in Harvest._fields}
        self.has_one_factor = request.scaling == "one_factor"
        last_f = np.asarray(self.replicates.population.cohorts.f).sum(axis=1)
        self.last_f = float(np.median(last_f[:, list(om.frame.fbar)].mean(axis=1)))
        if self.has_one_factor and not self.last_f > 0:
            raise InputError(
                f"forecast: scaling: F is 0 in {om.last_year}, so no factor gives a catch; remove scaling"
            )
        interim = request.interim
        if interim and request.status_quo_years and "interim" not in request.model_fields_set:
            interim = Interim(f="status_quo")
        self.interim = self._fish_interim(interim) if interim else ""

    def _fish_interim(self, interim: Interim) -> str:
        """Add the interim year to the plan that all options start from, and describe it."""
        ((kind, value),) = [(kind, value) for kind, value in interim if value is not None]
        year = self.first - 1
        if value == "fitted":
            if year:
                raise InputError(
                    f"forecast: interim.f: the fit ends in {self.om.last_year}, so it has no F for "
                    f"{self.om.last_year + 1}; give f_multiplier = 1 to carry its last F on"
                )
            return "F as fitted"
        field, values = self._field_and_values("The interim catch", kind, value, range(year, year + 1))
        self.before[field][year : year + 1] = values
        return label(kind, value)

    def number(self, value: float | str) -> float:
        """The value of an option, which may be given by a name."""
        if not isinstance(value, str):
            return value
        if value in ("last_tac", "last_advice"):
            return getattr(self.request, value)
        if value == "status_quo":
            assert self.request.status_quo_years is not None
            f, last = self.om.history.fbar, self.om.last_catch_year
            chosen = chosen_years.flags(self.request.status_quo_years, f.index, "status_quo_years", last)
            return float(f[chosen].mean())
        return point(self.om, value)

    def _of_level(self, levels: float | np.ndarray) -> tuple[str, float | np.ndarray]:
        """The field of `Harvest` that fishes at these `levels`, and its values."""
        return ("f_multiplier", levels / self.last_f) if self.has_one_factor else ("f", levels)

    def _project(self, field: str, values: float | np.ndarray, start: int, only: str | None = None) -> Run:
        """Project with a `field` of `Harvest` set to `values` from the year `start` on."""
        plan = {key: column.copy() for key, column in self.before.items()}
        plan[field][start:] = values
        return open_loop.project(self.om, Harvest(**plan), self.replicates, self.noise, True, only)

    def medians(self, quantity: str, levels: np.ndarray, start: int | None = None) -> np.ndarray:
        """A series' medians at these levels of F, from the year `start`: by default the first of advice."""
        start = self.first if start is None else start
        run = self._project(*self._of_level(levels), start, quantity if self.is_large else None)
        return np.median(run[quantity][:, start:], axis=0)

    def ssb(self, levels: np.ndarray) -> np.ndarray:
        """The median SSB of each year of advice and of the year after."""
        return self.medians(self.om.status_measure, levels)

    def _levels_for_catch(self, name: str, catch: float, years: range) -> np.ndarray:
        """The level of F in each of the `years` at which the median catch is `catch`."""
        levels, max_f = np.zeros(self.length - years[0]), self.om.future.max_f

        def excess(level: float, at: int) -> float:
            levels[at:] = level
            return float(self.medians("catch", levels, years[0])[at] - catch)

        for at, year in enumerate(years):
            levels[at:] = rising_root(partial(excess, at=at), max_f)
            if levels[at] == max_f:
                self._miss(name, year, f"can't be taken in {self.om.last_year + year}, so F is {max_f:g}")
        return levels[: len(years)]

    def _levels_for_ssb(self, name: str, target: float) -> np.ndarray:
        """The level of F in each year that puts the next year's median SSB on the target."""
        max_f = self.om.future.max_f
        levels = ssb_target.f_by_year(lambda f: self.ssb(f)[1:], target, self.request.years, max_f)
        for year, (ssb, level) in enumerate(zip(self.ssb(levels)[1:], levels, strict=False), self.first):
            if abs(ssb - target) <= ssb_target.MET * target:
                continue
            after = self.om.last_year + year + 1
            if level == 0:
                self._miss(name, year, f"is out of reach in {after} even without fishing, so F is 0")
            elif level == max_f:
                self._miss(name, year, f"is exceeded in {after} even at max_f, so F is {max_f:g}")
            else:
                self._miss(name, year, f"can't be met in every year: SSB in {after} is {digits(ssb)}")
        return levels

    def _miss(self, name: str, year: int, reason: str) -> None:
        self.notes.append(f"{name} {reason}")
        self.unreachable.add((name, self.om.last_year + year))

    def _field_and_values(
        self, name: str, kind: str, value: float | str, years: range
    ) -> tuple[str, float | np.ndarray]:
        """The field of `Harvest` that holds an option, and its values in these `years`."""
        if value == "status_quo" and self.request.status_quo_years is None:
            return "f_multiplier", 1.0
        number = self.number(value)
        if kind == "ssb":
            return self._of_level(self._levels_for_ssb(name, number))
        if kind == "catch" and self.has_one_factor:
            return self._of_level(self._levels_for_catch(name, number, years))
        if kind != "f":
            return kind, number
        is_of_equilibrium = value in self.om.references and value not in self.om.future.points
        # The F of an equilibrium is fished with the pattern that defined it.
        return (
            ("reference_f", number)
            if is_of_equilibrium and not self.has_one_factor
            else self._of_level(number)
        )

    def add(self, kind: str, value: float | str, name: str | None = None) -> None:
        """Project the option that sets the F, its multiple, the catch or the next SSB to `value`."""
        name = name or label(kind, value)
        if name not in self.runs:
            self._keep(name, *self._field_and_values(name, kind, value, range(self.first, self.length)))

    def add_levels(self, name: str, levels: np.ndarray) -> None:
        """Project an option that has a level of F for each year of advice, and for the year after."""
        self._keep(name, *self._of_level(levels))

    def _keep(self, name: str, field: str, values: float | np.ndarray) -> None:
        """Project an option, and note any year in which its catch can't be taken."""
        run = self.runs[name] = self._project(field, values, self.first)
        for year, share in enumerate((run["shortfall"] > 0).mean(axis=0)):
            # Among a rule's many rows, a few replicates that fall short after the advice need no note.
            if share > (0.05 if self.request.rule and year == self.length - 1 else 0):
                self.notes.append(
                    f"{name if year >= self.first else 'The interim catch'} can't be taken in "
                    f"{self.om.last_year + year} in {share:.1%} of the replicates, where F stops at max_f"
                )
            if share >= 0.5:
                self.unreachable.add((name, self.om.last_year + year))
