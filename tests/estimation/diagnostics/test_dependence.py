"""Clusters, named or not: what the fit makes of them, and what the user is told."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit
from support import matched, pair_set, tied_table

import m5c
from m5c.estimation.diagnostics import dependence
from m5c.estimation.diagnostics.finding import Kind
from m5c.estimation.imputed import pipeline_for
from m5c.settings import Roles, Settings

both_methods = pytest.mark.parametrize("method", ["paper", "refined"])


def people(seed, n=1500):
    """Return independent people, with an effect of 2."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"age": rng.integers(20, 80, n), "x": rng.normal(size=n), "man": rng.integers(0, 2, n)})
    frame["t"] = rng.binomial(1, expit(-1.2 + 0.02 * (frame["age"] - 50) + 0.5 * frame["x"]))
    return frame.assign(y=frame["age"] / 15 + frame["x"] + 2 * frame["t"] + rng.normal(size=n))


def visits(seed):
    """Return six visits for each of 300 people, whose covariates and treatment never change."""
    each_once = people(seed, 300).assign(person=range(300))
    frame = each_once.loc[each_once.index.repeat(6)].reset_index(drop=True)
    noise = np.random.default_rng(seed).normal(0, 0.2, len(frame))
    return frame.assign(visit=np.tile(range(6), 300), y=frame["y"] + noise)


def hours(seed):
    """Return independent people, with an irregular effect of the hour on their outcome."""
    rng = np.random.default_rng(seed + 100)
    frame = people(seed)
    frame["hour"] = rng.integers(0, 24, len(frame))
    return frame.assign(y=frame["y"] + rng.normal(0, 2, 24)[frame["hour"]] + 3 * frame["x"].abs())


def findings(frame, **arguments):
    return list(dependence.find_warnings(m5c.match(frame, "t", "y", psi=5, **arguments).fit))


@both_methods
def test_the_standard_error_is_near_statsmodels_cluster_robust_one(method):
    result = matched(visits(0), cluster="person", method=method)
    data = result.matched_data()
    model = sm.WLS(data["y"], sm.add_constant(data[["t", "age", "x", "man"]]), data["weight"])
    robust = model.fit(cov_type="cluster", cov_kwds={"groups": data["person"]}).bse["t"]
    # The paper's method leaves a bias, which widens its confidence interval.
    assert 0.85 < result.se / robust < (1.15 if method == "refined" else 1.4)


def test_an_id_that_repeats_is_a_cluster():
    by_id = m5c.match(visits(0), "t", "y", id="person")
    by_name = m5c.match(visits(0), "t", "y", cluster="person")
    assert (by_id.effect, by_id.se) == (by_name.effect, by_name.se)


@both_methods
def test_exact_ties_in_a_units_own_cluster_get_no_weight(method):
    frame = tied_table(n=600).assign(site=np.arange(600) * 7 % 25)
    in_order = matched(frame, cluster="site", method=method)
    shuffled = matched(frame.sample(frac=1, random_state=0), cluster="site", method=method)
    assert pair_set(in_order) == pair_set(shuffled)
    pd.testing.assert_frame_equal(in_order.estimates, shuffled.estimates, check_exact=True)


def test_each_unit_is_compared_with_its_exact_ties_in_other_clusters():
    frame = tied_table(n=600).assign(site=np.arange(600) * 7 % 25)
    treated = frame.query("t == 1").reset_index()
    pairs = treated.merge(frame.query("t == 0"), on="b", suffixes=("", "_control")).query("site != site_control")
    expected = (pairs["y"] - pairs["y_control"]).groupby(pairs["index"]).mean().mean()
    assert matched(frame, covariates=["b"], cluster="site").effect == pytest.approx(expected)


@both_methods
@pytest.mark.parametrize("ratio", [None, 1])
def test_a_cluster_for_each_row_changes_nothing(method, ratio):
    frame = tied_table(n=300).assign(row=np.random.default_rng(0).permutation(300))
    arguments = {"covariates": list("abcd"), "method": method, "ratio": ratio}
    unnamed = m5c.match(frame, "t", "y", **arguments)
    named = m5c.match(frame, "t", "y", cluster="row", **arguments)
    assert (named.effect, named.se) == (unnamed.effect, unnamed.se)
    assert pair_set(named) == pair_set(unnamed)
    assert list(named.leaves["why_stopped"]) == list(unnamed.leaves["why_stopped"])


@pytest.mark.parametrize("seed", range(5))
def test_unnamed_repeats_keep_the_estimate_sane_and_draw_one_warning(seed):
    result = m5c.match(visits(seed).drop(columns="person"), "t", "y", method="refined")
    assert result.tree.counts_clusters_
    assert result.effect == pytest.approx(2, abs=0.6)
    [finding] = dependence.find_warnings(result.fit)
    assert finding.kind is Kind.UNNAMED_CLUSTERS
    assert "300 values of 'x'" in finding.evidence
    assert "counted each value once" in finding.evidence


