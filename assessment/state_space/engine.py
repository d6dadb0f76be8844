"""The state-space model behind a `Fit`."""

from collections.abc import Collection

import jax
import numpy as np
import pandas as pd

from yearclass.assessment.estimation.engine import (
    NUDGE,
    Column,
    Engine,
    Intervals,
    LastYears,
    fleet_columns,
    whole_stock_columns,
)
from yearclass.assessment.estimation.estimates import (
    Description,
    Estimate,
    Fallback,
    Fault,
    IsSound,
    Progress,
    Simulated,
    Start,
)
from yearclass.assessment.estimation.parameters import ages_in_words
from yearclass.assessment.state_space import (
    bounded_catch,
    estimation,
    fallbacks,
    first_year,
    hiding,
    laplace,
    likelihood,
    observations,
    series,
    simulation,
)
from yearclass.assessment.state_space.design import Design
from yearclass.assessment.state_space.edges import edges
from yearclass.assessment.state_space.laplace import Laplace
from yearclass.assessment.state_space.marginal import marginal
from yearclass.assessment.state_space.series import Described
from yearclass.assessment.state_space.year_data import Year
from yearclass.om.population.projection import SERIES
from yearclass.om.references import reference_points
from yearclass.om.references.reference_points import Basis, Conditions, Weights
from yearclass.runtime import random_draws
from yearclass.runtime.compilation import program
from yearclass.runtime.settings import format_ranges

_coloured = program(jax.vmap(laplace.coloured, (None, 0)))
_conditions = program(reference_points.past_conditions, "basis")


_components_program = program(likelihood.totals, "structure")


