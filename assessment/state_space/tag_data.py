"""A stock's tags by year of release, as the likelihood takes them.

Each age has as many slots as its busiest year needs, so a record depends on one known state.
"""

import numpy as np
from scipy.special import gammaln

from yearclass.assessment.state_space.year_data import Tags
from yearclass.assessment.stock.stock import Stock


def _places(stock: Stock) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each record, the positions of its year and its age, and its rank among those that share both."""
    tags = stock.tags
    year = (tags.release_year - stock.years[0]).to_numpy()
    age = ((tags.release_year - tags.year_class).clip(upper=stock.ages[-1]) - stock.ages[0]).to_numpy()
    return year, age, tags.groupby([year, age]).cumcount().to_numpy()


def slot_ages(stock: Stock) -> tuple[int, ...]:
    """See `TagSlots.ages`."""
    _, age, rank = _places(stock)
    return tuple(at for at in range(len(stock.ages)) for _ in range(rank[age == at].max(initial=-1) + 1))


def cells(stock: Stock) -> tuple[np.ndarray, np.ndarray]:
    """For each record, its year's position and its slot."""
    year, age, rank = _places(stock)
    return year, np.searchsorted(slot_ages(stock), age) + rank


def in_slots(stock: Stock, by_record: np.ndarray) -> np.ndarray:
    """Lay out values by year and slot, with zeros in the slots that have no record."""
    table = np.zeros((len(stock.years), len(slot_ages(stock)), *by_record.shape[1:]), by_record.dtype)
    table[cells(stock)] = by_record
    return table


def tags(stock: Stock, fish_per_unit: float) -> Tags:
    """A record in which no fish were released, or none scanned, says nothing and is masked."""
    records = stock.tags
    effort, count = (records.released * records.scanned).to_numpy(), records.recaptured.to_numpy()
    kinds = records.type.to_numpy()[:, None] == np.unique(records.type)
    by_record = (
        count,
        gammaln(count + 1),
        np.log(np.where(effort > 0, effort, 1.0) / fish_per_unit),
        1.0 * kinds,
        effort > 0,
    )
    return Tags(*(in_slots(stock, values) for values in by_record))
