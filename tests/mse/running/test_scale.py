"""However a run is split up, stopped or spread out, it gives the same results. Clusters stay on loopback."""

import errno
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import jax
import numpy as np
import pytest
import xarray as xr
from distributed import Client
from numpy.testing import assert_allclose
from small_study import MEAN, METRICS, STICK, STOCK, om_of

import yearclass as yc
from yearclass.cli import studies
from yearclass.mse.running import checkpoints, chunking
from yearclass.mse.running import jobs as pieces
from yearclass.runtime import devices
from yearclass.storage import outputs

SIZE = {"years": 20, "replicates": 45}
RULE = {"kind": "hockey_stick", "rate": 0.15, "lower": 100, "upper": 400}
PROCEDURES = {"stick": {"estimator": MEAN, "rule": RULE}, "heavy": {"rule": {"kind": "constant", "tac": 150}}}
STOCKS = {"a": STOCK, "b": STOCK | {"f_msy": 0.14}}
SCRIPT = f"""
import os, jax, yearclass as yc
stocks = {STOCKS}
oms = {{name: yc.condition(yc.LifeHistory(**stock)) for name, stock in stocks.items()}}
usual = {PROCEDURES}
def run(out, procedures, **options):
    yc.evaluate(oms, procedures, {METRICS}, **{SIZE}, **options).save(out, report=False)
"""


@pytest.fixture(scope="module")
def oms():
    return {"a": om_of(), "b": om_of(f_msy=0.14)}


@pytest.fixture(scope="module")
def run(oms):
    return lambda procedures=PROCEDURES, **options: yc.evaluate(oms, procedures, METRICS, **SIZE | options)


@pytest.fixture(scope="module")
def whole(run):
    return run()


def assert_same(result, expected):
    numbers = [name for name, x in expected.data.items() if x.dtype.kind in "fib"]
    xr.testing.assert_allclose(result.data[numbers], expected.data[numbers], rtol=1e-9, atol=1e-9)


def script(folder, text, **environment):
    (folder / "study.py").write_text(SCRIPT + text)
    options = {"cwd": folder, "env": os.environ | environment, "capture_output": True, "text": True}
    return subprocess.run([sys.executable, "study.py"], timeout=600, **options)


@pytest.fixture
def simulated(monkeypatch):
    """The jobs that this process works on."""
    jobs, simulate = [], pieces.simulate
    monkeypatch.setattr(
        pieces, "simulate", lambda scenarios, job, *more: jobs.append(job) or simulate(scenarios, job, *more)
    )
    return jobs


def test_another_chunk_size(run, whole, simulated):
    assert_same(run(chunk=7), whole)
    assert len(simulated) == 14


def test_two_devices(whole, tmp_path):
    text = 'assert jax.device_count() == 2\nrun("out", usual)'
    done = script(tmp_path, text, XLA_FLAGS="--xla_force_host_platform_device_count=2")
    assert done.returncode == 0, done.stderr
    assert_same(yc.load(tmp_path / "out"), whole)


def test_a_scheduler_and_workers_that_share_no_folder(run, whole, simulated, tmp_path):
    def start(name, *words):
        (home := tmp_path / name).mkdir()
        local = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", name.split("-")[0], *local, *words]
        processes.append(subprocess.Popen(command, cwd=home, stderr=subprocess.DEVNULL))

    processes, address = [], tmp_path / "address.json"
    try:
        start("scheduler", "--port=0", f"--scheduler-file={address}")
        with Client(scheduler_file=str(address), set_as_default=False) as client:
            for name in ("worker-1", "worker-2"):
                start(name, client.scheduler.address, "--no-nanny", "--nthreads=1", "--local-directory=.")
            client.wait_for_workers(2, timeout=120)
            assert_same(run(scheduler=client.scheduler.address, chunk=7), whole)
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert not simulated


