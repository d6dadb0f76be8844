"""A fit's observations as one tidy table, beside what the model predicts for them."""

from typing import Any

import numpy as np
import pandas as pd

from yearclass.assessment.state_space.design import Design
from yearclass.assessment.state_space.likelihood import Observed
from yearclass.assessment.state_space.series import Description


def _rows(
    design: Design, offset: int, series: str, scale: str, ages: Any, observed: Any, mean: Any, sd: Any
) -> Any:
    year, column = np.nonzero(observed.seen)
    age = pd.array([None if own == "all" else own for own in np.asarray(ages)[column]], dtype="Int64")
    values = (observed.value, mean, np.broadcast_to(sd, mean.shape))
    return pd.DataFrame(
        {
            "series": series,
            "scale": scale,
            "year": design.stock.years[year],
            "age": age,
            "column": offset + column,
        }
        | {name: x[year, column] for name, x in zip(("observed", "predicted", "sd"), values, strict=True)}
    )


def table(design: Design, described: Description, censored: bool = False) -> pd.DataFrame:
    """A row for each observation: total catch, then catch at age, then each survey.

    `column` is its place when those are set side by side. With `censored`, a catch between bounds has a row
    too, with no observed value.
    """
    stock, data, predicted, parameters = design.stock, design.data, described.predicted, described.parameters
    fleet, total, structure = next(iter(stock.fleets)), data.total, design.structure
    value, seen = (
        np.where(total.known, total.log_bounds[:, 0], np.nan),
        total.known | (total.censored & censored),
    )
    weighed: Any = (value[:, None], seen[:, None])
    sd = np.where(total.estimated_sd, parameters.sd_total, total.sd)[:, None]
    parts = [
        _rows(
            design, 0, fleet, "log total catch", ["all"], Observed(*weighed), predicted.log_catch[:, None], sd
        )
    ]
    if structure.catch.errors.log_sd:
        scale, ages = (
            "log catch" if structure.catch.at_age else "catch logit",
            stock.ages[structure.fishing.fished],
        )
        parts.append(
            _rows(design, 1, fleet, scale, ages, data.at_age, predicted.at_age, parameters.at_age.sd)
        )
    offset = 1 + predicted.at_age.shape[1]
    for (name, survey), observed, mean, own in zip(
        stock.surveys.items(), data.indices, predicted.log_indices, parameters.surveys, strict=True
    ):
        parts.append(
            _rows(design, offset, name, "log index", survey.index.columns, observed, mean, own.errors.sd)
        )
        offset += mean.shape[1]
    return pd.concat(parts, ignore_index=True)
