"""From either model's posterior density to the problem that the sampler solves."""

from collections.abc import Callable, Mapping
from functools import cache, partial
from itertools import compress
from typing import NamedTuple, Protocol, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Float

from yearclass.assessment.estimation.estimates import Description, Start
from yearclass.assessment.fit import Fit
from yearclass.assessment.model_kinds import Design
from yearclass.assessment.sampling.coordinates import Point
from yearclass.om.population import projection
from yearclass.om.population.dynamics import Cohorts
from yearclass.om.references import reference_points
from yearclass.om.references.reference_points import Basis, Conditions, Weights
from yearclass.runtime.arrays import Array, Scalar
from yearclass.runtime.compilation import program
from yearclass.runtime.errors import ConvergenceError

Structure = TypeVar("Structure", contravariant=True)


class Draw(NamedTuple):
    """What is kept of one draw. A batch of draws has more axes in front."""

    theta: Float[Array, "*draw parameter"]
    states: Float[Array, "*draw year state"] | None
    """The penalised model has no states."""
    series: dict[str, Float[Array, "*draw year"]]
    at_age: dict[str, Float[Array, "*draw year age"]]
    references: Mapping[str, Scalar]

    @classmethod
    def of(
        cls, theta: Array, states: Array | None, cohorts: Cohorts, basis: Basis, conditions: Conditions
    ) -> Self:
        last_year = jax.tree.map(lambda by_year: by_year[-1], cohorts)
        return cls(
            theta,
            states,
            jax.vmap(partial(projection.series, basis.fbar))(cohorts),
            {"numbers": jnp.exp(cohorts.log_numbers), "f": cohorts.f.sum(axis=1)},
            reference_points.reference_points(basis, conditions, last_year),
        )


class Target(Protocol[Structure]):
    """A model's posterior in the sampler's coordinates. It is a pytree, so a program takes it as data."""

    @property
    def size(self) -> int:
        """The number of coordinates in a point."""

    def potential(self, structure: Structure, point: Point) -> Scalar:
        """The negative log density of a point, up to a constant."""

    def draw(self, structure: Structure, basis: Basis, weights: Weights, point: Point) -> Draw:
        """The parameters, the population and the reference points at a point."""


class Problem(NamedTuple):
    """A posterior as the sampler takes it, with the ways back from its points to the model."""

    design: Design
    """The fit's design, with the priors that are sampled under."""
    potential: Partial
    size: int
    derive: Callable[[np.ndarray], Draw]
    """Turns a batch of points into a batch of draws."""
    describe: Callable[..., Description]
    """Describes the population of one draw, given its `theta` and any `states`."""

    @classmethod
    def of(cls, fit: Fit, design: Design, target: Target, describe: Callable[..., Description]) -> Self:
        """`describe` is the model's own, which takes the design first."""
        weights = reference_points.periods(fit.basis.options, fit.stock.years)
        derive = partial(_derived_program, design.structure, fit.basis, target, weights)
        potential = Partial(_potential(design.structure), target)
        return cls(design, potential, target.size, derive, partial(describe, design))


def posterior_mode(design: Design, begin: Start | None, pinned_sd: float) -> tuple[Fit, np.ndarray]:
    """The fit at the mode of the posterior, and the covariance that scales the sampler's coordinates.

    A parameter that ends on a bound has no standard error, so it is given `pinned_sd`.
    """
    guide = Fit.of_design(design, begin)
    guide.require_convergence("sample, as the search for the posterior's mode failed")
    for parameter in compress(design.parameters, guide.engine.on_edge(guide.estimate)):
        raise ConvergenceError(
            f"{design.stock.name}: can't sample, as {parameter.natural_name} goes to the edge of its range, "
            "where a flat prior leaves no proper posterior; give it a prior, or use the default priors"
        )
    pinned = ~guide.estimate.free & np.isnan(design.controls.fixed)
    return guide, guide.vcov().to_numpy() + np.diag(pinned_sd**2 * pinned)


@cache
def _potential(structure: Structure) -> Callable[[Target[Structure], Point], Scalar]:
    """Returns the same function for the same structure, so that the sampler's programs are reused."""
    return lambda target, point: target.potential(structure, point)


def _derived(
    structure: Structure, basis: Basis, target: Target[Structure], weights: Weights, points: Array
) -> Draw:
    return jax.vmap(partial(target.draw, structure, basis, weights))(points)


_derived_program = program(_derived, "structure", "basis")
