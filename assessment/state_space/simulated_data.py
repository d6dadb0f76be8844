"""Observations of a simulated past, with the errors that the likelihood assumes and the real data's gaps."""

from collections.abc import Mapping

import jax
import numpy as np
import pandas as pd
from scipy import special

from yearclass.assessment.state_space import fields, tag_data
from yearclass.assessment.state_space.design import Design
from yearclass.assessment.state_space.series import Described
from yearclass.assessment.state_space.terms import total_catch
from yearclass.assessment.state_space.year_data import OPEN_BOUND
from yearclass.assessment.stock.fleet import Fleet
from yearclass.assessment.stock.stock import Stock
from yearclass.om.population.observation import Errors
from yearclass.runtime.arrays import Array
from yearclass.runtime.compilation import program

Noise = Mapping[str, np.ndarray]
"""Standard normal draws by year, under the name of their purpose."""

_errors = program(jax.vmap(Errors.drawn))


def _of_fleet(purpose: str, number: int) -> str:
    return f"{purpose} of fleet {number + 1}" if number else purpose


def _source_purposes(design: Design) -> list[str]:
    fleets = [_of_fleet("at age", number) for number in range(len(design.stock.fleets))]
    return [
        *fleets,
        *(f"survey {name}" for name in design.stock.surveys),
        *["combined catch"] * len(design.data.combined),
    ]


def purposes(design: Design) -> dict[str, int]:
    """How many standard normal draws a year's observations need for each purpose."""
    counts = {_of_fleet("catch", number): 2 for number in range(len(design.stock.fleets))}
    counts |= {
        name: source.value.shape[1]
        for name, source in zip(_source_purposes(design), design.data.sources, strict=True)
    }
    counts |= {f"observed {name}": design.structure.ages for name in design.model.biology}
    return counts | ({} if design.data.tags is None else {"tags": len(design.structure.tags.ages)})


def _like(real: pd.DataFrame, values: np.ndarray) -> pd.DataFrame:
    """A table of `values` with the labels, years and gaps of the `real` one, but not its remarks."""
    table = pd.DataFrame(values, real.index, real.columns)
    table.attrs = {key: real.attrs[key] for key in ("listed_years", "gaps") if key in real.attrs}
    return table


def _drawn(design: Design, truth: Described, source: int, noise: Noise) -> np.ndarray:
    """A source's values on the scale where they are fitted, in every year."""
    z = noise[_source_purposes(design)[source]]
    return np.asarray(truth.predicted.sources[source] + _errors(truth.predicted.errors[source], z))


def _recorded(design: Design, truth: Described, source: int, noise: Noise) -> np.ndarray:
    """A source's values as they would be recorded: with the real gaps, and 0 if under any detection limit."""
    real, values = design.data.sources[source], np.exp(_drawn(design, truth, source, noise))
    if real.below is None:
        return np.where(real.seen, values, np.nan)
    limit = design.model.detection_limits[design.source_names[source]]
    return np.where(real.seen | real.below, values * (values >= limit), np.nan)


def _totals(
    design: Design, truth: Described, number: int, fitted_log_catch: Array, z: np.ndarray
) -> dict[str, pd.Series]:
    """Simulate a fleet's totals with their errors, and bounds that are as wide as the real ones.

    The log catch falls uniformly between its bounds, which is the process under which the censored likelihood
    is exact. A lone bound keeps, on average, its distance from the fitted catch.
    """
    total, fleet = design.data.total, list(design.stock.fleets.values())[number]
    bounds, sd = total.log_bounds[:, number], total_catch.sd(truth.parameters, total)[:, number]
    given = np.abs(bounds) < OPEN_BOUND
    distance = np.where(given, np.abs(bounds - fitted_log_catch[:, [number]]), 0.0).sum(axis=1)
    width = np.where(given.all(axis=1), np.diff(bounds)[:, 0], 2 * distance) * total.censored[:, number]
    lower = truth.predicted.log_catch[:, number] + sd * z[:, 0] - width * special.ndtr(z[:, 1])
    logs = {"lower": lower, "upper": lower + width, "total": lower}
    return {
        key: (real := getattr(fleet, key)).mask(real > 0, np.exp(log_values))
        for key, log_values in logs.items()
    }