class StateSpaceEngine(Engine[Design]):
    title = "State-space"
    has_marginal_likelihood = True

    @property
    def has_close_optima(self) -> bool:
        return bool(self.design.model.censoring == "laplace" and self.design.data.total.censored.any())

    def estimate(self, sound: IsSound, begin: Start | None, progress: Progress | None) -> Estimate[Laplace]:
        return estimation.estimate(self.design, sound, begin, progress)

    def first_guess(self) -> Start:
        return estimation.first_guess(self.design)

    def start_from(self, estimate: Estimate[Laplace]) -> Start:
        return estimation.start_from(self.design, estimate)

    def gradient_near(self, estimate: Estimate[Laplace]) -> np.ndarray:
        probe = marginal(self.design.structure, self.design.data)(
            estimate.theta + NUDGE, estimate.mode.states
        )
        return np.where(probe.solved, probe.gradient, np.nan)

    def describe(self, estimate: Estimate[Laplace]) -> Described:
        return series.describe(self.design, estimate.theta, estimate.mode.states)

    def columns(self) -> list[Column]:
        fished, groups = self.design.data.fished, self.design.model.natural_mortality.ages or ()
        columns = whole_stock_columns(np.asarray(fished.any(axis=1))) + fleet_columns(
            self.design.stock.fleets, fished
        )
        return columns + [
            Column("m", group) for group in groups if set(self.design.structure.mortality.groups) != {0}
        ]

    def effective_data(self, estimate: Estimate[Laplace]) -> Year:
        """The data as the Laplace approximation saw them, with any sites in place of the catch bounds."""
        return bounded_catch.with_sites(self.design.data, estimate.sites)

    def mode(self, estimate: Estimate[Laplace]) -> Laplace:
        """The Laplace approximation at the estimate, for `effective_data`. It has the Hessian's factor."""
        return marginal(self.design.structure, self.effective_data(estimate))(
            estimate.theta, estimate.mode.states
        )

    def catch_within_bounds(
        self, estimate: Estimate[Laplace], described: Described, vcov: np.ndarray
    ) -> bounded_catch.Truncated:
        """The distribution of each censored log catch, cut off at its bounds."""
        tables = (described.logs, *series.variances(described, estimate.mode, vcov))
        with np.errstate(all="ignore"):  # years that are not censored
            return bounded_catch.within_bounds(
                self.design.data.total,
                estimate.sites,
                *(table[:, self.design.structure.catch_columns] for table in tables),
            )

    def intervals(
        self, estimate: Estimate[Laplace], described: Described, vcov: np.ndarray, z: float
    ) -> Intervals:
        """A censored catch's interval stays within its bounds, or reaches just as far as the estimate."""
        logs, errors = described.logs, np.sqrt(sum(series.variances(described, estimate.mode, vcov)))
        intervals, censored = Intervals.about(logs, errors, z), self.design.data.total.censored
        if np.isfinite(vcov).all():
            catch = self.catch_within_bounds(estimate, described, vcov)
            columns = self.design.structure.catch_columns
            for ends, farther, score in ((intervals.low, np.minimum, -z), (intervals.high, np.maximum, z)):
                within = farther(catch.quantile(score), logs[:, columns])
                ends[:, columns] = np.where(censored, within, ends[:, columns])
        return intervals

    def observations(self, described: Described) -> pd.DataFrame:
        return observations.table(self.design, described)

    def components(self, estimate: Estimate[Laplace]) -> dict[str, float]:
        """The part "processes" includes the Laplace approximation's log determinant, which offsets it."""
        design, marginal = self.design, float(estimate.mode.objective)
        terms = _components_program(
            design.structure, estimate.theta, estimate.mode.states, self.effective_data(estimate)
        )
        fleets, of = design.stock.fleets, " of {}" * (len(design.stock.fleets) > 1)
        labels = [f"catch at age{of.format(name)}" for name in fleets]
        labels += [*(f"survey {name}" for name in design.stock.surveys), "combined catch"]
        named = {"total catch": "total catch"} | {f"source {at}": label for at, label in enumerate(labels)}
        named |= {name: name for name in terms if name == "tags" or name.startswith("observed")}
        parts = {label: float(terms[name]) for name, label in named.items() if name in terms}
        if "total catch" in parts:
            parts["total catch"] += marginal - float(self.mode(estimate).objective)
        parts["processes"] = marginal - sum(parts.values())
        return parts | ({"priors": estimate.objective - marginal} if design.controls.has_prior.any() else {})

    def loglik(self, estimate: Estimate[Laplace]) -> float:
        return -float(estimate.mode.objective)

    def weighted_conditions(self, basis: Basis, described: Described, weights: Weights) -> Conditions:
        return _conditions(basis, described.cohorts, described.potential, described.parameters.curve, weights)

    def drawn_states(self, estimate: Estimate[Laplace], count: int, seed: int) -> np.ndarray:
        """Draw the states jointly, given the data. Unlike the mode, draws are as rough as the process is."""
        mode = self.mode(estimate)
        white = random_draws.normals(
            seed, range(count), self.design.stock.years, {"posterior": mode.states.shape[1]}
        )
        return np.asarray(mode.states) + np.asarray(_coloured(mode.factor, white["posterior"]))

    def simulate(self, estimate: Estimate[Laplace], n: int, seed: int, truth: str) -> list[Simulated]:
        states = self.drawn_states(estimate, n, seed) if truth == "plausible" else estimate.mode.states
        renew = simulation.PROCESSES if truth == "new" else ()
        return simulation.simulate(self.design, estimate.theta, states, n, seed, renew)

    def hidden(self, ends: LastYears, surveys: Collection[str] = ()) -> Design:
        return hiding.hidden(self.design, ends, surveys)

    def fitted_schedules(self, described: Description) -> dict[str, np.ndarray]:
        biology, shape = described.cohorts.biology, described.cohorts.log_numbers.shape
        names = [name for name in self.design.model.biology if name != "natural_mortality"]
        return {name: np.reshape(getattr(biology, name), shape) for name in names}

    def for_refit(self, described: Described) -> Design:
        """Let the stock-recruit curve go flat or straight without failing, as the series are still sound."""
        design, controls = self.design, self.design.controls
        if design.structure.recruitment not in ("beverton_holt", "ricker"):
            return design
        beta = np.arange(len(design.parameters)) == design.structure.find(design.structure.curve)[1]
        log_ssb = described.logs[:, SERIES.index("ssb")]
        controls = controls._replace(
            fades_below=np.where(beta, np.log(1e-3) - log_ssb.max(), controls.fades_below),
            fades_above=np.where(beta, np.log(1e3) - log_ssb.min(), controls.fades_above),
        )
        return design._replace(controls=controls)

    def fallback(self, estimate: Estimate[Laplace], fault: Fault) -> Fallback | None:
        return fallbacks.next_step(self.design, estimate, fault)

    def on_edge(self, estimate: Estimate[Laplace]) -> np.ndarray:
        return ~estimate.free & edges(self.design).reached(estimate.theta)

    def why_no_population(self, estimate: Estimate[Laplace]) -> str:
        design = self.design
        if never := first_year.never_caught(design):
            return (
                f"no catch was ever seen at {ages_in_words(never)}, so F there goes to zero; leave that out "
                "of model.f_states, or group it with another age"
            )
        if unseen := first_year.unseen_ages(design):
            return (
                f"nothing observes the fish of {ages_in_words(unseen)} in {design.stock.years[0]}; add "
                f'"{format_ranges(unseen)}" to model.equilibrium_ages, or start the stock in a later year'
            )
        return super().why_no_population(estimate)

    def likely_trouble(self) -> str:
        corner = (
            ". The segmented curve has no smooth optimum if a year's SSB lies on its corner; if so, fix "
            "break, or "
            'set recruitment = "smooth_segmented" and fix rounding'
        )
        return corner * (self.design.model.recruitment == "segmented")

    def warnings(self, estimate: Estimate[Laplace]) -> list[str]:
        close_optima = (
            'with censoring = "laplace" the objective has close local optima, and standard errors can be too '
            'small; compare with a fit that has censoring = "moments"'
        )
        no_survey = (
            "the stock has no survey, so its size in recent years rests on the catches and the model's "
            "assumptions alone; add an index of abundance before giving advice"
        )
        outliers = (
            "with heavy tails the objective can have an optimum for each choice of which values are "
            "outliers, and "
            "SSB may differ between them; look at the largest residuals, and fit again with starts = 10 or "
            "more"
        )
        cases = {
            close_optima: self.has_close_optima,
            outliers: self.design.structure.has_heavy_tails,
            no_survey: not self.design.stock.surveys,
        }
        return [warning for warning, applies in cases.items() if applies]
