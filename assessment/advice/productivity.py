"""A stock's surplus production, its regimes and productive periods, and the options for an upper reference.

The periods and options are those of DFO (2023), Can. Sci. Advis. Sec. Sci. Resp. 2023/002.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, ClassVar

import numpy as np
import pandas as pd
from pydantic import Field

from yearclass.assessment.advice.change_points import change_point
from yearclass.assessment.conditioning import from_fit
from yearclass.assessment.fit import Fit
from yearclass.assessment.sampling.posterior import LEVELS, Posterior
from yearclass.runtime.errors import InputError
from yearclass.runtime.formatting import digits
from yearclass.runtime.results import Location, Result
from yearclass.runtime.settings import Count, Listed, Positive, Ranges, Settings, Share, format_ranges

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Request(Settings):
    years: Ranges | None = None
    """The productive period. By default the model's `productive_years`, if it has any."""
    times: Positive | None = None
    """The option is this multiple of that period's mean SSB. By default it is the model's, or else 1."""
    fractions: Annotated[tuple[Positive, ...], Listed] = (0.4, 0.5, 0.6)
    """The shares of unfished SSB that are offered as options."""
    min_years: Annotated[Count, Field(ge=3)] = 10
    min_positive: Share = 0.75
    """What a period needs to count as productive: its length, and its share of years with a surplus."""


