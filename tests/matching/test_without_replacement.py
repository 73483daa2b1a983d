"""1:k matching by the least total distance, with and without `min_ratio`."""

from itertools import combinations, permutations

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from support import matched, pair_set, table

import m5c

both_methods = pytest.mark.parametrize("method", ["paper", "refined"])


def random_points(seed, n_treated, n_controls):
    frame = pd.DataFrame(np.random.default_rng(seed).normal(size=(n_treated + n_controls, 2)), columns=["a", "b"])
    return frame.assign(t=(frame.index < n_treated).astype(int))


def distances(frame):
    """Return the distance of each treated unit from each control, in pooled SDs."""
    treated = frame.loc[frame["t"] == 1, ["a", "b"]]
    controls = frame.loc[frame["t"] == 0, ["a", "b"]]
    sds = np.sqrt((treated.var() + controls.var()) / 2)
    return cdist(treated / sds, controls / sds)


@pytest.mark.parametrize(("n_treated", "ratio"), [(2, 1), (4, 1), (2, 2), (2, 3)])
@pytest.mark.parametrize("seed", range(3))
def test_a_small_match_equals_brute_force(seed, n_treated, ratio):
    frame = random_points(seed, n_treated, 7)
    costs = np.repeat(distances(frame), ratio, axis=0)
    assignments = np.array(list(permutations(range(7), len(costs))))
    least_total = costs[np.arange(len(costs)), assignments].sum(axis=1).min()
    assert m5c.match(frame, "t", None, ratio=ratio).pairs["distance"].sum() == pytest.approx(least_total)


@pytest.mark.parametrize(("seed", "ratio", "decimals"), [(0, 1, 9), (1, 2, 9), (2, 1, 0), (3, 3, 1)])
def test_a_crowded_match_equals_the_assignment_among_all_pairs(seed, ratio, decimals):
    frame = random_points(seed, 200, 700)
    frame["a"] += 1.5 * frame["t"]
    frame = frame.round(decimals)
    costs = np.repeat(distances(frame), ratio, axis=0)
    pairs = m5c.match(frame, "t", None, ratio=ratio).pairs
    assert pairs["distance"].sum() == pytest.approx(costs[linear_sum_assignment(costs)].sum(), rel=1e-6)
    assert pairs["control"].is_unique
    assert pairs.groupby("treated").size().tolist() == [ratio] * 200


@both_methods
def test_a_unit_gets_all_of_its_controls_or_none(method):
    frame = table(n=500)
    frame["site"] = frame.index % 9
    result = matched(frame, ratio=2, exact="city", caliper={"age": 1}, cluster="site", method=method)
    assert set(result.units["n_matched"]) == {0, 2}
    assert result.pairs["control"].is_unique
    assert "Too few controls are left" in result.unmatched["reason"].iloc[0]


@both_methods
def test_exact_ties_are_chosen_by_neither_outcome_nor_position(method):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"a": rng.integers(0, 4, 2000), "t": rng.random(2000) < 0.1, "y": rng.normal(size=2000)})
    result = m5c.match(frame, "t", "y", ratio=1, method=method)
    assert pair_set(result) == pair_set(m5c.match(frame.sort_values("y"), "t", "y", ratio=1, method=method))
    assert abs(result.effect) < 3 * result.se < 0.4


@both_methods
def test_min_ratio_keeps_the_stratum_that_has_too_few_controls(method):
    rng = np.random.default_rng(0)
    large = pd.DataFrame({"site": "large", "t": np.repeat([1, 0], [40, 400]), "effect": 1})
    small = pd.DataFrame({"site": "small", "t": np.repeat([1, 0], [20, 30]), "effect": 4})
    frame = pd.concat([large, small], ignore_index=True)
    frame["age"] = rng.normal(60, 8, len(frame))
    frame["y"] = frame["t"] * frame["effect"] + 0.05 * frame["age"] + rng.normal(0, 0.3, len(frame))
    arguments = {"covariates": ["age"], "exact": "site", "ratio": 3, "method": method, "theta": 300}

    assert len(matched(frame, **arguments).unmatched) == 10
    result = matched(frame, **arguments, min_ratio=1)
    assert result.effect == pytest.approx(2, abs=0.15)
    # The small site's 30 controls are spread evenly over its 20 treated units.
    assert result.units["n_matched"].value_counts().to_dict() == {3: 40, 2: 10, 1: 10}


def most_units_by_brute_force(allowed, min_ratio):
    """Return the size of the largest set of units that can each have `min_ratio` of their allowed controls."""
    for size in range(min(len(allowed), allowed.shape[1] // min_ratio), 0, -1):
        for units in combinations(range(len(allowed)), size):
            slots = np.repeat(allowed[list(units)], min_ratio, axis=0)
            if slots[linear_sum_assignment(slots, maximize=True)].all():
                return size
    return 0


@pytest.mark.parametrize("min_ratio", [1, 2, 3])
@pytest.mark.parametrize("seed", range(8))
def test_min_ratio_keeps_as_many_units_as_brute_force(seed, min_ratio):
    frame = random_points(seed, 8, 15)
    allowed = np.abs(np.subtract.outer(frame["a"][:8].to_numpy(), frame["a"][8:].to_numpy())) <= 0.5
    pairs = matched(frame, outcome=None, ratio=3, min_ratio=min_ratio, caliper={"a": 0.5}).pairs
    set_sizes = pairs.groupby("treated").size()
    assert len(set_sizes) == most_units_by_brute_force(allowed, min_ratio)
    assert set_sizes.between(min_ratio, 3).all()
    assert pairs["control"].is_unique


def test_min_ratio_changes_nothing_when_every_unit_can_have_a_full_set():
    frame = random_points(0, 40, 200)
    full = m5c.match(frame, "t", None, ratio=3)
    assert pair_set(m5c.match(frame, "t", None, ratio=3, min_ratio=1)) == pair_set(full)
