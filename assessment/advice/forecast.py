"""Short-term forecasts, and the table of catch options that goes into advice. docs/forecast.md explains."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from yearclass.assessment.advice import ssb_target
from yearclass.om import open_loop
from yearclass.om.building.operating_model import OperatingModel
from yearclass.om.open_loop import Harvest
from yearclass.om.population.projection import SERIES
from yearclass.runtime.errors import InputError
from yearclass.runtime.formatting import digits
from yearclass.runtime.results import Location, Result
from yearclass.runtime.settings import Count, Listed, NonNegative, Positive, Seed, Settings, format_ranges

if TYPE_CHECKING:
    from matplotlib.figure import Figure


FValue = NonNegative | Literal["f_spr", "f_0.1", "f_max", "f_msy"]
SsbValue = NonNegative | Literal["limit", "upper", "ssb_spr", "ssb_msy"]
_LABELS = {"f": "F = {}", "f_multiplier": "F = {} x last F", "catch": "Catch = {}", "ssb": "Next SSB = {}"}
Run = Mapping[str, Any]
"""One option's series by replicate and year, as `open_loop.project` gives them, with tables in "at_age"."""
QUANTITIES = (*SERIES, "shortfall")
LEVELS = (0.5, 0.05, 0.95)


class Interim(Settings):
    """How the year between the last catch and the advice is fished."""

    f: FValue | None = None
    f_multiplier: NonNegative | None = None
    catch: NonNegative | None = None

    @model_validator(mode="after")
    def _one(self) -> Self:
        if sum(value is not None for _, value in self) != 1:
            raise ValueError("give exactly one of f, f_multiplier and catch")
        return self


class Request(Settings):
    """Each value of `f`, `f_multiplier`, `catch` and `ssb` is one option."""

    f: Annotated[tuple[FValue, ...], Listed] = ()
    f_multiplier: Annotated[tuple[NonNegative, ...], Listed] = ()
    catch: Annotated[tuple[NonNegative, ...], Listed] = ()
    ssb: Annotated[tuple[SsbValue, ...], Listed] = ()
    interim: Interim | None = Field(default_factory=lambda: Interim(f_multiplier=1.0))
    limit: Positive | None = None
    """A biomass, in place of the fit's limit reference point."""
    years: Annotated[Count, Field(le=100)] = 1
    replicates: Annotated[Count, Field(le=100_000)] = 2000
    seed: Seed = 1
    noise: bool = True


def _label(kind: str, value: float | str) -> str:
    return _LABELS[kind].format(value if isinstance(value, str) else f"{value:,.10g}")


def _field(kind: str, value: float | str) -> str:
    """The field of `Harvest` that holds an option. A named F is fished with the pattern that defined it."""
    return "reference_f" if kind == "f" and isinstance(value, str) else kind


