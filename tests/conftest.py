import os
import shutil
from pathlib import Path

import matplotlib
import pytest
import simulated_iscam
import sources
from hypothesis import settings
from paths import ROOT

import yearclass as yc
from yearclass.cli import main
from yearclass.runtime.compilation import Program

matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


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
def example_evaluation():
    return yc.read_study(yc.example("mse.toml")).run(replicates=100)


@pytest.fixture(scope="session")
def penalised_fit(tmp_path_factory):
    return yc.fit(*yc.read_assessment(simulated_iscam.write(tmp_path_factory.mktemp("iscam"))))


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


@pytest.fixture(scope="session")
def penalised_posterior(penalised_fit):
    return yc.sample(penalised_fit, target_accept=0.95)


@pytest.fixture(params=sources.NAMES)
def source(request):
    return sources.source_named(request.param, request)
