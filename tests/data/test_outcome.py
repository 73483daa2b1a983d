"""The outcome is read in the same way however it is coded, and follow-up time is checked before it is used."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.hazard_regression import PHReg
from support import table

import m5c
from m5c.data.design import prepare
from m5c.settings import Roles

CLEAN = table()
HAS_EVENT = (CLEAN["y"] > 2).to_numpy()
FOLLOWED = CLEAN.assign(y=HAS_EVENT.astype(int), days=np.random.default_rng(1).integers(0, 40, len(CLEAN)))


def design_of(frame, **arguments):
    return prepare(frame, Roles("t", "y", **arguments))


def coded(no, yes):
    return CLEAN.assign(y=np.where(HAS_EVENT, yes, no))


@pytest.mark.parametrize(
    ("no", "yes", "event"),
    [
        (0, 1, None),
        (False, True, None),
        (1, 2, None),
        ("no", "Yes", None),
        ("alive", "dead", "Dead"),
        ("0_no", "1_yes", "1_yes"),
        (2, 1, 1),
        (1, 0, "0"),
        (0, 100, 100),
    ],
)
def test_every_coding_of_two_values_gives_the_same_outcome(no, yes, event):
    design = design_of(coded(no, yes), event=event)
    assert (design.outcome.values() == HAS_EVENT).all()
    assert design.outcome_kind == "binary"
    assert design.event_value == ("1" if yes is True else str(yes))


def test_a_recoded_outcome_has_a_notice_that_names_event():
    assert design_of(coded(0, 1)).notices == ()
    (notice,) = design_of(coded(1, 2)).notices
    assert "'1' as 0, '2' as 1" in notice
    assert "--event" in notice


def test_two_other_numbers_keep_their_units():
    in_percent = m5c.match(coded(0, 100), "t", "y")
    assert in_percent.effect == pytest.approx(100 * m5c.match(coded(0, 1), "t", "y").effect)


@pytest.mark.parametrize(
    ("frame", "event", "words"),
    [
        (coded("alive", "dead"), None, "event="),
        (coded("alive", "dead"), "died", "no row has 'died'"),
        (CLEAN, 1, "two values"),
        (CLEAN, "count", "followup"),
    ],
)
def test_an_event_that_cannot_be_found_is_refused(frame, event, words):
    with pytest.raises(m5c.InputError, match=words):
        design_of(frame, event=event)


def test_a_labelled_outcome_keeps_its_codes_after_a_merge(tmp_path):
    codes = np.resize([1, 2, 5], len(CLEAN))
    labels = {"y": {1: "poor", 2: "fair", 5: "excellent"}}
    CLEAN.drop(columns="city").assign(y=codes).to_stata(tmp_path / "health.dta", write_index=False, value_labels=labels)
    merged = m5c.read_table(tmp_path / "health.dta").merge(pd.DataFrame({"smoker": [0, 1]}), how="left", on="smoker")
    assert (design_of(merged).outcome.values() == codes).all()


# Follow-up time


def test_follow_up_time_is_never_a_covariate():
    design = design_of(FOLLOWED, followup="days")
    assert design.outcome_kind == "event"
    assert "days" not in [feature.name for feature in design.features]
    with pytest.raises(m5c.InputError, match="'days' is the followup"):
        design_of(FOLLOWED, followup="days", covariates=["age", "days"])


def test_the_trees_outcome_is_the_martingale_residual_of_the_comparison_group():
    design = design_of(FOLLOWED, followup="days")
    controls = FOLLOWED[FOLLOWED["t"] == 0]
    # With a coefficient of 0, a Cox model's baseline is the Nelson-Aalen estimate, just before each event time.
    model = PHReg(controls["days"], controls[["age"]], status=controls["y"])
    event_times, hazard_before, _ = model.baseline_cumulative_hazard(np.zeros(1))[0]
    is_covered = (FOLLOWED["days"] < event_times[-1]).to_numpy()
    next_event = np.searchsorted(event_times, FOLLOWED["days"][is_covered], side="right")
    residuals = design.tree_outcome(controls.index.to_numpy())
    np.testing.assert_allclose(residuals[is_covered], HAS_EVENT[is_covered] - hazard_before[next_event], atol=1e-12)
    assert residuals[controls.index].sum() == pytest.approx(0, abs=1e-9)


def test_the_trees_outcome_for_a_count_subtracts_the_comparison_groups_rate():
    frame = FOLLOWED.assign(y=CLEAN["age"] % 7, days=FOLLOWED["days"] + 1)
    design = design_of(frame, followup="days")
    controls = frame[frame["t"] == 0]
    rate = controls["y"].sum() / controls["days"].sum()
    assert design.outcome_kind == "count"
    np.testing.assert_allclose(design.tree_outcome(controls.index.to_numpy()), frame["y"] - rate * frame["days"])


def test_a_count_with_few_values_must_be_declared():
    frame = FOLLOWED.assign(y=CLEAN["age"] % 3, days=FOLLOWED["days"] + 1)
    with pytest.raises(m5c.InputError, match="codes of a status.*event='count'"):
        design_of(frame, followup="days")
    assert design_of(frame, followup="days", event="count").outcome_kind == "count"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"days": FOLLOWED["days"].mask(FOLLOWED.index == 3, -1)}, "negative in 1 rows; the first is data row 4"),
        ({"days": FOLLOWED["days"].mask(FOLLOWED.index == 3)}, r"'days' \(1\)"),
        ({"days": pd.to_datetime(FOLLOWED["days"], unit="D")}, "holds dates"),
        ({"days": 0}, "is 0 for all"),
        ({"y": FOLLOWED["y"] * (1 - FOLLOWED["t"])}, "treated units has an event"),
        ({"y": FOLLOWED["y"] * FOLLOWED["t"]}, "controls has an event"),
        ({"y": FOLLOWED["y"].mask(FOLLOWED.index == 3)}, r"'y' \(1\)"),
        ({"y": CLEAN["y"]}, "whether the event happened, or how many times"),
        ({"y": CLEAN["age"] % 7}, "follow-up time of 0"),
    ],
)
def test_unusable_follow_up_is_refused_even_with_imputation(change, words):
    with pytest.raises(m5c.InputError, match=words):
        design_of(FOLLOWED.assign(**change), followup="days", missing="impute")
