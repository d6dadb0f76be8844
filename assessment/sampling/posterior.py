"""A model's posterior, and the tables that come from it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from yearclass.assessment import sampling
from yearclass.assessment.estimation import point_errors
from yearclass.assessment.estimation.verdict import Verdict
from yearclass.assessment.fit import Fit
from yearclass.assessment.sampling import draws, nuts, penalised_target, state_space_target
from yearclass.assessment.sampling.draws import AXES
from yearclass.assessment.sampling.nuts import Sampler
from yearclass.om.population.projection import SERIES
from yearclass.runtime.errors import ConvergenceError, InputError
from yearclass.runtime.formatting import digits
from yearclass.runtime.parallel import Progress
from yearclass.runtime.results import Location, Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from scipy.stats.distributions import rv_frozen

    from yearclass.assessment.sampling.statistics import ArvizData


MAX_R_HAT, MIN_ESS, MAX_DIVERGENCES = 1.01, 400, 0.01
MAX_VALUES = 1e8
"""The most numbers at age that a posterior may hold, over all its draws."""
ROUNDS = (1000, 2000, 4000)
"""By default, the chains are lengthened to each of these numbers of draws in turn, until they have mixed."""
LEVELS = {"estimate": 0.5, "low": 0.025, "high": 0.975}
"""The quantiles that give a median and a 95% credible interval."""


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Result):
    """Draws from a model's posterior. `to_arviz()` hands them to ArviZ.

    `fit` is the fit whose model was sampled, and `groups` holds the draws as xarray Datasets in ArviZ's
    layout.
    """

    presenter_name: ClassVar[str] = "posterior"

    fit: Fit
    options: Sampler
    groups: Mapping[str, xr.Dataset]

    @classmethod
    def of(cls, fit: Fit, options: Sampler, progress: Progress = None) -> Self:
        rounds = [options.draws] if options.draws else ROUNDS
        if options.chains * rounds[0] * fit.described.cohorts.log_numbers.size > MAX_VALUES:
            raise InputError(
                f"draws: {options.chains} chains of {rounds[0]:,} are too many to hold; use fewer"
            )
        target = state_space_target if fit.model.kind == "state_space" else penalised_target
        problem = target.problem(fit, options.default_priors)
        chains = nuts.Chains(problem.potential, problem.size, options)
        for count in rounds:
            groups = draws.groups(fit, problem, chains.run(count, progress), options.seed)
            posterior = cls(fit, options.update(draws=count), groups)
            if posterior.converged or posterior.divergences > 2 * MAX_DIVERGENCES or options.chains == 1:
                break
        return posterior

    def to_arviz(self) -> "ArvizData":
        """The draws as an `InferenceData` with ArviZ 0, and as a `DataTree` with later versions."""
        return sampling.statistics.to_arviz(
            {name: data for name, data in self.groups.items() if name != "latent"}
        )

    @cached_property
    def _summary(self) -> pd.DataFrame:
        posterior, prior = self.groups["posterior"], self.groups["prior"]
        names = [*posterior.parameter.values, "log_last_ssb"]
        values = np.dstack([posterior.parameters, np.log(posterior.ssb[:, :, -1])])
        columns = {"mean": values.mean(axis=(0, 1)), "sd": values.std(axis=(0, 1), ddof=1)}
        columns |= {
            "median" if p == 0.5 else key: np.quantile(values, p, axis=(0, 1)) for key, p in LEVELS.items()
        }
        columns |= sampling.statistics.mixing(values)
        columns |= {name: np.append(prior[name], np.nan) for name in ("prior_mean", "prior_sd")}
        fitted, last = self.fit.summary().set_index("parameter"), self.fit.last_ssb
        columns["fit"] = [*fitted.estimate[names[:-1]], np.log(last.estimate)]
        columns["fit_se"] = [*fitted.se[names[:-1]], last.se_log]
        return pd.DataFrame({"parameter": names} | columns)

    def summary(self) -> pd.DataFrame:
        """A row for each estimated parameter and for the last log SSB, with its posterior, its convergence
        diagnostics, its prior and the fit's estimate.
        """
        return self._summary.copy()

    def prior(self, name: str) -> "rv_frozen | None":
        """A parameter's prior before any bounds cut it, as a SciPy distribution. None if it is flat."""
        prior, design = self.groups["prior"].sel(parameter=name), self.fit.design
        if np.isfinite(prior.prior_sd):
            return sampling.statistics.normal(float(prior.prior_mean), float(prior.prior_sd))
        return design.controls.distribution(design.names.index(name))

    def leading(self) -> pd.DataFrame:
        """`summary` without a penalised model's many parameters by year or age."""
        minor = [parameter.name for parameter in self.fit.design.parameters if not parameter.leading]
        return self._summary[~self._summary.parameter.isin(minor)]

    @property
    def divergences(self) -> float:
        """The share of the draws whose trajectory diverged."""
        return float(self.groups["sample_stats"].diverging.mean())

    @cached_property
    def verdict(self) -> Verdict:
        table = self._summary.set_index("parameter").fillna({"r_hat": np.inf, "ess_bulk": 0.0})
        r_hat, ess = table.r_hat, table.ess_bulk
        mixed, smooth = r_hat.max() < MAX_R_HAT and ess.min() > MIN_ESS, self.divergences < MAX_DIVERGENCES
        message = (
            f"the largest R-hat is {r_hat.max():.3f} ({r_hat.idxmax()}), "
            f"the least bulk ESS is {ess.min():,.0f} ({ess.idxmin()}), "
            f"{self.divergences:.2%} of the draws diverged"
        )
        if not mixed:
            message += f"; for R-hat under {MAX_R_HAT} and ESS over {MIN_ESS}, take more draws or chains"
        if not smooth:
            message += "; raise target_accept, or give the weakest parameters a prior"
        return Verdict(bool(mixed and smooth), message)

    @property
    def converged(self) -> bool:
        return self.verdict.converged

    def require_convergence(self, purpose: str) -> None:
        if not self.converged:
            raise ConvergenceError(f"{self.fit.stock.name}: can't {purpose}. {self.verdict}")

    @property
    def notes(self) -> tuple[str, ...]:
        """Notes on the parameters for which the fit and the posterior disagree."""
        table = self.leading()
        apart = table.parameter[(table.fit - table["median"]).abs() > table.sd]
        narrow = table.parameter[table.fit_se < 0.67 * table.sd]
        cases = {
            "estimate is over one posterior SD from the median": apart,
            "SE is under two thirds of the posterior SD": narrow,
        }
        return tuple(
            f"the fit's {text} for {', '.join(names)}" for text, names in cases.items() if len(names)
        )

    def timeseries(self) -> pd.DataFrame:
        """Medians and 95% credible intervals by year, laid out like a fit's `timeseries`."""
        posterior = self.groups["posterior"]
        tables = [
            pd.DataFrame(
                {"year": posterior.year, "quantity": name, "group": ""}
                | {key: np.quantile(posterior[name], p, axis=(0, 1)) for key, p in LEVELS.items()}
            )
            for name in SERIES
            if name in posterior
        ]
        return pd.concat(tables, ignore_index=True)

    def reference_points(self) -> pd.DataFrame:
        """Medians and 95% credible intervals, over the `share` of the draws in which each exists."""
        rows = [
            (name, *np.nanquantile(values, list(LEVELS.values())), np.isfinite(values.to_numpy()).mean())
            for name, values in self.groups["posterior"].items()
            if values.dims == AXES
        ]
        return pd.DataFrame(rows, columns=["reference", *LEVELS, "share"])

    def status(self) -> pd.DataFrame:
        """The last year's SSB and F over each draw's own reference points, laid out like a fit's `status`.

        Only the `share` of the draws in which a point exists are counted.
        """
        posterior, rows = self.groups["posterior"], []
        for quantity, point in point_errors.comparisons(self.fit.basis.options.measure):
            if point in posterior:
                ratios = (posterior[quantity][:, :, -1] / posterior[point]).to_numpy()
                if len(finite := ratios[np.isfinite(ratios)]):
                    quantiles = np.quantile(finite, list(LEVELS.values()))
                    rows.append((quantity, point, *quantiles, (finite > 1).mean(), finite.size / ratios.size))
        return pd.DataFrame(rows, columns=[*point_errors.STATUS_COLUMNS, "share"])

    def predictive(self) -> pd.DataFrame:
        """Each observation, with the median and the 95% interval of its posterior predictive distribution."""
        table = self.groups["observed_data"].to_dataframe().rename(columns={"value": "observed"})
        values = self.groups["posterior_predictive"]["value"]
        table = table.assign(**{key: np.quantile(values, p, axis=(0, 1)) for key, p in LEVELS.items()})
        columns = ["series", "scale", "year", "age", "observed", *LEVELS]
        return table[columns].astype({"age": "Int64"}).reset_index(drop=True)

    @property
    def centre(self) -> Fit:
        """The fit, moved to the posterior means. Only its point estimates have a meaning."""
        latent, estimate = self.groups["latent"], self.fit.estimate
        mode = estimate.mode and estimate.mode._replace(states=latent.mean_states.to_numpy())
        return replace(
            self.fit, estimate=estimate._replace(theta=latent.theta.mean(AXES).to_numpy(), mode=mode)
        )

    def plot(self, kind: str = "series", *, language: str = "en") -> "Figure":
        """Draw one of the report's figures. An unknown `kind` gets the list of them."""
        return self._presenter.plot(self, kind, language)

    def save(self, folder: Location, report: bool = True, *, language: str = "en") -> Path:
        """Write posterior.nc, posterior.json, CSV tables and posterior.html. The fit's folder will do."""
        return self._presenter.save(self, Path(folder), report, language)

    def named_tables(self) -> dict[str, pd.DataFrame]:
        return {
            "posterior_parameters": self.summary(),
            "posterior_timeseries": self.timeseries(),
            "posterior_reference_points": self.reference_points(),
            "posterior_status": self.status(),
        }

    def _glance(self) -> tuple[list[str], pd.DataFrame]:
        return self._opening(3), self.fit.last_year_of(self.timeseries())

    def __repr__(self) -> str:
        stock, table, options = self.fit.stock, self.timeseries(), self.options
        lines = [f"Posterior for {stock.name}: {options.chains} x {options.draws:,} draws", str(self.verdict)]
        lines.append(f"In {stock.years[-1]}, medians with 95% credible intervals:")
        for row in table[(table.year == stock.years[-1]) & table.quantity.isin(self.fit.labels)].itertuples():
            label = self.fit.labels[row.quantity]
            lines.append(
                f"  {label:<22}{digits(row.estimate):>12}  ({digits(row.low)} to {digits(row.high)})"
            )
        return "\n".join(lines + [f"Note: {note}" for note in self.notes])
