"""Conditioning an operating model on a fit, or on its posterior."""

import warnings
from dataclasses import replace
from functools import partial

import jax
import numpy as np
import pandas as pd

from yearclass.assessment.conditioning import own_past
from yearclass.assessment.conditioning.conditioner import Conditioner, Traits
from yearclass.assessment.conditioning.drawn_points import with_drawn_points
from yearclass.assessment.conditioning.penalised import PenalisedConditioner
from yearclass.assessment.conditioning.state_space import StateSpaceConditioner
from yearclass.assessment.fit import Fit
from yearclass.assessment.sampling import draw_selection
from yearclass.assessment.sampling.posterior import Posterior
from yearclass.assessment.stock.arrays import stock_biology, survey_design
from yearclass.assessment.stock.stock import Stock
from yearclass.om.building import assembly
from yearclass.om.building.assembly import Draw
from yearclass.om.building.future_processes import Ending
from yearclass.om.building.operating_model import OperatingModel
from yearclass.om.building.options import Scenario
from yearclass.om.building.record import Record, Remembered
from yearclass.om.population import dynamics, history
from yearclass.om.population.history import Unfished
from yearclass.om.population.projection import SERIES, Replicate
from yearclass.om.population.recruitment import CURVES
from yearclass.runtime.compilation import program
from yearclass.runtime.errors import InputError

_unfished, _catch = program(history.unfished, "life"), program(jax.vmap(dynamics.catch_biomass))


def _conditioner(fit: Fit) -> Conditioner:
    return StateSpaceConditioner(fit) if fit.model.kind == "state_space" else PenalisedConditioner(fit)


def traits_of(fit: Fit) -> Traits:
    """What depends on the kind of model, such as the years whose recruitment was estimated."""
    return _conditioner(fit).traits()


def check_names(stock: Stock, options: Scenario) -> None:
    """Check that the stock has the fleets and surveys that the `options` name."""
    measures = {name: survey.measures for name, survey in stock.surveys.items()}
    assembly.check_names(stock.fleets, measures, options)


def unfished(fit: Fit) -> Unfished:
    """The fitted past, had there been no fishing."""
    cohorts, curve = fit.described.cohorts, fit.described.parameters.curve
    log_multiples = cohorts.log_numbers[:, 0]
    if CURVES[fit.basis.recruitment].uses_ssb:
        log_multiples = log_multiples - _conditioner(fit).traits().log_expected
    return jax.tree.map(np.asarray, _unfished(fit.basis, curve, cohorts, log_multiples))


def _references(source: Fit | Posterior, centre: Fit) -> dict[str, float]:
    """The fit's reference points, or their posterior medians. One that most draws lack is NaN."""
    points = centre.reference_points()
    if isinstance(source, Posterior):
        medians = source.reference_points().set_index("reference")
        points[medians.index] = medians.estimate.where(medians.share > 0.5)
    return points.to_dict()


def _residual_sd(fit: Fit, survey: str) -> float:
    rows = fit.residuals().query("series == @survey and scale == 'log index'")
    if len(rows) < 3:
        raise InputError(f"surveys.{survey}.sd: {len(rows)} residuals are too few for an SD; give a number")
    return float((rows.observed - rows.predicted).std())


