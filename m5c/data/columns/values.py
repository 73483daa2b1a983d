"""Find the levels of a column that a user means, as with `treated="drug"`, or that plainly mean yes."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from m5c._utils.errors import listed, quoted
from m5c.data.columns.column import Column
from m5c.data.columns.spelling import fold


class Pair(NamedTuple):
    """The two words of a yes-or-no answer, in lower case."""

    no: str
    yes: str


YES_OR_NO = (Pair("0", "1"), Pair("false", "true"), Pair("no", "yes"), Pair("n", "y"), Pair("f", "t"))


def levels_meaning_yes(texts: Sequence[str], pairs: Sequence[Pair] = YES_OR_NO) -> np.ndarray | None:
    """Return whether each text means yes, or None unless all the texts come from one of the pairs."""
    folded = [fold(text) for text in texts]
    for pair in pairs:
        if set(folded) <= set(pair):
            return np.array([text == pair.yes for text in folded], dtype=bool)
    return None


def codes_as_text(texts: Sequence[str], label_codes: Mapping[str, float]) -> list[str]:
    """Return the texts, with each value label of a Stata or SPSS file replaced by the number behind it."""
    return [f"{label_codes[fold(text)]:.15g}" if fold(text) in label_codes else text for text in texts]


def levels_named(column: Column, value: Any, label_codes: Mapping[str, float]) -> np.ndarray:
    """Return whether each level is the one that `value` names.

    An exact match comes first. After that, letter case and the spelling of a number are ignored, and finally the value
    may be the number behind a value label.
    """
    texts = column.level_texts()
    is_named = np.array([text == str(value) for text in texts], dtype=bool)
    spellings = _spellings(value)
    for candidates in (texts, codes_as_text(texts, label_codes)):
        if not is_named.any():
            is_named = np.array([fold(text) in spellings for text in candidates], dtype=bool)
    return is_named


def _spellings(value: Any) -> set[str]:
    """Return the ways in which a level that equals this value might be written: 2.0 as 2, and True as 1."""
    text = fold(value)
    booleans = {"true": "1", "false": "0"}
    try:
        return {text, f"{float(text):.15g}"}
    except ValueError:
        return {text, booleans.get(text, text)}


def describe_levels(column: Column) -> str:
    """Return a column's values with their counts, for a message: "'drug' (120), 'placebo' (118)"."""
    return listed(
        f"{quoted(text)} ({count:,})" for text, count in zip(column.level_texts(), column.counts, strict=True)
    )
