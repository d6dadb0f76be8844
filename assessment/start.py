"""Starting values, from a rough cohort analysis of the data."""

import numpy as np
import pandas as pd

from yearclass.assessment.design import Design

_SD = 0.5
_TERMINAL_F = 0.4


def _filled(values: np.ndarray) -> np.ndarray:
    """Gaps closed by straight lines through the years."""
    return pd.DataFrame(values).interpolate(limit_direction="both").to_numpy()


def _catch_at_age(design: Design) -> np.ndarray:
    """Positive numbers for every year and age, adding up to the middle of the bounds."""
    data, counts = design.data, design.fleet.numbers.to_numpy()
    if data.composition.seen.any():
        counts = np.where(data.composition.seen[:, :1], counts, np.nan)
        shares = _filled(counts / counts.sum(axis=1, keepdims=True))
    else:
        shares = np.exp(-np.cumsum(data.biology.natural_mortality + _TERMINAL_F, axis=1))
    shares = shares + 0.05 * shares.mean(axis=0) + 1e-5
    lower, upper = np.asarray(design.fleet.lower), np.asarray(design.fleet.upper)
    guesses = pd.DataFrame(
        {"lower": np.where(lower > 0, lower, np.nan), "upper": np.where(upper > 0, upper, np.nan)}
    )
    middle = np.log(guesses).mean(axis=1).where(lower > 0).to_numpy()
    total = np.exp(_filled(middle))[:, 0]
    total = np.where(upper > 0, np.minimum(total, upper), total)
    weight = data.biology.catch_weight[:, 0]
    per_share = (shares * np.where(weight.any(axis=1, keepdims=True), weight, weight.max(axis=0))).sum(axis=1)
    return shares * (total / per_share)[:, None]


def _cohort_analysis(catch: np.ndarray, m: np.ndarray, selectivity: np.ndarray) -> np.ndarray:
    """Numbers at age, worked back along each cohort by Pope's approximation."""
    z = m + _TERMINAL_F * selectivity
    numbers = catch * z / (_TERMINAL_F * selectivity * -np.expm1(-z))
    for year in range(len(catch) - 2, -1, -1):
        half = np.exp(m[year, :-2] / 2)
        numbers[year, :-2] = (numbers[year + 1, 1:-1] * half + catch[year, :-2]) * half
    return numbers


def starting_values(design: Design) -> tuple[np.ndarray, np.ndarray]:
    """The parameters and the states."""
    structure, biology = design.structure, design.data.biology
    m, rising = biology.natural_mortality, len(structure.logit_selectivity)
    catch = _catch_at_age(design)
    selectivity = np.minimum((np.arange(structure.ages) + 1) / (rising + 1), 1) ** 2
    for _ in range(2):
        numbers = _cohort_analysis(catch, m, selectivity)
        rate = -np.log1p(-np.minimum(catch / numbers * np.exp(m / 2), 0.9))
        f = (rate * numbers)[:, rising:].sum(axis=1) / numbers[:, rising:].sum(axis=1)
        selectivity[:rising] = np.clip(np.median(rate / f[:, None], axis=0), 0.01, 0.9)[:rising]

    theta = np.full(len(design.parameters), np.log(_SD))
    theta[list(structure.logit_selectivity)] = np.log(selectivity[:rising] / (1 - selectivity[:rising]))
    log_ssb = np.log(np.median((numbers * biology.maturity * biology.weight).sum(axis=1)))
    log_recruits = np.median(np.log(numbers[:, 0]))
    theta[list(structure.curve)] = {
        "beverton_holt": [log_recruits - log_ssb + np.log(3), np.log(2) - log_ssb],
        "ricker": [log_recruits - log_ssb + 0.5, np.log(0.5) - log_ssb],
        "constant": [log_recruits],
        "random_walk": [],
    }[structure.recruitment]
    theta[[slot for survey in structure.surveys for slot in survey.log_q]] = 0.0
    return theta, np.log(np.column_stack([numbers, f]))


def with_catchability(design: Design, theta: np.ndarray, log_indices: tuple[np.ndarray, ...]) -> np.ndarray:
    """`theta` with each ln q moved by the mean residual of its index."""
    theta = theta.copy()
    for survey, observed, predicted in zip(
        design.structure.surveys, design.data.indices, log_indices, strict=True
    ):
        for slot in set(survey.log_q):
            residuals = (observed.value - predicted)[observed.seen & (np.array(survey.log_q) == slot)]
            theta[slot] += residuals.mean() if residuals.size else 0.0
    return theta
