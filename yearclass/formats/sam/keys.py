"""From SAM's tables of keys to groups of ages, and from its parameters to ours.

Such a table has a row for each fleet and a column for each age. Cells with the same key share a parameter,
and -1 means that there is none.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from yearclass.formats.sam.files import SamFiles
from yearclass.formats.sam.settings import SamSettings
from yearclass.formats.toml_files import Toml, TomlTable
from yearclass.formats.toml_writing import ranges
from yearclass.runtime.settings import format_ranges

AgesByKey = dict[int, list[int]]
_PARAMETERS = {
    "keyVarF": "logSdLogFsta",
    "keyVarLogN": "logSdLogN",
    "keyLogFpar": "logFpar",
    "keyQpow": "logQpow",
    "keyVarObs": "logSdLogObs",
    "keyCorObs": "transfIRARdist",
    "predVarObsLink": "predVarObs",
}
"""The vector of SAM's parameters that each table of keys refers to."""


class Counterpart(NamedTuple):
    """Our parameter for one of SAM's."""

    name: str
    converted: Callable[[float], float] = float
    """It takes SAM's value to ours."""


def label(ages: Sequence[int]) -> str:
    return f"age{'s' * (len(ages) > 1)}_" + format_ranges(ages).replace(", ", "_")


def by_key(ages: Sequence[int], keys: Sequence[int] | np.ndarray) -> AgesByKey:
    """Return the ages that have each key, in the order of the keys."""
    keys = np.maximum(keys, -1)
    return {
        int(key): [age for age, other in zip(ages, keys, strict=True) if other == key]
        for key in np.unique(keys)
    }


class Keys:
    """Reads the tables of keys, and keeps what each of SAM's parameters has become."""

    def __init__(self, settings: SamSettings, files: SamFiles) -> None:
        self.settings, self.files = settings, files
        self.controls: dict[str, TomlTable] = {}
        self.counterparts: dict[tuple[str, int], Counterpart] = {}
        """By SAM's name for a vector of parameters, and the index in it."""

    def row(self, setting: str, fleet: int, ages: Sequence[int], needed: bool = False) -> AgesByKey | None:
        """Return the keys of these `ages` in a fleet's row, counted from 0, or None without the table.

        With `needed`, every one of the `ages` must have a key.
        """
        every = self.files.ages
        table = self.settings.whole(setting, len(self.files.series), len(every) - (setting == "keyCorObs"))
        if table is None:
            return None
        keys = by_key(ages, table[fleet, np.array(ages, int) - every[0]])
        if needed and -1 in keys:
            cause = f"row {fleet + 1} has no key for age {format_ranges(keys[-1])}; give it one, 0 or more"
            raise self.settings.error(setting, cause)
        return keys

    def by_age(self, setting: str) -> AgesByKey | None:
        """Return the keys of a setting that has just one row, or None if it is absent."""
        if (keys := self.settings.whole(setting, len(self.files.ages))) is None:
            return None
        if keys.min() < 0:
            raise self.settings.error(setting, "an age has no key; give each one, 0 or more")
        return by_key(self.files.ages, keys)

    def tie(self, vector: str, index: int, name: str, converted: Callable[[float], float] = float) -> None:
        """Record that our parameter `name` is this one of SAM's, and tie it to any other that is too."""
        if (
            first := self.counterparts.setdefault((vector, index), Counterpart(name, converted))
        ).name != name:
            self.controls[name] = {"same_as": first.name}

    def append(self, vector: str, name: str, converted: Callable[[float], float] = float) -> None:
        """Record that our parameter `name` is the next one of a vector that has no keys."""
        self.tie(vector, sum(other == vector for other, _ in self.counterparts), name, converted)

    def groups(self, setting: str, keys: AgesByKey | None, name: str | None = None) -> dict[str, Toml] | None:
        """Return a named group of ages for each key, and record their parameters, which start with `name`.

        A catchability with no key is 1. `setting` may also be the name of SAM's vector.
        """
        keys = {key: ages for key, ages in (keys or {}).items() if key >= 0 or setting == "keyLogFpar"}
        for key, ages in keys.items() if name else ():
            full = f"{name}_{label(ages)}" if len(keys) > 1 else str(name)
            if key < 0:
                self.controls[full] = {"fixed": 0.0}
            else:
                self.tie(_PARAMETERS.get(setting, setting), key, full)
        return {label(ages): ranges(ages) for ages in keys.values()} or None
