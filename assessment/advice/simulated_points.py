"""Reference points by simulation, as a result. docs/simulated-points.md has the method."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
import pandas as pd

from yearclass.assessment.advice import ices_chain
from yearclass.assessment.advice.ices_chain import Chain
from yearclass.assessment.advice.point_inputs import Inputs
from yearclass.assessment.advice.point_options import Request
from yearclass.assessment.estimation import stock_recruit
from yearclass.assessment.estimation.stock_recruit import Curves
from yearclass.assessment.fit import Fit
from yearclass.assessment.sampling.posterior import Posterior
from yearclass.om.references import named_points
from yearclass.om.references.stochastic import FITTED_CURVES
from yearclass.runtime.formatting import digits
from yearclass.runtime.parallel import Progress
from yearclass.runtime.results import Location, Result
from yearclass.runtime.settings import format_ranges

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedPoints(Result):
    """Reference points by simulation. `forecast` and `condition` take it as `points`."""

    presenter_name: ClassVar[str] = "simulated_points"

    source: Fit | Posterior
    chain: Chain

    @classmethod
    def of(cls, source: Fit | Posterior, request: Request, progress: Progress = None) -> Self:
        source.require_convergence("give reference points")
        return cls(source, Chain(Inputs.of(source, request), request, progress))

    @property
    def fit(self) -> Fit:
        return self.source.fit if isinstance(self.source, Posterior) else self.source

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of the points should know."""
        return tuple(self.chain.notes)

    @property
    def points(self) -> pd.Series:
        """The points by name. One that does not exist is NaN."""
        return pd.Series({name: self.chain[name] for name in named_points.NAMES}, name="value")

    def table(self) -> pd.DataFrame:
        """Each point, with the method that gave it."""
        rows = [(name, *self.chain.steps[name][1:]) for name in named_points.NAMES]
        return pd.DataFrame(rows, columns=["name", "value", "method"])

    def steps(self) -> pd.DataFrame:
        """The chain in order, with the values on the way to the points, such as F at MSY before any cap."""
        rows = [(step.number, name, step.value, step.method) for name, step in self.chain.steps.items()]
        return pd.DataFrame(rows, columns=["step", "name", "value", "method"])

    def b_lim_options(self) -> pd.DataFrame:
        """The values that the pairs offer for Blim."""
        offered = ices_chain.b_lim_options(self.chain.inputs, self.chain.request)
        return pd.DataFrame(
            [(name, *option) for name, option in offered.items()], columns=["b_lim", "value", "method"]
        )

    def pairs(self) -> pd.DataFrame:
        """Each year's SSB and the recruits that it produced, and whether the curves were fitted to them."""
        pairs, used = self.chain.inputs.all_pairs, self.chain.inputs.pairs.years
        columns = {"year": pairs.years, "ssb": pairs.ssb, "recruitment": pairs.recruits}
        return pd.DataFrame(columns | {"used": np.isin(pairs.years, used)})

    def best_curves(self) -> dict[str, Curves]:
        """Each chosen curve on the pairs themselves, and then the one behind Flim."""
        chain, pairs = self.chain, self.chain.inputs.pairs
        curves = {
            name: stock_recruit.fitted(pairs, [name], None, chain.break_at) for name in chain.request.curves
        }
        if np.isfinite(chain["b_lim"]):
            curves["segmented_at_b_lim"] = stock_recruit.fitted(pairs, ["segmented"], None, chain["b_lim"])
        return curves

    def curves(self) -> pd.DataFrame:
        """Each curve's fit to the pairs, and the `share` of the replicates that took it."""
        pairs, rows = self.chain.inputs.pairs, []
        for name, curve in self.best_curves().items():
            (a,), (b,), (sigma,), (rho,) = (
                *curve.a_and_b,
                curve.sigma,
                stock_recruit.autocorrelations(pairs, curve),
            )
            share = (self.chain.curves.curve == curve.curve).mean() if name in FITTED_CURVES else np.nan
            with np.errstate(divide="ignore"):
                log_likelihood = -len(pairs.years) * (np.log(2 * np.pi * sigma**2) + 1) / 2
            rows.append((name, a, b, sigma, rho, log_likelihood, share))
        return pd.DataFrame(
            rows, columns=["curve", "a", "b", "sigma", "autocorrelation", "log_likelihood", "share"]
        )

    def scans(self) -> pd.DataFrame:
        """Median landings, catch and SSB with their 90% ranges, and P(SSB <= Blim), by target F.

        Each scan is named after the point that is read from it.
        """
        return pd.concat(self.chain.scans, names=["scan"]).reset_index(level=0).reset_index(drop=True)

    def basis(self) -> dict[str, str]:
        """What the simulation assumes, in words."""
        request, inputs, lag = self.chain.request, self.chain.inputs, self.chain.inputs.frame.lag

        def years(chosen: tuple[int, ...], mean: bool) -> str:
            return f"{'the mean of' if mean else 'drawn from'} {format_ranges(chosen)}"

        rho = request.autocorrelation
        return {
            "Pairs": f"SSB of {format_ranges(inputs.pairs.years)}, and the recruits of "
            + (f"{lag} year{'s' * (lag > 1)} later" if lag else "the same year"),
            "Curves": ", ".join(request.curves)
            + (f"; the break is fixed at {digits(self.chain.break_at)}" if self.chain.break_at else "")
            + f"; autocorrelation {'from the residuals' if isinstance(rho, str) else rho}",
            "Biology": years(inputs.biology_years, request.mean_biology),
            "Selectivity": years(inputs.selectivity_years, request.mean_selectivity),
            "Advice error": f"f_cv {request.f_cv:g}, f_phi {request.f_phi:g}"
            + f", ssb_cv {request.ssb_cv:g}" * bool(request.ssb_cv),
            "Yield": "catch, which is not split into landings and discards"
            if inputs.schedules.landed_fraction is None
            else request.maximise,
            "SSB": "on 1 January" if inputs.frame.measure == "ssb_january" else "at spawning",
            "Replicates": f"{request.replicates:,} of {request.years} years, "
            f"of which the last {request.kept_years} count",
        }

    def plot(self, kind: str = "f_msy", *, language: str = "en") -> "Figure":
        """Draw one of the report's figures. An unknown `kind` gets the list of them."""
        return self._presenter.plot(self, kind, language)

    def save(self, folder: Location, report: bool = True, *, language: str = "en") -> Path:
        """Write reference_points.csv, the other tables, summary.json and report.html."""
        return self._presenter.save(self, Path(folder), report, language)

    def named_tables(self) -> dict[str, pd.DataFrame]:
        others = ("steps", "b_lim_options", "curves", "pairs", "scans")
        return {"reference_points": self.table()} | {name: getattr(self, name)() for name in others}

    def _glance(self) -> tuple[list[str], pd.DataFrame]:
        return self._opening(1 + len(self.basis())), self.table()

    def __repr__(self) -> str:
        stock = self.fit.stock
        lines = [f"Reference points by simulation for {stock.name}, in {stock.units.biomass}"]
        lines += [f"  {topic}: {text}" for topic, text in self.basis().items()]
        lines += [
            f"{name:<13}{digits(value):>10}  {method}" for name, value, method in self.table().to_numpy()
        ]
        return "\n".join(lines + [f"Note: {note}" for note in self.notes])
