"""A folder in the layout of SAM (Nielsen and Berg 2014), as the tables of an assessment file."""

import warnings
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from yearclass.assessment.state_space.defaults import last_two_shared
from yearclass.assessment.stock.survey import Survey
from yearclass.assessment.stock.tables import tidy
from yearclass.formats.lowestoft import IgnoredCodeWarning, read_lowestoft, read_surveys
from yearclass.formats.sam_settings import SamSettings
from yearclass.formats.text import in_any_case
from yearclass.runtime.errors import InputError
from yearclass.runtime.settings import format_ranges

FILES = {
    "natural_mortality": "nm.dat",
    "maturity": "mo.dat",
    "weight": "sw.dat",
    "f_before_spawning": "pf.dat",
    "m_before_spawning": "pm.dat",
}
_OPTIONAL = ("pf.dat", "pm.dat")
_RECRUITMENT = {0: "random_walk", 1: "ricker", 2: "beverton_holt", 3: "constant"}
_CORRELATION = {0: "none", 1: "equal", 2: "ar1"}
_MEASURES = {0: "ssb", 5: "biomass", 6: "numbers"}


def configuration(folder: Path) -> Path | None:
    """The folder's model.cfg. Without one SAM's defaults apply, unless the folder may mean something else."""
    if (cfg := in_any_case(folder / "model.cfg")).exists():
        return cfg
    for pattern in ("*.cfg", "model.cfg*", "conf/model.cfg", "../conf/model.cfg"):
        for other in sorted(folder.glob(pattern)):
            raise InputError(f"{folder}: there is {other}, but no model.cfg here; copy it to that name")
    return None


def notes(folder: Path, cfg: Path | None, used: Collection[str]) -> list[str]:
    """On what a reader of the folder might take to be part of the assessment, and is not."""
    found = [] if cfg else ["there is no model.cfg, so SAM's default settings apply"]
    found += [f"there is no {name}, so that share is 0" for name in _OPTIONAL if name not in used]
    others = {path.name for pattern in ("*.dat", "*.toml") for path in folder.glob(pattern)}
    if unused := sorted(x for x in others if x.lower() not in {*used, "lw.dat", "dw.dat", "lf.dat"}):
        found.append(f"the folder was read as SAM's, so {', '.join(unused)} played no part")
    return found


def ranges(numbers: Sequence[int]) -> Any:
    """As a file would have it: 3, "3-8" or a list of both."""
    parts = [part if "-" in part else int(part) for part in format_ranges(numbers).split(", ")]
    return parts[0] if len(parts) == 1 else parts


def _label(ages: Sequence[int]) -> str:
    return f"age{'s' * (len(ages) > 1)}_" + format_ranges(ages).replace(", ", "_")


class _Translation:
    """Turns SAM's tables of keys, with a row for each fleet, into age groups and controls."""

    def __init__(self, settings: SamSettings, ages: list[int], surveys: dict[str, Survey]) -> None:
        self.settings, self.ages, self.surveys = settings, ages, surveys
        self.parameters: dict[str, Any] = {}
        self._first_with: dict[tuple[str, int], str] = {}

    def keys(
        self, setting: str, fleet: int, ages: Sequence[int], needed: bool = False
    ) -> dict[int, list[int]] | None:
        """The ages that have each key, in the order of the keys."""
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
        """A key that another fleet has too is the same parameter. Without a key, catchability is 1."""
        if key < 0:
            self.parameters[name] = {"fixed": 0.0}
        elif self._first_with.setdefault((setting, key), name) != name:
            self.parameters[name] = {"same_as": self._first_with[setting, key]}

    def groups(
        self, setting: str, keys: dict[int, list[int]] | None, name: str = ""
    ) -> dict[str, Any] | None:
        keys = {key: ages for key, ages in (keys or {}).items() if key >= 0 or setting == "keyLogFpar"}
        for key, ages in keys.items() if name else ():
            self.share(setting, key, f"{name}_{_label(ages)}" if len(keys) > 1 else name)
        return {_label(ages): ranges(ages) for ages in keys.values()} or None

    def errors(self, fleet: int, ages: list[int], name: str) -> tuple[Any, Any]:
        """The groups of a fleet's SD, and its correlation."""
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

    def fishing(self, caught: list[int]) -> dict[str, Any]:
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
            key: [age for own in states if own[0] in firsts for age in own]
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

    def scaling(self, fished: list[int]) -> list[dict[str, Any]]:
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
                ages = tuple(age for age, own in zip(self.ages, row, strict=True) if own == key)
                years_by_ages.setdefault(ages, []).append(int(year))
            for ages, own in years_by_ages.items():
                if set(ages) & set(fished):
                    some = {} if len(ages) == len(self.ages) else {"ages": ranges(ages)}
                    entries.append(
                        {"years": ranges(own), **some, **({"each_year": False} if own[1:] else {})}
                    )
                    label = format_ranges(own) + f"_age_{format_ranges(ages)}" * bool(some)
                    self.share("keyParScaledYA", int(key), f"log_scale_{label.replace(', ', '+')}")
        return entries

    def survey(self, fleet: int, name: str, plus_group: bool) -> tuple[dict[str, Any], dict[str, Any] | None]:
        """Its table, and that of its model."""
        columns, suffix = self.surveys[name].index.columns, f"_{name}" * (len(self.surveys) > 1)
        table = {"file": "survey.dat", "name": name}
        ages = self.ages[:1] if columns[0] == "all" else [int(age) for age in columns]
        q = self.groups("keyLogFpar", self.keys("keyLogFpar", fleet, ages), f"log_q{suffix}")
        sd, correlation = self.errors(fleet, ages, f"index{suffix}")
        if columns[0] != "all":
            power = self.groups("keyQpow", self.keys("keyQpow", fleet, ages), f"log_power{suffix}")
            model = {"catchability": q, "sd": sd, "power": power, "correlation": correlation}
            return table | ({"plus_group": True} if plus_group else {}), model
        if max(self.keys("keyQpow", fleet, ages) or [-1]) >= 0:
            raise self.settings.error(
                "keyQpow", f"a power for the all-age index {name} is not implemented; use -1"
            )
        codes = self.settings.whole("keyBiomassTreat", 1 + len(self.surveys))
        code = 0 if codes is None else int(codes[fleet])
        if code not in _MEASURES:
            cause = f"{code}, for {name}, is not implemented in yearclass; choose from 0, 5 and 6"
            raise self.settings.error("keyBiomassTreat", cause)
        return table | {"measures": _MEASURES[code]}, None

    def numbers_sd(self) -> dict[str, Any] | None:
        keys = self.settings.whole("keyVarLogN", len(self.ages))
        if keys is None:
            return None
        if keys.min() < 0:
            raise self.settings.error("keyVarLogN", "an age has no key; give each one, 0 or more")
        groups = [
            [age for age, own in zip(self.ages, keys, strict=True) if own == key] for key in np.unique(keys)
        ]
        names = {tuple(self.ages[:1]): "recruit", tuple(self.ages[1:]): "survival"}
        return {names.get(tuple(ages), _label(ages)): ranges(ages) for ages in groups}


