"""Conditioning an operating model on a fit, or on its posterior."""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd

from yearclass.assessment import endings
from yearclass.assessment.endings import Ending
from yearclass.assessment.fit import Fit
from yearclass.assessment.penalised import replicates as penalised
from yearclass.assessment.penalised.series import recent_fishing
from yearclass.assessment.sampling import selection
from yearclass.assessment.sampling.posterior import Posterior
from yearclass.assessment.state_space import replicates as state_space
from yearclass.assessment.stock_arrays import stock_biology, survey_design
from yearclass.om import futures
from yearclass.om.errors import InputError, suggest
from yearclass.om.formatting import digits
from yearclass.om.operating_model import OperatingModel
from yearclass.om.options import FutureSurvey, Scenario
from yearclass.om.projection import SERIES, Frame, Past, Replicate

_KINDS: dict[str, Any] = {"state_space": state_space, "catch_at_age": penalised}


def check_names(stock: Any, options: Scenario) -> None:
    """Of the fleets and surveys that the options speak of."""
    first = options.first_allocation
    named: dict[str, tuple[str, Collection[str]]] = {
        "allocation": ("fleet", options.allocation or ()),
        "age_samples.sd": ("fleet", options.age_samples.sd),
        "first_allocation.fleet": ("fleet", [first.fleet] if first and first.fleet else []),
        "surveys": ("survey", options.surveys),
    }
    for option, (kind, names) in named.items():
        for name in names:
            if name not in (known := getattr(stock, f"{kind}s")):
                raise InputError(f"{option}: there is no {kind} '{name}'; {suggest(name, known)}")
    for name, survey in options.surveys.items():
        if survey.measures and stock.surveys[name].measures == "numbers_at_age":
            raise InputError(f"surveys.{name}.measures: this is an index at age; remove measures")


def _allocation(fit: Fit, options: Scenario) -> np.ndarray:
    fleets = fit.stock.fleets
    if options.allocation is not None:
        shares = np.array([options.allocation.get(name, 0.0) for name in fleets])
    elif len(fleets) == 1:
        return np.ones(1)
    elif any(own.share is not None for own in fleets.values()):
        shares = np.array([own.share or 0.0 for own in fleets.values()])
    else:
        shares = recent_fishing(fit.design.data) @ fit.design.data.catch
    if not abs(shares.sum() - 1) < 0.02 and (options.allocation is not None or not shares.any()):
        raise InputError(f"allocation: the fleets' shares add up to {shares.sum():g}; make that 1")
    return shares / shares.sum()


def _references(source: Fit | Posterior, centre: Fit) -> dict[str, float]:
    """The fit's, or posterior medians. A reference point that most draws lack does not exist."""
    points = centre.reference_points()
    if isinstance(source, Posterior):
        medians = source.reference_points().set_index("reference")
        points[medians.index] = medians.estimate.where(medians.share > 0.5)
    return points.to_dict()


def _from_posterior(posterior: Posterior, build: Any, options: Scenario) -> Callable[..., Replicate]:
    latent, groups = posterior.groups["latent"], selection.cells(posterior, options.stratify, options.strata)
    draws = [np.concatenate(latent[name].to_numpy()) for name in ("theta", "last_states") if name in latent]

    def start(seed: int | None, replicates: np.ndarray) -> Replicate:
        if seed is None:
            return build(*(np.repeat(x.mean(axis=0, keepdims=True), len(replicates), axis=0) for x in draws))
        chosen = selection.chosen(groups, seed, replicates)
        return build(*(x[chosen] for x in draws))

    return start


def _completed(
    start: Any, stock: Any, options: Scenario, past: Past, seed: int | None, numbers: np.ndarray
) -> Replicate:
    """The replicates, observed as the options say. One with no past of its own gets the fit's."""
    own, surveys = jax.tree.map(np.asarray, start(seed, numbers)), []
    for name, response in zip(stock.surveys, own.surveys, strict=True):
        changes = options.surveys.get(name, FutureSurvey())
        errors = response.errors._replace(sd=response.errors.sd * changes.sd_times)
        log_q = response.log_q - changes.bias_correction * errors.sd**2 / 2
        surveys.append(response._replace(log_q=log_q, errors=errors))
    catch_errors = [
        errors._replace(sd=np.full_like(errors.sd, options.age_samples.sd[name]))
        if name in options.age_samples.sd
        else errors
        for name, errors in zip(stock.fleets, own.catch_errors, strict=True)
    ]
    past = own.past or jax.tree.map(lambda x: np.broadcast_to(x, (len(numbers), *np.shape(x))), past)
    return own._replace(surveys=tuple(surveys), catch_errors=tuple(catch_errors), past=past)


