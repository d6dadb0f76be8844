"""Finished chunks on disk, so that a run that was stopped can go on.

They lie in a folder named after all that decides their numbers, so those of another study are never read.
"""

import os
import tempfile
import warnings
from collections.abc import Iterable
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import jax
import numpy as np

from yearclass.mse import shipping
from yearclass.mse.pieces import Job, Piece
from yearclass.mse.scenarios import Scenarios
from yearclass.om import program_cache
from yearclass.om.errors import InputError

_PROBES = 8
"""Replicates whose starts stand for the fit or the posterior behind them."""


def _functions(scenarios: Scenarios) -> Iterable[Any]:
    """A user's function as it was traced, with the values that it read, or else as it is sent to a worker."""
    for name, procedure in scenarios.plan.procedures.items():
        bound, data = scenarios.management[name], scenarios.data
        batch = jax.tree.map(lambda x: np.asarray(x)[None], data)
        for part, arguments in (("estimator", (batch,)), ("rule", (1.0, data))):
            if callable(function := getattr(procedure, part)):
                traced = jax.make_jaxpr(getattr(bound, part))(*arguments)
                text = jax.jit(getattr(bound, part), keep_unused=True).lower(*arguments).as_text()
                yield shipping.packed(function, [function]) if "callback" in text else (text, traced.consts)


def fingerprint(each: list[Scenarios]) -> str:
    plan, total = each[0].plan, sha256(program_cache.code_digest().encode())
    parts: list[Any] = [jax.__version__, plan.model_dump_json(exclude={"procedures", "name"})]
    parts += [[own.describe() for own in plan.procedures.values()], list(_functions(each[0]))]
    parts.append([repr(x) for own in plan.procedures.values() for _, x in own if _is_plain(x)])
    for own in each:
        om = own.om
        parts += [repr((om.frame, om.future, om.implementation)), om.history, dict(om.references)]
        parts += [own.world, list(own.management.values()), own.data, om.start(plan.key, np.arange(_PROBES))]
    for leaf in jax.tree.leaves(parts):
        total.update(f"{np.shape(leaf)}".encode() + np.asarray(leaf).tobytes())
    return total.hexdigest()[:24]


def _is_plain(option: Any) -> bool:
    return not callable(option) and getattr(option, "fit", None) is None


class Checkpoints:
    def __init__(self, folder: Path, each: list[Scenarios]) -> None:
        self.folder = folder / fingerprint(each)
        if any(path.parent != self.folder for path in folder.glob("*/*-*-*.npz")):
            warnings.warn(
                f"{folder} holds chunks of another study, other data or another version; they are not used",
                stacklevel=2,
            )

    def _path(self, job: Job) -> Path:
        return self.folder / "{}-{}-{}.npz".format(*job)

    @property
    def size(self) -> int | None:
        """That of the chunks so far, which a run on another machine must keep to."""
        sizes = [path.stem.rpartition("-")[2] for path in self.folder.glob("*-*-*.npz")]
        return min((int(own) for own in sizes if own.isdecimal() and int(own)), default=None)

    def read(self, job: Job) -> Piece | None:
        """None if it is not there, or is damaged."""
        with (
            suppress(OSError, ValueError, EOFError, KeyError, RuntimeError, BadZipFile),
            self._path(job).open("rb") as file,
            np.load(file) as saved,
        ):
            piece = dict(saved)
            return piece if piece.pop("job").tolist() == [*job, len(piece)] else None
        return None

    def write(self, job: Job, piece: Piece) -> None:
        arrays: Any = piece | {"job": np.array([*job, len(piece)])}
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=self.folder) as aside:
                np.savez(path := Path(aside, "piece.npz"), **arrays)
                path.replace(self._path(job))
        except OSError as error:
            raise InputError(
                f"{self.folder.parent}: a finished chunk can't be saved ({os.strerror(error.errno or 5)}); "
                "free some space, and run this again to go on from here"
            ) from None
