"""The shape of a model on a stock: which parameters it has, and where each one acts."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from yearclass.assessment.estimation.parameters import NONE, Groups, Parameter, Register, Slots, ages_in_words
from yearclass.assessment.state_space import year_effects
from yearclass.assessment.state_space.defaults import ages_of
from yearclass.assessment.state_space.options import Correlation, StateSpace, SurveyModel
from yearclass.assessment.stock.arrays import survey_design
from yearclass.assessment.stock.stock import Stock
from yearclass.om.population.observation import SurveyDesign
from yearclass.om.population.recruitment import CURVES
from yearclass.runtime.arrays import Array


class ErrorSlots(NamedTuple):
    log_sd: Slots = ()
    log_steps: Slots = ()


class SurveySlots(NamedTuple):
    design: SurveyDesign
    log_q: Slots
    log_power: Slots
    errors: ErrorSlots


class FishingSlots(NamedTuple):
    states: tuple[int, ...]
    """For each age, which of the F states it has, or `NONE` if it is not fished."""
    log_sd: Slots
    correlation: str
    atanh_rho: Slots
    logit_selectivity: tuple[Slots, ...] = ((),)
    """The slots of the ages below the plateau, for each block of years."""

    @property
    def fished(self) -> list[int]:
        return [age for age, state in enumerate(self.states) if state != NONE]


class CatchSlots(NamedTuple):
    at_age: bool
    """Whether the catch at age is fitted as it is, in place of a total and its composition."""
    errors: ErrorSlots
    log_sd_total: Slots
    log_scale: Slots


class MortalitySlots(NamedTuple):
    groups: tuple[int, ...]
    """For each age, the group that it is in, or `NONE`."""
    coefficients: tuple[Slots, ...]
    """The slots of the coefficients of ln(M / input M), for each group."""
    log_sd: Slots
    """There is one for each group if M is a latent process, and otherwise none."""
    atanh_rho: Slots


class Structure(NamedTuple):
    """All that a compiled program depends on, apart from the shapes of the data.

    Slots number the parameters in the order in which they were asked for. `positions` gives each slot's place
    in the parameter vector, where `same_as` may have merged some.
    """

    ages: int
    plus_group: bool
    recruitment: str
    parent_lags: tuple[int, ...]
    """The numbers of years by which recruits may follow the year that predicts them."""
    fbar: tuple[int, ...]
    near_equilibrium: tuple[int, ...]
    """The places among the ages of those whose first numbers have a prior about an equilibrium."""
    log_sd_numbers: Slots
    curve: Slots
    fishing: FishingSlots
    catch: CatchSlots
    mortality: MortalitySlots
    surveys: tuple[SurveySlots, ...]
    positions: Slots

    @property
    def lag(self) -> int:
        """How many years ahead a year's term of the likelihood reaches."""
        return max(1, *self.parent_lags)

    @property
    def width(self) -> int:
        """The number of states in a year."""
        return self.ages + len(self.fishing.log_sd) + len(self.mortality.log_sd)

    def parents(self, years: int) -> np.ndarray:
        """For each year, the year that predicts its recruits. The first stands in for any before the data."""
        return np.maximum(np.arange(years) - max(self.parent_lags), 0)

    def find(self, slots: Slots) -> list[int]:
        """The positions of these `slots` in the parameter vector."""
        return [self.positions[slot] for slot in slots]

    def split(self, state: Array) -> tuple[Array, Array, Array]:
        """Split a year's states into ln N at age, each ln F, and each process of M in units of its SD."""
        end = self.ages + len(self.fishing.log_sd)
        return state[..., : self.ages], state[..., self.ages : end], state[..., end:]


def _membership(groups: Groups | None, ages: Iterable[int]) -> tuple[int, ...]:
    number = {age: i for i, members in enumerate((groups or {}).values()) for age in members}
    return tuple(number.get(age, NONE) for age in ages)


def _errors(
    register: Register, name: str, what: str, sd: Groups | None, correlation: Correlation
) -> ErrorSlots:
    log_sd = register.by_age(f"log_sd_{name}", "sd", f"SD of {what}", sd)
    if correlation == "none":
        return ErrorSlots(log_sd)
    meaning = f"halvings of the correlation to the next age in {what}"
    return ErrorSlots(log_sd, register.by_age(f"log_step_{name}", "step", meaning, correlation))


def _surveys(register: Register, model: StateSpace, stock: Stock) -> tuple[SurveySlots, ...]:
    surveys = []
    for name, survey in stock.surveys.items():
        options = model.surveys.get(name, SurveyModel())
        suffix = f"_{name}" * (len(stock.surveys) > 1)
        log_q = register.by_age(f"log_q{suffix}", "q", f"catchability of {name}", options.catchability)
        log_power: Slots = ()
        if options.power:
            slots = register.by_age(
                f"log_power{suffix}", "power", f"power of numbers in {name}", options.power
            )
            by_age = dict(zip(ages_of(options.power), slots, strict=True))
            log_power = tuple(by_age.get(age, NONE) for age in survey.index.columns)
        errors = _errors(register, f"index{suffix}", f"log index of {name}", options.sd, options.correlation)
        surveys.append(SurveySlots(survey_design(stock, name), log_q, log_power, errors))
    return tuple(surveys)


