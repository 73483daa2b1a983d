"""Both split rules give the tree that a slow and direct search gives."""

from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import m5c
from m5c import plain
from m5c.matching.tree import refined_rule

both_methods = pytest.mark.parametrize("method", ["paper", "refined"])


class LeastSquares(NamedTuple):
    slopes: np.ndarray
    sse: float


def least_squares(x, y):
    """Return NumPy's least-squares fit with an intercept, with the least norm where columns are dependent."""
    centred = np.where(np.ptp(x, axis=0) > 0, x - x.mean(axis=0), 0)
    slopes = np.linalg.lstsq(centred, y - y.mean(), rcond=1e-9)[0]
    residuals = y - y.mean() - centred @ slopes
    return LeastSquares(slopes, residuals @ residuals)


def slow_refined_split(x, y, lambda_, theta):
    """Return which rows go left under the refined rule, or None, by fitting two regressions for every cut."""
    n, p = x.shape
    node_sse = least_squares(x, y).sse
    best = None
    best_gain = -np.inf
    for column in x.T:
        values = np.unique(column)
        if len(values) == 1:
            continue
        deciles = np.sort(column)[np.ceil(n * np.arange(1, 10) / 10).astype(int) - 1]
        for cut in np.unique(np.minimum(deciles, values[-2])):
            left = column <= cut
            smaller_child = min(left.sum(), (~left).sum())
            if smaller_child < p + 2:
                continue
            gain = 1 - (least_squares(x[left], y[left]).sse + least_squares(x[~left], y[~left]).sse) / node_sse
            if smaller_child < theta:
                gain -= lambda_
            if gain > best_gain + 1e-8:
                best = left
                best_gain = gain
    if best is None or best_gain <= 1 - np.exp(-3 * (p + 1) / (n - 2 * (p + 1))):
        return None
    return best


def slow_leaves(x, y, rows, lambda_, theta, method):
    """Return the rows of each leaf under `rows`, from left to right."""
    if method == "paper":
        return [rows[plain.follows(x[rows], rule)] for rule in plain.grow(x[rows], y[rows], lambda_, theta)]
    if np.ptp(y[rows]) == 0:
        return [rows]
    left = slow_refined_split(x[rows], y[rows], lambda_, theta)
    if left is None:
        return [rows]
    left_leaves = slow_leaves(x, y, rows[left], lambda_, theta, method)
    return left_leaves + slow_leaves(x, y, rows[~left], lambda_, theta, method)


def check_against_slow_search(x, y, lambda_, theta, method):
    tree = m5c.CausalM5Tree(lambda_, theta, method).fit(x, y)
    scaled = plain.scale(x)
    expected = slow_leaves(scaled, y, np.arange(len(y)), lambda_, theta, method)
    assert tree.n_leaves == len(expected)
    leaf_of_row = tree.apply(x)
    for number, rows in enumerate(expected):
        np.testing.assert_array_equal(np.flatnonzero(leaf_of_row == number), rows)
        fit = tree.leaves_[number].node.fit
        np.testing.assert_allclose(fit.slopes, least_squares(scaled[rows], y[rows]).slopes, atol=1e-7)
        assert fit.r2_adj == pytest.approx(plain.linear_model(scaled[rows], y[rows]).r2_adj)


@settings(max_examples=60)
@given(
    seed=st.integers(0, 10**6),
    lambda_=st.sampled_from([0, 0.1, 0.5]),
    theta=st.sampled_from([0, 30, 60]),
    method=st.sampled_from(["paper", "refined"]),
)
def test_a_small_tree_with_ties_and_dependent_columns_equals_the_slow_one(seed, lambda_, theta, method):
    rng = np.random.default_rng(seed)
    n = rng.integers(40, 220)
    flag = rng.binomial(1, 0.4, n)
    columns = [rng.random(n), rng.integers(0, 6, n) / 5, flag, rng.random(n).round(1), 1 - flag]
    x = np.column_stack(columns[: rng.integers(2, 6)])
    y = 6 * (x[:, 0] - 0.5) ** 2 + 3 * (x[:, 1] > 0.5) * x[:, 0] + rng.normal(0, 0.1, n)
    if seed % 5 == 0:
        y = np.where(y > 1.2, 1.0, 0.0)
    check_against_slow_search(x, y, lambda_, theta, method)


@both_methods
def test_a_table_of_several_batches_gives_the_slow_tree(method):
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.integers(0, top + 1, 7000) / top for top in (40, 25, 1, 6, 1)])
    y = 6 * (x[:, 0] > 0.7) * x[:, 1] + 2 * x[:, 2] * x[:, 3] + rng.normal(0, 0.5, 7000)
    check_against_slow_search(x, y, 0.1, 30, method)


def test_a_useless_split_removes_no_error_rather_than_a_negative_amount():
    x = np.repeat([0, 1], [37, 63])[:, None]
    for seed in range(40):
        tree = m5c.CausalM5Tree(method="refined").fit(x, np.random.default_rng(seed).random(100))
        assert "removes 0.00%" in tree.leaves_[0].why_stopped


def test_the_papers_rule_leaves_cdc_whole(cdc):
    result = m5c.match(cdc.frame, **cdc.arguments)
    assert result.tree.rules() == ["all units"]
    assert result.tree.leaves_[0].node.fit.n == 241_599
    assert "HighBP" in result.tree.leaves_[0].why_stopped


@pytest.mark.parametrize(
    "surface",
    [lambda x: 3 * (x[:, 41] > 1), lambda x: 3 * np.abs(x[:, 7]), lambda x: 4 * x[:, 5] * (x[:, 60] > -0.5)],
    ids=["step", "bend", "interaction"],
)
def test_screening_a_wide_table_keeps_the_best_split(surface, monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1500, 70))
    y = surface(x) + rng.normal(size=1500)
    screened = m5c.CausalM5Tree(method="refined").fit(x, y)
    monkeypatch.setattr(refined_rule, "MAX_FEATURES_TRIED", 500)
    searched_in_full = m5c.CausalM5Tree(method="refined").fit(x, y)
    assert screened.nodes_[1].condition == searched_in_full.nodes_[1].condition
