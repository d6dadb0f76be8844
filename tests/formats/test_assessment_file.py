import shutil
from hashlib import sha256

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import yearclass as yc


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(yc.example().parent, tmp_path / "stock")


def variant(folder, text):
    (folder / "variant.toml").write_text(f'extends = "assessment.toml"\n{text}', encoding="utf-8")
    return yc.read_assessment(folder / "variant.toml")


def series(folder, first, last, row="{year} NA"):
    """A file of bounds whose values tell which year they belong to."""
    rows = "\n".join(row.format(year=year - 1900) for year in range(first, last + 1))
    (folder / "us.dat").write_text(f"US\n1 2\n{first} {last}\n1 8\n6\n{rows}\n")


SUM = '[fleets.fishery]\nupper = ["ct.dat", { file = "us.dat", times = 0.5 }]'


def test_sums_are_matched_by_year(folder, example):
    years = example.stock.years
    series(folder, years[0] - 8, years[-1])
    stock, _ = variant(folder, SUM)
    assert stock.years.equals(years)
    added = stock.fleets["fishery"].upper - example.stock.fleets["fishery"].upper
    np.testing.assert_allclose(added, 0.5 * (years - 1900))
    assert "us.dat has only lower values, so they count in the upper bound too" in stock.notes


def test_a_term_must_cover_the_years_in_use(folder, example):
    first, last = example.stock.years[[0, -1]]
    series(folder, first + 2, last)
    with pytest.raises(yc.InputError, match=f"us.dat: no values for {first}-{first + 1}"):
        variant(folder, SUM)
    assert variant(folder, f"stock.first_year = {first + 2}\n{SUM}").stock.years[0] == first + 2


def test_an_unknown_term_makes_the_sum_unknown(folder, example):
    series(folder, *example.stock.years[[0, -1]])
    (folder / "us.dat").write_text((folder / "us.dat").read_text().replace("\n100 NA", "\nNA NA"))
    stock, _ = variant(folder, SUM)
    assert list(stock.years[stock.fleets["fishery"].upper.isna()]) == [2000]
    assert any("NA in 2000" in note for note in stock.notes)


def test_a_lower_bound_does_not_stand_in_for_an_open_upper_one(folder, example):
    series(folder, *example.stock.years[[0, -1]])
    with pytest.raises(yc.InputError, match="every upper bound is NA"):
        variant(folder, '[fleets.fishery]\nlower = "us.dat"\nupper = "us.dat"')


def test_extends_changes_only_what_it_names(folder, example):
    stock, model = variant(
        folder,
        'stock.weight = { file = "sw.dat", times = 2 }\nfleets.fishery.upper.times = 3\n'
        '[model]\ncomposition_sd = { all = "1-7" }\nreference_points.spr = 0.3',
    )
    pd.testing.assert_frame_equal(stock.weight, example.stock.weight * 2)
    np.testing.assert_allclose(stock.fleets["fishery"].upper, example.stock.fleets["fishery"].upper * 3)
    points = example.model.reference_points.update(spr=0.3)
    assert model == example.model.update(composition_sd={"all": "1-7"}, reference_points=points)
    for name in ("variant.toml", "assessment.toml", "cn.dat"):
        assert stock.inputs[name] == sha256((folder / name).read_bytes()).hexdigest()


def test_a_survey_keeps_its_meaning_with_another_file(folder, example):
    shutil.copy(folder / "survey.dat", folder / "revised.dat")
    survey = variant(folder, 'surveys.eggs.file = "revised.dat"').stock.surveys["eggs"]
    assert (survey.measures, survey.scale) == ("eggs", example.stock.surveys["eggs"].scale)