@dataclass(frozen=True, eq=False, repr=False)
class Productivity(Result):
    """A stock's surplus production, its productive periods, and the options for an upper stock reference.

    Values from a posterior are medians with 95% credible intervals. Values from a fit have no intervals.
    """

    presenter_name: ClassVar[str] = "productivity"

    source: Fit | Posterior
    request: Request

    def __post_init__(self) -> None:
        self.source.require_convergence("describe its productivity")
        years = self.fit.stock.years
        if not set(self.years) <= set(years):
            raise InputError(
                f"years: {format_ranges(self.years)} is outside the data; choose from {format_ranges(years)}"
            )

    @property
    def fit(self) -> Fit:
        return self.source.fit if isinstance(self.source, Posterior) else self.source

    @property
    def years(self) -> tuple[int, ...]:
        return self.request.years or self.fit.model.reference_points.productive_years or ()

    @cached_property
    def _draws(self) -> dict[str, np.ndarray]:
        """SSB and catch by draw and year, and unfished SSB and the limit by draw. A fit is one draw."""
        names = {"ssb": self.fit.model.reference_points.measure, "catch": "catch"}
        if isinstance(self.source, Posterior):
            drawn = self.source.groups["posterior"].stack(sample=("chain", "draw")).transpose("sample", ...)
            missing = np.full(drawn.sizes["sample"], np.nan)
            names |= {"ssb_unfished": "ssb_unfished", "limit": "limit"}
            return {key: np.asarray(drawn.get(name, missing)) for key, name in names.items()}
        table, points = self.fit.timeseries().query("group == ''"), self.fit.reference_points()
        series = {key: table.estimate[table.quantity == name].to_numpy()[None] for key, name in names.items()}
        return series | {name: np.array([points[name]]) for name in ("ssb_unfished", "limit")}

    def _summary(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """The median and interval over the draws. They are NaN unless most draws have a value."""
        table = pd.DataFrame(values.reshape(len(values), -1))
        quantiles = {
            key: table.quantile(p).where(table.notna().mean() > 0.5).to_numpy() for key, p in LEVELS.items()
        }
        return {
            key: quantile if key == "estimate" or len(values) > 1 else quantile * np.nan
            for key, quantile in quantiles.items()
        }

    @property
    def limit(self) -> float:
        return float(self._summary(self._draws["limit"])["estimate"][0])

    def production(self) -> pd.DataFrame:
        """Surplus production by year: the change in SSB to the next year, plus the catch taken between the
        two. `rate` is the production per unit of SSB.
        """
        ssb, catch, fit = self._draws["ssb"], self._draws["catch"], self.fit
        before_spawning = fit.described.cohorts.biology.f_before_spawning.mean(axis=1)
        before_spawning = before_spawning * (fit.model.reference_points.measure == "ssb")
        surplus = np.diff(ssb) + (catch * (1 - before_spawning))[:, :-1] + (catch * before_spawning)[:, 1:]
        medians = {"ssb": ssb[:, :-1], "catch": catch[:, :-1], "rate": surplus / ssb[:, :-1]}
        table = pd.DataFrame(
            {"year": fit.stock.years[:-1]}
            | {name: np.median(draws, axis=0) for name, draws in medians.items()}
        )
        table = table.assign(**self._summary(surplus)).rename(columns={"estimate": "production"})
        return table[["year", "ssb", "catch", "production", "low", "high", "rate"]]

    @property
    def _centre(self) -> Fit:
        return self.source.centre if isinstance(self.source, Posterior) else self.source

    def regimes(self) -> pd.DataFrame:
        """By year: the estimated recruits, and the surplus production of all ages' January biomass."""
        fit = self._centre
        cohorts, table = fit.described.cohorts, fit.timeseries().query("group == ''")
        biomass = (np.exp(cohorts.log_numbers) * cohorts.biology.weight_january).sum(axis=1)
        series = table.pivot(index="year", columns="quantity", values="estimate")
        estimated = getattr(fit.design.data, "recruited", True) | (
            getattr(fit.model, "start", "free") == "free"
        )
        columns = {"recruitment": series.recruitment.where(np.broadcast_to(estimated, len(series)))}
        return pd.DataFrame(columns | {"production": np.append(np.diff(biomass), np.nan) + series.catch})

    def change_points(self) -> pd.DataFrame:
        """For recruitment and for surplus production, the last `year` before the mean changed."""
        rows = [{"series": name} | change_point(values.dropna()) for name, values in self.regimes().items()]
        return pd.DataFrame(rows).astype({"year": "Int64"})

    def dynamic(self) -> pd.DataFrame:
        """SSB by year, what it would have been without any fishing, and the share of that for MSY."""
        fit = self._centre
        measure, table = fit.model.reference_points.measure, fit.timeseries()
        unfished = getattr(from_fit.unfished(fit), measure)
        ssb = table.estimate[table.quantity == measure].to_numpy()
        columns = {
            "ssb": ssb,
            "ssb_unfished_dynamic": unfished,
            "ssb_msy_dynamic": unfished * fit.reference_points().ssb_msy_share,
        }
        return pd.DataFrame({"year": fit.stock.years, **columns, "depletion": ssb / unfished})

    def _judged(self, table: pd.DataFrame, spans: Sequence[slice | np.ndarray]) -> pd.DataFrame:
        """Judge whether each period is productive. Each of `spans` picks rows from the `production` table."""
        year, ssb, catch, surplus = (
            table[name].to_numpy() for name in ("year", "ssb", "catch", "production")
        )
        rows = [
            (
                year[span][0],
                year[span][-1],
                len(year[span]),
                (surplus[span] > 0).mean(),
                ssb[span].min(),
                ssb[span].mean(),
                np.corrcoef(year[span], ssb[span])[0, 1] ** 2,
                (catch[span] > 1e-6 * catch.max()).mean(),
            )
            for span in spans
        ]
        columns = "first_year last_year years share_positive lowest_ssb mean_ssb trend share_fished"
        periods, request = pd.DataFrame(rows, columns=columns.split()), self.request
        long_enough = (periods.years >= request.min_years) & (
            periods.last_year - periods.first_year < periods.years
        )
        return periods.assign(
            productive=long_enough
            & (periods.share_positive >= request.min_positive)
            & ~(periods.lowest_ssb <= self.limit)
        )

    def periods(self) -> pd.DataFrame:
        """Every run of years that is long enough, mostly in surplus, and always above the limit.

        The highest mean SSB comes first. Two more criteria are the analyst's: SSB should vary without one
        strong `trend`, which is the share of its variance on a straight line, and the stock should have
        been fished. `longest` marks a period that lies within no other.
        """
        table, least = self.production(), self.request.min_years
        spans = [
            slice(first, end) for first in range(len(table)) for end in range(first + least, len(table) + 1)
        ]
        periods = self._judged(table, spans)
        periods = periods[periods.productive.astype(bool)].drop(columns="productive")
        first, last = periods.first_year.to_numpy(), periods.last_year.to_numpy()
        periods["longest"] = ((first <= first[:, None]) & (last >= last[:, None])).sum(axis=1) == 1
        return periods.sort_values("mean_ssb", ascending=False, ignore_index=True)

    def chosen(self) -> pd.DataFrame:
        """The criteria of `periods`, applied to the productive period that was named.

        The stock's last year is left out, as it has no production yet.
        """
        table = self.production()
        inside = table.year.isin(self.years).to_numpy()
        return self._judged(table, [inside] * bool(inside.sum() > 2))

    def upper_references(self) -> pd.DataFrame:
        """Each option, also as a share of unfished SSB, and the chance that the last SSB reaches it."""
        drawn, points = self._draws, self.fit.model.reference_points
        ssb, unfished, options = drawn["ssb"], drawn["ssb_unfished"], {}
        if self.years:
            times = self.request.times or (
                points.upper if (points.upper_basis or points.basis) == "productive" else 1.0
            )
            name = f"{times:g} x " * (times != 1) + f"mean SSB, {format_ranges(self.years)}"
            options[name] = times * ssb[:, self.fit.stock.years.isin(self.years)].mean(axis=1)
        options |= {f"{share:g} x unfished SSB": share * unfished for share in self.request.fractions}
        options["mean SSB, all years"] = ssb.mean(axis=1)
        values = np.column_stack(list(options.values()))
        table = pd.DataFrame({"option": list(options)} | self._summary(values))
        chances = pd.DataFrame((ssb[:, -1:] >= values) + 0 * values).mean().where(table.low.notna())
        return table.assign(
            over_unfished=table.estimate / self._summary(unfished)["estimate"], p_last_above=chances
        )

    @property
    def notes(self) -> tuple[str, ...]:
        chosen, notes = self.chosen(), []
        if not self.years:
            notes.append("no productive period is named; choose one of the periods, and give it as years")
        elif not (len(chosen) and chosen.productive.all()):
            notes.append(f"{format_ranges(self.years)} does not meet the criteria of a productive period")
        if np.isnan(self.limit):
            notes.append("the fit has no limit reference point, so periods are not held to one")
        return tuple(notes)

    def plot(self, kind: str = "phase", *, language: str = "en") -> "Figure":
        """Draw one of the report's figures. An unknown `kind` gets the list of them."""
        return self._presenter.plot(self, kind, language)

    def save(self, folder: Location, report: bool = True, *, language: str = "en") -> Path:
        """Write a CSV file for each table, summary.json and report.html."""
        return self._presenter.save(self, Path(folder), report, language)

    def named_tables(self) -> dict[str, pd.DataFrame]:
        names = ("upper_references", "production", "periods", "change_points", "dynamic")
        return {name: getattr(self, name)() for name in names}

    def _glance(self) -> tuple[list[str], pd.DataFrame]:
        return self._opening(1), self.upper_references().dropna(axis=1, how="all")

    def __repr__(self) -> str:
        stock, periods = self.fit.stock, self.periods()
        lines = [
            f"Options for the upper reference of {stock.name}, in {stock.units.biomass}; "
            f"the limit is {digits(self.limit)}"
        ]
        lines.append(
            self.upper_references().dropna(axis=1, how="all").to_string(index=False, float_format=digits)
        )
        longest = periods[periods.longest].sort_values("first_year")
        spans = ", ".join(f"{period.first_year}-{period.last_year}" for period in longest.itertuples())
        lines.append(f"{len(periods):,} productive periods" + f", all within {spans}" * bool(spans))
        lines += [
            f"Mean {change.series} changes most after {change.year}, from {digits(change.mean_before)} to "
            f"{digits(change.mean_after)}"
            for change in self.change_points().dropna().itertuples()
        ]
        return "\n".join(lines + [f"Note: {note}" for note in self.notes])
