"""Lowestoft VPA suites, with and without an index."""

import shutil

import numpy as np
import pytest
from folder_example import MINIATURES, lowestoft, miniature, replace, said
from workbook_example import assert_same_data

import yearclass as yc
from yearclass.formats.folders.recognition import layout_of


@pytest.fixture
def suite(tmp_path):
    return miniature("vpa-index", tmp_path)


@pytest.fixture(scope="module")
def expected():
    return yc.read_assessment(MINIATURES / "vpa-index").stock


def test_each_file_has_its_role(expected):
    fleet = expected.fleets["fishery"]
    first = [table.iloc[0, 1] for table in (fleet.numbers, fleet.weight, expected.weight, expected.maturity)]
    assert first == [558, 0.4, 0.37, 0.23] and expected.surveys["Summer"].index.iloc[0, 0] == 116.3
    shares = (expected.natural_mortality, expected.f_before_spawning, expected.m_before_spawning)
    assert [table.iloc[0, 0] for table in shares] == [0.2, 0.1, 0.3]
    assert fleet.total.isna().all() and not expected.doubts and not said(expected.notes, "tonnes")


def test_codes_decide_whatever_the_names_the_order_and_the_case(suite, expected):
    files = sorted(path for path in suite.iterdir() if path.name != "index.txt")
    for number, path in enumerate(files):
        path.rename(suite / f"s{number}.dat")
    lines = [rf"C:\VPA\S{number}.DAT  file {number}" for number in range(len(files))]
    (suite / "index.txt").write_text("\r\n".join(["Sole", "1", *lines]))
    assert_same_data(yc.read_assessment(suite).stock, expected)
    (suite / "index.txt").unlink()
    assert_same_data(yc.read_assessment(suite).stock, expected)


def test_a_tuning_file_need_not_be_listed(suite, expected):
    replace(suite / "index.txt", "fleet.txt", "")
    stock = yc.read_assessment(suite / "index.txt").stock
    assert_same_data(stock, expected)
    assert said(stock.notes, "fleet.txt is taken")
    shutil.copy(suite / "fleet.txt", suite / "old.txt")
    with pytest.raises(yc.InputError, match=r"fleet\.txt and old\.txt could each be the tuning file"):
        yc.read_assessment(suite)
    for name in ("fleet.txt", "old.txt"):
        (suite / name).unlink()
    with pytest.raises(yc.InputError, match="there is no survey"):
        yc.read_assessment(suite)


@pytest.mark.parametrize("has_index", [True, False])
def test_the_catch_is_the_whole_or_else_landings_plus_discards(suite, expected, has_index):
    landed = expected.fleets["fishery"]

    def fleet_with(**files):
        for name, (table, code) in files.items():
            lowestoft(suite / f"{name}.txt", table, code)
            with (suite / "index.txt").open("a") as index:
                index.write(f"{name}.txt\n")
        if not has_index:
            (suite / "index.txt").unlink()
        return yc.read_assessment(suite).stock.fleets["fishery"]

    fleet = fleet_with(a=(landed.numbers / 2, 22), b=(landed.weight / 4, 23), f=(landed.weight, 13))
    np.testing.assert_allclose(fleet.numbers, 1.5 * landed.numbers)
    np.testing.assert_allclose(fleet.weight, 0.75 * landed.weight)  # (1 + 1/2 x 1/4) / (1 + 1/2)
    fleet = fleet_with(c=(landed.numbers * 3, 25), d=(landed.weight * 0.9, 26))
    np.testing.assert_allclose(fleet.numbers, 3 * landed.numbers)
    np.testing.assert_allclose(fleet.weight, 0.9 * landed.weight)


def test_tonnes_are_checked_against_numbers_times_weights(suite):
    replace(suite / "caton.txt", "3510", "3900")
    replace(suite / "caton.txt", "4928", "4.928")
    stock = yc.read_assessment(suite).stock
    assert said(stock.notes, "caton.txt", "0.9", "in 2016") and said(stock.doubts, "caton.txt", "in 2019")


def test_a_code_that_is_in_question_is_never_followed_in_silence(suite, expected):
    replace(suite / "west.txt", "1 4", "1 3")
    stock = yc.read_assessment(suite).stock
    assert_same_data(stock, expected)
    assert said(stock.notes, "west.txt, line 2", "stock weight by its name")
    (suite / "west.txt").rename(suite / "a.txt")
    replace(suite / "index.txt", "west.txt", "a.txt")
    assert said(layout_of(suite).doubts, "a.txt", "stock weight by its place")
    replace(suite / "fprop.txt", "1 7", "1 8")
    replace(suite / "mprop.txt", "1 8", "1 7")
    assert said(layout_of(suite).doubts, "fprop.txt", "though its name suggests")


def test_one_file_may_be_listed_for_two_roles(suite):
    replace(suite / "index.txt", "west.txt", "weca.txt")
    replace(suite / "index.txt", "mprop.txt", "fprop.txt")
    stock = yc.read_assessment(suite).stock
    assert (stock.weight.iloc[0, 0], stock.m_before_spawning.iloc[0, 0]) == (0.13, 0.1)


def test_a_listed_file_that_is_lacking_is_an_error_unless_it_is_no_data(suite):
    replace(suite / "index.txt", "****", "fold.txt")
    assert said(layout_of(suite).notes, "line 11", "no fold.txt")
    (suite / "mprop.txt").unlink()
    with pytest.raises(yc.InputError, match=r"index\.txt, line 10: there is no file mprop\.txt"):
        yc.read_assessment(suite)


def test_discards_that_are_unlisted_or_damaged_are_doubted(suite, expected):
    lowestoft(suite / "discards.txt", expected.fleets["fishery"].numbers, 22)
    assert said(layout_of(suite).doubts, "discards.txt", "index.txt does not list it")
    (suite / "index.txt").unlink()
    replace(suite / "discards.txt", "2015 2020", "2015 to 2020")
    assert said(layout_of(suite).doubts, "discards.txt", "format is not known")
