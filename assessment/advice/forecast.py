"""Short-term forecasts, and the table of catch options that goes into advice. docs/forecast.md explains."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
import pandas as pd

from yearclass.assessment.advice import advice_rules, decision_table, rounding
from yearclass.assessment.advice.decision_table import Zones
from yearclass.assessment.advice.forecast_request import Request
from yearclass.assessment.advice.option_runner import Run, Runner, point
from yearclass.om.building.operating_model import OperatingModel
from yearclass.om.population.projection import SERIES
from yearclass.runtime.errors import InputError
from yearclass.runtime.formatting import digits
from yearclass.runtime.results import Location, Result
from yearclass.runtime.settings import format_ranges

if TYPE_CHECKING:
    from matplotlib.figure import Figure

QUANTITIES = (*SERIES, "shortfall")
LEVELS = (0.5, 0.05, 0.95)
CHANGES = ("ssb_change", "tac_change", "advice_change")
_Formats = dict[str, Callable[[float], str]]
_OF_A_SPLIT = ("landings", "discards", "f_landings", "f_discards")
_SHEET = (
    "option",
    "year",
    "catch",
    "landings",
    "discards",
    "f",
    "f_landings",
    "f_discards",
    "ssb",
    "next_ssb",
)


def _with_limit(om: OperatingModel, request: Request, zones: Zones | None) -> OperatingModel:
    """The operating model, with the limit that the forecast's risks are measured from."""
    given = request.limit or ("b_lim" if om.references.get("b_lim", np.nan) > 0 else None)
    if zones:
        limits, words = {"limit": zones.lrp.value(om), "upper": zones.usr.value(om)}, "the limit is the LRP"
    elif given in (None, "limit"):
        return om
    elif isinstance(given, str):
        limits, words = {"limit": point(om, given)}, f"the limit is {given}"
    else:
        limits, words = {"limit": given}, "the limit is as given"
    return replace(om, references={**om.references, **limits}, reference_definition=words)


