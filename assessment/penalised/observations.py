"""The observations of a penalised model: beside their predictions, or simulated from them."""

from typing import Any

import numpy as np
import pandas as pd

from yearclass.assessment.estimates import Description
from yearclass.assessment.observations import rows
from yearclass.assessment.penalised import compositions
from yearclass.assessment.penalised.design import Design
from yearclass.assessment.stock import Stock

COMPOSITION_SCALE = "centred log share"


def table(design: Design, described: Description) -> pd.DataFrame:
    """Each fleet's catch and compositions, then each survey. A bin goes by the age that anchors it."""
    stock, data, predicted = design.stock, design.data, described.predicted
    caught, parts = data.fished & (data.catch > 0) & (predicted.catch > 0), []
    logs = [np.log(np.where(caught, own, 1.0)) for own in (data.catch, predicted.catch)]
    shares, used = (
        np.asarray(compositions.centred(data.samples.log_shares, data.samples.used)),
        data.samples.used,
    )
    # Centring takes one degree of freedom from each sample.
    sd = np.sqrt(
        predicted.sample_variance[:, None] * (1 - 1 / np.maximum(used.sum(axis=2, keepdims=True), 2))
    )
    for at, name in enumerate(stock.fleets):
        catch = (x[:, [at]] for x in (caught, *logs, data.catch_sd))
        parts.append(rows(stock.years, name, "log total catch", ["all"], *catch))
        sample = (x[:, at] for x in (used, shares, shares - predicted.sample_errors, sd))
        parts.append(rows(stock.years, name, COMPOSITION_SCALE, stock.ages, *sample))
    for (name, survey), index, mean, own in zip(
        stock.surveys.items(), data.indices, predicted.log_indices, described.parameters.index_sd, strict=True
    ):
        parts.append(
            rows(
                stock.years,
                name,
                "log index",
                survey.index.columns,
                index.seen,
                index.value,
                mean,
                own[:, None],
            )
        )
    return pd.concat(parts, ignore_index=True)


def purposes(design: Design) -> dict[str, int]:
    """The draws that a year of `simulated` takes."""
    stock = design.stock
    fleets = {f"catch {name}": 1 + len(stock.ages) for name in stock.fleets}
    return fleets | {f"survey {name}": survey.index.shape[1] for name, survey in stock.surveys.items()}


def simulated(design: Design, truth: Description, fitted: Description, noise: dict[str, Any]) -> Stock:
    """Observations of `truth`, with the real gaps and the `fitted` catchabilities and variances."""
    stock, data, cohorts, fleets, surveys = design.stock, design.data, truth.cohorts, {}, {}
    z = cohorts.biology.natural_mortality + cohorts.f.sum(axis=1)
    exposed = np.exp(cohorts.log_numbers) * -np.expm1(-z) / z
    for at, (name, fleet) in enumerate(stock.fleets.items()):
        errors = noise[f"catch {name}"]
        total = (
            truth.predicted.catch[:, at]
            * np.exp(data.catch_sd[:, at] * errors[:, 0])
            * (data.catch[:, at] > 0)
        )
        sample = exposed * truth.parameters.selectivity[at]
        sample *= np.exp(np.sqrt(fitted.predicted.sample_variance[at]) * errors[:, 1:])
        sample *= (fleet.numbers.sum(axis=1).to_numpy() / sample.sum(axis=1))[:, None]
        numbers = pd.DataFrame(sample, stock.years, stock.ages).loc[data.samples.used[:, at].any(axis=1)]
        totals = {"total": pd.Series(total, stock.years)[~data.carried], "lower": None, "upper": None}
        fleets[name] = fleet.update(numbers=numbers.reindex(stock.years), **totals)
    for at, (name, survey) in enumerate(stock.surveys.items()):
        logs = truth.predicted.log_indices[at] - truth.predicted.log_q[at] + fitted.predicted.log_q[at]
        logs += truth.parameters.index_sd[at][:, None] * noise[f"survey {name}"]
        surveys[name] = survey.update(index=survey.index.mask(data.indices[at].seen, np.exp(logs)))
    return stock.simulated(fleets, surveys)
