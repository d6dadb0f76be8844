"""Finding the parameters that maximise the marginal likelihood."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

from yearclass.assessment.estimation import optimise
from yearclass.assessment.estimation.estimates import Estimate, Progress, Start
from yearclass.assessment.estimation.optimise import Point
from yearclass.assessment.state_space import bounded_catch, likelihood, series, starting_values
from yearclass.assessment.state_space.design import Design
from yearclass.assessment.state_space.laplace import Laplace, States, Theta, laplace
from yearclass.assessment.state_space.structure import Structure
from yearclass.om.population.projection import SERIES
from yearclass.runtime.compilation import program

MAX_ITERATIONS = 300
MAX_SWEEPS = 200
SITE_TOLERANCE = 1e-4
_MAX_STALLS = 3
"""Sweeps whose descent ends far from a minimum, as when an SD near zero leaves only rounding to follow."""
_WALL = 1e3
"""The curvature of the penalty that holds the search near a bound, until the parameter is pinned to it."""


def _marginal(structure: Structure, theta: Theta, states: States, data: Any) -> Laplace:
    return laplace(partial(likelihood.term, structure), structure.lag, theta, states, data)


marginal = program(_marginal, "structure", kind="small matrices")


class _Search:
    """The objective as a function of the free parameters. A point's `detail` is all of them and its mode."""

    def __init__(self, design: Design, progress: Progress | None) -> None:
        self.design, self.progress = design, progress
        self.free = np.isnan(design.controls.fixed)
        self.evaluations = 0
        self.data: Any = None

    def at(self, theta: np.ndarray, states: np.ndarray) -> Point:
        controls = self.design.controls
        mode = jax.tree.map(np.asarray, marginal(self.design.structure, theta, states, self.data))
        penalty, slope = controls.penalty(theta)
        beyond = theta - np.clip(theta, controls.lower, controls.upper)
        objective = float(mode.objective) + penalty + 0.5 * _WALL * beyond @ beyond
        gradient = mode.gradient + slope + _WALL * beyond
        if not (mode.solved and np.isfinite(objective) and np.isfinite(gradient).all()):
            objective, gradient = np.inf, gradient * np.nan
        self.evaluations += 1
        if self.progress:
            self.progress(self.evaluations, objective)
        return Point(theta[self.free], objective, gradient[self.free], (theta, mode))

    def __call__(self, free: np.ndarray, near: Point) -> Point:
        before, mode = near.detail
        theta = before.copy()
        theta[self.free] = free
        return self.at(theta, mode.states + np.clip(mode.sensitivity @ (theta - before), -1, 1))

    def descend(
        self, data: Any, theta: np.ndarray, states: Any, tolerance: float, guide: Any = None
    ) -> Point:
        self.data = jax.device_put(data)
        return optimise.descend(self, self.at(theta, states), tolerance, MAX_ITERATIONS, guide)

    def match(self, sites: np.ndarray, point: Point) -> tuple[np.ndarray, float, float]:
        """Better sites, the objective's correction for `sites`, and how far the two are apart."""
        (theta, mode), total, column = point.detail, self.design.data.total, SERIES.index("catch")
        described = series.describe(self.design, theta, mode.states)
        catch = (described.logs[:, column], described.by_state[:, column])
        with np.errstate(all="ignore"):  # years that are not censored
            better, correction, change = bounded_catch.improved(total, sites, *catch, mode.covariance)
        return better, float(correction), change

    def settle(
        self, sites: np.ndarray, theta: np.ndarray, states: Any, guide: Any
    ) -> tuple[Point, np.ndarray]:
        """Improve the sites and the parameters in turn, until neither changes."""
        data, change, share, stalls = self.design.data, 1.0, 1.0, 0
        for _ in range(MAX_SWEEPS):
            tolerance = 3 * change
            point = self.descend(bounded_catch.with_sites(data, sites), theta, states, tolerance, guide)
            stalls += point.max_gradient > max(tolerance, 1e-3)
            if not np.isfinite(point.objective) or stalls > _MAX_STALLS:
                break
            if guide is None:
                guide = optimise.hessian(self, point, central=False)
            (better, _, change), before = self.match(sites, point), change
            if not change > 1e-2 * SITE_TOLERANCE:
                break
            share = max(0.7 * share, 0.2) if change > before else share
            sites = bounded_catch.between(sites, better, share)
            theta, states = point.detail[0], point.detail[1].states
        return point, sites

    def approach(self, stages: list[Any], begin: Start, tolerance: float) -> tuple[float, Start]:
        """Go roughly to the minimum on each version of the data in turn. Gives the last objective too."""
        controls, objective = self.design.controls, np.inf
        self.free = np.isnan(controls.fixed)
        theta = np.where(self.free, np.clip(begin.theta, controls.lower, controls.upper), controls.fixed)
        begin = begin._replace(theta=theta)
        for stage in stages:
            own = stage is self.design.data or begin.soft_hessian is None
            guide = self.guide(begin.hessian if own else begin.soft_hessian)
            point = self.descend(stage, begin.theta, begin.states, tolerance, guide)
            if np.isfinite(objective := point.objective):
                begin = begin._replace(theta=point.detail[0], states=point.detail[1].states)
        return objective, begin

    def guide(self, hessian: np.ndarray | None) -> np.ndarray | None:
        return None if hessian is None else hessian[np.ix_(self.free, self.free)]

    def run(self, stages: list[Any], begin: Start) -> Estimate:
        """Minimise on each easier version of the data in `stages`, and then on the data themselves."""
        controls, data, begin = self.design.controls, self.design.data, self.approach(stages, begin, 1e-2)[1]
        theta, states, sites = begin.theta, begin.states, np.full((len(begin.states), 2), np.nan)
        matching = self.design.model.censoring == "moments" and data.total.censored.any()
        if matching:
            sites = bounded_catch.first_sites(data.total) if begin.sites is None else begin.sites
        while True:
            if matching:
                point, sites = self.settle(sites, theta, states, self.guide(begin.hessian))
            else:
                point = self.descend(data, theta, states, 1e-5, self.guide(begin.hessian))
            curvature = np.full((len(point.theta),) * 2, np.nan)
            if np.isfinite(point.objective):
                point, curvature = optimise.finish(
                    self, point, partial(optimise.hessian, self, central=begin.hessian is None)
                )
            reached, mode = point.detail
            theta, states = np.clip(reached, controls.lower, controls.upper), mode.states
            pinned = (
                self.free & ((theta != reached) | controls.saturated(theta)) & np.isfinite(point.objective)
            )
            if not pinned.any():
                break
            self.free = self.free & ~pinned
        correction, change = self.match(sites, point)[1:] if matching and mode.solved else (0.0, 0.0)
        mode, gradient = mode._replace(objective=mode.objective + correction), controls.penalty(theta)[1]
        found = (theta, point.objective + correction, mode.gradient + gradient, self.free, curvature)
        return Estimate(*found, self.evaluations, mode, sites, bool(change < SITE_TOLERANCE))