def _without_none(table: Any) -> Any:
    if not isinstance(table, dict):
        return table
    kept = {key: _without_none(value) for key, value in table.items()}
    return {key: value for key, value in kept.items() if value not in (None, {})}


def _ages(
    settings: SamSettings, catch_ages: list[int], surveys: dict[str, Survey], folder: Path
) -> list[int]:
    surveyed = [int(age) for own in surveys.values() for age in own.index.columns if age != "all"]
    if max(surveyed, default=0) > catch_ages[-1]:
        raise InputError(
            f"{folder / 'survey.dat'}: age {max(surveyed)} is older than the catch's last, {catch_ages[-1]}, "
            "which is not implemented; sum the survey's older ages into that one"
        )
    ages = list(range(min(catch_ages + surveyed), catch_ages[-1] + 1))
    for name, age in (("minAge", ages[0]), ("maxAge", ages[-1])):
        if (given := settings.whole(name, 1)) is not None and given[0] != age:
            raise settings.error(
                name, f"it is {given[0]}, but the data have ages {format_ranges(ages)}; match them"
            )
    return ages


def translate(folder: Path, cfg: Path | None) -> dict[str, Any]:
    """The assessment that SAM would make of the data files in `folder`, with the settings in `cfg`."""
    files = {
        key: name
        for key, name in FILES.items()
        if name not in _OPTIONAL or in_any_case(folder / name).exists()
    }
    for tags in sorted([*folder.glob("tag*.dat"), *folder.glob("recap*.dat")]):
        raise InputError(
            f"{tags}: tagging data are not implemented in yearclass; move it to fit without them"
        )
    for name in ("cn.dat", "cw.dat", "survey.dat", *files.values()):
        if not in_any_case(folder / name).is_file():
            raise InputError(
                f"{folder / name}: no such file, and a SAM folder needs it; add it, or name an assessment "
                "file, which yearclass init writes"
            )
    settings = SamSettings(cfg)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", IgnoredCodeWarning)  # the files are read again for the stock
        numbers, surveys = (
            tidy(read_lowestoft(in_any_case(folder / "cn.dat")), "catch at age"),
            read_surveys(in_any_case(folder / "survey.dat")),
        )
    ages = _ages(settings, [int(age) for age in numbers.columns], surveys, folder)
    plus = settings.whole("maxAgePlusGroup")
    if plus is not None and len(plus) > 1:
        plus = settings.whole("maxAgePlusGroup", 1 + len(surveys))
    flags = [True] if plus is None else [bool(flag == 1) for flag in plus]
    own, fbar = _Translation(settings, ages, surveys), settings.whole("fbarRange", 2)
    if fbar is not None and not ages[0] <= fbar[0] <= fbar[1] <= ages[-1]:
        raise settings.error("fbarRange", f"it is {fbar[0]} to {fbar[1]}; choose from {format_ranges(ages)}")
    fishing = own.fishing([int(age) for age in numbers.columns[(numbers > 0).any()]] or ages)
    each = {
        name: own.survey(fleet, name, any(flags[fleet : fleet + 1])) for fleet, name in enumerate(surveys, 1)
    }
    fleet = {"numbers": "cn.dat", "weight": "cw.dat", "fill_weight": True}
    tables = {
        "stock": {"name": folder.resolve().name, "plus_group": flags[0], **files},
        "fleets": {"catch": fleet | {"first_age": ages[0] if ages[0] < numbers.columns[0] else None}},
        "surveys": {name: table for name, (table, _) in each.items()},
        "model": {
            "recruitment": settings.choice("stockRecruitmentModelCode", _RECRUITMENT, 0),
            "numbers_sd": own.numbers_sd(),
            "fbar_ages": None if fbar is None else ranges(range(fbar[0], fbar[1] + 1)),
            **fishing,
            "surveys": {name: model for name, (_, model) in each.items()},
            "parameters": own.parameters,
        },
    }
    return _without_none(tables)
