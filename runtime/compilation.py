"""How JAX is set up: double precision, and programs that are compiled once, with options of their own."""

import gc
import inspect
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache, partial, wraps
from importlib import import_module
from itertools import count
from threading import Lock
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.tree_util import PyTreeDef
from jax.typing import ArrayLike

from yearclass.runtime import batching, devices, program_cache

# Likelihoods near a catch bound lose every digit in single precision.
jax.config.update("jax_enable_x64", True)

Result = TypeVar("Result", covariant=True)
_Options = dict[str, Any]
"""XLA's options are flags, whole numbers or text, although JAX's annotations leave out the numbers."""

_OLDER_EMITTERS: _Options = {"xla_cpu_use_fusion_emitters": False}
_QUICK = _OLDER_EMITTERS | {"xla_backend_optimization_level": 1}
_NO_LIBRARY: _Options = {"xla_cpu_experimental_ynn_fusion_type": ""}
_CPU_OPTIONS: dict[str, _Options] = {
    # These halve the time to compile, at the same running speed.
    "general": _QUICK,
    # Products of small matrices lose more to a library call, or to other threads, than they gain.
    "small matrices": _QUICK | _NO_LIBRARY | {"xla_cpu_multi_thread_eigen": False},
    # A simulation repays full optimisation, and its sums over ages are too short for a library call.
    "simulation": _OLDER_EMITTERS | _NO_LIBRARY,
    # The same holds for a sampler, which always runs for far longer than it takes to compile.
    "sampler": _OLDER_EMITTERS | _NO_LIBRARY,
}
UNOPTIMISED = "YEARCLASS_UNOPTIMISED"
"""If this environment variable is set, programs compile in a quarter of the time and run half as fast."""
_NO_OPTIMISATION: _Options = {"xla_backend_optimization_level": 0, "xla_llvm_disable_expensive_passes": True}
_KEPT = 160
"""How many compiled versions, of all programs together, are kept in memory.

Each takes about 150 memory maps, and Linux aborts a process that asks for more than 65,530.
"""
_FOR_ONE_USE = ContextVar("for_one_use", default=False)
_USES = count()
_BY_MODULE: dict[str, list["Program[object]"]] = {}


class _Call(NamedTuple):
    """All that tells one version of a program from another."""

    static: tuple[object, ...]
    tree: PyTreeDef
    kinds: tuple[object, ...]
    """The shape and dtype of each leaf, or its type if it is a Python number."""
    spread: tuple[jax.sharding.Sharding, ...]
    double_precision: bool
    picked_device: jax.Device | str | None
    choices: devices.Choices
    unoptimised: bool


class _Version(NamedTuple):
    executable: jax.stages.Compiled
    """It takes and gives flat lists."""
    needed_bytes: int
    results: PyTreeDef
    """The structure in which its results are put back together."""


@dataclass
class _Slot:
    """The place of one version. The lock stops two threads from compiling the same one."""

    lock: Lock = field(default_factory=Lock)
    version: _Version | None = None
    last_use: int = field(default_factory=partial(next, _USES))


@contextmanager
def for_one_use() -> Iterator[None]:
    """Leave unoptimised what this thread compiles meanwhile, since it will run only once."""
    token = _FOR_ONE_USE.set(True)
    try:
        yield
    finally:
        _FOR_ONE_USE.reset(token)


def is_unoptimised() -> bool:
    """Whether a short wait for the compiler counts for more than speed once compiled."""
    return bool(os.environ.get(UNOPTIMISED)) or _FOR_ONE_USE.get()


@cache
def _is_known(option: str, value: bool | int | str, device: jax.Device) -> bool:
    """Whether the compiler for the `device` in use accepts an option. They are not a stable interface."""
    try:
        jax.jit(lambda x: x, compiler_options={option: value})(0.0)
    except jax.errors.JaxRuntimeError:
        return False
    return True


