"""The data and settings of SAM (Nielsen and Berg 2014), as the tables of an assessment file."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from yearclass.assessment.state_space.defaults import last_two_shared
from yearclass.assessment.stock.survey import Survey
from yearclass.assessment.stock.tables import tidy
from yearclass.formats.lowestoft import IgnoredCodeWarning, read_lowestoft, read_surveys
from yearclass.formats.sam_settings import SamSettings
from yearclass.formats.toml_files import Toml, TomlTable, merged
from yearclass.runtime.errors import InputError
from yearclass.runtime.settings import format_ranges

FILES = {
    "natural_mortality": "nm.dat",
    "maturity": "mo.dat",
    "weight": "sw.dat",
    "f_before_spawning": "pf.dat",
    "m_before_spawning": "pm.dat",
}
SPLIT_FILES = {"lf": "landed_fraction", "lw": "landing_weight", "dw": "discard_weight"}
_RECRUITMENT = {0: "random_walk", 1: "ricker", 2: "beverton_holt", 3: "constant"}
_CORRELATION = {0: "none", 1: "equal", 2: "ar1"}
_MEASURES = {0: "ssb", 5: "biomass", 6: "numbers"}

_Ranges = int | str | list[int | str]
_AgeGroups = dict[str, _Ranges]


def ranges(numbers: Sequence[int]) -> _Ranges:
    """Write ages or years as an assessment file has them: 3, "3-8" or a list of both."""
    parts = [part if "-" in part else int(part) for part in format_ranges(numbers).split(", ")]
    return parts[0] if len(parts) == 1 else parts


def _label(ages: Sequence[int]) -> str:
    return f"age{'s' * (len(ages) > 1)}_" + format_ranges(ages).replace(", ", "_")


class _Translation:
    """Turns SAM's tables of keys into age groups and the controls of parameters.

    Such a table has a column for each age and a row for each fleet: the catch is fleet 0, and the surveys
    follow. Cells with the same key share a parameter, and -1 means that there is none.
    """

    def __init__(self, settings: SamSettings, ages: list[int], surveys: dict[str, Survey]) -> None:
        self.settings, self.ages, self.surveys = settings, ages, surveys
        self.parameters: TomlTable = {}
        self._first_with: dict[tuple[str, int], str] = {}

    def keys(
        self, setting: str, fleet: int, ages: Sequence[int], needed: bool = False
    ) -> dict[int, list[int]] | None:
        """Return the ages that have each key in a fleet's row, in the order of the keys.

        Returns None if the setting is absent. With `needed`, every one of the `ages` must have a key.
        """
        width = len(self.ages) - (setting == "keyCorObs")
        table = self.settings.whole(setting, 1 + len(self.surveys), width)
        if table is None:
            return None
        row = {age: max(int(table[fleet, age - self.ages[0]]), -1) for age in ages}
        groups = {key: [age for age in ages if row[age] == key] for key in sorted(set(row.values()))}
        if needed and -1 in groups:
            raise self.settings.error(
                setting,
                f"row {fleet + 1} has no key for age {format_ranges(groups[-1])}; give it one, 0 or more",
            )
        return groups

    def share(self, setting: str, key: int, name: str) -> None:
        """Tie the parameter `name` to an earlier one with the same key. A catchability with no key is 1."""
        if key < 0:
            self.parameters[name] = {"fixed": 0.0}
        elif self._first_with.setdefault((setting, key), name) != name:
            self.parameters[name] = {"same_as": self._first_with[setting, key]}

    def groups(self, setting: str, keys: dict[int, list[int]] | None, name: str = "") -> _AgeGroups | None:
        """Return a named group of ages for each key. Given their parameter's `name`, also tie shared keys."""
        keys = {key: ages for key, ages in (keys or {}).items() if key >= 0 or setting == "keyLogFpar"}
        for key, ages in keys.items() if name else ():
            self.share(setting, key, f"{name}_{_label(ages)}" if len(keys) > 1 else name)
        return {_label(ages): ranges(ages) for ages in keys.values()} or None

    def errors(
        self, fleet: int, ages: list[int], name: str
    ) -> tuple[_AgeGroups | None, _AgeGroups | str | None]:
        """Return the age groups of a fleet's observation SD, and the option for its correlation."""
        sd = self.groups("keyVarObs", self.keys("keyVarObs", fleet, ages, needed=True), f"log_sd_{name}")
        kinds = self.settings.words("obsCorStruct") or ["ID"] * (1 + len(self.surveys))
        if len(kinds) != 1 + len(self.surveys):
            cause = f"there are {len(kinds)} values for {1 + len(self.surveys)} fleets; give one for each"
            raise self.settings.error("obsCorStruct", cause)
        if kinds[fleet] not in ("ID", "AR"):
            cause = f'"{kinds[fleet][:40]}" is not implemented in yearclass; choose "ID" or "AR"'
            raise self.settings.error("obsCorStruct", cause)
        if kinds[fleet] == "ID" or len(ages) < 2:
            return sd, None
        steps = self.keys("keyCorObs", fleet, ages[:-1], needed=True)
        return sd, self.groups("keyCorObs", steps, f"log_step_{name}") or "ar"

    def fishing(self, caught: list[int]) -> TomlTable:
        """Return the model's options for F and for the catch. `caught` lists the ages with any catch."""
        for fleet in range(1, 1 + len(self.surveys)):
            if max(self.keys("keyLogFsta", fleet, self.ages) or [-1]) >= 0:
                cause = (
                    f"row {fleet + 1} has keys, but several catch fleets are not implemented; set it to -1"
                )
                raise self.settings.error("keyLogFsta", cause)
        keys = self.keys("keyLogFsta", 0, self.ages) or dict(
            enumerate(map(list, last_two_shared(caught).values()))
        )
        states = [ages for key, ages in keys.items() if key >= 0]
        if not states:
            raise self.settings.error("keyLogFsta", "no age has an F; give keys in the first row")
        fished = sorted(age for ages in states for age in ages)
        by_first = self.keys("keyVarF", 0, [ages[0] for ages in states], needed=True) or {}
        sd_f = {
            key: [age for state in states if state[0] in firsts for age in state]
            for key, firsts in by_first.items()
        }
        sd, correlation = self.errors(0, fished, "catch")
        return {
            "fishing": "by_age",
            "f_states": self.groups("keyLogFsta", keys),
            "f_sd": self.groups("keyVarF", sd_f),
            "f_correlation": self.settings.choice("corFlag", _CORRELATION, 2) if len(states) > 1 else "none",
            "catch": "at_age",
            "catch_sd": sd,
            "catch_correlation": correlation,
            "catch_scaling": self.scaling(fished) or None,
        }

    def scaling(self, fished: list[int]) -> list[TomlTable]:
        """Return the entries of `catch_scaling`: the years and ages whose catch is scaled by each factor."""
        count, years = self.settings.whole("noScaledYears", 1), self.settings.whole("keyScaledYears")
        years = np.array([], int) if years is None else years
        if count is not None and count[0] == 0:
            return []
        if (count is not None and count[0] != len(years)) or len(set(years)) < len(years):
            raise self.settings.error(
                "keyScaledYears", "list as many years as $noScaledYears says, each once"
            )
        keys = self.settings.whole("keyParScaledYA", len(years), len(self.ages))
        if keys is None:
            if len(years):
                raise self.settings.error("keyScaledYears", "these years need $keyParScaledYA; add it")
            return []
        entries = []
        for key in np.unique(keys[keys >= 0]):
            years_by_ages: dict[tuple[int, ...], list[int]] = {}
            for year, row in zip(years, keys, strict=True):
                ages = tuple(age for age, age_key in zip(self.ages, row, strict=True) if age_key == key)
                years_by_ages.setdefault(ages, []).append(int(year))
            for ages, scaled_years in years_by_ages.items():
                if set(ages) & set(fished):
                    some_ages = {} if len(ages) == len(self.ages) else {"ages": ranges(ages)}
                    entries.append(
                        {
                            "years": ranges(scaled_years),
                            **some_ages,
                            **({"each_year": False} if scaled_years[1:] else {}),
                        }
                    )
                    label = format_ranges(scaled_years) + f"_age_{format_ranges(ages)}" * bool(some_ages)
                    self.share("keyParScaledYA", int(key), f"log_scale_{label.replace(', ', '+')}")
        return entries

    def survey(self, fleet: int, name: str, plus_group: bool) -> tuple[TomlTable, TomlTable | None]:
        """Return what the settings add to a survey's table, and its table in the model if it has one."""
        columns, suffix = self.surveys[name].index.columns, f"_{name}" * (len(self.surveys) > 1)
        ages = self.ages[:1] if columns[0] == "all" else [int(age) for age in columns]
        q = self.groups("keyLogFpar", self.keys("keyLogFpar", fleet, ages), f"log_q{suffix}")
        sd, correlation = self.errors(fleet, ages, f"index{suffix}")
        if columns[0] != "all":
            power = self.groups("keyQpow", self.keys("keyQpow", fleet, ages), f"log_power{suffix}")
            model = {"catchability": q, "sd": sd, "power": power, "correlation": correlation}
            return {"plus_group": True} if plus_group else {}, model
        if max(self.keys("keyQpow", fleet, ages) or [-1]) >= 0:
            raise self.settings.error(
                "keyQpow", f"a power for the all-age index {name} is not implemented; use -1"
            )
        codes = self.settings.whole("keyBiomassTreat", 1 + len(self.surveys))
        code = 0 if codes is None else int(codes[fleet])
        if code not in _MEASURES:
            cause = f"{code}, for {name}, is not implemented in yearclass; choose from 0, 5 and 6"
            raise self.settings.error("keyBiomassTreat", cause)
        return {"measures": _MEASURES[code]}, None

    def numbers_sd(self) -> _AgeGroups | None:
        """Return the groups of ages that share an SD of process error in numbers."""
        keys = self.settings.whole("keyVarLogN", len(self.ages))
        if keys is None:
            return None
        if keys.min() < 0:
            raise self.settings.error("keyVarLogN", "an age has no key; give each one, 0 or more")
        groups = [
            [age for age, age_key in zip(self.ages, keys, strict=True) if age_key == key]
            for key in np.unique(keys)
        ]
        names = {tuple(self.ages[:1]): "recruit", tuple(self.ages[1:]): "survival"}
        return {names.get(tuple(ages), _label(ages)): ranges(ages) for ages in groups}


