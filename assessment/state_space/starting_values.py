"""Starting values, from a rough cohort analysis of the data."""

import numpy as np
import pandas as pd
from scipy.special import logit

from yearclass.assessment.estimation.parameters import spread
from yearclass.assessment.state_space.design import Design
from yearclass.assessment.stock.fleet import limits
from yearclass.runtime.arrays import Array

_BY_ROLE = {
    "sd": np.log(0.5),
    "sd_m": np.log(0.1),
    "correlation": 0.5,
    "rho_m": 1.0,
    "persistence": 1.0,
    "smoothness": 1.0,
}
"""Parameters with any other role start at 0, unless the cohort analysis says more."""
_TERMINAL_F = 0.4


def _filled(values: np.ndarray) -> np.ndarray:
    """Fill the gaps in each column by straight lines through the years."""
    return pd.DataFrame(values).interpolate(limit_direction="both").to_numpy()


def _fleet_catch(design: Design, number: int) -> np.ndarray:
    """A positive catch for every year and age. If totals are fitted, it sums to the bounds' middle."""
    data, fleet = design.data, list(design.stock.fleets.values())[number]
    counts, seen = fleet.numbers.to_numpy(), data.at_age[number].seen
    if design.structure.fleets[number].at_age:
        logs = _filled(np.log(np.where(counts > 0, counts, np.nan)))
        return np.exp(np.where(np.isnan(logs), np.nanmin(logs), logs))
    if seen.any():
        counts = np.where(seen[:, :1], np.nan_to_num(counts).clip(0), np.nan)
        shares = _filled(counts / counts.sum(axis=1, keepdims=True))
    else:
        shares = np.exp(-np.cumsum(data.biology.natural_mortality + _TERMINAL_F, axis=1))
    shares = shares + 0.05 * shares.mean(axis=0) + 1e-5
    lower, upper = limits(fleet)
    guesses = pd.DataFrame(
        {"lower": np.where(lower > 0, lower, np.nan), "upper": np.where(upper > 0, upper, np.nan)}
    )
    middle = np.log(guesses).mean(axis=1).where(lower > 0).to_numpy()
    total = np.exp(_filled(middle))[:, 0]
    total = np.where(upper > 0, np.minimum(total, upper), total)
    weight = data.biology.catch_weight[:, number]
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


def _catches(design: Design) -> np.ndarray:
    """The catch by year, fleet and age. Where only the sum is known, the fleets keep their nearest shares."""
    catches = np.stack([_fleet_catch(design, number) for number in range(len(design.stock.fleets))], axis=1)
    if (combined := design.stock.combined_catch) is not None:
        catches *= np.where(combined > 0, combined / catches.sum(axis=1), 1.0)[:, None]
    return catches


def _rising(design: Design, catch: np.ndarray) -> int:
    """How many ages are taken to be less than fully selected."""
    if (
        design.model.of_fleet(next(iter(design.stock.fleets))).fishing == "separable"
        and len(design.stock.fleets) == 1
    ):
        return len(design.structure.fleets[0].fishing.logit_selectivity[0])
    return min(int(np.log(catch).mean(axis=0).argmax()) + 1, design.structure.ages - 1)


def _separated(rate: np.ndarray, numbers: np.ndarray, rising: int) -> tuple[np.ndarray, np.ndarray]:
    """Split F at age into that of the fully selected ages, and the selectivity of the `rising` ones."""
    f = (rate * numbers)[:, rising:].sum(axis=1) / numbers[:, rising:].sum(axis=1)
    return f, np.clip(np.median(rate / f[:, None], axis=0), 1e-3, 0.9)[:rising]


def _fishing(
    design: Design, number: int, rate: np.ndarray, numbers: np.ndarray, theta: np.ndarray
) -> np.ndarray:
    """A fleet's states, from its F at age.

    Its selectivity, or the constants of its AR(1), go into `theta`.
    """
    structure, fishing = design.structure, design.structure.fleets[number].fishing
    if design.model.of_fleet(list(design.stock.fleets)[number]).fishing == "separable":
        f, selectivity = _separated(rate, numbers, len(fishing.logit_selectivity[0]))
        for block in fishing.logit_selectivity:
            theta[structure.find(block)] = logit(selectivity)
        return np.log(f)[:, None]
    members = spread(fishing.states, len(fishing.log_sd))
    log_f = np.log(rate) @ members / members.sum(axis=0)
    if fishing.drift:
        means = np.append(log_f.mean(axis=0)[:-1] - log_f.mean(), log_f.mean())
        theta[structure.find(fishing.drift)] = means * (1 - np.tanh(_BY_ROLE["persistence"]))
    return log_f


