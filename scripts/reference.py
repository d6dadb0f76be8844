"""Write docs/reference.md from the code: every public name, method, option and flag."""

import inspect
from collections.abc import Iterator
from dataclasses import is_dataclass
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import typer

import yearclass as yc
from yearclass import cli
from yearclass.api import evaluation, study
from yearclass.assessment.advice import forecast, productivity
from yearclass.assessment.diagnostics import comparison, suite
from yearclass.assessment.sampling.nuts import Sampler
from yearclass.mse import tac_advice
from yearclass.mse.conditioning import Conditioning
from yearclass.mse.running import runner
from yearclass.mse.tuning import search
from yearclass.om.building.options import Future
from yearclass.runtime.settings import Settings

PAGE = Path(__file__).parents[1] / "docs" / "reference.md"
_RESULTS = "plot save to_excel notes "
_MEMBERS: dict[Any, str] = {
    yc.Stock: "summary coverage update notes doubts",
    yc.Fleet: "update",
    yc.Survey: "update",
    yc.Fit: _RESULTS + "summary coef vcov loglik aic timeseries at_age residuals simulate update "
    "reference_points years_to_rebuild converged objective stock model",
    yc.Diagnostics: _RESULTS,
    yc.Posterior: _RESULTS + "summary timeseries reference_points predictive to_arviz converged",
    yc.Forecast: _RESULTS + "advice timeseries at_age",
    yc.Productivity: _RESULTS + "upper_references production periods change_points dynamic",
    yc.Evaluation: _RESULTS + "performance scorecard rebuilding stock_status thresholds status "
    "failure estimation_error check_survey trajectories",
    yc.Tuning: "table confirmation trials plot converged",
    yc.Advice: "save",
    comparison.Comparison: "summary timeseries plot to_excel",
    study.Study: "run tune advise operating_models procedures metrics",
}
_OPTIONS: dict[Any, list[Any]] = {
    yc.condition: [Conditioning],
    yc.evaluate: [runner.Plan, runner.Execution],
    yc.tune: [search.Request, runner.Plan],
    yc.diagnose: [suite.Request],
    yc.sample: [Sampler],
    yc.forecast: [forecast.Request, Future],
    yc.productivity: [productivity.Request],
    yc.sum_areas: [evaluation.Sum],
    yc.advise: [tac_advice.Request],
}


class Entry(NamedTuple):
    """`positional` arguments have an order. The `keywords` have none."""

    section: str
    name: str
    about: str
    positional: list[str] | None = None
    keywords: tuple[str, ...] = ()


def _about(thing: Any) -> str:
    documented = inspect.isfunction(thing) or isinstance(thing, property | cached_property)
    ours = isinstance(thing, type) and thing.__module__.startswith("yearclass")
    text = inspect.getdoc(thing) if documented else thing.__doc__ if ours else ""
    return " ".join((text or "").split("\n\n")[0].split())


def _call(section: str, name: str, thing: Any) -> Entry:
    if isinstance(thing, type) and issubclass(thing, Settings):
        return Entry(
            section, name, _about(thing), [], tuple(key for key in thing.model_fields if key != "kind")
        )
    if not (inspect.isfunction(thing) or (is_dataclass(thing) and thing in (yc.Stock, yc.Fleet, yc.Survey))):
        return Entry(section, name, _about(thing))
    own = [x for x in inspect.signature(thing).parameters.values() if x.name != "self"]
    positional = [
        x.name + f"={x.default!r}" * (x.default is not x.empty)
        for x in own
        if x.kind == x.POSITIONAL_OR_KEYWORD
    ]
    keywords = [x.name for x in own if x.kind == x.KEYWORD_ONLY]
    keywords += [key for options in _OPTIONS.get(thing, ()) for key in options.model_fields]
    keywords = [
        key for key in dict.fromkeys(keywords) if key not in {x.partition("=")[0] for x in positional}
    ]
    rest = [] if thing in _OPTIONS else [f"**{x.name}" for x in own if x.kind == x.VAR_KEYWORD]
    return Entry(section, name, _about(thing), positional, (*keywords, *rest))


def entries() -> Iterator[Entry]:
    things = {name: getattr(yc, name) for name in yc.__all__}
    for name, thing in things.items():
        if not isinstance(thing, ModuleType):
            yield _call("Classes" if isinstance(thing, type) else "Functions", f"yc.{name}", thing)
    for name, module in things.items():
        for part in module.__all__ if isinstance(module, ModuleType) else ():
            yield _call(f"yc.{name}", f"yc.{name}.{part}", getattr(module, part))
    for kind, members in _MEMBERS.items():
        for name in members.split():
            yield _call(
                f"On {'an' if kind.__name__[0] in 'AE' else 'a'} {kind.__name__}",
                f"{kind.__name__}.{name}",
                None if name in getattr(kind, "__dataclass_fields__", ()) else getattr(kind, name),
            )
    group: Any = typer.main.get_command(cli.app)
    for name, command in group.commands.items():
        flags = [own.opts[0] for own in command.params if own.opts[0].startswith("--")]
        given = [(own.metavar or own.name).upper() for own in command.params if own.opts[0] not in flags]
        yield Entry("Commands", f"yearclass {name}", " ".join(command.help.split()), given, tuple(flags))


def promises() -> list[str]:
    """A line for each thing that a user's program can rely on."""
    lines = []
    for own in entries():
        lines += [own.name, *(f"{own.name} {at}:{x}" for at, x in enumerate(own.positional or (), 1))]
        lines += [f"{own.name} {key}" for key in own.keywords]
    return lines


def page() -> str:
    sections: dict[str, list[str]] = {"Functions": []}
    for own in entries():
        words = [*(own.positional or ()), *own.keywords]
        if own.section == "Commands":
            call = " ".join([own.name, *words])
        else:
            words = [*(own.positional or ()), *(x if "*" in x else f"{x}=" for x in own.keywords)]
            call = own.name + f"({', '.join(words)})" * (own.positional is not None)
        sections.setdefault(own.section, []).append(f"- `{call}`" + f"\n  {own.about}" * bool(own.about))
    opening = (
        "# Reference\n\n`python scripts/reference.py` writes this page from the code. What is listed here "
        "keeps working in later releases; all else is internal.\n[Python](python.md) leads to the pages that "
        "explain the options, and `help()` gives each whole docstring."
    )
    return "\n\n".join([opening, *(f"## {x}\n\n" + "\n".join(rows) for x, rows in sections.items())]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8", newline="\n")
