"""The observations of a penalised model: beside their predictions, or simulated from them."""

from typing import Any

import numpy as np
import pandas as pd

from yearclass.assessment.estimation.estimates import Description
from yearclass.assessment.estimation.observations import rows
from yearclass.assessment.penalised import compositions
from yearclass.assessment.penalised.design import Design
from yearclass.assessment.stock.stock import Stock

COMPOSITION_SCALE = "centred log share"
SHARE_SCALES = {"numbers": "share at age", "lengths": "share in length bin"}


def _multinomial(design: Design, predicted: Any) -> list[tuple[int, str, np.ndarray, np.ndarray]]:
    """For each such series: its place among the fleets and surveys, its field, counts and shares."""
    structure, data = design.structure, design.data
    found = [
        (at, "numbers", data.samples[:, column], predicted.age_shares[:, column])
        for column, at in enumerate(structure.aged * structure.multinomial)
    ]
    lengths = zip(structure.measured, data.lengths, predicted.length_shares, strict=True)
    return found + [(at, "lengths", own.counts, shares) for at, own, shares in lengths]


def _compositions(design: Design, predicted: Any) -> list[pd.DataFrame]:
    """A pooled bin goes by the age that anchors it, and a length bin by its number."""
    stock, samples, parts = design.stock, design.data.samples, []
    names = [*stock.fleets, *stock.surveys]
    if not design.structure.multinomial:
        shares = np.asarray(compositions.centred(samples.log_shares, samples.used))
        # Centring takes one degree of freedom from each sample.
        kept = 1 - 1 / np.maximum(samples.used.sum(axis=2, keepdims=True), 2)
        arrays = (
            samples.used,
            shares,
            shares - predicted.sample_errors,
            np.sqrt(predicted.sample_variance[:, None] * kept),
        )
        for column, at in enumerate(design.structure.aged):
            parts.append(
                rows(stock.years, names[at], COMPOSITION_SCALE, stock.ages, *(x[:, column] for x in arrays))
            )
    for at, field, counts, shares in _multinomial(design, predicted):
        size = np.maximum(counts.sum(axis=1, keepdims=True), 1e-300)
        labels = stock.ages if field == "numbers" else range(1, counts.shape[1] + 1)
        seen, sd = np.broadcast_to(size > 1e-300, counts.shape), np.sqrt(shares * (1 - shares) / size)
        parts.append(
            rows(stock.years, names[at], SHARE_SCALES[field], labels, seen, counts / size, shares, sd)
        )
    return parts


def table(design: Design, described: Description) -> pd.DataFrame:
    """Each fleet's catch, unless it is exact, then the compositions, then each survey."""
    stock, data, predicted = design.stock, design.data, described.predicted
    caught, parts = data.fished & (data.catch > 0) & (predicted.catch > 0) & (not design.structure.exact), []
    logs = [np.log(np.where(caught, own, 1.0)) for own in (data.catch, predicted.catch)]
    for at, name in enumerate(stock.fleets):
        catch = (x[:, [at]] for x in (caught, *logs, data.catch_sd))
        parts.append(rows(stock.years, name, "log total catch", ["all"], *catch))
    parts += _compositions(design, predicted)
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
    surveys = {f"survey {name}": survey.index.shape[1] for name, survey in stock.surveys.items()}
    return fleets | surveys | {f"ages {name}": len(stock.ages) for name in stock.surveys} | {"samples": 1}


def _drawn(table: pd.DataFrame, counts: np.ndarray, shares: np.ndarray, z: np.ndarray) -> pd.DataFrame:
    """Dirichlet shares with the variance of a multinomial of these counts, whose size need not be whole."""
    size, source = counts.sum(axis=1, keepdims=True), np.random.default_rng(z.ravel().copy().view(np.uint64))
    drawn = np.array([source.dirichlet(np.maximum(own, 1e-9)) for own in shares * np.maximum(size - 1, 0.1)])
    return table.mask(np.broadcast_to(size > 0, table.shape), drawn * table.sum(axis=1).to_numpy()[:, None])


def simulated(design: Design, truth: Description, fitted: Description, noise: dict[str, Any]) -> Stock:
    """Observations of `truth`, with the real gaps and the `fitted` catchabilities and variances."""
    stock, structure, data = design.stock, design.structure, design.data
    sources = [own for _, own in stock.sources]
    changes: list[dict[str, Any]] = []
    for at, name in enumerate(stock.fleets):
        errors = data.catch_sd[:, at] * noise[f"catch {name}"][:, 0] * (not structure.exact)
        total = pd.Series(
            truth.predicted.catch[:, at] * np.exp(errors) * (data.catch[:, at] > 0), stock.years
        )
        changes.append({"total": total[~data.carried], "lower": None, "upper": None})
    for at, (name, survey) in enumerate(stock.surveys.items()):
        logs = truth.predicted.log_indices[at] - truth.predicted.log_q[at] + fitted.predicted.log_q[at]
        logs += truth.parameters.index_sd[at][:, None] * noise[f"survey {name}"]
        changes.append({"index": survey.index.mask(data.indices[at].seen, np.exp(logs))})
    draws = [noise[f"catch {name}"][:, 1:] for name in stock.fleets] + [
        noise[f"ages {x}"] for x in stock.surveys
    ]
    for column, at in enumerate(structure.aged * (not structure.multinomial)):
        errors = np.sqrt(fitted.predicted.sample_variance[column]) * draws[at]
        sample = compositions.shares(truth.predicted.age_shares[:, column] * np.exp(errors))
        numbers = pd.DataFrame(sample, stock.years, stock.ages).mul(sources[at].numbers.sum(axis=1), axis=0)
        changes[at]["numbers"] = numbers.loc[data.samples.used[:, column].any(axis=1)].reindex(stock.years)
    for number, (at, field, counts, shares) in enumerate(_multinomial(design, truth.predicted)):
        changes[at][field] = _drawn(getattr(sources[at], field), counts, shares, noise["samples"] + number)
    new = iter(own.update(**change) for own, change in zip(sources, changes, strict=True))
    return stock.simulated(
        {name: next(new) for name in stock.fleets}, {name: next(new) for name in stock.surveys}
    )