def _without_none(table: Toml) -> Toml:
    if not isinstance(table, dict):
        return table
    kept = {key: _without_none(value) for key, value in table.items()}
    return {key: value for key, value in kept.items() if value not in (None, {})}


def _ages(
    settings: SamSettings, catch_ages: list[int], surveys: dict[str, Survey], survey_file: Path
) -> list[int]:
    """Return the model's ages: from the youngest in the catch or any survey to the oldest in the catch."""
    surveyed = [int(age) for survey in surveys.values() for age in survey.index.columns if age != "all"]
    if max(surveyed, default=0) > catch_ages[-1]:
        raise InputError(
            f"{survey_file}: age {max(surveyed)} is older than the catch's last, {catch_ages[-1]}, "
            "which is not implemented; sum the survey's older ages into that one"
        )
    ages = list(range(min(catch_ages + surveyed), catch_ages[-1] + 1))
    for name, age in (("minAge", ages[0]), ("maxAge", ages[-1])):
        if (given := settings.whole(name, 1)) is not None and given[0] != age:
            raise settings.error(
                name, f"it is {given[0]}, but the data have ages {format_ranges(ages)}; match them"
            )
    return ages


def _observations(folder: Path, names: Mapping[str, str]) -> tuple[pd.DataFrame, dict[str, Survey]]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", IgnoredCodeWarning)  # the files are read again for the stock
        numbers = tidy(read_lowestoft(folder / names["cn.dat"]), "catch at age")
        return numbers, read_surveys(folder / names["survey.dat"])


