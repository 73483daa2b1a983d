"""The checker accepts right answers however they are rounded, and explains the usual mistakes."""

import re
from pathlib import Path

import numpy as np
import pytest

from m5c.classroom.exercises import EXERCISES, agrees, verdict

RELEASED = Path(__file__).parents[1] / "released"


@pytest.mark.parametrize("name", EXERCISES)
def test_a_check_accepts_a_rounded_answer_and_names_each_usual_mistake(name, monkeypatch):
    key = EXERCISES[name]()
    # Some keys run several matches, so each is worked out only once.
    monkeypatch.setitem(EXERCISES, name, lambda: key)
    assert verdict(name, key.right) == "Right."
    for advice, value in key.mistakes.items():
        assert verdict(name, value) == f"Not yet. {advice}"
    if isinstance(key.right, float):
        assert verdict(name, round(key.right, 2)) == "Right."
        assert verdict(name, float(f"{key.right:.2g}")) == "Right."
        assert verdict(name, 1.13 * key.right).startswith("Not yet")


@pytest.mark.parametrize(
    ("answer", "value"),
    [(0.24, 0.2448), (0.245, 0.2448), (0.03, 0.0294), (-0.8, -0.796), (1800, 1794.3), (0.12, 0.125), (0.13, 0.125)],
)
def test_correct_rounding_is_accepted(answer, value):
    assert agrees(answer, value)


@pytest.mark.parametrize(
    ("answer", "value"),
    [(0.25, 0.2448), (0.2, 0.2448), (0.241, 0.2448), (0, 0.004), (3, 3.2), (1200, 1209), (1208, 1209), (np.nan, 1.0)],
)
def test_wrong_or_coarse_rounding_and_an_inexact_count_are_refused(answer, value):
    assert not agrees(answer, value)


def test_an_answer_of_the_wrong_kind_gets_advice():
    assert verdict("e-value", ...).startswith("Not answered")
    assert "one number" in verdict("e-value", [1, 2])
    assert "a word in quotes" in verdict("safe-covariate", 1)
    assert "sign is wrong" in verdict("e-value", -3.41)
    assert verdict("safe-covariate", " Age ") == "Right."
    assert verdict("e-value", np.array([3.414])) == "Right."


def test_every_exercise_in_a_released_lesson_can_still_be_checked():
    names = set()
    for path in RELEASED.glob("*/notebooks/*.ipynb"):
        names.update(re.findall(r'check\(\\"([\w-]+)\\", answer', path.read_text("utf-8")))
    assert names
    assert names <= set(EXERCISES)
