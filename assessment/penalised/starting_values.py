"""Starting values for the penalised model: an equilibrium population that yields the mean catch."""

import numpy as np

from yearclass.assessment.penalised import objective, series
from yearclass.assessment.penalised.compositions import Pooled
from yearclass.assessment.penalised.design import Design
from yearclass.om.population.history import SUPPLIED
from yearclass.om.population.selectivity_options import REACH

LEVELS = (0.5, 0.1, 1.5)
"""The F of that equilibrium, as multiples of M."""
_GUESSES = {"steepness": 0.75, "survey_share": 0.35, "precision": 1.5}


def _curves(design: Design) -> list[np.ndarray]:
    """Guess each selectivity curve's parameters from the young side of its users' mean age composition.

    A curve without samples of age is guessed from the ages at which the fish mature.
    """
    structure, data, ages, guesses = design.structure, design.data, design.stock.ages.to_numpy(float), []
    samples = (
        np.exp(data.samples.log_shares) * data.samples.used
        if isinstance(data.samples, Pooled)
        else data.samples
    )
    maturity = np.diff(data.biology.maturity.mean(axis=0), prepend=0.0).clip(1e-9)
    for number, curve in enumerate(structure.curves):
        composition = samples[:, np.array(structure.users)[list(structure.aged)] == number].sum(axis=(0, 1))
        composition = composition if composition.any() else maturity
        half = max(np.interp(0.2, np.cumsum(composition) / composition.sum(), ages + 0.5), ages[0], 0.5)
        width = max(0.15 * half, 0.3)
        if curve.by == "length":
            assert data.length is not None
            half = np.interp(half, ages, data.length.mean(axis=0))
            width = 0.1 * half
        full = min((half + 2 * width) / (REACH * curve.largest), 0.9)
        others = [np.log(full / (1 - full)), np.log(4 * width), 0.0][: len(curve.slots)]
        guesses.append(np.log([half, width]) if curve.kind == "logistic" else np.array(others))
    return guesses


def _large_enough(design: Design, theta: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Raise the parameters marked by `sizes` until the stock can supply its exact catches with ease."""
    for _ in range(40):
        described = series.describe(design, theta)
        supplied = (described.predicted.catch >= design.data.catch * (1 - SUPPLIED)).all()
        if described.cohorts.f.max() < 1.5 and supplied:
            break
        theta = theta + 0.15 * sizes
    return theta


def starting_values(design: Design, level: float) -> np.ndarray:
    """Guess the parameters from an equilibrium at F = `level` x M. Values that the user gave are kept."""
    structure, data, controls = design.structure, design.data, design.controls
    given = np.where(np.isnan(controls.fixed), controls.start, controls.fixed)
    theta = np.array(
        [
            _GUESSES.get(parameter.name, np.log(0.4) * (parameter.role == "sd"))
            for parameter in design.parameters
        ]
    )

    def put(slots: tuple[int, ...], values: np.ndarray) -> np.ndarray:
        at = np.array(structure.find(slots))
        at, values = at[at >= 0], values[at >= 0]
        theta[at] = np.where(np.isnan(given[at]), values, given[at])
        return theta[at]

    active = data.span.active
    m = data.biology.natural_mortality[active].mean(axis=0)
    if structure.log_m:
        prior = controls.prior_mean[structure.find(structure.log_m)]
        m = m / m.mean() * np.exp(put(structure.log_m, np.where(np.isnan(prior), np.log(m.mean()), prior)))
    values = tuple(
        put(curve.slots, guess) for curve, guess in zip(structure.curves, _curves(design), strict=True)
    )
    selected = np.asarray(objective.selectivities(structure, values, data.length)[0]).mean(axis=0)
    share, f = data.catch.sum(axis=0) / data.catch.sum(), level * m.mean()
    z = m + f * share @ selected
    numbers = np.exp(z - np.cumsum(z)) * np.append(-np.expm1(-z[:-1]), 1.0) / z
    exposed = (numbers * selected * data.biology.catch_weight[active].mean(axis=0)).sum(axis=1)
    log_recruits = np.log(data.catch[active].sum(axis=1).mean() / (f * share @ exposed))
    sizes = (structure.curve[0], *(structure.levels or structure.deviations))
    put(sizes, np.full(len(sizes), log_recruits))
    for slots, catch in ((structure.log_f, data.catch), (structure.log_f_before, data.catch_before)):
        if slots:
            rates = (catch + 0.01 * data.terms.catch_offset) / (np.exp(log_recruits) * exposed)
            put(slots, np.log(rates.clip(1e-13, 1.0)).ravel())
    theta = np.where(np.isnan(given), theta, given)
    if not structure.exact:
        return theta
    return _large_enough(
        design, theta, np.isin(np.arange(len(theta)), structure.find(sizes)) & np.isnan(given)
    )
