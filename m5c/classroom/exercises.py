"""Check a student's answer to one of the lessons' exercises, as in `check("e-value", 3.41)`."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from m5c._utils.errors import check_choice
from m5c.classroom.answers import foundations, method, practice
from m5c.classroom.answers.key import AnswerKey

# Users' copies of the lessons ask for these by name, so no name may be removed or given another meaning.
EXERCISES: dict[str, Callable[[], AnswerKey]] = foundations.KEYS | method.KEYS | practice.KEYS

# This allows for a student who rounds the intermediate steps to three digits.
RELATIVE_TOLERANCE = 0.005
# Two numbers that differ by less than this differ only by the computer's own rounding.
TIE = 1e-9
# A rounded answer must keep this many significant digits, or else this many decimal places.
FEWEST_DIGITS = 2

WRONG_SIGN = "The size is right, but the sign is wrong. Check the order of your subtraction."


def check(name: str, answer: Any) -> None:
    """Print whether an answer is right, and if it is not, what probably went wrong.

    Parameters
    ----------
    name : str
        The name of the exercise, as the lesson gives it.
    answer : number or str
        The answer. A number may be rounded to two significant digits or to two decimal places. A count must be exact.

    Examples
    --------
    >>> check("e-value", 3.4)
    Right.
    """
    print(verdict(name, answer))


def verdict(name: str, answer: Any) -> str:
    """Return the sentence that `check` prints."""
    check_choice("The exercise", name, EXERCISES)
    if answer is ...:
        return "Not answered yet. Put your answer in place of the three dots, and run the cell again."
    if np.size(answer) == 1:
        answer = np.asarray(answer).item()

    key = EXERCISES[name]()
    if isinstance(key.right, str):
        if not isinstance(answer, str):
            return f"Not yet. The answer is a word in quotes, and this is of type {type(answer).__name__}."
        mistakes = key.mistakes
    else:
        if not isinstance(answer, int | float):
            return f"Not yet. The answer is one number, and this is of type {type(answer).__name__}."
        mistakes = key.mistakes | {WRONG_SIGN: -key.right}

    if agrees(answer, key.right):
        return "Right."
    for advice, value in mistakes.items():
        if agrees(answer, value):
            return f"Not yet. {advice}"
    return "Not yet. Go through the steps above once more, and keep at least two significant digits."


def agrees(answer: Any, value: str | int | float) -> bool:
    """Return whether an answer is this word, this count, or this number after any reasonable rounding."""
    if isinstance(value, str):
        return bool(answer.strip().lower() == value)
    if isinstance(value, int):
        return math.isclose(answer, value, abs_tol=TIE)
    return math.isclose(answer, value, rel_tol=RELATIVE_TOLERANCE, abs_tol=TIE) or _is_rounding_of(answer, value)


def _is_rounding_of(answer: float, value: float) -> bool:
    """Return whether rounding `value` can give `answer`. A half may be rounded either way."""
    if value == 0 or answer == 0:
        return False
    # Rounding to this many decimal places leaves two significant digits. It is negative for a number such as 1,794.
    places_for_two_digits = FEWEST_DIGITS - 1 - math.floor(math.log10(abs(value)))
    # With three significant digits or more, a rounded answer is already within RELATIVE_TOLERANCE.
    for places in (places_for_two_digits, FEWEST_DIGITS):
        has_no_more_places = abs(answer - round(answer, places)) < TIE
        is_nearest = abs(answer - value) < 0.5 * 10.0**-places + TIE
        if has_no_more_places and is_nearest:
            return True
    return False
