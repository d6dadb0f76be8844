"""Tables whose ages differ, catches in parts, and gaps in weights. All of the data are invented."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import yearclass as yc

INPUTS = Path(__file__).parent / "inputs"
YEARS = range(2001, 2007)


def table(kind, name):
    return pd.read_csv(INPUTS / kind / f"{name}.csv")


def from_toml(kind):
    return yc.read_assessment(INPUTS / kind / "assessment.toml").stock


def from_python(kind):
    if kind == "landings-and-discards":
        parts = ("landings", "discards")
        fleet = yc.Fleet(*([table(kind, part + end) for part in parts] for end in ("", "_weight")))
    else:
        fleet = yc.Fleet(table(kind, "catch"), table(kind, "catch_weight"))
    stock_ages, survey_ages = ("1-4", range(2, 4)) if kind == "choose-ages" else (None, None)
    return yc.Stock(
        fleets={"fishery": fleet},
        surveys={"summer": yc.Survey(table(kind, "survey"), ages=survey_ages)},
        natural_mortality=0.2,
        maturity=table(kind, "maturity"),
        weight=table(kind, "weight"),
        ages=stock_ages,
    )


both_ways = pytest.mark.parametrize("read", [from_toml, from_python])


def by_age(values, first_age=1):
    return pd.DataFrame([values] * len(YEARS), YEARS, range(first_age, first_age + len(values)), float)


def stock(fleets, survey=None, **changes):
    fleets = fleets if isinstance(fleets, dict) else {"net": fleets}
    survey = survey or yc.Survey(pd.Series(1.0, YEARS))
    biology = {"natural_mortality": 0.2, "maturity": 1, "weight": 1} | changes
    return yc.Stock(fleets=fleets, surveys={"spring": survey}, **biology)


def has_note(result, words):
    return any(words in note for note in result.notes)


@both_ways
def test_landings_and_discards_add_and_their_weights_are_means_by_number(read):
    fleet = read("landings-and-discards").fleets["fishery"]
    assert list(fleet.numbers.loc[2015]) == [266, 855, 2213, 4041]
    assert fleet.weight.loc[2015, 1] == pytest.approx((80 * 0.12 + 186 * 0.07) / 266)
    assert fleet.weight.loc[2015, 4] == 1.07


@both_ways
def test_chosen_ages_add_older_catches_into_the_plus_group(read):
    result = read("choose-ages")
    fleet, survey = result.fleets["fishery"], result.surveys["summer"]
    assert list(fleet.numbers.loc[2015]) == [435, 807, 631, 1618]
    assert fleet.weight.loc[2015, 4] == pytest.approx((629 * 1.09 + 578 * 1.33 + 411 * 1.68) / 1618)
    assert result.weight.loc[2015, 4] == pytest.approx((629 * 0.95 + 578 * 1.31 + 411 * 1.51) / 1618)
    assert survey.index.loc[2015].to_dict() == {2: 67.6, 3: 26.7}
    assert not survey.plus_group


@both_ways
def test_biology_for_more_ages_is_cut_to_those_observed(read):
    result = read("wider-biology")
    assert result.weight.loc[2015].to_dict() == {1: 0.36, 2: 0.67, 3: 1.02, 4: 1.18}
    assert has_note(result, "ages 0, 5 is not used")


@both_ways
def test_a_stock_starts_at_a_younger_age_that_a_survey_sees(read):
    result = read("survey-younger")
    assert result.fleets["fishery"].numbers.loc[2015].to_dict() == {1: 0, 2: 661, 3: 1112, 4: 1420}
    assert has_note(result, "sees age 1, so the stock starts there, unfished")


@both_ways
def test_weights_that_play_no_part_are_filled_from_other_years(read):
    result = read("unused-weight-gaps")
    assert (result.weight.loc[2017, 1], result.fleets["fishery"].weight.loc[2018, 1]) == (0.11, 0.12)
    assert has_note(result, "where no fish is mature")
    assert has_note(result, "where no catch is recorded")


@pytest.mark.parametrize("kind", ["choose-ages", "survey-younger", "landings-and-discards"])
def test_building_a_stock_again_changes_nothing(kind):
    first = from_toml(kind)
    again = first.update()
    assert again.notes == first.notes
    for before, after in zip(first.all_tables, again.all_tables, strict=True):
        assert before.equals(after)


@pytest.mark.parametrize("seed", range(4))
def test_pooling_keeps_each_fleets_catch_in_numbers_and_in_weight(seed):
    random = np.random.default_rng(seed)
    numbers, weights = random.uniform(0.1, 9, (2, 2, 2, len(YEARS), 7))
    numbers[random.random(numbers.shape) < 0.2] = 0

    def parts(values):
        return [pd.DataFrame(part, YEARS, range(1, 8)) for part in values]

    fleets = {
        name: yc.Fleet(parts(numbers[at]), parts(np.where(numbers[at] > 0, weights[at], np.nan)))
        for at, name in enumerate(("net", "line"))
    }
    for at, fleet in enumerate(stock(fleets, ages=range(1, 4 + seed)).fleets.values()):
        np.testing.assert_allclose(fleet.numbers.sum(axis=1), numbers[at].sum(axis=(0, 2)))
        tonnes = (numbers[at] * weights[at]).sum(axis=(0, 2))
        np.testing.assert_allclose((fleet.numbers * fleet.weight).sum(axis=1), tonnes)


def test_discards_may_have_fewer_ages_and_years_than_the_landings():
    discards = by_age([30, 10], first_age=0).loc[2003:]
    result = stock(yc.Fleet([by_age([20, 50, 40]), discards], [by_age([2, 3, 4]), by_age([0.1, 0.5], 0)]))
    fleet = result.fleets["net"]
    assert list(fleet.numbers.loc[2003]) == [30, 30, 50, 40]
    assert list(fleet.weight.loc[2003]) == pytest.approx([0.1, 1.5, 3, 4])
    assert fleet.numbers.loc[2001, 1] == 20
    assert any("2001-2002" in doubt and "too low" in doubt for doubt in result.doubts)


def test_without_a_plus_group_older_catches_are_left_out_with_a_note():
    result = stock(yc.Fleet(by_age([1, 2, 3, 4])), ages="1-3", plus_group=False)
    assert list(result.fleets["net"].numbers.loc[2001]) == [1, 2, 3]
    assert has_note(result, "age 4 is outside the stock")


def test_a_surveys_older_ages_add_into_the_stocks_plus_group():
    result = stock(yc.Fleet(by_age([1, 2, 3])), yc.Survey(by_age([5, 6, 7, 8])))
    assert list(result.surveys["spring"].index.loc[2001]) == [5, 6, 15]


@pytest.mark.parametrize(
    ("ages", "covered"), [("2-3", (2, 3)), ("2+", (2, 3, 4)), ("3-9", (3, 4)), (0, (0,))]
)
def test_the_ages_of_a_total_survive_being_written_out(tmp_path, ages, covered):
    first = stock(yc.Fleet(by_age([1, 2, 3, 4])), yc.Survey(TOTAL, measures="numbers", ages=ages))
    again = yc.read_assessment(yc.write_lowestoft(first, tmp_path / "out") / "assessment.toml").stock
    assert first.surveys["spring"].ages == again.surveys["spring"].ages == covered


CAUGHT, TOTAL = yc.Fleet(by_age([1, 2, 3]), 1), pd.Series(1.0, YEARS)
GAP = by_age([1, 2, 3]).mask(lambda cells: (cells == 2) & (cells.index == 2003)[:, None])


@pytest.mark.parametrize(
    ("fleet", "changes", "message"),
    [
        (yc.Fleet(by_age([1, 2, 3]), GAP), {}, "2003, age 2 is missing"),
        (yc.Fleet(by_age([1, 2, 3]), 1), {"weight": GAP}, "2003, age 2 is missing"),
        (yc.Fleet([by_age([1, 2, 3]), by_age([3, 2, 1])], [by_age([1, 1, 1]), GAP]), {}, "2003, age 2"),
        (yc.Fleet([by_age([1, 2, 3])] * 2), {}, "repeats an earlier part"),
        (yc.Fleet(by_age([1, 2, 3]), [GAP, GAP]), {}, "lists 2 tables, but numbers lists 1"),
        (yc.Fleet(by_age([1, 2, 3])), {"ages": "1-5"}, "the stock's run to 5"),
        (yc.Fleet(by_age([1, 2, 3])), {"ages": [1, 3]}, "give consecutive ages"),
        (yc.Fleet(by_age([1, 2, 3])), {"survey": yc.Survey(GAP, ages="2-4")}, "the index has 1-3"),
        (CAUGHT, {"survey": yc.Survey(TOTAL, ages="4-5")}, "but the stock has 1-3"),
        (CAUGHT, {"survey": yc.Survey(TOTAL, ages=1), "maturity": [0, 1, 1]}, "maturity or weight is 0"),
        (CAUGHT, {"survey": yc.Survey(TOTAL, ages=2, numbers=GAP)}, "both ages and samples"),
        (
            CAUGHT,
            {"survey": yc.Survey(TOTAL, 0.5, "biomass"), "maturity": [0, 1, 1], "weight": [np.nan, 1, 2]},
            "2001, age 1 is missing",
        ),
    ],
)
def test_what_cannot_be_matched_is_refused(fleet, changes, message):
    with pytest.raises(yc.InputError, match=message):
        stock(fleet, **changes)
