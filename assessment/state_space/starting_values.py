"""Starting values, from a rough cohort analysis of the data."""

import numpy as np
import pandas as pd

from yearclass.assessment.estimation.parameters import spread
from yearclass.assessment.state_space.design import Design
from yearclass.assessment.stock.fleet import limits
from yearclass.runtime.arrays import Array

_BY_ROLE = {"sd": np.log(0.5), "sd_m": np.log(0.1), "correlation": 0.5, "rho_m": 1.0}
"""Parameters with any other role start at 0, unless the cohort analysis says more."""
_TERMINAL_F = 0.4


def _filled(values: np.ndarray) -> np.ndarray:
    """Fill the gaps in each column by straight lines through the years."""
    return pd.DataFrame(values).interpolate(limit_direction="both").to_numpy()


def _catch_at_age(design: Design) -> np.ndarray:
    """A positive catch for every year and age. If totals are fitted, it sums to the bounds' middle."""
    data, counts = design.data, design.fleet.numbers.to_numpy()
    if design.structure.catch.at_age:
        logs = _filled(np.log(np.where(counts > 0, counts, np.nan)))
        return np.exp(np.where(np.isnan(logs), np.nanmin(logs), logs))
    if data.at_age.seen.any():
        counts = np.where(data.at_age.seen[:, :1], np.nan_to_num(counts).clip(0), np.nan)
        shares = _filled(counts / counts.sum(axis=1, keepdims=True))
    else:
        shares = np.exp(-np.cumsum(data.biology.natural_mortality + _TERMINAL_F, axis=1))
    shares = shares + 0.05 * shares.mean(axis=0) + 1e-5
    lower, upper = limits(design.fleet)
    guesses = pd.DataFrame(
        {"lower": np.where(lower > 0, lower, np.nan), "upper": np.where(upper > 0, upper, np.nan)}
    )
    middle = np.log(guesses).mean(axis=1).where(lower > 0).to_numpy()
    total = np.exp(_filled(middle))[:, 0]
    total = np.where(upper > 0, np.minimum(total, upper), total)
    weight = data.biology.catch_weight[:, 0]
    per_share = (shares * np.where(weight.any(axis=1, keepdims=True), weight, weight.max(axis=0))).sum(axis=1)
    return shares * (total / per_share)[:, None]


def _cohort_analysis(catch: np.ndarray, m: Array, selectivity: np.ndarray) -> np.ndarray:
    """Numbers at age, worked back along each cohort by Pope's approximation."""
    z = m + _TERMINAL_F * selectivity
    numbers = catch * z / (_TERMINAL_F * selectivity * -np.expm1(-z))
    for year in range(len(catch) - 2, -1, -1):
        half = np.exp(m[year, :-2] / 2)
        numbers[year, :-2] = (numbers[year + 1, 1:-1] * half + catch[year, :-2]) * half
    return numbers


def starting_values(design: Design) -> tuple[np.ndarray, np.ndarray]:
    """Return starting values for the parameters and for the states."""
    structure, biology, fishing = design.structure, design.data.biology, design.structure.fishing
    m, catch = biology.natural_mortality, _catch_at_age(design)
    separable = design.model.fishing == "separable"
    commonest = min(int(np.log(catch).mean(axis=0).argmax()) + 1, structure.ages - 1)
    rising = len(fishing.logit_selectivity[0]) if separable else commonest
    selectivity = np.minimum((np.arange(structure.ages) + 1) / (rising + 1), 1) ** 2
    for _ in range(2):
        numbers = _cohort_analysis(catch, m, selectivity)
        rate = -np.log1p(-np.minimum(catch / numbers * np.exp(m / 2), 0.9))
        f = (rate * numbers)[:, rising:].sum(axis=1) / numbers[:, rising:].sum(axis=1)
        selectivity[:rising] = np.clip(np.median(rate / f[:, None], axis=0), 1e-3, 0.9)[:rising]

    theta = np.array([_BY_ROLE.get(parameter.role, 0.0) for parameter in design.parameters])
    log_f = np.log(f)[:, None]
    if separable:
        for block in fishing.logit_selectivity:
            theta[structure.find(block)] = np.log(selectivity[:rising] / (1 - selectivity[:rising]))
    else:
        members = spread(fishing.states, len(fishing.log_sd))
        log_f = np.log(rate) @ members / members.sum(axis=0)
    log_ssb = np.log(np.median((numbers * biology.maturity * biology.weight).sum(axis=1)))
    log_recruits = np.median(np.log(numbers[:, 0]))
    theta[structure.find(structure.curve)] = {
        "beverton_holt": [log_recruits - log_ssb + np.log(3), np.log(2) - log_ssb],
        "ricker": [log_recruits - log_ssb + 0.5, np.log(0.5) - log_ssb],
        "constant": [log_recruits],
        "random_walk": [],
    }[structure.recruitment]
    processes = np.zeros((len(numbers), len(structure.mortality.log_sd)))
    return theta, np.hstack([np.log(numbers), log_f, processes])


def with_catchability(design: Design, theta: np.ndarray, log_indices: tuple[Array, ...]) -> np.ndarray:
    """Move each ln q in `theta` by the mean residual of its index."""
    total, count = np.zeros_like(theta), np.zeros_like(theta)
    for survey, observed, mean in zip(
        design.structure.surveys, design.data.indices, log_indices, strict=True
    ):
        positions = design.structure.find(survey.log_q)
        np.add.at(total, positions, ((observed.value - mean) * observed.seen).sum(axis=0))
        np.add.at(count, positions, observed.seen.sum(axis=0))
    return theta + total / np.maximum(count, 1)
