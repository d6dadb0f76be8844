"""Write docs/reference.md from the code: every public name, method, option and flag."""

import inspect
from collections.abc import Iterator
from dataclasses import is_dataclass
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import typer
from typer.core import TyperGroup

import yearclass as yc
from yearclass import cli
from yearclass.api import evaluation, study
from yearclass.assessment.advice import forecast, point_options, productivity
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
_MEMBERS: dict[type, str] = {
    yc.Stock: "summary coverage update notes doubts",
    yc.Fleet: "update",
    yc.Survey: "update",
    yc.Fit: _RESULTS + "summary coef vcov loglik aic timeseries at_age residuals simulate update "
    "reference_points reference_intervals status years_to_rebuild converged objective stock model doubts",
    yc.Diagnostics: _RESULTS,
    yc.Posterior: _RESULTS + "summary timeseries reference_points status predictive to_arviz converged",
    yc.Forecast: _RESULTS + "advice timeseries at_age",
    yc.SimulatedPoints: _RESULTS + "points table steps b_lim_options curves pairs scans",
    yc.Productivity: _RESULTS + "upper_references production periods change_points dynamic",
    yc.Evaluation: _RESULTS + "performance scorecard rebuilding stock_status thresholds status "
    "failure estimation_error check_survey trajectories",
    yc.Tuning: "table confirmation trials plot converged",
    yc.Advice: "save",
    comparison.Comparison: "summary timeseries plot to_excel",
    study.Study: "run tune advise operating_models procedures metrics",
}
"""The public methods and attributes of each class."""
_OPTIONS: dict[object, list[type[Settings]]] = {
    yc.condition: [Conditioning],
    yc.evaluate: [runner.Plan, runner.Execution],
    yc.tune: [search.Request, runner.Plan],
    yc.diagnose: [suite.Request],
    yc.sample: [Sampler],
    yc.forecast: [forecast.Request, Future],
    yc.reference_points: [point_options.Request],
    yc.productivity: [productivity.Request],
    yc.sum_areas: [evaluation.Sum],
    yc.advise: [tac_advice.Request],
}
"""For each function that takes `**options`, the settings classes that define those options."""


class Entry(NamedTuple):
    """One line of the reference.

    The order of the `positional` arguments is promised, and that of the `keywords` is not. `positional` is
    None for an entry that is shown without arguments.
    """

    section: str
    name: str
    about: str
    positional: list[str] | None = None
    keywords: tuple[str, ...] = ()


def _about(member: object) -> str:
    """The first paragraph of the docstring of a function, a property or one of our classes."""
    documented = inspect.isfunction(member) or isinstance(member, property | cached_property)
    ours = isinstance(member, type) and member.__module__.startswith("yearclass")
    text = inspect.getdoc(member) if documented else member.__doc__ if ours else ""
    return " ".join((text or "").split("\n\n")[0].split())


def _call(section: str, name: str, member: object) -> Entry:
    """The entry for a public name, with its arguments if a user calls it."""
    if isinstance(member, type) and issubclass(member, Settings):
        return Entry(
            section, name, _about(member), [], tuple(key for key in member.model_fields if key != "kind")
        )
    is_input = is_dataclass(member) and member in (yc.Stock, yc.Fleet, yc.Survey)
    if not (callable(member) and (inspect.isfunction(member) or is_input)):
        return Entry(section, name, _about(member))
    parameters = [
        parameter for parameter in inspect.signature(member).parameters.values() if parameter.name != "self"
    ]
    positional = [
        parameter.name + f"={parameter.default!r}" * (parameter.default is not parameter.empty)
        for parameter in parameters
        if parameter.kind == parameter.POSITIONAL_OR_KEYWORD
    ]
    keywords = [parameter.name for parameter in parameters if parameter.kind == parameter.KEYWORD_ONLY]
    keywords += [key for options in _OPTIONS.get(member, ()) for key in options.model_fields]
    keywords = [
        key for key in dict.fromkeys(keywords) if key not in {word.partition("=")[0] for word in positional}
    ]
    if member not in _OPTIONS:
        keywords += [f"**{rest.name}" for rest in parameters if rest.kind == rest.VAR_KEYWORD]
    return Entry(section, name, _about(member), positional, tuple(keywords))


def entries() -> Iterator[Entry]:
    """Every public function, class, method and command, in the order of the page."""
    public = {name: getattr(yc, name) for name in yc.__all__}
    for name, member in public.items():
        if not isinstance(member, ModuleType):
            yield _call("Classes" if isinstance(member, type) else "Functions", f"yc.{name}", member)
    for name, module in public.items():
        for part in module.__all__ if isinstance(module, ModuleType) else ():
            yield _call(f"yc.{name}", f"yc.{name}.{part}", getattr(module, part))
    for kind, members in _MEMBERS.items():
        for name in members.split():
            yield _call(
                f"On {'an' if kind.__name__[0] in 'AE' else 'a'} {kind.__name__}",
                f"{kind.__name__}.{name}",
                None if name in getattr(kind, "__dataclass_fields__", ()) else getattr(kind, name),
            )
    group = typer.main.get_command(cli.app)
    assert isinstance(group, TyperGroup)
    for name, command in group.commands.items():
        flags = [parameter.opts[0] for parameter in command.params if parameter.opts[0].startswith("--")]
        given = [
            (parameter.metavar or parameter.name).upper()
            for parameter in command.params
            if parameter.opts[0] not in flags
        ]
        about = " ".join((command.help or "").split())
        yield Entry("Commands", f"yearclass {name}", about, given, tuple(flags))


def promises() -> list[str]:
    """One line for each name, argument and option that a user's program can rely on."""
    lines = []
    for entry in entries():
        numbered = enumerate(entry.positional or (), 1)
        lines += [entry.name, *(f"{entry.name} {position}:{argument}" for position, argument in numbered)]
        lines += [f"{entry.name} {key}" for key in entry.keywords]
    return lines


def page() -> str:
    """The Markdown of docs/reference.md."""
    sections: dict[str, list[str]] = {"Functions": []}
    for entry in entries():
        words = [*(entry.positional or ()), *entry.keywords]
        if entry.section == "Commands":
            call = " ".join([entry.name, *words])
        else:
            words = [*(entry.positional or ()), *(key if "*" in key else f"{key}=" for key in entry.keywords)]
            call = entry.name + f"({', '.join(words)})" * (entry.positional is not None)
        sections.setdefault(entry.section, []).append(
            f"- `{call}`" + f"\n  {entry.about}" * bool(entry.about)
        )
    opening = (
        "# Reference\n\n`python scripts/reference.py` writes this page from the code. What is listed here "
        "keeps working in later releases; all else is internal.\n[Python](python.md) leads to the pages that "
        "explain the options, and `help()` gives each whole docstring."
    )
    blocks = [f"## {title}\n\n" + "\n".join(rows) for title, rows in sections.items()]
    return "\n\n".join([opening, *blocks]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8", newline="\n")
