"""Warn when a table records how long each person was observed, and the analysis takes no account of it.

Numbers alone cannot show that a column is follow-up time, so the guess rests mainly on the column's name.
"""

import re
from collections.abc import Hashable, Iterator

import numpy as np

from m5c._utils.errors import InputError, quoted
from m5c.data.columns.cells import read_column
from m5c.data.columns.column import Column
from m5c.data.columns.names import name_words
from m5c.data.design import Design
from m5c.estimation.diagnostics.chance import smd_by_chance
from m5c.estimation.diagnostics.finding import Finding, Kind
from m5c.estimation.fit import Fit


def _any_of(*patterns: str) -> str:
    return f"({'|'.join(patterns)})"


# The patterns are matched against a name in lower case, with its words separated by spaces. Singular units, such as
# "day" and "year", are left out because they usually hold a calendar date.
_TIME = _any_of("time", "duration", "days", "weeks", "wks", "months", "years", "yrs")
_UNIT = rf"( (in )?{_TIME})?"
_END = _any_of("event", "death", "relapse", "recurrence", "failure", "censor(ed|ing)?")
_ENDPOINT = _any_of("surv(ival|ived)?", "os", "pfs", "dfs", "rfs", "efs")
_FOLLOW_UP = _any_of("follow(ed)? ?up", "fup?")
_OBSERVATION = _any_of(
    _FOLLOW_UP, _END, _ENDPOINT, "followed", "at ?risk", "obs(erved|ervation)?", "person", "patient", "exposure"
)

# These names can hardly mean anything but follow-up time.
PLAIN_TIME_NAME = re.compile(
    _any_of(
        rf"(total )?{_OBSERVATION} ?(in )?{_TIME}{_UNIT}",  # followup_days, futime, person_years
        rf"{_TIME} ?((of|in|under) )?{_OBSERVATION}{_UNIT}",  # years_at_risk, months_observed
        rf"{_TIME} ?(to|until|2) ?{_END}.*",  # time_to_death
        rf"(length (of )?)?{_FOLLOW_UP}( (length|period))?",  # follow_up, length_of_followup
        "(lenfol|pyears|pyrs|tte)",
    )
)
# These often mean follow-up time, but can also mean a wave of a panel, or how long someone has been ill.
VAGUE_TIME_NAME = re.compile(_any_of(rf"{_TIME}{_UNIT}", rf"{_TIME} (to|until) .+", "[a-z]time", "exposure", "stop"))
# These say that a column records whether follow-up ended in an event.
_EVENT = _any_of(_END, "(fu)?stat(us)?", "events", "deaths", "dead", "died", "cens", "delta", "fail(ed)?", "relapsed")
EVENT_NAME = re.compile(rf"((vital|is|any|{_ENDPOINT}) )?{_EVENT}( (status|event|flag))?")

# Times that vary by less than this share of their mean are as good as equal.
SMALLEST_RELATIVE_SD = 0.1
# A vaguely named column with fewer values than this is more likely to number the waves of a panel.
FEWEST_DISTINCT_TIMES = 15
# Whole numbers are taken for counts of events if the smallest of them is no larger than this.
LARGEST_SMALLEST_COUNT = 2


def find_warnings(fit: Fit) -> Iterator[Finding]:
    """Yield at most one warning, about the column that is most likely to be follow-up time."""
    design = fit.design
    if not design.has_outcome or design.followup is not None:
        return
    finding = _outcome_is_a_censored_time(design) or _outcome_ignores_a_time(design)
    if finding is not None:
        yield finding


