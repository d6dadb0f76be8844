"""Conditioning an operating model on a fit."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from yearclass.assessment import likelihood
from yearclass.assessment.bounded_catch import Truncated
from yearclass.assessment.design import stock_biology
from yearclass.assessment.fit import Fit
from yearclass.assessment.laplace import States, Theta
from yearclass.assessment.likelihood import Year
from yearclass.assessment.sampling.posterior import Posterior
from yearclass.assessment.structure import Structure
from yearclass.om import chance, dynamics, futures
from yearclass.om.compilation import program
from yearclass.om.dynamics import Scalar
from yearclass.om.errors import InputError
from yearclass.om.operating_model import OperatingModel
from yearclass.om.options import Future
from yearclass.om.projection import SERIES, Frame, Mortality, Population, Recruitment, Replicate
from yearclass.om.recruitment import CURVES
from yearclass.om.settings import format_ranges


class _Ending(NamedTuple):
    """How the fit ends. A NaN in `recruitment` stands for the replicate's own fitted value."""

    years: Year
    """The last `lag` years."""
    log_parents: Scalar
    """Log SSB behind the last recruits, if it is older than `years`."""
    recruitment: Recruitment
    mortality: Mortality | None


def _own_mortality(structure: Structure, parameters: likelihood.Parameters, ending: _Ending) -> Any:
    """The future process of M, with each NaN filled in from a replicate's parameters."""
    if ending.mortality is None or not structure.mortality.log_sd:
        return ending.mortality
    groups = likelihood.spread(structure.mortality.groups, len(parameters.sd_m))
    level = parameters.m_coefficients @ ending.years.m_basis[-1]
    own = Mortality(groups @ level, groups @ parameters.rho_m, groups * parameters.sd_m)
    return jax.tree.map(
        lambda given, fitted: jnp.where(jnp.isnan(given), fitted, given), ending.mortality, own
    )


def replicate_from(
    structure: Structure, ending: _Ending, theta: Theta, states: States, log_catch: Scalar
) -> Replicate:
    """One replicate, from its parameters and last states. A finite `log_catch` decides the last year's F."""
    parameters = likelihood.unpack(structure, theta)
    recent = jax.vmap(partial(likelihood.cohorts_of, structure, parameters))(states, ending.years)
    last, year = jax.tree.map(lambda x: x[-1], (recent, ending.years))
    pattern = likelihood.potential_f(structure, parameters, states[-1], year)[None]
    selectivity = pattern / pattern.max(axis=1, keepdims=True)
    target = jnp.exp(jnp.nan_to_num(log_catch))[None]
    level = dynamics.solve_f(last.log_numbers, selectivity, last.biology, target, jnp.array(10.0))
    last = last._replace(f=jnp.where(jnp.isnan(log_catch), last.f, level[:, None] * selectivity))
    log_ssb = jnp.log(jax.vmap(dynamics.ssb)(recent).at[-1].set(dynamics.ssb(last)))
    given = ending.recruitment
    sd = jnp.where(jnp.isnan(given.sd), parameters.sd_numbers[0], given.sd)
    shape = jnp.where(jnp.isnan(given.shape), parameters.curve, given.shape)
    process = given._replace(shape=shape, sd=sd, correction=given.correction * sd**2)
    log_parents = log_ssb[-1] if structure.parent_lags == (0,) else ending.log_parents
    log_recruits = last.log_numbers[0]
    deviation = log_recruits - process.log_mean(log_parents, log_recruits)
    shift = likelihood.log_m_shift(structure, parameters, states[-1], year)
    population = Population(last, log_ssb, deviation, jnp.array(False), shift)
    mortality = _own_mortality(structure, parameters, ending)
    return Replicate(
        population, selectivity, process, mortality, parameters.sd_numbers[1:], parameters.surveys
    )


def _replicates(
    structure: Structure, ending: _Ending, theta: Array, states: Array, log_catch: Array
) -> Replicate:
    return jax.vmap(partial(replicate_from, structure, ending))(theta, states, log_catch)


_replicates_program = program(_replicates, "structure")


def _root(covariance: np.ndarray) -> np.ndarray:
    """A Cholesky factor that allows for variables with no variance."""
    known = np.diag(np.diag(covariance) == 0)
    return np.linalg.cholesky(covariance + known) - known


