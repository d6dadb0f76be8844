"""From the sampler's points to labelled draws, in the groups that ArviZ expects."""

import jax
import numpy as np
import xarray as xr
from scipy.special import ndtr

from yearclass.assessment.fit import Fit
from yearclass.assessment.model_kinds import Design
from yearclass.assessment.sampling.problem import Draw, Problem
from yearclass.om.population.projection import SERIES
from yearclass.om.references import reference_points
from yearclass.runtime import random_draws
from yearclass.runtime.arrays import Array

PREDICTIVE_DRAWS = 100
"""How many of each chain's draws go into the posterior predictive distribution."""
AXES = ("chain", "draw")
_BATCH = 100

Variables = dict[str, tuple[tuple[str, ...], Array]]
"""The variables of a Dataset, each with the names of its axes."""


def _derived(problem: Problem, points: np.ndarray) -> Draw:
    """The draws at `points`, by chain and draw. Batches of one size need only one compiled program."""
    shape, flat = points.shape[:2], points.reshape(-1, problem.size)
    batches = np.resize(flat, (-(-len(flat) // _BATCH), _BATCH, problem.size))
    return jax.tree.map(
        lambda *parts: np.concatenate(parts)[: len(flat)].reshape(*shape, *parts[0].shape[1:]),
        *map(problem.derive, batches),
    )


def _predictive(fit: Fit, problem: Problem, drawn: Draw, seed: int) -> dict[str, xr.Dataset]:
    """The observations, and their posterior predictive draws.

    Each observation is drawn from its own distribution, without any correlation between ages.
    """
    theta, states = drawn.theta, [] if drawn.states is None else [drawn.states]
    draws = np.unique(np.linspace(0, theta.shape[1] - 1, PREDICTIVE_DRAWS).astype(int))
    tables = [
        fit.engine.observations(problem.describe(*(unknowns[chain, draw] for unknowns in (theta, *states))))
        for chain in range(len(theta))
        for draw in draws
    ]
    first = tables[0]
    z = random_draws.normals(seed, range(len(tables)), [0], {"predictive": len(first)})["predictive"][:, 0]
    values = np.array([table.predicted + table.sd * noise for table, noise in zip(tables, z, strict=True)])
    labels = {
        "series": first.series.to_numpy(str),
        "scale": first.scale.to_numpy(str),
        "year": first.year.to_numpy(),
    }
    labels["age"] = first.age.to_numpy(float, na_value=np.nan)
    coordinates = {"observation": np.arange(len(first))} | {
        name: ("observation", column) for name, column in labels.items()
    }
    simulated = (("chain", "draw", "observation"), values.reshape(len(theta), len(draws), -1))
    return {
        "observed_data": xr.Dataset({"value": ("observation", first.observed.to_numpy())}, coordinates),
        "posterior_predictive": xr.Dataset(
            {"value": simulated}, coordinates | {"chain": range(len(theta)), "draw": draws}
        ),
    }


def _prior(design: Design, free: np.ndarray, count: int, seed: int) -> xr.Dataset:
    """Draws from the priors of the `free` parameters, which are NaN where a prior is flat.

    The coordinates hold each normal prior's mean and SD, before any bounds cut it.
    """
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


def groups(fit: Fit, problem: Problem, run: dict[str, np.ndarray], seed: int) -> dict[str, xr.Dataset]:
    """Label a `run` of the chains. A reference point that exists in no draw is left out.

    Beside ArviZ's groups there is "latent", which holds what an operating model starts from.
    """
    (chain_count, draw_count), design = run["point"].shape[:2], problem.design
    drawn, free = _derived(problem, run["point"]), np.isnan(design.controls.fixed)
    variables: Variables = {"parameters": ((*AXES, "parameter"), drawn.theta[..., free])}
    variables |= {name: ((*AXES, "year"), drawn.series[name]) for name in SERIES}
    if fit.model.natural_mortality.kind == "input":
        del variables["m"]
    variables |= {name: ((*AXES, "year", "age"), values) for name, values in drawn.at_age.items()}
    for name in reference_points.meanings(fit.basis.options):
        values = np.asarray(drawn.references.get(name, np.nan))
        if np.isfinite(values).any() and not name.startswith("generation"):
            variables[name] = (AXES, values)
    labels = {"chain": range(chain_count), "draw": range(draw_count)}
    coordinates = labels | {
        "parameter": np.array(design.names)[free],
        "year": fit.stock.years,
        "age": fit.stock.ages,
    }
    statistics = {name: (AXES, values) for name, values in run.items() if name != "point"}
    latent: Variables = {"theta": ((*AXES, "any_parameter"), drawn.theta)}
    if drawn.states is not None:
        latent["last_states"] = ((*AXES, "last_year", "state"), drawn.states[:, :, -design.structure.lag :])
        latent["mean_states"] = (("year", "state"), drawn.states.mean(axis=(0, 1)))
    return {
        "posterior": xr.Dataset(variables, coordinates),
        "sample_stats": xr.Dataset(statistics, labels),
        "prior": _prior(design, free, draw_count, seed),
        "latent": xr.Dataset(latent, labels),
    } | _predictive(fit, problem, drawn, seed)
