"""Finding the parameters that maximise the marginal likelihood."""

from functools import partial
from typing import NamedTuple

import numpy as np

from yearclass.assessment.estimation import optimise
from yearclass.assessment.estimation.estimates import Estimate, IsSound, Progress, Start
from yearclass.assessment.estimation.optimise import Point
from yearclass.assessment.estimation.search import Search
from yearclass.assessment.estimation.verdict import MAX_SE
from yearclass.assessment.state_space import bounded_catch, series, starting_values
from yearclass.assessment.state_space.bounded_catch import Sites
from yearclass.assessment.state_space.design import Design
from yearclass.assessment.state_space.edges import edges
from yearclass.assessment.state_space.laplace import Laplace, States
from yearclass.assessment.state_space.marginal import marginal
from yearclass.assessment.state_space.year_data import OPEN_BOUND, Year
from yearclass.om.population.projection import SERIES
from yearclass.runtime import compilation

MAX_ITERATIONS = 300
MAX_SWEEPS = 200
SITE_TOLERANCE = 1e-4
_MAX_STALLS = 3
"""How many sweeps may end far from a minimum, as when an SD near zero leaves only rounding to follow."""
_WALL = 1e3
"""The curvature of the penalty that holds the search near a bound, until the parameter is pinned to it."""
_ROUNDINGS = (0.5, 0.15)
_BREAK_MOVES = (0.0, 0.1, -0.1, 0.25, -0.25)
_ROUNDING = 1e-6
_NEGLIGIBLE = 0.01
"""How much of the objective may be given up to hold a parameter of which the data say nothing on its edge."""


class _Detail(NamedTuple):
    """All the parameters at a point of the search, free or not, and the approximation there."""

    theta: np.ndarray
    mode: Laplace


