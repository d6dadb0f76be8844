"""Each slip earns one doubt that names its file and its place, and sound data earn none."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from doubts import all_stocks
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from paths import ROOT

import yearclass as yc
from yearclass.assessment.model_kinds import design
from yearclass.assessment.stock.doubts import doubts_for
from yearclass.assessment.stock.doubts.panels import median, moved
from yearclass.reports.page import Page

YEARS, AGES = pd.RangeIndex(1990, 2020), pd.RangeIndex(1, 8)
INPUTS = ROOT / "tests/formats/inputs"


def simulated_tables():
    """Simulated tables with strong and weak year classes, and no slip."""
    random = np.random.default_rng(1)

    def table(values, sd=0.0):
        noise = random.lognormal(0, sd, (len(YEARS), len(AGES)))
        return pd.DataFrame(values * noise, YEARS, AGES).round(4)

    ages = AGES.to_numpy()
    numbers = 5e4 * random.lognormal(0, 0.8, 40)[np.arange(30)[:, None] - ages + 7] * np.exp(-0.5 * ages)
    weight = table(3 * (1 - np.exp(-0.3 * ages)) ** 3, 0.08)
    tables = {
        "catch": table(numbers * [0.05, 0.2, 0.3, 0.3, 0.3, 0.3, 0.3], 0.15),
        "spring": table(numbers / 100, 0.25),
        "autumn": table(numbers / 300, 0.25),
        "sw": weight,
        "cw": table(1.1 * weight.to_numpy(), 0.02),
        "mo": table(np.array([0, 0.2, 0.6, 0.9, 1, 1, 1])),
        "nm": table(np.array([0.8, 0.4, 0.3, 0.25, 0.2, 0.2, 0.2])),
    }
    return tables | {"tonnes": (tables["catch"] * tables["cw"]).sum(axis=1) * random.lognormal(0, 0.01, 30)}


SOUND = simulated_tables()


def stock_of(weighed=False, second_fleet=None, **changes):
    tables = {name: table.copy() for name, table in (SOUND | changes).items()}
    for name, table in tables.items():
        table.attrs = {"source": f"folder/{name}.csv"}
    fleets = {"trawl": yc.Fleet(tables["catch"], tables["cw"], total=tables["tonnes"] if weighed else None)}
    return yc.Stock(
        fleets=fleets | ({"line": second_fleet} if second_fleet else {}),
        surveys={name: yc.Survey(tables[name]) for name in ("spring", "autumn")},
        natural_mortality=tables["nm"],
        maturity=tables["mo"],
        weight=tables["sw"],
    )


def edited(name, years=slice(None), ages=slice(None), times=1.0, to=None):
    table = SOUND[name].copy()
    cells = years if table.ndim == 1 else (years, ages)
    table.loc[cells] = table.loc[cells] * times if to is None else to
    return {name: table}


def reverse(name):
    return {name: SOUND[name].iloc[:, ::-1].set_axis(AGES, axis=1)}


def as_shares(name, whole=1):
    return {name: (whole * SOUND[name].div(SOUND[name].sum(axis=1), axis=0)).round(3)}


SLIPS = {
    "times larger than those of cw.csv": edited("sw", times=1000),
    "of 2001 are about 1,000 times larger": edited("cw", 2001, times=1000),
    "of 1990 are about": edited("catch", 1990, times=1e-3),
    "of 2012-2019 are about": edited("spring", slice(2012, None), times=1000),
    "of 1990-1994 are about": edited("sw", slice(1995, None), times=1000),
    "of 1995, 1997 are about 10 times larger": edited("nm", [1995, 1997], times=10),
    "of 2003 are about 100 times smaller": edited("mo", 2003, times=0.01),
    "at age 1 are about": edited("sw", ages=1, times=1000),
    "at age 2 are about": edited("catch", ages=2, times=1000),
    "at age 7 are about": edited("autumn", ages=7, times=1e-3),
    "at ages 6-7 are about": edited("cw", ages=[6, 7], times=1000),
    "the value for 2005, age 4": edited("sw", 2005, 4, times=10),
    "the value for 2005, age 3": edited("catch", 2005, 3, times=1000),
    "999 in 2004, age 6 looks like a code": edited("spring", 2004, 6, to=999),
    "9999 in 1993, 2001, 2010, age 2 looks like a code": edited("catch", [1993, 2001, 2010], 2, to=9999),
    "99 in 2004, age 6 looks like a code": edited("sw", 2004, 6, to=99),
    "add up to 1 in 1990-2019, so they look like shares, which hide": as_shares("spring"),
    "add up to 100 in 1990-2019, so they look like percentages and not numbers": as_shares("catch", 100),
    "add up to 100 in 1990-1993,": edited("spring", slice(1993), to=as_shares("spring", 100)["spring"][:4]),
    "it is 0 in 2019, age 7, where fish are mature": edited("sw", 2019, 7, to=0),
    "in 2000 it falls from 1 at age 5 to 0.1 at age 6": edited("mo", 2000, 6, to=0.1),
    "falls from 0.9 at age 3 to 0.6 at age 4": edited("mo", ages=[3, 4], to=[0.9, 0.6]),
    "it is low in 1990-2019, age 7": edited("cw", ages=7, times=0.3),
    "it is at most 0.01": edited("mo", times=0.01),
    "the years 2006-2007 have the same values": edited("catch", 2007, to=SOUND["catch"].loc[2006]),
    "ages 4-5 have the same values": edited("spring", ages=5, to=SOUND["spring"][4]),
    "age 7 is the sum of the other ages": edited("catch", ages=7, to=SOUND["catch"].loc[:, :6].sum(axis=1)),
    "age 1 holds the years": edited("catch", ages=1, to=YEARS.to_numpy()),
    "age 1 is 1 in every year": edited("spring", ages=1, to=1),
    "has the same values as autumn.csv": {"spring": SOUND["autumn"].loc[2000:, 2:5]},
    "has the same values as mo.csv": {"sw": SOUND["mo"]},
    "at age 7; check whether the ages are in reverse": reverse("sw"),
    "it falls from 1.00 at age 1 to 0 at age 7": reverse("mo"),
    "it rises from 0.200 at age 1 to 0.800 at age 7": reverse("nm"),
    "strong year classes get younger": reverse("catch"),
    "come a year later than those of the other tables": {"spring": SOUND["spring"].shift(1)},
    "come a year earlier than those of the other": {"catch": SOUND["catch"].shift(1, axis=1)},
    "for the year before": {"sw": SOUND["sw"].shift(1).bfill()},
    "for the next older age": {"sw": SOUND["sw"].shift(-1, axis=1).ffill(axis=1)},
    "it is about 25 a year": edited("nm", times=100),
    "it adds up to 12.5 over ages 2-6": edited("nm", to=[4.5, 4, 3.5, 1.7, 1.7, 1.6, 1.6]),
}


@pytest.mark.parametrize("words", SLIPS)
def test_a_slip_earns_one_doubt_that_names_the_file_and_the_place(words):
    (doubt,), (file,) = stock_of(**SLIPS[words]).doubts, SLIPS[words]
    assert words in doubt and f"{file}.csv" in doubt and "folder" not in doubt


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (edited("tonnes", 2002, times=1.6), "times its total catch in 2002;"),
        (edited("tonnes", [2002, 2005], times=np.array([10, 0.1])), "are from 0.10 to "),
        (edited("catch", 2002, times=10), "times its total catch in 2002;"),
        (edited("catch", 2002, times=1000), "times its total catch in 2002;"),
        (edited("tonnes", times=1e-3), "times its total catch in 1990-2019; check their units"),
        (edited("cw", 2002, times=1000), "cw.csv (catch weight of trawl): the values of 2002"),
        ({"tonnes": SOUND["tonnes"].shift(1)}, "follow the total catch of the year after"),
    ],
)
def test_numbers_times_weights_against_the_tonnes(changes, words):
    (doubt,) = stock_of(weighed=True, **changes).doubts
    assert words in doubt and f"{next(iter(changes))}.csv" in doubt


def test_a_year_is_judged_after_allowing_for_the_unit():
    tonnes = edited("tonnes", 2002, times=3)["tonnes"] / 1000
    of_unit, of_year = stock_of(weighed=True, tonnes=tonnes).doubts
    assert "in 1990-2001, 2003-2019;" in of_unit and "in 2002;" in of_year


def test_tonnes_that_are_landings_alone_earn_a_note_and_no_doubt():
    stock = stock_of(weighed=True, **edited("tonnes", times=1 / 2.2))
    assert stock.doubts == []
    assert "usually 2.2 times the total catch" in "".join(design(stock, yc.StateSpace()).notes)
    assert "landings" not in "".join(design(stock_of(weighed=True), yc.StateSpace()).notes)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        as_shares("catch"),
        edited("catch", 2002, times=1e-3) | edited("tonnes", 2002, times=1e-3),
        edited("spring", [2000, 2001, 2002], to=-99),
        edited("sw", ages=1, to=0),
        edited("sw", ages=1, to=1e-5),
        edited("sw", 2019, to=SOUND["sw"].loc[2018]),
        {"sw": SOUND["cw"]},
        {"sw": np.sqrt(SOUND["cw"] * SOUND["cw"].shift(1).shift(1, axis=1)).fillna(0.7 * SOUND["cw"])},
    ],
    ids=["sound", "shares", "closure", "negative", "unweighed", "token", "carried", "same", "january"],
)
def test_usual_practice_earns_no_doubt(changes):
    assert stock_of(weighed=True, **changes).doubts == []


def test_separate_slips_each_earn_their_own():
    doubts = stock_of(**edited("sw", 2001, times=1000), **reverse("mo"), **as_shares("autumn")).doubts
    assert sorted(doubt.split()[0] for doubt in doubts) == ["autumn.csv", "mo.csv", "sw.csv"]


def test_a_code_in_a_covariate():
    warmth = pd.Series(np.sin(YEARS), YEARS).mask(YEARS == 1999, -99)
    (doubt,) = stock_of().update(covariates={"warmth": warmth}).doubts
    assert doubt.startswith("covariate warmth: -99 in 1999 looks like a code")


def test_the_model_decides_what_the_catch_numbers_are():
    shares, samples = (
        stock_of(True, **changes) for changes in (as_shares("catch"), edited("catch", times=0.01))
    )
    assert 'catch to "total"' in doubts_for(shares, yc.StateSpace(catch="at_age"))[0]
    assert doubts_for(shares, yc.StateSpace(catch="total")) == []
    assert len(doubts_for(samples, yc.StateSpace())) == 1 and doubts_for(samples, yc.CatchAtAge()) == []


def test_several_fleets_with_a_penalised_model():
    line = yc.Fleet(SOUND["catch"].shift(1).round(), total=edited("tonnes", 2010, times=1000)["tonnes"] / 7)
    shifted, unit = doubts_for(stock_of(True, line), yc.CatchAtAge())
    assert shifted.startswith("catch at age of line: its strong year classes come a year later")
    assert unit.startswith("total catch of line: the values of 2010")


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("grams", "weight.csv (stock weight): the weights are about 910 times larger than those of catch_w"),
        ("shares-as-index", "survey.csv (survey summer): the ages add up to 1 in 2015-2020"),
        ("zero-stock-weight", "weight.csv (stock weight): it is 0 in 2020, age 4"),
    ],
)
def test_check_warns_of_the_small_inputs(run, kind, words):
    shutil.copytree(INPUTS / kind, kind)
    status, _, error = run(f"check {kind}/assessment.toml")
    assert status == 0 and error.count("Warning") == 1 and words in error


def test_doubts_are_listed_when_a_survey_is_refused_too():
    surveys = {"spring": yc.Survey(SOUND["spring"].set_axis(AGES * 2, axis=1))}
    with pytest.raises(yc.InputError, match=r"(?s)the ages are 2, 4.*of 2001 are about"):
        stock_of(**edited("sw", 2001, times=1000)).update(surveys=surveys)


@pytest.mark.parametrize("name", ["example_fit", "penalised_fit"])
def test_a_fit_shows_its_doubts_and_keeps_them(name, request, tmp_path, monkeypatch):
    sound = request.getfixturevalue(name)
    maturity = sound.stock.maturity.copy()
    maturity.iloc[-3, -1] = 0.3
    maturity.attrs = {"source": "folder/<b>.csv + folder/more.csv", "doubts": ["a reader's doubt"]}
    fit = type(sound)(
        design(sound.stock.update(maturity=maturity), sound.model), sound.estimate, sound.verdict
    )
    assert sound.doubts == [] and fit.doubts[0] == "a reader's doubt"
    assert len(fit.doubts) == 2 and fit.doubts[1].startswith("<b>.csv + more.csv (maturity): in")
    assert f"Warning: {fit.doubts[1]}" in repr(fit) and repr(fit).count("reader's") == 1
    monkeypatch.setattr(Page, "figure", lambda *_, **__: None)  # Drawing is slow, and beside the point.
    fit.save(tmp_path)
    assert json.loads((tmp_path / "summary.json").read_text("utf-8"))["doubts"] == fit.doubts
    assert yc.load(tmp_path).doubts == fit.doubts
    assert (tmp_path / "report.html").read_text("utf-8").count("Warning: &lt;b&gt;.csv") == 1


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.integers(5, 25), st.integers(3, 7), st.sampled_from([0, 0.2, 0.8]))
def test_any_valid_stock_can_be_checked_and_is_left_as_it_was(seed, years, ages, gaps):
    random = np.random.default_rng(seed)

    def table(columns=ages, blanks=(0, np.nan, -99), most=np.inf):
        values = random.lognormal(0, random.choice([0, 0.1, 3, 30]), (years, columns))
        values = random.choice([1, 9, 999, 0.25], values.shape) if random.random() < 0.2 else values
        for shape in (values.shape, (years, 1), (1, columns)) if blanks else ():
            values = np.where(random.random(shape) < gaps / 2, random.choice(blanks), values)
        return pd.DataFrame(values.clip(max=most), range(2000, 2000 + years), range(columns))

    def series():
        return table(1, (0, np.nan))[0]

    tonnes = [{}, {"total": series()}, {"lower": series()}, {"upper": series()}][random.integers(4)]
    try:
        stock = yc.Stock(
            fleets={"a": yc.Fleet(table(), table(blanks=()), **tonnes), "b": yc.Fleet(total=table(1, ())[0])},
            surveys={"c": yc.Survey(table(random.integers(1, ages + 1))), "d": yc.Survey(series())},
            natural_mortality=table(blanks=()),
            maturity=table(blanks=(), most=1),
            weight=table(blanks=(0,)) + np.eye(ages)[random.integers(ages)],
            covariates={"e": table(1)[0]},
        )
    except yc.InputError:
        assume(False)
    before = [table.copy() for table in stock.all_tables]
    for model in (None, yc.StateSpace(catch="at_age"), yc.CatchAtAge()):
        assert not any(" nan" in doubt or " in ;" in doubt for doubt in doubts_for(stock, model))
    assert all(table.equals(copy) for table, copy in zip(stock.all_tables, before, strict=True))


def test_the_median_and_the_move_by_hand():
    values = np.array([[1, np.nan, np.nan], [4, 2, np.nan], [2, 5, np.nan]])
    np.testing.assert_array_equal(median(values), [2, 3.5, np.nan])
    np.testing.assert_array_equal(moved(values, -1, 1), [[np.nan, 4, 2], [np.nan, 2, 5], [np.nan] * 3])


def test_no_real_stock_earns_a_doubt(shared, example):
    for name in ("sam", "mackerel", "pacific-herring", "fundy-herring"):
        shared(name)
    stocks = all_stocks(shared("stocks").parent)
    assert len(stocks) == 24 and [doubt for stock in (*stocks, example.stock) for doubt in stock.doubts] == []
