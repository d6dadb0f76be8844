"""How the surveys and the samples of the catch go on, where the options make them differ from the past."""

from functools import partial

import jax
import numpy as np
from jaxtyping import Float

from yearclass.om.building.options import FutureSurvey, Scenario
from yearclass.om.building.record import Record
from yearclass.om.population import observation
from yearclass.om.population.dynamics import Cohorts
from yearclass.om.population.observation import Errors, SurveyDesign, SurveyResponse
from yearclass.runtime.arrays import Array
from yearclass.runtime.compilation import program
from yearclass.runtime.settings import format_ranges


def design(record: Record, options: Scenario, survey: str) -> SurveyDesign:
    """A survey's design in the future."""
    past = record.surveys[survey]
    return past._replace(measures=options.surveys.get(survey, FutureSurvey()).measures or past.measures)


def _change_of_log_q(
    past: SurveyDesign,
    future: SurveyDesign,
    responses: SurveyResponse,
    cohorts: Cohorts,
    year_weights: Float[Array, "year"],
) -> Float[Array, "replicate column"]:
    """The change in ln q that keeps the past mean of the log index when a survey changes what it measures."""

    def mean_log_index(design: SurveyDesign, response: SurveyResponse) -> Float[Array, "column"]:
        return year_weights @ jax.vmap(partial(observation.log_index, design, response))(cohorts)

    def change(response: SurveyResponse) -> Float[Array, "column"]:
        return mean_log_index(past, response) - mean_log_index(future, response)

    return jax.vmap(change)(responses)


_change_of_log_q_program = program(_change_of_log_q, "past", "future")


def _survey(record: Record, options: Scenario, name: str, response: SurveyResponse) -> SurveyResponse:
    changes, past = options.surveys.get(name, FutureSurvey()), record.surveys[name]
    sd, log_q = response.errors.sd, response.log_q
    if changes.is_rescaled(past.measures):
        surveyed = record.indices[name].notna().all(axis=1).to_numpy()
        log_q = log_q + _change_of_log_q_program(
            past, design(record, options, name), response, record.cohorts, surveyed / surveyed.sum()
        )
    if changes.sd != "fitted":
        sd = 0 * sd + (record.residual_sd(name) if changes.sd == "residuals" else changes.sd)
    errors = response.errors._replace(sd=sd * changes.sd_times)
    return response._replace(
        log_q=np.asarray(log_q) - changes.bias_correction * errors.sd**2 / 2, errors=errors
    )


def surveys(
    record: Record, options: Scenario, fitted: tuple[SurveyResponse, ...]
) -> tuple[SurveyResponse, ...]:
    """Each survey's future response. The first axis of every array is the replicate."""
    return tuple(_survey(record, options, *pair) for pair in zip(record.surveys, fitted, strict=True))


def catch_errors(record: Record, options: Scenario, fitted: tuple[Errors, ...]) -> tuple[Errors, ...]:
    """The errors of each fleet's future samples of the catch at age."""
    given = options.age_samples.sd
    return tuple(
        errors._replace(sd=0 * errors.sd + given[fleet]) if fleet in given else errors
        for fleet, errors in zip(record.catch, fitted, strict=True)
    )


def descriptions(record: Record, options: Scenario) -> dict[str, str]:
    """A sentence on each survey that measures something other than the assessment assumes."""
    sentences = {}
    for name, changes in options.surveys.items():
        if changes.measures not in (None, past := record.surveys[name].measures):
            scale = (
                "on its past scale" if changes.is_rescaled(past) else "with q as fitted, so its level shifts"
            )
            sentences[f"Survey {name}"] = f"measures {changes.measures} in place of {past}, {scale}"
        if changes.autocorrelation:
            sentences[f"Errors of {name}"] = f"autocorrelation {changes.autocorrelation:g}"
        if changes.observed:
            sentences[f"Real values of {name}"] = format_ranges(sorted(changes.observed))
    for fleet, rows in options.age_samples.observed.items():
        sentences[f"Real catch at age of {fleet}"] = format_ranges(sorted(rows))
    return sentences
