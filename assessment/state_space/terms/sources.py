"""Each catch at age and each index is normal on the log or logit scale, heavy-tailed, or censored."""

import jax.numpy as jnp

from yearclass.assessment.estimation import densities
from yearclass.assessment.estimation.parameters import spread
from yearclass.assessment.state_space.structure import ErrorSlots
from yearclass.assessment.state_space.terms.view import View
from yearclass.assessment.state_space.year_data import OPEN_BOUND, Observed
from yearclass.om.population.observation import ByColumn, Errors
from yearclass.runtime.arrays import Array, Scalar


def _of_source(
    slots: ErrorSlots, observed: Observed, mean: ByColumn, errors: Errors, latent: Array
) -> Scalar:
    """A latent residual counts as an observation's. In a year without one, its state is a standard normal."""
    residuals, counted, total = observed.value - mean, observed.seen, jnp.zeros(())
    if observed.latent is not None:
        to_columns = spread(slots.latent, len(mean)).T
        residuals = observed.seen * residuals + observed.latent * (to_columns @ latent)
        counted = counted | observed.latent
        total += ((~observed.latent @ to_columns) * densities.normal(latent, 1.0)).sum()
    if observed.below is not None:
        for column, limit in enumerate(observed.value):
            ends = jnp.stack([-OPEN_BOUND, limit])
            total += observed.below[column] * densities.censored(mean[column], ends, errors.sd[column])
    return total + densities.by_column(residuals, counted, errors, slots.heavy_tails)


def term(view: View) -> dict[str, Scalar]:
    predicted = view.predicted
    by_source = zip(
        view.structure.sources,
        view.year.sources,
        predicted.sources,
        predicted.errors,
        view.now.latent,
        strict=True,
    )
    return {f"source {at}": _of_source(*source) for at, source in enumerate(by_source) if len(source[3].sd)}
