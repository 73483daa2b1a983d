"""`max_smd`: the largest 1:k sample in which every covariate is balanced."""

from itertools import combinations, permutations

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from scipy.special import expit
from support import matched, table

import m5c
from m5c.matching.cardinality import formulation, pairing, pools

COVARIATES = ["a", "b"]


def confounded_table(seed=0, n_rows=240, strength=1.5):
    """Return a table with an effect of 2, in which the treated are too unlike the controls for all to be kept."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(n_rows, 2)), columns=COVARIATES)
    frame["t"] = rng.binomial(1, expit(strength * frame["a"] + 0.5 * frame["b"] - 0.6))
    frame["y"] = 2 * frame["t"] + frame["a"] + frame["b"] + rng.normal(size=n_rows)
    frame["site"] = rng.integers(0, 3, n_rows)
    frame["school"] = rng.integers(0, 8, n_rows)
    frame["w"] = rng.uniform(0.5, 3, n_rows).round(1)
    return frame


def tiny_table(seed, n_treated, n_controls):
    frame = confounded_table(seed, n_treated + n_controls)
    frame["t"] = (frame.index < n_treated).astype(int)
    frame["a"] += 0.5 * frame["t"]
    frame["site"] %= 2
    return frame


def pooled_sds(frame, weights=None):
    variances = []
    for _, group in frame.groupby("t"):
        group_weights = None if weights is None else group[weights]
        variances.append(np.diag(np.cov(group[COVARIATES].T, aweights=group_weights)))
    return np.sqrt(np.mean(variances, axis=0))


def largest_by_brute_force(frame, ratio, max_smd, is_allowed, weights=None):
    """Try every set of treated units with every sequence of controls, and return the largest balanced size."""
    x = frame[COVARIATES].to_numpy() / pooled_sds(frame, weights)
    row_weights = np.ones(len(frame)) if weights is None else frame[weights].to_numpy()
    treated = np.flatnonzero(frame["t"] == 1)
    controls = np.flatnonzero(frame["t"] == 0)
    for size in range(min(len(treated), len(controls) // ratio), 0, -1):
        sequences = np.array(list(permutations(controls, size * ratio)))
        for units in combinations(treated, size):
            slots = np.repeat(units, ratio)
            gaps = np.average(x[slots] - x[sequences], axis=1, weights=row_weights[slots])
            if ((np.abs(gaps) <= max_smd).all(axis=1) & is_allowed[slots, sequences].all(axis=1)).any():
                return size
    return 0


def allowed_pairs(frame, design):
    allowed = np.ones((len(frame), len(frame)), dtype=bool)
    same_site = np.equal.outer(frame["site"].to_numpy(), frame["site"].to_numpy())
    if "exact" in design:
        allowed &= same_site
    if "cluster" in design:
        allowed &= ~same_site
    if "caliper" in design:
        allowed &= cdist(frame[["b"]], frame[["b"]]) <= design["caliper"]["b"]
    return allowed


@pytest.mark.parametrize(
    "design",
    [{}, {"ratio": 2}, {"exact": "site"}, {"caliper": {"b": 1.0}}, {"cluster": "site"}, {"weights": "w"}],
    ids=str,
)
def test_the_sample_is_as_large_as_brute_force_finds(design):
    design = {"ratio": 1} | design
    sizes = set()
    for seed in range(8):
        frame = tiny_table(seed, n_treated=5, n_controls=7)
        allowed = allowed_pairs(frame, design)
        expected = largest_by_brute_force(frame, design["ratio"], 0.2, allowed, design.get("weights"))
        sizes.add(expected)
        if expected == 0:
            with pytest.raises(m5c.InputError, match="No sample has"):
                m5c.match(frame, "t", None, COVARIATES, max_smd=0.2, **design)
            continue
        result = m5c.match(frame, "t", None, COVARIATES, max_smd=0.2, **design)
        assert result.pairs["treated"].nunique() == expected
        assert result.fit.matches.selection.optimal
    assert len(sizes) > 1


@pytest.mark.parametrize(
    "design",
    [
        {},
        {"method": "refined", "ratio": 2},
        {"outcome": None},
        {"estimand": "atc"},
        {"exact": "site"},
        {"caliper": 0.3},
        {"cluster": "school"},
        {"weights": "w"},
        {"weights": "w", "estimand": "atc", "exact": "site", "caliper": {"b": 1}, "cluster": "school"},
        {"weights": "w", "subgroups": "site"},
    ],
    ids=str,
)
def test_the_limit_holds_exactly_in_the_balance_table(design):
    result = matched(confounded_table(n_rows=150), covariates=COVARIATES, max_smd=0.05, **({"ratio": 1} | design))
    assert 0.02 < result.balance["smd_after"].abs().max() <= 0.05
    assert len(result.unmatched) > 0


def test_subgroups_meet_the_limit_in_their_own_sds_and_in_those_of_the_table():
    frame = confounded_table(n_rows=400)
    frame["a"] *= np.where(frame["site"] == 0, 10, 1)
    result = matched(frame, covariates=[*COVARIATES, "site"], ratio=1, max_smd=0.05, subgroups="site")
    assert result.worst_smd <= 0.05
    for site, rows in result.matched_data().groupby("site"):
        means = rows.groupby("t")[COVARIATES].mean()
        assert ((means.loc[1] - means.loc[0]).abs() <= 0.05 * pooled_sds(frame[frame["site"] == site])).all()


def test_a_balanced_sample_removes_the_bias_that_plain_matching_leaves():
    frame = confounded_table(n_rows=1200)
    assert m5c.match(frame, "t", "y", COVARIATES, ratio=1, method="refined").effect > 2.5
    assert m5c.match(frame, "t", "y", COVARIATES, ratio=1, max_smd=0.02).effect == pytest.approx(2, abs=0.25)


def test_dropped_units_are_counted_and_given_their_reason():
    frame = confounded_table()
    lonely = frame.index[frame["t"] == 1][0]
    frame.loc[lonely, "site"] = 9
    result = matched(frame, covariates=COVARIATES, ratio=1, max_smd=0.05, exact="site")
    reasons = result.unmatched["reason"]
    assert "with the same 'site'" in reasons[lonely]
    assert set(reasons.drop(lonely)) == {"Left out of the sample in which no |SMD| exceeds 0.05."}
    assert f"keeps {len(result.pairs)} of {result.n_treated} treated units" in " ".join(result.notices)


def test_a_solver_that_stops_early_keeps_the_limit_and_states_its_bound(monkeypatch):
    frame = confounded_table(n_rows=150)
    arguments = {"covariates": COVARIATES, "ratio": 1, "max_smd": 0.05, "caliper": {"b": 1}}
    best = m5c.match(frame, "t", "y", **arguments).fit.matches.selection
    # With so few options and no chance to add any, the program cannot reach the largest sample.
    monkeypatch.setattr(pools, "FEW_OPTIONS", 0)
    monkeypatch.setattr(pools, "NEAREST_PER_SLOT", 0)
    monkeypatch.setattr("m5c.matching.cardinality.search.MOST_ROUNDS", 0)
    monkeypatch.setattr(formulation, "NODE_BUDGET", 0)
    result = matched(frame, **arguments)
    early = result.fit.matches.selection
    assert result.worst_smd <= 0.05
    assert early.kept < best.kept <= early.upper_bound
    assert f"no such sample can keep more than {early.upper_bound}" in " ".join(result.notices)


@pytest.mark.parametrize("design", [{}, {"exact": "site"}, {"weights": "w"}], ids=str)
def test_starting_from_near_neighbours_reaches_the_same_bound_as_all_controls(monkeypatch, design):
    frame = confounded_table(n_rows=120)
    frame["w"] = frame["w"].round() + 1
    arguments = {"covariates": COVARIATES, "ratio": 1, "max_smd": 0.05, **design}
    complete = m5c.match(frame, "t", "y", **arguments).fit.matches.selection
    monkeypatch.setattr(pools, "MANY_OPTIONS", 0)
    monkeypatch.setattr(pools, "NEAREST_PER_SLOT", 0)
    grown = m5c.match(frame, "t", "y", **arguments).fit.matches.selection
    assert complete.kept - 1 <= grown.kept <= complete.kept <= grown.upper_bound <= complete.kept + 1


def test_the_selected_rows_are_paired_with_the_least_total_distance():
    frame = confounded_table()
    pairs = m5c.match(frame, "t", None, COVARIATES, ratio=2, max_smd=0.05).pairs
    x = frame[COVARIATES] / pooled_sds(frame)
    costs = cdist(x.loc[pairs["treated"]], x.loc[pairs["control"]])
    assert pairs["distance"].sum() == pytest.approx(costs[linear_sum_assignment(costs)].sum())


def test_a_large_sample_is_paired_nearly_as_well(monkeypatch):
    frame = confounded_table(n_rows=1000)
    optimal = m5c.match(frame, "t", None, COVARIATES, ratio=1, max_smd=0.05).pairs
    monkeypatch.setattr(pairing, "MOST_OPTIMAL_PAIRS", 50)
    rough = m5c.match(frame, "t", None, COVARIATES, ratio=1, max_smd=0.05).pairs
    assert sorted(rough["control"]) == sorted(optimal["control"])
    assert rough["distance"].sum() <= 1.1 * optimal["distance"].sum()


def test_a_limit_that_the_closest_controls_already_meet_keeps_them_close():
    frame = table(n=600)
    plain = m5c.match(frame, "t", None, ["age", "income"], ratio=1)
    balanced = m5c.match(frame, "t", None, ["age", "income"], ratio=1, max_smd=0.5)
    assert balanced.pairs["distance"].sum() <= 1.05 * plain.pairs["distance"].sum()


def test_a_limit_of_zero_balances_categories_perfectly():
    result = matched(table(), covariates=["city", "smoker"], ratio=2, max_smd=0)
    assert result.worst_smd < 1e-12


def test_an_impossible_limit_names_the_covariate_that_does_not_overlap():
    frame = table()
    frame["age"] += 60 * frame["t"]
    with pytest.raises(m5c.InputError, match=r"No sample has every \|SMD\| within max_smd=0.1.*cause is 'age':"):
        m5c.match(frame, "t", "y", ratio=1, max_smd=0.1)


def test_an_impossible_limit_names_the_covariates_that_separate_the_groups_together():
    frame = confounded_table()
    frame = frame[(frame["a"] + frame["b"]).abs() > 0.3]
    frame = frame.assign(t=(frame["a"] + frame["b"] > 0).astype(int))
    with pytest.raises(m5c.InputError, match="cause is '[ab]', '[ab]' taken together"):
        m5c.match(frame, "t", "y", [*COVARIATES, "site", "w"], ratio=1, max_smd=0.05)


def test_a_limit_that_is_too_fine_for_whole_rows_names_the_continuous_covariate():
    frame = tiny_table(0, n_treated=6, n_controls=12)
    with pytest.raises(m5c.InputError, match="No sample has .* too fine, most likely for 'b'"):
        m5c.match(frame, "t", None, ["site", "b"], ratio=1, max_smd=0)


@pytest.mark.parametrize("many_options", [0, pools.MANY_OPTIONS])
def test_many_identical_units_all_get_identical_controls(monkeypatch, many_options):
    monkeypatch.setattr(pools, "MANY_OPTIONS", many_options)
    monkeypatch.setattr(pairing, "MOST_OPTIMAL_PAIRS", 50)
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"a": rng.integers(0, 3, 5000), "b": rng.integers(0, 2, 5000)})
    frame["t"] = rng.binomial(1, 0.05 + 0.15 * frame["a"])
    result = m5c.match(frame, "t", None, COVARIATES, ratio=1, max_smd=0.05)
    assert len(result.unmatched) == 0
    assert result.pairs["distance"].max() == 0


def test_it_balances_the_real_tables(nhefs, shared):
    lalonde = m5c.match(m5c.read_table(shared / "lalonde.tab"), "treat", "re78", ratio=1, max_smd=0.05)
    assert lalonde.worst_smd <= 0.05
    assert lalonde.fit.matches.selection.optimal
    smokers = m5c.match(nhefs.frame, **nhefs.arguments, ratio=1, max_smd=0.05)
    assert smokers.worst_smd <= 0.05
    assert len(smokers.unmatched) == 0
