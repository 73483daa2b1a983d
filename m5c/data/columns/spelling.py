"""How people spell missing values, numbers, times and dates. Each reader here takes one column's distinct texts."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

# The spellings of a missing value, in lower case.
BLANKS = frozenset({"", "na", "n/a", ".", "nan", "#n/a", "<na>", "nat"})
# Among numbers there are two more, which in a text column are real answers ("Medication: None").
BLANKS_AMONG_NUMBERS = BLANKS | {"none", "null"}

# #REF!, #DIV/0! and their translations; #N/A and its translations; a column too narrow; LibreOffice's Err:502.
_SPREADSHEET_ERROR = re.compile(r"#[¡¿]?[^\W\d][\w/]{1,14}[!?]|#(N/?[AVDB]|BRAK|Н/Д)|#{4,}|Err:\d{3}")
_WITHOUT_INVISIBLE_CHARACTERS = dict.fromkeys(map(ord, "\0\u200b\u2060\ufeff"))


def tidy(text: object) -> str:
    """Return one spelling for texts that look the same: composed accents, single spaces and no padding."""
    visible = unicodedata.normalize("NFC", str(text)).translate(_WITHOUT_INVISIBLE_CHARACTERS)
    return " ".join(visible.split())


def fold(text: object) -> str:
    """Return the tidy spelling in lower case."""
    return tidy(text).casefold()


def is_error(text: str) -> bool:
    """Return whether this is what a spreadsheet shows for a failed formula, in any language."""
    return _SPREADSHEET_ERROR.fullmatch(text) is not None


# Numbers

# No formatted number is longer, and the pattern below is slow on long runs of digits and spaces.
_MAX_NUMBER_LENGTH = 60
_WITH_PLAIN_MINUS = str.maketrans("\u2212\u2013\u2012\u2010", "----")
_INFINITY = re.compile(r"[-+]?(inf|infinity|∞)", re.IGNORECASE)
_CURRENCY = r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽])"
_FORMATTED_NUMBER = re.compile(
    rf"""
    (?P<bracket>\()?  (?P<sign>[-+])?  \s*
    (?P<unit_before>{_CURRENCY})?  \s*
    (?P<sign_after_unit>[-+(])?
    (?P<digits>[0-9.,][0-9.,'’ ]*?)
    (?P<exponent>[eE][-+]?[0-9]+)?  \s*
    (?P<unit_after>%|{_CURRENCY})?
    (?P<trailing_sign>[-)])?
    """,
    re.VERBOSE,
)
# All of a number's signs and brackets, joined. Accountants write a negative number in brackets.
_FACTOR_OF_SIGNS = {"": 1, "+": 1, "-": -1, "()": -1}


def _digits_pattern(decimal_mark: str, group_mark: str) -> re.Pattern[str]:
    """Return a pattern for digits with this decimal mark, which may be grouped in thousands or in lakhs."""
    in_thousands = rf"[1-9]\d{{0,2}}(?:[{group_mark}'’ ]\d{{3}})+"
    in_lakhs = rf"[1-9]\d?(?:[{group_mark}]\d\d)+[{group_mark}]\d{{3}}"
    return re.compile(rf"(?:\d+|{in_thousands}|{in_lakhs})(?:[{decimal_mark}]\d*)?|[{decimal_mark}]\d+")


_DIGITS_BY_MARK = {".": _digits_pattern(".", ","), ",": _digits_pattern(",", ".")}


class NumberReadings(NamedTuple):
    """Some texts read as numbers."""

    # For each decimal mark, "." and ",", the value of each text, or NaN if it is not a number with that mark.
    by_mark: dict[str, np.ndarray]
    # The currency or percent signs of the numbers other than 0, with "" for a number that has none.
    units: set[str]


def plain_numbers(texts: Sequence[str]) -> np.ndarray | None:
    """Return the numbers if every text is written as a program would write it, and otherwise None. This is fast."""
    if re.search(r"[^0-9.eE+-]", "".join(texts)):
        return None
    try:
        return np.array(texts, dtype=object).astype(float)
    except ValueError:
        return None


def read_numbers(texts: Sequence[str]) -> NumberReadings:
    """Return the texts read with a decimal point and with a decimal comma, allowing for forms such as $1,200.50."""
    by_mark = {mark: np.full(len(texts), np.nan) for mark in _DIGITS_BY_MARK}
    units = set()
    for position, written in enumerate(texts):
        text = unicodedata.normalize("NFKC", written).translate(_WITH_PLAIN_MINUS)
        if _INFINITY.fullmatch(text):
            for values in by_mark.values():
                values[position] = -np.inf if text.startswith("-") else np.inf
            continue
        parts = _FORMATTED_NUMBER.fullmatch(text) if len(text) <= _MAX_NUMBER_LENGTH else None
        if parts is None:
            continue
        for mark, values in by_mark.items():
            value = _value_of(parts, mark)
            if value is None:
                continue
            values[position] = value
            if value != 0:
                units.add(parts["unit_before"] or parts["unit_after"] or "")
    return NumberReadings(by_mark, units)


def _value_of(parts: re.Match[str], mark: str) -> float | None:
    """Return the value of a formatted number with this decimal mark, or None if its signs or digits do not fit."""
    signs = "".join(filter(None, parts.group("bracket", "sign", "sign_after_unit", "trailing_sign")))
    if signs not in _FACTOR_OF_SIGNS or not _DIGITS_BY_MARK[mark].fullmatch(parts["digits"]):
        return None
    ungrouped = re.sub(rf"[^0-9{mark}]", "", parts["digits"])
    size = float(ungrouped.replace(",", ".") + (parts["exponent"] or ""))
    return _FACTOR_OF_SIGNS[signs] * size


# Times

_TIME = re.compile(
    r"(?:(?P<days>\d+) days?,? )?"
    r"(?P<hours>\d{1,3})[:h](?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:\.\d+)?))?"
    r" ?(?:(?P<half_of_day>[ap])\.?m\.?)?",
    re.IGNORECASE,
)


class TimeReadings(NamedTuple):
    """Some texts read as clock times or durations."""

    # The value of each text in seconds, or NaN if it is not a time.
    seconds: np.ndarray
    # Holds True if any time shows its seconds, and False if any does not.
    shows_seconds: set[bool]


def read_times(texts: Sequence[str]) -> TimeReadings:
    """Return the texts read as clock times, such as 8:05 AM, or as durations, such as 26:00:00."""
    seconds = np.full(len(texts), np.nan)
    shows_seconds = set()
    for position, text in enumerate(texts):
        parts = _TIME.fullmatch(text)
        if parts is None:
            continue
        hours = int(parts["hours"])
        if parts["half_of_day"]:
            hours %= 12
            if parts["half_of_day"].lower() == "p":
                hours += 12
        hours += 24 * int(parts["days"] or 0)
        minutes = 60 * hours + int(parts["minutes"])
        seconds[position] = 60 * minutes + float(parts["seconds"] or 0)
        shows_seconds.add(parts["seconds"] is not None)
    return TimeReadings(seconds, shows_seconds)


# Dates

# The months' first letters in German, Dutch, French, Spanish, Portuguese and Italian, where they are not the English.
_MONTHS_IN_OTHER_LANGUAGES = {
    "jan": "ene|gen|jän",
    "feb": "f[eé]v",
    "mar": "mär|mrz|maa|mrt",
    "apr": "avr|abr",
    "may": "mai|mei|mag",
    "jun": "juin|giu",
    "jul": "juil|lug",
    "aug": "ao[uû]|ago",
    "sep": "set",
    "oct": "okt|out|ott",
    "nov": "nov",
    "dec": "d[eé][zc]|dic",
}
_CLOCK = r"(?P<clock>[ T]\d{1,2}:\d\d.*)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_MONTH_NAME = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_YEAR_FIRST = re.compile(r"\d{4}(?P<mark>[-/.])\d{1,2}(?P=mark)\d{1,2}" + _CLOCK)
_YEAR_LAST = re.compile(r"(?P<first>\d{1,2})(?P<mark>[-/.])(?P<second>\d{1,2})(?P=mark)" + _YEAR + _CLOCK)
_NAMED_MONTH = re.compile(
    rf"(?:\d{{1,2}}[- ]?{_MONTH_NAME}[- ,]*|{_MONTH_NAME} \d{{1,2}},? ){_YEAR}{_CLOCK}", re.IGNORECASE
)
_NAMED_MONTH_IN_ANY_LANGUAGE = re.compile(
    r"(?P<day>\d\d?)\.?[- ]?(?:de )?(?P<month>[^\W\d]{3,10})\.?[- ]?(?:de )?(?P<year_and_clock>\d{4}.*)"
)
_MONTH_ABOVE_TWELVE = r"\d{4}-(1[3-9]|[2-9]\d)"

# Whole numbers are taken for dates only if they lie in these years.
_FIRST_PACKED_YEAR = 1900
_LAST_PACKED_YEAR = 2100
# With fewer distinct values, numbers can all look like dates by chance. Months have fewer digits to check.
_MIN_PACKED_DAYS = 3
_MIN_PACKED_MONTHS = 6


def packed_dates(numbers: np.ndarray) -> np.ndarray | None:
    """Return days since 1970 if these distinct, ascending numbers are all days (20230730) or all months (202307)."""
    if len(numbers) < _MIN_PACKED_DAYS:
        return None
    first_year_if_months = numbers[0] // 100
    last_year_if_months = numbers[-1] // 100
    # Within one year, numbers such as 202301 to 202312 may as well be IDs.
    if _FIRST_PACKED_YEAR <= first_year_if_months < last_year_if_months <= _LAST_PACKED_YEAR:
        if len(numbers) < _MIN_PACKED_MONTHS or (numbers % 1).any():
            return None
        numbers = numbers * 100 + 1
    if numbers[0] // 10_000 < _FIRST_PACKED_YEAR or numbers[-1] // 10_000 > _LAST_PACKED_YEAR or (numbers % 1).any():
        return None
    texts = pd.Series(numbers.astype(np.int64)).astype(str)
    dates = pd.to_datetime(texts, format="%Y%m%d", errors="coerce")
    return None if dates.hasnans else days(dates)


def looks_like_date(text: str) -> bool:
    """Return whether the text has the form of a date, though it may not be a certain or a possible one."""
    if text[:1].isdigit():
        text = _in_usual_form(text)
    return any(pattern.fullmatch(text) for pattern in (_YEAR_FIRST, _YEAR_LAST, _NAMED_MONTH))


def read_dates(texts: Sequence[str]) -> list[np.ndarray]:
    """Return two arrays of days since 1970: the texts read with the day first, and read with the month first.

    A text that is not a date, or has no century, gives NaN.
    """
    usual_forms = [_in_usual_form(text) for text in texts]
    day_first = [_unambiguous(text, day_first=True) for text in usual_forms]
    month_first = [_unambiguous(text, day_first=False) for text in usual_forms]
    day_first_reading = _parse_dates(day_first)
    if month_first == day_first:
        return [day_first_reading, day_first_reading]
    return [day_first_reading, _parse_dates(month_first)]


def _in_usual_form(text: str) -> str:
    """Return a date such as 30JUL2023:08:00:00, 2023-07, 2023年7月30日 or 30. März 2023 in a form that pandas reads."""
    text = re.sub(r"(?<=\d{4}):(?=\d\d:)", " ", text)
    text = re.sub(r"^(\d{4})年(\d+)月(\d+)日", r"\1-\2-\3", text)
    text = re.sub(r"^((19|20)\d\d-(0\d|1[012]))$", r"\1-01", text)
    parts = _NAMED_MONTH_IN_ANY_LANGUAGE.fullmatch(text.lower())
    if parts is None:
        return text
    return f"{parts['day']} {_english_month(parts['month'])} {parts['year_and_clock']}"


def _english_month(word: str) -> str:
    """Return the first three letters of the month in English, or the word itself if it names no month."""
    for english, others in _MONTHS_IN_OTHER_LANGUAGES.items():
        if re.match(f"{english}|{others}", word):
            return english
    return word


def _unambiguous(text: str, day_first: bool) -> str | None:
    """Return the date in a form that has only one reading, or None if it is not a date or has no century."""
    if parts := _YEAR_LAST.fullmatch(text):
        if len(parts["year"]) < 4:
            return None
        day = parts["first"] if day_first else parts["second"]
        month = parts["second"] if day_first else parts["first"]
        return f"{parts['year']}-{month}-{day}{parts['clock'] or ''}"
    if parts := _NAMED_MONTH.fullmatch(text):
        return text if len(parts["year"]) == 4 else None
    if parts := _YEAR_FIRST.fullmatch(text):
        return text.replace(parts["mark"], "-", 2)
    return None


def _parse_dates(texts: list[str | None]) -> np.ndarray:
    """Return days since 1970 for dates that have only one reading, with NaN for an impossible one."""
    spellings = pd.Series(texts, dtype=object)
    dates = pd.to_datetime(spellings, format="ISO8601", errors="coerce", utc=True)
    # The lenient parser would quietly swap an impossible month with the day, so it is given no such text.
    is_left = dates.isna() & spellings.notna() & ~spellings.str.match(_MONTH_ABOVE_TWELVE, na=False)
    lenient_dates = pd.to_datetime(spellings[is_left], format="mixed", errors="coerce", utc=True)
    return days(dates.fillna(lenient_dates))


def days(dates: pd.Series) -> np.ndarray:
    """Return the dates as days since 1970, with NaN for a missing one."""
    elapsed = pd.to_datetime(dates, utc=True) - pd.Timestamp(0, tz="UTC", unit="s")
    return (elapsed.dt.as_unit("us") / pd.Timedelta(days=1)).to_numpy(float, na_value=np.nan)