def _frame(fit: Fit, options: Scenario, ending: Ending) -> Frame:
    structure, surveys, m = fit.design.structure, [], options.natural_mortality
    for name in fit.stock.surveys:
        design, measures = survey_design(fit.stock, name), options.surveys.get(name, FutureSurvey()).measures
        surveys.append((name, design._replace(measures=measures or design.measures)))
    sampling = _KINDS[fit.model.kind].sampling(fit)
    own_year = structure.parents(2)[1] == 1
    return Frame(
        structure.ages,
        structure.plus_group,
        0 if own_year else structure.lag,
        structure.fbar,
        tuple(surveys),
        0 if ending.mortality is None else ending.mortality.loading.shape[1],
        bool(m.sd or m.pulse or m.process == "approach"),
        sampling and sampling._replace(of=options.age_samples.of),
        fit.model.reference_points.measure,
    )


def condition(source: Fit | Posterior, options: Scenario) -> OperatingModel:
    """An operating model whose replicates start from the uncertainty in the last assessed year."""
    source.require_convergence("condition an operating model")
    fit = source.centre if isinstance(source, Posterior) else source
    stock, kind, m, recruits = (
        fit.stock,
        _KINDS[fit.model.kind],
        options.natural_mortality,
        options.recruitment,
    )
    check_names(stock, options)
    columns = zip(fit.engine.columns()[: len(SERIES)], fit.described.logs.T, strict=False)
    history = pd.DataFrame({own.quantity: np.exp(logs) * own.present for own, logs in columns}, stock.years)
    before_spawning = options.fishing_before_spawning
    if before_spawning is None:
        before_spawning = getattr(fit.model, "fishing_before_spawning", True)
    biology = stock_biology(stock, before_spawning)
    shared = futures.environment(biology, options.biology)
    mortality, future_m = endings.mortality(fit, m, np.asarray(shared.mean.natural_mortality))
    shared = shared._replace(
        mean=shared.mean._replace(natural_mortality=shared.mean.natural_mortality * m.multiplier)
    )
    process, recruitment = endings.recruitment(fit, recruits)
    ending = Ending(
        process,
        mortality,
        biology,
        m.multiplier if m.in_last_year else 1.0,
        stock.years.isin(endings.recruit_years(fit, recruits)),
        {
            "sd": recruits.sd == "residuals",
            "first": recruits.first_year == "mean",
            "juvenile": recruits.juvenile_mortality,
        },
        endings.m_weights(fit, m),
    )
    if isinstance(source, Posterior):
        start = _from_posterior(source, kind.from_draws(fit, ending), options)
        origin = "posterior draws" + f", stratified by {' and '.join(options.stratify)}" * bool(
            options.stratify
        )
    elif options.stratify:
        raise InputError("stratify: this is for posterior draws; sample the fit first, or remove stratify")
    else:
        start, origin = kind.NormalStart(fit, ending, options.respect_catch_bounds), "normal approximation"
    references, measure, allocation = (
        _references(source, fit),
        fit.model.reference_points.measure,
        _allocation(fit, options),
    )
    if m.pulse and np.isnan(references["ssb_unfished"]):
        raise InputError("natural_mortality.pulse: this fit has no unfished SSB to set it off; remove it")
    past: Any = (history[measure].to_numpy(), history[["catch"]].to_numpy(), references)
    description = {"Start": origin, "Recruitment": recruitment, "Future M": future_m}
    if len(allocation) > 1:
        description["Allocation"] = ", ".join(
            f"{name} {x:.1%}" for name, x in zip(stock.fleets, allocation, strict=True)
        )
    if first := options.first_allocation:
        description["First allocation"] = (
            f"{digits(first.catch)}, {'within' if first.within_tac else 'on top of'} the TAC"
        )
    return OperatingModel(
        stock_name=stock.name,
        units=stock.units.model_dump(),
        frame=_frame(fit, options, ending),
        environment=shared,
        future=options,
        start=partial(_completed, start, stock, options, Past(*past)),
        ages=tuple(int(age) for age in stock.ages),
        fleets=tuple(stock.fleets),
        last_catch_year=max(year for fleet in stock.fleets.values() for year in fleet.years),
        history=history,
        indices={name: survey.index.where(survey.index > 0) for name, survey in stock.surveys.items()},
        references=references,
        reference_definition=fit.model.reference_points.definition,
        allocation=allocation,
        description=description,
        fit=source.fit if isinstance(source, Posterior) else source,
        inputs=stock.inputs,
    )
