"""Tables that are not tidy: repeated people, whole classes, few events, heavy tails, covariates that are not."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit
from statsmodels.stats.proportion import confint_proportions_2indep
from support import matched, pair_set, tied_table

import m5c

both_methods = pytest.mark.parametrize("method", ["paper", "refined"])


def people(seed, n=1500, shift=-1.2):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"age": rng.integers(20, 80, n), "x": rng.normal(size=n), "man": rng.integers(0, 2, n)})
    frame["t"] = rng.binomial(1, expit(shift + 0.02 * (frame["age"] - 50) + 0.5 * frame["x"]))
    return frame.assign(y=frame["age"] / 15 + frame["x"] + 2 * frame["t"] + rng.normal(size=n))


def visits(seed):
    rows = people(seed, 300).rename_axis("person").reset_index().loc[np.repeat(range(300), 6)].reset_index(drop=True)
    return rows.assign(visit=np.tile(range(6), 300), y=rows["y"] + np.random.default_rng(seed).normal(0, 0.2, 1800))


def said(frame, **arguments):
    return " ".join(matched(frame, **arguments).warnings)


@both_methods
def test_clustered_intervals_cover_and_plain_ones_do_not(method):
    frames = [visits(seed) for seed in range(40)]
    named = [m5c.match(frame, "t", "y", cluster="person", method=method) for frame in frames]
    unnamed = [m5c.match(frame.drop(columns="person"), "t", "y", method=method) for frame in frames]
    assert sum(r.ci[0] < 2 < r.ci[1] for r in named) >= 35 and sum(r.ci[0] < 2 < r.ci[1] for r in unnamed) < 30
    assert max(abs(r.att - 2) for r in named + unnamed) < 0.8
    assert "do not look independent" in unnamed[0].warnings[0] and "independent:" not in " ".join(named[0].warnings)


@both_methods
def test_the_error_is_near_statsmodels_cluster_robust_one(method):
    result = matched(visits(0), cluster="person", method=method)
    data = result.matched_data()
    model = sm.WLS(data["y"], sm.add_constant(data[["t", "age", "x", "man"]]), data["weight"])
    robust = model.fit(cov_type="cluster", cov_kwds={"groups": data["person"]}).bse["t"]
    # The published method leaves a bias, which widens its interval.
    assert 0.85 < result.se / robust < (1.15 if method == "refined" else 1.4) and "person" not in result.balance.index


def test_an_id_that_repeats_is_a_cluster():
    by_id, by_name = (matched(visits(0), method="refined", **{role: "person"}) for role in ("id", "cluster"))
    assert (by_id.att, by_id.se) == (by_name.att, by_name.se) and "form a cluster" in " ".join(by_id.notices)


@both_methods
def test_twins_in_a_units_own_cluster_get_no_share(method):
    frame = tied_table(n=600).assign(site=lambda f: np.arange(600) * 7 % 25)
    first, second = (matched(f, cluster="site", method=method) for f in (frame, frame.sample(frac=1, random_state=0)))
    assert pair_set(first) == pair_set(second) and first.placebo() == second.placebo()
    pd.testing.assert_frame_equal(first.estimates, second.estimates, check_exact=True)
    cells = matched(frame, covariates=["b"], cluster="site", method=method)
    others = frame.query("t == 1").reset_index().merge(frame.query("t == 0"), on="b").query("site_x != site_y")
    if method == "paper":
        assert cells.att == pytest.approx((others["y_x"] - others["y_y"]).groupby(others["index"]).mean().mean())
    assert set(cells.units.index) == set(others["index"])


def test_exact_on_the_cluster_matches_within_it_and_few_clusters_are_named():
    frame = people(0).assign(site=lambda f: np.arange(len(f)) % 8)
    result = matched(frame, cluster="site", exact="site", method="refined")
    assert result.n_unmatched == 0 and "Few clusters" in " ".join(result.warnings)
    with pytest.raises(m5c.InputError, match="blanks: 'site'"):
        m5c.match(frame.assign(site=frame["site"].mask(frame["site"] == 3)), "t", "y", cluster="site")


def test_sites_that_confound_are_named_as_numbers_and_as_clusters():
    rng, frame = np.random.default_rng(0), people(0, 3000)
    site, pull = rng.integers(0, 150, 3000), rng.normal(size=150)
    treated = rng.binomial(1, expit(pull[site] - 1))
    frame = frame.assign(
        site=site + 100, t=treated, y=frame["x"] + 2 * pull[site] + 2 * treated + rng.normal(size=3000)
    )
    assert "'site' is matched on as a number" in said(frame)
    assert "'site' looks like a confounder" in said(frame, cluster="site")
    within = matched(frame, covariates=["x"], exact="site", method="refined")
    assert within.ci[0] < 2 < within.ci[1] and within.se < 0.1 and "'site' is matched" not in " ".join(within.warnings)


def test_classes_treated_whole_are_seen_in_an_unused_column():
    frame = people(0).assign(room=lambda f: [f"room {n % 50}" for n in f.index])
    frame["t"] = (frame.index % 50 < 20).astype(int)
    assert "50 values of 'room', and those with one value all have the same" in said(frame, covariates=["age", "x"])


@both_methods
def test_no_treated_event_is_no_proof_of_protection(method):
    for seed in range(10):
        frame = people(seed, 2000, -3)
        frame["y"] = np.random.default_rng(seed + 99).binomial(1, 0.01, 2000) * (1 - frame["t"])
        result = m5c.match(frame, "t", "y", method=method)
        assert result.ci[0] < 0 < result.ci[1] and result.estimates.at["m5c_mf", "p_value"] > 0.05
    assert result.warnings[0].startswith("Few events")


def test_the_score_interval_equals_statsmodels():
    cell = pd.DataFrame({"t": [1] * 50 + [0] * 100, "y": [1] * 4 + [0] * 46 + [1] + [0] * 99})
    result = matched(pd.concat([cell.assign(x=0), cell.assign(x=1)], ignore_index=True))
    assert result.ci == pytest.approx(confint_proportions_2indep(8, 100, 2, 200, method="newcomb"))


def test_intervals_cover_with_a_log_normal_covariate():
    covered = 0
    for seed in range(40):
        frame = people(seed)
        result = m5c.match(
            frame.assign(x=np.exp(10 + 2 * frame["x"]), y=frame["y"] + frame["x"]), "t", "y", method="refined"
        )
        covered += result.ci[0] < 2 < result.ci[1]
    assert covered >= 35


@pytest.mark.parametrize(
    "restate",
    [
        lambda y: y.round(1),
        lambda y: y.round(),
        lambda y: -np.log(y + 10),
        lambda y: y < 1.5,
        lambda y: pd.cut(y, [-99, 2, 5, 99], labels=["low", "usual", "high"]),
    ],
)
def test_a_covariate_that_restates_the_outcome_is_named(restate):
    assert "'again' restates the outcome" in said(people(0).assign(again=lambda f: restate(f["y"])))


def test_an_outcome_cut_from_a_covariate_is_named_and_a_strong_cause_is_not():
    frame = people(0)
    assert "'grams' restates" in said(frame.assign(grams=frame["y"], y=frame["y"] < 2))
    assert "restates" not in said(frame.assign(y=frame["y"] + 30 * frame["man"]))
    assert "restates" not in said(frame.assign(y=frame["y"] + 10 * frame["x"]))


def test_a_covariate_that_restates_the_treatment_is_named():
    frame = people(0)
    assert "'dose' all but gives the treatment away" in said(frame.assign(dose=frame["t"] * frame["age"]))


def test_a_constant_outcome_and_an_absent_level_give_their_true_cause():
    frame = people(0)
    assert "is 3 in every row" in said(frame.assign(y=3)) and "refined" not in said(frame.assign(y=3, x=0, age=0))
    frame["ward"] = np.where((frame["t"] == 1) & (frame.index % 8 == 0), "ICU", "general")
    warnings = said(frame, covariates=["ward", "x"])
    assert "no control has ward = ICU" in warnings and "refined" not in warnings


def test_each_method_says_where_it_looked_and_the_summary_lists_the_covariates():
    frame = people(0).assign(ward=lambda f: f.index % 40, y=lambda f: f["y"] + 9 * (f["x"] > 0) * f["age"] / 50)
    arguments = {"covariates": ["age", "x"], "exact": "ward", "caliper": {"age": 2}}
    paper, refined = (matched(frame, **arguments, method=method) for method in ("paper", "refined"))
    assert f"leaf alone; {paper.n_unmatched - refined.n_unmatched} of them have" in " ".join(paper.warnings)
    assert refined.unmatched["reason"].str.contains("in the table").all() and "Matched on: age, x" in refined.summary()


def test_rounded_covariates_with_uneven_noise_are_not_taken_for_clusters():
    for seed in range(10):
        frame = people(seed, 2500).round({"x": 2})
        frame["y"] += 6 * frame["man"] * frame["x"]
        assert m5c.match(frame, "t", "y", method="refined", psi=5).sample.model_clusters is None