def _record(source: Fit | Posterior, fit: Fit, options: Scenario) -> Record:
    """The point estimates of the past. `fit` is the `source` itself, or the centre of its posterior."""
    stock, structure, described = fit.stock, fit.design.structure, fit.described
    columns = zip(fit.engine.columns()[: len(SERIES)], described.logs.T, strict=False)
    series = {column.quantity: np.exp(logs) * column.present for column, logs in columns}
    past = pd.DataFrame(series, stock.years)
    before_spawning = options.fishing_before_spawning
    if before_spawning is None:
        before_spawning = getattr(fit.model, "fishing_before_spawning", True)
    traits, shares = _conditioner(fit).traits(), [fleet.share for fleet in stock.fleets.values()]
    if len(shares) > 1 and set(shares) != {None}:
        traits = traits._replace(shares=np.array([share or 0.0 for share in shares]))
    catch = past[["catch"]].to_numpy() if len(shares) == 1 else np.asarray(_catch(described.cohorts))
    return Record(
        name=stock.name,
        units=stock.units.model_dump(),
        basis=fit.basis,
        lag=0 if structure.parents(2)[1] == 1 else structure.lag,
        history=past,
        references=_references(source, fit),
        conditions=fit.conditions,
        cohorts=described.cohorts,
        biology=_conditioner(fit).biology(stock_biology(stock, before_spawning)),
        selectivity=described.potential,
        unfished=Remembered(partial(unfished, fit)),
        catch=pd.DataFrame(catch, stock.years, list(stock.fleets)),
        last_catch_year=stock.last_catch_year,
        surveys={name: survey_design(stock, name, fit.model.fbar_ages) for name in stock.surveys},
        indices={name: survey.index.where(survey.index > 0) for name, survey in stock.surveys.items()},
        residual_sd=Remembered(partial(_residual_sd, fit)),
        m_kind=fit.model.natural_mortality.kind,
        **traits._asdict(),
    )


def _from_draws(fit: Fit, draws: list[np.ndarray], cells: list[np.ndarray] | None, ending: Ending) -> Draw:
    """Start each replicate from one of the `draws`, which hold the parameters and then any last states.

    `cells` are the strata of the draws. Without them, or without a seed, every replicate takes the mean.
    """
    build = _conditioner(fit).from_draws(ending)

    def start(seed: int | None, numbers: np.ndarray, attempt: int) -> Replicate:
        if seed is None or cells is None:
            means = [np.repeat(table.mean(axis=0, keepdims=True), len(numbers), axis=0) for table in draws]
            return build(None, numbers, means)
        attempt_seed = (seed + 7919 * int(attempt)) % 2**63
        chosen = draw_selection.chosen(cells, attempt_seed, numbers)
        return build(attempt_seed, numbers, [table[chosen] for table in draws])

    return start


def condition(source: Fit | Posterior, options: Scenario, allow_unconverged: bool = False) -> OperatingModel:
    """An operating model whose replicates start from the uncertainty in the last assessed year."""
    if not (allow_unconverged and isinstance(source, Fit) and np.isfinite(source.objective)):
        source.require_convergence("condition an operating model")
    if "strata" in options.model_fields_set and not options.stratify:
        warnings.warn("strata has no effect without stratify; add that, or remove strata", stacklevel=2)
    fit = source.centre if isinstance(source, Posterior) else source
    if isinstance(source, Posterior):
        latent = source.groups["latent"]
        cells = draw_selection.cells(source, options.stratify, options.strata)
        draws = [
            np.concatenate(latent[name].to_numpy()) for name in ("theta", "last_states") if name in latent
        ]
        drawing, origin = partial(_from_draws, fit, draws, cells), "posterior draws"
        origin += f", stratified by {' and '.join(options.stratify)}" * bool(options.stratify)
    elif not fit.converged:
        mode = fit.estimate.mode
        states = [] if mode is None else [mode.states[None, -fit.design.structure.lag :]]
        drawing = partial(_from_draws, fit, [fit.estimate.theta[None], *states], None)
        origin = "the estimates alone, as the fit did not converge"
    elif options.stratify:
        raise InputError("stratify: this is for posterior draws; sample the fit first, or remove stratify")
    else:
        drawing = partial(_conditioner(fit).from_normal, respect_bounds=options.respect_catch_bounds)
        origin = "normal approximation"
    record = _record(source, fit, options)
    om = assembly.assemble(record, options, partial(own_past.drawing, drawing, record, options), origin)
    if options.reference_points == "drawn" and not record.has_own_pasts:
        om = with_drawn_points(om, source)
    description = {
        **om.description,
        **({"Changed to converge": "; ".join(fit.fallbacks)} if fit.fallbacks else {}),
    }
    return replace(om, fit=getattr(source, "fit", source), inputs=fit.stock.inputs, description=description)
