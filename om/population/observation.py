"""What surveys, and samples of the catch, see of the population."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from yearclass.om.population import dynamics
from yearclass.om.population.dynamics import ByAge, Cohorts
from yearclass.om.population.heavy_tails import stretched
from yearclass.runtime.arrays import Array, Scalar
from yearclass.runtime.settings import AT_SPAWNING

ByColumn = Float[Array, "column"]
"""An index at age has a column for each of its ages. Any other index has one column."""


class SurveyDesign(NamedTuple):
    """The fixed facts of a survey."""

    measures: str
    time: float
    """The share of the year that has passed when the survey takes place."""
    scale: float = 1.0
    """What one unit of the index stands for."""
    first: int = 0
    """For an index at age, the position of its first age among the model's ages."""
    columns: int = 1
    plus_group: bool = False
    """Whether its last column includes all older fish."""
    covers: tuple[int, int] | None = None
    """For a total that counts only some ages, the positions of the first and the last of them."""
    averaged: tuple[int, ...] = ()
    """For an index of mean F, the positions of the ages in that mean."""


class Link(NamedTuple):
    """It makes the variance of a log observation ln(1 + exp(intercept + slope x its mean)), in proportion."""

    intercept: ByColumn
    slope: ByColumn
    reference: ByColumn
    """The mean at which the errors have their stated SD."""

    def variance(self, log_mean: ByColumn) -> ByColumn:
        return jnp.logaddexp(0.0, self.intercept + self.slope * log_mean)


class Errors(NamedTuple):
    """Errors by column, which may be correlated. They are normal, unless they have `heavy_tails`.

    Two columns have correlation 0.5^d, where the distance d is the sum of the `steps` between them. If
    `steps` is empty, the columns are independent.
    """

    sd: ByColumn
    steps: Float[Array, "step"]
    correlation: Float[Array, "column column"] | None = None
    """If it is given, it takes the place of the steps."""
    heavy_tails: Scalar | None = None
    """The share of Student's t in the errors."""
    link: Link | None = None

    def about(self, log_mean: ByColumn) -> "Errors":
        """The errors of observations whose logs have this mean."""
        if (link := self.link) is None:
            return self
        factor = jnp.sqrt(link.variance(log_mean) / link.variance(link.reference))
        return self._replace(sd=self.sd * factor, link=None)

    @property
    def correlation_matrix(self) -> Float[Array, "column column"]:
        if self.correlation is not None:
            return self.correlation
        return 0.5 ** (self.distances + self.distances.T) if len(self.steps) else jnp.eye(len(self.sd))

    @property
    def distances(self) -> Float[Array, "column column"]:
        """The distance from each column to each earlier one. It is zero on and above the diagonal."""
        position = jnp.append(0.0, jnp.cumsum(self.steps))
        return jnp.tril(position[:, None] - position)

    def drawn(self, z: ByColumn) -> ByColumn:
        """Turn independent standard normals `z` into errors with these SDs and correlations."""
        if self.heavy_tails is not None:
            z = stretched(z, self.heavy_tails)
        if self.correlation is not None:
            return self.sd * (jnp.linalg.cholesky(self.correlation) @ z)
        if not len(self.steps):
            return self.sd * z
        fresh = jnp.append(1.0, jnp.sqrt(1 - 0.25**self.steps))
        return self.sd * (jnp.tril(0.5**self.distances) @ (fresh * z))


class SurveyResponse(NamedTuple):
    """How a survey's index relates to the stock. `power` is empty if the index is proportional to it."""

    log_q: ByColumn
    power: ByColumn
    errors: Errors
    selectivity: ByAge | None = None
    """It is given for an index of biomass or numbers that does not see all ages equally well."""


def _covered(design: SurveyDesign, cohorts: Cohorts) -> Cohorts:
    """The cohorts, with no fish at the ages that a total leaves out."""
    if design.covers is None:
        return cohorts
    position = jnp.arange(len(cohorts.log_numbers))
    counted = (position >= design.covers[0]) & (position <= design.covers[1])
    return cohorts._replace(log_numbers=jnp.where(counted, cohorts.log_numbers, -jnp.inf))