FRAGILE = """
import helpers
stop = os.environ["STOP_FILE"]

@yc.plain_python
def fragile_rule(estimate, observed):
    helpers.calls.append(1)
    if len(helpers.calls) > 400:
        try:
            os.remove(stop)
            os._exit(9)
        except FileNotFoundError:
            pass
    return helpers.tac(estimate)

procedures = dict(own=dict(estimator=usual["stick"]["estimator"], rule=fragile_rule))
"""


@pytest.fixture
def fragile(run, tmp_path):
    """A user's rule, in two files, that kills the first process to use it for long. And the right result."""
    (tmp_path / "helpers.py").write_text("calls = []\ndef tac(estimate):\n    return 0.1 * estimate\n")
    (tmp_path / "stop").touch()
    return run({"own": STICK.update(rule=lambda estimate, _: 0.1 * estimate)}, chunk=7)


def test_a_scripts_rule_runs_on_workers_of_which_one_dies(fragile, tmp_path):
    done = script(
        tmp_path, FRAGILE + 'run("out", procedures, workers=2, chunk=7)', STOP_FILE=str(tmp_path / "stop")
    )
    assert done.returncode == 0, done.stderr
    assert not (tmp_path / "stop").exists()
    assert_same(yc.load(tmp_path / "out"), fragile)


