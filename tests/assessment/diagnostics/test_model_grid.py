"""A grid of models gives what its fits and their retrospectives give one at a time."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import yearclass as yc
from yearclass.assessment.diagnostics import comparison, model_grid
from yearclass.runtime import parallel, processes


def test_a_grid_is_its_fits_made_one_at_a_time(example_fit):
    grid = {"recruitment": ["ricker", "constant"], "parameters.q": [{"fixed": 1}, {"fixed": 2}]}
    table = yc.compare(example_fit, grid=grid, peels=2).summary()
    assert table.recruitment.tolist() == ["ricker", "ricker", "constant", "constant"]
    assert table["parameters.q"].tolist() == ['{"fixed": 1}', '{"fixed": 2}'] * 2
    kept = example_fit.design.given.parameters
    alone = example_fit.update(recruitment="constant", parameters=kept | {"q": {"fixed": 1}})
    rho = yc.diagnostics.retro(alone, peels=2).mohn.set_index("quantity").rho
    assert table.aic[2] == pytest.approx(alone.aic(), abs=1e-6)
    np.testing.assert_allclose(table.loc[2, ["rho_ssb", "rho_fbar"]].astype(float), rho[["ssb", "fbar"]])
    assert table.aic.is_unique
    assert table.peels_used.tolist() == [2] * 4


def test_other_processes_give_the_same_table_and_fits_that_can_be_used(example_fit, monkeypatch, tmp_path):
    grid, calls, each = {"recruitment": ["ricker", "constant"]}, [], processes.each
    in_threads = yc.compare(example_fit, grid=grid, peels=1)
    monkeypatch.setattr(comparison, "_SEARCHES_FOR_PROCESSES", 2)
    monkeypatch.setattr(parallel, "cores", lambda: 2)
    monkeypatch.setattr(processes, "each", lambda *arguments: calls.append(1) or each(*arguments))
    in_processes = yc.compare(example_fit, grid=grid, peels=1)
    assert len(calls) == 2
    pd.testing.assert_frame_equal(in_processes.summary(), in_threads.summary(), rtol=1e-6)
    loaded = yc.load(in_processes.fits["model 1"].save(tmp_path, report=False))
    assert loaded.objective == pytest.approx(in_threads.fits["model 1"].objective)


def test_an_error_in_another_process_keeps_its_kind_and_its_words():
    def refuse(number):
        raise yc.InputError(f"no {number}")

    with pytest.raises(yc.InputError, match="no 1"):
        processes.each(refuse, [1, 2])
    assert processes.each(abs, [-1, -2]) == [1, 2]


def test_an_inner_option_changes_and_its_neighbours_stay():
    base = yc.StateSpace(surveys={"no. 1": {"sd": ["1-2"], "correlation": "ar"}}, fbar_ages="2-4")
    first, _ = model_grid.variants(
        base, {"surveys": {"no. 1": {"sd": [["1-3"], ["1-4"]]}, "b": {"sd": [[1]]}}}
    )
    surveys = {"no. 1": {"sd": ["1-3"], "correlation": "ar"}, "b": {"sd": [1]}}
    assert first.model == yc.StateSpace(surveys=surveys, fbar_ages="2-4")
    assert "recruitment" not in first.model.model_fields_set


def test_a_penalised_model_stays_penalised_and_has_rho_but_no_aic(penalised_fit):
    table = yc.compare(penalised_fit, grid={"seed": [3]}, peels=1).summary()
    assert table.aic.isna().all()
    assert table.rho_ssb[0] == pytest.approx(
        yc.diagnostics.retro(penalised_fit, peels=1).mohn.rho[0], abs=1e-4
    )


@pytest.mark.parametrize(
    ("grid", "words"),
    [
        ({"recruitment": "ricker"}, "give a list"),
        ({"recruitment": []}, "give a list"),
        ({"recruitment": ["ar1", "ar1"]}, "list each once"),
        ({"recruitmnet": ["ar1"]}, "recruitmnet.*'recruitment'"),
        ({"recruitment": ["ar1", "riker"]}, "grid, with recruitment = riker"),
        ({"surveys.none.sd": [[1]]}, r"grid, with surveys.none.sd = \[1\].*none"),
        ({"natural_mortality": [{}], "natural_mortality.kind": ["ar1"]}, "varied twice"),
        ({}, "write it as"),
    ],
)
def test_a_bad_grid_is_refused(example, grid, words):
    with pytest.raises(yc.InputError, match=words):
        yc.compare(example, grid=grid)


def test_the_command_joins_a_file_and_flags(run, example_fit):
    Path("grid.toml").write_text('[grid]\nfbar_ages = ["2-4", "3-5"]\n')
    status, printed, _ = run(
        "compare assessment.toml --grid grid.toml --vary seed=1,2 --peels 0 --out models"
    )
    table = pd.read_csv("models/summary.csv")
    assert status == 0
    assert table[["fbar_ages", "seed"]].to_numpy().tolist() == [
        ["2-4", 1],
        ["2-4", 2],
        ["3-5", 1],
        ["3-5", 2],
    ]
    np.testing.assert_allclose(table.aic, example_fit.aic())
    assert "rho_ssb" not in printed
    assert "model 4" in Path("models/report.html").read_text("utf-8")
    assert run("compare assessment.toml --vary recruitment --out models")[0] == 2
