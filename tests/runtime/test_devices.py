"""The accelerator's side of each choice, run on the CPU, gives the CPU's results."""

import ast
import re
import sys
import threading
from importlib import metadata

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from small_study import procedure

import yearclass as yc
from yearclass.cli import device_check
from yearclass.mse.running import chunking, runner
from yearclass.runtime import compilation, devices, parallel, program_cache, random_draws
from yearclass.runtime.compilation import program
from yearclass.runtime.devices import ACCELERATOR, CPU, code_for

SOURCE = list(program_cache.source_files().values())


def _batched(x):
    return x + devices.choices().batched_refits


batched = program(_batched)


def test_only_one_module_asks_what_the_device_is():
    asking = re.compile(r"default_backend|\.platform\b(?!})|platform_dependent|local_device_count")
    assert [path.name for path in SOURCE if asking.search(path.read_text("utf-8"))] == ["devices.py"]


def test_the_switch(run, monkeypatch):
    assert devices.choices() is CPU
    monkeypatch.setenv("YEARCLASS_CODE_FOR", "accelerator")
    with code_for(CPU):
        assert parallel.each(lambda _: devices.choices(), [0]) == [CPU]
    assert "code for the accelerator" in run("devices")[1]
    monkeypatch.setenv("YEARCLASS_CODE_FOR", "gpu")
    status, _, errors = run("devices")
    assert status == 2 and "YEARCLASS_CODE_FOR: 'gpu' is not allowed; set it to cpu or accelerator" in errors


def test_each_side_has_programs_of_its_own_in_memory_and_on_disk(monkeypatch, tmp_path):
    monkeypatch.setenv("YEARCLASS_CACHE", str(tmp_path))
    monkeypatch.setattr(batched, "_name", ("yearclass.test", 0))  # only our own programs have shortcuts
    for _ in ("compiled", "loaded"):
        batched._versions.clear()
        for side, expected in ((CPU, 1), (ACCELERATOR, 2), (CPU, 1)):
            with code_for(side):
                assert batched(1.0) == expected
        assert len(list(tmp_path.glob("programs/*"))) == 4


def test_an_accelerator_gets_no_cpu_options_and_two_threads(monkeypatch):
    def threads_used(count):
        meeting = threading.Barrier(count, timeout=60)
        return len(set(parallel.each(lambda _: (meeting.wait(), threading.get_ident())[1], range(12))))

    monkeypatch.setattr(parallel, "cores", lambda: 6)
    assert threads_used(6) == 6 and compilation._compiler_options("general")
    with code_for(ACCELERATOR):
        assert threads_used(2) == 2 and not compilation._compiler_options("general")


def test_threads_keep_to_the_device_that_was_picked():
    with jax.default_device(device := jax.devices()[0]):
        assert parallel.each(lambda _: jax.default_device.value, [0]) == [device]


def test_penalised_refits_in_a_batch_equal_those_made_one_by_one(penalised_fit):
    om = yc.condition(penalised_fit, first_allocation={"catch": 0.2, "fleet": "gear2"})
    plan = runner.Plan(procedures={"refitted": procedure("assessment")}, years=6, replicates=10)
    scenarios, sizes, results = runner.prepare({"base": om}, plan), [], []
    for side in (CPU, ACCELERATOR):
        with code_for(side):
            sizes.append(chunking.first_size(list(scenarios.values())))
            results.append(runner.run(scenarios, runner.Execution()))
    assert sizes == [5, 10] and (results[1].refit[..., 1:] == 1).all()
    for name in ("estimate", "unfished_estimate", "tac", "ssb", "evaluations"):
        assert_allclose(results[1][name], results[0][name], rtol=1e-7)


@pytest.fixture
def check(run, monkeypatch):
    """Gives the status of the command, its table's rows, and its errors."""
    monkeypatch.setattr(device_check, "REFIT_SIZE", {"years": 4, "replicates": 2})
    monkeypatch.setattr(device_check, "LOOP_SIZE", {"years": 15, "replicates": 100})

    def command():
        status, output, errors = run("devices --check")
        return status, [line for line in output.splitlines() if " accelerator " in line], errors

    return command


def test_the_check_passes_a_fit_a_loop_and_state_space_refits(check):
    status, rows, _ = check()
    assert status == 0
    assert [(row[:18].strip(), row.split()[-1]) for row in rows] == [
        (task, "agrees") for task in ("fit", "loop", "loop with refits")
    ]


def test_the_check_fails_on_a_device_that_is_slightly_wrong_or_that_stops(check, monkeypatch):
    draw, fit = random_draws._drawn, device_check.fitting.fit

    def stopping(*arguments, **options):
        if devices.choices() is ACCELERATOR:
            raise jax.errors.JaxRuntimeError("INTERNAL: no kernel")
        return fit(*arguments, **options)

    def rounded(*labels):
        return draw(*labels).astype(np.float32 if devices.choices() is ACCELERATOR else float).astype(float)

    monkeypatch.setattr(device_check, "TASKS", device_check.TASKS[:2])
    monkeypatch.setattr(device_check.fitting, "fit", stopping)
    monkeypatch.setattr(random_draws, "_drawn", rounded)
    status, rows, errors = check()
    assert status == 1 and "the fit on cpu 0, the loop on cpu 0" in errors
    assert rows[0].endswith("FAILED: INTERNAL: no kernel") and rows[1].endswith("DIFFERS")


@pytest.mark.parametrize(
    ("value", "expected", "difference"),
    [(np.nan, 1, np.inf), (1, np.nan, np.inf), (1, 0, np.inf), (np.nan, np.nan, 0), (0, 0, 0), (3, 2, 0.5)],
)
def test_a_missing_number_is_a_difference(value, expected, difference):
    assert device_check.largest_difference(np.array([1.0, value]), np.array([1.0, expected])) == difference


@pytest.mark.parametrize("library", ["numpyro", "optax", "numpy", "scipy"])
def test_another_version_of_a_library_has_another_shortcut(library, monkeypatch):
    before, version = program_cache.shortcut_key("call"), metadata.version
    monkeypatch.setattr(program_cache, "_library_versions", program_cache._library_versions.__wrapped__)
    assert program_cache.shortcut_key("call") == before
    monkeypatch.setattr(metadata, "version", lambda name: version(name) + ".1" * (name == library))
    assert program_cache.shortcut_key("call") != before


def test_every_library_beside_jax_code_is_in_the_shortcut_or_is_never_traced():
    never_traced = {"jaxtyping", "matplotlib", "pandas", "platformdirs", "pydantic", "typer", "xarray"}
    libraries = set()
    for path in SOURCE:
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
        names += [node.module for node in nodes if isinstance(node, ast.ImportFrom) and not node.level]
        if "jax" in (imported := {name.partition(".")[0] for name in names}):
            libraries |= imported - sys.stdlib_module_names - {"yearclass"}
    assert "numpyro" in libraries
    assert libraries - never_traced - set(program_cache.TRACED_LIBRARIES) == set()


def test_a_full_cache_drops_only_its_own_files(monkeypatch, tmp_path):
    monkeypatch.setenv("YEARCLASS_CACHE", str(tmp_path))
    program_cache.write(name := program_cache.key("ours"), "program")
    assert program_cache.read(name) == "program"
    for other in (others := ["a" * 64, "z" * 64]):
        (tmp_path / "programs" / other).write_text("the user's")
    monkeypatch.setattr(program_cache, "MAX_BYTES", 0)
    program_cache._prune.__wrapped__(tmp_path / "programs")
    assert sorted(path.name for path in tmp_path.glob("programs/*")) == others
