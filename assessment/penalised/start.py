"""Starting values for the penalised model: an equilibrium population that yields the mean catch."""

import numpy as np

from yearclass.assessment.penalised.design import Design

LEVELS = (0.5, 0.1, 1.5)
"""The F of that equilibrium, as multiples of M."""
_GUESSES = {"steepness": 0.75, "survey_share": 0.35, "precision": 1.5}


def _ogives(design: Design) -> np.ndarray:
    """By fleet, the age at half selection and the width, from the young side of its mean composition."""
    samples, ages = design.data.samples, design.stock.ages.to_numpy(float)
    shares = (np.exp(samples.log_shares) * samples.used).sum(axis=0)
    maturity = np.diff(design.data.biology.maturity.mean(axis=0), prepend=0.0).clip(1e-9)
    result = []
    for own in shares:
        own = own if own.any() else maturity
        half = max(np.interp(0.2, np.cumsum(own) / own.sum(), ages + 0.5), ages[0], 0.5)
        result.append((half, max(0.15 * half, 0.3)))
    return np.array(result)


def starting_values(design: Design, level: float) -> np.ndarray:
    structure, data, controls, ages = (
        design.structure,
        design.data,
        design.controls,
        design.stock.ages.to_numpy(),
    )
    given = np.where(np.isnan(controls.fixed), controls.start, controls.fixed)
    theta = np.array([_GUESSES.get(own.name, np.log(0.4) * (own.role == "sd")) for own in design.parameters])

    def put(slots: tuple[int, ...], values: object) -> np.ndarray:
        at = structure.find(slots)
        theta[at] = np.where(np.isnan(given[at]), values, given[at])  # type: ignore[call-overload]
        return theta[at]

    active = data.span.active
    m = data.biology.natural_mortality[active].mean(axis=0)
    if structure.log_m:
        prior = controls.prior_mean[structure.find(structure.log_m)]
        m = m / m.mean() * np.exp(put(structure.log_m, np.where(np.isnan(prior), np.log(m.mean()), prior)))
    half, width = (
        np.exp(put(sum(structure.selectivity, ()), np.log(_ogives(design)).ravel())).reshape(-1, 2).T
    )
    selected = 1 / (1 + np.exp((half[:, None] - ages) / width[:, None]))
    share, f = data.catch.sum(axis=0) / data.catch.sum(), level * m.mean()
    z = m + f * share @ selected
    numbers = np.exp(z - np.cumsum(z)) * np.append(-np.expm1(-z[:-1]), 1.0) / z
    exposed = (numbers * selected * data.biology.catch_weight[active].mean(axis=0)).sum(axis=1)
    log_recruits = np.log(data.catch[active].sum(axis=1).mean() / (f * share @ exposed))
    put((structure.curve[0], *structure.levels), log_recruits)
    rates = (data.catch + 0.01 * data.terms.catch_offset) / (np.exp(log_recruits) * exposed)
    has = np.array(structure.log_f) >= 0
    put(tuple(np.array(structure.log_f)[has]), np.log(rates.clip(1e-13, 1.0)).ravel()[has])
    return np.where(np.isnan(given), theta, given)
