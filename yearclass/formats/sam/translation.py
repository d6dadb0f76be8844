"""A SAM folder and its model.cfg as the tables of an assessment file. Every problem is listed at once."""

import math
from pathlib import Path

import numpy as np

from yearclass.assessment.stock.tables import years_with_data
from yearclass.formats.data_sources import Folder, Source
from yearclass.formats.sam import observation_settings, script_files
from yearclass.formats.sam.files import SamFiles
from yearclass.formats.sam.keys import Keys, label
from yearclass.formats.sam.settings import SamSettings
from yearclass.formats.toml_files import Toml, TomlTable, merged
from yearclass.formats.toml_writing import ranges
from yearclass.om import population
from yearclass.runtime.errors import InputError, attempt, gathered
from yearclass.runtime.settings import format_ranges

_RECRUITMENT = {
    0: "random_walk",
    1: "ricker",
    2: "beverton_holt",
    3: "constant",
    61: "segmented",
    62: "ar1",
    63: "smooth_segmented",
}
_CENTRES = {0: "median", 1: "mean", 2: "mode"}
_PROCESSES = {
    "weight": ("stockWeight", "SW"),
    "catch_weight": ("catchWeight", "CW"),
    "maturity": ("mature", "MO"),
    "natural_mortality": ("mortality", "NM"),
}
"""For each schedule, how the names of its settings start, and how those of its parameters end."""


def _check_ages(settings: SamSettings, files: SamFiles) -> None:
    ages = files.ages
    if files.oldest_surveyed > ages[-1]:
        raise InputError(
            f"{files.folder / files.names['survey.dat']}: age {files.oldest_surveyed} is older than the "
            f"catch's last, {ages[-1]}, which is not implemented; sum the survey's older ages into that one"
        )
    for name, age in (("minAge", ages[0]), ("maxAge", ages[-1])):
        if (given := settings.whole(name, 1)) is not None and given[0] != age:
            raise settings.error(
                name, f"it is {given[0]}, but the data have ages {format_ranges(ages)}; match them"
            )


def _check_other_fleets(keys: Keys) -> None:
    """Refuse the settings that would act on a series that can't take them."""
    settings, every = keys.settings, keys.files.series
    extra = observation_settings.extra_sd_rows(keys)[:, 0]
    for number in extra[(extra < 1) | (extra > len(every))]:
        raise settings.error("keyXtraSd", f"there is no fleet {number}; count them from 1")
    for fleet, series in enumerate(every):
        if series.kind != "catch" and max(keys.row("keyLogFsta", fleet, keys.files.ages) or [-1]) >= 0:
            cause = (
                f"row {fleet + 1} has keys, but {series.name} is no catch; set it to -1, or add that fleet's "
                "cn_LABEL.dat"
            )
            raise settings.error("keyLogFsta", cause)
        is_aged = series.kind == "catch" or (series.kind == "survey" and not series.is_total)
        used = {
            "keyXtraSd": fleet + 1 in extra and not is_aged,
            "predVarObsLink": not is_aged
            and max(keys.row("predVarObsLink", fleet, keys.files.ages) or [-1]) >= 0,
            "fracMixObs": series.kind in ("sum", "component")
            and settings.shares("fracMixObs", len(every))[fleet] > 0,
        }
        for name in (name for name in used if used[name]):
            raise settings.error(
                name, f"it is not implemented for fleet {fleet + 1}, {series.name}; remove it there"
            )


def _plus_groups(keys: Keys) -> list[bool]:
    """For each fleet, whether its last age counts all older fish. A single value is the first fleet's."""
    settings, every = keys.settings, keys.files.series
    if (flags := settings.whole("maxAgePlusGroup")) is None or len(flags) == 1:
        return [flags is None or bool(flags[0] == 1)] + [False] * len(every)
    plus_groups = [bool(flag == 1) for flag in settings.each("maxAgePlusGroup", len(every), 0)]
    for is_plus, series in list(zip(plus_groups, every, strict=True))[1:]:
        if is_plus and series.kind == "catch" and series.ages[-1] < keys.files.ages[-1]:
            cause = (
                f"a plus group younger than the stock's, in the catch of {series.name}, is not implemented; "
                "use 0"
            )
            raise settings.error("maxAgePlusGroup", cause)
    return plus_groups


