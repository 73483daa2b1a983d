"""Spot the numbers, such as 999 or -9, that a survey uses to mean "no answer". They lead only to a warning."""

import re
from collections.abc import Mapping

import numpy as np

from m5c.data.columns.column import Column
from m5c.data.columns.spelling import fold

_NO_ANSWER_LABEL = re.compile(
    r"refus|don.?t know|do not know|unknown|missing|"
    r"not (applic|ascert|asked|answered|stated|sure)|no (answer|response)|"
    r"prefer not|declined|skip|inap|^(n/?a|dk)$|wei(ß|ss) nicht|keine angabe|verweigert|ne sait pas|no sabe|no contesta"
)
# Runs of nines, and the neighbours that surveys use for "refused" and "don't know": 99, 997, 888 and 9.99.
_HIGH_CODE = re.compile(r"9+[5-9](\.9+)?|(6{2,}|7{2,}|8{2,})(\.[678]+)?|9\.9+")
# The same below zero, and also -1 to -9 and -100.
_LOW_CODE = re.compile(r"-([1-9]|9+[5-9]|9{2,}\.9+|(6{2,}|7{2,}|8{2,})|10{2,})")
_MOST_CODES_AT_ONE_END = 9
# A code this low is a candidate even among values that can be negative.
_HIGHEST_CODE_AMONG_NEGATIVES = -66
# A column with more values than this is a measurement, and not a rating scale.
_MOST_VALUES_OF_A_SCALE = 10

# Codes are set apart from the real values if they are a minority of the rows, and leave a gap. The gap is measured in
# steps between the last few real values, and as a share of the real values' range.
_LARGEST_SHARE_OF_CODES = 0.6
_VALUES_THAT_SET_THE_STEP = 6
_SMALLEST_GAP_IN_STEPS = 3
_CLEAR_GAP_IN_STEPS = 6
_CLEAR_GAP_AS_SHARE_OF_RANGE = 0.2
_FEWEST_VALUES_TO_TRUST_THE_STEP = 8

# Among incomes, these codes can lie inside the range. They then stand out by being far more common than other values.
_INNER_CODES = (9_999, 99_999, 999_999, 9_999_999)
_FEWEST_VALUES_AROUND_AN_INNER_CODE = 50
_FEWEST_ROWS_OF_AN_INNER_CODE = 5
_TIMES_AS_COMMON_AS_THE_MEDIAN = 10
# Prices often end in 999. If more than this share of the values do, then 9,999 is a price too.
_SHARE_THAT_END_IN_999_BY_CHANCE = 1 / 200


def missing_codes(column: Column, value_labels: Mapping[str, str]) -> list[int]:
    """Return the indexes of the levels that seem to mean "no answer", by their value labels or by their values."""
    if column.kind != "number":
        return []
    labelled = [float(code) for code, label in value_labels.items() if _NO_ANSWER_LABEL.search(fold(label))]
    found = set(np.flatnonzero(np.isin(column.levels, labelled)).tolist())
    n_low_candidates = _count_leading_codes(column.levels, _LOW_CODE)
    found.update(_high_codes(column, n_low_candidates))
    n_codes_above = sum(level >= n_low_candidates for level in found)
    found.update(_low_codes(column, n_low_candidates, end_of_real=len(column.levels) - n_codes_above))
    found.update(_inner_codes(column))
    return sorted(found)


def _count_leading_codes(levels: np.ndarray, pattern: re.Pattern[str]) -> int:
    """Return how many of the first levels are spelled like codes."""
    count = 0
    for value in levels[:_MOST_CODES_AT_ONE_END]:
        if not pattern.fullmatch(f"{value:.7g}"):
            break
        count += 1
    return count


def _high_codes(column: Column, n_low_candidates: int) -> range:
    """Return the longest run of the highest levels that are spelled like codes and set apart from the rest."""
    levels = column.levels
    n_candidates = _count_leading_codes(levels[::-1], _HIGH_CODE)
    is_single_digit_scale = 2 < len(levels) <= 9 and levels[0] >= 0 and levels[-1] == 9 and column.is_whole
    if n_candidates == 0 and is_single_digit_scale:
        # The codes 7, 8 and 9 go with a scale that stops well short of them.
        n_candidates = int((levels >= 7).sum())
    for n_codes in range(n_candidates, 0, -1):
        first_code = len(levels) - n_codes
        real = levels[min(n_low_candidates, first_code - 1) : first_code]
        # A lone 77 or 88 is often a true value, so it counts as one row, however many rows have it.
        is_lone_two_digit_code = n_codes == 1 and 10 <= levels[-1] < 99
        n_rows = 1 if is_lone_two_digit_code else column.counts[first_code:].sum()
        if len(real) > 1 and _is_set_apart(levels[first_code] - real[-1], real, n_rows, column):
            return range(first_code, len(levels))
    return range(0)


def _low_codes(column: Column, n_candidates: int, end_of_real: int) -> range:
    """Return the longest run of the lowest levels that are spelled like codes and set apart from the rest."""
    for n_codes in range(n_candidates, 0, -1):
        real = column.levels[n_codes:end_of_real]
        if len(real) < 2:
            continue
        highest_code = column.levels[n_codes - 1]
        gap = real[0] - highest_code
        n_rows = column.counts[:n_codes].sum()
        # Below values that are never negative, a code need not be far off. But -1 beside 0 may be part of a scale.
        is_measurement = len(real) > _MOST_VALUES_OF_A_SCALE and (real % 1).any()
        if real[0] >= 0 and (gap >= 2 or (is_measurement and n_rows > 1)):
            return range(n_codes)
        if highest_code <= _HIGHEST_CODE_AMONG_NEGATIVES and _is_set_apart(gap, real, n_rows, column):
            return range(n_codes)
    return range(0)


def _inner_codes(column: Column) -> list[int]:
    """Return the levels such as 99,999 that are far more common than the other values."""
    levels = column.levels
    if len(levels) <= _FEWEST_VALUES_AROUND_AN_INNER_CODE:
        return []
    candidates = np.flatnonzero(np.isin(levels, _INNER_CODES))
    if len(candidates) == 0 or (levels % 1000 == 999).sum() > max(2, len(levels) * _SHARE_THAT_END_IN_999_BY_CHANCE):
        return []
    fewest_rows = max(_FEWEST_ROWS_OF_AN_INNER_CODE, _TIMES_AS_COMMON_AS_THE_MEDIAN * np.median(column.counts))
    return candidates[column.counts[candidates] >= fewest_rows].tolist()


def _is_set_apart(gap: float, real: np.ndarray, n_rows: int, column: Column) -> bool:
    """Return whether codes that `n_rows` rows have lie clearly beyond the real values.

    One row must be further out than the real values' whole range. Several rows with the very same value need only
    leave a clear gap.
    """
    real_range = real[-1] - real[0]
    step = np.diff(real[-_VALUES_THAT_SET_THE_STEP:]).mean()
    if n_rows > _LARGEST_SHARE_OF_CODES * column.counts.sum() or gap < _SMALLEST_GAP_IN_STEPS * step:
        return False
    if gap > real_range:
        return True
    is_many_steps = gap > _CLEAR_GAP_IN_STEPS * step or len(real) < _FEWEST_VALUES_TO_TRUST_THE_STEP
    return bool(n_rows > 1 and gap > _CLEAR_GAP_AS_SHARE_OF_RANGE * real_range and is_many_steps)
