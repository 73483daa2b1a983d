"""`m5c.match` gives what the plain method gives, and the plain method gives what brute force gives."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression
from support import matched

from m5c import plain


def model_based_estimates(x, y, treated, result):
    """Return the estimates m5c_m and m5c_bc for the plain method's matches, with scikit-learn's regressions."""
    x = plain.scale(x)
    by_model = []
    bias_corrected = []
    for rule in result.leaves:
        in_leaf = plain.follows(x, rule)
        predicted = LinearRegression().fit(x[in_leaf & ~treated], y[in_leaf & ~treated]).predict(x)
        residuals = y - predicted
        for unit in np.flatnonzero(in_leaf & treated):
            by_model.append(residuals[unit])
            bias_corrected.append(residuals[unit] - residuals[result.controls[unit]].mean())
    return {"m5c_m": np.mean(by_model), "m5c_bc": np.mean(bias_corrected)}


@pytest.mark.parametrize("seed", range(3))
def test_the_matches_and_estimates_equal_those_of_the_plain_method(seed):
    rng = np.random.default_rng(seed)
    x = np.column_stack([rng.random((200, 3)), rng.binomial(1, 0.5, 200)])
    treated = rng.random(200) < 0.05 + 0.2 * x[:, 0]
    y = 8 * x[:, 3] * x[:, 0] + 4 * (x[:, 1] > 0.6) + x[:, 2] + treated + rng.normal(0, 0.2, 200)
    slow = plain.match(x, y, treated, psi=8)
    fast = matched(pd.DataFrame(x).assign(t=treated, y=y), psi=8)

    assert fast.tree.n_leaves == len(slow.leaves) > 1
    fast_controls = fast.pairs.groupby("treated")["control"].agg(set).to_dict()
    assert fast_controls == {unit: set(controls) for unit, controls in slow.controls.items()}
    assert fast.att == pytest.approx(slow.att)
    for name, expected in model_based_estimates(x, y, treated, slow).items():
        assert fast.estimates.at[name, "att"] == pytest.approx(expected)


def test_they_agree_on_exact_ties_and_dependent_columns():
    rng = np.random.default_rng(0)
    indicators = np.eye(3)[rng.integers(0, 3, 70)]
    x = np.repeat(np.column_stack([rng.random((70, 2)), indicators]), 2, axis=0)
    treated = np.repeat(rng.random(70) < 0.15, 2)
    y = x @ [3, 1, 0, 2, 5] + rng.normal(size=140)
    fast = matched(pd.DataFrame(x).assign(t=treated, y=y), psi=6)
    assert plain.match(x, y, treated, psi=6).att == pytest.approx(fast.att)


@pytest.mark.parametrize("seed", range(6))
def test_the_plain_program_finds_the_subset_that_cancels_best(seed):
    deviations = np.random.default_rng(seed).normal(size=(7, 3))
    subsets = [list(subset) for size in range(1, 8) for subset in combinations(range(7), size)]
    best = min(subsets, key=lambda subset: np.abs(deviations[subset].sum(axis=0)).max())
    assert plain.choose(deviations).tolist() == best


def test_among_sets_that_cancel_the_plain_program_prefers_small_deviations_and_then_more_controls():
    assert plain.choose(np.array([[0.0], [1], [-1], [2], [-2]])).tolist() == [0]
    assert plain.choose(np.array([[1.0], [-1], [1], [-1], [2], [-2]])).tolist() == [0, 1, 2, 3]


def test_missing_values_are_refused():
    with pytest.raises(ValueError, match="no missing values"):
        plain.match([[1], [np.nan]], [1, 2], [0, 1])