def _outcome_ignores_a_time(design: Design) -> Finding | None:
    """Return a warning if the outcome is an event or a count, and another column looks like follow-up time."""
    outcome = design.outcome
    is_count = outcome.is_whole and 0 <= outcome.levels[0] <= LARGEST_SMALLEST_COUNT
    if not is_count or len(outcome.levels) < 2:
        return None
    time = _follow_up_column(design)
    if time is None:
        return None
    values = time.values()
    treated_mean = np.nanmean(values[design.is_treated])
    control_mean = np.nanmean(values[~design.is_treated])
    evidence = (
        f"{quoted(time.name)} looks like each row's time at risk. If it is, {quoted(outcome.name)} cannot be "
        "compared as it stands, because a row that is followed for longer has more time in which to have an event. "
        f"The times average {treated_mean:,.4g} among the treated and {control_mean:,.4g} among the controls."
    )
    advice = f"Name it with followup={quoted(time.name)} (--followup). Matching on it as a covariate does not help."
    return Finding(Kind.UNEQUAL_FOLLOW_UP, evidence, advice, (time.name,))


def _follow_up_column(design: Design) -> Column | None:
    """Return the column that looks most like follow-up time, whether or not it is a covariate."""
    for column in _columns_named_like(design, PLAIN_TIME_NAME):
        if _could_be_times(design, column):
            return column

    # A vague name needs support, either from the outcome's name or from a difference between the groups.
    outcome_is_an_event = EVENT_NAME.fullmatch(name_words(design.outcome.name))
    for column in _columns_named_like(design, VAGUE_TIME_NAME):
        if not _could_be_times(design, column) or len(column.levels) < FEWEST_DISTINCT_TIMES:
            continue
        if outcome_is_an_event or _differs_between_groups(design, column):
            return column
    return None


def _outcome_is_a_censored_time(design: Design) -> Finding | None:
    """Return a warning if the outcome looks like follow-up time, and another column says how follow-up ended."""
    outcome = design.outcome
    name = name_words(outcome.name)
    is_named_like_a_time = PLAIN_TIME_NAME.fullmatch(name) or VAGUE_TIME_NAME.fullmatch(name)
    if not is_named_like_a_time or len(outcome.levels) < FEWEST_DISTINCT_TIMES or not _could_be_times(design, outcome):
        return None
    for status in _columns_named_like(design, EVENT_NAME):
        if len(status.levels) == 2:
            evidence = (
                f"The outcome {quoted(outcome.name)} looks like a time to an event, and {quoted(status.name)} like the "
                "record of whether the event happened. If so, the times of rows without the event are censored, and "
                "a difference in mean times is biased."
            )
            advice = f"Use outcome={quoted(status.name)} with followup={quoted(outcome.name)} (--followup)."
            return Finding(Kind.UNEQUAL_FOLLOW_UP, evidence, advice, (status.name,))
    return None


def _columns_named_like(design: Design, pattern: re.Pattern[str]) -> Iterator[Column]:
    """Read the columns whose names fit a pattern, other than those that have a role of their own."""
    roles = design.roles
    taken: set[Hashable] = {roles.treatment, roles.outcome, roles.id, roles.cluster, roles.weights}
    for position, label in enumerate(design.frame.columns):
        if label in taken or not pattern.fullmatch(name_words(label)):
            continue
        try:
            yield read_column(design.frame.iloc[:, position])
        except InputError:
            continue  # A column that is not in use may hold anything.


def _could_be_times(design: Design, column: Column) -> bool:
    """Return whether a column holds numbers of 0 or more that vary, in both groups."""
    if column.kind != "number" or len(column.levels) < 2 or column.levels[0] < 0:
        return False
    is_known = column.codes >= 0
    if not is_known[design.is_treated].any() or not is_known[~design.is_treated].any():
        return False
    values = column.values()[is_known]
    return bool(values.std() > SMALLEST_RELATIVE_SD * values.mean())


def _differs_between_groups(design: Design, column: Column) -> bool:
    """Return whether a column's mean differs between the groups by more than chance explains."""
    values = column.values()
    treated = values[design.is_treated]
    controls = values[~design.is_treated]
    smd = (np.nanmean(treated) - np.nanmean(controls)) / np.nanstd(values)
    return bool(abs(smd) > smd_by_chance(len(treated), len(controls), 1))
