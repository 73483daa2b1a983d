import numpy as np
import pandas as pd
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone
from support import matched, table

import m5c
from m5c.matching.tree import splits


def bent_problem(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(40, 220)
    x = np.column_stack([rng.random(n), rng.integers(0, 6, n) / 5, rng.binomial(1, 0.4, n), rng.random(n).round(1)])
    x = np.column_stack([x, 1 - x[:, 2]])[:, : rng.integers(2, 6)]
    y = 6 * (x[:, 0] - 0.5) ** 2 + 3 * (x[:, 1] > 0.5) * x[:, 0] + rng.normal(0, 0.1, n)
    return x, (y > 1.2) * 1.0 if seed % 5 == 0 else y


@settings(max_examples=120)
@given(
    st.integers(0, 10**6),
    st.sampled_from([0, 0.1, 0.5]),
    st.sampled_from([0, 30, 60]),
    st.sampled_from(["paper", "refined"]),
)
def test_the_tree_equals_the_plain_one(seed, lambda_, theta, method):
    x, y = bent_problem(seed)
    tree = m5c.CausalM5Tree(lambda_, theta, method).fit(x, y)
    scaled = (x - x.min(axis=0)) / np.ptp(x, axis=0)
    expected = reference.leaves(scaled, y, np.ones(len(y), bool), lambda_, theta, method)
    assert [np.flatnonzero(tree.apply(x) == at).tolist() for at in range(tree.n_leaves)] == [
        r.tolist() for r in expected
    ]
    for leaf, rows in zip(tree.leaves_, expected, strict=True):
        slopes, _, r2_adj = reference.fit(scaled[rows], y[rows])
        np.testing.assert_allclose(leaf.node.fit.slopes, slopes, atol=1e-7)
        assert leaf.node.fit.r2_adj == pytest.approx(r2_adj)


def test_leaves_agree_with_statsmodels(nhefs):
    tree = matched(nhefs.frame, **nhefs.arguments).tree
    controls = nhefs.frame.query("qsmk == 0")
    assert tree.n_leaves > 1
    for number, leaf in enumerate(tree.leaves_):
        ols, rows = leaf.ols, controls[tree.apply(controls) == number]
        np.testing.assert_allclose(np.sort(tree.predict(rows)), np.sort(ols.fittedvalues), atol=1e-8)
        assert leaf.model.variance == pytest.approx(ols.scale)
        assert leaf.coefficients["age"] * np.ptp(nhefs.frame["age"]) == pytest.approx(ols.params["age"])
        assert "wt82_71" in str(ols.summary())


@pytest.mark.parametrize("method", ["paper", "refined"])
def test_a_table_of_many_stretches_gives_the_plain_tree(method):
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.integers(0, top + 1, 7000) / top for top in (40, 25, 1, 6, 1)])
    y = 6 * (x[:, 0] > 0.7) * x[:, 1] + 2 * x[:, 2] * x[:, 3] + rng.normal(0, 0.5, 7000)
    tree = m5c.CausalM5Tree(method=method).fit(x, y)
    expected = reference.leaves(x, y, np.ones(7000, bool), 0.1, 30, method)
    assert [np.flatnonzero(tree.apply(x) == at).tolist() for at in range(tree.n_leaves)] == [*map(list, expected)]
    for leaf, rows in zip(tree.leaves_, expected, strict=True):
        np.testing.assert_allclose(leaf.node.fit.slopes, reference.fit(x[rows], y[rows])[0], atol=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_an_outlier_in_one_covariate_leaves_the_slopes_of_a_category_alone(seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"income": rng.random(300), "region": rng.choice(list("abc"), 300), "age": rng.random(300)})
    y = frame["income"] + frame["region"].map({"a": 0, "b": 1, "c": 5}) + frame["age"]
    # With the outlier among the treated, the controls span a ten-millionth of the scaled column.
    frame.loc[0, "income"] = 1e7
    tree = m5c.match(frame.assign(t=frame.index < 20, y=y), "t", "y").tree
    assert tree.leaves_[0].coefficients.tolist() == pytest.approx([1, -2, -1, 3, 1], abs=1e-6)


def test_a_useless_split_removes_nothing_rather_than_less():
    x = np.repeat([0, 1], [37, 63])[:, None]
    for seed in range(40):
        tree = m5c.CausalM5Tree(method="refined").fit(x, np.random.default_rng(seed).random(100))
        assert "removes 0.00%" in tree.leaves_[0].why_stopped


def test_each_rule_picks_out_exactly_its_leaf():
    data = m5c.datasets.load("hyb20var")
    result = m5c.match(data.frame, **data.arguments, method="refined")
    homes = result.tree.apply(data.frame)
    assert result.tree.n_leaves > 50
    for number, rule in enumerate(result.tree.rules()):
        assert (data.frame.eval(rule.replace("≤", "<=").replace(" = ", " == ")) == (homes == number)).all()


def test_rules_name_levels():
    frame = table(n=600)
    y = 50 * (frame["city"] == "Lyon") * frame["age"] + frame["income"] / 1e4
    assert m5c.CausalM5Tree(method="refined").fit(frame[["city", "age", "income"]], y).rules() == [
        "city ≠ Lyon",
        "city = Lyon",
    ]


def test_a_leaf_says_why_it_stopped():
    x = np.arange(60.0)[:, None]
    constant = m5c.CausalM5Tree().fit(x, np.full(60, 0.1)).leaves_[0]
    assert constant.node.fit.r2_adj == 1 and "same for all" in constant.why_stopped
    assert "p + 2 = 3" in m5c.CausalM5Tree().fit(x[:5], x[:5, 0] ** 2).leaves_[0].why_stopped
    assert "Neither beats the undivided 1.000" in m5c.CausalM5Tree().fit(x, 2 * x[:, 0]).leaves_[0].why_stopped


def test_the_published_rule_leaves_cdc_whole(cdc):
    result = m5c.match(cdc.frame, **cdc.arguments)
    assert (result.n_treated, result.n_control, len(result.balance)) == (12_081, 241_599, 27)
    assert result.tree.rules() == ["all units"] and "HighBP" in result.tree.leaves_[0].why_stopped
    assert result.raw_difference == pytest.approx(0.2516, abs=1e-4)


def test_it_behaves_like_a_scikit_learn_estimator():
    tree = clone(m5c.CausalM5Tree(theta=12)).set_params(lambda_=0.3)
    assert tree.get_params() == {"lambda_": 0.3, "theta": 12, "method": "paper"}
    with pytest.raises(m5c.InputError, match="fit"):
        tree.rules()
    x, y = bent_problem(1)
    frame = pd.DataFrame(x).add_prefix("v")
    np.testing.assert_array_equal(tree.fit(frame, y).predict(frame.iloc[:, ::-1]), tree.predict(x))
    with pytest.raises(m5c.InputError, match="one value for each"):
        tree.fit(x, y[1:])


def test_on_a_wide_table_the_screen_keeps_the_best_split(monkeypatch):
    x = np.random.default_rng(0).normal(size=(4000, 70))
    for y in (3 * (x[:, 41] > 1), np.abs(x[:, 7]) * 3, 4 * x[:, 5] * (x[:, 60] > -0.5)):
        y = y + np.random.default_rng(1).normal(size=4000)
        screened = m5c.CausalM5Tree(method="refined").fit(x, y).nodes_[1].condition
        with monkeypatch.context() as patch:
            patch.setattr(splits, "_WIDE", 500)
            assert screened == m5c.CausalM5Tree(method="refined").fit(x, y).nodes_[1].condition
