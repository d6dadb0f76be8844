"""A series of observations, with what is known of its errors, as the likelihood takes it."""

from collections.abc import Sequence

import jax
import numpy as np
import pandas as pd

from yearclass.assessment.state_space.options import ErrorModel
from yearclass.assessment.state_space.year_data import GivenCorrelation, Observed, Precision
from yearclass.assessment.stock import marks, observation_errors
from yearclass.assessment.stock.fleet import Fleet
from yearclass.assessment.stock.survey import Survey
from yearclass.runtime.errors import InputError

TYPICAL_YEARS = 5


def observed(values: np.ndarray, zeros: np.ndarray, limit: float | None) -> Observed:
    """Mask the `values` that are not finite. With a detection `limit`, the `zeros` count as under it."""
    seen = np.isfinite(values)
    return Observed(np.where(seen, values, np.log(limit or 1)), seen, zeros if limit else None)


def with_latent(source: Observed, table: pd.DataFrame, possible: np.ndarray | bool = True) -> Observed:
    """Mark the `possible` values that are missing within the years and ages of the `table`."""
    seen = np.asarray(source.seen if source.below is None else source.seen | source.below)
    listed = marks.listed_years(table)
    latent = ~seen & listed[:, None] & seen.any(axis=0) & possible
    return source._replace(latent=latent if latent.any() else None)


def factor_names(options: ErrorModel) -> list[str | None]:
    """The names of the estimated factors on a series' SDs, each once. One without a name is None."""
    names = [entry.name for entry in options.extra_sd]
    return [name for at, name in enumerate(names) if name is None or name not in names[:at]]


def _extra(options: ErrorModel, years: pd.Index, ages: pd.Index, plain: np.ndarray) -> np.ndarray:
    """Flag, by year, age and factor, the `plain` cells that a factor acts on.

    The first entry that fits wins.
    """
    factors: dict[str | int, np.ndarray] = {}
    left = plain.copy()
    for number, entry in enumerate(options.extra_sd):
        cells = np.outer(years.isin(entry.years or years), ages.isin(entry.ages or ages)) & left
        key = number if entry.name is None else entry.name
        factors[key] = factors.get(key, False) | cells
        left &= ~cells
    return np.array(list(factors.values()), bool).reshape(len(factors), *plain.shape).transpose(1, 2, 0)


def with_errors(
    source: Observed,
    name: str,
    data: Fleet | Survey,
    options: ErrorModel,
    table: pd.DataFrame,
    ages: Sequence[int | str],
) -> Observed:
    """Add what the `data` and the `options` say of single errors.

    The source has these `ages` of its `table`.
    """
    columns, years, shape = table.columns.get_indexer(ages), table.index, source.value.shape
    if matrices := observation_errors.correlation_matrices(data.correlations, table.columns):
        every = np.array([matrices.get(year, np.eye(table.shape[1])) for year in years])
        source = source._replace(
            correlation=GivenCorrelation(every[:, columns][:, :, columns], years.isin(matrices))
        )
    sd = None if options.given_sd == "ignored" else observation_errors.log_sd(data.sd, data.cv, data.variance)
    if sd is None and data.likelihood_weights is None and not options.extra_sd:
        return source
    sd, weights = (
        np.full(shape, np.nan) if given is None else np.broadcast_to(given, table.shape)[:, columns]
        for given in (sd, data.likelihood_weights)
    )
    plain = np.isnan(sd) & np.isnan(weights)
    extra = _extra(options, years, pd.Index(ages), plain)
    if not (extra & source.seen[..., None]).any(axis=(0, 1)).all():
        raise InputError(
            f"model: an extra_sd of {name} covers no observation, other than those with a weight, a given SD "
            "or an earlier extra_sd; correct its years and ages"
        )
    factor = np.nan_to_num(sd, nan=1.0) / np.sqrt(np.nan_to_num(weights, nan=1.0))
    known = np.isfinite(sd) & (options.given_sd == "exact")
    return source._replace(
        precision=Precision(factor, known, extra.astype(float), plain & ~extra.any(axis=2))
    )


def typical(source: Observed) -> Observed:
    """A year without observations whose errors are like the recent ones, which the future is to have.

    Each column has the median factor of its last few values that are of the same kind as its last, and no
    estimated factor. If the last year with data has given correlations, it has the mean of the last few.
    """
    seen, year = np.asarray(source.seen), jax.tree.map(lambda by_year: np.zeros_like(by_year[-1]), source)
    if (precision := source.precision) is not None:
        known, plain, factor = (
            np.zeros(seen.shape[1], bool),
            np.ones(seen.shape[1], bool),
            np.ones(seen.shape[1]),
        )
        weighted = ~precision.plain & ~precision.extra.any(axis=2)
        for column in np.flatnonzero(seen.any(axis=0)):
            rows = np.flatnonzero(seen[:, column])[-TYPICAL_YEARS:]
            kinds = 2 * precision.known[rows, column] + weighted[rows, column]
            factor[column] = np.median(precision.factor[rows[kinds == kinds[-1]], column])
            known[column], plain[column] = precision.known[rows[-1], column], not weighted[rows[-1], column]
        year = year._replace(precision=year.precision._replace(factor=factor, known=known, plain=plain))
    if (correlation := source.correlation) is not None:
        matrix = correlation.matrix[correlation.given][-TYPICAL_YEARS:].mean(axis=0)
        is_given = np.asarray(correlation.given[seen.any(axis=1)][-1:].any())
        year = year._replace(correlation=GivenCorrelation(matrix, is_given))
    return year
