"""Decide what a column is for, where its cells alone would mislead: an ID, a code, a weight, or a missing answer."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from m5c._utils.errors import InputError, quoted
from m5c.data.columns.cells import read_column
from m5c.data.columns.column import Column
from m5c.data.columns.names import is_row_names, name_words
from m5c.data.columns.spelling import fold

_NUMBERED = r"( ?(id|no|nr|num|number|code|key|#))"
_PERSON = (
    "participant|subject|subj|patient|respondent|resp|person|individual|student|pupil|employee|customer|member|case|"
    "record|row|obs|serial|teilnehmer|proband|paciente|participante|sujeto|sujet|deelnemer|paziente"
)
_ID = re.compile(
    rf"(.* )?(id|uuid|guid|seqn|mrn|rowid|pid|ptid|usubjid|idx|rownames)|(id|unnamed:) .*|index|({_PERSON}){_NUMBERED}?"
)
_PLACE = (
    "site|cent(er|re|ro)|clinic|hospital|hosp|facility|provider|practice|ward|region|county|district|state|province|"
    "country|village|cluster|psu|strat(um|a)|firm|household|zentrum|klinik|schule|escuela|[ée]cole"
)
_CODE = re.compile(
    rf"({_PLACE}){_NUMBERED}?|(.* )?(id|code|zip|zipcode|postcode|plz|fips|cep)|(school|class|classroom){_NUMBERED}"
)
_WEIGHT = re.compile(
    r".*((sampl|surv|svy|design|final|post ?strat|person|hh|household|pop|prob|rak)\w* ?(weight|wgt|wght|wt)s?)\d*|"
    r"[pfsa] ?(weight|wgt)s?|i?ptw|ipw|perwt|hhwt|llcpwt|wt(mec|int)\w*|wtfa\w*|pspwght|dweight|anweight|"
    r"gewichtung|pond[ée]ration|ponderador|factor de expansi[oó]n"
)
_NO_ANSWER = re.compile(
    r"refus|don.?t know|do not know|unknown|missing|"
    r"not (applic|ascert|asked|answered|stated|sure)|no (answer|response)|"
    r"prefer not|declined|skip|inap|^(n/?a|dk)$|wei(ß|ss) nicht|keine angabe|verweigert|ne sait pas|no sabe|no contesta"
)
# Nines, and their neighbours that surveys use for "refused" and "don't know".
_HIGH_CODE = re.compile(r"9+[5-9](\.9+)?|(6{2,}|7{2,}|8{2,})(\.[678]+)?|9\.9+")
_LOW_CODE = re.compile(r"-([1-9]|9+[5-9]|9{2,}\.9+|(6{2,}|7{2,}|8{2,})|10{2,})")


def read_if_usable(series: pd.Series) -> Column | str:
    """A default covariate, or the reason to leave it out."""
    if is_row_names(series.name):
        return "it holds row labels"
    # IDs such as 1001, 1002, A17 would otherwise be refused as numbers with a stray word.
    by_name = _ID.fullmatch(name_words(series.name)) and series.dtype.kind == "O"
    column = read_column(series, categorical=True) if by_name else None
    if column and len(column.levels) > 5 and 2 * len(column.levels) >= column.counts.sum():
        return "it looks like an ID"
    column = read_column(series)
    return _why_unusable(column) or column


def _why_unusable(column: Column) -> str | None:
    filled, distinct, name = int(column.counts.sum()), len(column.levels), name_words(column.name)
    if filled == 0:
        return "it holds nothing but spreadsheet errors" if "spreadsheet error" in str(column.notes) else "it is empty"
    if column.kind == "text":
        units = [
            re.fullmatch(r"[-+<>]?\d[\d.,]* ?([^\W\d_]{1,9}( ?/ ?\w{1,6}| Hg)?[²³2]?|°[CF]?)\.?", text)
            for text in column.levels[:500]
        ]
        if distinct > 10 and all(units) and len({fold(unit[1]) for unit in units if unit}) <= 3:
            raise InputError(
                f"Column {quoted(column.name)} holds numbers with a unit, such as {quoted(column.levels[0])}. "
                "Remove the unit, or name the column in categorical."
            )
        if distinct > 20 and np.mean([text.count(" ") for text in column.levels]) >= 5:
            return f"it looks like an ID or free text ({distinct:,} different values)"
        if (distinct > 20 and 2 * distinct > filled) or (distinct == filled and filled > 2):
            return (
                f"too few rows share a value to match on it, as with an ID or free text ({distinct:,} different values)"
            )
    elif column.kind == "number" and distinct > 5 and column.is_whole:
        if distinct > 20 and re.fullmatch(rf"id|({_PERSON}){_NUMBERED}?", name) and name not in ("case", "obs", "resp"):
            return "it looks like an ID"
        span = column.levels[-1] - column.levels[0] + 1
        # Measurements packed this tightly would share a value somewhere; a counter never does.
        # With gaps, as after filtering, it must also start near 0, which a date's serial number does not.
        gappy = span <= 5 * filled and filled * filled > 20 * span and 0 <= column.levels[0] <= span
        named = _ID.fullmatch(name) and name != "resp"
        if 2 * distinct >= filled and (named or (distinct == filled and (span == filled or gappy))):
            return "it looks like an ID or a row counter"
    return None


def is_place_code(column: Column) -> bool:
    """Whether its name says that these numbers stand for sites or groups. Years of school do not."""
    if column.kind != "number" or len(column.levels) < 3 or not column.is_whole:
        return False
    name = name_words(column.name)
    return bool(_CODE.fullmatch(name)) or (name in ("school", "class", "classroom") and column.levels[-1] > 30)


def is_sampling_weight(column: Column) -> bool:
    """By its name. A bare "weight" is a body's, unless it averages 1 or spreads as no bodies do."""
    if column.kind != "number" or len(column.levels) < 3 or column.levels[0] < 0:
        return False
    name = name_words(column.name)
    if re.fullmatch(r"w|wt|wgt|weights?|gewicht|peso|poids", name):
        mean = np.average(column.levels, weights=column.counts)
        spread = np.sqrt(np.cov(column.levels, fweights=column.counts)) / mean
        return bool(abs(mean - 1) < 0.1 or (name != "w" and spread > 0.6 and mean > 100))
    return bool(_WEIGHT.fullmatch(name))


