"""Parameters: their names and scales, and their places in the parameter vector."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from yearclass.runtime.errors import InputError, suggest
from yearclass.runtime.settings import format_ranges

Slots = tuple[int, ...]
"""Positions in the parameter vector."""
NONE = -1
"""Stands in place of a slot or a group, for something that has none."""
Groups = Mapping[str, Sequence[int]]


class Scale(NamedTuple):
    """How a parameter is transformed for estimation."""

    forward: Callable[[np.ndarray | float], np.ndarray]
    back: Callable[[np.ndarray | float], np.ndarray]
    range: str


SCALES = {
    "log": Scale(np.log, np.exp, "above 0"),
    "logit": Scale(lambda p: np.log(p) - np.log1p(-p), lambda x: 1 / (1 + np.exp(-x)), "between 0 and 1"),
    "atanh": Scale(np.arctanh, np.tanh, "between -1 and 1"),
    "": Scale(np.positive, np.positive, "that is finite"),
}


class Parameter(NamedTuple):
    """A parameter's name, its role in the model, and what it means. The name starts with its scale."""

    name: str
    role: str
    meaning: str
    limits: tuple[float, float] = (-np.inf, np.inf)
    """The range in which the model is defined, on the scale of estimation."""

    @property
    def leading(self) -> bool:
        """Whether summaries show it. They leave out the many parameters that go by year or by age."""
        return self.role not in ("deviation", "f", "trace", "node", "loading", "drift", "mean")

    @property
    def scale(self) -> Scale:
        return SCALES.get(self.name.partition("_")[0], SCALES[""])

    @property
    def natural_name(self) -> str:
        prefix, _, rest = self.name.partition("_")
        return rest if prefix in SCALES else self.name

    def natural(self, value: float) -> float:
        with np.errstate(all="ignore"):
            return float(self.scale.back(value))

    def from_natural(self, value: float) -> float:
        with np.errstate(all="ignore"):
            return float(self.scale.forward(value))


def by_name(parameters: Sequence[Parameter]) -> dict[str, int]:
    """Each parameter's position, under its name and under its natural name."""
    return {
        name: position
        for position, parameter in enumerate(parameters)
        for name in (parameter.name, parameter.natural_name)
    }


def ages_in_words(ages: Sequence[int]) -> str:
    return f"age{'s' * (len(ages) > 1)} {format_ranges(ages)}"


class Register:
    """Collects the parameters that a model asks for, and gives each a slot."""

    def __init__(self, same_as: Mapping[str, str]) -> None:
        self.asked: list[Parameter] = []
        self.same_as = same_as

    def one(self, name: str, role: str, meaning: str, limits: tuple[float, float] = (-np.inf, np.inf)) -> int:
        """Add one parameter, and return its slot."""
        if name in (parameter.name for parameter in self.asked):
            raise InputError(f"model: two parameters would be named {name}; rename a survey or an age group")
        self.asked.append(Parameter(name, role, meaning, limits))
        return len(self.asked) - 1

    def shared(self, name: str, role: str, meaning: str) -> int:
        """Return the slot of the parameter with this name, which is added if it is new."""
        known = [slot for slot, parameter in enumerate(self.asked) if parameter[:2] == (name, role)]
        return known[0] if known else self.one(name, role, meaning)

    def by_age(self, name: str, role: str, meaning: str, groups: Groups | None) -> Slots:
        """Add a parameter for each group of ages, and return the slot of each age that is in a group."""
        if groups is None:
            return (self.one(name, role, meaning),)
        slots: dict[int, int] = {}
        for label, ages in groups.items():
            full = f"{name}_{label}" if len(groups) > 1 else name
            slots |= dict.fromkeys(ages, self.one(full, role, f"{meaning}, {ages_in_words(ages)}"))
        return tuple(slots[age] for age in sorted(slots))

    def close(self) -> tuple[tuple[Parameter, ...], Slots]:
        """Merge what `same_as` joins. Return the parameters left, and each slot's position among them."""
        known = {name: self.asked[i] for name, i in by_name(self.asked).items()}
        leaders = {}
        for name, other in self.same_as.items():
            for mentioned in (name, other):
                if mentioned not in known:
                    raise InputError(
                        f"model.parameters: the model has no parameter '{mentioned}'; "
                        f"{suggest(mentioned, known)}"
                    )
            if known[name].scale is not known[other].scale:
                raise InputError(
                    f"model.parameters.{name}: {other} is on another scale; name a parameter of the same kind"
                )
            leaders[known[name]] = known[other]
        for follower, leader in leaders.items():
            if leader in leaders:
                raise InputError(
                    f"model.parameters.{follower.name}: {leader.name} has a same_as of its own; "
                    "name a parameter that has none"
                )
        kept = tuple(parameter for parameter in self.asked if parameter not in leaders)
        place = {parameter: position for position, parameter in enumerate(kept)}
        return kept, tuple(place[leaders.get(parameter, parameter)] for parameter in self.asked)


def spread(members: tuple[int, ...], count: int) -> np.ndarray:
    """The matrix that gives each member its group's value, or 0 if it is in no group.

    A matrix product compiles to less code than indexing does, above all in its derivatives.
    """
    return (np.array(members, int)[:, None] == np.arange(count)).astype(float)