class _Runner:
    """Projects every catch option through the same random futures.

    Year 0 is the last assessed year, and year `first` is the first with advice.
    """

    def __init__(self, om: OperatingModel, request: Request) -> None:
        self.om, self.notes = om, list[str]()
        self.first = (not om.awaits_catch) + (request.interim is not None)
        if unknown := range(om.last_catch_year + 1, om.last_year):
            self.notes.append(
                f"there is no catch for {format_ranges(unknown)}, so F there is the fit's guess"
            )
        if om.future.first_allocation:
            self.notes.append("the first allocation is not added: each option is all that is caught")
        self.length = self.first + request.years + 1
        numbers, seed = np.arange(request.replicates if request.noise else 1), request.seed
        self.replicates = om.start(seed if request.noise else None, numbers)
        self.noise = {key: z * request.noise for key, z in om.noise(seed, numbers, self.length - 1).items()}
        self.before = {kind: np.full(self.length, np.nan) for kind in Harvest._fields}
        self.interim = ""
        for kind, value in request.interim or ():
            if value is not None:
                self.before[_field(kind, value)][self.first - 1] = self.number(value)
                self.interim = _label(kind, value)

    def number(self, value: float | str) -> float:
        """The value of an option, which may be given as the name of a reference point."""
        if isinstance(value, str) and np.isnan(self.om.references[value]):
            raise InputError(
                f"forecast: this fit has no {value}; choose another reference point, or a number"
            )
        return self.om.references[value] if isinstance(value, str) else value

    def run(self, kind: str, values: float | np.ndarray) -> Run:
        """Project with the field `kind` of `Harvest` set to `values` from the first year of advice on."""
        harvest = {key: column.copy() for key, column in self.before.items()}
        harvest[kind][self.first :] = values
        return open_loop.project(self.om, Harvest(**harvest), self.replicates, self.noise, at_age=True)

    def reach(self, label: str, target: float) -> np.ndarray:
        """The F of each year that puts the next year's median SSB on the target."""

        def next_ssb(f: np.ndarray) -> np.ndarray:
            return np.median(self.run("f", f)[self.om.status_measure][:, self.first + 1 :], axis=0)

        max_f = self.om.future.max_f
        f = ssb_target.f_by_year(next_ssb, target, self.length - self.first - 1, max_f)
        for year, (ssb, level) in enumerate(
            zip(next_ssb(f), f, strict=False), self.om.last_year + self.first + 1
        ):
            if abs(ssb - target) <= ssb_target.MET * target:
                continue
            if level == 0:
                self.notes.append(f"{label} is out of reach in {year} even without fishing, so F is 0")
            elif level == max_f:
                self.notes.append(f"{label} is exceeded in {year} even at max_f, so F is {max_f:g}")
            else:
                self.notes.append(f"{label} can't be met in every year: SSB in {year} is {digits(ssb)}")
        return f

    def option(self, kind: str, value: float | str) -> Run:
        """Project one catch option, and note any year in which its catch can't be taken."""
        label, number = _label(kind, value), self.number(value)
        run = (
            self.run("f", self.reach(label, number))
            if kind == "ssb"
            else self.run(_field(kind, value), number)
        )
        for year, share in enumerate((run["shortfall"] > 0).mean(axis=0)):
            if share:
                self.notes.append(
                    f"{label if year >= self.first else 'The interim catch'} can't be taken in "
                    f"{self.om.last_year + year} in {share:.1%} of the replicates, where F stops at max_f"
                )
        return run


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Result):
    """A short-term forecast of some catch options. `advice()` is the table that compares them.

    For each option, `runs` holds every replicate's series by year, starting with the last assessed year.
    """

    presenter_name: ClassVar[str] = "forecast"

    om: OperatingModel
    request: Request
    runs: Mapping[str, Run]
    advice_year: int
    interim: str
    notes: tuple[str, ...]

    @classmethod
    def of(cls, om: OperatingModel, request: Request) -> Self:
        if om.future.reference_points == "own" and not request.noise:
            # Mean recruitment and survival, and so the points, are lower without their lognormal noise.
            points = om.start(None, np.arange(1)).past.references
            om = replace(om, references={name: float(points[name][0]) for name in om.references})
        if request.limit:
            references = {**om.references, "limit": request.limit}
            om = replace(om, references=references, reference_definition="the limit is as given")
        options = [(kind, value) for kind in _LABELS for value in getattr(request, kind)]
        usual: list[tuple[str, float | str]] = [("f", 0), ("f_multiplier", 1)]
        usual += [("f", name) for name in ("f_spr", "f_msy") if np.isfinite(om.references[name])]
        runner = _Runner(om, request)
        runs = {_label(kind, value): runner.option(kind, value) for kind, value in options or usual}
        notes = tuple(dict.fromkeys(runner.notes))
        return cls(om, request, runs, om.last_year + runner.first, runner.interim, notes)

    @property
    def years(self) -> np.ndarray:
        return np.arange(self.om.last_year, self.advice_year + self.request.years + 1)

    def advice(self) -> pd.DataFrame:
        """Medians by option and year of advice, with a 90% interval and the risk for next year's SSB."""
        rows, limit = [], self.om.references["limit"]
        for option, run in self.runs.items():
            for year in range(self.advice_year - self.om.last_year, len(self.years) - 1):
                ssb, after = run[self.om.status_measure][:, year : year + 2].T
                catch, f, now = map(np.median, (run["catch"][:, year], run["fbar"][:, year], ssb))
                later = np.quantile(after, LEVELS)
                risk = (after < limit).mean() if self.request.noise and np.isfinite(limit) else np.nan
                rows.append((option, self.years[year], catch, f, now, *later, later[0] / now - 1, risk))
        columns = "option year catch f ssb next_ssb next_ssb_low next_ssb_high ssb_change p_below_limit"
        return pd.DataFrame(rows, columns=columns.split())

    def timeseries(self) -> pd.DataFrame:
        """Each quantity's median and 90% interval, by option and year."""
        values = np.array(
            [[np.quantile(run[name], LEVELS, axis=0).T for name in QUANTITIES] for run in self.runs.values()]
        )
        index = pd.MultiIndex.from_product(
            [list(self.runs), QUANTITIES, self.years], names=["option", "quantity", "year"]
        )
        return pd.DataFrame(values.reshape(-1, 3), index, ["median", "low", "high"]).reset_index()

    def at_age(self) -> pd.DataFrame:
        """Median numbers on 1 January, F, M and catch in numbers, by option, year and age."""
        index = pd.MultiIndex.from_product(
            [list(self.runs), self.years, self.om.ages], names=["option", "year", "age"]
        )
        columns = {
            name: np.ravel([np.median(run["at_age"][name], axis=0) for run in self.runs.values()])
            for name in ("numbers", "f", "m", "catch")
        }
        return pd.DataFrame(columns, index).reset_index()

    def basis(self) -> dict[str, str]:
        """What the forecast assumes, in words."""
        request, om = self.request, self.om
        basis = {"Interim year": f"{self.advice_year - 1}, {self.interim}" if self.interim else "none"}
        description = {topic: text for topic, text in om.description.items() if topic != "First allocation"}
        if "Allocation" in description:
            description["Allocation"] += (
                " of the catch. A multiple of the last F keeps that year's split, and a named F its own"
            )
        return basis | {
            **description,
            "SSB": "on 1 January" if om.status_measure == "ssb_january" else "at spawning",
            "Limit": f"{digits(om.references['limit'])} {om.units['biomass']}; {om.reference_definition}",
            "Replicates": f"{request.replicates:,}" if request.noise else "one, without noise",
        }

    def plot(self) -> "Figure":
        return self._presenter.plot(self)

    def save(self, folder: Location, report: bool = True) -> Path:
        """Write advice.csv, timeseries.csv, at_age.csv, summary.json and report.html."""
        return self._presenter.save(self, Path(folder), report)

    def named_tables(self) -> dict[str, pd.DataFrame]:
        return {name: getattr(self, name)() for name in ("advice", "timeseries", "at_age")}

    def _glance(self) -> tuple[list[str], pd.DataFrame]:
        return self._opening(1 + len(self.basis())), self.advice()

    def __repr__(self) -> str:
        formats = dict.fromkeys(("catch", "f", "ssb", "next_ssb"), digits)
        formats |= {"ssb_change": "{:+.0%}".format, "p_below_limit": "{:.2f}".format}
        table = self.advice().drop(columns=["next_ssb_low", "next_ssb_high"])
        lines = [f"Forecast for {self.om.stock_name}, in {self.om.units['biomass']}"]
        lines += [f"  {topic}: {text}" for topic, text in self.basis().items()]
        lines.append(table.to_string(index=False, formatters=formats, na_rep="-"))
        return "\n".join(lines + [f"Note: {note}" for note in self.notes])
