"""The one year at which the mean of a series changed."""

import numpy as np
import pandas as pd

SHORTEST = 2
"""The fewest years on either side of a change."""


def change_point(series: pd.Series) -> dict[str, float]:
    """The split with the least squared error about the two means. `year` is the last before the change.

    `explained` is the share of the variance that the split accounts for. Any series has a best split, so a
    small share is no evidence of change.
    """
    centred, count = (series - series.mean()).to_numpy(), len(series)
    if count < 2 * SHORTEST:
        return dict.fromkeys(["year", "mean_before", "mean_after", "explained"], np.nan)
    sizes = np.arange(SHORTEST, count - SHORTEST + 1)
    gains = centred.cumsum()[sizes - 1] ** 2 * count / (sizes * (count - sizes))
    size = sizes[gains.argmax()]
    return {
        "year": series.index[size - 1],
        "mean_before": series.iloc[:size].mean(),
        "mean_after": series.iloc[size:].mean(),
        "explained": gains.max() / max(centred @ centred, 1e-300),
    }