def _fishing(register: Register, model: StateSpace, stock: Stock) -> FishingSlots:
    log_sd = register.by_age("log_sd_F", "sd", "SD of yearly change in log F", model.f_sd)
    if model.f_states:
        by_age = dict(zip(ages_of(model.f_sd), log_sd, strict=True))
        log_sd = tuple(by_age[members[0]] for members in model.f_states.values())
        rho: Slots = ()
        if model.f_correlation != "none":
            rho = (register.one("atanh_rho_F", "correlation", "correlation of changes in F between ages"),)
        return FishingSlots(_membership(model.f_states, stock.ages), log_sd, str(model.f_correlation), rho)
    firsts = year_effects.blocks(stock.years, model.selectivity_blocks).columns
    labels = [(f"_{year}", f" from {year}") if len(firsts) > 1 else ("", "") for year in firsts]
    selectivity = tuple(
        tuple(
            register.one(f"logit_sel_{age}{suffix}", "selectivity", f"selectivity at age {age}{words}")
            for age in range(stock.ages[0], model.selectivity_plateau or 0)
        )
        for suffix, words in labels
    )
    return FishingSlots((0,) * len(stock.ages), log_sd, "none", (), selectivity)


def _catch(
    register: Register, model: StateSpace, stock: Stock, sampled: bool, unknown_sd: bool
) -> CatchSlots:
    at_age = model.catch == "at_age"
    name, what = ("catch", "log catch") if at_age else ("crl", "catch logits")
    sd = model.catch_sd or model.composition_sd
    return CatchSlots(
        at_age,
        _errors(register, name, what, sd, model.catch_correlation) if sampled else ErrorSlots(),
        (register.one("log_sd_catch", "sd", "SD of log total catch"),) if unknown_sd else (),
        tuple(
            register.one(
                f"log_scale_{label}", "scale", f"true over reported catch, {label.replace('_', ' ')}"
            )
            for label in year_effects.catch_scalings(model, stock)
        ),
    )


def _mortality(register: Register, model: StateSpace, stock: Stock) -> MortalitySlots:
    options = model.natural_mortality
    columns = year_effects.mortality_basis(options, stock).columns
    groups, coefficients, log_sd, rho = options.ages or {}, [], [], []
    for label, ages in groups.items():
        suffix, where = f"_{label}" * (len(groups) > 1), ages_in_words(ages)
        names = {
            "level": ("log_M_factor", "M over the input M"),
            "slope": ("slope_M", f"change in log M per SD of {options.covariate}"),
        }
        word = "from" if options.kind == "blocks" else "in"
        named = (
            names.get(column, (f"log_M_factor_{column}", f"M over the input M {word} {column}"))
            for column in columns
        )
        coefficients.append(
            tuple(register.one(name + suffix, "m", f"{what}, {where}") for name, what in named)
        )
        if options.latent:
            log_sd.append(register.one(f"log_sd_M{suffix}", "sd_m", f"SD of innovations in log M, {where}"))
        if options.kind == "ar1":
            rho.append(register.one(f"atanh_rho_M{suffix}", "rho_m", f"autocorrelation of log M, {where}"))
    return MortalitySlots(_membership(groups, stock.ages), tuple(coefficients), tuple(log_sd), tuple(rho))


def _numbers(register: Register, model: StateSpace, stock: Stock) -> Slots:
    slots: dict[int, int] = {}
    for label, ages in (model.numbers_sd or {}).items():
        name = f"log_sd_{label}" if label in ("recruit", "survival") else f"log_sd_N_{label}"
        what = "recruitment" if ages == (stock.ages[0],) else f"numbers, {ages_in_words(ages)}"
        slots |= dict.fromkeys(ages, register.one(name, "sd", f"process SD of log {what}"))
    return tuple(slots[age] for age in stock.ages)


_CURVE_MEANINGS = {
    "log_alpha": "recruits per unit SSB at low SSB",
    "log_beta": "density dependence of recruitment",
    "log_mean_recruitment": "median recruitment",
}


def lay_out(
    model: StateSpace, stock: Stock, sampled: bool, unknown_sd: bool
) -> tuple[Structure, tuple[Parameter, ...]]:
    """Number the parameters of a model that has no option left open.

    `sampled` says whether there is any catch at age, and `unknown_sd` whether a total catch lacks an SD.
    """
    register = Register(
        {name: control.same_as for name, control in model.parameters.items() if control.same_as}
    )
    curve, first_age = CURVES[model.recruitment], int(stock.ages[0])
    near_equilibrium = model.equilibrium_ages or (() if sampled else stock.ages)
    if model.recruitment == "random_walk":  # the first recruits are then the equilibrium's own
        near_equilibrium = [age for age in near_equilibrium if age != first_age]
    structure = Structure(
        ages=len(stock.ages),
        plus_group=bool(stock.plus_group),
        recruitment=model.recruitment,
        parent_lags=(tuple(range(1, first_age + 1)) or (0,)) if curve.uses_ssb else (1,),
        fbar=tuple(age - first_age for age in model.fbar_ages or ()),
        near_equilibrium=tuple(int(age) - first_age for age in near_equilibrium),
        surveys=_surveys(register, model, stock),
        log_sd_numbers=_numbers(register, model, stock),
        curve=tuple(register.one(name, "recruitment", _CURVE_MEANINGS[name]) for name in curve.parameters),
        fishing=_fishing(register, model, stock),
        catch=_catch(register, model, stock, sampled, unknown_sd),
        mortality=_mortality(register, model, stock),
        positions=(),
    )
    parameters, positions = register.close()
    return structure._replace(positions=positions), parameters
