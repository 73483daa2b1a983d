"""How people spell blanks, numbers and dates. Each function reads one column's distinct texts."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pandas as pd

BLANKS = frozenset({"", "na", "n/a", ".", "nan", "#n/a", "<na>", "nat"})
# Blanks among numbers, but real answers in a text column ("Medication: None").
BLANKS_AMONG_NUMBERS = BLANKS | {"none", "null"}

UNSAVED_FORMULA = "#UNSAVED!"
_ERROR = re.compile(r"#[¡¿]?[^\W\d][\w/]{1,14}[!?]|#(N/?[AVDB]|BRAK|Н/Д)|#{4,}|Err:\d{3}")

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


def is_error(text: str) -> bool:
    """Whether this is what a spreadsheet shows for a failed formula, in any language."""
    return _ERROR.fullmatch(text) is not None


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
_TIME = re.compile(
    r"(?:(\d+) days?,? )?(\d{1,3})[:h]([0-5]\d)(?::([0-5]\d(?:\.\d+)?))? ?(?:([ap])\.?m\.?)?", re.IGNORECASE
)
# The months' first letters in German, Dutch, French, Spanish, Portuguese and Italian, where they are not the English.
_MONTHS = {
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
_YEAR_FIRST = re.compile(r"\d{4}([-/.])\d{1,2}\1\d{1,2}" + _CLOCK)
_YEAR_LAST = re.compile(r"(?P<a>\d{1,2})([-/.])(?P<b>\d{1,2})\2(?P<year>\d{4}|\d\d)" + _CLOCK)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_NAMED_MONTH = re.compile(
    rf"(?:\d{{1,2}}[- ]?{_MONTH}[- ,]*|{_MONTH} \d{{1,2}},? )(?P<year>\d{{4}}|\d\d){_CLOCK}", re.IGNORECASE
)


def read_times(texts: Sequence[str]) -> tuple[np.ndarray, set[bool]]:
    """Clock times or durations in seconds, NaN for any other text; and whether they gave their seconds."""
    values, forms = np.full(len(texts), np.nan), set()
    for at, parts in enumerate(map(_TIME.fullmatch, texts)):
        if parts:
            hours = int(parts[2]) % 12 + 12 * (parts[5].lower() == "p") if parts[5] else int(parts[2])
            values[at] = ((24 * int(parts[1] or 0) + hours) * 60 + int(parts[3])) * 60 + float(parts[4] or 0)
            forms.add(parts[4] is not None)
    return values, forms


def packed_dates(numbers: np.ndarray) -> np.ndarray | None:
    """Days since 1970, if these ascending numbers are all dates written as 20230730, or months written as 202307."""
    if len(numbers) < 3 or (numbers[[0, -1]] % 1).any():
        return None
    if numbers[0] >= 190001 and numbers[-1] <= 210012 and numbers[0] // 100 < numbers[-1] // 100 and len(numbers) > 5:
        numbers = numbers * 100 + 1
    if numbers[0] < 19000101 or numbers[-1] > 21001231 or (numbers % 1).any():
        return None
    dates = pd.to_datetime(pd.Series(numbers.astype(np.int64)).astype(str), format="%Y%m%d", errors="coerce")
    return None if dates.hasnans else days(dates)


def _in_english(text: str) -> str:
    """One spelling for SAS's 30JUL2023:08:00:00, for 2023-07, for 2023年7月30日 and for 30. März 2023."""
    text = re.sub(r"(?<=\d{4}):(?=\d\d:)", " ", text)
    text = re.sub(r"^((19|20)\d\d-(0\d|1[012]))$", r"\1-01", re.sub(r"^(\d{4})年(\d+)月(\d+)日", r"\1-\2-\3", text))
    if parts := re.fullmatch(r"(\d\d?)\.?[- ]?(?:de )?([^\W\d]{3,10})\.?[- ]?(?:de )?(\d{4}.*)", text.lower()):
        month = next((name for name, others in _MONTHS.items() if re.match(f"{name}|{others}", parts[2])), parts[2])
        return f"{parts[1]} {month} {parts[3]}"
    return text


def looks_like_date(text: str) -> bool:
    text = _in_english(text) if text[:1].isdigit() else text
    return any(pattern.fullmatch(text) for pattern in (_YEAR_FIRST, _YEAR_LAST, _NAMED_MONTH))


def read_dates(texts: Sequence[str]) -> list[np.ndarray]:
    """Days since 1970, read day first and month first. NaN where a text is no date or has no century."""
    readings, texts = [], [_in_english(text) for text in texts]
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
