"""Tables as reports print them, and tables with several rows a year. All of the data are invented."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import yearclass as yc
from yearclass.formats.data_sources import Folder, TableFile

INPUTS = Path(__file__).parent / "inputs"
ROWS = "2001,10,20,30\n2002,11,21,31\n"
PLAIN = "year,1,2,3\n" + ROWS
EXPECTED = pd.DataFrame(
    [[10.0, 20, 30], [11, 21, 31]],
    pd.Index([2001, 2002], name="year"),
    pd.Index([1, 2, 3], name="age"),
    float,
)
TIDY = "year,age,n\n" + "".join(f"{y},{age},{n:g}\n" for (y, age), n in EXPECTED.stack().items())


def read(folder, content, file="t.csv", **options):
    (folder / file).write_text(content, encoding="utf-8")
    return Folder(folder, chosen=True).table(TableFile(file=file, **options), "catch")


def read_stock(kind, file="assessment.toml"):
    return yc.read_assessment(INPUTS / kind / file).stock


def with_catch(numbers, survey=None):
    survey = yc.Survey(pd.Series(1.0, range(2015, 2021)) if survey is None else survey)
    return yc.Stock(
        fleets={"fishery": yc.Fleet(numbers)},
        surveys={"summer": survey},
        natural_mortality=0.2,
        maturity=1,
        weight=1,
    )


@pytest.mark.parametrize("index_col", ["file", None, 0])
def test_a_table_copied_from_a_report(index_col):
    folder = INPUTS / "report-headings"
    if index_col == "file":
        stock = read_stock("report-headings")
    else:
        catch = pd.read_csv(folder / "catch.csv", sep=";", index_col=index_col)
        stock = with_catch(catch, pd.read_csv(folder / "survey.csv", index_col=index_col).rename_axis(None))
    numbers = stock.fleets["fishery"].numbers
    np.testing.assert_array_equal(
        numbers.loc[[2016, 2020]], [[np.nan, 996, 919, 1584], [236, 923, 1141, 2028]]
    )
    assert stock.surveys["summer"].index.loc[2015].to_dict() == {1: 78.1, 2: 31.5, 3: 36.9, 4: 42.1}
    for words in ("'n.d.' is read as missing", "mark on 2020", "subtotal 3+", "under the table", "nage1"):
        assert any(words in note for note in stock.notes), words
    assert not any("subtotal" in doubt for doubt in stock.doubts)


@pytest.mark.parametrize(
    ("content", "note"),
    [
        *((f"{heading},1,2,3\n{ROWS}", None) for heading in ("Year (Année)", "Año/Year", "Fishing year*")),
        ("3,2,1,year\n30,20,10,2001\n31,21,11,2002\n", None),
        (TIDY.replace("year,age", "Année / Year,Âge / Age"), None),
        *(
            (PLAIN.replace("2002", f"2002{mark}"), "mark on 2002")
            for mark in ("**", "\u00b9", "p", " (prov.)")
        ),
        (
            PLAIN.replace("2001", "2001/02").replace("2002,", "2002\u20132003,"),
            "2001/02 is read as the first",
        ),
        ("age,2001/02,2002/03\u00b2\n1,10,11\n2,20,21\n3,30,31\n", "first of its two, 2001"),
        (PLAIN.replace("21", "21\u2020"), "without its mark"),
        (PLAIN + "* Provisional, and may change, in time\n2002 was a short season\n", "line 4-5"),
        ("year,catch_age_1,catch_age_2,catch_age_3+\n" + ROWS, "read as ages"),
        ("year,Age 1 (kg),Age 2 (kg),Age 3 (kg)\n" + ROWS, "read as ages"),
        ("year,1,2,3+,2+,1-2\n2001,10,20,30,50,30\n2002,11,21,31,52,32\n", "subtotal 2+, 1-2"),
        ("year,N1,N2,N3,N2+\n2001,10,20,30,50\n2002,11,21,31,52\n", "subtotal n2+"),
        ("age,2001,2002\n1,10,11\n2,20,21\n3,30,31\n2+,50,52\n", "subtotal 2+"),
        (TIDY.replace("2002,1,", "2001,Total,60\n2002,1,"), "subtotal Total"),
        *(
            (f"year,1,2,3\n{units}\n{ROWS}", "row of units")
            for units in (
                ",kg,kg,kg",
                ",-,-,-",
                "yr,t,t,t",
                ",'000,'000,'000",
                "units,fish a tow,,",
                ",1000,1000,1000",
            )
        ),
        (TIDY.replace("n\n", "n\n-,years,thousands\n"), "row of units"),
        ("Year,Age,,\n,1,2,3\n,(t),(t),(t)\n" + ROWS, "row of units"),
    ],
)
def test_headings_marks_units_and_subtotals(tmp_path, content, note):
    table = read(tmp_path, content)
    assert_frame_equal(table, EXPECTED)
    assert note in " ".join(table.attrs["notes"]) if note else not table.attrs["notes"]
    assert "doubts" not in table.attrs


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN.replace("2001", "2001/03"), "'2001/03' is not a whole number"),
        (PLAIN.replace("2001", ""), "line 2: the year '' is not"),
        ("year,1,2+,3\n" + ROWS, "'2\\+' includes older ones"),
        ("year,stage1,stage2,stage3\n" + ROWS, "several columns hold numbers"),
        ("year,NAge1,NAge2,WAge1,WAge2\n2001,1,2,3,4\n", "add column; choose from nage, wage"),
        ("year,age,n\n2001,1,5\n2001,1+,9\n2002,2,6\n2002,1,6\n", "both are for year 2001, age 1"),
    ],
)
def test_what_only_looks_like_those_is_refused(tmp_path, content, message):
    with pytest.raises(yc.InputError, match=message):
        read(tmp_path, content)


def test_column_chooses_among_sets_of_ages(tmp_path):
    table = read(tmp_path, "year,NAge1,NAge2,WAge1,WAge2\n2001,1,2,3,4\n", column="WAge")
    assert table.loc[2001].to_dict() == {1: 3, 2: 4}


def test_one_heading_with_an_age_in_it_is_still_a_series():
    recruits = pd.DataFrame({"year": range(2015, 2021), "n_age1": 5.0, "Age group": "young"})
    assert (
        with_catch(pd.read_csv(INPUTS / "wrong-remedies/weight.csv"), recruits).surveys["summer"].measures
        == "ssb"
    )


def test_a_subtotal_that_is_not_the_sum_earns_a_doubt(tmp_path):
    (doubt,) = read(tmp_path, "year,1,2,3,2+\n2001,10,20,30,50\n2002,11,21,13,52\n").attrs["doubts"]
    assert doubt.startswith("t.csv, line 3: the subtotal 2+ is not the sum")
    assert "doubts" not in read(tmp_path, "year,1,2,3,2+\n2001,0.1,0.4,0.9,0.52\n").attrs


def test_a_point_that_may_set_thousands_apart_earns_a_doubt(tmp_path):
    content = "year\t1\t2\n2001\t244\t1.560\n2002\t767\t12.018\n"
    assert "'1.560' stand among whole hundreds" in read(tmp_path, content).attrs["doubts"][0]
    table = read(tmp_path, content, decimal=",")
    assert (table.loc[2001, 2], table.attrs.get("doubts")) == (1560, None)
    assert "doubts" not in read(tmp_path, content.replace("12.018", "12.02")).attrs


def test_a_mistyped_label_earns_a_doubt():
    lines = (INPUTS / "mistyped-label/survey.csv").read_text(encoding="utf-8").splitlines()
    (line,) = (number for number, text in enumerate(lines, 1) if "sumer" in text)
    start = f"survey.csv, line {line}: the survey is 'sumer', which is nearly 'summer'"
    assert any(doubt.startswith(start) for doubt in read_stock("mistyped-label").doubts)


@pytest.mark.parametrize(
    ("other", "years", "doubted"),
    [
        ("trawl a", range(2001, 2002), False),
        ("trawl a", range(1990, 2000), False),
        ("acoustic", range(2000, 2001), False),
        ("trwal b", range(2000, 2001), True),
    ],
)
def test_another_series_with_a_like_name_earns_none(tmp_path, other, years, doubted):
    named = [*(("trawl b", year) for year in range(2001, 2009)), *((other, year) for year in years)]
    content = "survey,year,1,2\n" + "".join(f"{name},{year},1,2\n" for name, year in named)
    assert ("doubts" in read(tmp_path, content, where={"survey": "trawl b"}).attrs) == doubted


def test_two_rows_a_year_are_chosen_or_added_as_the_message_says(tmp_path):
    file = shutil.copytree(INPUTS / "wrong-remedies", tmp_path / "stock") / "assessment.toml"
    text = file.read_text(encoding="utf-8")
    with pytest.raises(yc.InputError, match="they differ in step") as error:
        yc.read_assessment(file)
    remedies = re.search(r"(where = \{.*\}), or add them up with (sum = \S+)", str(error.value)).groups()
    for remedy, expected in zip(remedies, ([171, 537, 1092, 2113], [244, 767, 1560, 3018]), strict=True):
        file.write_text(text.replace('"catch.csv"', f'{{ file = "catch.csv", {remedy} }}'), encoding="utf-8")
        assert list(yc.read_assessment(file).stock.fleets["fishery"].numbers.loc[2015]) == expected
    file.write_text(
        text.replace('"catch_weight.csv"', '{ file = "catch.csv", sum = "Step" }'), encoding="utf-8"
    )
    with pytest.raises(yc.InputError, match="catch weight of fishery can't be added up"):
        yc.read_assessment(file)
    with pytest.raises(yc.InputError, match="they differ in step, so keep the rows of one, or add"):
        with_catch(pd.read_csv(file.with_name("catch.csv")))


def test_a_sum_hides_no_gap_repeat_or_total(tmp_path):
    content = "year,area,q,1,2\n2001,N,1,1,2\n2001,N,2,3,NA\n2001,S,1,5,6\n"
    with pytest.raises(yc.InputError, match=r'sum = \["area", "q"\]'):
        read(tmp_path, content)
    np.testing.assert_array_equal(read(tmp_path, content, sum=["area", "q"]), [[9, np.nan]])
    for row, message in (("2001,S,1,5,6", "lines 4 and 5.*keep one"), ("2001,Total,1,6,8", "count twice")):
        with pytest.raises(yc.InputError, match=message):
            read(tmp_path, content + row, sum=["area", "q"])


def test_a_text_file_is_told_from_a_lowestoft_one_by_its_contents(tmp_path):
    numbers = read_stock("wrong-remedies", "tabs.toml").fleets["fishery"].numbers
    assert list(numbers.loc[2015]) == [244, 767, 1560, 3018]
    lowestoft = "{}\n1 2\n2001 2002\n1 3\n1\n10 20 30\n11 21 31\n"
    contents = [lowestoft.format(title) for title in ("Catch at age", "Year age", "Age catch")]
    for content in (
        *contents,
        PLAIN,
        PLAIN.replace(",", "   "),
        PLAIN.replace("year", "").replace(",", "\t"),
    ):
        assert_frame_equal(read(tmp_path, content, "t.txt"), EXPECTED)
    with pytest.raises(yc.InputError, match="line 3: it has fewer values"):
        read(tmp_path, PLAIN.replace("21,", "").replace(",", " "), "t.txt")
