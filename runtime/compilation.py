"""How JAX is set up: double precision, and programs that are compiled once, with options of their own."""

import inspect
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from threading import Lock
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import serialize_executable

from yearclass.runtime import devices, program_cache

# Likelihoods near a catch bound lose every digit in single precision.
jax.config.update("jax_enable_x64", True)

_OLDER_EMITTERS = {"xla_cpu_use_fusion_emitters": False}
_QUICK = _OLDER_EMITTERS | {"xla_backend_optimization_level": 1}
_NO_LIBRARY = {"xla_cpu_experimental_ynn_fusion_type": ""}
_CPU_OPTIONS: dict[str, dict[str, Any]] = {
    # These halve the time to compile, at the same running speed.
    "general": _QUICK,
    # Products of small matrices lose more to a library call, or to other threads, than they gain.
    "small matrices": _QUICK | _NO_LIBRARY | {"xla_cpu_multi_thread_eigen": False},
    # It repays full optimisation, and its sums over ages are short too.
    "simulation": _OLDER_EMITTERS | _NO_LIBRARY,
    # The same, and it always runs for far longer than it takes to compile.
    "sampler": _OLDER_EMITTERS | _NO_LIBRARY,
}
UNOPTIMISED = "YEARCLASS_UNOPTIMISED"
"""If this environment variable is set, programs compile in a quarter of the time and run half as fast."""
_NO_OPTIMISATION = {"xla_backend_optimization_level": 0, "xla_llvm_disable_expensive_passes": True}
_KEPT = 64
"""Versions of one program in memory."""
_BY_MODULE: dict[str, list["Program"]] = {}


class _Call(NamedTuple):
    """All that tells one version of a program from another."""

    static: tuple[Any, ...]
    tree: Any
    kinds: tuple[Any, ...]
    spread: tuple[jax.sharding.Sharding, ...]
    double_precision: bool
    picked_device: jax.Device | str | None
    choices: devices.Choices
    unoptimised: bool


class _Version(NamedTuple):
    executable: jax.stages.Compiled
    """It takes and gives flat lists."""
    needed_bytes: int
    results: Any
    """Their tree."""


@cache
def _is_known(option: str, value: Any, device: jax.Device) -> bool:
    """The options above are not a stable interface. `device` is the one in use."""
    try:
        jax.jit(lambda x: x, compiler_options={option: value})(0.0)
    except jax.errors.JaxRuntimeError:
        return False
    return True


def _compiler_options(kind: str, unoptimised: bool = False) -> dict[str, Any]:
    options = _CPU_OPTIONS[kind] if devices.choices().cpu_compiler_options else {}
    options = options | _NO_OPTIMISATION if unoptimised else options
    device = devices.in_use()[0]
    return {option: value for option, value in options.items() if _is_known(option, value, device)}


def _needed_bytes(executable: jax.stages.Compiled) -> int:
    """On each device, by the compiler's own analysis. 0 if it has none."""
    if (sizes := executable.memory_analysis()) is None:
        return 0
    return sizes.argument_size_in_bytes + sizes.output_size_in_bytes + sizes.temp_size_in_bytes


@cache
def _load_lapack() -> None:
    """Tracing would do this. A saved program that calls LAPACK without it crashes the process."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2))


def _spelled_out(tree: Any) -> Any:
    """A tree's structure, the same in every process. LookupError if it holds a function that is not ours."""
    if (node := tree.node_data()) is None:
        return None
    kind, extra = node
    if callable(extra := getattr(extra, "fun", extra)):
        extra = f"{getattr(extra, '__module__', '')}.{getattr(extra, '__qualname__', '<')}"
        if not extra.startswith("yearclass.") or "<" in extra:
            raise LookupError(extra)
    return kind.__module__, kind.__qualname__, extra, [_spelled_out(child) for child in tree.children()]


def _loaded(name: str, count: int, targets: list[jax.Device], results: Any) -> _Version | None:
    if (saved := program_cache.read(name)) is None:
        return None
    serialized, needed_bytes, calls_lapack = saved
    if calls_lapack:
        _load_lapack()
    trees = jax.tree.structure(((0,) * count, {})), jax.tree.structure([0] * results.num_leaves)
    with suppress(Exception):  # it is compiled again
        executable = serialize_executable.deserialize_and_load(serialized, *trees, execution_devices=targets)
        return _Version(executable, needed_bytes, results)
    return None


