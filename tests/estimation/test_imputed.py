"""Matches of several imputations are pooled by Rubin's rules, in every design."""

import gc
import math
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from support import table

import m5c
from m5c.estimation.fit import Fit
from m5c.estimation.intervals import t_interval
from m5c.estimation.rubin import PooledVariance, pool

CLEAN = table()
COVARIATES = ["age", "income", "smoker", "city"]
N_IMPUTATIONS = 3


def incomplete_table():
    rng = np.random.default_rng(0)
    return CLEAN.assign(
        age=CLEAN["age"].mask(rng.random(len(CLEAN)) < 0.25),
        died=(CLEAN["y"] > 2).astype(int),
        days=rng.integers(1, 400, len(CLEAN)),
        family=CLEAN.index // 3,
        w=rng.uniform(0.5, 2, len(CLEAN)),
    )


INCOMPLETE = incomplete_table()


def imputed_match(frame=INCOMPLETE, outcome="y", **arguments):
    return m5c.match(frame, "t", outcome, COVARIATES, missing="impute", imputations=N_IMPUTATIONS, **arguments)


def rubins_rules(effects, ses):
    """Return the pooled estimate and its standard error."""
    total = np.mean(np.square(ses), axis=0) + (1 + 1 / len(effects)) * np.var(effects, axis=0, ddof=1)
    return np.mean(effects, axis=0), np.sqrt(total)


@pytest.fixture(scope="module")
def pooled():
    return imputed_match()


@pytest.mark.parametrize(
    ("complete_df", "df", "fraction_missing"),
    [(40, 9.99547123227361, 0.539356945552), (math.inf, 19.273089794485198, 0.504456037912714)],
)
def test_pooling_agrees_with_mice(complete_df, df, fraction_missing):
    # The expected values are from mice 3.19.0: pool.scalar(effects, ses^2, n = complete_df + 1, k = 1).
    effects = [2.10, 1.85, 2.32, 2.01, 1.94]
    ses = [0.20, 0.22, 0.19, 0.25, 0.21]
    estimates = [t_interval(effect, se, 41, complete_df) for effect, se in zip(effects, ses, strict=True)]
    estimate = pool(estimates)
    assert (estimate.effect, estimate.se**2, estimate.degrees_of_freedom) == pytest.approx((2.044, 0.084896, df))
    assert PooledVariance.of(estimates).fraction_missing_information == pytest.approx(fraction_missing)


DESIGNS = {
    "paper": {},
    "refined": {"method": "refined"},
    "atc": {"estimand": "atc"},
    "ate": {"estimand": "ate"},
    "clusters and weights": {"cluster": "family", "weights": "w"},
    "1:2": {"ratio": 2},
    "balanced 1:1": {"ratio": 1, "max_smd": 0.1},
    "exact and caliper": {"exact": ["smoker"], "caliper": {"age": 10}},
    "subgroups": {"subgroups": "smoker"},
    "follow-up": {"outcome": "died", "followup": "days", "horizon": 200},
}


@pytest.mark.parametrize("arguments", DESIGNS.values(), ids=DESIGNS)
def test_the_result_pools_plain_matches_of_the_completed_tables(arguments):
    result = imputed_match(**arguments)
    plain_arguments = {"outcome": "y", "covariates": COVARIATES} | arguments
    plain = [m5c.match(one.fit.design.frame, "t", **plain_arguments) for one in result.imputed]
    assert len({one.effect for one in plain}) == N_IMPUTATIONS
    expected = rubins_rules([one.effect for one in plain], [one.se for one in plain])
    assert (result.effect, result.se) == pytest.approx(expected)
    assert result.att == pytest.approx(np.mean([one.att for one in plain]))
    assert result.parts[-1].effect == pytest.approx(np.mean([one.parts[-1].effect for one in plain]))
    pd.testing.assert_frame_equal(result.balance, sum(one.balance for one in plain) / N_IMPUTATIONS)
    pd.testing.assert_frame_equal(result.units, plain[0].units)


def test_imputation_removes_the_confounding_that_the_indicator_method_leaves():
    rng = np.random.default_rng(0)
    severity = rng.normal(size=2000)
    treated = rng.binomial(1, expit(severity - 1))
    frame = pd.DataFrame({"severity": severity, "t": treated, "y": 2 * treated + 2 * severity + rng.normal(size=2000)})
    frame.loc[rng.random(2000) < 0.3, "severity"] = np.nan
    assert m5c.match(frame, "t", "y", missing="indicator").effect > 2.3
    assert m5c.match(frame, "t", "y", missing="impute", imputations=5).effect == pytest.approx(2, abs=0.15)


def test_row_order_group_labels_and_unused_columns_change_nothing(pooled):
    shuffled = imputed_match(INCOMPLETE.sample(frac=1, random_state=0).assign(unused=np.arange(240) % 7))
    assert (shuffled.effect, shuffled.ci) == (pooled.effect, pooled.ci)
    swapped = imputed_match(INCOMPLETE.assign(t=1 - CLEAN["t"]), estimand="atc")
    assert (-swapped.effect, swapped.se) == pytest.approx((pooled.effect, pooled.se))


