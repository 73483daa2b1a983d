"""The spellings of numbers, times, dates and spreadsheet errors."""

import numpy as np
import pytest

from m5c.data.columns import spelling


@pytest.mark.parametrize(
    ("text", "with_point", "with_comma"),
    [
        ("$1,200.50", 1200.5, np.nan),
        ("1.200,50 €", np.nan, 1200.5),
        ("1,234", 1234, 1.234),
        ("12,34,567", 1234567, np.nan),
        ("(3)", -3, -3),
        ("−3e2", -300, -300),
        ("12%", 12, 12),
        ("--3", np.nan, np.nan),
        ("78kg", np.nan, np.nan),
    ],
)
def test_a_number_is_read_with_each_decimal_mark(text, with_point, with_comma):
    readings = spelling.read_numbers([text]).by_mark
    np.testing.assert_array_equal([readings["."][0], readings[","][0]], [with_point, with_comma])


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("8:05 AM", 29_100),
        ("12:30 am", 1800),
        ("1:00 PM", 46_800),
        ("26:00:00", 93_600),
        ("1 day, 0:00:01.5", 86_401.5),
    ],
)
def test_a_time_is_read_as_seconds(text, seconds):
    assert spelling.read_times([text]).seconds[0] == seconds


@pytest.mark.parametrize(
    ("text", "day_first", "month_first"),
    [
        ("1. März 1970", 59, 59),
        ("2 janv. 1970", 1, 1),
        ("1970年1月4日", 3, 3),
        ("1970.1.4 12:00", 3.5, 3.5),
        ("02JAN1970:12:00:00", 1.5, 1.5),
        ("01/02/1970", 31, 1),
        ("13/01/1970", 12, np.nan),
        ("13/01/70", np.nan, np.nan),
    ],
)
def test_a_date_is_read_as_days_in_both_orders(text, day_first, month_first):
    np.testing.assert_array_equal(np.concatenate(spelling.read_dates([text])), [day_first, month_first])


def test_numbers_are_dates_only_if_all_are_possible_ones():
    assert spelling.packed_dates(np.array([19700102.0, 19700201, 19700301])).tolist() == [1, 31, 59]
    assert spelling.packed_dates(np.array([19700102.0, 19700201, 19700231])) is None
    months = np.array([196911.0, 196912, 197001, 197002, 197003, 197004])
    assert spelling.packed_dates(months).tolist() == [-61, -31, 0, 31, 59, 90]


def test_spreadsheet_errors_are_known_in_any_language():
    assert all(map(spelling.is_error, ["#DIV/0!", "#WERT!", "#¿NOMBRE?", "#N/A", "Err:502"]))
    assert not any(map(spelling.is_error, ["#1", "#hashtag", "Error"]))
