"""A user's own stock: from workbooks, CSV files and DataFrames, and out to Lowestoft files and workbooks."""

import datetime
import re
import shutil
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import simulated_iscam
import workbook_example
from pandas.testing import assert_frame_equal
from small_files import edit

import yearclass as yc
from yearclass.assessment.stock.layouts.sheets import Sheet
from yearclass.formats import excel_export
from yearclass.formats.spreadsheets import read_cells


@pytest.mark.parametrize("kind", ["workbook", "folder"])
def test_init_finds_each_table_and_asks_for_the_rest(run, example, kind):
    Path("mine").mkdir()
    sheets = workbook_example.tables(example.stock) | {"notes": pd.DataFrame({"a": [1], "b": [2]})}
    workbook_example.write_workbook(
        "mine/s.xlsx", sheets
    ) if kind == "workbook" else workbook_example.write_csv(Path("mine"), sheets)
    status, out, _ = run("init mine")
    assert status == 0 and "1 line marked FILL IN" in out
    file = Path("mine/assessment.toml")
    assert re.search(r'# Not used: ".*notes', file.read_text("utf-8"))
    status, _, error = run(f"check {file.as_posix()}")
    assert status == 2 and "'natural_mortality' is missing" in error
    changes = {
        "stock": {"natural_mortality": 0.3, "f_before_spawning": 0.45, "m_before_spawning": 0.45},
        "surveys": {"eggs": {"measures": "eggs", "time": 0.45, "scale": 1e9, "unit": "trillion eggs"}},
    }
    file.write_text(file.read_text("utf-8").replace("# FILL IN: ", ""), "utf-8")
    workbook_example.assert_same_data(yc.read_assessment(file, changes=changes).stock, example.stock)


def test_init_leaves_a_contested_part_open(run, example):
    Path("mine").mkdir()
    sheets = workbook_example.tables(example.stock)
    others = {
        "old weight": sheets["weight"],
        "fishing mortality": sheets["weight"],
        "survey cv": sheets["survey"],
    }
    workbook_example.write_csv(Path("mine"), sheets | others)
    out = run("init mine")[1]
    assert "not used: fishing mortality.csv (a result" in out and "not used: survey cv.csv (a measure" in out
    text = Path("mine/assessment.toml").read_text("utf-8")
    assert '# FILL IN: weight = { file = "old weight.csv" }\n# or: weight = { file = "weight.csv" }' in text


def test_dataframes_may_be_tidy_or_wide(example):
    stock, sheets = example.stock, workbook_example.tables(example.stock)
    fleet, survey = stock.fleets["fishery"], stock.surveys["eggs"]
    lower = sheets["landings"][["year", "Lower"]]
    for numbers in (
        sheets["Captures à l'âge"],
        workbook_example.tidy(workbook_example.plus(fleet.numbers), "n").sample(frac=1, random_state=1),
        fleet.numbers.rename_axis(columns=None).stack(),
        fleet.numbers.T,
        fleet.numbers.assign(Total=1.0),
        workbook_example.plus(fleet.numbers).add_prefix("Age "),
    ):
        built = stock.update(
            fleets={"fishery": fleet.update(numbers=numbers, weight=sheets["catch weight"], lower=lower)},
            surveys={"eggs": survey.update(index=sheets["survey"])},
            maturity=sheets["maturity"],
            weight=sheets["weight"],
        )
        workbook_example.assert_same_data(built, stock)


def test_a_surveys_plus_sign_makes_a_plus_group(example):
    index = example.stock.fleets["fishery"].numbers.loc[:, :5]
    for table, expected in (
        (index, False),
        (workbook_example.plus(index), True),
        (workbook_example.tidy(workbook_example.plus(index), "n"), True),
    ):
        assert example.stock.update(surveys={"s": yc.Survey(table)}).surveys["s"].plus_group is expected
    with pytest.raises(yc.InputError, match=r"'4\+' includes older ones, but there is an age 5"):
        example.stock.update(surveys={"s": yc.Survey(index.rename(columns={4: "4+"}))})
    with pytest.raises(yc.InputError, match=r"the last age is marked 5\+, but plus_group is false"):
        example.stock.update(surveys={"s": yc.Survey(workbook_example.plus(index), plus_group=False)})


def book(path, *rows, **others):
    made = openpyxl.Workbook()
    for sheet, content in [(made.active, rows), *((made.create_sheet(k), x) for k, x in others.items())]:
        for row in content:
            sheet.append(row)
    made.save(path)
    return path