def _recruitment(keys: Keys) -> TomlTable:
    settings, years = keys.settings, keys.files.years
    (kind,) = settings.choices("stockRecruitmentModelCode", _RECRUITMENT, 0)
    firsts, names = (
        [math.floor(year) + 1 for year in settings.numbers("constRecBreaks")],
        population.recruitment.CURVES[kind].parameters,
    )
    if firsts and kind != "constant":
        settings.notes.append(settings.remark("constRecBreaks", "as in SAM, these act only with code 3"))
        firsts = []
    if firsts != sorted(set(firsts)) or not set(firsts) <= set(years[2:]):
        raise settings.error("constRecBreaks", f"give rising years, from {years[1]} to {years[-2]}")
    for name in [f"log_mean_recruitment_{year}" for year in (years[0], *firsts)] if firsts else names:
        keys.append("rec_pars", name, (lambda value: value / 2) if name.startswith("atanh") else float)
    return {"recruitment": kind, "recruitment_blocks": firsts or None}


def _numbers(keys: Keys) -> TomlTable:
    ages, settings, groups = keys.files.ages, keys.settings, {}
    for key, members in (keys.by_age("keyVarLogN") or {0: ages[:1], 1: ages[1:]}).items():
        usual = {tuple(ages[:1]): "recruit", tuple(ages[1:]): "survival"}.get(tuple(members))
        keys.tie("logSdLogN", key, f"log_sd_{usual or f'N_{label(members)}'}")
        groups[usual or label(members)] = ranges(members)
    centres = [
        None if centre == "median" else centre
        for centre in settings.choices("logNMeanAssumption", _CENTRES, 0, 2)
    ]
    heavy_tails = settings.shares("fracMixN", len(ages))
    return {
        "numbers_sd": groups,
        "numbers_heavy_tails": heavy_tails.tolist() if heavy_tails.any() else None,
        "recruitment_centre": centres[0],
        "survival_centre": centres[1],
    }


def _fbar(keys: Keys) -> TomlTable:
    ages, fbar = keys.files.ages, keys.settings.whole("fbarRange", 2)
    if fbar is not None and not ages[0] <= fbar[0] <= fbar[1] <= ages[-1]:
        raise keys.settings.error(
            "fbarRange", f"it is {fbar[0]} to {fbar[1]}; choose from {format_ranges(ages)}"
        )
    return {"fbar_ages": None if fbar is None else ranges(range(fbar[0], fbar[1] + 1))}


def _process(keys: Keys, name: str) -> TomlTable | None:
    (start, end), ages = _PROCESSES[name], keys.files.ages
    (code,) = keys.settings.choices(f"{start}Model", {0: "known", 1: "a process", 2: "with a plus group"}, 0)
    if code == "known":
        return None
    if name == "catch_weight" and len(keys.files.labels) > 1:
        raise keys.settings.error(f"{start}Model", "it is not implemented for several catch fleets; use 0")
    key, scale = f"key{start[0].upper()}{start[1:]}", "Logit" if name == "maturity" else "Log"
    for along in ("year", "cohort", "plus_group")[: 2 + (code != "a process")]:
        keys.append(f"logPhi{end}", f"log_smoothness_{name}_{along}")
    keys.append(f"logSdProc{scale}{end}", f"log_sd_{name}")
    means = keys.by_age(f"{key}Mean") or {at: [age] for at, age in enumerate(ages)}
    options = {"mean": keys.groups(f"mean{scale}{end}", means, f"{scale.lower()}_mean_{name}")}
    if name == "maturity":
        keys.append("logSdMO", "logit_precision_maturity")
    else:
        sds = keys.by_age(f"{key}ObsVar") or {0: ages}
        options["sd"] = keys.groups(f"logSdLog{end}", sds, f"log_sd_observed_{name}")
    return options | {"plus_group": code != "a process" or None}


