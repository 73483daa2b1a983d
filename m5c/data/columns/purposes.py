"""Guess from a column's name whether it is an ID, a code for a place, or a sampling weight."""

import re

import numpy as np

from m5c.data.columns.column import Column
from m5c.data.columns.names import name_words

# The patterns are matched against `name_words`, in which "siteID" and "Site_Id" are both "site id".
_NUMBERED = r"( ?(id|no|nr|num|number|code|key|#))"
_PERSON = (
    "participant|subject|subj|patient|respondent|resp|person|individual|student|pupil|employee|customer|member|case|"
    "record|row|obs|serial|teilnehmer|proband|paciente|participante|sujeto|sujet|deelnemer|paziente"
)
PERSON_NAME = rf"({_PERSON}){_NUMBERED}?"
_ID_NAME = re.compile(
    rf"(.* )?(id|uuid|guid|seqn|mrn|rowid|pid|ptid|usubjid|idx|rownames)|(id|unnamed:) .*|index|{PERSON_NAME}"
)
_PLACE = (
    "site|cent(er|re|ro)|clinic|hospital|hosp|facility|provider|practice|ward|region|county|district|state|province|"
    "country|village|cluster|psu|strat(um|a)|firm|household|zentrum|klinik|schule|escuela|[ée]cole"
)
_PLACE_CODE_NAME = re.compile(
    rf"({_PLACE}){_NUMBERED}?|(.* )?(id|code|zip|zipcode|postcode|plz|fips|cep)|(school|class|classroom){_NUMBERED}"
)
_SAMPLING_WEIGHT_NAME = re.compile(
    r".*((sampl|surv|svy|design|final|post ?strat|person|hh|household|pop|prob|rak)\w* ?(weight|wgt|wght|wt)s?)\d*|"
    r"[pfsa] ?(weight|wgt)s?|i?ptw|ipw|perwt|hhwt|llcpwt|wt(mec|int)\w*|wtfa\w*|pspwght|dweight|anweight|"
    r"gewichtung|pond[ée]ration|ponderador|factor de expansi[oó]n"
)
_BARE_WEIGHT_NAME = re.compile(r"w|wt|wgt|weights?|gewicht|peso|poids")

# With two values, it makes no difference whether a column is a number or a category.
_FEWEST_VALUES = 3
# A column called "school" or "class" holds years of schooling or a grade, unless its values go beyond this.
_MOST_YEARS_OF_SCHOOL = 30
# Normalized sampling weights average 1, to within this.
_TOLERANCE_OF_A_MEAN_OF_ONE = 0.1
# Weights that count people are large, and vary more (as SD over mean) than the weights of bodies do.
_SMALLEST_MEAN_OF_POPULATION_WEIGHTS = 100
_LARGEST_VARIATION_OF_BODY_WEIGHTS = 0.6


def has_id_name(label: object) -> bool:
    """Return whether a column's name is one that IDs usually have."""
    return _ID_NAME.fullmatch(name_words(label)) is not None


def is_place_code(column: Column) -> bool:
    """Return whether the name says that the column's numbers stand for sites or groups."""
    if column.kind != "number" or len(column.levels) < _FEWEST_VALUES or not column.is_whole:
        return False
    name = name_words(column.name)
    if name in ("school", "class", "classroom"):
        return bool(column.levels[-1] > _MOST_YEARS_OF_SCHOOL)
    return _PLACE_CODE_NAME.fullmatch(name) is not None


def is_sampling_weight(column: Column) -> bool:
    """Return whether the column seems to hold sampling weights. For a bare name such as "weight", its values decide."""
    if column.kind != "number" or len(column.levels) < _FEWEST_VALUES or column.levels[0] < 0:
        return False
    name = name_words(column.name)
    if not _BARE_WEIGHT_NAME.fullmatch(name):
        return _SAMPLING_WEIGHT_NAME.fullmatch(name) is not None
    mean = np.average(column.levels, weights=column.counts)
    if abs(mean - 1) < _TOLERANCE_OF_A_MEAN_OF_ONE:
        return True
    variation = np.sqrt(np.cov(column.levels, fweights=column.counts)) / mean
    counts_people = mean > _SMALLEST_MEAN_OF_POPULATION_WEIGHTS and variation > _LARGEST_VARIATION_OF_BODY_WEIGHTS
    return bool(counts_people and name != "w")
