"""SAM's settings for each fleet's observations and F, as options of the state-space model."""

import math
from itertools import combinations

import numpy as np

from yearclass.assessment.state_space.age_groups import last_two_shared
from yearclass.formats.sam.files import Series
from yearclass.formats.sam.keys import AgesByKey, Keys, label
from yearclass.formats.toml_files import Toml, TomlTable
from yearclass.formats.toml_writing import ranges
from yearclass.runtime.settings import format_ranges

F_CORRELATIONS = {0: "none", 1: "equal", 2: "ar1", 3: "separable", 4: "equal, at 0.99"}
_MEASURES = {
    0: "ssb",
    1: "catch",
    2: "fishable_biomass",
    3: "catch",
    4: "landings",
    5: "biomass",
    6: "numbers",
    10: "fbar",
}


def _cells(keys: Keys, years_and_ages: set[tuple[int, int]], all_ages: bool = False) -> list[TomlTable]:
    """Describe some cells by as few tables of years and ages as their rows allow."""
    by_year: dict[int, list[int]] = {}
    for year, age in sorted(years_and_ages):
        by_year.setdefault(year, []).append(age)
    years_by_ages: dict[tuple[int, ...], list[int]] = {}
    for year, ages in by_year.items():
        years_by_ages.setdefault(tuple(ages), []).append(year)
    return [
        {"years": years, "ages": None if all_ages and len(ages) == len(keys.files.ages) else ages}
        for ages, years in years_by_ages.items()
    ]


def extra_sd_rows(keys: Keys) -> np.ndarray:
    """Return the rows of keyXtraSd, each of fleet, year, age and key, with only the first for any cell."""
    values = keys.settings.whole("keyXtraSd")
    if values is not None and len(values) % 4:
        raise keys.settings.error("keyXtraSd", "each row needs four values: fleet, year, age and key")
    rows = np.zeros((0, 4), int) if values is None else values.reshape(-1, 4)
    return rows[np.sort(np.unique(rows[:, :3], axis=0, return_index=True)[1])]


def _extra_sd(keys: Keys, fleet: int, ages: list[int]) -> list[TomlTable]:
    rows, table = extra_sd_rows(keys), keys.files.series[fleet].table
    rows = rows[(rows[:, 0] == fleet + 1) & (rows[:, 3] >= 0)]
    inside = np.isin(rows[:, 1], table.index.intersection(keys.files.years)) & np.isin(rows[:, 2], ages)
    if not inside.all():
        note = (
            f"{np.sum(~inside)} rows for fleet {fleet + 1} match no observation, and as in SAM have no effect"
        )
        keys.settings.notes.append(keys.settings.remark("keyXtraSd", note))
    entries = []
    for key in np.unique(rows[inside, 3]):
        keys.tie("logXtraSd", int(key), f"log_sd_factor_{key}")
        cells = _cells(keys, {(year, age) for _, year, age, other in rows[inside] if other == key})
        entries += [
            {part: ranges(values) for part, values in entry.items()} | {"name": str(key)} for entry in cells
        ]
    return entries


def correlation_kinds(keys: Keys) -> list[str]:
    count = len(keys.files.series)
    kinds = keys.settings.words("obsCorStruct") or ["ID"] * count
    if len(kinds) != count:
        raise keys.settings.error(
            "obsCorStruct", f"there are {len(kinds)} values for {count} fleets; give one for each"
        )
    for kind, series in zip(kinds, keys.files.series, strict=True):
        allowed = ("ID", "AR", "US") if series.kind in ("catch", "survey") else ("ID", "NA")
        if kind not in allowed:
            cause = (
                f'"{kind[:40]}", for {series.name}, is not implemented in yearclass; choose from '
                f"{', '.join(allowed)}"
            )
            raise keys.settings.error("obsCorStruct", cause)
    return kinds


def _correlation(keys: Keys, fleet: int, ages: list[int], name: str) -> Toml:
    kind = correlation_kinds(keys)[fleet]
    if kind == "ID" or len(ages) < 2:
        return None
    if kind == "AR":
        return (
            keys.groups("keyCorObs", keys.row("keyCorObs", fleet, ages[:-1], True), f"log_step_{name}")
            or "ar"
        )
    for age, other in sorted((later, earlier) for earlier, later in combinations(ages, 2)):
        keys.append("sigmaObsParUS", f"cor_{name}_{age}_{other}")
    return "unstructured"