def numbers_seen(design: SurveyDesign, selectivity: ByAge | None, cohorts: Cohorts) -> ByAge:
    """The numbers at age from which a survey takes its samples, at the time of year that it sees them."""
    cohorts = _covered(design, cohorts)
    if design.measures == "ssb_january":
        return jnp.exp(cohorts.log_numbers) * cohorts.biology.maturity
    if design.measures in AT_SPAWNING:
        return dynamics.spawners(cohorts)
    alive = jnp.exp(cohorts.log_numbers - design.time * cohorts.z)
    return alive * (1 if selectivity is None else selectivity)


def _fishable_biomass(cohorts: Cohorts) -> Scalar:
    """The biomass at mid-year, with each age and fleet counted by its share of F.

    It is NaN without fishing.
    """
    weighed = cohorts.f * cohorts.biology.catch_weight * jnp.exp(cohorts.log_numbers - cohorts.z / 2)
    return weighed.sum() / cohorts.f.sum()


def log_index(design: SurveyDesign, response: SurveyResponse, cohorts: Cohorts) -> ByColumn:
    """The mean of the log index, ln(q X^power / scale), where X is what the survey measures.

    SSB, spawners and eggs are counted at spawning, and January SSB on 1 January. The other measures are
    counted at the survey's own time t, when a share exp(-t Z) of the fish is still alive, but for those of a
    whole year's fishing. The q of a spawning component includes its share of the SSB.
    """
    cohorts = _covered(design, cohorts)
    log_alive = cohorts.log_numbers - design.time * cohorts.z
    if response.selectivity is not None:
        log_alive += jnp.log(response.selectivity)
    if design.measures == "numbers_at_age":
        last = design.first + design.columns - 1
        seen = log_alive[design.first : last + 1]
        if design.plus_group:
            seen = jnp.append(seen[:-1], jnp.log(jnp.exp(log_alive[last:]).sum()))
    else:
        total = {
            "ssb": lambda: dynamics.ssb(cohorts),
            "ssb_january": lambda: dynamics.ssb_january(cohorts),
            "spawners": lambda: dynamics.spawners(cohorts).sum(),
            "eggs": lambda: dynamics.eggs(cohorts),
            "biomass": lambda: (jnp.exp(log_alive) * cohorts.biology.weight).sum(),
            "numbers": lambda: jnp.exp(log_alive).sum(),
            "component_ssb": lambda: dynamics.ssb(cohorts),
            "fishable_biomass": lambda: _fishable_biomass(cohorts),
            "catch": lambda: dynamics.catch_biomass(cohorts).sum(),
            "landings": lambda: dynamics.landings(cohorts).sum(),
            "fbar": lambda: jnp.stack([cohorts.f[:, age].sum() for age in design.averaged]).mean(),
        }[design.measures]()
        seen = jnp.log(total)[None]
    if len(response.power):
        seen = response.power * seen
    return response.log_q + seen - jnp.log(design.scale)


class CatchSampling(NamedTuple):
    """How the age composition of a fleet's catch is sampled."""

    ages: tuple[int, ...]
    """The positions of the sampled ages. There are none if it is not sampled."""
    logits: bool = False
    """Whether the errors are on the continuation-ratio logits, in place of the log numbers."""
    of: str = "catch_numbers"
    """What the samples reflect: "catch_numbers", "catch_weight", or the year's selected "survivors"."""

    @property
    def draws(self) -> int:
        """How many standard normals a sample takes."""
        return max(len(self.ages) - self.logits, 0)


def sampled_catch(design: CatchSampling, errors: Errors, cohorts: Cohorts, fleet: int, z: ByColumn) -> ByAge:
    """A fleet's observed catch at age, on the scale of its catch in numbers. It is 0 if none was caught."""
    caught, ages = dynamics.catch_numbers(cohorts)[fleet], jnp.array(design.ages)
    if not design.ages:
        return jnp.zeros_like(caught)
    true = {
        "catch_numbers": caught,
        "catch_weight": caught * cohorts.biology.catch_weight[fleet],
        "survivors": cohorts.f[fleet] * jnp.exp(cohorts.log_numbers - cohorts.z),
    }[design.of][ages] + 1e-300
    if design.logits:
        logits = jnp.log(true[:-1] / jnp.cumsum(true[:0:-1])[::-1]) + errors.drawn(z)
        remaining = jnp.cumprod(jnp.append(1.0, jax.nn.sigmoid(-logits)))
        shares = remaining * jnp.append(jax.nn.sigmoid(logits), 1.0)
    else:
        shares = true / true.sum() * jnp.exp(errors.about(jnp.log(true)).drawn(z))
    return jnp.zeros_like(caught).at[ages].set(shares * caught.sum())
