import setting_up  # noqa: F401

# isort: split

import os
import pickle
import shutil
from pathlib import Path

import cloudpickle
import jaxtyping
import matplotlib
import pytest
import rich_stocks
import simulated_iscam
import sources
from filelock import FileLock
from hypothesis import settings
from paths import ROOT
from split_stock import split_stock

import yearclass as yc
from yearclass.cli import main
from yearclass.om import open_loop
from yearclass.runtime.compilation import UNOPTIMISED, Program

matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


LONGEST = tuple(
    f"test_{name}.py" for name in ("docs", "herring", "scale", "yelloweye", "mackerel", "identities", "fundy")
)
"""These files start first, so that no worker is left alone with one at the end."""
SHAPES_CHECKED = (
    "om",
    "assessment/state_space/test_likelihood.py",
    "assessment/state_space/test_laplace.py",
    "assessment/penalised/test_catch_at_age.py",
    "runtime/test_cuda_lowering.py",
)
"""These check the core's annotations at run time. The last traces every program, whatever is in the cache."""
QUICK = (
    *("om", "cli", "formats", "plots", "storage", "assessment/stock", "assessment/advice"),
    *("mse/procedures", "mse/performance", "mse/test_loop.py", "mse/test_implementation.py"),
    *("runtime/test_compilation.py", "runtime/test_random_draws.py", "runtime/test_settings.py"),
    *("assessment/state_space/test_likelihood.py", "reports/test_reports.py", "project/test_layout.py"),
)
"""The quick tier: folders and files that need no real data and compile little."""


def is_among(item, places):
    return any(item.path.is_relative_to(ROOT / "tests" / place) for place in places)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: (*LONGEST, item.path.name).index(item.path.name))
    for item in items:
        if is_among(item, QUICK) and "shared" not in item.fixturenames:
            item.add_marker("quick")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """Set how a test is traced and compiled. Its fixtures, which other tests share, are not affected."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(jaxtyping.config, "jaxtyping_disable", not is_among(item, SHAPES_CHECKED))
        if item.get_closest_marker("optimised"):
            patch.delenv(UNOPTIMISED, raising=False)
        return (yield)


@pytest.fixture(scope="session")
def made_once(tmp_path_factory, worker_id):
    """Gives a result by its name. The first worker to need it makes it, and the others read it."""
    folder = tmp_path_factory.getbasetemp()
    folder = folder if worker_id == "master" else folder.parent

    def result(name, make):
        with FileLock(folder / f"{name}.lock"):
            if not (path := folder / f"{name}.pickle").exists():
                path.write_bytes(cloudpickle.dumps(make()))
            return pickle.loads(path.read_bytes())

    return result


@pytest.fixture(scope="session")
def shared():
    """Gives the path of real data. They are not ours, so they are not in the repository."""
    folder = Path(os.environ.get("YEARCLASS_SHARED", ROOT.parent / "shared"))

    def find(name):
        if not (folder / name).exists():
            message = f"{name} is not in {folder}; set YEARCLASS_SHARED to the folder of real data"
            (pytest.fail if os.environ.get("CI") else pytest.skip)(message)
        return folder / name

    return find


@pytest.fixture(scope="session")
def example():
    return yc.read_assessment(yc.example("assessment.toml"))


@pytest.fixture(scope="session")
def example_fit(example):
    return yc.fit(*example)


@pytest.fixture(scope="session")
def split_fit(example):
    """The example, with landings and discards, and with no catch in its last year."""
    return yc.fit(split_stock(example.stock), example.model)


@pytest.fixture(scope="session")
def example_evaluation():
    return yc.read_study(yc.example("mse.toml")).run(replicates=100)


@pytest.fixture(scope="session")
def penalised_fit(made_once, tmp_path_factory):
    assessment = yc.read_assessment(simulated_iscam.write(tmp_path_factory.mktemp("iscam")))
    return made_once("penalised_fit", lambda: yc.fit(*assessment))


@pytest.fixture(scope="session")
def two_fleet_fit():
    return yc.fit(*rich_stocks.bounded(1)[:2])


@pytest.fixture(scope="session")
def rich_fit(made_once):
    return made_once("rich_fit", lambda: yc.fit(*rich_stocks.everything()[:2]))


@pytest.fixture(scope="session")
def example_posterior(made_once, example_fit):
    return made_once("example_posterior", lambda: yc.sample(example_fit))


@pytest.fixture(scope="session")
def penalised_posterior(made_once, penalised_fit):
    return made_once("penalised_posterior", lambda: yc.sample(penalised_fit, target_accept=0.95))


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs a command in a copy of the example's folder, and gives its status, output and errors."""
    monkeypatch.chdir(shutil.copytree(yc.example().parent, tmp_path / "stock"))

    def command(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        return stop.value.code, *capsys.readouterr()

    return command


@pytest.fixture
def brief_settling(monkeypatch):
    """For tests of many tiny runs, which would spend most of their time on where the stock settles."""
    monkeypatch.setattr(open_loop, "SETTLING_REPLICATES", sources.SIZE["replicates"])


@pytest.fixture
def new_programs(monkeypatch):
    """The names of the programs made from now on, whether compiled or loaded from disk."""
    names, make = [], Program._compiled

    def recorded(self, *arguments):
        names.append(self.__wrapped__.__name__)
        return make(self, *arguments)

    monkeypatch.setattr(Program, "_compiled", recorded)
    return names


@pytest.fixture(scope="session")
def program():
    """Gives the path of the first of some programs that is installed."""

    def find(*names):
        if not (found := [path for name in names if (path := shutil.which(name))]):
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{names[0]} is not on the PATH")
        return found[0]

    return find


@pytest.fixture(params=sources.NAMES)
def source(request):
    return sources.source_named(request.param, request)
