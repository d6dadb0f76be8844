"""Folders of ICES TAF tables, and of other spreadsheets."""

import shutil

import numpy as np
import pandas as pd
import pytest
from folder_example import MINIATURES, miniature, said
from workbook_example import assert_same_data, tidy

import yearclass as yc
from yearclass.formats.folders.recognition import layout_of
from yearclass.formats.folders.roles import Role, role_of


@pytest.fixture
def taf(tmp_path):
    return miniature("taf-names", tmp_path)


@pytest.fixture(scope="module")
def expected():
    return yc.read_assessment(MINIATURES / "taf-names").stock


def table(name):
    return pd.read_csv(MINIATURES / f"taf-names/{name}.csv", index_col="Year")


def test_each_file_has_its_role(expected):
    fleet = expected.fleets["fishery"]
    tables = {"catage": fleet.numbers, "wcatch": fleet.weight, "wstock": expected.weight}
    tables |= {"maturity": expected.maturity, "natmort": expected.natural_mortality}
    tables |= {"propf": expected.f_before_spawning, "propm": expected.m_before_spawning}
    for name, values in (tables | {"survey_summer": expected.surveys["survey_summer"].index}).items():
        np.testing.assert_array_equal(values, table(name), name)
    (doubt,) = expected.doubts
    assert "survey_summer.csv does not say when" in doubt and said(
        expected.notes, "wcatch.csv (catch weight)"
    )


@pytest.mark.parametrize(
    ("role", "names"),
    [
        (
            Role.CATCH,
            "catage; CatchAtAge; catch.n; Captures à l'âge; landings and discards; catch_west; cod_cn",
        ),
        (Role.CATCH_WEIGHT, "wcatch; catch.wt; WECA; poids des captures; catch_waa"),
        (Role.LANDINGS_WEIGHT, "wlandings; landings mean weight"),
        (Role.DISCARDS, "datage; rejets"),
        (Role.WEIGHT, "wstock; stock.wt; west; Weight at age"),
        (Role.MATURITY, "maturity; propmat; fraction mature; mat"),
        (Role.MORTALITY, "natmort; M; M_at_age; mortalité naturelle"),
        (Role.F_BEFORE, "propf; fprop; harvest.spwn; Prop F before spawning"),
        (Role.M_BEFORE, "propm; m.spwn; natural M before spawning"),
        (Role.SURVEY, "survey_ssb; IBTS_Q1; survey catch; weighted index; survey_west"),
        (
            None,
            "natage; fatage; fbar; ssb; summary; catage_fit; survey_cv; survey weight; landfrac",
        ),
        (None, "fishing mortality; total biomass; catch at length; stock.n; discard rate"),
    ],
)
def test_names_suggest_roles(role, names):
    assert {name: role_of(name) for name in names.split("; ")} == dict.fromkeys(names.split("; "), role)


def test_results_and_other_versions_are_left_out(taf, expected):
    for name in ("natage", "fatage", "ssb", "summary", "catage_full", "maturity_full", "survey_summer_full"):
        (table("catage") * 2).to_csv(taf / f"{name}.csv")
    stock = yc.read_assessment(taf).stock
    assert_same_data(stock, expected)
    assert said(stock.notes, "not from catage_full.csv") and stock.doubts == expected.doubts


def test_landings_and_discards_add_up_unless_the_catch_is_there(taf, expected):
    for name, values in (("latage", 0.6), ("datage", 0.2), ("wlandings", 1), ("wdiscards", 0.6)):
        (table("catage" if "age" in name else "wcatch") * values).to_csv(taf / f"{name}.csv")
    stock = yc.read_assessment(taf).stock
    fleet = stock.fleets["fishery"]
    np.testing.assert_allclose(fleet.landed_fraction, 0.6)
    whole = fleet.update(landed_fraction=None, landing_weight=None, discard_weight=None)
    assert_same_data(stock.update(fleets={"fishery": whole}), expected)
    assert said(stock.doubts, "catage.csv is not latage.csv plus datage.csv in 2015-2020")
    for name in ("catage", "wcatch"):
        (taf / f"{name}.csv").unlink()
    fleet = yc.read_assessment(taf).stock.fleets["fishery"]
    np.testing.assert_allclose(fleet.numbers, 0.8 * table("catage"))
    np.testing.assert_allclose(fleet.weight, 0.9 * table("wcatch"))  # (0.6 + 0.2 x 0.6) / 0.8
    (taf / "wdiscards.csv").unlink()
    assert said(layout_of(taf).doubts, "wlandings.csv", "stand for those of the whole catch")


