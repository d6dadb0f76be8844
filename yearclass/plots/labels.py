"""What readers see in place of keys: the user's labels, or words made from the definitions."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import xarray as xr

from yearclass.assessment.fit import Fit
from yearclass.assessment.stock.stock import Stock
from yearclass.languages import current
from yearclass.runtime.labels import in_language

if TYPE_CHECKING:
    from yearclass.mse.performance.evaluation import Evaluation
    from yearclass.mse.tuning.result import Tuning

EvaluationT = TypeVar("EvaluationT", bound="Evaluation")

POINTS = {
    "limit": "LRP",
    "upper": "USR",
    "f_spr": "Fspr",
    "ssb_spr": "SSB at Fspr",
    "f_0.1": "F0.1",
    "f_max": "Fmax",
    "f_msy": "FMSY",
    "ssb_msy": "BMSY",
    "msy": "MSY",
    "u_msy": "UMSY",
    "rebuilding_target": "rebuilding target",
    "ssb_unfished": "B0",
    "recruitment_unfished": "R0",
    "ssb_msy_share": "BMSY / B0",
    "ssb_at_f_spr": "equilibrium SSB at Fspr",
    "ssb_at_f_0.1": "equilibrium SSB at F0.1",
    "ssb_half_recruitment": "SSB at half of R0",
    "f_replacement": "replacement F",
    "ssb_replacement": "replacement SSB",
    "f_replacement_90": "replacement F (90th percentile)",
    "ssb_replacement_90": "replacement SSB (90th percentile)",
    "ssb_lowest": "lowest SSB",
    "ssb_mean": "mean SSB",
    "ssb_productive": "productive SSB",
    "ssb_over_limit": "SSB / LRP",
    "ssb_over_upper": "SSB / USR",
    "f_over_f_spr": "F / Fspr",
    "generation_time_now": "generation time, now",
    "generation_time_unfished": "generation time, unfished",
    "generation_time_maturity": "generation time, from maturity",
    "years_to_rebuild": "years to rebuild",
    "ssb_unfished_dynamic": "dynamic B0",
    "ssb_msy_dynamic": "dynamic BMSY",
    "rule_rate": "the rule's rate",
    "b_lim": "Blim",
    "b_pa": "Bpa",
    "msy_btrigger": "MSY Btrigger",
    "f_msy_lower": "lower FMSY",
    "f_msy_upper": "upper FMSY",
    "f_p05": "Fp05",
    "f_pa": "Fpa",
    "f_lim": "Flim",
}
"""The short name of each reference point."""
_SHORTER = {
    "SSB at spawning": "SSB",
    "SSB on 1 January": "January SSB",
    " falls from one year to the next": " declines",
    "catch of the managed fishery": "catch",
    " x ": " \N{MULTIPLICATION SIGN} ",
}
_OPTIONS = {
    "rate": "Harvest rate",
    "tac": "TAC",
    "lower": "Lower control point",
    "upper": "Upper control point",
    "cutoff": "Cutoff",
    "tac_lower": "TAC at the lower control point",
    "tac_upper": "TAC at the upper control point",
    "min_tac": "Lowest TAC",
    "max_tac": "Highest TAC",
    "smoothing": "Smoothing",
}
_COUNTS = ("thousands", "millions", "billions")
_AXES = ("om", "procedure", "metric")
_TOGETHER = ("weighted", "worst")


def capital(text: str) -> str:
    """Start with a capital, and leave the rest alone."""
    return text[:1].upper() + text[1:]


def point(key: str) -> str:
    """Name a reference point. That of a named period, such as `ssb_msy_early`, is "BMSY (early)"."""
    if key in POINTS:
        return POINTS[key]
    stem = max((name for name in POINTS if key.startswith(f"{name}_")), key=len, default=None)
    return f"{POINTS[stem]} ({current.verbatim(key[len(stem) + 1 :])})" if stem else key


def without_keys(text: str) -> str:
    """Put the names of the reference points in place of those keys that are no English words."""
    return re.sub(r"(?<![\w.])[a-z]+(?:_[a-z0-9]+(?:\.\d)?)+|\bmsy\b", lambda key: point(key[0]), text)


def of_definition(definition: str) -> str:
    """Make a metric's label: "P(SSB at spawning > 0.3 x ssb_unfished), 2030" names B0, and is shorter."""
    for long, short in _SHORTER.items():
        definition = definition.replace(long, short)
    return with_points_named(definition)


def with_points_named(definition: str) -> str:
    return re.sub(r"\b(limit|upper)(?=[),])", lambda key: POINTS[key[0]], without_keys(definition))


