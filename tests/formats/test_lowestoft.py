import codecs

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import yearclass as yc
from yearclass.formats.lowestoft import IgnoredCodeWarning

HEADER = "Côte nord\n1 2\n2001 2003\n1 2\n"
TABLE = HEADER + "1\n1200.5 20\n11 NA\n0 3e2\n"
VALUES = [[1200.5, 20], [11, np.nan], [0, 300]]
SURVEYS = (
    "Surveys\n999\nCôte nord\n2001 2002\n1 1 0.25 0.75\n1 2\n2 14 5\n0 3 4\n"
    "Eggs\n2002 2003\n1 1 0.4 0.4\n-1 -1\n1 48.5\n1 NA\n"
)
SAVED_AS = {
    "plain": str.encode,
    "marked": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252") + b"\x1a",
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "spreadsheet": lambda text: text.replace(" ", "\t").replace("\n", "\t\t\n").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "comments": lambda text: text.replace("\n", "# 5 notes\n").encode(),
    "no-break spaces": lambda text: text.replace(" ", "\u00a0").encode(),
    "no last newline": lambda text: text.rstrip().encode(),
}


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("lowestoft") / "data.dat"

    def write(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.mark.parametrize("form", SAVED_AS)
def test_the_way_of_saving_changes_nothing(file, form):
    table = yc.read_lowestoft(file(SAVED_AS[form](TABLE)))
    np.testing.assert_array_equal(table, VALUES)
    assert (list(table.index), list(table.columns), table.attrs["notes"]) == ([2001, 2002, 2003], [1, 2], [])
    surveys = yc.read_surveys(file(SAVED_AS[form](SURVEYS)))
    assert {name: survey.time for name, survey in surveys.items()} == {"Côte nord": 0.5, "Eggs": 0.4}
    np.testing.assert_array_equal(surveys["Côte nord"].index, [[7, 2.5], [np.nan, np.nan]])
    np.testing.assert_array_equal(surveys["Eggs"].index["all"].loc[[2002, 2003]], [48.5, np.nan])


@pytest.mark.parametrize(
    ("body", "columns", "values"),
    [
        ("2\n4 5", [1, 2], [[4, 5]] * 3),
        ("3\n4", [1, 2], [[4, 4]] * 3),
        ("5\n4\n5\n6", [1, 2], [[4, 4], [5, 5], [6, 6]]),
        ("6\n1 2\n3 NA\n5 6", ["lower", "upper"], [[1, 2], [3, np.nan], [5, 6]]),
    ],
)
def test_format_codes(file, body, columns, values):
    table = yc.read_lowestoft(file(HEADER + body))
    assert list(table.columns) == columns
    np.testing.assert_array_equal(table, values)


def test_what_is_passed_over_is_noted(file):
    with pytest.warns(IgnoredCodeWarning, match="line 9"):
        table = yc.read_lowestoft(file(TABLE.replace("NA", "NA 7") + "#' x <- x * 2\n"))
    np.testing.assert_array_equal(table, VALUES)
    assert "line 7: values to the right" in table.attrs["notes"][1]
    assert "no effort in 2002" in yc.read_surveys(file(SURVEYS))["Côte nord"].index.attrs["notes"][0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "line 1: the file ends before the header"),
        (TABLE.replace("11 NA", "11"), "line 7: the row for 2002 has 1 value, not 2"),
        (TABLE.replace("0 3e2\n", ""), "ends before the row for 2003"),
        (TABLE.replace("1200.5", "1,200"), "line 6: '1,200' .* decimals with a point"),
        (TABLE.replace("3e2", "3,5"), "'3,5' .* decimals with a point"),
        (TABLE.replace("1200.5", "1\u202f200.5"), "line 6: .* one number or two"),
        (TABLE.replace("3e2", "3e999"), "'3e999' in the row for 2003"),
        (TABLE.replace("2001 2003", "2003 2001"), "line 3: the years run from 2003 to 2001"),
        (TABLE.replace("2001 2003", "2001.5 2003"), "use whole numbers"),
        (HEADER + "4\n1", "unknown format code 4"),
        (HEADER + "5\n2001 7\n2002 8\n2003 9", "rows start with their years"),
        (TABLE.split("\n", 1)[1], "first and last age has 1 value"),
        (b"PK\x03\x04\x00\x00", "not a text file"),
    ],
)
def test_bad_tables(file, content, message):
    with pytest.raises(yc.InputError, match=f"data.dat.*{message}"):
        yc.read_lowestoft(file(content))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0 3 4\n", "", "'Eggs' in the row for 2002 is not a number"),
        ("0.25 0.75", "3 9", "line 5: the survey runs from 3 to 9"),
        ("2 14 5", "14 5", "the row for 2001 has 2 values, not 3"),
        ("1 48.5\n1 NA", "2002 48.5\n2003 50", "rows start with their years"),
    ],
)
def test_bad_surveys(file, old, new, message):
    with pytest.raises(yc.InputError, match=message):
        yc.read_surveys(file(SURVEYS.replace(old, new)))


@given(st.lists(st.lists(st.floats(allow_infinity=False), min_size=3, max_size=3), min_size=1, max_size=5))
def test_round_trip(file, rows):
    body = pd.DataFrame(rows).to_csv(sep=" ", header=False, index=False, na_rep="NA")
    table = yc.read_lowestoft(file(f"Title\n1 2\n1 {len(rows)}\n0 2\n1\n{body}"))
    np.testing.assert_array_equal(table, rows)


@pytest.mark.parametrize(("text", "reader"), [(TABLE, yc.read_lowestoft), (SURVEYS, yc.read_surveys)])
@given(start=st.integers(0, 110), length=st.integers(0, 6), junk=st.text("019 \n.-eNA#,é\0", max_size=5))
def test_mangled_text_gives_a_result_or_one_line(file, text, reader, start, length, junk):
    start %= len(text)
    try:
        assert len(reader(file(text[:start] + junk + text[start + length :])))
    except yc.InputError as error:
        assert "data.dat" in str(error) and "\n" not in str(error)


@pytest.mark.parametrize("folder", ["sam/nscod", "sam/nsher", "sam/codIN3Ben", "mackerel/data-2018"])
def test_real_files(shared, folder):
    catch = shared(folder) / "cn.dat"
    np.testing.assert_array_equal(yc.read_lowestoft(catch), np.genfromtxt(catch, skip_header=5))
    surveys = yc.read_surveys(shared(folder) / "survey.dat")
    assert all((survey.index > 0).any(axis=None) for survey in surveys.values())


@pytest.mark.parametrize(
    "text",
    [
        "Poids;;\n1;2;\n2001;2002;\n1;3+;\n1;;\n0,5;1,234;-\n;;\n;2;3\n",
        "Weight\n1 2\n2001 2002\n1 3\n1\n0.5\t1.234\t\t1.734\nNA\t2\t3\t5\n",
        "Weight, kg\n1,2\n2001,2002\n1,3\n1\n0.5,1.234,\n#N/A,2,3\n",
        "Poids\n1\t2\n2001\t2002\n1\t3\n1\n0,5\t1,234\tna\n-\t2\t3\n",
    ],
)
def test_files_saved_from_a_spreadsheet(file, text):
    np.testing.assert_array_equal(yc.read_lowestoft(file(text)), [[0.5, 1.234, np.nan], [np.nan, 2, 3]])