def _midpoints(data: Any) -> Any:
    """The data with each catch that has two bounds taken as known, halfway between them on the log scale."""
    both = (np.abs(data.total.log_bounds) < likelihood.OPEN_BOUND).all(axis=1)
    middle = np.where(both, data.total.log_bounds.mean(axis=1), np.nan)
    return bounded_catch.with_sites(data, np.column_stack([middle, data.total.sd]))


def _softened(data: Any) -> Any:
    return data._replace(total=data.total._replace(sd=np.maximum(data.total.sd, 0.1)))


def start_from(design: Design, found: Estimate) -> Start:
    """Where the search for a similar fit can begin."""
    hessian = np.eye(len(found.theta))
    hessian[np.ix_(found.free, found.free)] = found.hessian
    begin = Start(
        found.theta, found.mode.states, hessian, None if np.isnan(found.sites).all() else found.sites
    )
    if design.model.censoring == "moments" or not design.data.total.censored.any():
        return begin
    search, soft = _Search(design, None), np.eye(len(hessian))
    search.data = _softened(design.data)
    point = search.at(found.theta, found.mode.states)
    soft[np.ix_(search.free, search.free)] = optimise.hessian(search, point, central=False)
    return begin._replace(soft_hessian=soft)


def first_guess(design: Design) -> Start:
    """From a cohort analysis, and any starting values that the user gave."""
    theta, states = starting_values.starting_values(design)
    given = np.where(np.isnan(design.controls.fixed), design.controls.start, design.controls.fixed)
    theta = np.where(np.isnan(given), theta, given)
    theta = starting_values.with_catchability(
        design, theta, series.describe(design, theta, states).predicted.log_indices
    )
    return Start(np.where(np.isnan(given), theta, given), states)


def estimate(
    design: Design,
    sound: Callable[[Estimate], bool],
    begin: Start | None = None,
    progress: Progress | None = None,
) -> Estimate:
    """Search from `begin`, or from the `first_guess`, by one route after another until a result is `sound`.

    With `censoring = "laplace"` the objective has several close optima, so the route decides which is
    found. The first goes by way of the bounds' midpoints, as that method's authors do; the second by way
    of softer bounds. A refit, which begins in its parent's optimum, takes both and keeps the better. If no
    route ends soundly, the lowest objective is returned. Both routes forget where they began, so a `direct`
    start takes neither.
    """
    data, search, routes = design.data, _Search(design, progress), list[list[Any]]([[]])
    if begin and begin.direct:
        return search.run([], begin)
    if data.total.censored.any() and design.model.censoring == "laplace":
        routes = [[_midpoints(data)], [_softened(data)]]
    elif data.total.censored.any():
        first = bounded_catch.with_sites(data, bounded_catch.first_sites(data.total))
        routes = [[] if begin else [first], [_softened(_midpoints(data))]]
    elif data.total.known.any():
        routes.append([_softened(data)])
    begin, results = begin or first_guess(design), []
    ways = [(stages, begin) for stages in routes]
    if begin.soft_hessian is not None and data.total.censored.any():
        near = sorted(
            (search.approach([*stages, data], begin, 0.3) for stages in routes), key=lambda own: own[0]
        )
        ways = [([], own) for _, own in near]
    for way in ways:
        results.append(search.run(*way))
        if sound(results[-1]):
            break
    best = min(results, key=lambda result: (not sound(result), result.objective))
    return best._replace(evaluations=search.evaluations)
