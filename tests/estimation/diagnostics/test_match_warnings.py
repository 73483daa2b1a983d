"""Warnings about overlap, balance, unmatched units and precision: one for each cause, and none for chance."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.special import expit
from warning_support import BASELINE, clinic, findings, many_confounders, other_columns

import m5c
from m5c.estimation.diagnostics import unmatched
from m5c.estimation.diagnostics.collect import one_for_each_cause
from m5c.estimation.diagnostics.finding import Finding, Kind
from m5c.estimation.diagnostics.subgroups import unbalanced_subgroups
from m5c.estimation.diagnostics.verdict import checks_made


def test_the_manual_explains_every_kind_of_warning_in_order():
    page = (Path(__file__).parents[3] / "docs" / "warnings.md").read_text("utf-8")
    assert re.findall(r"^### (.*)", page, re.MULTILINE) == [kind.value for kind in Kind]


@pytest.mark.parametrize("name", ["nhefs", "tutoring"])
def test_the_clean_examples_draw_no_warning_and_no_all_clear(name):
    data = m5c.datasets.load(name)
    result = m5c.match(data.frame, **data.arguments, method="refined")
    assert result.warnings == ()
    assert "placebo" in checks_made(result.fit)[0]
    assert "No check can detect an unmeasured confounder" in checks_made(result.fit)[-1]


def test_small_randomized_trials_rarely_draw_a_warning_although_their_smds_exceed_the_usual_limit():
    n_above_limit = 0
    n_warned = 0
    for seed in range(15):
        frame = many_confounders(seed, n=140, n_columns=5)
        frame["t"] = np.random.default_rng(seed).permutation(140) < 60
        frame["y"] = frame["x0"] + np.random.default_rng(seed + 50).normal(size=140)
        found = findings(frame, other_columns(frame), "paper", psi=8)
        n_warned += bool(found)
        fit = m5c.match(frame, "t", "y", psi=8).fit
        n_above_limit += fit.worst_smd > 0.1
        assert ("chance alone" in " ".join(checks_made(fit, with_placebo=False))) == (fit.worst_smd > 0.1 and not found)
    assert n_above_limit >= 10
    assert n_warned <= 1


@pytest.mark.parametrize("method", ["paper", "refined"])
def test_a_covariate_without_overlap_draws_one_warning_that_holds_its_consequences(method):
    frame = clinic(n=500)
    frame["age"] += 18 * frame["t"]
    found = findings(frame, ["age"], method)
    assert list(found) == [Kind.POOR_OVERLAP]
    n_older = (frame["age"] > frame.loc[frame["t"] == 0, "age"].max()).sum()
    assert f"age outside their range ({n_older})" in found[Kind.POOR_OVERLAP].evidence
    assert "|SMD| is above 0.1" in found[Kind.POOR_OVERLAP].evidence


def test_a_level_that_no_control_has_matters_only_if_several_patients_have_it():
    frame = clinic(n=400).assign(ward="general")
    treated = frame.index[frame["t"] == 1]
    frame.loc[treated[:1], "ward"] = "ICU"
    assert not findings(frame, [*BASELINE, "ward"])
    frame.loc[treated[:12], "ward"] = "ICU"
    found = findings(frame, [*BASELINE, "ward"])
    assert list(found) == [Kind.POOR_OVERLAP]
    assert "ward = ICU (12)" in found[Kind.POOR_OVERLAP].evidence


@pytest.mark.parametrize(
    ("design", "advice", "remedy"),
    [
        ({"method": "paper"}, 'method="refined"', {"method": "refined"}),
        ({"ratio": 1}, "max_smd=0.05", {"ratio": 1, "max_smd": 0.05}),
    ],
)
def test_poor_balance_names_an_option_that_fixes_it_and_the_bias_that_it_causes(design, advice, remedy):
    frame = many_confounders()
    found = findings(frame, other_columns(frame), **design)
    assert list(found) == [Kind.POOR_BALANCE]
    assert advice in found[Kind.POOR_BALANCE].advice
    assert advice not in found[Kind.POOR_BALANCE].without_advice
    assert "which is why it is wide" in found[Kind.POOR_BALANCE].evidence
    assert Kind.POOR_BALANCE not in findings(frame, other_columns(frame), **remedy)


def test_a_wide_interval_is_blamed_on_bias_even_if_every_smd_is_small():
    frame = many_confounders(n_columns=4)
    frame["y"] += 5 * frame[other_columns(frame)].sum(axis=1)
    assert m5c.match(frame, "t", "y").worst_smd < 0.1
    assert list(findings(frame, other_columns(frame), "paper")) == [Kind.LARGE_BIAS]


def test_unequal_variances_are_named():
    frame = clinic(confounding=0)
    frame["score"] *= np.where(frame["t"] == 1, 0.3, 1)
    assert findings(frame, ratio=2)[Kind.UNEVEN_SPREAD].columns == ("score",)


def test_dropped_units_are_counted_once_for_all_subgroups():
    frame = clinic()
    frame.loc[(frame["t"] == 1) & (frame["age"] > 70), "age"] += 30
    n_too_old = int((frame["age"] > 100).sum())
    finding = findings(frame, caliper={"age": 10}, subgroups="smoker")[Kind.UNMATCHED_UNITS]
    assert finding.evidence.startswith(f"{n_too_old} of the {frame['t'].sum()} treated units found no controls")
    assert f"describes only the {frame['t'].sum() - n_too_old} that were matched" in finding.evidence


def test_the_advice_on_unmatched_units_is_true():
    frame = clinic().assign(ward=np.arange(800) % 25)
    frame["y"] += 9 * (frame["score"] > 0) * frame["age"] / 50
    design = {"exact": "ward", "caliper": {"age": 2}}
    paper, refined = (m5c.match(frame, "t", "y", BASELINE, method=name, **design) for name in ("paper", "refined"))
    n_rescued = paper.n_unmatched - refined.n_unmatched
    assert (
        f"{n_rescued} of them have such a match"
        in findings(frame, BASELINE, "paper", **design)[Kind.UNMATCHED_UNITS].advice
    )
    assert "min_ratio=1" in findings(frame, ratio=2, exact="ward")[Kind.UNMATCHED_UNITS].advice


def test_a_sample_that_may_be_far_from_the_largest_says_so():
    fit = m5c.match(clinic(n=200), "t", "y", ratio=1, max_smd=0.1).fit
    assert Kind.SOLVER_STOPPED not in [finding.kind for finding in unmatched.find_warnings(fit)]
    selection = fit.matches.selection
    stopped = replace(selection, upper_bound=selection.kept + 10)
    fit.matched_sample.matches = replace(fit.matches, selection=stopped)
    assert f"could keep up to {selection.kept + 10}" in next(unmatched.find_warnings(fit)).evidence


def test_subgroups_that_were_selected_in_opposite_ways_are_flagged_until_they_are_matched_apart():
    rng = np.random.default_rng(4)
    frame = many_confounders(n=2400, n_columns=6).assign(coast=rng.choice(["east", "west"], 2400))
    covariates = other_columns(frame)
    total = frame.filter(like="x").sum(axis=1)
    selection = np.where(frame["coast"] == "east", 0.4, -0.4) * total
    frame = frame.assign(t=rng.binomial(1, expit(selection - 1)), y=total + rng.normal(size=2400))
    together = m5c.match(frame, "t", "y", covariates, method="refined").fit
    (finding,) = unbalanced_subgroups(together, "coast")
    assert "subgroups='coast'" in finding.advice
    assert not findings(frame, covariates, subgroups="coast")


def test_small_random_subgroups_are_not_flagged():
    frame = clinic().assign(group=np.random.default_rng(1).choice(list("abcdefgh"), 800))
    fit = m5c.match(frame, "t", "y", BASELINE, method="refined").fit
    assert fit.effects_by("group")["worst_smd"].max() > 0.1
    assert unbalanced_subgroups(fit, "group") == []


def test_too_little_information_is_named_by_its_cause():
    frame = clinic(confounding=0)
    assert list(findings(frame.assign(y=3))) == [Kind.CONSTANT_OUTCOME]
    assert list(findings(frame.assign(y=frame.index % 90 == 0))) == [Kind.FEW_EVENTS]
    assert list(findings(frame.assign(y=frame["y"] * (frame.index % 90 == 0)))) == [Kind.FEW_EVENTS]
    assert list(findings(frame.assign(t=frame.index < 20))) == [Kind.SMALL_SAMPLE]


def test_a_finding_about_other_columns_is_not_merged_into_a_cause():
    overlap = Finding(Kind.POOR_OVERLAP, "A.", "Do this.", ("age",))
    same_column = Finding(Kind.UNEVEN_SPREAD, "B.", "Do that.", ("age",))
    other_column = Finding(Kind.POOR_BALANCE, "C.", columns=("age", "sex"))
    merged = one_for_each_cause([same_column, other_column, overlap, overlap])
    assert list(map(str, merged)) == ["Poor overlap. A. B. Do this.", "Poor balance. C."]
