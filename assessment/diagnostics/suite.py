"""Running several diagnostics of a fit, and holding what they found."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, ClassVar

import pandas as pd
from pydantic import AfterValidator, BeforeValidator, Field

from yearclass.assessment.diagnostics import (
    jitter,
    leave_out,
    peeled_points,
    profiles,
    residuals,
    retrospective,
    self_test,
)
from yearclass.assessment.diagnostics.findings import Check, Findings
from yearclass.assessment.diagnostics.retrospective import PEELED, PeelBy
from yearclass.assessment.estimation.starts import SCATTER_SD
from yearclass.assessment.fit import Fit
from yearclass.runtime.errors import suggest
from yearclass.runtime.formatting import digits
from yearclass.runtime.progress import bar
from yearclass.runtime.results import Location, Result
from yearclass.runtime.settings import Count, Listed, Positive, Seed, format_ranges
from yearclass.runtime.workers import Workers

if TYPE_CHECKING:
    from matplotlib.figure import Figure


PARTS = ("retro", "hindcast", "residuals", "leave_out", "jitter", "self_test", "profile")


def _names(given: object) -> object:
    return [name.strip() for name in given.split(",")] if isinstance(given, str) else given


def _parts(names: tuple[str, ...]) -> tuple[str, ...]:
    names = tuple(name.replace("-", "_") for name in names)
    for name in names:
        if name not in PARTS:
            raise ValueError(f"there is no diagnostic '{name}'; {suggest(name, PARTS)}")
    return tuple(name for name in PARTS if name in names)


class Request(Workers):
    only: Annotated[tuple[str, ...], BeforeValidator(_names), AfterValidator(_parts), Field(min_length=1)] = (
        PARTS
    )
    peels: Count | None = None
    peel_by: PeelBy = "year"
    jitters: Annotated[Count, Field(le=10_000)] = 20
    jitter_sd: Positive = SCATTER_SD
    simulations: Annotated[Count, Field(le=10_000)] = 30
    parameters: Annotated[tuple[str, ...], Listed] = ()
    points: Annotated[Count, Field(ge=3, le=1000)] = 9
    seed: Seed = 1


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics(Result):
    """The diagnostics of a fit. `checks` is the pass, warn or fail table. `tables` holds the other tables by
    name, and each of those is also an attribute.
    """

    presenter_name: ClassVar[str] = "diagnostics"

    fit: Fit
    checks: pd.DataFrame
    tables: Mapping[str, pd.DataFrame]
    seed: int
    peel_by: PeelBy = "year"

    def __getattr__(self, name: str) -> pd.DataFrame:
        tables = self.__dict__.get("tables", {})
        if name not in tables:
            raise AttributeError(f"there is no table '{name}'; {suggest(name, tables)}")
        return tables[name]

    @property
    def notes(self) -> tuple[str, ...]:
        """How the refits were made, which of them count, and any better optimum that they found."""
        notes = []
        if "peels" in self.tables:
            used = format_ranges(self.peels.last_year[self.peels.converged]) or "no year"
            notes.append(
                f"Mohn's rho compares the peels that end in {used} with the full fit; they go "
                f"{PEELED[self.peel_by]}"
            )
        for name in ("peels", "leave_out", "jitter", "self_test_runs"):
            if name in self.tables and len(failed := self.tables[name].query("not converged")):
                notes.append(
                    f"{name}: no convergence for {failed.columns[0]} {', '.join(map(str, failed.iloc[:, 0]))}"
                )
        if retrospective.ways_differ(self.fit.stock):
            if "peels" in self.tables:
                notes.append(retrospective.other_way_note(self.fit.stock, self.peel_by))
            if "hindcast" in self.tables and self.peel_by == "series":
                notes.append("the hindcast peels by calendar year, so that no forecast has seen its year")
        if "jitter" in self.tables:
            notes += jitter.notes(self.fit, self.jitter, self.seed)
        refitted = self.tables.keys() & {"peels", "hindcast", "leave_out", "self_test", "profile"}
        if refitted and self.fit.model.starts > 1:
            but = " but the jitter's" * ("jitter" in self.tables)
            notes.append(f"each refit{but} is the best of {self.fit.model.starts} starts, as the fit is")
        return tuple(notes)

    def plot(self, kind: str | None = None, *, language: str = "en") -> "Figure":
        """Draw one of the report's figures: by default the first. An unknown `kind` gets the list of them."""
        return self._presenter.plot(self, kind, language)

    def save(self, folder: Location, report: bool = True, *, language: str = "en") -> Path:
        """Write a CSV file for each table, and diagnostics.html. They can lie beside the fit's results."""
        return self._presenter.save(self, Path(folder), report, language)

    def named_tables(self) -> dict[str, pd.DataFrame]:
        return {"checks": self.checks, **self.tables}

    def _glance(self) -> tuple[list[str], pd.DataFrame]:
        lines = [*self._opening(1), f"Tables: {', '.join(self.tables) or 'none'}"]
        return lines, self.checks[["status", "check", "value", "measure"]]

    def __repr__(self) -> str:
        lines = [f"Diagnostics of {self.fit.stock.name}"]
        width = max(map(len, self.checks.check), default=0)
        for row in self.checks.itertuples():
            detail = row.meaning if row.status == "not run" else f"{digits(row.value, 2):>8}  {row.measure}"
            lines.append(f"  {row.status:<8}{row.check:<{width}}  {detail}")
        if "mohn" in self.tables:
            lines.append(
                f"Mohn's rho, peeled {PEELED[self.peel_by]}: "
                + ", ".join(f"{row.quantity} {row.rho:.3f}" for row in self.mohn.itertuples())
            )
        return "\n".join(
            lines + [f"Note: {note}" for note in self.notes] + [f"Tables: {', '.join(self.tables) or 'none'}"]
        )


def _retro(fit: Fit, peels: dict[int, Fit], by: PeelBy) -> Findings:
    tables, checks = retrospective.retro(fit, peels, by)
    return Findings(tables | {"peeled_points": peeled_points.table(fit, peels)}, checks)


def run(fit: Fit, request: Request, progress: bool | None) -> Diagnostics:
    fit.require_convergence("diagnose it")
    peel_by: PeelBy = request.peel_by if retrospective.ways_differ(fit.stock) else "year"
    count = retrospective.peel_count(fit, request.peels, peel_by)
    profiled = profiles.chosen(fit, request.parameters)
    peels = cache(lambda by: retrospective.peel(fit, count, report, by))
    parts: dict[str, Callable[[], Findings]] = {
        "retro": lambda: _retro(fit, peels(peel_by), request.peel_by),
        "hindcast": lambda: retrospective.hindcast(fit, peels("year")),
        "residuals": lambda: residuals.residuals(fit, request.seed),
        "leave_out": lambda: leave_out.leave_out(fit, report),
        "jitter": lambda: jitter.jitter(fit, request.jitters, request.jitter_sd, request.seed, report),
        "self_test": lambda: self_test.self_test(fit, request.simulations, request.seed, report, request),
        "profile": lambda: profiles.profile(fit, profiled, request.points, report),
    }
    tables, checks = dict[str, pd.DataFrame](), list[Check]()
    for name in request.only:
        with bar(f"Diagnosing: {name}", progress) as report:
            findings = parts[name]()
        tables |= findings.tables
        checks += findings.checks
    return Diagnostics(
        fit, pd.DataFrame(checks, columns=Check._fields), tables, request.seed, request.peel_by
    )
