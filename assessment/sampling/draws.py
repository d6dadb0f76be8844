"""From the sampler's points to labelled draws, in the groups that ArviZ expects."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax.tree_util import Partial
from scipy.special import ndtr

from yearclass.assessment.estimation.estimates import Description
from yearclass.assessment.fit import Fit
from yearclass.assessment.model_kinds import Design
from yearclass.om.population import projection
from yearclass.om.population.dynamics import Cohorts
from yearclass.om.references import reference_points
from yearclass.om.references.reference_points import Basis, Conditions
from yearclass.runtime import random_draws

PREDICTIVE_DRAWS = 100
"""For each chain."""
_BATCH = 100


class Problem(NamedTuple):
    """A posterior as the sampler takes it, with the ways back from its points."""

    design: Any
    """The fit's, with the priors."""
    potential: Partial
    size: int
    derive: Callable[[np.ndarray], dict[str, Any]]
    """From a batch of points to their `theta`, any `states`, and what `derived` gives."""
    describe: Callable[..., Description]
    """From one draw's `theta` and any `states`."""


def derived(basis: Basis, cohorts: Cohorts, conditions: Conditions) -> dict[str, Any]:
    """What is kept of one draw's population."""
    return {
        "series": jax.vmap(partial(projection.series, basis.fbar))(cohorts),
        "at_age": {"numbers": jnp.exp(cohorts.log_numbers), "f": cohorts.f.sum(axis=1)},
        "points": reference_points.reference_points(
            basis, conditions, jax.tree.map(lambda x: x[-1], cohorts)
        ),
    }


def _predictive(
    fit: Fit, problem: Problem, theta: np.ndarray, states: list[np.ndarray], seed: int
) -> dict[str, xr.Dataset]:
    """Each observation is drawn from its own distribution, without any correlation between ages."""
    draws = np.unique(np.linspace(0, theta.shape[1] - 1, PREDICTIVE_DRAWS).astype(int))
    tables = [
        fit.engine.observations(problem.describe(*(x[chain, draw] for x in (theta, *states))))
        for chain in range(len(theta))
        for draw in draws
    ]
    first = tables[0]
    z = random_draws.normals(seed, range(len(tables)), [0], {"predictive": len(first)})["predictive"][:, 0]
    values = np.array([table.predicted + table.sd * own for table, own in zip(tables, z, strict=True)])
    labels = {
        "series": first.series.to_numpy(str),
        "scale": first.scale.to_numpy(str),
        "year": first.year.to_numpy(),
    }
    labels["age"] = first.age.to_numpy(float, na_value=np.nan)
    coordinates = {"observation": np.arange(len(first))} | {
        name: ("observation", x) for name, x in labels.items()
    }
    simulated = (("chain", "draw", "observation"), values.reshape(len(theta), len(draws), -1))
    return {
        "observed_data": xr.Dataset({"value": ("observation", first.observed.to_numpy())}, coordinates),
        "posterior_predictive": xr.Dataset(
            {"value": simulated}, coordinates | {"chain": range(len(theta)), "draw": draws}
        ),
    }


def _prior(design: Design, free: np.ndarray, count: int, seed: int) -> xr.Dataset:
    """Draws, NaN where the prior is flat, and each normal prior's mean and SD before bounds cut it."""
    controls = design.controls
    mean, sd = controls.prior_mean[free], controls.prior_sd[free]
    shares = ndtr(random_draws.normals(seed, range(count), [0], {"prior": len(mean)})["prior"][:, 0])
    values = np.full(shares.shape, np.nan)
    for column, position in enumerate(np.flatnonzero(free).tolist()):
        if (prior := controls.distribution(position)) is not None:
            ends = prior.cdf([controls.lower[position], controls.upper[position]])
            values[:, column] = prior.ppf(ends[0] + shares[:, column] * (ends[1] - ends[0]))
    coordinates = {"chain": [0], "draw": range(count), "parameter": np.array(design.names)[free]}
    coordinates |= {"prior_mean": ("parameter", mean), "prior_sd": ("parameter", sd)}
    return xr.Dataset({"parameters": (("chain", "draw", "parameter"), values[None])}, coordinates)


def groups(fit: Fit, problem: Problem, run: dict[str, Any], seed: int) -> dict[str, xr.Dataset]:
    """A reference point that no draw has is left out."""
    shape, years, design = run["point"].shape[:2], fit.stock.years, problem.design
    points = run["point"].reshape(-1, problem.size)
    parts = [
        problem.derive(own) for own in np.resize(points, (-(-len(points) // _BATCH), _BATCH, problem.size))
    ]
    drawn = jax.tree.map(lambda *x: np.concatenate(x)[: len(points)].reshape(*shape, *x[0].shape[1:]), *parts)
    free, axes = np.isnan(design.controls.fixed), ("chain", "draw")
    variables: dict[str, Any] = {"parameters": ((*axes, "parameter"), drawn["theta"][..., free])}
    variables |= {name: ((*axes, "year"), drawn["series"][name]) for name in projection.SERIES}
    if fit.model.natural_mortality.kind == "input":
        del variables["m"]
    variables |= {name: ((*axes, "year", "age"), x) for name, x in drawn["at_age"].items()}
    for name in reference_points.meanings(fit.basis.options):
        if np.isfinite(own := drawn["points"].get(name, np.nan)).any() and not name.startswith("generation"):
            variables[name] = (axes, own)
    labels = {"chain": range(shape[0]), "draw": range(shape[1])}
    coordinates = labels | {"parameter": np.array(design.names)[free], "year": years, "age": fit.stock.ages}
    statistics = {name: (axes, x) for name, x in run.items() if name != "point"}
    latent: dict[str, Any] = {"theta": ((*axes, "any_parameter"), drawn["theta"])}
    for own in (states := [drawn["states"]] if "states" in drawn else []):
        latent["last_states"] = ((*axes, "last_year", "state"), own[:, :, -design.structure.lag :])
        latent["mean_states"] = (("year", "state"), own.mean(axis=(0, 1)))
    return {
        "posterior": xr.Dataset(variables, coordinates),
        "sample_stats": xr.Dataset(statistics, labels),
        "prior": _prior(design, free, shape[1], seed),
        "latent": xr.Dataset(latent, labels),
    } | _predictive(fit, problem, drawn["theta"], states, seed)
