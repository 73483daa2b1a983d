"""Read the outcome column as numbers, and decide what kind of outcome it is."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from m5c._utils.errors import InputError, listed, quoted
from m5c.data.columns.column import Column
from m5c.data.columns.names import name_words
from m5c.data.columns.spelling import fold
from m5c.data.columns.values import describe_levels, levels_meaning_yes, levels_named

# "binary" is a 0/1 outcome without follow-up time. "event" and "count" are the two kinds that have follow-up time.
OutcomeKind = Literal["none", "continuous", "binary", "event", "count"]

# The value of `event` with which a user says that the outcome counts events.
COUNT = "count"
# A status with competing events, such as censored, transplant and dead, rarely has this many codes. A count often does.
FEWEST_VALUES_OF_A_PLAIN_COUNT = 5
_NAME_OF_A_COUNT = re.compile(r"\b(n|num|number|counts?)\b")
_NAME_OF_A_STATUS = re.compile(r"status|\b(stat|state|cause|reason|type|code)\b")


@dataclass(frozen=True, eq=False)
class Outcome:
    """An outcome as numbers. If it is 0/1, `event_value` is the user's own word for the value that counts as 1."""

    column: Column
    kind: OutcomeKind
    event_value: str | None = None


def read_outcome(
    column: Column, label_codes: Mapping[str, float], event: Any = None, has_followup: bool = False
) -> Outcome:
    """Return the outcome that a column holds. Missing values stay missing.

    An outcome with two values becomes 0/1 if `event` names one of them, or if it is coded no/yes or 1/2. Any other two
    numbers, such as 0 and 100, are kept, so that the effect stays in their units.
    """
    if _is_declared_count(column, event):
        return _declared_count(column, has_followup)
    is_event = _levels_that_are_events(column, label_codes, event)
    if is_event is not None:
        event_values = [column.show(level) for level in column.levels[is_event]]
        recoded = _as_zero_and_one(column, is_event, was_named=event is not None)
        if has_followup:
            return Outcome(recoded, "event", next(iter(event_values), None))
        if len(recoded.levels) == 2:
            return Outcome(recoded, "binary", event_values[0])
        return Outcome(recoded, "continuous")
    if has_followup:
        return _plain_count(column)
    return Outcome(as_outcome(column, label_codes), "continuous")


def as_outcome(column: Column, label_codes: Mapping[str, float]) -> Column:
    """Return a column as numbers: as it is, as 0/1 for no/yes, or as the numbers behind its value labels."""
    if column.kind != "text":
        return column
    numbers = _numbers_of_levels(column, label_codes)
    if numbers is None:
        if len(column.levels) == 2:
            way_out = "Say which value counts as 1: event=... in Python, --event in a command."
        else:
            way_out = "Recode it as numbers."
        raise InputError(
            f"Outcome {quoted(column.name)} must hold numbers, true/false or yes/no; it has "
            f"{listed(map(quoted, column.levels), 5)}. {way_out}"
        )
    recoded = column.with_numbers(numbers)
    if all(level.isdecimal() for level in column.levels):
        return replace(recoded, notes=())
    return recoded.with_note(_describe_coding(column, numbers))


def _numbers_of_levels(column: Column, label_codes: Mapping[str, float]) -> np.ndarray | None:
    """Return the number that each level stands for, or None if some level does not stand for one."""
    if column.kind != "text":
        return column.levels
    texts = [fold(level) for level in column.levels]
    if all(text.isdecimal() for text in texts):
        return np.array(texts, dtype=float)
    means_yes = levels_meaning_yes(texts)
    if means_yes is not None:
        return means_yes.astype(float)
    if all(text in label_codes for text in texts):
        return np.array([label_codes[text] for text in texts], dtype=float)
    return None


def _levels_that_are_events(column: Column, label_codes: Mapping[str, float], event: Any) -> np.ndarray | None:
    """Return whether each level counts as 1, or None if the outcome is not to be read as 0/1."""
    if event is not None:
        return _levels_named_as_event(column, label_codes, event)
    if column.kind != "text" and len(column.levels) > 2:
        return None
    numbers = _numbers_of_levels(column, label_codes)
    if numbers is None:
        return None
    if set(numbers) <= {0, 1}:
        return numbers == 1
    if set(numbers) == {1, 2}:
        return numbers == 2
    return None


def _levels_named_as_event(column: Column, label_codes: Mapping[str, float], event: Any) -> np.ndarray:
    """Return whether each level is the one that `event` names."""
    if len(column.levels) > 2:
        raise InputError(
            f"event needs an outcome with two values, and {quoted(column.name)} has {len(column.levels):,}: "
            f"{describe_levels(column)}. Recode it as a column with two values."
        )
    is_event = levels_named(column, event, label_codes)
    if not is_event.any():
        raise InputError(
            f"No events: no row has {quoted(event)} in {quoted(column.name)}. Its values are {describe_levels(column)}."
        )
    return is_event


def _as_zero_and_one(column: Column, is_event: np.ndarray, was_named: bool) -> Column:
    """Return the column as 0/1, with a note if that changes it."""
    numbers = is_event.astype(float)
    if column.kind == "number" and (column.levels == numbers).all():
        return column
    note = _describe_coding(column, numbers)
    if not was_named:
        note += " To count the other value as 1, name it in event (--event)."
    return column.with_numbers(numbers).with_note(note)


def _describe_coding(column: Column, numbers: np.ndarray) -> str:
    pairs = zip(column.level_texts(), numbers, strict=True)
    coding = listed(f"{quoted(text)} as {number:g}" for text, number in pairs)
    return f"Outcome {quoted(column.name)} is read with {coding}."


def _is_declared_count(column: Column, event: Any) -> bool:
    return column.kind == "number" and isinstance(event, str) and fold(event) == COUNT


def _could_be_count(column: Column) -> bool:
    return column.kind == "number" and column.is_whole and bool((column.levels >= 0).all())


def _declared_count(column: Column, has_followup: bool) -> Outcome:
    if not has_followup:
        raise InputError(f"event={COUNT!r} asks for rates, so it needs followup=, the column of times at risk.")
    if not _could_be_count(column):
        raise InputError(f"Outcome {quoted(column.name)} is not a count: it must hold whole numbers of 0 or more.")
    return Outcome(column, "count")


def _plain_count(column: Column) -> Outcome:
    """Return an outcome that has follow-up time and is not 0/1 as a count. Refuse it if it might be a status."""
    name = name_words(column.name)
    if _could_be_count(column) and not _NAME_OF_A_STATUS.search(name):
        has_many_values = len(column.levels) >= FEWEST_VALUES_OF_A_PLAIN_COUNT
        if has_many_values or _NAME_OF_A_COUNT.search(name):
            note = (
                f"Outcome {quoted(column.name)} is read as a count of events, so rates are compared. If its values "
                "are the codes of a status, recode it as 1 for the event and 0 for censoring."
            )
            return Outcome(column.with_note(note), "count")

    if len(column.levels) == 2:
        way_out = "Say which value is the event: event=... in Python, --event in a command."
    else:
        way_out = (
            "If these are the codes of a status, recode it as 1 for the event and 0 for censoring. Competing risks "
            "are not modelled, so combine events that rule each other out."
        )
    if _could_be_count(column):
        way_out += f" If it does count events, say event={COUNT!r} (--event {COUNT})."
    raise InputError(
        f"With followup, the outcome must say whether the event happened, or how many times. {quoted(column.name)} "
        f"has the values {describe_levels(column)}. {way_out}"
    )