def parameter(fit: Fit, name: str) -> str:
    """Say what a parameter is, on the scale on which it is estimated."""
    meaning = next((one.meaning for one in fit.design.parameters if one.name == name), _spaced(name))
    scales = {"log": "log scale", "logit": "logit scale"}
    scale = scales.get(name.partition("_")[0])
    return f"{capital(meaning)} ({scale})" if scale else capital(meaning)


def keep_names(stock: Stock) -> None:
    """Keep the names in a stock from being translated."""
    units = [survey.unit for survey in stock.surveys.values()] + [unit for _, unit in stock.units]
    names = [stock.name, *stock.fleets, *stock.surveys, *stock.covariates, *stock.inputs]
    current.keep([*names, *(unit for unit in units if unit not in _COUNTS)])


def _labels(evaluation: "Evaluation") -> dict[str, dict[str, str]]:
    """Give the label of each key along each axis, in the current language."""
    data, language = evaluation.data, current.translator().language
    searches = getattr(evaluation, "searches", ())
    tuned = {f"{search.procedure}_{search.target}": search for search in searches}
    labels: dict[str, dict[str, str]] = {}
    for axis in ("metric", "om", "procedure"):
        keys = data[axis].values.tolist()
        saved = data[f"{axis}_label"].values.tolist() if f"{axis}_label" in data else [""] * len(keys)
        texts = {}
        for number, (key, label) in enumerate(zip(keys, saved, strict=True)):
            text = " ".join(in_language(label, language).split())
            if axis == "metric":
                text = text or capital(current.translate(of_definition(str(data.definition.values[number]))))
            elif axis == "procedure" and key in tuned:
                text = f"{text or _spaced(tuned[key].procedure)} [{labels['metric'][tuned[key].target]}]"
            texts[key] = text or _spaced(key)
        labels[axis] = _distinct(texts)
    return labels


def _spaced(key: str) -> str:
    return " ".join(key.replace("_", " ").split()) or key


def _distinct(texts: Mapping[str, str]) -> dict[str, str]:
    """Tell equal labels apart by their keys or, if those read alike too, by number."""
    for attempt in ("key", "number"):
        counts = Counter([*texts.values(), *_TOGETHER])
        texts = {
            key: text if counts[text] == 1 else f"{text} ({_spaced(key) if attempt == 'key' else number})"
            for number, (key, text) in enumerate(texts.items(), 1)
        }
    return dict(texts)


def labelled(evaluation: EvaluationT) -> EvaluationT:
    """Give the same evaluation with labels along its axes, so that its tables and figures show no keys.

    The keys stay as the variables `om_key`, `procedure_key` and `metric_key`.
    """
    data = evaluation.data
    if "om_key" in data:
        return evaluation
    keys = {axis: data[axis].values.tolist() for axis in _AXES}
    names = [*data.get("survey", xr.DataArray([])).values, *evaluation.areas, data.attrs["unit_biomass"]]
    names += [unit for unit in [data.attrs["unit_numbers"]] if unit not in _COUNTS]
    names += [data.weight_at_age.attrs["unit"], *data.rule_survey.values] if "weight_at_age" in data else []
    names += [topic for topic in data.topic.values if not topic[:1].isupper()]
    current.keep(
        [*names, *keys["metric"], data.attrs["stock"], data.attrs["area"], *keys["om"], *keys["procedure"]]
    )
    labels = {
        axis: list(map(current.verbatim, texts.values())) for axis, texts in _labels(evaluation).items()
    }
    data = data.assign({f"{axis}_key": (axis, keys[axis]) for axis in _AXES})
    data = data.assign_coords({axis: np.array(labels[axis]) for axis in _AXES})
    return type(evaluation)(data, {name: labelled(area) for name, area in evaluation.areas.items()})


def by_key(data: xr.Dataset, axis: str) -> dict[str, str]:
    """Give the label of each key along an axis of the data of an evaluation, labelled or not."""
    return dict(
        zip(data.get(f"{axis}_key", data[axis]).values.tolist(), data[axis].values.tolist(), strict=True)
    )


def of_tuned(tuning: "Tuning", procedure: str) -> str:
    """Label a procedure as it was before it was tuned to any target."""
    data, labels = tuning.data, by_key(tuning.data, "procedure")
    versions = [f"{procedure}_{search.target}" for search in tuning.searches]
    keys = [key for key in (procedure, *versions) if key in labels] * ("procedure_label" in data)
    saved = data.procedure_label.sel(procedure=labels[keys[0]]).item() if keys else ""
    return current.verbatim(in_language(saved, current.translator().language) or _spaced(procedure))


def of_option(path: str) -> str:
    """Name a procedure's option, such as `rule.rate`."""
    return _OPTIONS.get(path.rpartition(".")[2]) or current.verbatim(capital(_spaced(path.replace(".", " "))))
