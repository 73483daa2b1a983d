"""Covariates that determine the outcome or the treatment, alone or together."""

import numpy as np
import pandas as pd
import pytest
from warning_support import BASELINE, clinic, findings, many_confounders, other_columns

from m5c.estimation.diagnostics.finding import Kind

COPIES = {
    "rounded": lambda y: y.round(1),
    "whole": lambda y: y.round(),
    "logged": lambda y: -np.log(y + 10),
    "dichotomized": lambda y: y < 1.5,
    "categorized": lambda y: pd.cut(y, [-99, 2, 5, 99], labels=["low", "usual", "high"]),
}


@pytest.mark.parametrize("copy", COPIES)
def test_a_copy_of_the_outcome_draws_exactly_one_warning(copy):
    frame = clinic(n=500)
    found = findings(frame.assign(again=COPIES[copy](frame["y"])), None)
    assert list(found) == [Kind.OUTCOME_DETERMINED]
    assert found[Kind.OUTCOME_DETERMINED].columns == ("again",)


def test_an_outcome_that_was_cut_from_a_covariate_is_noticed():
    frame = clinic(n=500)
    found = findings(frame.assign(grams=frame["y"], y=frame["y"] < 3), None)
    assert found[Kind.OUTCOME_DETERMINED].columns == ("grams",)


@pytest.mark.parametrize(("cause", "strength"), [("smoker", 30), ("score", 10)])
def test_a_strong_cause_of_the_outcome_is_not_taken_for_a_copy(cause, strength):
    frame = clinic(n=500)
    assert Kind.OUTCOME_DETERMINED not in findings(frame.assign(y=frame["y"] + strength * frame[cause]))


def test_an_outcome_with_almost_no_noise_is_accepted_if_the_treatment_shows_in_it():
    frame = clinic(n=500)
    assert Kind.OUTCOME_DETERMINED not in findings(frame.assign(y=frame["age"] + 20 * frame["score"] + frame["t"]))


def test_a_change_score_beside_both_of_its_parts_names_both():
    frame = clinic(n=500)
    start = np.random.default_rng(9).normal(80, 3, 500)
    frame = frame.assign(start=start.round(1), end=(start + frame["y"]).round(1))
    found = findings(frame, None)
    assert list(found) == [Kind.OUTCOME_DETERMINED]
    assert set(found[Kind.OUTCOME_DETERMINED].columns) == {"start", "end"}


def test_a_composite_endpoint_beside_its_components_names_them():
    rng = np.random.default_rng(3)
    frame = clinic().assign(stroke=rng.random(800) < 0.1, infarct=rng.random(800) < 0.15, died=rng.random(800) < 0.1)
    frame["y"] = frame["stroke"] | frame["infarct"] | frame["died"]
    assert set(findings(frame, None)[Kind.OUTCOME_DETERMINED].columns) == {"stroke", "infarct", "died"}


def test_a_dose_that_only_the_treated_have_draws_exactly_one_warning():
    frame = clinic(n=500)
    found = findings(frame.assign(dose=frame["t"] * frame["age"]), None)
    assert list(found) == [Kind.TREATMENT_DETERMINED]
    assert found[Kind.TREATMENT_DETERMINED].columns == ("dose",)


@pytest.mark.parametrize("estimand", ["att", "atc", "ate"])
@pytest.mark.parametrize("is_skewed", [False, True])
def test_a_rule_on_several_covariates_names_those_in_the_rule(estimand, is_skewed):
    frame = many_confounders(n=600, n_columns=6)
    in_rule = ["x0", "x1", "x2", "x3"]
    if is_skewed:
        frame[in_rule] = np.exp(0.6 * frame[in_rule])
    total = frame[in_rule].sum(axis=1)
    frame["t"] = total > total.quantile(0.7)
    found = findings(frame, other_columns(frame), estimand=estimand)
    assert list(found) == [Kind.TREATMENT_DETERMINED]
    assert set(found[Kind.TREATMENT_DETERMINED].columns) == set(in_rule)


def test_groups_that_are_separable_only_because_the_table_is_wide_are_not_said_to_follow_a_rule():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(80, 40))).add_prefix("x")
    frame = frame.assign(t=np.arange(80) < 12, y=rng.normal(size=80))
    assert Kind.TREATMENT_DETERMINED not in findings(frame, other_columns(frame))
    assert Kind.TREATMENT_DETERMINED not in findings(clinic(confounding=2.0), BASELINE)


def test_a_study_that_was_restricted_to_the_overlap_is_told_only_whom_it_dropped():
    frame = clinic().assign(ward="general")
    frame.loc[(frame["t"] == 1) & (frame.index % 3 > 0), "ward"] = "ICU"
    assert list(findings(frame, [*BASELINE, "ward"])) == [Kind.TREATMENT_DETERMINED]
    assert list(findings(frame, [*BASELINE, "ward"], exact="ward")) == [Kind.UNMATCHED_UNITS]
