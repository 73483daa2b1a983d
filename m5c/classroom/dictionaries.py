"""The data dictionaries of the simulated tables in `worlds.py`."""

from typing import NamedTuple

import pandas as pd

from m5c._utils.errors import check_choice
from m5c.data.examples.dataset import YES_OR_NO


class Entry(NamedTuple):
    """One row of a data dictionary."""

    column: str
    role: str
    meaning: str
    unit_or_coding: str


DICTIONARIES = {
    "ten_students": [
        Entry("tutored", "treatment", "The student had a tutor this year", YES_OR_NO),
        Entry("exam", "outcome", "Score in this year's exam", "points"),
        Entry("prior", "covariate", "Score in last year's exam", "points"),
    ],
    "exercise_study": [
        Entry("runs", "treatment", "Took up running at the start of the year", YES_OR_NO),
        Entry("health", "outcome", "Health at the end of the year; higher is better", "points"),
        Entry("age", "covariate", "Age at the start of the year", "years"),
        Entry("weight_lost", "measured later", "Weight lost during the year; negative if gained", "kilograms"),
        Entry("in_race", "measured later", "Entered a charity race after the end of the year", YES_OR_NO),
    ],
    "clinic_visits": [
        Entry("treated", "treatment", "The patient takes the drug; the same at every visit", YES_OR_NO),
        Entry("pain", "outcome", "Pain at this visit; higher is worse", "points"),
        Entry("age", "covariate", "Age before the first visit", "years"),
        Entry("severity", "covariate", "Severity of the illness before the first visit", "0 is average"),
        Entry("patient", "cluster", "The patient who made this visit", "a number from 0 to 199"),
    ],
    "training_course": [
        Entry("trained", "treatment", "The worker took the course", YES_OR_NO),
        Entry("wage", "outcome", "Wage a year later", "dollars an hour"),
        Entry("skill", "covariate", "Score in a test before the course", "points, from 0 to 10"),
        Entry("gain", "never observed", "The true effect of the course on this worker's wage", "dollars an hour"),
    ],
    "heart_registry": [
        Entry("new_drug", "treatment", "Was given the new drug on joining the registry", YES_OR_NO),
        Entry("died", "outcome", "Died while being followed", YES_OR_NO),
        Entry("months", "follow-up time", "Time from joining until death or the end of the study", "months"),
        Entry("age", "covariate", "Age on joining", "years"),
    ],
    "diet_study": [
        Entry("diet", "treatment", "The patient followed a low-salt diet", YES_OR_NO),
        Entry("after", "outcome", "Blood pressure a year later", "mm Hg"),
        Entry("age", "covariate", "Age at the start", "years"),
        Entry("before", "covariate", "Blood pressure at the start; missing for some patients", "mm Hg"),
    ],
}


def dictionary(name: str) -> pd.DataFrame:
    """Return the data dictionary of the table that the function `name` makes, in the form of `Dataset.dictionary`."""
    check_choice("The table", name, DICTIONARIES)
    return pd.DataFrame(DICTIONARIES[name], columns=["column", "role", "meaning", "unit or coding"])
