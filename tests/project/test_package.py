"""What users install, and what they may rely on from one release to the next."""

import json
import os
import runpy
import shutil
import subprocess
import sys
import zipfile

import pandas as pd
import pytest
from paths import ROOT

import yearclass as yc
from yearclass.storage import netcdf

SAVED = ROOT / "tests" / "saved"
FOLDERS = [marker.parent.name for marker in ROOT.glob("*/__init__.py")]


def test_the_wheel_is_whole_and_runs_away_from_the_clone(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for name in FOLDERS:
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    files = {path.relative_to(source).as_posix() for path in source.rglob("*") if path.is_file()}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    subprocess.run(
        [sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", source], cwd=tmp_path, check=True
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {f"yearclass/{name.removeprefix('yearclass/')}" for name in files} <= set(wheel.namelist())
        wheel.extractall(site)
    code = "from yearclass import cli, om; print(om.__file__); cli.main(['demo', '--no-report'])"
    environment = os.environ | {"PYTHONPATH": str(site)}
    ran = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert ran.returncode == 0 and ran.stdout.startswith(str(site)), ran.stderr
    assert yc.load(tmp_path / "yearclass-demo" / "fit").converged


def test_every_public_name_argument_and_flag_is_still_there():
    reference = runpy.run_path(str(ROOT / "scripts" / "reference.py"))
    promised, present = (
        set((SAVED / "public.txt").read_text("utf-8").splitlines()),
        set(reference["promises"]()),
    )
    assert sorted(promised - present) == [], "users' programs rely on these"
    assert sorted(present - promised) == [], "add these to tests/saved/public.txt"
    assert reference["PAGE"].read_text("utf-8") == reference["page"](), "run python scripts/reference.py"


@pytest.mark.parametrize("version", range(1, netcdf.FORMAT_VERSION + 1))
@pytest.mark.parametrize("kind", ["fit", "penalised", "posterior", "mse", "areas", "tuning"])
def test_a_saved_file_of_each_version_gives_the_tables_it_gave(version, kind, tmp_path):
    folder = SAVED / str(version)
    result = yc.load(folder / f"{kind}.nc")
    result.save(tmp_path, report=False)
    for name, sums in json.loads((folder / "sums.json").read_text("utf-8"))[kind].items():
        table = pd.read_csv(tmp_path / name)
        if "reference" in table:  # The sums are over the points of the first release.
            table = table[table.reference != "u_msy"]
        assert {column: table[column].sum() for column in sums} == pytest.approx(sums, rel=1e-5), name


@pytest.mark.parametrize("version", range(1, netcdf.FORMAT_VERSION + 1))
def test_a_saved_study_file_gives_the_scores_it_gave(version):
    folder = SAVED / str(version)
    scores = yc.read_study(folder / "study.toml").run().performance()
    pd.testing.assert_frame_equal(scores, yc.load(folder / "mse.nc").performance(), rtol=1e-6)
