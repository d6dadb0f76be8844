"""Finished chunks on disk, so that a run that was stopped can go on.

They lie in a folder named after all that decides their numbers, so those of another study are never read.
"""

import os
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import jax
import numpy as np

from yearclass.mse.running import pickling
from yearclass.mse.running.chunking import Span
from yearclass.mse.running.jobs import Piece
from yearclass.mse.running.scenarios import Scenarios
from yearclass.runtime import program_cache
from yearclass.runtime.errors import InputError

_PROBES = 8
"""The starting states of so many replicates stand for the fit or the posterior behind them."""
_STUDY = re.compile(r"[0-9a-f]{24}")
_CHUNK = re.compile(r"[0-9]+-[0-9]+-[0-9]+\.npz")
"""A chunk is named after its operating model's row, its first replicate, and its size."""
_ASIDE = re.compile(r"\.writing-\w+")
_UNFINISHED = "piece.npz"


def _functions(scenarios: Scenarios) -> Iterator[object]:
    """Yield each of the user's functions as it was traced, with the values that it read.

    One that calls back to Python is yielded as it would be sent to a worker.
    """
    for name, procedure in scenarios.plan.procedures.items():
        bound, data = scenarios.management[name], scenarios.data
        batch = data.as_batch()
        for part, arguments in (("estimator", (batch,)), ("rule", (1.0, data))):
            if callable(function := getattr(procedure, part)):
                traced = jax.make_jaxpr(getattr(bound, part))(*arguments)
                text = jax.jit(getattr(bound, part), keep_unused=True).lower(*arguments).as_text()
                yield pickling.packed(function, [function]) if "callback" in text else (text, traced.consts)


def fingerprint(all_scenarios: list[Scenarios]) -> str:
    """Hash all that decides the numbers of a run."""
    plan, total = all_scenarios[0].plan, sha256(program_cache.code_digest().encode())
    parts: list[object] = [jax.__version__, plan.model_dump_json(exclude={"procedures", "name"})]
    parts += [
        [procedure.describe() for procedure in plan.procedures.values()],
        list(_functions(all_scenarios[0])),
    ]
    parts.append(
        [
            repr(option)
            for procedure in plan.procedures.values()
            for _, option in procedure
            if _is_plain(option)
        ]
    )
    for scenarios in all_scenarios:
        om = scenarios.om
        parts += [repr((om.frame, om.future, om.implementation)), om.history, dict(om.references)]
        parts += [
            scenarios.world,
            list(scenarios.management.values()),
            scenarios.data,
            om.start(plan.key, np.arange(_PROBES)),
        ]
    for leaf in jax.tree.leaves(parts):
        total.update(f"{np.shape(leaf)}".encode() + np.asarray(leaf).tobytes())
    return total.hexdigest()[:24]


def _is_plain(option: object) -> bool:
    return not callable(option) and getattr(option, "fit", None) is None


def _named(folder: Path, pattern: re.Pattern[str]) -> list[Path]:
    """List the paths whose names match. We write no links, so a link is never taken for ours."""
    with suppress(OSError):
        return [path for path in folder.iterdir() if pattern.fullmatch(path.name) and not path.is_symlink()]
    return []


def remove(folder: Path) -> None:
    """Remove the chunks of any study, and the folders that this leaves empty. Anything else stays."""
    for study in _named(folder, _STUDY):
        asides = _named(study, _ASIDE)
        for path in [*_named(study, _CHUNK), *(aside / _UNFINISHED for aside in asides)]:
            with suppress(OSError):
                path.unlink()
        for path in [*asides, study]:
            with suppress(OSError):
                path.rmdir()
    with suppress(OSError):
        folder.rmdir()


class Checkpoints:
    """The saved chunks of one study."""

    def __init__(self, folder: Path, all_scenarios: list[Scenarios]) -> None:
        self.folder = folder / fingerprint(all_scenarios)
        if any(study != self.folder and _named(study, _CHUNK) for study in _named(folder, _STUDY)):
            warnings.warn(
                f"{folder} holds chunks of another study, other data or another version; they are not used",
                stacklevel=2,
            )

    def _path(self, span: Span) -> Path:
        return self.folder / f"{span.row}-{span.start}-{span.size}.npz"

    def _read_one(self, path: Path) -> tuple[Span, Piece] | None:
        """Read a chunk, or return None if it is damaged."""
        with (
            suppress(OSError, ValueError, TypeError, EOFError, KeyError, RuntimeError, BadZipFile),
            path.open("rb") as file,
            np.load(file) as saved,
        ):
            piece = dict(saved)
            *place, count = piece.pop("span").tolist()
            span = Span(*place)
            return (span, piece) if (self._path(span), count) == (path, len(piece)) else None
        return None

    def read(self) -> Iterator[tuple[Span, Piece]]:
        """Yield the sound chunks, of any size. One that overlaps another is skipped, not counted twice."""
        reached: dict[int, int] = {}
        for path in sorted(_named(self.folder, _CHUNK), key=lambda path: [*map(int, path.stem.split("-"))]):
            if (chunk := self._read_one(path)) is None:
                continue
            if (span := chunk[0]).start >= reached.get(span.row, 0):
                reached[span.row] = span.stop
                yield chunk

    def write(self, span: Span, piece: Piece) -> None:
        arrays: dict[str, Any] = piece | {"span": np.array([*span, len(piece)])}
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(prefix=".writing-", dir=self.folder) as aside:
                np.savez(path := Path(aside, _UNFINISHED), **arrays)
                path.replace(self._path(span))
        except OSError as error:
            raise InputError(
                f"{self.folder.parent}: a finished chunk can't be saved ({os.strerror(error.errno or 5)}); "
                "free some space, and run this again to go on from here"
            ) from None
