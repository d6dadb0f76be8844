"""What a reader should know about a study whose numbers are right, but could mislead."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from yearclass.mse.performance.scoring import Variables
from yearclass.mse.running.scenarios import Scenarios
from yearclass.om import open_loop
from yearclass.runtime.settings import format_ranges


def _every(years: int) -> str:
    return "every year" if years == 1 else f"every {years} years"


def _frequencies(scenarios: Scenarios) -> dict[str, str]:
    """Write a sentence on each survey in use that is simulated more or less often than it was run."""
    om, sentences = scenarios.om, {}
    for name in dict.fromkeys(
        survey for procedure in scenarios.plan.procedures.values() for survey in procedure.surveys_read(om)
    ):
        past, future = om.survey_intervals(name)
        if past != future and om.surveyed(name, scenarios.plan.years).any():
            sentences[name] = (
                f"Survey {name} was run {_every(past)}, but is simulated {_every(future)}"
                + ", which flatters a rule that uses it" * (future < past)
                + f"; set surveys.{name}.every = {past} to go on as in the past"
            )
    return sentences


def _stale(scenarios: Scenarios) -> tuple[list[int], list[str]]:
    """Count each procedure's decisions that rest on a survey that had stopped, and describe them."""
    om, counts, sentences = scenarios.om, [], []
    years = om.last_year + 1 + np.arange(scenarios.plan.years)
    for name, procedure in scenarios.plan.procedures.items():
        stale = procedure.stale_years(om, scenarios.calendar)
        counts.append(int(np.any([np.zeros(len(years), bool), *stale.values()], axis=0).sum()))
        sentences += [
            f"Procedure {name} repeats stale values of survey {survey} in {format_ranges(years[flags])}, "
            f"because no new one is simulated; set surveys.{survey}.continues = true, or use another survey"
            for survey, flags in stale.items()
            if flags.any()
        ]
    return counts, sentences


def warn(all_scenarios: Mapping[str, Scenarios]) -> None:
    """Warn, before a run, of what its author may not have meant. A frequency that they set is meant."""
    sentences = []
    for scenarios in all_scenarios.values():
        chosen = {name for name, survey in scenarios.om.future.surveys.items() if survey.every}
        sentences += [text for name, text in _frequencies(scenarios).items() if name not in chosen]
        sentences += _stale(scenarios)[1]
    for sentence in dict.fromkeys(sentences):
        warnings.warn(sentence, stacklevel=2)


def variables(all_scenarios: Sequence[Scenarios], chunk_size: int) -> Variables:
    """Record the cautions with the results, where `performance.caveats` finds them."""
    stale = [_stale(scenarios) for scenarios in all_scenarios]
    oms, seed = [scenarios.om for scenarios in all_scenarios], all_scenarios[0].plan.key
    surveys = [
        "\n".join([*sentences, *_frequencies(scenarios).values()])
        for scenarios, (_, sentences) in zip(all_scenarios, stale, strict=True)
    ]
    return {
        "stale_years": (("om", "procedure"), [counts for counts, _ in stale]),
        "survey_warnings": ("om", surveys),
        "reference_source": ("om", [om.reference_source for om in oms]),
        "unfished_ratio": ("om", [open_loop.unfished_ratio(om, seed, chunk_size) for om in oms]),
        "unfished_years": ("om", [open_loop.settling_years(om) for om in oms]),
    }
