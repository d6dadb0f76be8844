import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from yearclass.runtime.errors import InputError, within
from yearclass.runtime.formatting import digits
from yearclass.runtime.settings import Count, Limits, Ranges, Settings, Share, expand_ranges, format_ranges


class Part(Settings):
    share: Share
    limits: Limits = (0, 1)


class Options(Settings):
    parts: list[Part] = []  # noqa: RUF012
    count: Count = 1
    ages: Ranges = (1,)


@given(st.sets(st.integers(0, 40), min_size=1))
def test_ranges_round_trip(numbers):
    assert expand_ranges(format_ranges(numbers).split(",")) == tuple(sorted(numbers))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cuont": 2}, "unknown key 'cuont'; did you mean 'count'?"),
        ({"count": True}, "count: true is not a number"),
        ({"count": 2.5}, "count: 2.5 is not allowed"),
        ({"ages": "8-3"}, "ages: '8-3' is not a whole number or a rising range"),
        ({"ages": [2, "1-3"]}, "ages: [2, '1-3'] is empty or repeats a value"),
        ({"parts": [{"share": 0}, {"share": 40}]}, "parts[2].share: 40 is not allowed"),
        ({"parts": [{"share": math.nan}]}, "parts[1].share: nan is not allowed"),
        ({"parts": [{}]}, "parts[1]: 'share' is missing"),
        ({"parts": [{"share": 0, "limits": [2, 1]}]}, "parts[1].limits: 2 is above 1"),
        ({"parts": [{"share": 0, "limits": [2]}]}, "parts[1].limits: [2] is too short"),
    ],
)
def test_errors_name_the_place_and_the_value(options, message):
    with pytest.raises(InputError) as error:
        Options.parse(options, "a.toml")
    assert str(error.value).startswith(f"a.toml: {message}")


def test_calls_and_updates_are_checked():
    options = Options(ages="2-4").update(count=3)
    assert (options.ages, options.count) == ((2, 3, 4), 3)
    with pytest.raises(InputError, match="Options: count: 0"):
        options.update(count=0)
    with pytest.raises(InputError, match="by name"):
        Options(3)


def test_a_place_is_named_once():
    with (
        pytest.raises(InputError, match=r"^file: table: bad$"),
        within("file"),
        within("file"),
        within("table"),
    ):
        raise InputError("bad")


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0, "0"),
        (math.nan, "-"),
        (0.9996, "1.00"),
        (-0.01234, "-0.0123"),
        (12345.6, "12,346"),
        (2e-7, "2.00e-07"),
    ],
)
def test_digits(value, text):
    assert digits(value) == text


def test_every_problem_is_listed_once():
    parts = [{"shar": 0.5, "limits": [2, 1]}, {"colour": 1, "size": 2}, {"share": 40}]
    with pytest.raises(InputError) as error:
        Options.parse({"cuont": 2, "ages": "8-3", "parts": parts}, "a.toml")
    assert [problem.split(";")[0].removeprefix("a.toml: ") for problem in error.value.args] == [
        "unknown key 'cuont'",
        "parts[1]: unknown key 'shar'",
        "parts[1].limits: 2 is above 1",
        "parts[2]: unknown key 'colour'",
        "parts[2]: unknown key 'size'",
        "parts[2]: 'share' is missing",
        "parts[3].share: 40 is not allowed",
        "ages: '8-3' is not a whole number or a rising range",
    ]