def test_blank_cells_and_rows_in_a_workbook_are_missing(tmp_path):
    rows = [["year", 1, "2+"], [2001, 1.234, None], [], [2002, None, None], ["2003", "2,5", "#N/A"]]
    table = Sheet(read_cells(book(tmp_path / "a.xlsx", *rows, empty=[]))).read()
    np.testing.assert_array_equal(table, [[1.234, np.nan], [np.nan, np.nan], [2.5, np.nan]])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ([2002, "=B2*2"], "sheet Sheet, cell B3: its formula has no saved value"),
        ([2002, "#DIV/0!"], "line 3, column catch: '#DIV/0!' is not a number"),
        (["#REF!", 3], "line 3: the year '#REF!'"),
        ([2002, datetime.date(2002, 1, 5)], "'2002-01-05.*' is not a number"),
        ([2002, True], "'True' is not a number"),
        ([2002, "1,234"], "could have a decimal mark or"),
    ],
)
def test_cells_that_hold_no_number_are_named(tmp_path, row, message):
    with pytest.raises(yc.InputError, match=message):
        Sheet(read_cells(book(tmp_path / "a.xlsx", ["year", "catch"], [2001, 1.5], row))).read()


def test_the_sheet_must_be_clear(tmp_path):
    path = book(tmp_path / "a.xlsx", ["year", "a"], [2001, 1], Relevé=[["year", "a"], [2001, 2]])
    assert Sheet(read_cells(path, "relevé")).read()[2001] == 2
    for sheet, message in (
        (None, "add sheet; choose from Sheet, Relevé"),
        ("Releve", "did you mean 'Relevé'"),
    ):
        with pytest.raises(yc.InputError, match=message):
            read_cells(path, sheet)


def test_a_label_that_is_not_repeated_down_its_column_loses_no_rows(tmp_path):
    path = book(tmp_path / "a.xlsx", ["fleet", "year", "t"], ["net", 2001, 1], [None, 2002, 2])
    with pytest.raises(yc.InputError, match="line 3: there is no fleet"):
        Sheet(read_cells(path)).read(where={"fleet": "net"})


def test_check_lists_all_problems_at_once(run, example):
    sheets = workbook_example.tables(example.stock)
    sheets["weight"].loc[[3, 90], "kg"] = -0.2
    sheets["maturity"].loc[2, "mature"] = 95
    sheets["fecundity"] = sheets["fecundity"].query("year > 1989")
    sheets["Captures à l'âge"].iloc[:, 1:] *= 1000
    sheets["Captures à l'âge"] = sheets["Captures à l'âge"].iloc[[*range(40), 7]]
    sheets["survey"] = sheets["survey"].astype({"index": object}).replace({"index": {74.5: "<5"}})
    workbook_example.write_workbook("s.xlsx", sheets)
    run("init s.xlsx --out s.toml")
    Path("s.toml").write_text(Path("s.toml").read_text("utf-8").replace("# FILL IN: ", ""), "utf-8")
    status, _, error = run("check s.toml")
    expected = [
        "both are for year 1992",
        "'<5' is not a number",
        "age 3 is 95",
        "1985, age 4 is -0.2, and 1 more are wrong, in 1985, 1996",
        "no values for 1985-1989",
        "times its total catch in 1985-2024",
    ]
    assert status == 2 and len(error.splitlines()) == len(expected)
    assert [words for words in expected if words not in error] == []


def test_without_the_catch_the_other_tables_are_still_checked(run):
    Path("cn.dat").unlink()
    edit("mo.dat", 6, "0 1 1 1 1 1 1 2")
    error = run("check assessment.toml")[2]
    assert "cn.dat: no such file" in error and "between 0 and 1" in error


def test_check_draws_the_coverage_and_warns_of_units(run):
    status, out, error = run("check assessment.toml --out page")
    assert (status, error) == (0, "") and "...#######.####" in out
    assert Path("page/data.html").read_text("utf-8").count("<img") == 3
    edit("cn.dat", 7, "1 2 3 4 5 6 7 8")
    status, _, error = run("check assessment.toml")
    assert status == 0 and "times its total catch in 1986; check their units" in error


def test_a_sam_folder_in_capitals(shared, tmp_path):
    for path in shared("sam/nsher").iterdir():
        shutil.copy(path, tmp_path / path.name.upper())
    read, expected = yc.read_assessment(tmp_path), yc.read_assessment(shared("sam/nsher"))
    workbook_example.assert_same_data(read.stock, expected.stock)
    assert read.model == expected.model