class NormalStart:
    """Draws replicates from the joint normal approximation to the parameters and the last states."""

    def __init__(self, fit: Fit, ending: _Ending, respect_bounds: bool) -> None:
        self.structure, self.ending, self.year = fit.design.structure, ending, int(fit.stock.years[-1])
        mode, lag, count = fit.estimate.mode, self.structure.lag, len(fit.estimate.theta)
        through = np.vstack([np.eye(count), mode.sensitivity[-lag:].reshape(-1, count)])
        self.mean = np.concatenate([fit.estimate.theta, mode.states[-lag:].ravel()])
        own = np.pad(_root(mode.final_covariance), ((count, 0), (0, 0)))
        self.root = np.hstack([through @ _root(fit.vcov().to_numpy()), own])
        self.count, self.limits = count, (fit.design.controls.lower, fit.design.controls.upper)
        self.catch: Truncated | None = None
        if respect_bounds and fit.design.data.total.censored[-1]:
            column, described = SERIES.index("catch"), fit.described
            slope = np.zeros(len(self.mean))
            slope[:count], slope[-mode.states.shape[1] :] = (
                described.by_parameter[-1, column],
                described.by_state[-1, column],
            )
            self.log_catch, self.loading = described.logs[-1, column], slope @ self.root
            self.catch = Truncated(*(values[-1] for values in fit.bounded_catch))

    def __call__(self, seed: int | None, replicates: np.ndarray) -> Replicate:
        z = chance.normals(seed or 0, replicates, [self.year], {"start": len(self.mean)})["start"][:, 0]
        log_catch = np.full(len(z), np.nan)
        if seed is None:
            z = np.zeros_like(z)
        elif self.catch is not None:
            # Only the catch's own distribution changes. Given the catch, the rest stays as it was.
            sd = np.linalg.norm(self.loading)
            score = z @ self.loading / sd
            log_catch = self.catch.quantile(score)
            z = z + np.outer((log_catch - self.log_catch) / sd - score, self.loading / sd)
        theta, states = np.split(self.mean + z @ self.root.T, [self.count], axis=1)
        states = states.reshape(len(z), self.structure.lag, -1)
        theta, structure = np.clip(theta, *self.limits), self.structure
        # The state of M is in units of its SD. It is their product that is close to normal.
        change = (theta - self.mean[: self.count])[:, None, structure.find(structure.mortality.log_sd)]
        fitted = structure.split(self.mean[self.count :].reshape(structure.lag, -1))[2]
        process = structure.split(states)[2]
        process[:] = (process + fitted * change) * np.exp(-change)
        return _replicates_program(structure, self.ending, theta, states, log_catch)


class DrawStart:
    """Takes replicates from posterior draws. Each draw is used once before any is used again."""

    def __init__(self, posterior: Posterior, ending: _Ending) -> None:
        latent = posterior.groups["latent"]
        self.structure, self.ending = posterior.fit.design.structure, ending
        self.draws = [np.concatenate(latent[name].to_numpy()) for name in ("theta", "last_states")]

    def __call__(self, seed: int | None, replicates: np.ndarray) -> Replicate:
        draws, count = [x.mean(axis=0, keepdims=True) for x in self.draws], 1
        if seed is not None:
            draws, count = self.draws, len(self.draws[0])
        order = chance.normals(seed or 0, range(count), [0], {"draw": 1})["draw"].ravel().argsort()
        theta, states = (x[order[replicates % count]] for x in draws)
        return _replicates_program(self.structure, self.ending, theta, states, np.full(len(theta), np.nan))


def _lag_one(values: pd.Series) -> float:
    """The autocorrelation as R's acf computes it. Years that are not neighbours form no pair."""
    centred = values - values.mean()
    products = centred * centred.set_axis(centred.index + 1)
    return float(products.sum() / max((centred**2).sum(), 1e-300))


def _recruitment(fit: Fit, history: pd.DataFrame, future: Future) -> tuple[Recruitment, str]:
    """The process, and a sentence on it."""
    options, structure, years = future.recruitment, fit.design.structure, fit.stock.years
    chosen = list(options.years or years[1:])
    if not np.isin(chosen, years).all() or len(chosen) < 3:
        raise InputError(
            f"recruitment.years: {format_ranges(chosen)} is not allowed; choose three or more of "
            f"{format_ranges(years)}"
        )
    logs = np.log(history.recruitment[chosen])
    curve, shape, sd = structure.recruitment, np.full(2, np.nan), np.nan
    parents = np.maximum(np.arange(len(years)) - max(structure.parent_lags), 0)
    residuals = logs - pd.Series(fit.described.predicted.log_recruits[parents], years)[chosen]
    text = f"fitted {curve.replace('_', ' ')}"
    if options.curve == "mean":
        curve, shape, sd, residuals = "constant", np.array([logs.mean(), 0.0]), logs.std(), logs
        text = f"as in {format_ranges(chosen)}, whatever the SSB"
    rho, origin = options.autocorrelation, ""
    if options.years and options.curve == "fitted":
        if not isinstance(rho, str) or (curve, rho) == ("random_walk", "residuals"):
            raise InputError('recruitment.years: they have no effect on the fitted curve; set curve = "mean"')
        origin = f" as in {format_ranges(chosen)}"
    if rho == "residuals":
        rho = 0.0 if curve == "random_walk" else _lag_one(residuals)
    elif rho == "recruitment":
        rho = _lag_one(np.exp(logs))
    terms: Any = (
        list(CURVES).index(curve),
        shape,
        sd if options.sd is None else options.sd,
        rho,
        0.5 * options.bias_correction,
        options.deviation_from == "current_mean",
        options.extinction_ssb,
    )
    return Recruitment(*map(np.asarray, terms)), f"{text}, autocorrelation {rho:.2f}{origin}"  # type: ignore[arg-type]


