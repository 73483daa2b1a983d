"""Check follow-up times, and compute how many events each row would be expected to have in its time at risk."""

import numpy as np
import pandas as pd

from m5c._utils.errors import InputError, quoted
from m5c.data.columns.column import Column, describe_row
from m5c.data.outcome import Outcome, OutcomeKind


def check_times(followup: Column, cells: pd.Series) -> None:
    """Refuse a follow-up column that does not hold lengths of time. `cells` is the column as the user gave it."""
    name = quoted(followup.name)
    if followup.kind == "date":
        raise InputError(
            f"followup must be a length of time, but {name} holds dates. Subtract the date on which each row's "
            "follow-up began."
        )
    if followup.kind != "number":
        raise InputError(f"followup must be a length of time, but {name} holds text. Recode it as numbers.")
    is_negative = followup.values() < 0
    if is_negative.any():
        first = describe_row(cells, int(np.argmax(is_negative)))
        raise InputError(
            f"The follow-up time {name} is negative in {is_negative.sum():,} rows; the first is {first}. "
            "Correct those times, or remove the rows."
        )


def check_events(outcome: Outcome, followup: Column, is_treated: np.ndarray, cells: pd.Series) -> None:
    """Refuse a table from which a group's risk or rate cannot be estimated. `cells` is the follow-up column."""
    has_event = outcome.column.values() > 0
    has_no_time = followup.values() == 0
    for group, in_group in (("treated units", is_treated), ("controls", ~is_treated)):
        if not has_event[in_group].any():
            raise InputError(
                f"None of the {in_group.sum():,} {group} has an event in {quoted(outcome.column.name)}, so the groups' "
                "hazards and rates cannot be compared. Check which value is the event (event=...), or use a more "
                "common outcome."
            )
        if has_no_time[in_group].all():
            raise InputError(f"The follow-up time {quoted(followup.name)} is 0 for all the {group}. Check the column.")
    is_impossible = has_event & has_no_time
    if outcome.kind == "count" and is_impossible.any():
        first = describe_row(cells, int(np.argmax(is_impossible)))
        raise InputError(
            f"{is_impossible.sum():,} rows count events in {quoted(outcome.column.name)} but have a follow-up time of "
            f"0; the first is {first}. Correct those times, or remove the rows."
        )


def expected_events(kind: OutcomeKind, outcome: Column, followup: Column, reference_rows: np.ndarray) -> np.ndarray:
    """Return, for every row, the events expected in its follow-up if it shared the hazard of `reference_rows`.

    For an event, this is their Nelson–Aalen cumulative hazard at the row's own time. For a count, it is their rate
    times the row's time. Every sum runs over the distinct times in order, so the order of the rows changes no digit.
    """
    n_times = len(followup.levels)
    time_codes = followup.codes[reference_rows]
    events = outcome.levels[outcome.codes[reference_rows]]
    events_at = np.bincount(time_codes, weights=events, minlength=n_times)
    leaving_at = np.bincount(time_codes, minlength=n_times)
    if kind == "count":
        time_at_risk = (leaving_at * followup.levels).sum()
        rate = events_at.sum() / time_at_risk if time_at_risk > 0 else 0.0
        return rate * followup.values()
    at_risk = np.cumsum(leaving_at[::-1])[::-1]
    # After the last reference row has left there are no events either, so the hazard there is 0 over 1.
    hazard = events_at / np.maximum(at_risk, 1)
    return np.cumsum(hazard)[followup.codes]
