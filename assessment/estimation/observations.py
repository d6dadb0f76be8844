"""Observations as rows of a tidy table, beside what a model predicts for them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from yearclass.runtime.arrays import Array


def rows(
    years: pd.Index,
    series: str,
    scale: str,
    ages: Sequence[int | str] | pd.Index,
    seen: Array,
    observed: Array,
    predicted: Array,
    sd: Array,
    *,
    first_column: int = 0,
) -> pd.DataFrame:
    """Turn arrays by year and column into a table with a row for each cell that is `seen`.

    `ages` labels the columns, and an age of "all" is left empty. The columns are numbered from
    `first_column`.
    """
    year, column = np.nonzero(seen)
    age = pd.array([None if label == "all" else label for label in np.asarray(ages)[column]], dtype="Int64")
    values = {"observed": observed, "predicted": predicted, "sd": np.broadcast_to(sd, predicted.shape)}
    return pd.DataFrame(
        {"series": series, "scale": scale, "year": years[year], "age": age, "column": first_column + column}
        | {name: table[year, column] for name, table in values.items()}
    )