def _unseen_recruits(om: OperatingModel) -> list[str]:
    """A note if the last recruits were neither caught nor counted, and are still the fit's."""
    counts = [
        om.indices[name].loc[om.last_year].iloc[0]
        for name, design in om.frame.surveys
        if design.measures == "numbers_at_age" and design.first == 0
    ]
    if not om.awaits_catch or om.future.recruitment.last_year == "replaced" or np.isfinite(counts).any():
        return []
    return [
        f"no index counts the recruits of {om.last_year}, so they rest on the model; to draw them like later "
        'ones, set recruitment.last_year = "replaced"'
    ]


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
    unreachable: frozenset[tuple[str, int]] = frozenset()
    """The options, each with a year of advice, whose target is not met."""
    decisions: pd.DataFrame | None = None
    zones: Mapping[str, str] | None = None
    """With DFO's rule, its references in words."""

    @classmethod
    def of(cls, om: OperatingModel, request: Request) -> Self:
        if om.future.reference_points == "own" and not request.noise:
            # Mean recruitment and survival, and so the points, are lower without their lognormal noise.
            points = om.start(None, np.arange(1)).past.references
            om = replace(om, references={name: float(points[name][0]) for name in om.references})
        zones, notes = decision_table.zones(om, request) if request.rule == "dfo" else (None, [])
        fitted, om = om, _with_limit(om, request, zones)
        runner, decisions, in_words = Runner(om, request), None, None
        if request.rule == "ices":
            advice_rules.add_ices(runner)
        elif zones:
            catches = advice_rules.add_dfo(runner, *(reference.value(fitted) for reference in zones))
            decisions = decision_table.table(runner, fitted, zones, catches)
            in_words = {
                name: part.describe(fitted) for name, part in zip(("LRP", "USR", "Fref"), zones, strict=True)
            }
        advice_rules.add_tac_changes(runner)
        usual: list[tuple[str, float | str]] = [("f", 0), ("f_multiplier", 1)]
        usual += [("f", name) for name in ("f_spr", "f_msy") if np.isfinite(om.references[name])]
        for kind, value in request.listed or usual * (not runner.runs):
            runner.add(kind, value)
        notes += runner.notes + (_unseen_recruits(om) if request.rule else [])
        year, unreachable = om.last_year + runner.first, frozenset(runner.unreachable)
        return cls(
            om,
            request,
            runner.runs,
            year,
            runner.interim,
            tuple(dict.fromkeys(notes)),
            unreachable,
            decisions,
            in_words,
        )

    @property
    def is_split(self) -> bool:
        """Whether the catch is split into landings and discards."""
        return self.om.environment.mean.landed_fraction is not None

    @property
    def years(self) -> np.ndarray:
        return np.arange(self.om.last_year, self.advice_year + self.request.years + 1)

    def _row(self, option: str, year: int) -> dict[str, str | float]:
        """The medians of an option in a `year`, with its changes as fractions."""
        run, at, limit = self.runs[option], year - self.om.last_year, self.om.references["limit"]
        ssb, after = run[self.om.status_measure][:, at : at + 2].T
        catch, f, landings, f_landings = (
            np.median(run[name][:, at]) for name in ("catch", "fbar", "landings", "f_landings")
        )
        if not self.is_split:
            landings, f_landings = catch, f
        now, later = np.median(ssb), np.quantile(after, LEVELS)
        return {
            "option": option,
            "year": year,
            "catch": catch,
            "f": f,
            "ssb": now,
            **dict(zip(("next_ssb", "next_ssb_low", "next_ssb_high"), later, strict=True)),
            "ssb_change": later[0] / now - 1,
            "p_below_limit": (after < limit).mean() if self.request.noise and np.isfinite(limit) else np.nan,
            **dict(zip(_OF_A_SPLIT, (landings, catch - landings, f_landings, f - f_landings), strict=True)),
            "tac_change": catch / (self.request.last_tac or np.nan) - 1,
            "advice_change": catch / (self.request.last_advice or np.nan) - 1,
            "reachable": (option, year) not in self.unreachable,
        }

    def advice(self, changes: str | None = None) -> pd.DataFrame:
        """Medians by option and year of advice, with a 90% interval and the risk for next year's SSB.

        The `changes` are each a "fraction" or in "percent": by default, as the forecast was asked.
        """
        if changes not in (None, "fraction", "percent"):
            raise InputError(f'changes: {changes!r} is not allowed; give "fraction" or "percent"')
        years = range(self.advice_year, self.years[-1])
        table = pd.DataFrame(self._row(option, year) for option in self.runs for year in years)
        table[list(CHANGES)] *= 100 if (changes or self.request.changes) == "percent" else 1
        return table

    def sheet(self) -> pd.DataFrame:
        """The advice as text, rounded as ICES prints it. Changes and the risk are in percent.

        It leaves out the columns that would say nothing, and marks a target that is not met.
        """
        table = self.advice("percent").assign(p_below_limit=lambda rows: 100 * rows.p_below_limit)
        idle = [name for name in (*CHANGES, "p_below_limit") if table[name].isna().all()]
        idle += ["year"] * (self.request.years == 1) + list(_OF_A_SPLIT) * (not self.is_split)
        idle += ["ssb"] * np.allclose(table.ssb, table.ssb[0], rtol=1e-9, atol=0)
        amount = partial(rounding.amount, unit=self.om.units["biomass"])
        formats: _Formats = dict.fromkeys(("catch", "landings", "discards", "ssb", "next_ssb"), amount)
        formats |= {"option": str, "year": str}
        table["option"] += np.where(table.reachable, "", " (unreachable)")
        shown = [name for name in (*_SHEET, *CHANGES, "p_below_limit") if name not in idle]
        return pd.DataFrame({name: table[name].map(formats.get(name, rounding.rate)) for name in shown})

    def assumptions(self) -> pd.DataFrame:
        """The medians that lead up to the advice: the interim year's fishing, the recruits, and the SSB."""
        (option, run), om, year = next(iter(self.runs.items())), self.om, self.advice_year
        rows = []
        if self.interim:
            interim = self._row(option, year - 1)
            rows.append(("f", year - 1, interim["f"], self.interim))
            parts = ("catch", *("landings", "discards") * self.is_split)
            rows += [(name, year - 1, interim[name], "forecast") for name in parts]
        for recruited in range(year - bool(self.interim), year + 1):
            is_fitted = recruited == om.last_year and om.future.recruitment.last_year == "fitted"
            recruits = np.median(run["recruitment"][:, recruited - om.last_year])
            origin = "as fitted" if is_fitted else om.description["Recruitment"]
            rows.append(("recruitment", recruited, recruits, origin))
        ssb = [self._row(name, year)["ssb"] for name in self.runs]
        origin = "forecast" if np.allclose(ssb, ssb[0], rtol=1e-9, atol=0) else f"forecast, with {option}"
        return pd.DataFrame(
            [*rows, ("ssb", year, ssb[0], origin)], columns=["quantity", "year", "value", "basis"]
        )

    def printed_assumptions(self) -> pd.DataFrame:
        """The `assumptions`, with their values rounded as ICES prints them."""
        table, unit = self.assumptions(), self.om.units["biomass"]
        formats: _Formats = {
            "f": rounding.rate,
            "recruitment": partial(rounding.amount, unit=self.om.units["numbers"]),
        }
        amount = partial(rounding.amount, unit=unit)
        return table.assign(
            value=[formats.get(row.quantity, amount)(row.value) for row in table.itertuples()]
        )

    def decision_table(self) -> pd.DataFrame:
        """The chances of each outcome, by constant catch and by the number of years for which it is taken."""
        if self.decisions is None:
            raise InputError('this forecast has no decision table; make one with rule="dfo"')
        return self.decisions.copy()

    def timeseries(self) -> pd.DataFrame:
        """Each quantity's median and 90% interval, by option and year."""
        names = (*QUANTITIES, *("landings", "discards") * self.is_split)
        values = np.array(
            [[np.quantile(run[name], LEVELS, axis=0).T for name in names] for run in self.runs.values()]
        )
        index = pd.MultiIndex.from_product(
            [list(self.runs), names, self.years], names=["option", "quantity", "year"]
        )
        return pd.DataFrame(values.reshape(-1, 3), index, ["median", "low", "high"]).reset_index()

    def at_age(self) -> pd.DataFrame:
        """By option, year and age: median numbers on 1 January, F, M, and numbers caught and landed."""
        index = pd.MultiIndex.from_product(
            [list(self.runs), self.years, self.om.ages], names=["option", "year", "age"]
        )
        columns = {
            name: np.ravel([np.median(run["at_age"][name], axis=0) for run in self.runs.values()])
            for name in ("numbers", "f", "m", "catch", *("landings",) * self.is_split)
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
        unit = om.units["biomass"]
        basis |= description | {
            "SSB": "on 1 January" if om.status_measure == "ssb_january" else "at spawning"
        }
        basis |= self.zones or {
            "Limit": f"{digits(om.references['limit'])} {unit}; {om.reference_definition}"
        }
        for topic, catch in (("Last TAC", request.last_tac), ("Last advice", request.last_advice)):
            basis |= {} if catch is None else {topic: f"{catch:,.10g} {unit}"}
        if years := request.status_quo_years:
            basis["Status quo F"] = f"the mean of {years if isinstance(years, str) else format_ranges(years)}"
        if request.scaling == "one_factor":
            basis["Scaling"] = "one factor on the F of all replicates, so that their median meets each target"
        return basis | {"Replicates": f"{request.replicates:,}" if request.noise else "one, without noise"}

    def plot(self, kind: str = "options", *, language: str = "en") -> "Figure":
        """Draw the "options" by year, the "trade_off" of catch and SSB, or a decision table's "chances"."""
        return self._presenter.plot(self, kind, language)

    def save(self, folder: Location, report: bool = True, *, language: str = "en") -> Path:
        """Write each of `named_tables` as a CSV file, with summary.json and report.html."""
        return self._presenter.save(self, Path(folder), report, language)

    def named_tables(self) -> dict[str, pd.DataFrame]:
        names = ["advice", "timeseries", "at_age", "assumptions"]
        return {name: getattr(self, name)() for name in names + ["decision_table"] * bool(self.zones)}

    def _glance(self) -> tuple[list[str], pd.DataFrame]:
        opening = self._opening(1 + len(self.basis()))
        if self.decisions is not None:
            return opening, decision_table.printed(self.decisions)
        return opening, self.sheet() if self.request.rule else self.advice()

    def _printed_advice(self) -> str:
        table = self.advice("fraction")
        table["option"] += np.where(table.reachable, "", " (unreachable)")
        idle = ["next_ssb_low", "next_ssb_high", "f_landings", "f_discards", "reachable"]
        idle += ["landings", "discards"] * (not self.is_split)
        idle += [name for name in CHANGES[1:] if table[name].isna().all()]
        formats = dict.fromkeys(("catch", "f", "ssb", "next_ssb", "landings", "discards"), digits)
        formats |= dict.fromkeys(CHANGES, "{:+.0%}".format) | {"p_below_limit": "{:.2f}".format}
        return table.drop(columns=idle).to_string(index=False, formatters=formats, na_rep="-")

    def __repr__(self) -> str:
        lines = [f"Forecast for {self.om.stock_name}, in {self.om.units['biomass']}"]
        lines += [f"  {topic}: {text}" for topic, text in self.basis().items()]
        if self.request.rule == "ices":
            lines += ["Assumptions", self.printed_assumptions().to_string(index=False)]
            lines += [
                "Catch options, with the changes and the risk in %",
                self.sheet().to_string(index=False),
            ]
        else:
            lines.append(self._printed_advice())
        if self.decisions is not None:
            lines += ["Decision table", decision_table.printed(self.decisions).to_string(index=False)]
        return "\n".join(lines + [f"Note: {note}" for note in self.notes])
