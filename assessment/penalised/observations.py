"""The observations of a penalised model: beside their predictions, or simulated from them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from yearclass.assessment.estimation.estimates import Description
from yearclass.assessment.estimation.observations import rows
from yearclass.assessment.penalised import compositions
from yearclass.assessment.penalised.design import Design
from yearclass.assessment.penalised.objective import Prediction
from yearclass.assessment.stock.stock import Stock
from yearclass.runtime.arrays import Array

COMPOSITION_SCALE = "centred log share"
SHARE_SCALES = {"numbers": "share at age", "lengths": "share in length bin"}


class _Multinomial(NamedTuple):
    """A series of multinomial samples, by year and bin."""

    source: int
    """Its place among the fleets and then the surveys."""
    field: str
    """The field of that fleet or survey that holds it: "numbers" or "lengths"."""
    counts: Array
    shares: Array


def _multinomial(design: Design, predicted: Prediction) -> list[_Multinomial]:
    structure, data = design.structure, design.data
    ages = [
        _Multinomial(source, "numbers", np.asarray(data.samples)[:, column], predicted.age_shares[:, column])
        for column, source in enumerate(structure.aged * structure.multinomial)
    ]
    lengths = zip(structure.measured, data.lengths, predicted.length_shares, strict=True)
    return ages + [
        _Multinomial(source, "lengths", sample.counts, shares) for source, sample, shares in lengths
    ]


def _compositions(design: Design, predicted: Prediction) -> list[pd.DataFrame]:
    """The compositions' rows. A pooled bin has the age that anchors it, and a length bin its number."""
    stock, samples, parts = design.stock, design.data.samples, []
    names = [*stock.fleets, *stock.surveys]
    if isinstance(samples, compositions.Pooled):
        assert predicted.sample_variance is not None
        centred = np.asarray(compositions.centred(samples.log_shares, samples.used))
        # Centring takes one degree of freedom from each sample.
        kept = 1 - 1 / np.maximum(samples.used.sum(axis=2, keepdims=True), 2)
        arrays = (
            samples.used,
            centred,
            centred - predicted.sample_errors,
            np.sqrt(predicted.sample_variance[:, None] * kept),
        )
        for column, source in enumerate(design.structure.aged):
            parts.append(
                rows(
                    stock.years,
                    names[source],
                    COMPOSITION_SCALE,
                    stock.ages,
                    *(array[:, column] for array in arrays),
                )
            )
    for source, field, counts, shares in _multinomial(design, predicted):
        size = np.maximum(counts.sum(axis=1, keepdims=True), 1e-300)
        labels = stock.ages if field == "numbers" else range(1, counts.shape[1] + 1)
        seen, sd = np.broadcast_to(size > 1e-300, counts.shape), np.sqrt(shares * (1 - shares) / size)
        parts.append(
            rows(stock.years, names[source], SHARE_SCALES[field], labels, seen, counts / size, shares, sd)
        )
    return parts


def table(design: Design, described: Description) -> pd.DataFrame:
    """A row for each observation: each fleet's catch unless it is exact, the compositions, the surveys."""
    stock, data, predicted = design.stock, design.data, described.predicted
    caught, parts = data.fished & (data.catch > 0) & (predicted.catch > 0) & (not design.structure.exact), []
    logs = [np.log(np.where(caught, catch, 1.0)) for catch in (data.catch, predicted.catch)]
    for fleet, name in enumerate(stock.fleets):
        catch = (array[:, [fleet]] for array in (caught, *logs, data.catch_sd))
        parts.append(rows(stock.years, name, "log total catch", ["all"], *catch))
    parts += _compositions(design, predicted)
    for (name, survey), index, mean, sd in zip(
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
                sd[:, None],
            )
        )
    return pd.concat(parts, ignore_index=True)


def purposes(design: Design) -> dict[str, int]:
    """How many standard normal draws `simulated` takes in a year, by purpose."""
    stock = design.stock
    fleets = {f"catch {name}": 1 + len(stock.ages) for name in stock.fleets}
    surveys = {f"survey {name}": survey.index.shape[1] for name, survey in stock.surveys.items()}
    return fleets | surveys | {f"ages {name}": len(stock.ages) for name in stock.surveys} | {"samples": 1}


def _drawn(table: pd.DataFrame, counts: Array, shares: Array, z: np.ndarray) -> pd.DataFrame:
    """Draw Dirichlet shares with the variance of a multinomial sample, whose size need not be whole."""
    size, generator = (
        counts.sum(axis=1, keepdims=True),
        np.random.default_rng(z.ravel().copy().view(np.uint64)),
    )
    drawn = np.array(
        [generator.dirichlet(np.maximum(weights, 1e-9)) for weights in shares * np.maximum(size - 1, 0.1)]
    )
    return table.mask(np.broadcast_to(size > 0, table.shape), drawn * table.sum(axis=1).to_numpy()[:, None])


def simulated(
    design: Design, truth: Description, fitted: Description, noise: Mapping[str, np.ndarray]
) -> Stock:
    """Simulate observations of `truth`, with the real gaps and the `fitted` catchabilities and variances."""
    stock, structure, data = design.stock, design.structure, design.data
    sources = [source for _, source in stock.sources]
    changes: list[dict[str, pd.DataFrame | pd.Series | None]] = []
    for place, name in enumerate(stock.fleets):
        errors = data.catch_sd[:, place] * noise[f"catch {name}"][:, 0] * (not structure.exact)
        total = pd.Series(
            truth.predicted.catch[:, place] * np.exp(errors) * (data.catch[:, place] > 0), stock.years
        )
        changes.append({"total": total[~data.carried], "lower": None, "upper": None})
    for place, (name, survey) in enumerate(stock.surveys.items()):
        logs = (
            truth.predicted.log_indices[place] - truth.predicted.log_q[place] + fitted.predicted.log_q[place]
        )
        logs += truth.parameters.index_sd[place][:, None] * noise[f"survey {name}"]
        changes.append({"index": survey.index.mask(data.indices[place].seen, np.exp(logs))})
    draws = [noise[f"catch {name}"][:, 1:] for name in stock.fleets] + [
        noise[f"ages {name}"] for name in stock.surveys
    ]
    samples = [source.numbers for source in sources if source.numbers is not None]
    for column, place in enumerate(structure.aged * (not structure.multinomial)):
        assert isinstance(data.samples, compositions.Pooled)
        errors = np.sqrt(fitted.predicted.sample_variance[column]) * draws[place]
        sample = compositions.shares(truth.predicted.age_shares[:, column] * np.exp(errors))
        numbers = pd.DataFrame(sample, stock.years, stock.ages).mul(samples[column].sum(axis=1), axis=0)
        changes[place]["numbers"] = numbers.loc[data.samples.used[:, column].any(axis=1)].reindex(stock.years)
    for number, (place, field, counts, shares) in enumerate(_multinomial(design, truth.predicted)):
        changes[place][field] = _drawn(
            getattr(sources[place], field), counts, shares, noise["samples"] + number
        )
    in_order = iter(changes)
    fleets = {name: fleet.update(**next(in_order)) for name, fleet in stock.fleets.items()}
    surveys = {name: survey.update(**next(in_order)) for name, survey in stock.surveys.items()}
    return stock.simulated(fleets, surveys)