def _fleet(design: Design, truth: Described, number: int, fitted_log_catch: Array, noise: Noise) -> Fleet:
    fleet, slots = list(design.stock.fleets.values())[number], design.structure.fleets[number]
    numbers, fished = np.full(fleet.numbers.shape, np.nan), slots.fishing.fished
    if slots.errors.log_sd and slots.at_age:
        numbers[:, fished] = _recorded(design, truth, number, noise)
    elif slots.errors.log_sd:
        logits = _drawn(design, truth, number, noise)
        left = np.cumprod(np.pad(special.expit(-logits), ((0, 0), (1, 0)), constant_values=1.0), axis=1)
        shares = left * np.pad(special.expit(logits), ((0, 0), (0, 1)), constant_values=1.0)
        weight = (shares * truth.cohorts.biology.catch_weight[:, number, fished]).sum(axis=1)
        total = np.exp(truth.predicted.log_catch[:, number]) / np.where(weight > 0, weight, 1.0)
        numbers[:, fished] = np.where(design.data.at_age[number].seen[:, :1], shares * total[:, None], np.nan)
    totals = _totals(design, truth, number, fitted_log_catch, noise[_of_fleet("catch", number)])
    return fleet.update(numbers=_like(fleet.numbers, numbers), **totals)


def _schedules(design: Design, truth: Described, noise: Noise) -> dict[str, pd.DataFrame]:
    """The observed table of each schedule that is a process."""
    tables = {}
    for slots, parameters, field in zip(
        design.structure.fields, truth.parameters.fields, truth.predicted.fields, strict=True
    ):
        name, error = slots.schedules[0], parameters.observation
        z = noise[f"observed {name}"]
        if slots.is_share:
            share = special.betaincinv(
                error * special.expit(field), error * special.expit(-field), special.ndtr(z)
            )
            values = np.clip(0.5 + (share - 0.5) / fields.SQUEEZE, 0, 1)
        else:
            values = np.exp(field + error * z)
        tables[name] = _like(fields.table_of(design.stock, name), values)
    return tables


def _tags(design: Design, truth: Described, z: np.ndarray) -> pd.DataFrame:
    """The real records, with recaptures at the quantiles `z` of their negative binomials."""
    tags, cells = design.data.tags, tag_data.cells(design.stock)
    assert tags is not None
    logit_phi = (tags.kind @ truth.parameters.logit_tag_phi)[cells]
    size, phi, quantile = (
        np.exp(truth.predicted.log_recaptures[cells] + logit_phi),
        special.expit(logit_phi),
        special.ndtr(z[cells]),
    )
    counts = np.where(quantile > phi**size, np.ceil(special.nbdtrik(quantile, size, phi)), 0.0)
    records = design.stock.tags.assign(recaptured=counts * tags.seen[cells])
    records.attrs = {}
    return records


def observed(design: Design, truth: Described, fitted_log_catch: Array, noise: Noise) -> Stock:
    """The design's stock, with simulated observations of the `truth`."""
    stock, others = design.stock, _schedules(design, truth, noise)
    fleets = {
        name: _fleet(design, truth, at, fitted_log_catch, noise) for at, name in enumerate(stock.fleets)
    }
    if (weight := others.pop("catch_weight", None)) is not None:
        fleets = {name: fleet.update(weight=weight) for name, fleet in fleets.items()}
    surveys = {
        name: survey.update(index=_like(survey.index, _recorded(design, truth, source, noise)))
        for source, (name, survey) in enumerate(stock.surveys.items(), len(fleets))
    }
    if design.data.combined:
        numbers = np.full(stock.combined_catch.shape, np.nan)
        numbers[:, design.structure.fished] = _recorded(design, truth, len(fleets) + len(surveys), noise)
        others["combined_catch"] = _like(stock.combined_catch, numbers)
    if design.data.tags is not None:
        others["tags"] = _tags(design, truth, noise["tags"])
    return stock.simulated(fleets, surveys, **others)
