"""Observations as rows of a tidy table, beside what a model predicts for them."""

from typing import Any

import numpy as np
import pandas as pd


def rows(
    years: pd.Index, series: str, scale: str, ages: Any, seen: Any, observed: Any, predicted: Any, sd: Any
) -> pd.DataFrame:
    """From arrays by year and column, a row for each cell that is `seen`. An age of "all" is left empty."""
    year, column = np.nonzero(seen)
    age = pd.array([None if own == "all" else own for own in np.asarray(ages)[column]], dtype="Int64")
    values = {"observed": observed, "predicted": predicted, "sd": np.broadcast_to(sd, predicted.shape)}
    return pd.DataFrame(
        {"series": series, "scale": scale, "year": years[year], "age": age, "column": column}
        | {name: x[year, column] for name, x in values.items()}
    )
