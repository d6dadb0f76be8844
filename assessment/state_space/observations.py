"""A fit's observations as one tidy table, beside what the model predicts for them."""

from typing import Any

import numpy as np
import pandas as pd

from yearclass.assessment.estimation.estimates import Description
from yearclass.assessment.estimation.observations import rows
from yearclass.assessment.state_space.design import Design
from yearclass.assessment.state_space.likelihood import Observed


def _rows(
    design: Design, offset: int, series: str, scale: str, ages: Any, observed: Any, mean: Any, sd: Any
) -> pd.DataFrame:
    own = rows(design.stock.years, series, scale, ages, observed.seen, observed.value, mean, sd)
    return own.assign(column=own.column + offset)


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
