"""Naming and numbering the parameters that a model has on a stock."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from yearclass.assessment.estimation.parameters import NONE, Groups, Parameter, Register, Slots, ages_in_words
from yearclass.assessment.state_space import source_data, tag_data, year_effects
from yearclass.assessment.state_space.age_groups import Correlation, ages_of, membership
from yearclass.assessment.state_space.options import SHIFTS, ErrorModel, FleetModel, StateSpace, SurveyModel
from yearclass.assessment.state_space.structure import (
    ErrorSlots,
    FieldSlots,
    FishingSlots,
    FleetSlots,
    MortalitySlots,
    ShareSlots,
    Structure,
    SurveySlots,
    TagSlots,
)
from yearclass.assessment.state_space.year_data import Observed, Year
from yearclass.assessment.stock.arrays import survey_design
from yearclass.assessment.stock.stock import Stock
from yearclass.om.population.projection import ProcessErrors
from yearclass.om.population.recruitment import CURVES

_LOADING_LIMITS = (-10.0, 10.0)


def _latent_columns(observed: Observed) -> tuple[int, ...]:
    return () if observed.latent is None else tuple(np.flatnonzero(observed.latent.any(axis=0)).tolist())


def _for_some_ages(
    register: Register, name: str, role: str, meaning: str, groups: Groups | None, ages: Sequence[int]
) -> Slots:
    """A slot for each of the `ages`, which is `NONE` outside the `groups`. Without groups there are none."""
    if not groups:
        return ()
    by_age = dict(zip(ages_of(groups), register.by_age(name, role, meaning, groups), strict=True))
    return tuple(by_age.get(age, NONE) for age in ages)


def _errors(
    register: Register,
    name: str,
    what: str,
    log_sd: Slots,
    ages: Sequence[int],
    correlation: Correlation,
    options: ErrorModel,
    observed: Observed,
) -> ErrorSlots:
    slots = ErrorSlots(log_sd, heavy_tails=options.heavy_tails, latent=_latent_columns(observed))
    if correlation == "unstructured":
        meaning = f"term of the correlation in {what}, ages"
        loadings = [
            register.one(
                f"cor_{name}_{age}_{other}", "loading", f"{meaning} {age} and {other}", _LOADING_LIMITS
            )
            for at, age in enumerate(ages)
            for other in ages[:at]
        ]
        slots = slots._replace(loadings=tuple(loadings))
    elif correlation != "none":
        meaning = f"halvings of the correlation to the next age in {what}"
        slots = slots._replace(log_steps=register.by_age(f"log_step_{name}", "step", meaning, correlation))
    link = f"power b in the variance of {what}, sd x prediction^(1 + b) before logs"
    factors = [
        register.shared(
            f"log_sd_factor_{label}", "sd_factor", f"factor on the SD of the observations {label}"
        )
        if label
        else register.one(f"log_sd_factor_{name}_{at}", "sd_factor", f"factor {at} on the SD of {what}")
        for at, label in enumerate(source_data.factor_names(options), 1)
    ]
    return slots._replace(
        log_link=_for_some_ages(register, f"log_link_{name}", "link", link, options.variance_link, ages),
        log_factors=tuple(factors),
    )


def _survey(
    register: Register, model: StateSpace, stock: Stock, name: str, observed: Observed
) -> SurveySlots:
    options, columns = model.surveys.get(name, SurveyModel()), list(stock.surveys[name].index.columns)
    suffix, what = f"_{name}" * (len(stock.surveys) > 1), f"log index of {name}"
    design = survey_design(stock, name, model.fbar_ages)
    by_column = 1 if design.measures == "numbers_at_age" else design.columns
    log_q = (
        register.by_age(f"log_q{suffix}", "q", f"catchability of {name}", options.catchability) * by_column
    )
    if options.power is True:
        log_power = (register.one(f"log_power{suffix}", "power", f"power in {name}"),) * by_column
    else:
        meaning = f"power of numbers in {name}"
        log_power = _for_some_ages(register, f"log_power{suffix}", "power", meaning, options.power, columns)
    log_sd: Slots = ()
    if not options.sd_from_catch:
        log_sd = register.by_age(f"log_sd_index{suffix}", "sd", f"SD of {what}", options.sd) * by_column
    errors = _errors(
        register, f"index{suffix}", what, log_sd, columns, options.correlation, options, observed
    )
    if design.measures != "component_ssb":
        return SurveySlots(design, log_q, log_power, errors)
    periods = [
        register.one(f"log_period{suffix}_{period}", "period", f"period {period} over the first in {name}")
        for period in columns[1:]
    ]
    return SurveySlots(design, log_q, log_power, errors, components(stock).index(name), tuple(periods))


def components(stock: Stock) -> list[str]:
    """The names of the surveys that each see one spawning component."""
    return [name for name, survey in stock.surveys.items() if survey.measures == "component_ssb"]


def _shares(register: Register, stock: Stock) -> ShareSlots:
    log_sd = tuple(
        register.one(f"log_sd_share_{name}", "sd", f"SD of yearly change in the log share of {name}")
        for name in components(stock)[1:]
    )
    if len(log_sd) < 2:
        return ShareSlots(log_sd)
    meaning = "correlation of changes in the components' shares"
    return ShareSlots(log_sd, (register.one("atanh_rho_shares", "correlation", meaning),))


def _separable_ar1(
    register: Register, options: FleetModel, ages: pd.Index, suffix: str, of: str
) -> FishingSlots:
    labels, parts = list(options.f_states or ())[:-1], ("shape", "level")
    shape_sd, level_sd = (
        register.one(f"log_sd_F_{part}{suffix}", "sd", f"SD of innovations in the {part} of log F{of}")
        for part in parts
    )
    persistence = [
        register.one(
            f"atanh_rho_F_{part}{suffix}", "persistence", f"autocorrelation of the {part} of log F{of}"
        )
        for part in parts
    ]
    drift = [
        register.one(f"drift_F{suffix}_{label}", "drift", f"constant in the AR(1) of log F{of}, {label}")
        for label in (*labels, "level")
    ]
    return FishingSlots(
        membership(options.f_states, ages),
        (shape_sd,) * len(labels) + (level_sd,),
        "none",
        (),
        atanh_persistence=tuple(persistence),
        drift=tuple(drift),
    )


def _fishing(register: Register, options: FleetModel, stock: Stock, suffix: str, of: str) -> FishingSlots:
    if options.f_process == "separable_ar1":
        return _separable_ar1(register, options, stock.ages, suffix, of)
    log_sd = register.by_age(f"log_sd_F{suffix}", "sd", f"SD of yearly change in log F{of}", options.f_sd)
    heavy_tails = options.f_heavy_tails or 0.0
    if options.f_states:
        by_age = dict(zip(ages_of(options.f_sd), log_sd, strict=True))
        log_sd = tuple(by_age[members[0]] for members in options.f_states.values())
        rho: Slots = ()
        if options.f_correlation != "none":
            meaning = f"correlation of changes in F{of} between ages"
            rho = (register.one(f"atanh_rho_F{suffix}", "correlation", meaning),)
        states = membership(options.f_states, stock.ages)
        return FishingSlots(states, log_sd, str(options.f_correlation), rho, heavy_tails=heavy_tails)
    firsts = year_effects.blocks(stock.years, options.selectivity_blocks).columns
    labels = [(f"_{year}", f" from {year}") if len(firsts) > 1 else ("", "") for year in firsts]
    selectivity = tuple(
        tuple(
            register.one(
                f"logit_sel{suffix}_{age}{block}", "selectivity", f"selectivity{of} at age {age}{words}"
            )
            for age in range(stock.ages[0], options.selectivity_plateau or 0)
        )
        for block, words in labels
    )
    return FishingSlots((0,) * len(stock.ages), log_sd, "none", (), selectivity, heavy_tails)


def _fleet(register: Register, model: StateSpace, stock: Stock, data: Year, number: int) -> FleetSlots:
    name, several = list(stock.fleets)[number], len(stock.fleets) > 1
    options, suffix, of = model.of_fleet(name), f"_{name}" * several, f" of {name}" * several
    fishing, at_age = _fishing(register, options, stock, suffix, of), options.catch == "at_age"
    label, what = (f"catch{suffix}", f"log catch{of}") if at_age else (f"crl{suffix}", f"catch logits{of}")
    errors, observed = ErrorSlots(), data.at_age[number]
    if observed.seen.any():
        sd = options.catch_sd or options.composition_sd
        log_sd = register.by_age(f"log_sd_{label}", "sd", f"SD of {what}", sd)
        error_model = options.catch_errors or ErrorModel()
        errors = _errors(
            register, label, what, log_sd, ages_of(sd), options.catch_correlation, error_model, observed
        )
    log_sd_total: Slots = ()
    if data.total.estimated_sd[:, number].any():
        log_sd_total = (register.one(f"log_sd_catch{suffix}", "sd", f"SD of log total catch{of}"),)
    log_scale = [
        register.one(
            f"log_scale{suffix}_{years}", "scale", f"true over reported catch{of}, {years.replace('_', ' ')}"
        )
        for years in year_effects.catch_scalings(options, stock)
    ]
    return FleetSlots(fishing, at_age, errors, log_sd_total, tuple(log_scale))


def _tags(register: Register, stock: Stock) -> TagSlots:
    if stock.tags is None:
        return TagSlots()
    kinds = [(f"_{kind}", f" of type {kind}") for kind in sorted(set(stock.tags.type))]
    survival, phi = (
        tuple(
            register.one(f"logit_tag_{name}{suffix}", "tag", f"{meaning} tags{words}")
            for suffix, words in kinds
        )
        for name, meaning in (
            ("survival", "share that survives and is seen, of"),
            ("phi", "mean over variance, of"),
        )
    )
    return TagSlots(tag_data.slot_ages(stock), survival, phi)


def _field(register: Register, model: StateSpace, stock: Stock, name: str) -> FieldSlots:
    options, words = (
        next(given for key, given in model.biology.items() if key == name),
        name.replace("_", " "),
    )
    scale = "logit" if name == "maturity" else "log"
    if name == "maturity":
        meaning = "the precision of observed maturity, as a share of 1000"
        observation: Slots = (register.one("logit_precision_maturity", "exactness", meaning),)
    else:
        observation = register.by_age(
            f"log_sd_observed_{name}", "sd", f"SD of observed log {words}", options.sd
        )
    return FieldSlots(
        (name, *["weight_january"] * (name == "weight" and stock.weight_january is None)),
        register.by_age(f"{scale}_mean_{name}", "mean", f"long-run median {words}", options.mean),
        (register.one(f"log_sd_{name}", "sd_field", f"scale of the process in {scale} {words}"),),
        tuple(
            register.one(f"log_smoothness_{name}_{along}", "smoothness", f"smoothness of {words} by {along}")
            for along in ("year", "cohort", "plus_group")[: 2 + options.plus_group]
        ),
        observation,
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
    return MortalitySlots(membership(groups, stock.ages), tuple(coefficients), tuple(log_sd), tuple(rho))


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
    "log_plateau": "recruitment at high SSB",
    "log_break": "SSB below which recruitment falls",
    "log_half_slope": "half of the recruits per unit SSB at low SSB",
    "log_rounding": "width of the bend in the stock-recruit curve",
    "atanh_rho_recruitment": "autocorrelation of log recruitment",
}


def _levels(register: Register, model: StateSpace, stock: Stock) -> tuple[Slots, Slots]:
    """The slots of the curve, and of the levels of recruitment in any blocks of years before the last."""
    if not model.recruitment_blocks:
        roles = {"atanh_rho_recruitment": "persistence"}
        names = CURVES[model.recruitment].parameters
        return tuple(
            register.one(name, roles.get(name, "recruitment"), _CURVE_MEANINGS[name]) for name in names
        ), ()
    levels = tuple(
        register.one(f"log_mean_recruitment_{year}", "recruitment", f"median recruitment from {year}")
        for year in (stock.years[0], *model.recruitment_blocks)
    )
    return levels[-1:], levels[:-1]


def parent_lags(model: StateSpace, stock: Stock) -> tuple[int, ...]:
    """See `Structure.parent_lags`."""
    return (tuple(range(1, int(stock.ages[0]) + 1)) or (0,)) if CURVES[model.recruitment].uses_ssb else (1,)


def lay_out(model: StateSpace, stock: Stock, data: Year) -> tuple[Structure, tuple[Parameter, ...]]:
    """Number the parameters of a model that has no option left open."""
    register = Register(
        {name: control.same_as for name, control in model.parameters.items() if control.same_as}
    )
    first_age, sampled = int(stock.ages[0]), any(observed.seen.any() for observed in data.at_age)
    near_equilibrium = model.equilibrium_ages or (() if sampled else stock.ages)
    if model.recruitment == "random_walk":  # the first recruits are then the equilibrium's own
        near_equilibrium = [age for age in near_equilibrium if age != first_age]
    surveys = tuple(
        _survey(register, model, stock, name, observed)
        for name, observed in zip(stock.surveys, data.indices, strict=True)
    )
    log_sd_numbers, (curve, earlier_levels) = (
        _numbers(register, model, stock),
        _levels(register, model, stock),
    )
    heavy_tails = model.numbers_heavy_tails * any(model.numbers_heavy_tails)
    structure = Structure(
        ages=len(stock.ages),
        plus_group=bool(stock.plus_group),
        recruitment=model.recruitment,
        parent_lags=parent_lags(model, stock),
        fbar=tuple(age - first_age for age in model.fbar_ages or ()),
        near_equilibrium=tuple(int(age) - first_age for age in near_equilibrium),
        surveys=surveys,
        log_sd_numbers=log_sd_numbers,
        curve=curve,
        earlier_levels=earlier_levels,
        recruit_shift=SHIFTS[model.recruitment_centre],
        process_errors=ProcessErrors(
            SHIFTS[model.survival_centre], heavy_tails * (len(stock.ages) if len(heavy_tails) == 1 else 1)
        ),
        fleets=tuple(_fleet(register, model, stock, data, number) for number in range(len(stock.fleets))),
        combined=tuple(ErrorSlots(latent=_latent_columns(observed)) for observed in data.combined),
        mortality=_mortality(register, model, stock),
        shares=_shares(register, stock),
        tags=_tags(register, stock),
        fields=tuple(_field(register, model, stock, name) for name in model.biology),
        positions=(),
    )
    parameters, positions = register.close()
    return structure._replace(positions=positions), parameters
