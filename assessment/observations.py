"""A fit's observations as one tidy table, beside what the model predicts for them."""

from typing import Any

import numpy as np
import pandas as pd

from yearclass.assessment.design import Design
from yearclass.assessment.likelihood import Observed
from yearclass.assessment.series import Description


def _rows(
    design: Design, series: str, scale: str, ages: Any, observed: Any, mean: Any, sd: Any
) -> pd.DataFrame:
    year, column = np.nonzero(observed.seen)
    age = pd.array([None if own == "all" else own for own in np.asarray(ages)[column]], dtype="Int64")
    values = (observed.value, mean, np.broadcast_to(sd, mean.shape))
    return pd.DataFrame(
        {"series": series, "scale": scale, "year": design.stock.years[year], "age": age}
        | {name: x[year, column] for name, x in zip(("observed", "predicted", "sd"), values, strict=True)}
    )


def table(design: Design, described: Description) -> pd.DataFrame:
    """A row for each normal observation: total catch, then catch at age, then each survey."""
    stock, data, predicted, parameters = design.stock, design.data, described.predicted, described.parameters
    fleet, total, structure = next(iter(stock.fleets)), data.total, design.structure
    known = Observed(total.log_bounds[:, :1], total.known[:, None])
    sd = np.where(total.estimated_sd, parameters.sd_total, total.sd)[:, None]
    parts = [_rows(design, fleet, "log total catch", ["all"], known, predicted.log_catch[:, None], sd)]
    if structure.catch.errors.log_sd:
        scale, ages = (
            "log catch" if structure.catch.at_age else "catch logit",
            stock.ages[structure.fishing.fished],
        )
        parts.append(_rows(design, fleet, scale, ages, data.at_age, predicted.at_age, parameters.at_age.sd))
    for (name, survey), observed, mean, response in zip(
        stock.surveys.items(), data.indices, predicted.log_indices, parameters.surveys, strict=True
    ):
        parts.append(
            _rows(design, name, "log index", survey.index.columns, observed, mean, response.errors.sd)
        )
    return pd.concat(parts, ignore_index=True)