def round_trip(stock, model, folder):
    back = yc.read_assessment(yc.write_lowestoft(stock, folder, model) / "assessment.toml")
    workbook_example.assert_same_data(back.stock, stock)
    assert (back.model, list(back.stock.surveys)) == (model, list(stock.surveys))


def test_lowestoft_files_read_back_whole(example, tmp_path):
    survey = example.stock.surveys["eggs"]
    names = ["../../x", "1 2", 'a #"b"\nc', "Côte; nord"]
    round_trip(example.stock.update(surveys=dict.fromkeys(names, survey)), example.model, tmp_path / "a")
    assert [path.name for path in tmp_path.iterdir()] == ["a"]
    round_trip(*yc.read_assessment(simulated_iscam.write(tmp_path)), tmp_path / "b")
    file = yc.write_lowestoft(workbook_example.tidy(example.stock.weight, "kg"), tmp_path / "sw.dat")
    assert_frame_equal(yc.read_lowestoft(file), example.stock.weight)
    with pytest.raises(yc.InputError, match="would be lost"):
        yc.write_lowestoft(example.stock.weight, file)


@pytest.mark.parametrize(
    ("file", "data"),
    [(None, "sam/nscod"), (None, "sam/codIN3Ben"), ("fundy-herring/base.toml", "fundy-herring")],
)
def test_real_stocks_read_back_whole(shared, tmp_path, file, data):
    given = (yc.example().parents[1] / "studies" / file, shared(data)) if file else (shared(data),)
    round_trip(*yc.read_assessment(*given), tmp_path)


def test_results_go_into_a_workbook_as_they_are(run, example_fit):
    example_fit.save("out", report=False)
    assert run("export out --out a.xlsx")[0] == 0
    for path in ("a.xlsx", example_fit.to_excel("b.xlsx")):
        sheets = pd.read_excel(path, None)
        assert set(sheets) == {"timeseries", "parameters", "at_age", "reference_points", "status"}
        assert_frame_equal(sheets["at_age"], example_fit.at_age(), rtol=1e-9)


def test_names_stay_text_in_a_workbook_and_a_notebook(example_fit, tmp_path):
    names = ["=1+1", "007", "NA", "#REF!", "<script>", "../x"]
    rules = {name: {"rule": {"kind": "constant", "tac": 0}} for name in names}
    result = yc.evaluate(yc.condition(example_fit), rules, years=3, replicates=5)
    assert "&lt;script&gt;" in result._repr_html_() and "<script>" not in result._repr_html_()
    exported = excel_export.write(
        excel_export.tables_in(result.save(tmp_path / "out", False)), tmp_path / "a.xlsx"
    )
    for path in (exported, result.to_excel(tmp_path / "b.xlsx")):
        cells = openpyxl.load_workbook(path)["status"]["B"][1:]
        assert [(cell.value, cell.data_type) for cell in cells] == [(name, "s") for name in names]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.xlsx", "b.xlsx", "out"]


def test_a_study_file_cannot_name_code(run):
    with Path("mse.toml").open("a") as file:
        file.write("[procedures.own]\nrule = \"__import__('pathlib').Path('ran').touch()\"\n")
    assert run("mse mse.toml --out out")[0] == 2 and not Path("ran").exists()


def test_limits(tmp_path, example):
    (large := tmp_path / "large.csv").write_bytes(b"1,2\n" * 5_000_001)
    (wide := tmp_path / "wide.csv").write_text("1," * 3000)
    (old := tmp_path / "old.csv").write_text("year,age,n\n2001,301,1\n")
    with zipfile.ZipFile(packed := tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("sheet.xml", b" " * 200_000_001)
    for path, words in ((large, "20 MB"), (wide, "2,000 columns"), (old, "over 300"), (packed, "200 MB")):
        with pytest.raises(yc.InputError, match=words):
            Sheet(read_cells(path)).read()
    with pytest.raises(yc.InputError, match=r"from 20 to 2024.*at most 1000"):
        example.stock.update(surveys={"s": yc.Survey(pd.Series({20: 1.0, 2020: 1.0}))})
    with pytest.raises(yc.InputError, match="replicates: 10000001 is not allowed"):
        yc.read_study(yc.example("mse.toml")).run(replicates=10**7 + 1)
