"""The record that every exercise returns, and two calculations that several of them share."""

from typing import Any, NamedTuple

import pandas as pd

from m5c.api import match
from m5c.data import examples
from m5c.result import MatchResult


class AnswerKey(NamedTuple):
    """An exercise's answer. An `int` is a count, which must be given exactly, whereas a `float` may be rounded."""

    right: str | int | float
    mistakes: dict[str, Any]  # the advice for each usual mistake, and the answer to which that mistake leads


def difference_in_means(frame: pd.DataFrame, treatment: str, column: str) -> float:
    """Return the column's mean among the treated minus its mean among the controls."""
    means = frame.groupby(treatment)[column].mean()
    return float(means[1] - means[0])


def match_example(name: str, **changes: Any) -> MatchResult:
    """Match an example by the refined method. `changes` are further arguments of `match`."""
    data = examples.load(name)
    arguments: dict[str, Any] = data.arguments | {"method": "refined"} | changes
    return match(data.frame, **arguments)