def test_tonnes_check_taf_tables_but_are_data_among_other_spreadsheets(taf):
    tonnes = (table("catage") * table("wcatch")).sum(axis=1)
    pd.DataFrame({"Landings": tonnes, "Catch": 1.25 * tonnes, "TAC": 9}).to_csv(taf / "catch.csv")
    stock = yc.read_assessment(taf).stock
    assert stock.fleets["fishery"].total.isna().all() and said(stock.notes, "column catch", "is 0.8")
    (taf / "catage.csv").rename(taf / "catch at age.csv")
    np.testing.assert_allclose(yc.read_assessment(taf).stock.fleets["fishery"].total, 1.25 * tonnes)


@pytest.mark.parametrize("form", ["each", "slots", "columns"])
def test_long_tables(taf, expected, form):
    slots = {
        "catage": "catch.n",
        "wcatch": "catch.wt",
        "wstock": "stock.wt",
        "natmort": "m",
        "maturity": "mat",
    }
    long = {name: tidy(table(name), "data").assign(unit="unique", iter=1) for name in slots}
    for name, rows in long.items():
        rows.to_csv(taf / f"{name}.csv", index=False) if form == "each" else (taf / f"{name}.csv").unlink()
    if form == "slots":
        pd.concat(rows.assign(slot=slots[name]) for name, rows in long.items()).to_csv(
            taf / "a.csv", index=False
        )
    elif form == "columns":
        columns = {slots[name]: rows.data for name, rows in long.items()}
        long["catage"][["year", "age"]].assign(**columns).to_csv(taf / "a.csv", index=False)
    assert_same_data(yc.read_assessment(taf).stock, expected)


def test_several_surveys_with_their_times(taf):
    index = tidy(table("survey_summer"), "index").assign(cv=0.2)
    both = pd.concat([index.assign(survey="north", time=0.2), index.assign(survey="south", time=0.7)])
    both.to_csv(taf / "surveys.csv", index=False)
    table("survey_summer").to_csv(taf / "survey_IBTSQ3.csv")
    table("survey_summer")["4"].rename("SSB").to_frame().assign(low=1, high=200).to_csv(taf / "index.csv")
    stock = yc.read_assessment(taf).stock
    times = {name: survey.time for name, survey in stock.surveys.items() if name != "index"}
    assert times == {"north": 0.2, "south": 0.7, "survey_IBTSQ3": 0.625, "survey_summer": 0.5}
    assert stock.surveys["index"].measures == "ssb" and said(stock.doubts, "index.csv", "index of ssb")
    assert said(stock.doubts, "IBTSQ3.csv does not say when") and not said(stock.doubts, "north does not say")


@pytest.mark.parametrize(
    ("source", "name", "words"),
    [
        ("wcatch", "catage", "as weights do"),
        ("wcatch", "survey_summer", "as weights do"),
        ("catage", "wstock", "unlike the mean weights"),
        ("maturity", "natmort", "as maturity or F does"),
        ("survey_summer", "smb", "its name does not say"),
        ("catage", "discards", "was not added"),
    ],
)
def test_a_name_is_checked_against_the_contents(taf, source, name, words):
    shutil.copy(taf / f"{source}.csv", taf / f"{name}.csv")
    assert said(layout_of(taf).doubts, f"{name}.csv", words)


def test_what_is_lacking_or_contested_is_never_assumed(taf):
    (taf / "natmort.csv").unlink()
    with pytest.raises(yc.InputError, match="no table was found for the natural mortality"):
        yc.read_assessment(taf)
    changes = {"stock": {"natural_mortality": 0.4}}
    assert yc.read_assessment(taf, changes=changes).stock.natural_mortality.iloc[0, 0] == 0.4
    shutil.copy(taf / "wstock.csv", taf / "weight b.csv")
    (taf / "wstock.csv").rename(taf / "weight a.csv")
    with pytest.raises(
        yc.InputError, match=r"weight a\.csv and weight b\.csv could each be the stock weight"
    ):
        yc.read_assessment(taf, changes=changes)


def test_a_lowestoft_survey_file_may_go_with_spreadsheets(taf):
    (taf / "survey_summer.csv").unlink()
    shutil.copy(MINIATURES / "vpa-index/fleet.txt", taf)
    assert list(yc.read_assessment(taf).stock.surveys) == ["Summer"]


def test_a_rate_may_be_one_number(taf):
    (taf / "natmort.csv").write_text("M\n0.3\n")
    table("propf")["1"].rename("propf").to_csv(taf / "propf.csv")
    (taf / "propm.csv").write_text("share;0,4\nsource;a guess\n")
    stock = layout_of(taf).tables["stock"]
    assert [stock[key] for key in ("natural_mortality", "f_before_spawning", "m_before_spawning")] == [
        0.3,
        0.1,
        0.4,
    ]


def test_a_remedy_that_needs_an_assessment_file_says_so(taf):
    pd.concat([table("catage").assign(fleet=name) for name in "ab"]).to_csv(taf / "catage.csv")
    with pytest.raises(yc.InputError, match=r"differ in fleet.*yearclass init writes"):
        yc.read_assessment(taf)
