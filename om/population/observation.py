"""What surveys, and samples of the catch, see of the population."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from yearclass.om.population import dynamics
from yearclass.om.population.dynamics import Cohorts
from yearclass.runtime.settings import AT_SPAWNING

ByColumn = Float[Array, "column"]


class SurveyDesign(NamedTuple):
    """The fixed facts of a survey. `first` and `columns` place an index at age among the model's ages."""

    measures: str
    time: float
    scale: float = 1.0
    first: int = 0
    columns: int = 1
    plus_group: bool = False


class Errors(NamedTuple):
    """Normal errors by column. Two columns have correlation 0.5^d, where d sums the `steps` between them.

    Without any `steps` they are independent.
    """

    sd: ByColumn
    steps: Float[Array, "step"]

    @property
    def distances(self) -> Float[Array, "column column"]:
        """From each column back to each earlier one; zero on and above the diagonal."""
        position = jnp.append(0.0, jnp.cumsum(self.steps))
        return jnp.tril(position[:, None] - position)

    def drawn(self, z: ByColumn) -> ByColumn:
        """Errors from independent standard normals."""
        if not len(self.steps):
            return self.sd * z
        fresh = jnp.append(1.0, jnp.sqrt(1 - 0.25**self.steps))
        return self.sd * (jnp.tril(0.5**self.distances) @ (fresh * z))


class SurveyResponse(NamedTuple):
    """How a survey's columns relate to the stock. `power` is empty where all are 1."""

    log_q: ByColumn
    power: ByColumn
    errors: Errors
    selectivity: Any = None
    """By age, for an index of biomass or numbers that does not see all fish alike."""


def numbers_seen(design: SurveyDesign, selectivity: Any, cohorts: Cohorts) -> Array:
    """The fish at each age that a survey takes its samples from."""
    if design.measures == "ssb_january":
        return jnp.exp(cohorts.log_numbers) * cohorts.biology.maturity
    if design.measures in AT_SPAWNING:
        return dynamics.spawners(cohorts)
    return jnp.exp(cohorts.log_numbers - design.time * cohorts.z) * (
        1 if selectivity is None else selectivity
    )


def log_index(design: SurveyDesign, response: SurveyResponse, cohorts: Cohorts) -> ByColumn:
    """The mean of the log index, ln(q X^power / scale).

    SSB, spawners and eggs are counted at spawning, unless it is the SSB of January. The other measures are
    counted at the survey's own time t, when exp(-t Z) of the fish are left.
    """
    log_left = cohorts.log_numbers - design.time * cohorts.z
    if response.selectivity is not None:
        log_left += jnp.log(response.selectivity)
    if design.measures == "numbers_at_age":
        last = design.first + design.columns - 1
        seen = log_left[design.first : last + 1]
        if design.plus_group:
            seen = jnp.append(seen[:-1], jnp.log(jnp.exp(log_left[last:]).sum()))
    else:
        total = {
            "ssb": lambda: dynamics.ssb(cohorts),
            "ssb_january": lambda: dynamics.ssb_january(cohorts),
            "spawners": lambda: dynamics.spawners(cohorts).sum(),
            "eggs": lambda: dynamics.eggs(cohorts),
            "biomass": lambda: (jnp.exp(log_left) * cohorts.biology.weight).sum(),
            "numbers": lambda: jnp.exp(log_left).sum(),
        }[design.measures]()
        seen = jnp.log(total)[None]
    if len(response.power):
        seen = response.power * seen
    return response.log_q + seen - jnp.log(design.scale)


class CatchSampling(NamedTuple):
    """How the catch at the `ages` with these positions is sampled.

    The errors are on the log numbers or, with `logits`, on their continuation-ratio logits. They are about
    the "catch_numbers", the "catch_weight", or the selected "survivors" of the year.
    """

    ages: tuple[int, ...]
    logits: bool = False
    of: str = "catch_numbers"

    @property
    def draws(self) -> int:
        return len(self.ages) - self.logits


def sampled_catch(design: CatchSampling, errors: Errors, cohorts: Cohorts, fleet: int, z: ByColumn) -> Array:
    """A fleet's catch at age as observed, on the scale of its catch in numbers; 0 if it caught nothing."""
    caught, ages = dynamics.catch_numbers(cohorts)[fleet], jnp.array(design.ages)
    true = {
        "catch_numbers": caught,
        "catch_weight": caught * cohorts.biology.catch_weight[fleet],
        "survivors": cohorts.f[fleet] * jnp.exp(cohorts.log_numbers - cohorts.z),
    }[design.of][ages] + 1e-300
    if design.logits:
        logits = jnp.log(true[:-1] / jnp.cumsum(true[:0:-1])[::-1]) + errors.drawn(z)
        left = jnp.cumprod(jnp.append(1.0, jax.nn.sigmoid(-logits)))
        shares = left * jnp.append(jax.nn.sigmoid(logits), 1.0)
    else:
        shares = true / true.sum() * jnp.exp(errors.drawn(z))
    return jnp.zeros_like(caught).at[ages].set(shares * caught.sum())
