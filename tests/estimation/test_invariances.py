"""Changes to a table that must change no result, for every estimand and both methods."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit
from support import both_methods, every_estimand, matched, tied_table

import m5c

COVARIATES = ["x0", "x1", "x2", "x3"]
OUTCOMES = {
    "continuous": {"outcome": "score"},
    "binary": {"outcome": "event"},
    "time to event": {"outcome": "event", "followup": "time", "horizon": 1.0},
    "count": {"outcome": "visits", "followup": "time"},
}
every_outcome = pytest.mark.parametrize("outcome", OUTCOMES.values(), ids=OUTCOMES)
OPPOSITE_ESTIMAND = {"att": "atc", "atc": "att", "ate": "ate"}


@pytest.fixture(scope="module")
def frame():
    """The groups differ enough to leave a bias, and their risks differ enough for a wrong slope to show."""
    rng = np.random.default_rng(0)
    n = 500
    table = pd.DataFrame(rng.normal(size=(n, 4)), columns=COVARIATES)
    severity = table.sum(axis=1)
    table["t"] = rng.binomial(1, expit(0.4 * severity))
    table["score"] = severity + table["t"] + rng.normal(size=n)
    table["event"] = rng.binomial(1, expit(0.4 * severity - 1 + 1.5 * table["t"]))
    table["time"] = rng.exponential(2, n).round(2) + 0.01
    table["visits"] = rng.poisson(table["time"] * np.exp(0.2 * severity))
    return table


def contrasts(table, **arguments):
    """Return every contrast with its interval, standard error and bias."""
    return m5c.match(table, "t", covariates=COVARIATES, **arguments).fit.contrast_table


@both_methods
@every_estimand
@every_outcome
def test_swapping_the_groups_negates_differences_and_inverts_ratios(frame, method, estimand, outcome):
    original = contrasts(frame, method=method, estimand=estimand, **outcome)
    swapped = contrasts(frame.assign(t=1 - frame["t"]), method=method, estimand=OPPOSITE_ESTIMAND[estimand], **outcome)
    for name, row in swapped.iterrows():
        values = row[["estimate", "ci_high", "ci_low"]].to_numpy(float)
        turned_back = 1 / values if row["is_ratio"] else -values
        assert original.loc[name, ["estimate", "ci_low", "ci_high"]].tolist() == pytest.approx(turned_back), name
    np.testing.assert_allclose(original["bias"], -swapped["bias"], atol=1e-9)
    np.testing.assert_allclose(original["p_value"], swapped["p_value"], rtol=1e-6)


@both_methods
@every_estimand
@every_outcome
def test_unit_weights_clusters_of_one_and_an_unused_column_change_nothing(frame, method, estimand, outcome):
    arguments = {"method": method, "estimand": estimand, **outcome}
    plain = contrasts(frame, **arguments)
    extended = frame.assign(one=1.0, person=np.arange(len(frame)), unused=frame["score"].rank())
    for option in ({}, {"weights": "one"}, {"cluster": "person"}):
        pd.testing.assert_frame_equal(contrasts(extended, **arguments, **option), plain, rtol=1e-7, atol=1e-10)


@both_methods
@every_estimand
def test_the_coding_of_a_two_valued_outcome_changes_nothing(frame, method, estimand):
    def match(coded):
        return m5c.match(frame.assign(y=coded), "t", "y", COVARIATES, method=method, estimand=estimand)

    zero_one = match(frame["event"])
    for coded in (frame["event"] + 1, frame["event"].map({0: "no", 1: "yes"})):
        recoded = match(coded)
        pd.testing.assert_frame_equal(recoded.contrasts, zero_one.contrasts)
        assert recoded.sensitivity == zero_one.sensitivity

    percentages = match(100 * frame["event"])
    assert percentages.ci == pytest.approx(100 * np.array(zero_one.ci), rel=1e-6)
    assert percentages.sensitivity.e_value_ci == pytest.approx(zero_one.sensitivity.e_value_ci, rel=1e-6)


@both_methods
@every_estimand
@pytest.mark.parametrize("subgroups", [None, "site"])
def test_a_trial_agrees_with_the_two_by_two_table(method, estimand, subgroups):
    # The risks lie on either side of a half, so each sample subtracts a different median from the outcome.
    cell = pd.DataFrame({"t": [1] * 200 + [0] * 200, "y": [1] * 130 + [0] * 70 + [1] * 20 + [0] * 180})
    cells = [cell.assign(x=x, site=site) for x in (0, 1) for site in ("north", "south")]
    trial = pd.concat(cells, ignore_index=True)
    found = m5c.match(trial, "t", "y", ["x"], method=method, estimand=estimand, subgroups=subgroups).contrasts

    counts = sm.stats.Table2x2(np.array([[520, 280], [80, 720]]))
    difference = sm.stats.confint_proportions_2indep(520, 800, 80, 800, method="wald")
    assert found.loc["risk_ratio"].tolist() == pytest.approx([counts.riskratio, *counts.riskratio_confint()], rel=0.004)
    assert found.loc["odds_ratio"].tolist() == pytest.approx([counts.oddsratio, *counts.oddsratio_confint()], rel=0.004)
    assert found.loc["risk_difference"].tolist() == pytest.approx([0.55, *difference], abs=0.0005)


def test_subgroups_with_different_medians_give_the_ratio_of_the_stratified_trial():
    def site(name, treated_events, control_events):
        events = np.concatenate([np.arange(300) < treated_events, np.arange(300) < control_events])
        return pd.DataFrame(
            {"site": name, "t": np.repeat([1, 0], 300), "y": events.astype(int), "x": np.arange(600) % 2}
        )

    trial = pd.concat([site("high", 270, 210), site("low", 90, 30)], ignore_index=True)
    found = matched(trial, covariates=["x"], subgroups="site").fit.contrast_table.loc["risk_ratio"]

    # Each treated unit adds its own outcome and its site's control risk. Each control adds its noise within its site.
    treated = trial.query("t == 1")
    controls = trial.query("t == 0")
    control_risk = controls.groupby("site")["y"].mean()
    of_treated = treated["y"] / 0.6 - treated["site"].map(control_risk) / 0.4
    of_controls = (controls["y"] - controls["site"].map(control_risk)) / 0.4
    assert found["estimate"] == pytest.approx(1.5)
    assert found["se"] == pytest.approx(np.sqrt((of_treated.var() + of_controls.var()) / 600), rel=0.01)


@both_methods
@every_estimand
def test_a_huge_constant_added_to_the_outcome_changes_nothing(frame, method, estimand):
    rounded = frame.assign(y=(64 * frame["score"]).round() / 64)
    small = m5c.match(rounded, "t", "y", COVARIATES, method=method, estimand=estimand)
    huge = m5c.match(rounded.eval("y = y + 2 ** 30"), "t", "y", COVARIATES, method=method, estimand=estimand)
    pd.testing.assert_frame_equal(huge.estimates, small.estimates, rtol=1e-10)


@pytest.mark.parametrize(
    "options",
    [
        {"estimand": "ate", "weights": "w", "cluster": "site", "method": "refined"},
        {"subgroups": "b"},
        {"outcome": "event", "followup": "time", "estimand": "ate"},
        {"outcome": "event", "followup": "time", "ratio": 1, "method": "refined"},
    ],
)
def test_row_order_changes_no_digit(options):
    rng = np.random.default_rng(0)
    table = tied_table(n=600)
    table["site"] = table.index % 40
    table["w"] = 1 + table.index % 7 / 3
    table["time"] = rng.exponential(1, 600).round(2)
    table["event"] = rng.binomial(1, 0.3, 600)
    arguments = {"outcome": "y", "covariates": ["a", "c", "d"], **options}
    first = m5c.match(table, "t", **arguments).fit
    second = m5c.match(table.sample(frac=1, random_state=0), "t", **arguments).fit
    for name in ("estimates", "contrast_table", "unadjusted_contrasts", "leaves"):
        pd.testing.assert_frame_equal(getattr(first, name), getattr(second, name), check_exact=True)
    pd.testing.assert_frame_equal(first.effects_by("d"), second.effects_by("d"), check_exact=True)
    assert first.compare_effects("d") == second.compare_effects("d")
