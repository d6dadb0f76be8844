"""A fitted model, and the tables that come from it."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar

import jax
import numpy as np
import pandas as pd
from scipy.special import ndtri

from yearclass.assessment import model_kinds
from yearclass.assessment.estimation import point_errors, starts
from yearclass.assessment.estimation.engine import Engine
from yearclass.assessment.estimation.estimates import Description, Estimate, Progress, Start
from yearclass.assessment.estimation.point_errors import PointErrors
from yearclass.assessment.estimation.verdict import Verdict, fault_of, judge
from yearclass.assessment.model_kinds import Design
from yearclass.assessment.model_options import Model
from yearclass.assessment.stock.doubts import doubts_for
from yearclass.assessment.stock.stock import Stock
from yearclass.om.population import dynamics
from yearclass.om.references.reference_points import Basis, Conditions
from yearclass.runtime.compilation import program
from yearclass.runtime.errors import ConvergenceError, InputError
from yearclass.runtime.formatting import digits
from yearclass.runtime.results import Location, Result
from yearclass.runtime.settings import format_ranges

if TYPE_CHECKING:
    from matplotlib.figure import Figure


DesignT = TypeVar("DesignT", bound=Design)

_catch_numbers = program(jax.vmap(dynamics.catch_numbers))


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result, Generic[DesignT]):
    """A model fitted to a stock. One that did not converge has estimates, but no standard errors."""

    presenter_name: ClassVar[str] = "fit"

    design: DesignT
    """Code that is written for one kind of model names its design, as in `Fit[state_space.design.Design]`."""
    estimate: Estimate
    verdict: Verdict
    fallbacks: tuple[str, ...] = ()
    """The steps by which options that were left open were changed, each after a fit that had failed."""

    @classmethod
    def of(cls: "type[Fit]", stock: Stock, model: Model, progress: Progress | None = None) -> "Fit":
        """Fit `model`. While that fails, go on to simpler choices for the options that it leaves open."""
        steps: list[str] = []
        while True:
            design = model_kinds.design(stock, model)
            fit = cls.of_design(design, None, progress, model.starts)
            fault = fault_of(fit.engine, fit.estimate)
            if fault is None or (step := fit.engine.fallback(fit.estimate, fault)) is None:
                return replace(fit, fallbacks=tuple(steps))
            steps.append(f"fit {len(steps) + 1} failed, as {fault.cause}. From then on, {step.words}")
            model = model.update(**step.changes)

    @classmethod
    def of_design(
        cls,
        design: DesignT,
        begin: Start | None = None,
        progress: Progress | None = None,
        start_count: int = 1,
    ) -> Self:
        """Fit `design` by the best of `start_count` searches. The first is from `begin`, if that is given."""
        engine = model_kinds.engine(design)
        estimate = starts.best_estimate(engine, begin, start_count, progress)
        return cls(design, estimate, judge(engine, estimate))

    @property
    def engine(self) -> Engine[DesignT]:
        return model_kinds.engine(self.design)

    @property
    def stock(self) -> Stock:
        return self.design.stock

    @property
    def model(self) -> Model:
        """The options, with those that were left open filled in."""
        return self.design.model

    @property
    def converged(self) -> bool:
        return self.verdict.converged

    @property
    def objective(self) -> float:
        """The negative log likelihood, plus the priors' negative log density and any penalties."""
        return self.estimate.objective

    @property
    def degrees_of_freedom(self) -> int:
        """How many parameters were not fixed."""
        return int(np.isnan(self.design.controls.fixed).sum())

    @property
    def doubts(self) -> list[str]:
        """The probable slips in the data that bear on this model. They are also the first of the `notes`."""
        return doubts_for(self.stock, self.model)

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of the results should know about the data and the estimates."""
        of_search = (*starts.notes(self.engine, self.estimate), *self.verdict.warnings)
        return (*self.doubts, *self.fallbacks, *of_search, *self.design.notes)

    def require_convergence(self, purpose: str) -> None:
        if not self.converged:
            raise ConvergenceError(f"{self.stock.name}: can't {purpose}. {self.verdict}")

    def update(self, stock: Stock | None = None, **options: Any) -> "Fit":
        """Fit again, to another stock or with some of the model's options changed."""
        return self.of(stock or self.stock, self.design.given.update(**options))

    def coef(self) -> pd.Series:
        """The estimates of the parameters. Each is on the scale that its name starts with, such as `log`."""
        return pd.Series(self.estimate.theta, pd.Index(self.design.names, name="parameter"), name="estimate")

    def vcov(self) -> pd.DataFrame:
        """The covariance of `coef`. It is zero for a fixed parameter, and NaN if the fit did not converge."""
        return pd.DataFrame(self._vcov.copy(), self.design.names, self.design.names)

    def loglik(self) -> float:
        """The log likelihood, without priors or penalties. That of a state-space model is marginal."""
        return self.engine.loglik(self.estimate) if np.isfinite(self.objective) else np.nan

    def aic(self) -> float:
        """The AIC. It is NaN for a penalised model, whose parameters can't be counted."""
        marginal = self.engine.has_marginal_likelihood
        return 2 * self.degrees_of_freedom - 2 * self.loglik() if marginal else np.nan

    def summary(self) -> pd.DataFrame:
        """The parameters as a table. `value`, `low` and `high` (95%) are on the natural scale."""
        errors = np.where(self.estimate.free, np.sqrt(np.diag(self._vcov)), np.nan)
        rows = [
            (
                parameter.name,
                value,
                se,
                *(
                    parameter.natural(np.clip(value + z * se, *parameter.limits) if z else value)
                    for z in (0, *ndtri([0.025, 0.975]))
                ),
                parameter.meaning,
            )
            for parameter, value, se in zip(self.design.parameters, self.estimate.theta, errors, strict=True)
        ]
        return pd.DataFrame(rows, columns=["parameter", "estimate", "se", "value", "low", "high", "meaning"])

    def timeseries(self, level: float = 0.95) -> pd.DataFrame:
        """SSB, recruitment, F, catch and M by year, with intervals and the standard error of each log.

        The interval of a censored catch stays within its bounds, or reaches just as far as the estimate.
        """
        z = point_errors.normal_quantile(level)
        intervals = self.engine.intervals(self.estimate, self.described, self._vcov, z)
        with np.errstate(over="ignore"):
            logs = {"estimate": self.described.logs, "low": intervals.low, "high": intervals.high}
            values = {name: np.exp(table) for name, table in logs.items()} | {"se_log": intervals.se}
        columns, years = self.engine.columns(), self.stock.years
        present = np.array([np.broadcast_to(column.present, len(years)) for column in columns])
        labels = {"year": np.tile(years, len(columns))}
        labels |= {
            key: np.repeat([getattr(column, key) for column in columns], len(years))
            for key in ("quantity", "group")
        }
        return pd.DataFrame(
            labels | {name: (table.T[: len(columns)] * present).ravel() for name, table in values.items()}
        )

    def at_age(self) -> pd.DataFrame:
        """Numbers on 1 January, F, M, catch in numbers and any fitted biology, by year and age."""
        cohorts = self.described.cohorts
        columns = {
            "numbers": np.exp(cohorts.log_numbers),
            "f": cohorts.f.sum(axis=1),
            "m": cohorts.biology.natural_mortality,
            "catch": np.asarray(_catch_numbers(cohorts)).sum(axis=1),
            **self.engine.fitted_schedules(self.described),
        }
        index = pd.MultiIndex.from_product([self.stock.years, self.stock.ages], names=["year", "age"])
        return pd.DataFrame({name: table.ravel() for name, table in columns.items()}, index).reset_index()

    def residuals(self) -> pd.DataFrame:
        """(observed - predicted) / SD on the log or logit scale, for every observation but a censored catch.

        The population was fitted to these same data, so the residuals are smaller than standard normal.
        """
        table = self.engine.observations(self.described).drop(columns="column")
        return table.assign(residual=(table.observed - table.predicted) / table.sd)

    def simulate(self, n: int = 1, seed: int = 1, process: bool = False) -> list[Stock]:
        """Simulate `n` data sets from the fitted population or, with `process`, from new populations."""
        self.require_convergence("simulate")
        if isinstance(n, bool) or not isinstance(n, int | np.integer) or n < 1:
            raise InputError(f"n: {n!r} is not allowed; give a whole number, 1 or more")
        return [
            simulated.stock
            for simulated in self.engine.simulate(self.estimate, n, seed, "new" if process else "fitted")
        ]

    def reference_points(self) -> pd.Series:
        """Reference points, stock status and generation time. One that does not exist is NaN."""
        return pd.Series(point_errors.points(self.basis, self.conditions, self.described.cohorts))

    def reference_intervals(self, level: float = 0.95) -> pd.DataFrame:
        """The reference points with intervals, and the standard error of each log.

        They follow from the covariance of the parameters and of any states, by the delta method.
        """
        return self.point_errors.intervals(level)

    def status(self, level: float = 0.95) -> pd.DataFrame:
        """The last year's SSB and F over each reference point, and the probability that this is above 1.

        Both allow for the uncertainty of the point, and for its correlation with the last year.
        """
        return self.point_errors.status(self.basis.options.measure, level)

    @cached_property
    def point_errors(self) -> PointErrors:
        return PointErrors.of(self.engine, self.estimate, self._vcov, self.basis)

    @cached_property
    def as_start(self) -> Start:
        return self.engine.start_from(self.estimate)

    @cached_property
    def described(self) -> Description:
        return self.engine.describe(self.estimate)

    @property
    def basis(self) -> Basis:
        structure, options = self.design.structure, self.model.reference_points
        return Basis(
            structure.plus_group, int(self.stock.ages[0]), structure.fbar, structure.recruitment, options
        )

    @property
    def conditions(self) -> Conditions:
        return self.engine.conditions(self.basis, self.described)

    @property
    def last_ssb(self) -> pd.Series:
        """The last year's row of `timeseries` for SSB at spawning."""
        return self.timeseries().query("quantity == 'ssb'").iloc[-1]

    @property
    def labels(self) -> dict[str, str]:
        """The series that a printed summary shows, each with its label."""
        units, ages = self.stock.units, format_ranges(self.model.fbar_ages or ())
        return {
            "ssb": f"SSB ({units.biomass})",
            "recruitment": f"Recruits ({units.numbers})",
            "fbar": f"F, ages {ages}",
            "catch": f"Catch ({units.biomass})",
        } | ({} if self.model.natural_mortality.kind == "input" else {"m": f"M, ages {ages}"})

    @property
    def aic_in_words(self) -> str:
        return f"AIC {self.aic():.2f}, " * self.engine.has_marginal_likelihood

    @cached_property
    def _vcov(self) -> np.ndarray:
        free = self.estimate.free
        matrix = np.full((len(free), len(free)), 0.0 if self.converged else np.nan)
        if self.converged:
            matrix[np.ix_(free, free)] = np.linalg.inv(self.estimate.hessian)
        return matrix

    def years_to_rebuild(self, seed: int = 1) -> float:
        """Years without fishing until SSB is above the limit with the model's `rebuilding_probability`.

        It is 0 if that already holds in the last assessed year. It is NaN if it takes more than 50 years, or
        if there is no limit.
        """
        return self._presenter.years_to_rebuild(self, seed)

    def plot(self, kind: str = "series", *, language: str = "en") -> "Figure":
        """Draw one of the report's figures. An unknown `kind` gets the list of them."""
        return self._presenter.plot(self, kind, language)

    def save(self, folder: Location, report: bool = True, seed: int = 1, *, language: str = "en") -> Path:
        """Write fit.nc, summary.json, fitted-model.toml, CSV tables and report.html.

        `seed` is for the time to rebuild.
        """
        return self._presenter.save(self, Path(folder), report, seed, language)

    def named_tables(self) -> dict[str, pd.DataFrame]:
        return {
            "timeseries": self.timeseries().drop(columns="se_log"),
            "parameters": self.summary(),
            "at_age": self.at_age(),
            "reference_points": self.reference_intervals().rename(columns={"estimate": "value"}),
            "status": self.status(),
        }

    def last_year_of(self, series: pd.DataFrame) -> pd.DataFrame:
        """The rows that a summary shows, from the `series` of this fit or of its posterior."""
        shown = (
            (series.year == self.stock.years[-1]) & (series.group == "") & series.quantity.isin(self.labels)
        )
        rows = series[shown].assign(quantity=series.quantity[shown].map(self.labels))
        return rows[["quantity", "year", "estimate", "low", "high"]].rename(
            columns={"low": "2.5%", "high": "97.5%"}
        )

    def _glance(self) -> tuple[list[str], pd.DataFrame]:
        return self._opening(3), self.last_year_of(self.timeseries())

    def __repr__(self) -> str:
        stock, table = self.stock, self.timeseries()
        lines = [
            f"{self.engine.title} fit to {stock.name}, {format_ranges(stock.years)}, "
            f"ages {format_ranges(stock.ages)}",
            str(self.verdict),
            f"Objective {self.objective:.4f}, {self.aic_in_words}{self.degrees_of_freedom} parameters",
        ]
        labels, table = self.labels, table[table.group == ""]
        lines.append(f"In {stock.years[-1]}" + ", with 95% intervals:" * self.converged)
        for row in table[(table.year == stock.years[-1]) & table.quantity.isin(labels)].itertuples():
            interval = f"  ({digits(row.low)} to {digits(row.high)})" * self.converged
            lines.append(f"  {labels[row.quantity]:<22}{digits(row.estimate):>12}{interval}")
        doubts = self.doubts
        lines += [f"Note: {note}" for note in self.notes if note not in doubts]
        return "\n".join(lines + [f"Warning: {doubt}" for doubt in doubts])
