"""The standard errors agree with independent calculations, and the confidence intervals cover the truth."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import expit
from support import both_methods, matched, pair_set, tied_table

import m5c
from m5c.estimation.intervals import folded_interval, t_interval

TRUE_EFFECT = 2
RUNS = 30
# With 95% coverage, fewer than this many of RUNS intervals cover the truth once in 300 tries.
FEWEST_COVERED = 25


def people(seed, n=600):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"age": rng.integers(20, 80, n), "x": rng.normal(size=n), "man": rng.integers(0, 2, n)})
    frame["t"] = rng.binomial(1, expit(-1.2 + 0.02 * (frame["age"] - 50) + 0.5 * frame["x"]))
    return frame.assign(y=frame["age"] / 15 + frame["x"] + TRUE_EFFECT * frame["t"] + rng.normal(size=n))


def repeated_visits(seed):
    """Return four visits for each of 200 people, whose outcomes hardly change between visits."""
    visits = people(seed, 200).rename_axis("person").reset_index()
    visits = visits.loc[visits.index.repeat(4)].reset_index(drop=True)
    return visits.assign(y=visits["y"] + np.random.default_rng(seed).normal(0, 0.2, len(visits)))


def many_confounders(seed, n=600):
    """Return a table in which no match is close on all eight covariates, so that a bias remains."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(n, 8))).add_prefix("x")
    severity = frame.sum(axis=1)
    frame["t"] = rng.binomial(1, expit(0.5 * severity - 1))
    return frame.assign(y=severity + TRUE_EFFECT * frame["t"] + rng.normal(size=n))


def noisy_where_controls_are_scarce(seed, n=800):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    t = rng.binomial(1, expit(2 * x - 1.5))
    return pd.DataFrame({"x": x, "t": t, "y": x + TRUE_EFFECT * t + rng.normal(0, np.exp(x))})


def log_normal_covariate(seed):
    frame = people(seed)
    return frame.assign(x=np.exp(10 + 2 * frame["x"]), y=frame["y"] + frame["x"])


def n_covered(make_table, **arguments):
    intervals = [m5c.match(make_table(seed), "t", "y", **arguments).ci for seed in range(RUNS)]
    return sum(low < TRUE_EFFECT < high for low, high in intervals)


@pytest.mark.parametrize("make_table", [many_confounders, noisy_where_controls_are_scarce, log_normal_covariate])
def test_the_default_interval_covers_the_truth(make_table):
    assert n_covered(make_table) >= FEWEST_COVERED


def test_the_refined_interval_covers_the_truth_with_a_log_normal_covariate():
    assert n_covered(log_normal_covariate, method="refined") >= FEWEST_COVERED


@both_methods
def test_the_user_is_told_when_a_covariates_ranks_are_balanced(method):
    notices = " ".join(m5c.match(log_normal_covariate(0), "t", "y", method=method).notices)
    assert ("the ranks were balanced" in notices) == (method == "refined")


@both_methods
def test_intervals_cover_only_when_the_clusters_are_named(method):
    arguments = {"covariates": ["age", "x", "man"], "method": method}
    assert n_covered(repeated_visits, cluster="person", **arguments) >= FEWEST_COVERED
    named = m5c.match(repeated_visits(0), "t", "y", cluster="person", **arguments)
    unnamed = m5c.match(repeated_visits(0), "t", "y", **arguments)
    assert unnamed.se < 0.75 * named.se


@pytest.mark.parametrize(("estimand", "ratio"), [("att", None), ("atc", None), ("ate", None), ("att", 1)])
def test_the_estimated_bias_is_the_true_imbalance_in_the_outcomes_cause(estimand, ratio):
    result = matched(many_confounders(0, 1500), estimand=estimand, ratio=ratio)
    data = result.matched_data()
    severity = data.filter(like="x").sum(axis=1)
    true_bias = sm.WLS(severity, sm.add_constant(data["t"]), data["weight"]).fit().params["t"]
    assert result.fit.bias == pytest.approx(true_bias, rel=0.1)
    assert result.fit.primary.is_mostly_bias
    assert not matched(people(0), method="refined").fit.primary.is_mostly_bias


