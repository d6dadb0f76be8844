"""The shape of a model on a stock: its parameters, their names, and where each one acts."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from yearclass.assessment.model import StateSpace, SurveyModel
from yearclass.assessment.stock import Stock
from yearclass.om.errors import InputError, suggest
from yearclass.om.observation import SurveyDesign
from yearclass.om.recruitment import CURVES
from yearclass.om.settings import format_ranges

Slots = tuple[int, ...]
"""Positions in the parameter vector."""


class SurveySlots(NamedTuple):
    design: SurveyDesign
    log_q: Slots
    log_sd: Slots


class Structure(NamedTuple):
    """All that a compiled program depends on, apart from the shapes of the data."""

    ages: int
    plus_group: bool
    recruitment: str
    parent_lags: tuple[int, ...]
    """How many years after a year come the recruits that it may predict."""
    fbar: tuple[int, ...]
    log_sd_f: int
    log_sd_numbers: Slots
    log_sd_composition: Slots
    curve: Slots
    logit_selectivity: Slots
    surveys: tuple[SurveySlots, ...]

    @property
    def lag(self) -> int:
        """How many years ahead a year's term of the likelihood reaches."""
        return max(1, *self.parent_lags)


class Scale(NamedTuple):
    """How a parameter is transformed for estimation."""

    forward: Callable[[Any], Any]
    back: Callable[[Any], Any]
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


def _groups(option: str, groups: Mapping[str, Sequence[int]], ages: Sequence[int]) -> None:
    listed = sorted(age for members in groups.values() for age in members)
    if listed != list(ages):
        raise InputError(
            f"model.{option}: the groups hold ages {', '.join(map(str, listed)) or 'none'}; "
            f"put each of ages {format_ranges(ages)} in exactly one group"
        )


def resolve(model: StateSpace, stock: Stock) -> StateSpace:
    """Check the options against the stock, and fill in those left open."""
    if len(stock.fleets) > 1:
        raise InputError(
            f"fleets: the state-space model takes one fleet, not {', '.join(stock.fleets)}; sum their catches"
        )
    ages = [int(age) for age in stock.ages]
    (fleet,) = stock.fleets.values()
    numbers = fleet.numbers.where(fleet.numbers > 0, 0.0)
    shares = numbers.div(numbers.sum(axis=1), axis=0).mean().to_numpy()
    sampled = bool(np.isfinite(shares).all())
    quartiles = np.searchsorted(np.cumsum(shares), [0.25, 0.75]) if sampled else (0, len(ages) - 1)
    chosen = {
        "selectivity_plateau": ages[min(int(shares.argmax()) + 1, len(ages) - 1)] if sampled else ages[0],
        "fbar_ages": ages[quartiles[0] : quartiles[1] + 1],
        "composition_sd": {"youngest": ages[:1], "older": ages[1:-1]},
    }
    for name in model.surveys:
        if name not in stock.surveys:
            raise InputError(f"model.surveys: there is no survey '{name}'; {suggest(name, stock.surveys)}")
        if stock.surveys[name].measures != "numbers_at_age":
            raise InputError(f"model.surveys.{name}: this survey has no ages to group; remove the table")
    surveys = {}
    for name, survey in stock.surveys.items():
        if survey.measures == "numbers_at_age":
            own, given = [int(age) for age in survey.index.columns], model.surveys.get(name, SurveyModel())
            each = [[age] for age in own[:-2]] + [own[-2:]]
            catchability = given.catchability or {format_ranges(group): group for group in each}
            sd = given.sd or {"all": own}
            _groups(f"surveys.{name}.catchability", catchability, own)
            _groups(f"surveys.{name}.sd", sd, own)
            surveys[name] = SurveyModel(catchability=catchability, sd=sd)
    model = model.update(surveys=surveys, **{k: v for k, v in chosen.items() if getattr(model, k) is None})
    _groups("composition_sd", model.composition_sd or {}, ages[:-1])
    for option in ("selectivity_plateau", "fbar_ages"):
        value = np.atleast_1d(getattr(model, option))
        if not np.isin(value, ages).all():
            raise InputError(
                f"model.{option}: {format_ranges(value)} is outside the stock's ages; "
                f"choose from {format_ranges(ages)}"
            )
    return model