class _Search(Search[Design, _Detail]):
    """A search on `data`, which may be an easier version of the design's data."""

    def __init__(self, design: Design, progress: Progress | None, compiled: bool = False) -> None:
        super().__init__(design, progress)
        self.compiled = compiled
        self.edges = edges(design)
        self.use(design.data)

    def use(self, data: Year) -> None:
        self.marginal = marginal(self.design.structure, data, self.compiled)

    def at(self, theta: np.ndarray, states: States) -> Point[_Detail]:
        """Evaluate the objective at all the parameters `theta`, seeking the mode from `states`."""
        controls = self.design.controls
        mode = self.marginal(theta, states)
        penalty, slope = controls.penalty(theta)
        beyond = np.where(self.free, theta - self.edges.clip(theta), 0.0)
        objective = float(mode.objective + penalty + 0.5 * _WALL * beyond @ beyond)
        gradient = np.asarray(mode.gradient) + slope + _WALL * beyond
        if not (mode.solved and np.isfinite(objective) and np.isfinite(gradient).all()):
            objective, gradient = np.inf, gradient * np.nan
        self.count_evaluation(objective)
        return Point(theta[self.free], objective, gradient[self.free], _Detail(theta, mode))

    def __call__(self, free_values: np.ndarray, near: Point[_Detail]) -> Point[_Detail]:
        before, mode = near.detail
        theta = before.copy()
        theta[self.free] = free_values
        return self.at(theta, mode.states + np.clip(mode.sensitivity @ (theta - before), -1, 1))

    def descend(
        self, data: Year, theta: np.ndarray, states: States, tolerance: float, guide: np.ndarray | None = None
    ) -> Point[_Detail]:
        self.use(data)
        return optimise.descend(self, self.at(theta, states), tolerance, MAX_ITERATIONS, guide)

    def match(self, sites: Sites, point: Point[_Detail]) -> tuple[Sites, float, float]:
        """Return better sites, the objective's correction for `sites`, and how far the sites would move."""
        (theta, mode), total, column = (
            point.detail,
            self.design.data.total,
            self.design.structure.catch_columns,
        )
        described = series.describe(self.design, theta, mode.states)
        catch = (described.logs[:, column], described.by_state[:, column])
        with np.errstate(all="ignore"):  # years that are not censored
            better, correction, change = bounded_catch.improved(total, sites, *catch, mode.covariance)
        return better, float(correction), float(change)

    def settle(
        self, sites: Sites, theta: np.ndarray, states: States, guide: np.ndarray | None
    ) -> tuple[Point[_Detail], Sites]:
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
            theta, states = point.detail.theta, point.detail.mode.states
        return point, sites

    def approach(self, stages: list[Year], begin: Start, tolerance: float) -> tuple[float, Start]:
        """Go roughly to the minimum on each of `stages` in turn. Return the last objective and point."""
        controls, objective = self.design.controls, np.inf
        self.free = np.isnan(controls.fixed)
        theta = np.where(self.free, self.edges.clip(begin.theta), controls.fixed)
        begin = begin._replace(theta=theta)
        for stage in stages:
            use_sharp = stage is self.design.data or begin.soft_hessian is None
            guide = self.guide(begin.hessian if use_sharp else begin.soft_hessian)
            point = self.descend(stage, begin.theta, begin.states, tolerance, guide)
            if np.isfinite(objective := point.objective):
                begin = begin._replace(theta=point.detail.theta, states=point.detail.mode.states)
        return objective, begin

    def guide(self, hessian: np.ndarray | None) -> np.ndarray | None:
        """The part of a Hessian from a similar fit that concerns the free parameters."""
        return None if hessian is None else hessian[np.ix_(self.free, self.free)]

    def pin(self, point: Point[_Detail], curvature: np.ndarray | None = None) -> np.ndarray | None:
        """Hold each parameter that has passed a limit, or that does as well on its edge.

        With the `curvature` at a minimum, also hold those that have no more effect. Return all the
        parameters, or None if none was pinned.
        """
        reached, mode = point.detail
        if not np.isfinite(point.objective):
            return None
        theta = np.where(self.free, self.edges.clip(reached), reached)
        pinned, allowance = theta != reached, np.full(len(theta), _ROUNDING)
        if curvature is not None:
            pinned |= self.free & self.design.controls.saturated(theta)
            allowance[self.free] = np.where(optimise.variances(curvature) > MAX_SE**2, _NEGLIGIBLE, _ROUNDING)
        for at in np.flatnonzero(self.free & ~pinned & self.edges.near(theta)):
            moved = np.where(np.arange(len(theta)) == at, self.edges.nearest(theta), theta)
            if self.at(moved, mode.states).objective <= point.objective + allowance[at]:
                theta, pinned[at] = moved, True
        self.free = self.free & ~pinned
        return theta if pinned.any() else None

    def run(self, stages: list[Year], begin: Start) -> Estimate[Laplace]:
        """Minimise on each easier version of the data in `stages`, and then on the data themselves."""
        controls, data = self.design.controls, self.design.data
        _, begin = self.approach(stages, begin, 1e-2)
        theta, states = begin.theta, begin.states
        sites: Sites = np.full(data.total.log_bounds.shape, np.nan)
        matching = self.design.model.censoring == "moments" and data.total.censored.any()
        if matching:
            sites = bounded_catch.first_sites(data.total) if begin.sites is None else begin.sites
        while True:
            if matching:
                point, sites = self.settle(sites, theta, states, self.guide(begin.hessian))
            else:
                point = self.descend(data, theta, states, 1e-5, self.guide(begin.hessian))
            # The Hessian is costly, and on an edge it is singular, so edges are looked for first.
            held = self.pin(point) if self.edges.near(point.detail.theta)[self.free].any() else None
            if held is None:
                point, curvature = self.finish(
                    point, partial(optimise.hessian, self, central=begin.hessian is None)
                )
                held = self.pin(point, curvature)
            theta, mode = point.detail
            if held is None:
                break
            theta, states = held, mode.states
        correction, change = self.match(sites, point)[1:] if matching and mode.solved else (0.0, 0.0)
        mode, gradient = mode._replace(objective=mode.objective + correction), controls.penalty(theta)[1]
        return Estimate(
            theta=theta,
            objective=point.objective + correction,
            gradient=np.asarray(mode.gradient) + gradient,
            free=self.free,
            hessian=curvature,
            evaluations=self.evaluations,
            mode=mode,
            sites=sites,
            settled=bool(change < SITE_TOLERANCE),
        )


def _midpoints(data: Year) -> Year:
    """The data with each catch that has two bounds taken as known, halfway between them on the log scale."""
    both = (np.abs(data.total.log_bounds) < OPEN_BOUND).all(axis=-1)
    middle = np.where(both, data.total.log_bounds.mean(axis=-1), np.nan)
    return bounded_catch.with_sites(data, np.stack([middle, data.total.sd], axis=-1))


def _softened(data: Year) -> Year:
    """The data with an SD of at least 0.1 on each log total catch, and on each of its bounds."""
    return data._replace(total=data.total._replace(sd=np.maximum(data.total.sd, 0.1)))


