"""iSCAM's control file, as the options of a penalised model.

Phases and starting values only steer iSCAM's own search. They count here only where they fix a parameter.
"""

import math
from collections.abc import Mapping
from pathlib import Path

from yearclass.formats.iscam.data_file import Contents
from yearclass.formats.iscam.stream import Stream
from yearclass.formats.toml_files import TomlTable

_LEADING = (
    *("log_R0", "steepness", "log_M", "log_mean_recruitment", "log_first_recruitment"),
    *("survey_share", "precision"),
)


def _leading(stream: Stream, model: TomlTable) -> float:
    """Read the bounds and priors of the leading parameters into `model`, and return the starting M."""
    stream.option("the number of leading parameters in this iSCAM control file", [len(_LEADING)])
    starts = {}
    for name in _LEADING:
        starts[name], lower = stream.numbers(2, f"the row for {name}")
        upper = stream.within(f"the upper bound of {name}", lower)
        phase = stream.whole(f"the phase of {name}", -100, 100)
        kinds = {0: "uniform", 1: "normal"} | ({} if name.startswith("log_") else {3: "beta", 4: "gamma"})
        kind = stream.option(f"the prior type of {name}", kinds, ", ".join(kinds.values()))
        take = stream.positive if kind > 1 else stream.number
        first = take(f"the prior's first value for {name}")
        second = (stream.positive if kind else stream.number)(f"the prior's second value for {name}")
        control: TomlTable = {"lower": lower, "upper": upper}
        if phase < 0:
            control = {"fixed": starts[name]}
        elif lower == upper:
            raise stream.error(f"both bounds of {name} are {lower:g}; part them, or make its phase negative")
        elif kind:
            control["prior"] = (
                {"median": first, "sd": second} if kind == 1 else {kinds[kind]: (first, second)}
            )
        else:
            model["objective_constant"] -= math.log(upper - lower)  # iSCAM gives it this sign
        model["parameters"][name] = control
    return math.exp(min(max(starts["log_M"], -10), 10))


def _samples(stream: Stream, model: TomlTable, data: Contents, names: Mapping[int, str]) -> None:
    for gear in data.samples:
        stream.option("the gear of an age table", [gear], "as in the data file")
    for gear in data.samples:
        stream.option(f"the age likelihood of gear {gear}", [1], "multivariate logistic")
    pools = {gear: stream.within(f"the pooling threshold of gear {gear}", 0, 0.49) for gear in data.samples}
    model["pool_below"] = next(iter(pools.values()))
    for gear, threshold in pools.items():
        if threshold != model["pool_below"]:
            model["fleets"].setdefault(names[gear], {})["pool_below"] = threshold
    stream.numbers(5 * len(data.samples), "the settings of other age likelihoods")
    stream.marker(-12345, "the marker after the settings of the age tables")


def _selectivity(stream: Stream, model: TomlTable, data: Contents, names: Mapping[int, str]) -> None:
    gears = range(1, len(data.allocations) + 1)
    kinds = [
        stream.option(f"the selectivity type of gear {gear}", [1, 6], "logistic, or fixed") for gear in gears
    ]
    values = {
        key: [stream.positive(f"the {what} of gear {gear}") for gear in gears]
        for key, what in (("a50", "age at 50% selectivity"), ("width", "SD of selectivity"))
    }
    stream.numbers(2 * len(gears), "the numbers of selectivity nodes")
    for gear in gears:
        phase = stream.whole(f"the selectivity phase of gear {gear}", -100, 100)
        if gear not in data.catches:
            continue  # an index of spawning biomass has no selectivity
        if phase < 0 and phase != -gear:
            raise stream.error(
                f"the selectivity phase of gear {gear} is {phase}, which mirrors another gear; that is not "
                f"implemented, so give {-gear} to fix it, or a positive phase"
            )
        if phase < 0 or kinds[gear - 1] == 6:
            suffix = f"_{names[gear]}" * (len(data.catches) > 1)
            model["parameters"] |= {
                key + suffix: {"fixed": by_gear[gear - 1]} for key, by_gear in values.items()
            }
    stream.numbers(3 * len(gears), "the selectivity penalties")
    for gear in gears:
        stream.option(f"the number of selectivity blocks of gear {gear}", [1])
    stream.numbers(len(gears), "the first years of the selectivity blocks")


def _surveys(stream: Stream, model: TomlTable, data: Contents, names: Mapping[int, str]) -> None:
    stream.option("the number of surveys", [len(data.surveys)], "as in the data file")
    kinds = [
        stream.option(f"the q prior type of gear {gear}", [0, 1], "none, or normal") for gear in data.surveys
    ]
    means = [stream.within(f"the prior mean of ln q of gear {gear}", -50, 50) for gear in data.surveys]
    for gear, kind, mean in zip(data.surveys, kinds, means, strict=True):
        sd = (stream.positive if kind else stream.number)(f"the prior SD of ln q of gear {gear}")
        prior = {"q_prior": {"median": math.exp(mean), "sd": sd}} if kind else {}
        model["surveys"][names[gear]] = {"q_weights": "inverse_sd", **prior}
    stream.option("the switch for fitting mean weights", [0], "off")
    stream.numbers(stream.whole("the number of series of mean weight", 0, 100), "the SDs of mean weight")


def _settings(stream: Stream, model: TomlTable) -> None:
    stream.number("setting 1")
    stream.option("setting 2, the recruitment model,", [1], "Beverton-Holt")
    stream.number("setting 3")
    model["catch_sd"] = stream.positive("setting 4, the SD of catch,")
    stream.option("setting 5, an unfished first year,", [0], "off")
    stream.option("setting 6, the maternal effect,", [1], "none")
    median = stream.positive("setting 7, the mean F,")
    stream.number("setting 8")
    model["mean_f"] = {"median": median, "sd": stream.positive("setting 9, the SD of mean F,")}
    if stream.whole("setting 10, the phase of changes in M,", -100, 100) < 0:
        stream.numbers(2, "settings 11 and 12")
        model["natural_mortality"] = {"kind": "constant"}
    else:
        sd = stream.positive("setting 11, the SD of changes in M,")
        nodes = stream.whole("setting 12, the number of nodes of M,", 3, 1000)
        model["natural_mortality"] = {"kind": "spline", "change_sd": sd, "nodes": nodes}
    stream.option("setting 13, the share of mortality before spawning,", [1], "all of it")
    stream.option("setting 14, the number of prospective years,", [0])
    stream.number("setting 15")
    stream.option("setting 16, fitting mean weights,", [0], "off")
    stream.numbers(4, "settings 17 to 20")


def read(path: Path, data: Contents, names: Mapping[int, str]) -> tuple[TomlTable, float]:
    """Return the table of the model, and the starting M. `names` gives each gear's name by its number."""
    stream = Stream(path)
    model: TomlTable = {
        "kind": "catch_at_age",
        "variances": "partition",
        "unfished_weight": "with_next_year",
        "composition_weight": 2.0,  # ADMB's multivariate logistic likelihood has no factor of a half
        "catch_offset": 1e-8,
        "objective_constant": 0.0,
        "reference_points": {"basis": "unfished", "limit": 0.3, "upper": 0.6},
    }
    model |= {table: {} for table in ("parameters", "fleets", "surveys")}
    for gear, table in data.catches.items():
        if zeros := [int(year) for year in table.index[table.catch == 0]]:
            model["fleets"][names[gear]] = {"fitted_zeros": zeros}
    starting_m = _leading(stream, model)
    for read_section in (_samples, _selectivity, _surveys):
        read_section(stream, model, data, names)
    _settings(stream, model)
    stream.end()
    return model, starting_m