def test_a_killed_command_goes_on_where_it_stopped(tmp_path):
    study = shutil.copytree(yc.example().parent, tmp_path / "stock") / "mse.toml"
    command = [sys.executable, "-m", "yearclass", "mse", study, "--out", tmp_path / "out", "--no-report"]
    command += ["--replicates=3000", "--chunk=20", "--keep=metrics"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and len(list(tmp_path.glob("out/*/*/*.npz"))) < 20:
            time.sleep(0.01)
        with (
            pytest.raises(yc.InputError, match="another run is writing here"),
            outputs.claimed(tmp_path / "out"),
        ):
            pass
        process.kill()
    assert not (tmp_path / "out" / "mse.nc").exists()
    # A chunk that is worked out again would lose this mark.
    marked = next(tmp_path.glob("out/*/*/0-0-20.npz"))
    np.savez(
        marked, **(piece := dict(np.load(marked))) | {"0/count f_capped": piece["0/count f_capped"] + 10**6}
    )
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    result, unbroken = yc.load(tmp_path / "out"), yc.read_study(study).run(replicates=3000, keep="metrics")
    assert result.data.f_capped[0, 0] == unbroken.data.f_capped[0, 0] + 10**6
    result.data.f_capped[0, 0] -= 10**6
    assert_same(result, unbroken)
    assert not list(tmp_path.glob("out/*.partial"))


def test_a_full_disk_and_a_damaged_chunk_lose_only_those_chunks(run, whole, simulated, tmp_path, monkeypatch):
    room, save = iter(range(5)), np.savez

    def filling(path, **arrays):
        if next(room, None) is None:
            path.write_bytes(b"PK")
            raise OSError(errno.ENOSPC, "full")
        save(path, **arrays)

    with monkeypatch.context() as patch, pytest.raises(yc.InputError, match=r"No space left.*run this again"):
        patch.setattr(np, "savez", filling)
        run(chunk=7, checkpoints=tmp_path)
    first, *others = tmp_path.glob("*/*")
    assert len(others) == 4
    first.write_bytes(first.read_bytes()[:-200])
    simulated.clear()
    assert_same(run(checkpoints=tmp_path), whole)
    assert len(simulated) == 14 - 4


@pytest.fixture
def cramped(monkeypatch):
    """Memory runs out for the chunks that `fails` picks. Gives those that got through."""

    def limit(fails):
        def simulate_or_fail(scenarios, job, *more, **options):
            if fails(job):
                raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory allocating 64 bytes.")
            jobs.append(job)
            return simulate(scenarios, job, *more, **options)

        jobs = []
        monkeypatch.setattr(pieces, "simulate", simulate_or_fail)
        return jobs

    simulate = pieces.simulate
    return limit


@pytest.mark.parametrize("keep", ["all", "metrics"])
def test_a_chunk_is_halved_when_memory_runs_out(run, whole, cramped, keep, tmp_path):
    """The chunks of 15 on either side fit, so those of 7 must stop short of them, also after a resume."""
    jobs = cramped(lambda job: job.size > 7 and job.start == 15)
    expected = whole if keep == "all" else run(keep=keep)
    jobs.clear()
    assert_same(run(chunk=15, keep=keep, checkpoints=tmp_path), expected)
    assert {job.size for job in jobs} == {15, 7}
    next(tmp_path.glob("*/0-0-15.npz")).unlink()
    jobs.clear()
    assert_same(run(chunk=15, keep=keep, checkpoints=tmp_path), expected)
    assert sorted(jobs) == [(0, 0, 7), (0, 7, 7), (0, 14, 7)]


def test_a_worker_that_runs_out_of_memory_gets_smaller_chunks(run, whole, cramped):
    jobs = cramped(lambda job: job.size > 7)
    local = {
        "processes": False,
        "protocol": "tcp://",
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    local["worker_dashboard_address"] = "127.0.0.1:0"
    with Client(n_workers=1, threads_per_worker=2, set_as_default=False, **local) as client:
        assert_same(run(scheduler=client, chunk=15), whole)
    assert [job.size for job in jobs] == [7] * 14


def test_chunks_that_overlap_are_counted_once(run, tmp_path):
    expected = run(keep="metrics", checkpoints=tmp_path / "one")
    run(keep="metrics", chunk=7, checkpoints=tmp_path / "both")
    next(tmp_path.glob("both/*/0-0-7.npz")).unlink()
    shutil.copytree(tmp_path / "one", tmp_path / "both", dirs_exist_ok=True)
    assert_same(run(keep="metrics", checkpoints=tmp_path / "both"), expected)


def test_a_replicate_that_does_not_fit_is_a_clear_error(run, monkeypatch):
    """The allocator's own refusal, of more than any machine can address. Other errors pass through."""
    sizes = []

    def allocating(scenarios, job, *more):
        sizes.append(job.size)
        jax.numpy.ones(2**55).block_until_ready()

    monkeypatch.setattr(pieces, "simulate", allocating)
    with pytest.raises(yc.InputError, match="memory ran out with a single replicate"):
        run()
    assert list(dict.fromkeys(sizes)) == [45, 15, 7, 3, 1]
    monkeypatch.setattr(pieces, "simulate", lambda *_: int("many"))
    with pytest.raises(ValueError, match="invalid literal"):
        run()


def test_the_compilers_analysis_sizes_the_chunks(run, whole, simulated, new_programs, monkeypatch):
    needs, require = [], devices.require_room
    monkeypatch.setattr(devices, "require_room", lambda needed: (needs.append(needed), require(needed)))
    run()
    assert [job.size for job in simulated] == [45, 45] and new_programs == []
    # The count of the data says that all would fit, as it does when refits take most of the memory.
    allowed, first_size = 0.4 * max(needs), chunking.first_size
    monkeypatch.setattr(chunking, "first_size", lambda scenarios, most: first_size(scenarios, most or 45))
    monkeypatch.setattr(chunking, "allowance", lambda: allowed)
    assert_same(run(), whole)
    assert [job.size for job in simulated[-6:]] == [15] * 6 and 0 < [*filter(None, needs)][-1] < allowed
    simulated.clear()
    run(chunk=45)
    assert [job.size for job in simulated] == [45, 45]


def test_the_clean_up_removes_only_chunks(run, tmp_path):
    run(chunk=7, checkpoints=(folder := tmp_path / "chunks.partial"))
    (study,) = folder.iterdir()
    (study / ".writing-abc").mkdir()
    (study / ".writing-abc" / "piece.npz").write_bytes(b"PK")
    copy = shutil.copytree(folder, tmp_path / "copy")
    theirs = [folder / "notes.txt", study / "my-own-results.npz", folder / "kept" / "0-0-7.npz"]
    for path in theirs:
        path.parent.mkdir(exist_ok=True)
        path.touch()
    checkpoints.remove(folder)
    assert set(folder.rglob("*")) == {*theirs, study, folder / "kept"}
    checkpoints.remove(copy)
    assert not copy.exists()


def test_the_command_leaves_a_users_files_in_its_folder(tmp_path):
    names = ["chunks.partial/notes.txt", ".lock", "tuning.csv", "report.html"]
    (tmp_path / "chunks.partial").mkdir()
    for name in names:
        (tmp_path / name).write_text("the user's")
    studies.mse(yc.example("mse.toml"), tmp_path, replicates=100, procedure=["closed"], no_report=True)
    assert [(tmp_path / name).read_text() for name in names] == ["the user's"] * 4
    assert len(list(tmp_path.glob("chunks.partial/*"))) == 1


def scaled(factor):
    return {"own": STICK.update(rule=lambda estimate, _: factor * estimate)}


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 2},
        {"last_tac": 3},
        {"procedures": scaled(0.1 + 1e-9)},
        {"procedures": {"own": scaled(0.1)["own"].update(max_tac=30)}},
        {"metrics": METRICS | {"catch": {"kind": "mean", "years": 3}}},
        {"operating_models": lambda: om_of(sd_recruit=0.41)},
        {"operating_models": lambda: om_of({"natural_mortality": {"multiplier": 1.01}})},
    ],
)
def test_chunks_of_another_study_are_never_used(oms, change, simulated, tmp_path):
    study = {"operating_models": oms["a"], "procedures": scaled(0.1), "metrics": METRICS, "years": 20}
    study |= {"replicates": 7, "checkpoints": tmp_path}
    yc.evaluate(**study)
    yc.evaluate(**study | {"procedures": scaled(0.1)})
    assert len(simulated) == 1
    with pytest.warns(UserWarning, match="chunks of another study"):
        yc.evaluate(**study | {key: x() if callable(x) else x for key, x in change.items()})
    assert len(simulated) == 2