def _mortality(fit: Fit, future: Future, recent: np.ndarray) -> tuple[Mortality | None, str]:
    """The process, with NaN for what each replicate has of its own, and a sentence on it.

    `recent` is the recent input M.
    """
    options, structure = future.natural_mortality, fit.design.structure
    draws, kind = len(structure.mortality.log_sd), fit.model.natural_mortality.kind
    shifts = np.log(
        fit.described.cohorts.biology.natural_mortality / fit.design.data.biology.natural_mortality
    )

    def mean_m(shift: Any) -> float:
        return (recent * np.exp(shift))[list(structure.fbar)].mean()

    text = f"{mean_m(shifts[-1]) * options.multiplier:.3g}"
    terms = (0.0, 1.0, 0.0)
    if options.process == "revert":
        half_life = 5.0 if options.half_life is None else options.half_life
        target: Any = 0.0 if options.mean == "input" else shifts.mean(axis=0)
        if isinstance(options.mean, float):
            target = np.log(options.mean / mean_m(0.0))
        terms = (target, 0.5 ** (1 / half_life) if half_life else 0.0, np.nan)
        text = f"from {text} to {mean_m(target) * options.multiplier:.3g}, half-life {half_life:g} years"
    elif kind == "input":
        return None, text
    elif options.process == "continue" and draws:
        terms, text = (
            (np.nan,) * 3,
            f"from {text}, as the fitted {'AR(1)' if kind == 'ar1' else 'random walk'}",
        )
    shapes = ((structure.ages,), (structure.ages,), (structure.ages, draws))
    return Mortality(*map(np.broadcast_to, terms, shapes)), text  # type: ignore[arg-type]


def _references(posterior: Posterior) -> dict[str, float]:
    """Posterior medians. A reference point that most draws lack does not exist."""
    medians = posterior.reference_points().set_index("reference")
    points = posterior.centre.reference_points()
    points[medians.index] = medians.estimate.where(medians.share > 0.5)
    return points.to_dict()


def condition(source: Fit | Posterior, future: Future) -> OperatingModel:
    """An operating model whose replicates start from the uncertainty in the last assessed year."""
    source.require_convergence("condition an operating model")
    fit = source.centre if isinstance(source, Posterior) else source
    stock, structure = fit.stock, fit.design.structure
    history = pd.DataFrame(np.exp(fit.described.logs[:, : len(SERIES)]), stock.years, list(SERIES))
    history.loc[~fit.design.data.fished, ["fbar", "catch"]] = 0.0
    before_spawning = future.fishing_before_spawning
    biology = stock_biology(
        stock, fit.model.fishing_before_spawning if before_spawning is None else before_spawning
    )
    shared = futures.environment(biology, future.biology)
    mortality, future_m = _mortality(fit, future, np.asarray(shared.mean.natural_mortality))
    m = shared.mean.natural_mortality * future.natural_mortality.multiplier
    shared = shared._replace(mean=shared.mean._replace(natural_mortality=m))
    process, recruitment = _recruitment(fit, history, future)
    last_years = jax.tree.map(lambda x: x[-structure.lag :], fit.design.data._replace(biology=biology))
    if future.natural_mortality.in_last_year:
        changed = last_years.biology.natural_mortality.copy()
        changed[-1] *= future.natural_mortality.multiplier
        last_years = last_years._replace(biology=last_years.biology._replace(natural_mortality=changed))
    parents = history.ssb.iloc[max(len(history) - 1 - structure.lag, 0)]
    surveys = tuple((name, own.design) for name, own in zip(stock.surveys, structure.surveys, strict=True))
    recruit_age = 0 if structure.parent_lags == (0,) else structure.lag
    ending, sampled = _Ending(last_years, np.log(parents), process, mortality), isinstance(source, Posterior)
    return OperatingModel(
        stock_name=stock.name,
        units=stock.units.model_dump(),
        frame=Frame(
            structure.ages,
            structure.plus_group,
            recruit_age,
            structure.fbar,
            surveys,
            len(structure.mortality.log_sd),
        ),
        environment=shared,
        future=future,
        start=DrawStart(source, ending)
        if isinstance(source, Posterior)
        else NormalStart(fit, ending, future.respect_catch_bounds),
        ages=tuple(int(age) for age in stock.ages),
        last_catch_year=max(fit.design.fleet.years),
        history=history,
        indices={name: survey.index.where(survey.index > 0) for name, survey in stock.surveys.items()},
        references=_references(source) if isinstance(source, Posterior) else fit.reference_points().to_dict(),
        reference_definition=fit.model.reference_points.definition,
        status_measure=fit.model.reference_points.measure,
        allocation=np.ones(1),
        description={
            "Start": "posterior draws" if sampled else "normal approximation",
            "Recruitment": recruitment,
            "Future M": future_m,
        },
        inputs=stock.inputs,
    )
