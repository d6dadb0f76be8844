"""What holds for every layout of folder, and SAM's folders under other names."""

import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from folder_example import MINIATURES, miniature, replace, said
from workbook_example import assert_same_data, write_workbook

import yearclass as yc
from yearclass.formats import starter_file
from yearclass.formats.folders import fbar
from yearclass.formats.folders.recognition import layout_of
from yearclass.formats.lowestoft import read_surveys

STOCKS = ["CCGOMyt", "GBwinter", "GOMhaddock", "NScod", "Pollock", "USAtlHerring"]
NAMES = {"catage": "Catch at age", "wcatch": "Catch weight", "wstock": "Weight", "natmort": "M"}


def renamed(folder, pattern):
    for path in list(folder.iterdir()):
        path.rename(folder / pattern.format(path.stem.removeprefix("HAKE_")))
    return folder


def in_layout(layout, tmp_path):
    if layout in ("taf-names", "prefixed-sam", "vpa-index"):
        return miniature(layout, tmp_path)
    if layout == "index":
        return miniature("vpa-index", tmp_path) / "index.txt"
    if layout == "no index":
        (miniature("vpa-index", tmp_path) / "index.txt").unlink()
    elif layout == "data":
        miniature("taf-names", tmp_path, "data")
    elif layout == "cfg":
        (cfg := miniature("prefixed-sam", tmp_path) / "run.cfg").write_text("$fbarRange\n1 2\n")
        return cfg
    else:
        sheets = {NAMES.get(x.stem, x.stem): pd.read_csv(x) for x in (MINIATURES / "taf-names").iterdir()}
        (tmp_path / "stock").mkdir()
        if layout == "workbook":
            write_workbook(tmp_path / "stock/a.xlsx", sheets)
            return tmp_path / "stock/a.xlsx"
        for name, table in sheets.items():
            table.to_csv(tmp_path / f"stock/{name}.csv", index=False)
    return tmp_path / "stock"


@pytest.mark.parametrize(
    "layout",
    ["taf-names", "data", "prefixed-sam", "cfg", "vpa-index", "index", "no index", "workbook", "csv"],
)
def test_a_folder_equals_the_file_that_init_writes(layout, tmp_path):
    out = "elsewhere/a.toml" if layout in ("taf-names", "cfg", "index") else "stock/assessment.toml"
    given = in_layout(layout, tmp_path)
    stock, model = yc.read_assessment(given)
    starter_file.write(given, tmp_path / out)
    written = yc.read_assessment(tmp_path / out)
    assert_same_data(written.stock, stock)
    assert (written.model, written.stock.name) == (model, stock.name)
    assert written.model.model_fields_set == model.model_fields_set
    assert layout == "cfg" or model.model_fields_set == {"fbar_ages"}


@pytest.mark.parametrize("command", ["check mine", "init mine", "fit mine --out out"])
def test_each_command_prints_the_roles_even_if_it_then_fails(run, command):
    folder = shutil.copytree(MINIATURES / "taf-names", Path("mine"))
    (folder / "survey_summer.csv").rename(folder / "spare.csv")
    shutil.copy(folder / "catage.csv", folder / "natage.csv")
    status, out, error = run(command)
    assert re.search(r"wcatch\.csv +catch weight\n", out) and re.search(r"catage\.csv +catch at age\n", out)
    assert "not used: natage.csv (a result, not data)" in out and "not used: spare.csv" in out
    if command.startswith("init"):
        assert status == 0 and "FILL IN" in out and "fbar_ages" in (folder / "assessment.toml").read_text()
    else:
        assert status == 2 and "there is no survey" in error and "spare.csv has values by year" in error


def test_a_folders_one_assessment_file_is_used(tmp_path):
    folder = miniature("taf-names", tmp_path)
    starter_file.write(folder, folder / "mine.toml")
    replace(folder / "mine.toml", "time = 0.5", "time = 0.75")
    sound = (folder / "mine.toml").read_text()
    (folder / "fitted-model.toml").write_text('[model]\nrecruitment = "constant"\n')
    (folder / "options.toml").write_text("[[options]]\nf = 0\n")
    stock = yc.read_assessment(folder).stock
    assert stock.surveys["survey_summer"].time == 0.75 and said(stock.notes, "through", "mine.toml")
    replace(folder / "mine.toml", "[stock]", "[stock")
    with pytest.raises(yc.InputError, match=r"mine\.toml: not valid TOML"):
        yc.read_assessment(folder)
    (folder / "other.toml").write_text(sound)
    with pytest.raises(yc.InputError, match=r"several assessment files, mine\.toml, other\.toml"):
        yc.read_assessment(folder)