def _compiler_options(kind: str, unoptimised: bool = False) -> _Options:
    options = _CPU_OPTIONS[kind] if devices.choices().cpu_compiler_options else {}
    options = options | _NO_OPTIMISATION if unoptimised else options
    device = devices.in_use()[0]
    return {option: value for option, value in options.items() if _is_known(option, value, device)}


def _needed_bytes(executable: jax.stages.Compiled) -> int:
    """The memory that a program needs on each device, by the compiler's analysis, or 0 without one."""
    if (sizes := executable.memory_analysis()) is None:
        return 0
    return sizes.argument_size_in_bytes + sizes.output_size_in_bytes + sizes.temp_size_in_bytes


@cache
def _load_lapack() -> None:
    """Load LAPACK, as tracing would. Without this, a saved program that calls it crashes the process."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2))


def _spelled_out(tree: PyTreeDef) -> object:
    """A description of a tree's structure that is the same in every process.

    It raises LookupError if the tree holds a function that is not ours.
    """
    if (node := tree.node_data()) is None:
        return None
    kind, extra = node
    if callable(extra := getattr(extra, "fun", extra)):
        extra = f"{getattr(extra, '__module__', '')}.{getattr(extra, '__qualname__', '<')}"
        if not extra.startswith("yearclass.") or "<" in extra:
            raise LookupError(extra)
    return kind.__module__, kind.__qualname__, extra, [_spelled_out(child) for child in tree.children()]


def _loaded(name: str, arrays: int, targets: list[jax.Device], results: PyTreeDef) -> _Version | None:
    """The version of this `name` from the disk, which takes so many `arrays`, or None if there is none."""
    if (saved := program_cache.read(name)) is None:
        return None
    serialized, needed_bytes, calls_lapack = saved
    if calls_lapack:
        _load_lapack()
    trees = jax.tree.structure(((0,) * arrays, {})), jax.tree.structure([0] * results.num_leaves)
    with suppress(Exception):  # it is compiled again
        executable = serialize_executable.deserialize_and_load(serialized, *trees, execution_devices=targets)
        return _Version(executable, needed_bytes, results)
    return None


def _registered(module: str, number: int) -> "Program[object]":
    import_module(module)
    return _BY_MODULE[module][number]


def _make_room() -> None:
    """Once `_KEPT` versions are in memory, drop the third that were used longest ago."""
    kept = [
        (slot.last_use, compiled._versions, call)
        for programs in list(_BY_MODULE.values())
        for compiled in programs
        for call, slot in compiled._versions.copy().items()
    ]
    if len(kept) >= _KEPT:
        for _, versions, call in sorted(kept, key=lambda entry: entry[0])[: len(kept) - 2 * _KEPT // 3]:
            versions.pop(call, None)
        gc.collect()


class Program(Generic[Result]):
    """A function with its compiled versions. `program` makes one."""

    def __init__(
        self, function: Callable[..., Result], static: tuple[str, ...], kind: str, module: str
    ) -> None:
        self.__wrapped__, self._kind = function, kind
        self._static = [list(inspect.signature(function).parameters).index(name) for name in static]
        self._name = (module, len(_BY_MODULE.setdefault(module, [])))
        self._versions: dict[_Call, _Slot] = {}
        self._batched: Program[Result] | None = None
        _BY_MODULE[module].append(self)

    def with_batches(self) -> "Program[Result]":
        """Add a version for a stack of arguments, which `parallel.searches` uses on an accelerator."""
        function, static = self.__wrapped__, self._static

        @wraps(function)
        def over_rows(*arguments: object) -> Result:
            def one(rows: dict[int, object]) -> Result:
                return function(*(rows.get(at, value) for at, value in enumerate(arguments)))

            return jax.vmap(one)({at: value for at, value in enumerate(arguments) if at not in static})

        names = list(inspect.signature(function).parameters)
        self._batched = Program(over_rows, tuple(names[at] for at in static), self._kind, self._name[0])
        return self

    def __reduce__(self) -> tuple[object, ...]:
        return _registered, self._name

    def __call__(self, *arguments: object) -> Result:
        if jax.config.jax_disable_jit:  # type: ignore[attr-defined]
            return self.__wrapped__(*arguments)
        if self._batched and (member := batching.MEMBER.get()):
            return member.batch.call(member.row, self._batched, self._static, arguments)
        leaves, version = self._version(arguments)
        devices.require_room(version.needed_bytes)
        return jax.tree.unflatten(version.results, version.executable(*leaves))

    def prepare(self, *arguments: object) -> None:
        """Compile for arguments like these, without running."""
        self._version(arguments)

    def _version(self, arguments: tuple[object, ...]) -> tuple[list[ArrayLike], _Version]:
        static = tuple(arguments[at] for at in self._static)
        traced = [None if at in self._static else argument for at, argument in enumerate(arguments)]
        leaves, tree = jax.tree.flatten(traced)
        kinds = tuple((leaf.shape, leaf.dtype) if hasattr(leaf, "dtype") else type(leaf) for leaf in leaves)
        spread = tuple(
            leaf.sharding
            for leaf in leaves
            if self._kind == "simulation" and len(getattr(leaf, "devices", tuple)()) > 1
        )
        call = _Call(
            static,
            tree,
            kinds,
            spread,
            jax.enable_x64.value,
            jax.default_device.value,
            devices.choices(),
            is_unoptimised() and self._kind != "sampler",
        )
        if (slot := self._versions.get(call)) is None:
            _make_room()
            slot = self._versions.setdefault(call, _Slot())
        slot.last_use = next(_USES)
        with slot.lock:
            slot.version = slot.version or self._compiled(call, leaves)
        return leaves, slot.version

    def _compiled(self, call: _Call, leaves: list[ArrayLike]) -> _Version:
        """Load a version from the disk, by its shortcut or by its lowered code, or else compile it."""
        static, tree, picked = call.static, call.tree, call.picked_device is not None
        targets, shortcut, results = devices.in_use()[: None if call.spread else 1], None, list[PyTreeDef]()
        if self._name[0].startswith("yearclass.") and not picked and " at 0x" not in repr(static):
            with suppress(LookupError):
                shortcut = program_cache.shortcut_key(self._name, _spelled_out(tree), static, call[2:])
        known = shortcut and program_cache.read(shortcut)
        if known and (version := _loaded(known[0], len(leaves), targets, known[1])):
            return version

        def flat(*values: ArrayLike) -> list[ArrayLike]:
            arguments, given = jax.tree.unflatten(tree, values), dict(zip(self._static, static, strict=True))
            outputs, structure = jax.tree.flatten(
                self.__wrapped__(*(given.get(at, value) for at, value in enumerate(arguments)))
            )
            results[:] = [structure]
            return outputs

        flat.__name__ = getattr(self.__wrapped__, "__name__", "program")
        options = _compiler_options(self._kind, call.unoptimised)
        lowered = jax.jit(flat).lower(*leaves)
        name = program_cache.key(text := lowered.as_text(), options, call[2:])

        def compile_now() -> _Version:
            executable = lowered.compile(options)
            return _Version(
                executable, _needed_bytes(executable) if self._kind == "simulation" else 0, results[0]
            )

        # A callback to Python is an address in this process, so a program with one can't be saved.
        if "callback" in text or picked:
            return compile_now()
        if (version := _loaded(name, len(leaves), targets, results[0])) is None:
            version = compile_now()
            # Not every device can save its programs.
            with suppress(ValueError, NotImplementedError, jax.errors.JaxRuntimeError):
                serialized = serialize_executable.serialize(version.executable)[0]
                program_cache.write(name, (serialized, version.needed_bytes, "lapack" in text))
        if shortcut:
            program_cache.write(shortcut, (name, results[0]))
        return version


def program(function: Callable[..., Result], *static: str, kind: str = "general") -> Program[Result]:
    """Compile `function` as a whole program, once for each shape and value of the `static` arguments.

    Call this at the top level of a module. A program takes its arguments by position, and can't be called
    from traced code: call the plain function there.
    """
    return Program(function, static, kind, sys._getframe(1).f_globals["__name__"])
