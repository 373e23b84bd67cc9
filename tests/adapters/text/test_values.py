from datetime import UTC, datetime

import pytest

from adapters.text.names import Names
from adapters.text.numbers import parse_lone_number, parse_number
from adapters.text.times import parse_time, parse_zone
from models.errors import InputError

PARIS = parse_zone("europe/paris")


@pytest.mark.parametrize(
    "text", ["1234.5", "1234,5", "1,234.5", "1.234,5", "1\u202f234,5", "1'234.5", "１２３４.５"]
)
def test_numbers_that_can_mean_only_one_thing(text):
    assert parse_number(text, None) == 1234.5
    assert parse_number(f"−{text}E-1", None) == -123.45


@pytest.mark.parametrize(
    "text", ["", "1_0", "1 2", "1,2,3", "10²", "0x10", "nan", "1e999", "1,234"]
)
def test_what_is_not_surely_a_number(text):
    with pytest.raises(InputError):
        parse_lone_number(text)


@pytest.mark.parametrize(
    "value",
    [
        *("2026-01-15T18:00:00Z", "2026-01-15t18:00z", "20260115T180000Z", "2026-01-15 18:00 UTC"),
        *("2026-01-16T02:00:00+08:00", "2026-01-15 13:00:00 -0500", "2026/1/16 2:00+08"),
        *("2026-01-15T18:00:00.0000000Z", "2026-01-15 19:00:00"),
        *(1768500000, 1768500000.0, 1768500000000, "1768500000", " 1768500000000 "),
    ],
)
def test_one_instant(value):
    assert parse_time(value, PARIS) == datetime(2026, 1, 15, 18, tzinfo=UTC)


@pytest.mark.parametrize(
    ("value", "zone", "cause"),
    [
        ("2026-01-15 18:00", None, "no time zone"),
        ("2026-10-25 02:30", PARIS, "ambiguous"),
        ("2026-03-29 02:30", PARIS, "does not exist"),
        ("01/02/2026 18:00", PARIS, "not a date and time"),
        ("2026-01-15", PARIS, "not a date and time"),
        ("2026-02-30T00:00Z", None, "not a valid time"),
        ("9999-12-31T23:59-12:00", None, "between the years"),
        *((number, None, "between the years") for number in (0, 46037.75, 20260115, 1.7685e15)),
        (True, None, "expected a time"),
    ],
)
def test_doubtful_times_are_refused(value, zone, cause):
    with pytest.raises(InputError, match=cause):
        parse_time(value, zone)


@pytest.mark.parametrize("name", ["Europe/Pariss", "Europe", "../x", ""])
def test_an_unknown_zone(name):
    with pytest.raises(InputError, match="unknown time zone"):
        parse_zone(name)


def test_a_loose_name_is_taken_only_where_one_fits():
    names = Names("bus", ["007", "Süd", "ab", "AB"])
    typed = ["7", "7.0", " SU\u0308D ", "ab", "Ab", "7.000"]
    assert [names.get(name) for name in typed] == ["007", "007", "Süd", "ab", None, None]
