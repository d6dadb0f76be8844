"""From the sampler's points to labelled draws, in the groups that ArviZ expects."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from scipy import stats

from yearclass.assessment.fit import Fit
from yearclass.assessment.sampling import target as targets
from yearclass.assessment.state_space import likelihood, observations, series
from yearclass.assessment.state_space.design import Design
from yearclass.assessment.state_space.structure import Structure
from yearclass.om import chance, projection, reference_points
from yearclass.om.compilation import program
from yearclass.om.reference_points import Basis

PREDICTIVE_DRAWS = 100
"""For each chain."""
_BATCH = 100


def _derived(
    structure: Structure, basis: Basis, target: Any, recruit_years: Any, points: Any
) -> dict[str, Any]:
    def one(point: Any) -> dict[str, Any]:
        theta, states, _ = targets.position(structure, target, point)
        parameters = likelihood.unpack(structure, theta)
        cohorts = jax.vmap(partial(likelihood.cohorts_of, structure, parameters))(states, target.data)
        potential = jax.vmap(partial(likelihood.potential_f, structure, parameters))(states, target.data)
        conditions = series.conditions(basis, cohorts, potential[:, None], parameters.curve, recruit_years)
        return {
            "theta": theta,
            "states": states,
            "series": jax.vmap(partial(projection.series, structure.fbar))(cohorts),
            "at_age": {"numbers": jnp.exp(cohorts.log_numbers), "f": cohorts.f.sum(axis=1)},
            "points": reference_points.reference_points(
                basis, conditions, jax.tree.map(lambda x: x[-1], cohorts)
            ),
        }

    return jax.vmap(one)(points)


_derived_program = program(_derived, "structure", "basis")


def _predictive(design: Design, theta: np.ndarray, states: np.ndarray, seed: int) -> dict[str, xr.Dataset]:
    """Each observation is drawn from its own distribution, without any correlation between ages."""
    draws = np.unique(np.linspace(0, theta.shape[1] - 1, PREDICTIVE_DRAWS).astype(int))
    tables = [
        observations.table(design, series.describe(design, theta[chain, draw], states[chain, draw]))
        for chain in range(len(theta))
        for draw in draws
    ]
    first = tables[0]
    z = chance.normals(seed, range(len(tables)), [0], {"predictive": len(first)})["predictive"][:, 0]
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
    """Draws, which are NaN where the prior is flat, and each prior's mean and SD before any bounds cut it."""
    controls = design.controls
    mean, sd, lower, upper = (
        x[free] for x in (controls.prior_mean, controls.prior_sd, controls.lower, controls.upper)
    )
    shares = stats.norm.cdf(chance.normals(seed, range(count), [0], {"prior": len(mean)})["prior"][:, 0])
    with np.errstate(invalid="ignore"):
        values = stats.truncnorm.ppf(shares, (lower - mean) / sd, (upper - mean) / sd, mean, sd)
    coordinates = {"chain": [0], "draw": range(count), "parameter": np.array(design.names)[free]}
    coordinates |= {"prior_mean": ("parameter", mean), "prior_sd": ("parameter", sd)}
    return xr.Dataset({"parameters": (("chain", "draw", "parameter"), values[None])}, coordinates)


def groups(
    fit: Fit, design: Design, target: targets.Target, run: dict[str, Any], seed: int
) -> dict[str, xr.Dataset]:
    """`design` is the fit's, with the priors. A reference point that no draw has is left out."""
    shape, years = run["point"].shape[:2], fit.stock.years
    points = run["point"].reshape(-1, target.size)
    batches = np.resize(points, (-(-len(points) // _BATCH), _BATCH, target.size))
    parts = [_derived_program(design.structure, fit.basis, target, fit.recruit_years, own) for own in batches]
    drawn = jax.tree.map(lambda *x: np.concatenate(x)[: len(points)].reshape(*shape, *x[0].shape[1:]), *parts)
    free, axes = np.isnan(design.controls.fixed), ("chain", "draw")
    variables: dict[str, Any] = {"parameters": ((*axes, "parameter"), drawn["theta"][..., free])}
    variables |= {name: ((*axes, "year"), drawn["series"][name]) for name in projection.SERIES}
    if fit.model.natural_mortality.kind == "input":
        del variables["m"]
    variables |= {name: ((*axes, "year", "age"), x) for name, x in drawn["at_age"].items()}
    for name in reference_points.MEANINGS:
        if np.isfinite(own := drawn["points"].get(name, np.nan)).any() and not name.startswith("generation"):
            variables[name] = (axes, own)
    labels = {"chain": range(shape[0]), "draw": range(shape[1])}
    coordinates = labels | {"parameter": np.array(design.names)[free], "year": years, "age": fit.stock.ages}
    statistics = {name: (axes, x) for name, x in run.items() if name != "point"}
    latent = {
        "theta": ((*axes, "any_parameter"), drawn["theta"]),
        "last_states": ((*axes, "last_year", "state"), drawn["states"][:, :, -design.structure.lag :]),
        "mean_states": (("year", "state"), drawn["states"].mean(axis=(0, 1))),
    }
    return {
        "posterior": xr.Dataset(variables, coordinates),
        "sample_stats": xr.Dataset(statistics, labels),
        "prior": _prior(design, free, shape[1], seed),
        "latent": xr.Dataset(latent, labels),
    } | _predictive(design, drawn["theta"], drawn["states"], seed)
