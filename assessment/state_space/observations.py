"""A fit's observations as one tidy table, beside what the model predicts for them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import expit

from yearclass.assessment.estimation.observations import rows
from yearclass.assessment.estimation.parameters import spread
from yearclass.assessment.state_space.design import Design
from yearclass.assessment.state_space.series import Described
from yearclass.assessment.state_space.terms import total_catch

TAG_SCALE = "recaptures"
BIOLOGY_SCALES = {
    "weight": "log weight",
    "catch_weight": "log catch weight",
    "natural_mortality": "log M",
    "maturity": "share mature",
}


def _sources(design: Design) -> Iterator[tuple[str, pd.Index]]:
    """The scale and the ages of each of `Structure.sources`."""
    stock, structure = design.stock, design.structure
    for fleet in structure.fleets:
        yield "log catch" if fleet.at_age else "catch logit", stock.ages[fleet.fishing.fished]
    for survey in stock.surveys.values():
        yield "log index", survey.index.columns
    for _ in structure.combined:
        yield "log catch", stock.ages[structure.fished]


def of_population(design: Design, described: Described, censored: bool = False) -> pd.DataFrame:
    """A row for each total catch, and then for each observation of each source.

    `column` is an observation's place when those series are set side by side. With `censored`, a catch
    between bounds has a row too, with no observed value.
    """
    years, data, predicted, total = design.stock.years, design.data, described.predicted, design.data.total
    log_catch = np.where(total.known, total.log_bounds[..., 0], np.nan)
    of_totals = (
        total.known | (total.censored & censored),
        log_catch,
        predicted.log_catch,
        total_catch.sd(described.parameters, total),
    )
    parts = [
        rows(
            years, name, "log total catch", ["all"], *(table[:, [at]] for table in of_totals), first_column=at
        )
        for at, name in enumerate(design.stock.fleets)
    ]
    offset = len(parts)
    by_source = zip(
        design.source_names, _sources(design), data.sources, predicted.sources, predicted.errors, strict=True
    )
    for name, (scale, ages), observed, mean, errors in by_source:
        if errors.sd.size:
            parts.append(
                rows(
                    years,
                    name,
                    scale,
                    ages,
                    observed.seen,
                    observed.value,
                    mean,
                    errors.sd,
                    first_column=offset,
                )
            )
        offset += mean.shape[1]
    return pd.concat(parts, ignore_index=True)


def _tags(design: Design, described: Described) -> Iterator[pd.DataFrame]:
    """The recaptures of the fish that were tagged in each year and at each age."""
    if (tags := design.data.tags) is not None:
        to_ages = spread(design.structure.tags.ages, design.structure.ages)
        mean = tags.seen * np.exp(described.predicted.log_recaptures)
        variance = mean / expit(tags.kind @ described.parameters.logit_tag_phi)
        summed = (
            tags.seen @ to_ages > 0,
            (tags.seen * tags.recaptured) @ to_ages,
            mean @ to_ages,
            np.sqrt(variance @ to_ages),
        )
        yield rows(design.stock.years, "tags", TAG_SCALE, design.stock.ages, *summed)


def _biology(design: Design, described: Described) -> Iterator[pd.DataFrame]:
    by_field = zip(
        design.structure.fields,
        design.data.measured,
        described.parameters.fields,
        described.predicted.fields,
        strict=True,
    )
    for slots, observed, parameters, field in by_field:
        name, sd = slots.schedules[0], parameters.observation
        if slots.is_share:
            field = expit(field)
            sd = np.sqrt(field * (1 - field) / (1 + sd))
        labels = (design.stock.years, name.replace("_", " "), BIOLOGY_SCALES[name], design.stock.ages)
        yield rows(*labels, observed.seen, observed.value, field, sd)


def table(design: Design, described: Described) -> pd.DataFrame:
    """The rows `of_population`, and then those of any tags and of any schedules that are processes."""
    parts = [of_population(design, described), *_tags(design, described), *_biology(design, described)]
    return pd.concat(parts, ignore_index=True)
