"""Whatever is done to a file, its reader gives a result or an error that names it."""

import shutil

import pytest
import simulated_iscam
import workbook_example
from folder_example import miniature
from hypothesis import given, settings
from hypothesis import strategies as st
from small_files import FRENCH, TIDY, WIDE

import yearclass as yc
from yearclass.assessment.model_kinds import design
from yearclass.assessment.stock.layouts.sheets import Sheet
from yearclass.formats.sam.settings import SamSettings
from yearclass.formats.spreadsheets import read_cells

PIECES = [
    *[
        "0",
        "9",
        "-1",
        "1e999",
        "99999999999",
        ".",
        ",",
        ";",
        "+",
        "-",
        "#",
        "'",
        '"',
        "=",
        "[",
        "]",
        "{",
        "}",
        "$",
        "é",
        "NA",
        "year",
        "age",
        "10+",
        "2001",
        "nan",
    ],
    *" \n\t\r\0",
]
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 8), st.lists(st.sampled_from(PIECES), max_size=3)),
    min_size=1,
    max_size=3,
)


def spoiled(path, content, edits, read):
    for place, length, pieces in edits:
        at = int(place**2 * len(content))  # headings are worth more attention than values
        content = content[:at] + "".join(pieces).encode() + content[at + length :]
    path.write_bytes(content)
    try:
        assert read(path) is not None
    except yc.InputError as error:
        assert error.args and all(str(path.parent) in problem for problem in error.args)


@pytest.fixture(scope="module")
def folder(tmp_path_factory, example):
    folder = shutil.copytree(yc.example().parent, tmp_path_factory.mktemp("fuzz") / "stock")
    workbook_example.write_workbook(
        folder / "a.xlsx", {"a": workbook_example.tables(example.stock)["maturity"]}
    )
    return folder


@pytest.mark.parametrize("text", [WIDE, TIDY, FRENCH, "age,2001,2002\n1,5,6\n2+,7,8\n"], ids=range(4))
@settings(max_examples=300)
@given(edits=EDITS)
def test_spreadsheets(folder, text, edits):
    spoiled(folder / "a.csv", text.encode(), edits, lambda path: Sheet(read_cells(path)).read())


@given(edits=EDITS)
def test_workbooks(folder, edits):
    spoiled(folder / "b.xlsx", (folder / "a.xlsx").read_bytes(), edits, lambda x: Sheet(read_cells(x)).read())


@pytest.mark.parametrize("name", ["cn.dat", "ct.dat", "survey.dat", "assessment.toml", "mse.toml"])
@given(edits=EDITS)
def test_a_study_and_its_files(folder, name, edits):
    content = yc.example(name).read_bytes()
    try:
        spoiled(folder / name, content, edits, lambda _: yc.read_study(folder / "mse.toml"))
    finally:
        (folder / name).write_bytes(content)


@settings(max_examples=200)
@given(edits=EDITS)
def test_sam_settings(folder, edits):
    content = (
        b'$minAge\n1\n$fbarRange\n2 4\n$keyVarF\n0 0 1\n-1 -1 -1\n$obsCorStruct\n"ID" "AR"\n$fracMixF\n0\n'
    )
    spoiled(folder / "model.cfg", content, edits, lambda path: [SamSettings(path).whole("keyVarF", 2, 3)])


@pytest.mark.parametrize(
    "name",
    [
        *("vpa-index/index.txt", "vpa-index/caton.txt", "vpa-index/fleet.txt", "prefixed-sam/HAKE_cn.dat"),
        *("taf-names/catage.csv", "taf-names/survey_summer.csv"),
    ],
)
@settings(max_examples=5)
@given(edits=EDITS)
def test_folders(tmp_path_factory, name, edits):
    kind, file = name.split("/")
    path = miniature(kind, tmp_path_factory.mktemp("folder")) / file
    spoiled(path, path.read_bytes(), edits, lambda _: yc.read_assessment(path.parent))


@pytest.fixture(scope="module")
def iscam(tmp_path_factory):
    return simulated_iscam.write(tmp_path_factory.mktemp("iscam"))


@given(edits=EDITS)
def test_iscam(iscam, edits):
    spoiled(iscam.with_name("b.dat"), iscam.read_bytes(), edits, lambda x: design(*yc.read_assessment(x)))


@pytest.mark.parametrize(
    "line", ["1" * 130_000 + "x", "1," * 60_000, " " * 10**6 + "x", '"' * 100_001], ids=range(4)
)
def test_long_lines_do_not_stall_a_pattern(folder, line):
    for name, start, read in (
        ("a.csv", "year,n\n2001,", lambda path: Sheet(read_cells(path)).read()),
        ("a.dat", "Title\n1 2\n", yc.read_lowestoft),
    ):
        (folder / name).write_text(start + line)
        with pytest.raises(yc.InputError, match=name):
            read(folder / name)