def test_keeping_only_the_metrics(run, whole, tmp_path):
    lean = yc.load(run(keep="metrics", chunk=7).save(tmp_path))
    assert whole.status().f_capped.any()
    for name in ("performance", "status", "rebuilding", "stock_status"):
        ours, theirs = (
            getattr(result, name)().select_dtypes("number").astype(float) for result in (lean, whole)
        )
        assert_allclose(ours, theirs, rtol=1e-9)
    assert lean.data.nbytes < whole.data.nbytes / 2
    with pytest.raises(yc.InputError, match="kept only its metrics"):
        lean.trajectories()


def test_single_precision(run, whole):
    single = run(precision="single")
    assert_allclose(single.data.value, whole.data.value, rtol=1e-3)
    assert single.status().f_capped.equals(whole.status().f_capped)
    assert 1e-9 < np.abs(single.data.ssb / whole.data.ssb - 1)[:, 0].max() < 1e-4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "keep one of the two"),
        ({"chunk": 0}, "chunk: 0 is not allowed"),
        ({"replicates": 10**7, "years": 100}, 'GB of results; use fewer, or set keep = "metrics"'),
    ],
)
def test_refusals(run, options, message):
    with pytest.raises(yc.InputError, match=message):
        run(**options)


def test_the_cache_saves_tracing_and_its_faults_cost_only_time(tmp_path):
    code = (
        "import jax, numpy; from yearclass.runtime import random_draws as chance;"
        "jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: print(event));"
        "print(chance.normals(1, [0], [2000], dict(a=1))['a'].item())"
    )

    def draw(folder):
        environment = os.environ | {"YEARCLASS_CACHE": str(folder)}
        done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, "")
        *events, value = done.stdout.split()
        return value, bool(events)

    value, compiled = draw(tmp_path)
    assert compiled and draw(tmp_path) == (value, False)
    for path in (files := list(tmp_path.glob("programs/*"))):
        content = bytearray(path.read_bytes())
        content[len(content) // 2] ^= 1
        path.write_bytes(content)
    assert draw(tmp_path) == (value, True)
    assert draw(tmp_path) == (value, False)
    # No folder can be made under a file, even by an administrator.
    assert draw(Path(files[0], "cache")) == (value, True)
