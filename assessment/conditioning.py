"""Conditioning an operating model on a fit."""

from typing import Any

import jax
import numpy as np
import pandas as pd

from yearclass.assessment.fit import Fit
from yearclass.assessment.sampling.posterior import Posterior
from yearclass.assessment.state_space.design import stock_biology
from yearclass.assessment.state_space.replicates import DrawStart, Ending, NormalStart
from yearclass.om import futures
from yearclass.om.errors import InputError
from yearclass.om.operating_model import OperatingModel
from yearclass.om.options import Future
from yearclass.om.projection import SERIES, Frame, Mortality, Recruitment
from yearclass.om.recruitment import CURVES
from yearclass.om.settings import format_ranges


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
    parents = structure.parents(len(years))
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


def _references(posterior: Posterior, centre: Fit) -> dict[str, float]:
    """Posterior medians. A reference point that most draws lack does not exist."""
    medians = posterior.reference_points().set_index("reference")
    points = centre.reference_points()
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
    ending = Ending(last_years, np.log(parents), process, mortality)
    start: DrawStart | NormalStart
    if isinstance(source, Posterior):
        start, origin, references = DrawStart(source, ending), "posterior draws", _references(source, fit)
    else:
        start, origin = NormalStart(fit, ending, future.respect_catch_bounds), "normal approximation"
        references = fit.reference_points().to_dict()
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
        start=start,
        ages=tuple(int(age) for age in stock.ages),
        last_catch_year=max(fit.design.fleet.years),
        history=history,
        indices={name: survey.index.where(survey.index > 0) for name, survey in stock.surveys.items()},
        references=references,
        reference_definition=fit.model.reference_points.definition,
        status_measure=fit.model.reference_points.measure,
        allocation=np.ones(1),
        description={
            "Start": origin,
            "Recruitment": recruitment,
            "Future M": future_m,
        },
        inputs=stock.inputs,
    )