def _components(keys: Keys) -> None:
    files, components = keys.files, keys.files.of_kind("component")
    if not components:
        return
    seen = {year for series in components for year in years_with_data(series.table > 0)}
    if gaps := set(range(min(seen, default=files.years[-1]), files.years[-1] + 1)) - seen:
        raise InputError(
            f"{files.folder / files.names['components.csv']}: no component has an index in "
            f"{format_ranges(gaps)}, "
            "so SAM would take their shares from the wrong years; fit it through an assessment file instead"
        )
    given = keys.settings.whole("keyVarLogP", len(components) - 1)
    for key, series in zip(range(len(components)) if given is None else given, components[1:], strict=False):
        keys.tie("logSdLogP", int(key), f"log_sd_share_{series.name}", lambda value: 2 * value)
    if len(components) > 2:
        keys.append(
            "rhop", "atanh_rho_shares", lambda value: math.atanh(value) if abs(value) < 1 else math.nan
        )


def _tags(keys: Keys) -> None:
    if keys.files.of_kind("tags"):
        tags = Folder(keys.files.folder, True).records(
            Source(file=keys.files.names["tag.dat"]), ("Type", "type"), 1
        )
        for kind in sorted(
            {int(float(text)) for text in tags.iloc[:, 0] if text.replace(".0", "").isdecimal()}
        ):
            keys.tie("logitReleaseSurvival", kind - 1, f"logit_tag_survival_{kind}")
            keys.tie("logitRecapturePhi", kind - 1, f"logit_tag_phi_{kind}")


def _without_none(table: Toml) -> Toml:
    if not isinstance(table, dict):
        return table
    kept = {key: _without_none(value) for key, value in table.items()}
    return {key: value for key, value in kept.items() if value not in (None, {})}


def _translated(keys: Keys) -> TomlTable:
    every, model = keys.files.series, dict[str, Toml]()
    for part in (_recruitment, _numbers, _fbar):
        model |= attempt(part, keys) or {}
    for check in (_check_other_fleets, observation_settings.correlation_kinds, _components, _tags):
        attempt(check, keys)
    plus_groups = attempt(_plus_groups, keys) or [False] * len(every)
    errors = [attempt(script_files.weights, keys) or {}, attempt(script_files.correlations, keys.files) or {}]
    data: dict[str, TomlTable] = {"fleets": {}, "surveys": {}}
    options: dict[str, TomlTable] = {"fleets": {}, "surveys": {}}
    for fleet, series in enumerate(every):
        added = {key: value for by_fleet in errors for key, value in by_fleet.get(fleet + 1, {}).items()}
        if series.kind == "catch":
            data["fleets"][series.name] = added
            options["fleets"][series.name] = attempt(observation_settings.catch_fleet, keys, fleet) or {}
        elif series.kind in ("survey", "component"):
            table, options["surveys"][series.name] = attempt(observation_settings.survey, keys, fleet) or (
                {},
                {},
            )
            is_plus = plus_groups[fleet] and series.kind == "survey" and not series.is_total
            data["surveys"][series.name] = table | added | {"plus_group": is_plus or None}
    if len(options["fleets"]) == 1:
        model |= options.pop("fleets").popitem()[1]
    biology = {name: process for name in _PROCESSES if (process := attempt(_process, keys, name))}
    has_link = np.any(keys.settings.numbers("predVarObsLink") >= 0)
    is_latent = has_link or keys.settings.numbers("fracMixObs").any() or keys.files.of_kind("sum")
    model |= {"biology": biology, "latent_missing": bool(is_latent) or None, **options}
    model |= {"fish_per_unit": 1000 if keys.files.of_kind("tags") else None}
    stock = {"plus_group": plus_groups[0], "fill_gaps": list(biology) or None}
    return {"stock": stock, **data, "model": model}


def translate(files: SamFiles, cfg: Path | None) -> tuple[TomlTable, Keys]:
    """Return the assessment that SAM would make of the same files, with the settings in `cfg`.

    The `Keys` say what each of SAM's parameters has become, and hold the settings with their remarks.
    """
    with gathered() as problems:
        keys = Keys(SamSettings(cfg), files)
        _check_ages(keys.settings, files)
        tables = _translated(keys)
        if not problems:
            tables["model"]["parameters"] = keys.controls | script_files.fixed(keys)
    data, changes = files.tables(), _without_none(tables)
    for name, added in changes.pop("fleets", {}).items():  # `merged` would replace a table named catch whole
        data["fleets"][name] |= added
    return merged(data, changes), keys