class _Register:
    """Hands out places in the parameter vector."""

    def __init__(self) -> None:
        self.parameters: list[Parameter] = []

    def one(self, name: str, role: str, meaning: str) -> int:
        if name in (parameter.name for parameter in self.parameters):
            raise InputError(f"model: two parameters would be named {name}; rename a survey or an age group")
        self.parameters.append(Parameter(name, role, meaning))
        return len(self.parameters) - 1

    def by_age(self, name: str, role: str, meaning: str, groups: Mapping[str, Sequence[int]] | None) -> Slots:
        """One parameter for each group, returned as a slot for each age."""
        if groups is None:
            return (self.one(name, role, meaning),)
        slots = {}
        for label, ages in groups.items():
            full = f"{name}_{label}" if len(groups) > 1 else name
            slot = self.one(full, role, f"{meaning}, age{'s' * (len(ages) > 1)} {format_ranges(ages)}")
            slots |= dict.fromkeys(ages, slot)
        return tuple(slots[age] for age in sorted(slots))


def survey_design(stock: Stock, name: str) -> SurveyDesign:
    survey = stock.surveys[name]
    design = SurveyDesign(str(survey.measures), float(survey.time), float(survey.scale))
    if survey.measures != "numbers_at_age":
        return design
    ages = survey.index.columns
    return design._replace(first=int(ages[0] - stock.ages[0]), count=len(ages), plus_group=survey.plus_group)


def lay_out(model: StateSpace, stock: Stock, compositions: bool) -> tuple[Structure, tuple[Parameter, ...]]:
    """Number the parameters of a resolved model. Without `compositions`, their SDs are left out."""
    register, ages = _Register(), [int(age) for age in stock.ages]
    suffix = {name: f"_{name}" if len(stock.surveys) > 1 else "" for name in stock.surveys}
    options = {name: model.surveys.get(name, SurveyModel()) for name in stock.surveys}
    log_q = {
        name: register.by_age(f"log_q{suffix[name]}", "q", f"catchability of {name}", own.catchability)
        for name, own in options.items()
    }
    log_sd_f = register.one("log_sd_F", "sd", "SD of yearly change in log F")
    log_sd_recruit = register.one("log_sd_recruit", "sd", "SD of log recruitment")
    log_sd_survival = register.one("log_sd_survival", "sd", "SD of log survival")
    log_sd_composition: Slots = ()
    if compositions:
        log_sd_composition = register.by_age("log_sd_crl", "sd", "SD of catch logits", model.composition_sd)
    surveys = []
    for name, own in options.items():
        log_sd = register.by_age(f"log_sd_index{suffix[name]}", "sd", f"SD of log index of {name}", own.sd)
        surveys.append(SurveySlots(survey_design(stock, name), log_q[name], log_sd))
    curve = CURVES[model.recruitment]
    meanings = {
        "log_alpha": "recruits per unit SSB at low SSB",
        "log_beta": "density dependence of recruitment",
        "log_mean_recruitment": "median recruitment",
    }
    shape = tuple(register.one(name, "recruitment", meanings[name]) for name in curve.parameters)
    selectivity = tuple(
        register.one(f"logit_sel_{age}", "selectivity", f"selectivity at age {age}")
        for age in range(ages[0], model.selectivity_plateau or 0)
    )
    structure = Structure(
        ages=len(ages),
        plus_group=bool(stock.plus_group),
        recruitment=model.recruitment,
        parent_lags=(tuple(range(1, ages[0] + 1)) or (0,)) if curve.uses_ssb else (1,),
        fbar=tuple(age - ages[0] for age in model.fbar_ages or ()),
        log_sd_f=log_sd_f,
        log_sd_numbers=(log_sd_recruit,) + (log_sd_survival,) * (len(ages) - 1),
        log_sd_composition=log_sd_composition,
        curve=shape,
        logit_selectivity=selectivity,
        surveys=tuple(surveys),
    )
    return structure, tuple(register.parameters)