def test_fbar_ages_are_the_middle_of_the_catch_in_weight(example):
    stock, ages = example.stock, list(example.stock.ages)

    def chosen(tonnes):
        numbers = (stock.weight * 0 + tonnes) / stock.weight
        return fbar.by_catch_weight(stock.update(fleets={"a": yc.Fleet(numbers)}))

    # The shares add up as 10, 15, 45, 65, 85, ..., and pass 20% at the third age and 80% at the fifth.
    assert chosen([10, 5, 30, 20, 20, 5, 5, 5]) == ages[2:5]
    assert chosen([0, 0, 0, 0, 10, 20, 20, 50]) == ages[5:7]
    assert chosen([0, 0, 0, 0, 0, 5, 5, 90]) == ages[7:]


@pytest.mark.parametrize("name", ["stocks/NScod", "sam/nscod"])
def test_init_gives_north_sea_cod_its_assessors_fbar_ages(name, shared, tmp_path):
    folder = shutil.copytree(shared(name), tmp_path / "cod", ignore=shutil.ignore_patterns("*.cfg"))
    starter_file.write(folder, tmp_path / "a.toml")
    assert yc.read_assessment(tmp_path / "a.toml").model.fbar_ages == (2, 3, 4)


@pytest.mark.parametrize("pattern", ["{}_hake.dat", "hke-{}-2020.DAT", "salmo{}.txt"])
def test_sams_names_may_have_a_prefix_or_a_suffix(pattern, tmp_path):
    plain = yc.read_assessment(renamed(miniature("prefixed-sam", tmp_path / "a"), "{}.dat")).stock
    stock = yc.read_assessment(renamed(miniature("prefixed-sam", tmp_path), pattern)).stock
    assert_same_data(stock, plain)
    assert stock.fleets["catch"].numbers.loc[2015].tolist() == [781, 1130, 1023, 1734]


def test_sams_own_names_keep_sams_default_model(tmp_path):
    folder = renamed(miniature("prefixed-sam", tmp_path), "{}.dat")
    starter_file.write(folder, folder / "assessment.toml")
    stock, model = yc.read_assessment(folder)
    assert (model.recruitment, model.fbar_ages) == ("random_walk", None)
    assert said(stock.doubts, "assessment.toml was not used")
    assert yc.read_assessment(folder / "assessment.toml").model == model.update(fbar_ages=3)


def test_without_settings_a_survey_may_be_older_than_the_catch(tmp_path):
    folder = miniature("prefixed-sam", tmp_path)
    replace(folder / "HAKE_survey.dat", "\n1 4\n", "\n2 5\n")
    index = yc.read_assessment(folder).stock.surveys["Summer"].index
    assert index.loc[2015].tolist() == pytest.approx([126.5, 50.9, 37.3 + 43.1])


def test_two_stocks_in_a_folder_are_listed(tmp_path):
    folder = miniature("prefixed-sam", tmp_path)
    shutil.copy(folder / "HAKE_cn.dat", folder / "old_cn.dat")
    assert said(yc.read_assessment(folder).stock.notes, "old_cn.dat played no part")
    for path in list(folder.glob("HAKE*")):
        shutil.copy(path, folder / path.name.replace("HAKE", "COD"))
    with pytest.raises(yc.InputError, match=r"2 stocks, named like COD_cn\.dat, HAKE_cn\.dat"):
        yc.read_assessment(folder)
    (folder / "cod_model.cfg").write_text("$corFlag\n0\n")
    assert "COD_cn.dat" in yc.read_assessment(folder / "cod_model.cfg").stock.inputs


def test_the_settings_may_lie_apart_from_the_data(tmp_path):
    data = miniature("prefixed-sam", tmp_path, "data")
    (conf := data.with_name("conf")).mkdir()
    (conf / "model.cfg").write_text("$fbarRange\n1 2\n")
    for given in ((data.parent,), (data,), (conf,), (conf, data), (conf / "model.cfg",)):
        assert yc.read_assessment(*given).model.fbar_ages == (1, 2), given