def test_the_refined_error_is_near_statsmodels_cluster_robust_one():
    result = matched(repeated_visits(0), cluster="person", method="refined")
    data = result.matched_data()
    model = sm.WLS(data["y"], sm.add_constant(data[["t", "age", "x", "man"]]), data["weight"])
    robust = model.fit(cov_type="cluster", cov_kwds={"groups": data["person"]})
    assert result.se == pytest.approx(robust.bse["t"], rel=0.15)


def test_the_unadjusted_difference_has_welchs_standard_error():
    frame = people(0)
    unadjusted = m5c.match(frame, "t", "y").fit.unadjusted
    welch = stats.ttest_ind(frame.query("t == 1")["y"], frame.query("t == 0")["y"], equal_var=False)
    assert unadjusted.effect / unadjusted.se == pytest.approx(welch.statistic, rel=0.002)


def test_with_few_treated_clusters_the_error_is_welchs_for_the_clusters_means():
    rng = np.random.default_rng(0)
    site = np.repeat(np.arange(100), 6)
    frame = pd.DataFrame({"site": site, "t": site < 4, "x": rng.normal(size=len(site))})
    frame["y"] = rng.normal(size=100)[site] + rng.normal(size=len(site))
    unadjusted = m5c.match(frame, "t", "y", ["x"], cluster="site").fit.unadjusted
    means = frame.groupby("site")["y"].mean()
    welch = stats.ttest_ind(means[:4], means[4:], equal_var=False)
    assert unadjusted.effect / unadjusted.se == pytest.approx(welch.statistic, rel=0.01)


def test_a_small_sample_gets_students_t():
    frame = people(0)
    frame = frame.drop(frame.query("t == 1").index[5:])
    estimate = m5c.match(frame, "t", "y", method="refined").fit.primary
    assert estimate.degrees_of_freedom <= 4
    assert estimate.ci[1] - estimate.effect >= 0.999 * stats.t.ppf(0.975, 4) * estimate.se


def test_a_known_bias_gets_the_folded_normal_interval():
    usual = t_interval(effect=5.0, se=np.hypot(1.0, 3.0), n=100, bias=3.0)
    found = folded_interval(usual, bias_uncertainty=0.0)
    assert found.ci[1] - 5 == pytest.approx(stats.foldnorm.ppf(0.95, 3.0))
    assert found.p_value == pytest.approx(stats.foldnorm.sf(5.0, 3.0))
    assert folded_interval(usual, bias_uncertainty=1.0) == usual


def test_a_balanced_sample_has_a_shorter_interval_that_still_covers():
    n_covering = 0
    for seed in range(RUNS):
        frame = people(seed, n=300).eval("y = y + 4 * x")
        estimate = m5c.match(frame, "t", "y", ratio=2, max_smd=0.1).fit.primary
        n_covering += estimate.ci[0] < TRUE_EFFECT < estimate.ci[1]
    assert n_covering >= FEWEST_COVERED
    assert estimate.interval == "folded"
    assert estimate.ci[1] - estimate.effect < 1.9 * estimate.se


def test_treated_units_from_one_cluster_get_no_interval():
    frame = people(0)
    frame["site"] = np.where(frame["t"] == 1, 0, 1 + frame.index % 30)
    result = matched(frame, cluster="site")
    assert np.isfinite(result.effect)
    assert np.isnan([result.se, *result.ci]).all()


def test_an_id_that_repeats_gives_the_same_error_as_a_cluster():
    by_id = matched(repeated_visits(0), method="refined", id="person")
    by_cluster = matched(repeated_visits(0), method="refined", cluster="person")
    assert (by_id.effect, by_id.se) == (by_cluster.effect, by_cluster.se)


def test_exact_ties_in_a_units_own_cluster_get_no_weight():
    frame = tied_table(n=600).assign(site=np.arange(600) * 7 % 25)
    result = matched(frame, covariates=["b"], cluster="site")
    allowed = frame.query("t == 1").reset_index().merge(frame.query("t == 0"), on="b").query("site_x != site_y")
    differences = allowed["y_x"] - allowed["y_y"]
    assert result.effect == pytest.approx(differences.groupby(allowed["index"]).mean().mean())
    assert pair_set(result) == pair_set(matched(frame[::-1], covariates=["b"], cluster="site"))
