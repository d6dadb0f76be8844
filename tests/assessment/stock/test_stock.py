import numpy as np
import pandas as pd
import pytest

import yearclass as yc

YEARS = range(2001, 2011)
NUMBERS = pd.DataFrame(np.arange(1.0, 31).reshape(10, 3), YEARS, [1, 2, 3])
CATCH = pd.Series(np.arange(100.0, 110), YEARS)
FLEET = yc.Fleet(NUMBERS, [0.1, 0.2, 0.3], CATCH, CATCH * 2)


def stock(fleet=FLEET, survey=None, **changes):
    biology = {"natural_mortality": 0.2, "maturity": [0, 0.5, 1], "weight": NUMBERS / 10} | changes
    return yc.Stock(fleets={"trawl": fleet}, surveys={"spring": survey or yc.Survey(CATCH)}, **biology)


def with_value(table, place, value):
    table = table.astype(object if isinstance(value, str) else float)
    table.loc[place] = value
    return table


def test_tables_are_matched_by_label_not_by_position():
    result = stock(
        FLEET.update(lower=CATCH.iloc[:2:-1]),
        yc.Survey(pd.Series({"2007": 7.0, "2003": 3.0})),
        weight=NUMBERS.reindex(range(1990, 2015), fill_value=9).iloc[::-1, ::-1],
    )
    np.testing.assert_array_equal(result.weight, NUMBERS)
    assert result.fleets["trawl"].lower.dropna().to_dict() == CATCH.loc[2004:].to_dict()
    assert result.surveys["spring"].index["all"].dropna().to_dict() == {2003: 3, 2007: 7}


def test_a_survey_may_run_one_year_past_the_catches():
    result = stock(survey=yc.Survey(pd.Series(1.0, range(2005, 2012))))
    np.testing.assert_array_equal(result.weight.loc[2011], NUMBERS.loc[2010] / 10)
    assert result.fleets["trawl"].numbers.loc[2011].isna().all()
    assert result.notes == result.update(name="Again").notes
    assert "uses those of 2010" in result.notes[0]


def test_zeros_in_an_index_are_counted_and_kept():
    result = stock(survey=yc.Survey(with_value(CATCH, [2003, 2004], 0)))
    assert result.notes == ("survey spring: 2 values of zero or less treated as missing, in 2003-2004",)
    assert list(result.summary().observations) == [30, 10, 8]
    assert result.surveys["spring"].index.loc[2003, "all"] == 0


def test_a_cut_on_a_year_without_data_survives_an_update():
    fleet = yc.Fleet(NUMBERS.drop(2008), 0.2, CATCH.drop(2008), CATCH.drop(2008))
    result = stock(fleet, yc.Survey(CATCH.drop(2008)), first_year=2002, last_year=2008)
    assert list(result.update(natural_mortality=0.3).years) == list(range(2002, 2009))


def test_later_changes_to_the_users_table_do_not_reach_the_stock():
    weight = NUMBERS.copy()
    result = stock(weight=weight)
    weight.iloc[0, 0] = 99
    assert result.weight.iloc[0, 0] == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"maturity": [0, 50, 100]},
            "maturity: the value for 2001, age 2 is 50, and 19 more .*; it must lie between",
        ),
        ({"maturity": [0, 1]}, "2 values for 3 ages"),
        ({"maturity": [0, [1, 1], 1]}, "not a number or a row of them"),
        ({"maturity": 0}, "no age is both mature and has weight"),
        ({"natural_mortality": True}, "True is not a number"),
        ({"natural_mortality": 0}, "must be above 0"),
        ({"weight": None}, "expected a pandas table"),
        ({"weight": NUMBERS.drop(2004)}, "no values for 2004"),
        ({"weight": NUMBERS.drop(2010)}, "no values for 2010"),
        ({"weight": NUMBERS.set_axis([0, 1, 2], axis=1)}, "the ages are 0-2, but the stock has 1-3"),
        ({"weight": with_value(NUMBERS, (2002, 3), np.nan)}, "2002, age 3 is missing"),
        ({"weight": with_value(NUMBERS, (2002, 3), "1,5")}, "'1,5' in 2002, age 3"),
        ({"weight": NUMBERS.rename({2002: 2001})}, "year 2001 appears twice"),
        ({"plus_group": "no"}, "'no' is not allowed"),
        ({"first_year": 1990}, "1990 is outside"),
        ({"last_year": 2003}, "give at least 5"),
        (
            {"fleet": FLEET.update(lower=with_value(CATCH, 2005, 999))},
            "in 2005 the lower bound, 999, is above",
        ),
        ({"fleet": FLEET.update(lower=-CATCH)}, "can't be negative"),
        ({"fleet": FLEET.update(weight=0)}, "every weight is 0 in 2001"),
        ({"survey": yc.Survey(CATCH, measures="eggs")}, "fecundity"),
        ({"survey": yc.Survey(CATCH, measures="egg")}, "did you mean 'eggs'"),
        ({"survey": yc.Survey(CATCH, time="May")}, "the time is 'May'"),
        ({"survey": yc.Survey(CATCH * 0)}, "no value above 0"),
        ({"survey": yc.Survey(NUMBERS, measures="ssb")}, "there are 3 columns"),
        ({"survey": yc.Survey(NUMBERS[[1, 3]])}, "give consecutive ages"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(yc.InputError, match=message):
        stock(**changes)


def test_the_state_space_model_refuses_ages_from_a_closed_year():
    with pytest.raises(yc.InputError, match="is 0, but there is catch at age"):
        yc.fit(stock(fleet=FLEET.update(lower=None, upper=CATCH * 0)))