def test_people_whom_only_several_covariates_tell_apart_are_found():
    frame = visits(0).drop(columns="person")
    frame["x"] = (2 * frame["x"]).round()
    result = m5c.match(frame, "t", "y", method="refined", psi=5)
    assert result.tree.counts_clusters_
    [finding] = dependence.find_warnings(result.fit)
    assert set(finding.columns) == {"age", "man", "x"}


@pytest.mark.parametrize("design", [{"estimand": "atc"}, {"estimand": "ate"}, {"subgroups": "man"}, {"ratio": 1}])
def test_every_design_that_acts_on_the_guess_says_so(design):
    fit = m5c.match(visits(0).drop(columns="person"), "t", "y", method="refined", psi=5, **design).fit
    assert all(part.tree.counts_clusters_ for part in fit.matched_samples)
    assert [finding.kind for finding in dependence.find_warnings(fit)] == [Kind.UNNAMED_CLUSTERS]


def test_naming_a_row_counter_turns_the_guess_off():
    frame = visits(0).drop(columns="person")
    result = m5c.match(frame.assign(row=frame.index), "t", "y", method="refined", cluster="row")
    assert not result.tree.counts_clusters_
    assert list(dependence.find_warnings(result.fit)) == []


@pytest.mark.parametrize("seed", range(4))
def test_an_irregular_effect_is_not_taken_for_clusters_even_beside_functions_of_it(seed):
    frame = hours(seed)
    frame["squared"] = frame["hour"] ** 2
    frame["rush"] = frame["hour"].isin([7, 8, 16, 17]).astype(int)
    frame["shift"] = pd.cut(frame["hour"], 3, labels=["night", "day", "evening"])
    result = m5c.match(frame, "t", "y", method="refined", psi=5)
    assert result.tree.n_leaves > 1
    assert not result.tree.counts_clusters_
    assert list(dependence.find_warnings(result.fit)) == []


def test_a_rounded_covariate_that_decides_the_treatment_is_not_taken_for_people():
    frame = people(0).round({"x": 2})
    frame["t"] = (frame["x"] > 0).astype(int)
    frame["y"] += np.random.default_rng(0).normal(size=1000)[pd.factorize(frame["x"])[0]]
    assert findings(frame) == []


def test_rounded_covariates_with_unequal_noise_are_not_taken_for_clusters():
    for seed in range(5):
        frame = people(seed, 2500).round({"x": 2})
        frame["y"] += 6 * frame["man"] * frame["x"]
        assert findings(frame) == []


def test_values_that_imputation_copied_are_not_taken_for_clusters():
    frame = people(0)
    frame["y"] += 2 * frame["x"]
    frame["x"] = frame["x"].mask(frame.index % 5 < 2)
    fit = pipeline_for(frame, Roles("t", "y", missing="impute", imputations=2)).run(Settings(psi=5))
    assert [imputed.sample.inferred_clusters for imputed in fit.imputed] == [None, None]
    assert list(dependence.find_warnings(fit)) == []


def test_classes_treated_whole_are_seen_in_an_unused_column_that_changes_no_result():
    frame = people(0)
    frame["room"] = frame.index % 50
    frame["t"] = (frame["room"] < 20).astype(int)
    [finding] = findings(frame, covariates=["age", "x"])
    assert "50 values of 'room'" in finding.evidence
    with_room = m5c.match(frame, "t", "y", covariates=["age", "x"], method="refined")
    without_room = m5c.match(frame.drop(columns="room"), "t", "y", covariates=["age", "x"], method="refined")
    assert (with_room.effect, with_room.se) == (without_room.effect, without_room.se)


def test_few_clusters_draw_a_warning():
    frame = people(0).assign(site=np.arange(1500) % 8)
    assert [finding.kind for finding in findings(frame, cluster="site", exact="site")] == [Kind.FEW_CLUSTERS]


def test_sites_that_confound_draw_a_warning_until_they_are_matched_exactly():
    rng = np.random.default_rng(1)
    frame = people(0, 3000)
    frame["site"] = rng.integers(0, 150, 3000)
    site_effect = rng.normal(size=150)[frame["site"]]
    frame["t"] = rng.binomial(1, expit(site_effect - 1))
    frame["y"] = frame["x"] + 2 * site_effect + 2 * frame["t"] + rng.normal(size=3000)
    assert [finding.kind for finding in findings(frame)] == [Kind.CODE_AS_NUMBER]
    assert [finding.kind for finding in findings(frame, cluster="site")] == [Kind.CLUSTER_CONFOUNDS]
    assert findings(frame, covariates=["x"], exact="site") == []