def _registered(module: str, number: int) -> "Program":
    import_module(module)
    return _BY_MODULE[module][number]


class Program:
    """See `program`."""

    def __init__(self, function: Callable[..., Any], static: tuple[str, ...], kind: str, module: str) -> None:
        self.__wrapped__, self._kind = function, kind
        self._static = [list(inspect.signature(function).parameters).index(name) for name in static]
        self._name = (module, len(_BY_MODULE.setdefault(module, [])))
        self._versions: dict[_Call, list[Any]] = {}
        _BY_MODULE[module].append(self)

    def __reduce__(self) -> Any:
        return _registered, self._name

    def __call__(self, *arguments: Any) -> Any:
        if jax.config.jax_disable_jit:  # type: ignore[attr-defined]
            return self.__wrapped__(*arguments)
        leaves, version = self._version(arguments)
        devices.require_room(version.needed_bytes)
        return jax.tree.unflatten(version.results, version.executable(*leaves))

    def prepare(self, *arguments: Any) -> None:
        """Compile for arguments like these, without running."""
        self._version(arguments)

    def _version(self, arguments: tuple[Any, ...]) -> tuple[list[Any], _Version]:
        static = tuple(arguments[at] for at in self._static)
        leaves, tree = jax.tree.flatten([None if at in self._static else x for at, x in enumerate(arguments)])
        kinds = tuple((x.shape, x.dtype) if hasattr(x, "dtype") else type(x) for x in leaves)
        spread = tuple(
            x.sharding
            for x in leaves
            if self._kind == "simulation" and len(getattr(x, "devices", tuple)()) > 1
        )
        call = _Call(
            static,
            tree,
            kinds,
            spread,
            jax.enable_x64.value,
            jax.default_device.value,
            devices.choices(),
            bool(os.environ.get(UNOPTIMISED)) and self._kind != "sampler",
        )
        if (slot := self._versions.get(call)) is None:
            for old in list(self._versions)[:-_KEPT]:
                self._versions.pop(old, None)
            slot = self._versions.setdefault(call, [Lock(), None])
        with slot[0]:
            slot[1] = slot[1] or self._compiled(call, leaves)
        return leaves, slot[1]

    def _compiled(self, call: _Call, leaves: list[Any]) -> _Version:
        static, tree, picked = call.static, call.tree, call.picked_device is not None
        targets, shortcut, results = devices.in_use()[: None if call.spread else 1], None, list[Any]()
        if self._name[0].startswith("yearclass.") and not picked and " at 0x" not in repr(static):
            with suppress(LookupError):
                shortcut = program_cache.shortcut_key(self._name, _spelled_out(tree), static, call[2:])
        known = shortcut and program_cache.read(shortcut)
        if known and (version := _loaded(known[0], len(leaves), targets, known[1])):
            return version

        def flat(*values: Any) -> list[Any]:
            arguments, given = jax.tree.unflatten(tree, values), dict(zip(self._static, static, strict=True))
            found, structure = jax.tree.flatten(
                self.__wrapped__(*(given.get(at, x) for at, x in enumerate(arguments)))
            )
            results[:] = [structure]
            return found

        flat.__name__ = getattr(self.__wrapped__, "__name__", "program")
        options = _compiler_options(self._kind, call.unoptimised)
        lowered = jax.jit(flat).lower(*leaves)
        name = program_cache.key(text := lowered.as_text(), options, call[2:])

        def compile_now() -> _Version:
            executable = lowered.compile(options)
            return _Version(
                executable, _needed_bytes(executable) if self._kind == "simulation" else 0, results[0]
            )

        # A call back to Python is an address in this process.
        if "callback" in text or picked:
            return compile_now()
        if (version := _loaded(name, len(leaves), targets, results[0])) is None:
            version = compile_now()
            with suppress(
                ValueError, NotImplementedError, jax.errors.JaxRuntimeError
            ):  # not every device can
                serialized = serialize_executable.serialize(version.executable)[0]
                program_cache.write(name, (serialized, version.needed_bytes, "lapack" in text))
        if shortcut:
            program_cache.write(shortcut, (name, results[0]))
        return version


def program(function: Callable[..., Any], *static: str, kind: str = "general") -> Program:
    """Compile `function` as a whole program, once for each shape and value of the `static` arguments.

    Call this at the top level of a module. A program takes its arguments by position, and can't be called
    from traced code: call the plain function there.
    """
    return Program(function, static, kind, sys._getframe(1).f_globals["__name__"])