def _recruitment(design: Design, numbers: np.ndarray, theta: np.ndarray) -> None:
    """Put into `theta` a curve that passes through the median SSB and recruitment."""
    structure, biology = design.structure, design.data.biology
    log_ssb = np.log(np.median((numbers * biology.maturity * biology.weight).sum(axis=1)))
    log_recruits = np.median(np.log(numbers[:, 0]))
    theta[structure.find(structure.earlier_levels)] = log_recruits
    theta[structure.find(structure.curve)] = {
        "beverton_holt": [log_recruits - log_ssb + np.log(3), np.log(2) - log_ssb],
        "ricker": [log_recruits - log_ssb + 0.5, np.log(0.5) - log_ssb],
        "constant": [log_recruits],
        "random_walk": [],
        "segmented": [log_recruits, log_ssb],
        "smooth_segmented": [log_ssb, log_recruits - log_ssb - np.log(2), log_ssb - 1],
        "ar1": [log_recruits, 0.5],
    }[structure.recruitment]


def _fields(design: Design, theta: np.ndarray) -> list[Array]:
    """Each field of biology starts at its observations. Its means and SDs go into `theta`."""
    structure, starts = design.structure, []
    for slots, observed in zip(structure.fields, design.data.measured, strict=True):
        starts.append(
            field := logit(np.clip(observed.value, 1e-3, 1 - 1e-3)) if slots.is_share else observed.value
        )
        theta[structure.find(slots.mean)] = field.mean(axis=0)
        theta[structure.find(slots.log_sd)] = np.log(3 * np.std(field - field.mean(axis=0)) + 0.01)
        if not slots.is_share:
            theta[structure.find(slots.observation)] = np.log(np.std(np.diff(field, axis=0)) / 2 + 0.01)
    return starts


def _tags(design: Design, numbers: np.ndarray, theta: np.ndarray) -> None:
    """Put into `theta` the survival that gives each type of tag its recaptures."""
    if (tags := design.data.tags) is not None:
        slots = design.structure.tags
        possible = tags.seen * np.exp(tags.log_effort) / numbers[:, slots.ages]
        recaptured, possible_by_kind = (
            np.tensordot(by_record, tags.kind, 2) for by_record in (tags.recaptured, possible)
        )
        survival = np.clip(recaptured / np.maximum(possible_by_kind, 1e-300), 1e-6, 0.8)
        theta[design.structure.find(slots.logit_survival)] = logit(survival)


def starting_values(design: Design) -> tuple[np.ndarray, np.ndarray]:
    """Return starting values for the parameters and for the states."""
    structure, m, catches = design.structure, design.data.biology.natural_mortality, _catches(design)
    catch = catches.sum(axis=1)
    rising = _rising(design, catch)
    selectivity = np.minimum((np.arange(structure.ages) + 1) / (rising + 1), 1) ** 2
    for _ in range(2):
        numbers = _cohort_analysis(catch, m, selectivity)
        rate = -np.log1p(-np.minimum(catch / numbers * np.exp(m / 2), 0.9))
        selectivity[:rising] = _separated(rate, numbers, rising)[1]
    theta = np.array([_BY_ROLE.get(parameter.role, 0.0) for parameter in design.parameters])
    log_f = [
        _fishing(design, at, rate * (catches[:, at] / catch), numbers, theta)
        for at in range(len(structure.fleets))
    ]
    _recruitment(design, numbers, theta)
    _tags(design, numbers, theta)
    states = np.zeros((len(numbers), structure.width))
    parts = structure.split(states)
    for part, start in zip(
        (parts.log_numbers, *parts.log_f, *parts.fields),
        (np.log(numbers), *log_f, *_fields(design, theta)),
        strict=True,
    ):
        part[:] = start
    return theta, states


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
