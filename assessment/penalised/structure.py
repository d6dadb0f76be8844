"""The shape of a penalised model on a stock: which parameters it has, and where each one acts."""

from typing import NamedTuple

import numpy as np

from yearclass.assessment.estimation.constraints import Control
from yearclass.assessment.estimation.parameters import NONE, Parameter, Register, Slots
from yearclass.assessment.penalised import selectivity_curves
from yearclass.assessment.penalised.options import CatchAtAge, SurveyModel
from yearclass.assessment.penalised.selectivity_curves import Curve
from yearclass.assessment.stock.arrays import survey_design
from yearclass.assessment.stock.stock import Stock
from yearclass.om.population.observation import SurveyDesign
from yearclass.runtime.errors import InputError


class SurveySlots(NamedTuple):
    design: SurveyDesign
    q_weights: str
    log_sd: Slots


class Structure(NamedTuple):
    """All that a compiled program depends on, apart from the shapes of the data.

    A slot numbers a parameter in the order in which it was registered. `same_as` can merge parameters, so
    `positions` gives each slot's position in the parameter vector.
    """

    ages: int
    first_age: int
    plus_group: bool
    fbar: tuple[int, ...]
    curve: Slots
    """The slots of ln R0 and steepness."""
    log_m: Slots
    levels: Slots
    """The log of mean recruitment, and of that behind the first year. An equilibrium start has neither."""
    partition: bool
    variances: Slots
    """The surveys' share and the total precision, or else the log SD of recruitment."""
    surveys: tuple[SurveySlots, ...]
    fleets: int
    curves: tuple[Curve, ...]
    users: tuple[int, ...]
    """For each fleet and then each survey, the position of its curve, or `NONE`."""
    aged: tuple[int, ...]
    measured: tuple[int, ...]
    """Counting the fleets and then the surveys, the positions of those with samples of age, and of length."""
    multinomial: bool
    exact: bool
    mean_per_recruit: bool
    """Whether unfished SSB per recruit is a mean over years, in place of that of the mean biology."""
    log_f_before: Slots
    """Each fleet's log F in the equilibrium before the first year."""
    nodes: Slots
    first_deviations: Slots
    deviations: Slots
    """One for each year. With an equilibrium start they are the log recruits, which are less correlated."""
    log_f: Slots
    """One for each year and fleet, in order of year."""
    positions: Slots

    @property
    def recruitment(self) -> str:
        return "beverton_holt"

    @property
    def lag(self) -> int:
        return max(self.first_age, 1)

    def parents(self, years: int) -> np.ndarray:
        """For each year, the year whose SSB predicts its recruits. The first stands in for earlier ones."""
        return np.maximum(np.arange(years) - self.first_age, 0)

    def find(self, slots: Slots) -> list[int]:
        """The positions of these slots in the parameter vector."""
        return [NONE if slot == NONE else self.positions[slot] for slot in slots]


def _variances(register: Register, model: CatchAtAge) -> Slots:
    if model.variances == "separate":
        return (register.one("log_sd_recruit", "sd", "SD of log recruitment about the curve"),)
    return (
        register.one(
            "survey_share", "variance", "the surveys' share of the total variance", (1e-6, 1 - 1e-6)
        ),
        register.one("precision", "variance", "one over the total variance", (1e-6, np.inf)),
    )


def _surveys(register: Register, model: CatchAtAge, stock: Stock) -> tuple[SurveySlots, ...]:
    surveys = []
    for name, survey in stock.surveys.items():
        options, log_sd = model.surveys.get(name, SurveyModel()), Slots()
        if options.estimate_sd is False and survey.sd is None:
            raise InputError(f"model.surveys.{name}.estimate_sd: the survey has no sd; give it one")
        if model.variances == "separate" and (options.estimate_sd or survey.sd is None):
            what = "SD" if survey.sd is None else "multiple of the given SD"
            suffix = f"_{name}" * (len(stock.surveys) > 1)
            log_sd = (register.one(f"log_sd_index{suffix}", "sd", f"{what} of log index of {name}"),)
        surveys.append(SurveySlots(survey_design(stock, name), options.q_weights, log_sd))
    return tuple(surveys)