def _heavy_tails(keys: Keys, fleet: int) -> float | None:
    return float(keys.settings.shares("fracMixObs", len(keys.files.series))[fleet]) or None


def _at_age(keys: Keys, fleet: int, ages: list[int], name: str) -> tuple[Toml, Toml, TomlTable]:
    """Return a series' groups for the SD, its correlation, and its other options of errors.

    A catch may have fished ages beyond those in its file. They join a neighbour's group, and play no part.
    """
    listed = [age for age in ages if age in keys.files.series[fleet].ages] or ages
    sd = keys.row("keyVarObs", fleet, listed, needed=True) or {fleet: listed}
    for age in set(ages) - set(listed):
        nearest = min(listed, key=lambda other: abs(other - age))
        sd = {key: sorted([*group, age]) if nearest in group else group for key, group in sd.items()}
    errors = {
        "extra_sd": _extra_sd(keys, fleet, listed) or None,
        "variance_link": keys.groups(
            "predVarObsLink", keys.row("predVarObsLink", fleet, listed), f"log_link_{name}"
        ),
        "heavy_tails": _heavy_tails(keys, fleet),
    }
    return keys.groups("keyVarObs", sd, f"log_sd_{name}"), _correlation(keys, fleet, ages, name), errors


def _f_states(keys: Keys, fleet: int) -> AgesByKey:
    series, ages = keys.files.series[fleet], keys.files.ages
    caught = [int(age) for age in series.table.columns[(series.table > 0).any()]] or ages
    usual = dict(enumerate(map(list, last_two_shared(caught).values())))
    states = {key: group for key, group in (keys.row("keyLogFsta", fleet, ages) or usual).items() if key >= 0}
    if not states:
        raise keys.settings.error("keyLogFsta", f"no age has an F in row {fleet + 1}; give keys there")
    for other in set(range(len(keys.files.of_kind("catch")))) - {fleet}:
        if among := [
            key for key in keys.row("keyLogFsta", other, ages) or () if min(states) <= key <= max(states)
        ]:
            rows = format_ranges([other + 1, fleet + 1])
            cause = f"rows {rows} share key {among[0]}, or mix their keys, which is not implemented"
            raise keys.settings.error("keyLogFsta", f"{cause}; number each fleet's states in turn")
    return states


def _f_process(keys: Keys, fleet: int, states: list[list[int]], suffix: str) -> TomlTable:
    settings, fleets = keys.settings, len(keys.files.of_kind("catch"))
    kind = settings.choices("corFlag", F_CORRELATIONS, 2, fleets)[fleet]
    if kind == "separable":
        if fleets > 1:
            raise settings.error("corFlag", "3 is for a single catch fleet; choose another")
        for part in ("shape", "level"):
            keys.append("sepFlogSd", f"log_sd_F_{part}")
            keys.append("sepFlogitRho", f"atanh_rho_F_{part}")
        for ages in states[:-1]:
            keys.append("sepFalpha", f"drift_F_{label(ages)}")
        keys.append("sepFalpha", "drift_F_level", lambda value: -value)
        return {"f_process": "separable_ar1"}
    firsts = [ages[0] for ages in states]
    by_first = keys.row("keyVarF", fleet, firsts, needed=True) or {fleet: firsts}
    sd = {
        key: [age for ages in states if ages[0] in group for age in ages] for key, group in by_first.items()
    }
    if kind in ("equal", "ar1"):
        keys.append("itrans_rho", f"atanh_rho_F{suffix}")
    elif kind != "none" and len(states) > 1:
        kind, keys.controls[f"atanh_rho_F{suffix}"] = "equal", {"fixed": math.atanh(0.99)}
    return {
        "f_sd": keys.groups("keyVarF", sd, f"log_sd_F{suffix}"),
        "f_correlation": kind if len(states) > 1 else "none",
        "f_heavy_tails": float(settings.shares("fracMixF", 1)[0]) or None,
    }