def data_tables(folder: Path, names: Mapping[str, str]) -> TomlTable:
    """Return the tables of the data files in `folder`, with no model.

    `names` gives the name of each file by SAM's own, such as cn.dat.
    """
    numbers, surveys = _observations(folder, names)
    surveyed = [int(age) for survey in surveys.values() for age in survey.index.columns if age != "all"]
    fleet: TomlTable = {"numbers": names["cn.dat"], "weight": names["cw.dat"], "fill_weight": True}
    fleet |= {key: names[f"{stem}.dat"] for stem, key in SPLIT_FILES.items() if f"{stem}.dat" in names}
    if surveyed and min(surveyed) < numbers.columns[0]:
        fleet["first_age"] = min(surveyed)
    files = {key: names[name] for key, name in FILES.items() if name in names}
    return {
        "stock": {"name": folder.resolve().name, "plus_group": True, **files},
        "fleets": {"catch": fleet},
        "surveys": {name: {"file": names["survey.dat"], "name": name} for name in surveys},
    }


def translate(folder: Path, names: Mapping[str, str], cfg: Path | None) -> TomlTable:
    """Return the assessment that SAM would make of the same files, with the settings in `cfg`."""
    settings, (numbers, surveys) = SamSettings(cfg), _observations(folder, names)
    ages = _ages(settings, [int(age) for age in numbers.columns], surveys, folder / names["survey.dat"])
    plus = settings.whole("maxAgePlusGroup")
    if plus is not None and len(plus) > 1:
        plus = settings.whole("maxAgePlusGroup", 1 + len(surveys))
    plus_groups = [True] if plus is None else [bool(flag == 1) for flag in plus]
    translation, fbar = _Translation(settings, ages, surveys), settings.whole("fbarRange", 2)
    if fbar is not None and not ages[0] <= fbar[0] <= fbar[1] <= ages[-1]:
        raise settings.error("fbarRange", f"it is {fbar[0]} to {fbar[1]}; choose from {format_ranges(ages)}")
    fishing = translation.fishing([int(age) for age in numbers.columns[(numbers > 0).any()]] or ages)
    survey_tables = {
        name: translation.survey(fleet, name, any(plus_groups[fleet : fleet + 1]))
        for fleet, name in enumerate(surveys, 1)
    }
    tables = {
        "stock": {"plus_group": plus_groups[0]},
        "surveys": {name: table for name, (table, _) in survey_tables.items()},
        "model": {
            "recruitment": settings.choice("stockRecruitmentModelCode", _RECRUITMENT, 0),
            "numbers_sd": translation.numbers_sd(),
            "fbar_ages": None if fbar is None else ranges(range(fbar[0], fbar[1] + 1)),
            **fishing,
            "surveys": {name: model for name, (_, model) in survey_tables.items()},
            "parameters": translation.parameters,
        },
    }
    return merged(data_tables(folder, names), _without_none(tables))