def missing_codes(column: Column, labels: Mapping[str, str]) -> list[int]:
    """The levels that seem to stand for no answer: by their labels, or as telltale numbers set apart from the rest."""
    if column.kind != "number":
        return []
    levels, counts = column.levels, column.counts
    marked = [float(code) for code, word in labels.items() if _NO_ANSWER.search(fold(word))]
    found = set(np.flatnonzero(np.isin(levels, marked)).tolist())
    n_low, n_high = _run(levels[:9], _LOW_CODE), _run(levels[::-1][:9], _HIGH_CODE)
    # Codes of 7 to 9 go with a scale that stops well short of them.
    if not n_high and column.is_whole and 2 < len(levels) <= 9 and levels[0] >= 0 and levels[-1] == 9:
        n_high = int((levels >= 7).sum())
    for n_top in range(n_high, 0, -1):
        rest = levels[min(n_low, len(levels) - n_top - 1) : -n_top]
        # A lone 77 or 88 is often a true value, however many rows have it.
        count = counts[-n_top:].sum() if levels[-1] >= 99 or levels[-1] < 10 or n_top > 1 else 1
        if len(rest) > 1 and _is_apart(levels[-n_top] - rest[-1], rest, count, counts):
            found |= set(range(len(levels) - n_top, len(levels)))
            break
    real = len(levels) - sum(at >= n_low for at in found)
    for n_bottom in range(n_low, 0, -1):
        if len(rest := levels[n_bottom:real]) < 2:
            continue
        gap, count = rest[0] - levels[n_bottom - 1], counts[:n_bottom].sum()
        # Below values that are never negative, a code need not be far off. But -1 beside 0 may be part of a scale.
        beneath = rest[0] >= 0 and (gap >= 2 or (len(rest) > 10 and count > 1 and (rest % 1).any()))
        if beneath or (levels[n_bottom - 1] <= -66 and _is_apart(gap, rest, count, counts)):
            found |= set(range(n_bottom))
            break
    if len(levels) > 50:
        # Among incomes, 99999 can lie inside the range. It is then far more common than its neighbours.
        for at in np.flatnonzero(np.isin(levels, [9999, 99999, 999999, 9999999])).tolist():
            if counts[at] >= max(5, 10 * np.median(counts)) and (levels % 1000 == 999).sum() <= max(
                2, len(levels) / 200
            ):
                found.add(at)
    return sorted(found)


def _run(levels: np.ndarray, pattern: re.Pattern[str]) -> int:
    return next((at for at, value in enumerate(levels) if not pattern.fullmatch(f"{value:.7g}")), len(levels))


def _is_apart(gap: float, rest: np.ndarray, count: int, counts: np.ndarray) -> bool:
    """One row must be far out. Several with the very same value need only leave a clear gap."""
    width, step = rest[-1] - rest[0], np.diff(rest[-6:]).mean()
    if count > 0.6 * counts.sum() or gap < 3 * step:
        return False
    return bool(gap > width or (count > 1 and gap > 0.2 * width and (gap > 6 * step or len(rest) < 8)))