@pytest.mark.parametrize("name", ["weights.csv", "HAKE_fixed.csv", "HAKE_TAG.DAT", "HAKE_cn_A.dat"])
def test_what_would_change_sams_fit_is_never_passed_over(name, tmp_path):
    folder = miniature("prefixed-sam", tmp_path)
    (folder / name).write_text("year,age,value\n")
    if "cn_A" in name:
        assert said(layout_of(folder).doubts, name, "cn.dat alone was read")
    else:
        with pytest.raises(yc.InputError, match=f"{name}: no row has the headings"):
            yc.read_assessment(folder)


def test_sam_files_that_are_swapped_or_lacking(tmp_path):
    folder = miniature("prefixed-sam", tmp_path)
    for old, new in (("cw", "x"), ("sw", "cw"), ("x", "sw"), ("survey", "tun")):
        (folder / f"HAKE_{old}.dat").rename(folder / f"HAKE_{new}.dat")
    stock = yc.read_assessment(folder).stock
    assert said(stock.doubts, "HAKE_cw.dat and HAKE_sw.dat", "swapped") and said(stock.notes, "HAKE_tun.dat")
    (folder / "HAKE_tun.dat").unlink()
    with pytest.raises(yc.InputError, match=r"HAKE_survey\.dat: no such file.*catches alone"):
        yc.read_assessment(folder)


@pytest.mark.parametrize("name", STOCKS)
def test_a_working_groups_folders_are_read_as_they_are(name, shared):
    folder = shared(f"stocks/{name}")
    stock = yc.read_assessment(folder).stock
    assert len(stock.years) > 25 and stock.surveys and said(stock.notes, "published/model.cfg was not used")
    published = yc.read_assessment(folder / "published", folder / "published/..")
    assert_same_data(published.stock, stock)
    assert "numbers_sd" in published.model.model_fields_set


def test_rows_under_a_table_are_noted_or_doubted():
    stock = yc.read_assessment(MINIATURES / "rows-below").stock
    assert stock.fleets["catch"].numbers.iloc[-1].tolist() == [136, 449, 739, 1408]
    assert said(stock.notes, "cn.dat, line 13-15") and said(stock.notes, "mo.dat, line 7-11")
    assert [doubt[:15] for doubt in stock.doubts if "not read" in doubt] == ["nm.dat, line 12"]


@pytest.mark.parametrize(
    ("below", "kind"), [("1 5 5 5 5\n", "doubts"), ("Revised in 2019\n1 5 5 5 5\n", "notes"), ("\x1a", None)]
)
def test_rows_under_a_survey_do_not_hide_the_next(below, kind, tmp_path):
    title, count, survey = (MINIATURES / "rows-below/survey.dat").read_text().split("\n", 2)
    text = f"{title}\n{count}\n{survey}{below.strip(chr(26))}{survey.replace('Summer', 'Fall')}{below}"
    (tmp_path / "a.dat").write_text(text)
    surveys = read_surveys(tmp_path / "a.dat")
    assert list(surveys) == ["Summer", "Fall"] and surveys["Summer"].index.equals(surveys["Fall"].index)
    remarks = surveys["Summer"].index.attrs
    assert [key for key in ("notes", "doubts") if remarks[key]] == [kind] * bool(kind)


def test_tonnes_are_refused_as_numbers(tmp_path):
    with pytest.raises(yc.InputError, match=r"caton\.dat.*format code 5.*as total"):
        yc.read_assessment(MINIATURES / "tonnes-as-numbers/assessment.toml")
    folder = miniature("prefixed-sam", tmp_path)
    shutil.copy(MINIATURES / "tonnes-as-numbers/caton.dat", folder / "HAKE_cn.dat")
    with pytest.raises(yc.InputError, match=r"HAKE_cn\.dat.*as total"):
        yc.read_assessment(folder)


def test_inputs_of_other_kinds_are_called_by_their_names(tmp_path):
    shutil.copy(MINIATURES / "wrong-remedies/asap.dat", tmp_path)
    for given, words in (
        (tmp_path / "asap.dat", "is an ASAP file"),
        (tmp_path, "is an ASAP file"),
        (MINIATURES / "vpa-index/canum.txt", "give its folder"),
        (MINIATURES / "iscam-ogive", "as iSCAM does"),
        (MINIATURES / "taf-names/catage.csv", "give its folder"),
        (MINIATURES, "one of the folders inside it"),
    ):
        with pytest.raises(yc.InputError, match=words):
            yc.read_assessment(given)