def start_from(design: Design, fitted: Estimate[Laplace]) -> Start:
    """Where the search for a similar fit can begin."""
    hessian = np.eye(len(fitted.theta))
    hessian[np.ix_(fitted.free, fitted.free)] = fitted.hessian
    sites = None if np.isnan(fitted.sites).all() else fitted.sites
    begin = Start(edges(design).released(fitted.theta), fitted.mode.states, hessian, sites)
    if design.model.censoring == "moments" or not design.data.total.censored.any():
        return begin
    search, soft = _Search(design, None), np.eye(len(hessian))
    search.use(_softened(design.data))
    point = search.at(fitted.theta, fitted.mode.states)
    soft[np.ix_(search.free, search.free)] = optimise.hessian(search, point, central=False)
    return begin._replace(soft_hessian=soft)


def first_guess(design: Design) -> Start:
    """Starting values from a cohort analysis, and any that the user gave."""
    theta, states = starting_values.starting_values(design)
    given = np.where(np.isnan(design.controls.fixed), design.controls.start, design.controls.fixed)
    theta = np.where(np.isnan(given), theta, given)
    theta = starting_values.with_catchability(
        design, theta, series.describe(design, theta, states).predicted.log_indices
    )
    return Start(np.where(np.isnan(given), theta, given), states)


def _with_corner(search: _Search, route: list[Year], begin: Start, sound: IsSound) -> Estimate[Laplace]:
    """Search with a segmented curve, whose corner gives the objective steps and local optima.

    The corner is first rounded, less and less. The exact curve is then tried from where that ends, and with
    the break moved a little each way, since the states have no smooth mode while a year's SSB is on the
    corner.
    """
    design = search.design
    plain = route[0] if route else design.data
    stages = [plain._replace(rounding=0 * plain.first + width) for width in _ROUNDINGS]
    begin, estimates = search.approach(stages, begin, 1e-2)[1], []
    is_break = np.arange(len(begin.theta)) == design.structure.find(design.structure.curve)[1]
    for move in _BREAK_MOVES if np.isnan(design.controls.fixed[is_break]) else (0.0,):
        estimates.append(search.run(route, begin._replace(theta=begin.theta + move * is_break)))
        ended = estimates[-1]
        log_ssb = series.describe(design, ended.theta, ended.mode.states).logs[:, SERIES.index("ssb")]
        is_far = np.abs(log_ssb - ended.theta[is_break]).min() > max(_BREAK_MOVES)
        if is_far or (len(estimates) >= 3 and any(map(sound, estimates))):
            break
    return _best(estimates, sound)._replace(evaluations=search.evaluations)


def _best(estimates: list[Estimate[Laplace]], sound: IsSound) -> Estimate[Laplace]:
    return min(estimates, key=lambda candidate: (not sound(candidate), candidate.objective))


def _repays_compiling(design: Design, begin: Start | None) -> bool:
    """Whether a batch of searches is long enough to make up for compiling, by running on all cores."""
    is_slow = design.model.censoring == "laplace" and design.data.total.censored.any()
    return begin is not None and begin.batch >= (4 if is_slow else 16) and not compilation.is_unoptimised()


def estimate(
    design: Design, sound: IsSound, begin: Start | None = None, progress: Progress | None = None
) -> Estimate[Laplace]:
    """Search from `begin`, or from the `first_guess`, by one route after another until a result is `sound`.

    A route is a list of easier versions of the data, which are fitted first. With `censoring = "laplace"` the
    objective has several close optima, so the route decides which is reached. The first route goes by way of
    the bounds' midpoints, as that method's authors do, and the second by way of softer bounds. A refit, which
    begins at its parent's optimum, takes both and keeps the better. Both routes forget where they began, so a
    `direct` start takes neither. If no route ends soundly, the lowest objective is returned.
    """
    data, search, routes = (
        design.data,
        _Search(design, progress, _repays_compiling(design, begin)),
        list[list[Year]]([[]]),
    )
    if begin and begin.direct:
        return search.run([], begin)
    if data.total.censored.any() and design.model.censoring == "laplace":
        routes = [[_midpoints(data)], [_softened(data)]]
    elif data.total.censored.any():
        first = bounded_catch.with_sites(data, bounded_catch.first_sites(data.total))
        routes = [[] if begin else [first], [_softened(_midpoints(data))]]
    elif data.total.known.any():
        routes.append([_softened(data)])
    if data.rounding is not None:
        return _with_corner(search, routes[0], begin or first_guess(design), sound)
    begin, estimates = begin or first_guess(design), []
    ways = [(stages, begin) for stages in routes]
    if begin.soft_hessian is not None and data.total.censored.any():
        near = sorted(
            (search.approach([*stages, data], begin, 0.3) for stages in routes),
            key=lambda reached: reached[0],
        )
        ways = [([], start) for _, start in near]
    for way in ways:
        estimates.append(search.run(*way))
        if sound(estimates[-1]):
            break
    return _best(estimates, sound)._replace(evaluations=search.evaluations)
