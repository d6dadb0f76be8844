import pytest
from pandas.testing import assert_frame_equal
from small_files import CLEAN, FRENCH, TIDY, WIDE

import yearclass as yc
from yearclass.assessment.stock.layouts.sheets import Sheet
from yearclass.formats.spreadsheets import read_cells


def read(folder, content, **options):
    path = folder / "table.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return Sheet(read_cells(path), options.pop("decimal", None)).read(**options)


@pytest.mark.parametrize(
    "content",
    [
        WIDE,
        TIDY,
        "year,1,2,10,note\n2001,1.5,1234.25,NA,a; b\n2002,0.125,2,30,c; d\n",
        "Année,Âge,,\n,1,2,10 ans et +\n" + WIDE.split("\n", 1)[1] + "Total,1.625,1236.25,30\n",
        "Catch by year, age, and gear\n" + WIDE.replace("year", "Year\\Age") + "Source: simulated, 2020\n",
        "A\nB\nC\nD\n" + WIDE.replace(",", ";").replace(".", ",").replace("0,125", "12,5 %"),
        ",2001,2002\n1,1.5,0.125\n2,1234.25,2\n10,,30\n",
        "Âge,2001,2002\n1 an,1.5,0.125\n2 ans,1234.25,2\n10 ans+,,30\n",
        FRENCH,
        FRENCH.replace("\u202f", "\xa0").encode("cp1252"),
        WIDE.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        WIDE.encode("utf-8-sig"),
        "sep=,\nCatch, in thousands,,\n,,,\n" + WIDE.replace("\n", ",,\n,,\n"),
        "".join(f",{line}\n" for line in WIDE.splitlines()),
        WIDE.replace("year,1,2,10", '"","X1","X2","X10."'),
        WIDE.replace("1234.25", '"1,234.25"').replace("NA", "#N/A").replace("2001", "2001.0"),
    ],
)
def test_files_as_people_save_them(tmp_path, content):
    assert_frame_equal(read(tmp_path, content), CLEAN)


def test_rows_and_columns_are_chosen_by_name(tmp_path):
    content = "year,survey,index,sd\n2001,Été,5,0.1\n2001,spring,6,0.2\n2003,été,7,0.3\n"
    assert read(tmp_path, content, column="SD", where={"Survey": "ete"}).to_dict() == {2001: 0.1, 2003: 0.3}
    assert read(tmp_path, "fleet,catch\nnet,4\nhook,5\n", where={"fleet": "hook"}) == 5
    lengths = read(tmp_path, "year,length_cm,n\n2001,12.5,1\n2001,17.5,3\n", across="length")
    assert lengths.loc[2001].to_dict() == {12.5: 1, 17.5: 3}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("year;catch\n2001;1,234\n2002;987\n", "line 2, column catch: '1,234' could have a decimal mark or"),
        ("year;catch\n2001;1.234\n2002;987\n", "could have a decimal mark or"),
        ("year;catch\n2001;1.5\n2002;2,5\n", "line 3, column catch: '2,5' is not a number"),
        ("year,catch\n2001,1,5\n2002,2\n", "line 2: '5' is in a column with no heading"),
        ("year,catch\n2001,1\n2001,2\n", "lines 2 and 3: both are for year 2001; keep one"),
        ("year,fleet,catch\n2001,net,1\n2001,hook,2\n", 'where = { fleet = "net" }'),
        ("year,a,b\n2001,1,2\n", "several columns hold numbers, so add column"),
        ("year,catch\n2001,1\nLate,1\n", "line 3: the year 'Late' is not a whole number"),
        ("year,catch\n2001,<5\n", "'<5' is not a number"),
        ("2001,1\n2002,2\n", "no row of headings"),
        ("", "is empty"),
        ("year,index,cv\n2001,651 t,0.2\n2002,#REF!,0.2\n", "several columns hold numbers"),
        ("year,index,cv\n2001,NA,0.2\n", "several columns hold numbers"),
        ('year,n,note\n2001,1,"new boat\n2002,2,\n', "line 2: not valid CSV"),
        ("year,1-2,3\n2001,1,2\n", "the heading '1-2' is no age"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(tmp_path, content, message):
    with pytest.raises(yc.InputError, match=message):
        read(tmp_path, content)


def test_the_decimal_option_settles_it(tmp_path):
    assert [read(tmp_path, "year;catch\n2001;1,234\n", decimal=mark)[2001] for mark in ",."] == [1.234, 1234]


def test_dates_and_codes_beside_the_values_do_not_set_their_decimal_mark(tmp_path):
    for other in ("15.06.2001", "4.1"):
        with pytest.raises(yc.InputError, match="could have a decimal mark"):
            read(tmp_path, f"year;n;x\n2001;1,234;{other}\n", column="n")
        assert read(tmp_path, f"year;n;x\n2001;1,234;{other}\n2002;0,5;\n", column="n")[2001] == 1.234
    assert read(tmp_path, "year;n;sd\n2001;1,234;0,2\n", column="n")[2001] == 1.234


def test_series_in_a_row_or_among_others(tmp_path):
    assert read(tmp_path, "Age,1,2\nMaturity,10%,1\n").to_dict() == {1: 0.1, 2: 1}
    assert read(tmp_path, "Année;2001;2002\nTotal;5;6\n").to_dict() == {2001: 5, 2002: 6}
    mixed = "survey,year,age,n\nA1,2001,1,5\neggs,2001,,7\n"
    assert read(tmp_path, mixed, where={"survey": "eggs"}).to_dict() == {2001: 7}
