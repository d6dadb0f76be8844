"""What SAM's real assessments use beyond its simple stocks, against SAM's own results."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from sam_stocks import STOCKS, VARIANTS, folder_of
from test_sam import write_folder

import yearclass as yc
from yearclass.assessment.state_space.design import design
from yearclass.formats import starter_file
from yearclass.formats.folders.recognition import layout_of


@pytest.mark.parametrize("name", STOCKS + VARIANTS)
def test_a_folder_gives_sams_answer(name, shared, tmp_path):
    folder = folder_of(shared("sam/MORE.md").parents[1], name, tmp_path)
    fit, reference = yc.fit(*yc.read_assessment(folder)), json.loads((folder / "reference.json").read_text())
    assert fit.converged and fit.objective == pytest.approx(reference["objective"], abs=1e-3)
    assert fit.aic() == pytest.approx(reference["aic"], abs=2e-3)
    for quantity in ("ssb", "fbar", "recruitment"):
        ours, sam = (
            fit.timeseries().query("quantity == @quantity and group == ''"),
            pd.DataFrame(reference[quantity]),
        )
        np.testing.assert_allclose(ours.estimate[: len(sam)], sam.estimate, rtol=1e-3)
        np.testing.assert_allclose(ours.se_log[: len(sam)], np.log(sam.high / sam.low) / 4, rtol=0.02)
    if peels := reference.get("retrospective"):
        result = yc.diagnose(fit, only="retro", peel_by="series")
        np.testing.assert_allclose(result.peels.objective, peels["objective"], atol=1e-3)
        assert result.mohn.set_index("quantity").rho.to_dict() == pytest.approx(peels["mohn_rho"], abs=1e-4)
    if name in STOCKS:
        starter_file.write(folder, tmp_path / "stock.toml")
        assert yc.read_assessment(tmp_path / "stock.toml").model == fit.design.given


def test_all_of_the_settings_problems_are_listed_at_once(tmp_path):
    wrong = {
        "initState": "1",
        "stockRecruitmentModelCode": "90",
        "keyLogFmu": "0",
        "matureModel": "7",
        "corFlag": "9",
    }
    with pytest.raises(yc.InputError) as refusal:
        yc.read_assessment(write_folder(tmp_path, **wrong))
    assert sorted(problem.split("$")[1].split(":")[0] for problem in refusal.value.args) == sorted(wrong)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("$corFlag\t2\n0\n", "has a tab or # straight after it"),
        ("$corFlag# why\n0\n", "has a tab or # straight after it"),
        (" $corFlag\n0\n", "is indented"),
        ("$corFlag\n0\n$corFlag\n1\n", "a second time"),
        ("$corFlag 0\n", "no value under it"),
        ("$keyVarF\n0 0 0 0 0 0 1\n" + "-1 -1 -1 -1 -1 -1 -1\n" * 2, "only the extra ones have key 1"),
    ],
)
def test_what_sam_would_misread_is_refused(text, message, tmp_path):
    (write_folder(tmp_path) / "model.cfg").write_text(text)
    with pytest.raises(yc.InputError, match=message):
        yc.read_assessment(tmp_path)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        (
            "weights.csv",
            "fleet,year,age,weight\n1,1980,2,1\n2,1980,4,2\n",
            r"line 3: age is 4; fleet 2, young fish, has 0-3",
        ),
        ("weights.csv", "fleet,year,age,weight\n3,1980,1,1\n", "age is 1; fleet 3, all, has -1"),
        ("weights.csv", "fleet,year,age,weight\n4,1980,1,1\n", "fleet is 4; choose from 1-3"),
        ("weights.csv", "fleet,year,age,weight\n1,1980,1,0\n", "line 2: weight is 0; it must be above 0"),
        ("weights.csv", "fleet,year,age,weight\n1,1980,1,NA\n", "weight is NA; give a number"),
        (
            "weights.csv",
            "fleet,year,age,weight\n1,1980,1,2\n1,1980,1,3\n",
            "line 3.*an earlier row is the same",
        ),
        (
            "correlations.csv",
            "fleet,year,age1,age2,correlation\n2,1980,1,2,0.3\n2,1980,2,1,0.3\n",
            "that pair is repeated",
        ),
        (
            "correlations.csv",
            "fleet,year,age1,age2,correlation\n2,1980,0,1,0.9\n2,1980,1,2,0.9\n",
            "1980 contradict",
        ),
        ("fixed.csv", "parameter,index,value\nlogSdLogObs,5,0\n", "line 2: index is 5; logSdLogObs has 0-1"),
        ("fixed.csv", "parameter,index,value\nlogSdLogn,0,0\n", "did you mean 'logSdLogN'"),
        ("components.csv", "fleet\n1\n", "that is no survey"),
        ("cn_A.dat", None, None),
    ],
)
def test_a_row_that_matches_nothing_is_refused(name, text, message, tmp_path):
    write_folder(tmp_path)
    if text is None:  # a spare copy of the catch is no fleet
        shutil.copyfile(tmp_path / "cn.dat", tmp_path / name)
        assert any("has one catch fleet" in doubt for doubt in yc.read_assessment(tmp_path).stock.doubts)
        return
    (tmp_path / name).write_text(text)
    with pytest.raises(yc.InputError, match=f"{name}.*{message}"):
        yc.read_assessment(tmp_path)


def test_weights_and_fixed_values_reach_their_places(tmp_path):
    write_folder(tmp_path, fixVarToWeight="0 0 1")
    (tmp_path / "weights.csv").write_text(
        "fleet,year,age,weight\n1,1980,2,4\n3,1972,-1,0.09\n3,1973,-1,0.04\n"
    )
    (tmp_path / "fixed.csv").write_text("parameter,index,value\nlogFpar,7,0.5\nrec_pars,0,7\n")
    (tmp_path / "run.R").write_text("")
    laid_out = design(*yc.read_assessment(tmp_path))
    catch, index = laid_out.data.at_age[0].precision, laid_out.data.indices[1].precision
    assert catch.factor[9, 1] == 0.5 and (catch.factor != 1).sum() == 1 and not catch.known.any()
    assert index.factor[index.known] == pytest.approx([0.3, 0.2]) and index.known[1:3].all()
    fixed = pd.Series(laid_out.controls.fixed, laid_out.names).dropna()
    assert fixed.to_dict() == {"log_q_all": 0.5, "log_mean_recruitment": 7}
    assert any("run.R may set weights" in note for note in layout_of(tmp_path).notes)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        (
            "tags.dat",
            '"ReleaseY" "RecaptureY" "Yearclass" "Nscan" "R" "r" "Type"\n"1" 1990 1991 1987 5000.7 300 2.5 '
            "1\n",
        ),
        (
            "tags.csv",
            "Simulated\nRelease year;Recapture year;Year "
            "class;Scanned;Released;Recaptured\n1990;1991;1987;5000;300;2,5\n",
        ),
    ],
)
def test_tags_are_read_as_r_or_a_spreadsheet_writes_them(name, text, tmp_path):
    folder = shutil.copytree(yc.example().parent, tmp_path / "stock")
    (folder / name).write_text(text)
    stock = yc.read_assessment(folder / "assessment.toml", changes={"stock": {"tags": name}}).stock
    assert stock.tags.to_numpy().tolist() == [[1990, 1991, 1987, 5000, 300, 2.5, 1]]
    for old, new, message in (
        ("1987", "1990", "before the stock's first age"),
        ("1990", "1900", "other data run 1985"),
    ):
        (folder / name).write_text(text.replace(old, new))
        with pytest.raises(yc.InputError, match=f"{name}.*line \\d.*{message}"):
            yc.read_assessment(folder / "assessment.toml", changes={"stock": {"tags": name}})


def test_a_cv_column_beside_the_index_gives_known_sds(tmp_path):
    folder = shutil.copytree(yc.example().parent, tmp_path / "stock")
    rows = [f"{year},{age},{100 / age},{0.1 * age}" for year in range(2000, 2010) for age in (1, 2)]
    (folder / "trawl.csv").write_text("\n".join(["year,age,index,cv", *rows]))
    trawl = {"file": "trawl.csv", "column": "index", "time": 0.5, "cv": {"column": "cv"}}
    laid_out = design(*yc.read_assessment(folder / "assessment.toml", changes={"surveys": {"trawl": trawl}}))
    observed = laid_out.data.indices[-1]
    np.testing.assert_allclose(observed.precision.factor[observed.seen], np.sqrt(np.log1p([0.01, 0.04] * 10)))
    assert observed.precision.known[observed.seen].all()