def test_data_lie_beside_the_file_that_names_them(folder, example):
    variant(folder, 'stock.units.weight = "g"\nmodel.reference_points.weight = "spawning"')
    other = folder / "other"
    other.mkdir()
    for name in ("sw.dat", "mo.dat"):
        (other / name).write_text("Flat\n1 2\n1900 2100\n1 8\n3\n0.5\n")
    (other / "variant.toml").write_text('extends = "../variant.toml"\nstock.maturity = "mo.dat"')
    stock, _ = yc.read_assessment(other / "variant.toml")
    pd.testing.assert_frame_equal(stock.weight, example.stock.weight)
    assert (stock.maturity == 0.5).all(axis=None) and stock.units.weight == "g"
    assert {"variant.toml", "../variant.toml", "../sw.dat", "mo.dat"} <= set(stock.inputs)
    stock, _ = yc.read_assessment(other / "variant.toml", data=folder)
    pd.testing.assert_frame_equal(stock.maturity, example.stock.maturity)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('stock.natural_mortality = "0.2"', "stock.natural_mortality: '0.2' is text"),
        ("stock.natural_mortality = true", "stock.natural_mortality: true is not a number"),
        ("stock.natural_mortality = 0,2", "not valid TOML.*line 2.*'stock.natural_mortality = 0,2'"),
        ("stock.name\u00a0= 'x'", r"not valid TOML.*name\\xa0"),
        ('stock.weight = { file = "sw.dat", time = 2 }', "stock.weight: unknown key 'time'; did you mean"),
        ('stock.weight = "ct.dat"', "ct.dat .*holds bounds"),
        ('fleets.fishery.lower = "cn.dat"', "cn.dat: it holds several series"),
        ("fleets.fishery.lower = []", "fleets.fishery.lower: "),
        ('surveys.eggs.name = "none"', "no survey is named 'none'"),
        ("[operating_models]", "this is a study file"),
    ],
)
def test_refusals(folder, text, message):
    with pytest.raises(yc.InputError, match=f"variant.toml: .*{message}"):
        variant(folder, text)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b'extends = "a.toml"', "break the circle"),
        (b'extends = "b\\u0000.toml"', "there is no file"),
        ('[stock]\nname = "Треска"'.encode("cp1251"), "line 2: the byte 0xd2 is not valid UTF-8"),
        (b"", "'stock' is missing"),
    ],
)
def test_bad_files(tmp_path, content, message):
    (tmp_path / "a.toml").write_bytes(content)
    with pytest.raises(yc.InputError, match=message):
        yc.read_assessment(tmp_path / "a.toml")


@given(line=st.integers(0, 99), value=st.sampled_from(["-1", "nan", "[]", "{}", "[[1]]", '""', "2001-01-01"]))
def test_any_value_gives_a_result_or_one_line(tmp_path_factory, line, value):
    lines = yc.example().read_text(encoding="utf-8").splitlines()
    settings = [number for number, text in enumerate(lines) if " = " in text]
    number = settings[line % len(settings)]
    lines[number] = f"{lines[number].split(' = ')[0]} = {value}"
    path = tmp_path_factory.getbasetemp() / "mangled.toml"
    path.write_text("\n".join(lines), encoding="utf-8")
    try:
        assert len(yc.read_assessment(path, yc.example().parent).stock.years)
    except yc.InputError as error:
        assert "mangled.toml" in str(error) and "\n" not in str(error)


def test_all_of_a_files_problems_are_listed(tmp_path):
    (file := tmp_path / "a.toml").write_text(
        '[stock]\nnatural_mortality = "0.2"\nmaturty = 1\n'
        'weight = { file = "w.csv", times = -1, colum = "w" }\n'
        "[fleets.net]\nshare = true\n[surveys.spring]\ntime = 6\n"
        '[model]\nrecruitment = "rickers"\nfbar = 3\n',
        encoding="utf-8",
    )
    with pytest.raises(yc.InputError) as error:
        yc.read_assessment(file)
    starts = [
        "stock: unknown key 'maturty'; did you mean 'maturity'?",
        "stock.natural_mortality: '0.2' is text",
        "stock.weight: unknown key 'colum'",
        "stock.weight.times: -1 is not allowed",
        "fleets.net.share: true is not a number",
        "surveys.spring: 'file' is missing",
        "surveys.spring.time: 6 is not allowed",
        "model: unknown key 'fbar'",
        "model.recruitment: 'rickers' is not allowed",
        "stock.weight.file: there is no file w.csv",
    ]
    for problem, start in zip(error.value.args, starts, strict=True):
        assert problem.startswith(f"{file}: {start}")
