"""A model's posterior, and the tables that come from it."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from yearclass.assessment.estimation.verdict import Verdict
from yearclass.assessment.fit import Fit
from yearclass.assessment.sampling import draws, nuts, penalised_target, state_space_target
from yearclass.assessment.sampling.nuts import Sampler
from yearclass.om.population.projection import SERIES
from yearclass.runtime.errors import ConvergenceError, InputError
from yearclass.runtime.formatting import digits
from yearclass.runtime.parallel import Progress
from yearclass.runtime.results import Location, Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


MAX_R_HAT, MIN_ESS, MAX_DIVERGENCES = 1.01, 400, 0.01
MAX_VALUES = 1e8
ROUNDS = (1000, 2000, 4000)
_AXES = ("chain", "draw")
_LEVELS = {"estimate": 0.5, "low": 0.025, "high": 0.975}


def _arviz() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # its notice of a coming release
        import arviz
    return arviz


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Result):
    """Draws from a model's posterior. `to_arviz()` hands them to ArviZ.

    Draws from the posterior of `fit`'s model. `groups` are xarray Datasets, in ArviZ's layout.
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
        kind = state_space_target if fit.model.kind == "state_space" else penalised_target
        problem = kind.problem(fit, options.default_priors)
        chains = nuts.Chains(problem.potential, problem.size, options)
        for count in rounds:
            groups = draws.groups(fit, problem, chains.run(count, progress), options.seed)
            result = cls(fit, options.update(draws=count), groups)
            if result.converged or result.divergences > 2 * MAX_DIVERGENCES or options.chains == 1:
                break
        return result

    def to_arviz(self) -> Any:
        """An `InferenceData` with ArviZ 0, and a `DataTree` with later versions."""
        arviz, groups = _arviz(), {name: data for name, data in self.groups.items() if name != "latent"}
        return (
            arviz.InferenceData(**groups)
            if arviz.__version__.startswith("0.")
            else xr.DataTree.from_dict(groups)
        )

    @cached_property
    def _summary(self) -> pd.DataFrame:
        posterior, prior, arviz = self.groups["posterior"], self.groups["prior"], _arviz()
        names = [*posterior.parameter.values, "log_last_ssb"]
        values = np.dstack([posterior.parameters, np.log(posterior.ssb[:, :, -1])])
        data = xr.Dataset({"x": ((*_AXES, "name"), values)})
        columns = {"mean": values.mean(axis=(0, 1)), "sd": values.std(axis=(0, 1), ddof=1)}
        columns |= {
            "median" if p == 0.5 else key: np.quantile(values, p, axis=(0, 1)) for key, p in _LEVELS.items()
        }
        columns["r_hat"] = arviz.rhat(data)["x"].to_numpy() if len(values) > 1 else np.nan
        columns["ess_bulk"] = arviz.ess(data, method="bulk")["x"].to_numpy()
        columns |= {name: np.append(prior[name], np.nan) for name in ("prior_mean", "prior_sd")}
        fitted, last = self.fit.summary().set_index("parameter"), self.fit.last_ssb
        columns["fit"] = [*fitted.estimate[names[:-1]], np.log(last.estimate)]
        columns["fit_se"] = [*fitted.se[names[:-1]], last.se_log]
        return pd.DataFrame({"parameter": names} | columns)

    def summary(self) -> pd.DataFrame:
        """Each estimated parameter and the last log SSB: posterior, diagnostics, prior and fit."""
        return self._summary.copy()

    def prior(self, name: str) -> Any:
        """A parameter's prior before any bounds cut it, as a SciPy distribution. None if it is flat."""
        own, design = self.groups["prior"].sel(parameter=name), self.fit.design
        if np.isfinite(own.prior_sd):
            from scipy import stats

            return stats.norm(float(own.prior_mean), float(own.prior_sd))
        return design.controls.distribution(design.names.index(name))

    def leading(self) -> pd.DataFrame:
        """`summary` without a penalised model's many parameters by year or age."""
        minor = [own.name for own in self.fit.design.parameters if not own.leading]
        return self._summary[~self._summary.parameter.isin(minor)]

    @property
    def divergences(self) -> float:
        """The share of the draws that ended in one."""
        return float(self.groups["sample_stats"].diverging.mean())

    @cached_property
    def verdict(self) -> Verdict:
        table = self._summary.set_index("parameter").fillna({"r_hat": np.inf, "ess_bulk": 0.0})
        r_hat, ess = table.r_hat, table.ess_bulk
        facts = [
            (f"the largest R-hat is {r_hat.max():.3f} ({r_hat.idxmax()})", r_hat.max() < MAX_R_HAT),
            (f"the least bulk ESS is {ess.min():,.0f} ({ess.idxmin()})", ess.min() > MIN_ESS),
            (f"{self.divergences:.2%} of the draws diverged", self.divergences < MAX_DIVERGENCES),
        ]
        message = ", ".join(text for text, _ in facts)
        if not (facts[0][1] and facts[1][1]):
            message += f"; for R-hat under {MAX_R_HAT} and ESS over {MIN_ESS}, take more draws or chains"
        if not facts[2][1]:
            message += "; raise target_accept, or give the weakest parameters a prior"
        return Verdict(all(met for _, met in facts), message)

    @property
    def converged(self) -> bool:
        return self.verdict.converged

    def require_convergence(self, purpose: str) -> None:
        if not self.converged:
            raise ConvergenceError(f"{self.fit.stock.name}: can't {purpose}. {self.verdict}")

    @property
    def notes(self) -> tuple[str, ...]:
        """Where the fit and the posterior part."""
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
        """Medians and 95% credible intervals, in the layout of a fit's."""
        posterior = self.groups["posterior"]
        tables = [
            pd.DataFrame(
                {"year": posterior.year, "quantity": name, "group": ""}
                | {key: np.quantile(posterior[name], p, axis=(0, 1)) for key, p in _LEVELS.items()}
            )
            for name in SERIES
            if name in posterior
        ]
        return pd.concat(tables, ignore_index=True)

    def reference_points(self) -> pd.DataFrame:
        """Medians and 95% credible intervals, over the `share` of the draws in which each exists."""
        rows = [
            (name, *np.nanquantile(values, list(_LEVELS.values())), np.isfinite(values.to_numpy()).mean())
            for name, values in self.groups["posterior"].items()
            if values.dims == _AXES
        ]
        return pd.DataFrame(rows, columns=["reference", *_LEVELS, "share"])

    def predictive(self) -> pd.DataFrame:
        """Each observation, with the median and the 95% interval of its posterior predictive distribution."""
        table = self.groups["observed_data"].to_dataframe().rename(columns={"value": "observed"})
        values = self.groups["posterior_predictive"]["value"]
        table = table.assign(**{key: np.quantile(values, p, axis=(0, 1)) for key, p in _LEVELS.items()})
        columns = ["series", "scale", "year", "age", "observed", *_LEVELS]
        return table[columns].astype({"age": "Int64"}).reset_index(drop=True)

    @property
    def centre(self) -> Fit:
        """The fit, moved to the posterior means. Only its point estimates have a meaning."""
        latent, found = self.groups["latent"], self.fit.estimate
        mode = found.mode and found.mode._replace(states=latent.mean_states.to_numpy())
        return replace(
            self.fit, estimate=found._replace(theta=latent.theta.mean(_AXES).to_numpy(), mode=mode)
        )

    def plot(self, kind: str = "series") -> "Figure":
        """Draw one of the report's figures. An unknown `kind` gets the list of them."""
        return self._presenter.plot(self, kind)

    def save(self, folder: Location, report: bool = True) -> Path:
        """Write posterior.nc, posterior.json, CSV tables and posterior.html. The fit's folder will do."""
        return self._presenter.save(self, Path(folder), report)

    def named_tables(self) -> dict[str, pd.DataFrame]:
        return {"posterior_parameters": self.summary(), "posterior_timeseries": self.timeseries()}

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
