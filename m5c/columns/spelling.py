"""How people spell blanks, numbers and dates. Each function reads one column's distinct texts."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pandas as pd

BLANKS = frozenset({"", "na", "n/a", ".", "nan", "#n/a", "<na>", "nat"})
# Blanks among numbers, but real answers in a text column ("Medication: None").
BLANKS_AMONG_NUMBERS = BLANKS | {"none", "null"}

_INVISIBLE = dict.fromkeys(map(ord, "\0\u200b\u2060\ufeff"))
_MINUS = str.maketrans("\u2212\u2013\u2012\u2010", "----")
_CURRENCY = r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽])"
_DRESSED = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+])?\s*(?P<before>{_CURRENCY})?\s*(?P<inner>[-+(])?"
    rf"(?P<digits>[0-9.,][0-9.,'’ ]*?)(?P<power>[eE][-+]?[0-9]+)?\s*(?P<after>%|{_CURRENCY})?(?P<end>[-)])?"
)
_INFINITY = re.compile(r"[-+]?(inf|infinity|∞)", re.IGNORECASE)


def _digits(decimal: str, group: str) -> re.Pattern[str]:
    western = rf"[1-9]\d{{0,2}}(?:[{group}'’ ]\d{{3}})+"
    indian = rf"[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    return re.compile(rf"(?:\d+|{western}|{indian})(?:[{decimal}]\d*)?|[{decimal}]\d+")


_DIGITS = {".": _digits(".", ","), ",": _digits(",", ".")}


def tidy(text: object) -> str:
    """One spelling for texts that look the same: composed accents, single spaces, no padding."""
    return " ".join(unicodedata.normalize("NFC", str(text)).translate(_INVISIBLE).split())


def fold(text: object) -> str:
    """`tidy`, without letter case."""
    return tidy(text).casefold()


def plain_numbers(texts: Sequence[str]) -> np.ndarray | None:
    """The fast path: the numbers, if every text is written as a program would write it."""
    joined = "".join(texts)
    if re.search(r"[^0-9.eE+-]", joined):
        return None
    try:
        return np.array(texts, dtype=object).astype(float)
    except ValueError:
        return None


def read_numbers(texts: Sequence[str]) -> tuple[dict[str, np.ndarray], set[str]]:
    """The texts read with a decimal point and with a decimal comma (NaN for no number), and their units."""
    readings = {mark: np.full(len(texts), np.nan) for mark in _DIGITS}
    units = set()
    for at, text in enumerate(texts):
        text = unicodedata.normalize("NFKC", text).translate(_MINUS)
        if _INFINITY.fullmatch(text):
            readings["."][at] = readings[","][at] = np.inf
        if len(text) > 60 or not (parts := _DRESSED.fullmatch(text)):
            continue
        marks = "".join(parts[name] or "" for name in ("open", "sign", "inner", "end"))
        if marks not in ("", "+", "-", "()"):
            continue
        for mark, pattern in _DIGITS.items():
            if pattern.fullmatch(parts["digits"]):
                bare = re.sub(rf"[^0-9{mark}]", "", parts["digits"]).replace(",", ".")
                value = float(bare + (parts["power"] or ""))
                readings[mark][at] = -value if marks in ("-", "()") else value
                if value:
                    units.add(parts["before"] or parts["after"] or "")
    return readings, units


_CLOCK = r"(?P<clock>[ T]\d{1,2}:\d\d.*)?"
_YEAR_FIRST = re.compile(r"\d{4}([-/.])\d{1,2}\1\d{1,2}" + _CLOCK)
_YEAR_LAST = re.compile(r"(?P<a>\d{1,2})([-/.])(?P<b>\d{1,2})\2(?P<year>\d{4}|\d\d)" + _CLOCK)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_NAMED_MONTH = re.compile(
    rf"(?:\d{{1,2}}[- ]?{_MONTH}[- ,]*|{_MONTH} \d{{1,2}},? )(?P<year>\d{{4}}|\d\d){_CLOCK}", re.IGNORECASE
)


def looks_like_date(text: str) -> bool:
    return any(pattern.fullmatch(text) for pattern in (_YEAR_FIRST, _YEAR_LAST, _NAMED_MONTH))


def read_dates(texts: Sequence[str]) -> list[np.ndarray]:
    """Days since 1970, read day first and month first. NaN where a text is no date or has no century."""
    readings = []
    for order in ("{year}-{b}-{a}", "{year}-{a}-{b}"):
        certain = []
        for text in texts:
            if parts := _YEAR_LAST.fullmatch(text):
                spelled = order.format(**parts.groupdict()) + (parts["clock"] or "")
                certain.append(spelled if len(parts["year"]) == 4 else None)
            elif parts := _NAMED_MONTH.fullmatch(text):
                certain.append(text if len(parts["year"]) == 4 else None)
            else:
                certain.append(re.sub("[/.]", "-", text[:10]) + text[10:] if looks_like_date(text) else None)
        spellings = pd.Series(certain, dtype=object)
        dates = pd.to_datetime(spellings, format="ISO8601", errors="coerce", utc=True)
        # The lenient parser would quietly swap an impossible month with the day, so it gets no such text.
        rest = dates.isna() & spellings.notna() & ~spellings.str.match(r"\d{4}-(1[3-9]|[2-9]\d)", na=False)
        dates = dates.fillna(pd.to_datetime(spellings[rest], format="mixed", errors="coerce", utc=True))
        readings.append(days(dates))
    return readings


def days(dates: pd.Series) -> np.ndarray:
    """Dates as days since 1970."""
    elapsed = pd.to_datetime(dates, utc=True) - pd.Timestamp(0, tz="UTC", unit="s")
    return (elapsed.dt.as_unit("us") / pd.Timedelta(days=1)).to_numpy(float, na_value=np.nan)
