"""A fit's observations as one tidy table, beside what the model predicts for them."""

import numpy as np
import pandas as pd

from yearclass.assessment.estimation.observations import rows
from yearclass.assessment.state_space.design import Design
from yearclass.assessment.state_space.series import Described


def table(design: Design, described: Described, censored: bool = False) -> pd.DataFrame:
    """A row for each observation: the total catch, then the catch at age, then each survey.

    `column` is an observation's place when those series are set side by side. With `censored`, a catch
    between bounds has a row too, with no observed value.
    """
    stock, data, predicted, parameters = design.stock, design.data, described.predicted, described.parameters
    fleet, total, structure = next(iter(stock.fleets)), data.total, design.structure
    seen = total.known | (total.censored & censored)
    log_catch = np.where(total.known, total.log_bounds[:, 0], np.nan)
    sd = np.where(total.estimated_sd, parameters.sd_total, total.sd)
    parts = [
        rows(
            stock.years,
            fleet,
            "log total catch",
            ["all"],
            seen[:, None],
            log_catch[:, None],
            predicted.log_catch[:, None],
            sd[:, None],
        )
    ]
    if structure.catch.errors.log_sd:
        scale = "log catch" if structure.catch.at_age else "catch logit"
        ages, catch = stock.ages[structure.fishing.fished], data.at_age
        parts.append(
            rows(
                stock.years,
                fleet,
                scale,
                ages,
                catch.seen,
                catch.value,
                predicted.at_age,
                parameters.at_age.sd,
                first_column=1,
            )
        )
    offset = 1 + predicted.at_age.shape[1]
    for (name, survey), index, mean, response in zip(
        stock.surveys.items(), data.indices, predicted.log_indices, parameters.surveys, strict=True
    ):
        ages, index_sd = survey.index.columns, response.errors.sd
        parts.append(
            rows(
                stock.years,
                name,
                "log index",
                ages,
                index.seen,
                index.value,
                mean,
                index_sd,
                first_column=offset,
            )
        )
        offset += mean.shape[1]
    return pd.concat(parts, ignore_index=True)
