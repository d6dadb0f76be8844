import json
from pathlib import Path

import pandas as pd
import pytest
from small_files import edit

import yearclass as yc


@pytest.mark.parametrize(
    "command", ["check assessment.toml", "fit assessment.toml --out out", "check mse.toml"]
)
@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda: Path("cn.dat").unlink(), ["cn.dat: no such file", "--data"]),
        (lambda: edit("cn.dat", 7, "1 2 3"), ["cn.dat, line 7", "1986 has 3 values, not 8", "NA"]),
        (lambda: edit("ct.dat", 7, "900 800"), ["ct.dat", "in 1986", "900", "800", "correct"]),
        (
            lambda: edit("assessment.toml", 1, "modle = 1"),
            ["assessment.toml", "'modle'", "did you mean 'model'"],
        ),
    ],
    ids=["missing file", "short row", "crossed bounds", "unknown key"],
)
def test_bad_input_is_one_line_and_status_2(run, command, spoil, words):
    spoil()
    status, out, error = run(command)
    assert (status, out, error.count("\n")) == (2, "", 1)
    assert [word for word in words if word not in error] == []
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("check none.toml", "none.toml: no such file"),
        ("check cn.dat --data .", "holds its own data"),
        ("check cn.dat", "if it is a Lowestoft file, name its folder"),
        ("check README.md", "not valid TOML"),
        ("check assessment.toml --data none", "none: no such folder"),
        pytest.param("check assessment.toml --data " + "x" * 300, "xxx: ", id="long name"),
        ("fit mse.toml --out out", "run it with yearclass mse"),
        ("fit assessment.toml --out cn.dat", "this is a file"),
        ("fit assessment.toml", "--out"),
        ("mse assessment.toml --out out", "run it with yearclass fit"),
        ("mse mse.toml --out out --om bass", "did you mean 'base'"),
        ("mse mse.toml --out out --replicates 0", "--replicates"),
        ("studies mackrel", "did you mean 'mackerel'"),
        ("studies --out out", "name the study"),
        ("studies example --out .", "this file exists"),
    ],
)
def test_mistaken_commands(run, command, message):
    status, _, error = run(command)
    assert status == 2 and message in error


def test_studies_are_listed_copied_and_checked(run):
    status, out, _ = run("studies")
    assert status == 0 and "mackerel: " in out and "example: " in out
    assert run("studies example --out copy")[0] == 0
    status, out, _ = run("check copy/assessment.toml")
    assert status == 0 and "1985-2024, ages 1-8+" in out and "log_sd_F" in out
    status, out, _ = run("check copy/mse.toml")
    assert status == 0 and "Operating models: base" in out


def test_fit(run, example_fit):
    status, out, _ = run("fit assessment.toml --out out --no-report --seed 7")
    assert status == 0 and "Converged" in out
    summary = json.loads(Path("out/summary.json").read_bytes())
    assert summary["objective"] == pytest.approx(example_fit.objective, abs=1e-6)
    assert summary["provenance"]["seed"] == 7


def test_no_convergence_is_status_3(run):
    with Path("assessment.toml").open("a") as file:
        file.write("\n[model.parameters]\nsd_F.fixed = 1e-200\n")
    status, _, error = run("fit assessment.toml --out out --no-report")
    assert status == 3 and error.splitlines()[-1].startswith("Error: assessment.toml: Not converged")
    assert json.loads(Path("out/summary.json").read_bytes())["converged"] is False
    assert pd.read_csv("out/timeseries.csv").low.isna().all()
    assert not yc.load("out").converged
    assert run("mse mse.toml --out mse --no-report")[0] == 3
    assert not Path("mse").exists()


def test_part_of_a_study_scores_as_in_the_whole(run, example_evaluation):
    replicates = example_evaluation.data.sizes["replicate"]
    options = f"--om base --procedure constant --replicates {replicates} --no-report"
    assert run(f"mse mse.toml --out out {options}")[0] == 0
    table = pd.read_csv("out/performance.csv").query("om == 'base'")
    expected = example_evaluation.performance().query("om == 'base' and procedure == 'constant'")
    assert list(table.value) == pytest.approx(list(expected.value), rel=1e-8)