def lay_out(
    model: CatchAtAge, stock: Stock, years: range, fished: np.ndarray, trace: np.ndarray
) -> tuple[Structure, tuple[Parameter, ...], dict[str, Control]]:
    """Number the parameters. Returns the structure, the parameters, and the controls that options imply.

    `fished` and `trace` are by year and fleet. `fished` marks where there is an F, and `trace` where that F
    is fitted to a catch of 0.
    """
    register = Register(
        {name: control.same_as for name, control in model.parameters.items() if control.same_as}
    )
    one, mortality, wide = register.one, model.natural_mortality, (-15.0, 15.0)
    suffixes = {name: f"_{name}" * (len(stock.fleets) > 1) for name in stock.fleets}
    when = "in the first year" if mortality.kind == "spline" else "in all years"
    free, sources = model.start == "free", [source for _, source in stock.sources]
    structure = Structure(
        ages=len(stock.ages),
        first_age=int(stock.ages[0]),
        plus_group=bool(stock.plus_group),
        fbar=tuple(age - int(stock.ages[0]) for age in model.fbar_ages or ()),
        curve=(
            one("log_R0", "size", "unfished recruitment"),
            one(
                "steepness",
                "steepness",
                "share of unfished recruitment at a fifth of unfished SSB",
                (0.2, 1.0),
            ),
        ),
        log_m=() if mortality.kind == "input" else (one("log_M", "m", f"mean M over the ages, {when}"),),
        levels=(
            one("log_mean_recruitment", "size", "geometric mean of recruitment"),
            one("log_first_recruitment", "size", "recruitment behind the first year's older fish"),
        )
        if free
        else (),
        partition=model.variances == "partition",
        variances=_variances(register, model),
        surveys=_surveys(register, model, stock),
        fleets=len(stock.fleets),
        curves=(selected := selectivity_curves.lay_out(register, model, stock)).curves,
        users=selected.users,
        aged=tuple(at for at, source in enumerate(sources) if source.numbers is not None),
        measured=tuple(at for at, source in enumerate(sources) if source.lengths is not None),
        multinomial=model.compositions == "multinomial",
        exact=model.catch == "exact",
        mean_per_recruit=model.unfished_years is not None,
        log_f_before=tuple(
            one(f"log_F{suffixes[name]}_before", "f_before", f"F of {name} before {years[0]}", (-30.0, 3.0))
            if fleet.equilibrium_catch
            else NONE
            for name, fleet in stock.fleets.items()
            if not free
        ),
        nodes=tuple(
            one(f"M_node_{node + 1}", "node", f"yearly change in ln M at node {node + 1}", (-5.0, 5.0))
            for node in range(mortality.nodes * (mortality.kind == "spline"))
        ),
        first_deviations=tuple(
            one(
                f"deviation_age_{age}", "deviation", f"deviation of ln N at age {age} in the first year", wide
            )
            for age in stock.ages[1:]
            if free
        ),
        deviations=tuple(
            one(f"deviation_{year}", "deviation", f"deviation of log recruitment in {year}", wide)
            if free
            else one(f"log_recruitment_{year}", "deviation", f"recruitment in {year}")
            if year in (model.deviation_years or years)
            else NONE
            for year in years
        ),
        log_f=tuple(
            one(f"log_F{suffix}_{year}", "trace" if is_trace else "f", f"F of {name} in {year}", (-30.0, 3.0))
            if has_f
            else NONE
            for year, fished_in_year, trace_in_year in zip(years, fished, trace, strict=True)
            for (name, suffix), has_f, is_trace in zip(
                suffixes.items(), fished_in_year, trace_in_year, strict=True
            )
            if model.catch != "exact"
        ),
        positions=(),
    )
    parameters, positions = register.close()
    return structure._replace(positions=positions), parameters, selected.controls