def _scaling(keys: Keys, fished: list[int], suffix: str) -> list[TomlTable]:
    """Return the entries of `catch_scaling`: the years and ages whose catch is scaled by each factor."""
    settings, ages = keys.settings, keys.files.ages
    count, years = settings.whole("noScaledYears", 1), settings.whole("keyScaledYears")
    years = np.array([], int) if years is None else years
    if count is not None and count[0] == 0:
        return []
    if (count is not None and count[0] != len(years)) or len(set(years)) < len(years):
        raise settings.error("keyScaledYears", "list as many years as $noScaledYears says, each once")
    if (table := settings.whole("keyParScaledYA", len(years), len(ages))) is None:
        if len(years):
            raise settings.error("keyScaledYears", "these years need $keyParScaledYA; add it")
        return []
    entries = []
    for key in np.unique(table[table >= 0]):
        for entry in _cells(
            keys, {(years[row], ages[column]) for row, column in np.argwhere(table == key)}, True
        ):
            if set(entry["ages"] or ages) & set(fished):
                name = format_ranges(entry["years"]) + (
                    f"_age_{format_ranges(entry['ages'])}" if entry["ages"] else ""
                )
                keys.tie("logScale", int(key), f"log_scale{suffix}_{name.replace(', ', '+')}")
                each_year = {"each_year": False} if entry["years"][1:] else {}
                entries.append({part: ranges(values) for part, values in entry.items() if values} | each_year)
    return entries


def catch_fleet(keys: Keys, fleet: int) -> TomlTable:
    """Return the model's options for the F and the catch of a fleet, which is counted from 0."""
    suffix = f"_{keys.files.series[fleet].name}" * (len(keys.files.of_kind("catch")) > 1)
    states = _f_states(keys, fleet)
    fished = sorted(age for ages in states.values() for age in ages)
    sd, correlation, errors = _at_age(keys, fleet, fished, f"catch{suffix}")
    return {
        "fishing": "by_age",
        "f_states": keys.groups("keyLogFsta", states),
        **_f_process(keys, fleet, list(states.values()), suffix),
        "catch": "at_age",
        "catch_sd": sd,
        "catch_correlation": correlation,
        "catch_errors": errors,
        "catch_scaling": _scaling(keys, fished, suffix) or None,
    }


def _without_ages(keys: Keys, fleet: int, series: Series, suffix: str) -> tuple[TomlTable, TomlTable]:
    """Such an index uses the first column of its keys."""
    settings, first, code = keys.settings, keys.files.ages[:1], None
    if series.is_total:
        code = int(settings.each("keyBiomassTreat", len(keys.files.series), 0)[fleet])
        if code not in _MEASURES:
            cause = f"{code}, for {series.name}, is not implemented in yearclass; choose from 0 to 6, and 10"
            raise settings.error("keyBiomassTreat", cause)
    power, has_power = keys.row("keyQpow", fleet, first), code in (None, 0, 2)
    model: TomlTable = {"heavy_tails": _heavy_tails(keys, fleet), "sd_from_catch": code in (3, 4) or None}
    if has_power:
        model["power"] = bool(keys.groups("keyQpow", power, f"log_power{suffix}")) or None
    elif max(power or [-1]) >= 0:
        settings.notes.append(settings.remark("keyQpow", f"as in SAM, {series.name} takes no power"))
    if model["sd_from_catch"]:
        keys.controls[f"log_q{suffix}"] = {"fixed": 0.0}
    else:
        keys.groups("keyLogFpar", keys.row("keyLogFpar", fleet, first), f"log_q{suffix}")
        keys.groups(
            "keyVarObs", keys.row("keyVarObs", fleet, first, True) or {fleet: first}, f"log_sd_index{suffix}"
        )
    for period in series.ages[1:]:
        keys.append("logAlphaSCB", f"log_period{suffix}_{period}")
    return {} if code is None else {"measures": _MEASURES[code]}, model


def survey(keys: Keys, fleet: int) -> tuple[TomlTable, TomlTable]:
    """Return what the settings add to a survey's table of data, and its table in the model."""
    series = keys.files.series[fleet]
    suffix = f"_{series.name}" * (len(keys.files.of_kind("survey", "component")) > 1)
    if series.is_total or series.kind == "component":
        return _without_ages(keys, fleet, series, suffix)
    sd, correlation, errors = _at_age(keys, fleet, series.ages, f"index{suffix}")
    return {}, {
        "catchability": keys.groups(
            "keyLogFpar", keys.row("keyLogFpar", fleet, series.ages), f"log_q{suffix}"
        ),
        "sd": sd,
        "power": keys.groups("keyQpow", keys.row("keyQpow", fleet, series.ages), f"log_power{suffix}"),
        "correlation": correlation,
        **errors,
    }