def test_one_score_interval_does_not_lift_the_other_imputations_degrees_of_freedom():
    estimates = [t_interval(1.0, 0.2, n=6, degrees_of_freedom=5) for _ in range(19)]
    estimates.append(replace(t_interval(1.0, 0.2, n=6), interval="score"))
    assert pool(estimates).degrees_of_freedom <= 5


def test_ratios_are_pooled_on_the_log_scale():
    frame = INCOMPLETE.assign(died=INCOMPLETE["died"].mask(CLEAN.index % 6 == 0))
    result = imputed_match(frame, "died")
    ratios = [one.contrasts.at["risk_ratio", "estimate"] for one in result.imputed]
    assert result.contrasts.at["risk_ratio", "estimate"] == pytest.approx(np.exp(np.log(ratios).mean()))
    assert result.contrasts.loc["risk_difference"].tolist() == pytest.approx([result.effect, *result.ci])
    assert result.raw_difference == pytest.approx(np.mean([one.raw_difference for one in result.imputed]))


def test_with_no_events_in_a_group_the_pooled_interval_stays_lopsided():
    frame = CLEAN.assign(y=((CLEAN.index % 25 == 0) & (CLEAN["t"] == 0)).astype(int))
    single = m5c.match(frame, "t", "y")
    stacked = m5c.match(pd.concat([frame.assign(copy=1), frame.assign(copy=2)]), "t", "y", imputation_id="copy")
    pd.testing.assert_frame_equal(stacked.contrasts, single.contrasts)


def test_survival_curves_are_pooled_at_one_horizon():
    result = imputed_match(outcome="died", followup="days", ratio=1)
    assert {one.horizon for one in result.imputed} == {result.horizon}
    at_horizon = result.survival.query("time <= @result.horizon").iloc[-1]
    assert at_horizon["control"] - at_horizon["treated"] == pytest.approx(result.effect)
    assert at_horizon["control_low"] < at_horizon["control"] < at_horizon["control_high"]


@pytest.mark.parametrize("column", ["city", "age"])
def test_effects_by_group_are_pooled(column):
    result = imputed_match()
    found = result.effects_by(column)
    tables = [one.effects_by(column) for one in result.imputed]
    effects, ses = rubins_rules([one["att"] for one in tables], [one["se"] for one in tables])
    np.testing.assert_allclose(found["att"], effects)
    np.testing.assert_allclose(found["se"], ses)
    np.testing.assert_allclose(np.diag(result.fit.group_effects(column).covariance), ses**2)


def test_matched_data_stacks_the_completed_tables(pooled):
    data = pooled.matched_data()
    assert data["age"].notna().all()
    means = data.groupby(["t", "imputation"]).apply(lambda rows: np.average(rows["y"], weights=rows["weight"]))
    np.testing.assert_allclose(means[1] - means[0], pooled.pooling.table["effect"])


def test_a_stacked_table_gives_the_result_of_the_imputations_that_it_holds(pooled):
    copies = [one.fit.design.frame.assign(copy=number + 1) for number, one in enumerate(pooled.imputed)]
    result = m5c.match(pd.concat(copies), "t", "y", COVARIATES, imputation_id="copy")
    assert (result.effect, result.ci) == (pooled.effect, pooled.ci)
    on_death = [one.effect_on("died") for one in result.imputed]
    expected = rubins_rules([one.effect for one in on_death], [one.se for one in on_death])
    assert (result.effect_on("died").effect, result.effect_on("died").se) == pytest.approx(expected)


def test_an_outcome_that_the_imputation_model_lacked_is_refused(pooled):
    with pytest.raises(m5c.InputError, match="imputed without 'died'"):
        pooled.effect_on("died")


def test_a_match_without_an_outcome_has_pooled_balance_and_no_estimate():
    result = imputed_match(outcome=None, ratio=1)
    assert math.isnan(result.effect)
    assert result.balance["smd_after"].equals(result.pooling.balance_range["smd_mean"])
    assert set(result.matched_data()["imputation"]) == {1, 2, 3}


def test_labels_and_pickling_keep_the_pooled_numbers(pooled):
    labelled = pooled.labelled({"age": "Age in years"})
    assert labelled.ci == pooled.ci
    assert labelled.balance.loc["Age in years"].tolist() == pooled.balance.loc["age"].tolist()
    assert "Age in years" in labelled.imputed[-1].balance.index
    assert pickle.loads(pickle.dumps(pooled)).ci == pooled.ci


def test_only_the_first_fit_is_kept_until_the_others_are_asked_for():
    def fits_in_memory():
        gc.collect()
        return sum(type(thing) is Fit for thing in gc.get_objects())

    before = fits_in_memory()
    result = imputed_match()
    result.effects_by("city")
    assert fits_in_memory() == before + 1
    assert len(result.imputed) == N_IMPUTATIONS
    assert fits_in_memory() == before + N_IMPUTATIONS


def test_a_complete_table_is_matched_once():
    result = imputed_match(CLEAN)
    assert result.ci == m5c.match(CLEAN, "t", "y").ci
    assert "nothing was imputed" in " ".join(result.notices)
