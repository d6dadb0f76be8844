"""Which posterior draw each replicate takes."""

from collections.abc import Sequence

import numpy as np

from yearclass.assessment.estimation.parameters import by_name
from yearclass.assessment.sampling.posterior import Posterior
from yearclass.runtime import random_draws
from yearclass.runtime.errors import InputError, suggest


def _values(posterior: Posterior, name: str) -> np.ndarray:
    """Every draw's value of the parameter or reference point with this name."""
    drawn, positions = posterior.groups["posterior"], by_name(posterior.fit.design.parameters)
    scalars = [str(key) for key, values in drawn.items() if values.ndim == 2]
    if name in positions:
        return posterior.groups["latent"].theta.to_numpy()[..., positions[name]].ravel()
    if name not in scalars:
        leading = [
            parameter.natural_name for parameter in posterior.fit.design.parameters if parameter.leading
        ]
        raise InputError(f"stratify: there is no '{name}'; {suggest(name, [*scalars, *leading])}")
    return drawn[name].to_numpy().ravel()


def cells(posterior: Posterior, names: Sequence[str], strata: int) -> list[np.ndarray]:
    """Split the draws into `strata` equal groups by the first name, each of those by the next, and so on."""
    groups = [np.arange(posterior.groups["latent"].theta[..., 0].size)]
    if strata ** len(names) > len(groups[0]):
        raise InputError(
            f"strata: {strata ** len(names):,} cells are more than the {len(groups[0]):,} draws; give fewer"
        )
    for name in names:
        values = _values(posterior, name)
        groups = [
            part
            for group in groups
            for part in np.array_split(group[values[group].argsort(kind="stable")], strata)
        ]
    return groups


def chosen(groups: list[np.ndarray], seed: int, replicates: np.ndarray) -> np.ndarray:
    """The number of the draw that each replicate takes.

    The replicates visit the cells in turn, in a random order. All of a cell's draws are used before any is
    used again.
    """
    count = sum(map(len, groups))
    sort_keys = random_draws.normals(seed, range(count), [0], {"draw": 1})["draw"].ravel()
    order = random_draws.normals(seed, range(len(groups)), [0], {"cell": 1})["cell"].ravel().argsort()
    shuffled = [groups[cell][sort_keys[groups[cell]].argsort()] for cell in order]
    turns, places = np.divmod(replicates, len(groups))
    return np.array([shuffled[at][turn % len(shuffled[at])] for turn, at in zip(turns, places, strict=True)])
