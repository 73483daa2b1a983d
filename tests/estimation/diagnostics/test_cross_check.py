"""The cross-check's three standard methods agree with statsmodels, in every design."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from warning_support import BASELINE, clinic, many_confounders, other_columns

import m5c
from m5c.estimation.diagnostics.cross_check import CrossCheck


def population(frame, estimand):
    is_treated = frame["t"] == 1
    return {"att": is_treated, "atc": ~is_treated, "ate": is_treated | ~is_treated}[estimand]


def propensity_model(frame):
    return sm.Logit(frame["t"], sm.add_constant(frame[BASELINE])).fit(disp=False)


def inverse_probability_weights(frame, estimand):
    score = propensity_model(frame).predict()
    numerator = {"att": score, "atc": 1 - score, "ate": 1}[estimand]
    return numerator / np.where(frame["t"] == 1, score, 1 - score)


@pytest.mark.parametrize("estimand", ["att", "atc", "ate"])
def test_the_three_methods_equal_independent_calculations(estimand):
    frame = clinic(n=500)
    table = m5c.match(frame, "t", "y", BASELINE, estimand=estimand).cross_check()
    is_wanted = population(frame, estimand)

    x = sm.add_constant(frame[BASELINE])
    predictions = {arm: sm.OLS(rows["y"], x.loc[rows.index]).fit().predict(x) for arm, rows in frame.groupby("t")}
    assert table.at["regression", "effect"] == pytest.approx((predictions[1] - predictions[0])[is_wanted].mean())

    weights = inverse_probability_weights(frame, estimand)
    weighted = sm.WLS(frame["y"], sm.add_constant(frame["t"]), weights).fit()
    smds = m5c.balance_table(frame, "t", BASELINE, weights)["smd_after"]
    assert table.at["iptw", "effect"] == pytest.approx(weighted.params["t"], rel=1e-4)
    assert table.at["iptw", "worst_smd"] == pytest.approx(smds.abs().max(), abs=1e-4)

    log_odds = propensity_model(frame).fittedvalues
    effects = []
    for row in frame.index[is_wanted]:
        distances = (log_odds[frame["t"] != frame.at[row, "t"]] - log_odds[row]).abs()
        difference = frame.at[row, "y"] - frame.at[distances.idxmin(), "y"]
        effects.append(difference if frame.at[row, "t"] else -difference)
    assert table.at["psm", "effect"] == pytest.approx(np.mean(effects), abs=0.02)

    refined = m5c.match(frame, "t", "y", BASELINE, estimand=estimand, method="refined")
    assert table.at["refined", "effect"] == refined.effect


def test_the_confidence_intervals_are_as_wide_as_the_estimates_vary():
    runs = pd.concat(m5c.match(clinic(seed, 300), "t", "y", BASELINE, psi=4).cross_check() for seed in range(50))
    standard_errors = ((runs["ci_high"] - runs["ci_low"]) / (2 * 1.96)).groupby(level=0).mean()
    ratios = standard_errors / runs["effect"].groupby(level=0).std()
    assert ratios[["regression", "iptw"]].between(0.8, 1.25).all()
    # Matching treats the propensity score as known, which overstates its error (Abadie and Imbens 2016).
    assert 0.9 < ratios["psm"] < 1.5


def test_with_subgroups_each_method_combines_its_own_estimates_within_the_levels():
    frame = clinic().assign(north=np.arange(800) % 3 == 0)
    frame["y"] += 4 * frame["north"] * frame["t"]
    combined = m5c.match(frame, "t", "y", BASELINE, subgroups="north").cross_check()["effect"]
    expected = sum(
        m5c.match(rows, "t", "y", BASELINE).cross_check()["effect"] * rows["t"].sum() / frame["t"].sum()
        for _, rows in frame.groupby("north")
    )
    others = ["regression", "iptw", "psm"]
    assert combined[others].tolist() == pytest.approx(expected[others].tolist(), rel=1e-3)


def test_with_follow_up_weighting_compares_weighted_kaplan_meier_risks():
    rng = np.random.default_rng(5)
    frame = clinic(n=500)
    death = rng.exponential(np.exp(-0.5 * frame["score"]))
    end = rng.uniform(0.2, 2, 500)
    frame = frame.assign(y=death <= end, years=np.minimum(death, end), weight=inverse_probability_weights(frame, "att"))
    check = CrossCheck.of(m5c.match(frame, "t", "y", BASELINE, followup="years", horizon=1).fit)

    survival = {}
    for arm, rows in frame.groupby("t"):
        curve = sm.SurvfuncRight(rows["years"], rows["y"], freq_weights=rows["weight"])
        survival[arm] = curve.surv_prob[curve.surv_times <= 1][-1]
    assert check.table.at["iptw", "effect"] == pytest.approx(survival[0] - survival[1], abs=1e-5)
    assert check.table.loc["regression"].isna().all()
    assert "Regression adjustment does not apply" in " ".join(check.notes)


def test_methods_disagree_when_a_linear_model_misses_a_curve_and_not_otherwise():
    frame = clinic(n=1500)
    assert CrossCheck.of(m5c.match(frame, "t", "y", BASELINE, method="refined").fit).findings() == []
    frame["t"] = np.random.default_rng(8).random(1500) < np.where(frame["score"].abs() > 1, 0.5, 0.15)
    frame["y"] += 3 * frame["score"] ** 2
    (finding,) = CrossCheck.of(m5c.match(frame, "t", "y", BASELINE, method="refined").fit).findings()
    assert "by regression" in finding.evidence


@pytest.mark.parametrize("design", [{}, {"ratio": 2, "min_ratio": 1}])
def test_an_unbalanced_match_is_offered_the_balanced_estimate(design):
    frame = many_confounders()
    balanced = m5c.match(frame, "t", "y", other_columns(frame), method="refined")
    assert CrossCheck.of(m5c.match(frame, "t", "y", **design).fit).balanced["effect"] == balanced.effect
    assert CrossCheck.of(balanced.fit).balanced is None


def test_with_imputations_each_method_is_pooled_over_the_tables():
    rng = np.random.default_rng(2)
    frame = clinic(n=300).assign(person=np.arange(300))
    copies = [frame.assign(score=frame["score"] + rng.normal(0, 0.5, 300)) for _ in range(3)]
    stacked = pd.concat([copy.assign(imp=number) for number, copy in enumerate(copies, 1)], ignore_index=True)
    result = m5c.match(stacked, "t", "y", BASELINE, imputation_id="imp")
    tables = [m5c.match(copy, "t", "y", BASELINE).cross_check() for copy in copies]
    averaged = sum(tables) / 3
    pooled = result.cross_check()
    assert pooled["effect"].tolist() == pytest.approx(averaged["effect"].tolist())
    assert (pooled["ci_high"] > averaged["ci_high"]).all()
    assert "first imputed table" in str(result.placebo())
