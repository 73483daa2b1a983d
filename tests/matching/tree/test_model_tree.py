"""What a user sees of the tree: its leaves, its rules, and its place in scikit-learn."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone, is_regressor
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils.validation import check_is_fitted
from support import table

import m5c


@pytest.fixture
def covariates():
    return table(n=400)[["age", "income", "city"]]


@pytest.fixture
def outcome(covariates):
    """An outcome with a bend at age 45, which one line cannot fit, and noise of variance 1."""
    noise = np.random.default_rng(1).normal(size=len(covariates))
    return (covariates["age"] - 45).abs() + 3 * (covariates["city"] == "Lyon") + noise


def test_the_leaves_agree_with_statsmodels(nhefs):
    tree = m5c.match(nhefs.frame, **nhefs.arguments).tree
    controls = nhefs.frame.query("qsmk == 0")
    assert tree.n_leaves > 1
    for number, leaf in enumerate(tree.leaves_):
        ols = leaf.ols
        rows = controls[tree.apply(controls) == number]
        np.testing.assert_allclose(np.sort(tree.predict(rows)), np.sort(ols.fittedvalues), atol=1e-8)
        assert leaf.model.variance == pytest.approx(ols.scale)
        assert leaf.coefficients["age"] * np.ptp(nhefs.frame["age"]) == pytest.approx(ols.params["age"])
        assert ols.model.endog_names == "wt82_71"


@pytest.mark.parametrize("seed", range(5))
def test_an_outlier_in_one_covariate_leaves_the_slopes_of_a_category_alone(seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"income": rng.random(300), "region": rng.choice(list("abc"), 300), "age": rng.random(300)})
    y = frame["income"] + frame["region"].map({"a": 0, "b": 1, "c": 5}) + frame["age"]
    # With the outlier among the treated, the controls span a ten-millionth of the scaled column.
    frame.loc[0, "income"] = 1e7
    tree = m5c.match(frame.assign(t=frame.index < 20, y=y), "t", "y").tree
    assert tree.leaves_[0].coefficients.tolist() == pytest.approx([1, -2, -1, 3, 1], abs=1e-6)


def test_each_rule_picks_out_exactly_its_leaf():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"a": rng.normal(size=3000), "b": rng.integers(0, 30, 3000), "c": rng.integers(0, 2, 3000)})
    y = np.sin(3 * frame["a"]) * frame["b"] * (1 + frame["c"])
    tree = m5c.CausalM5Tree(method="refined").fit(frame, y)
    leaf_of_row = tree.apply(frame)
    assert tree.n_leaves > 20
    for number, rule in enumerate(tree.rules()):
        meets_rule = frame.eval(rule.replace("≤", "<=").replace(" = ", " == "))
        np.testing.assert_array_equal(meets_rule, leaf_of_row == number)


def test_rules_name_the_levels_of_a_category(covariates):
    y = 50 * (covariates["city"] == "Lyon") * covariates["age"] + covariates["income"] / 1e4
    assert m5c.CausalM5Tree(method="refined").fit(covariates, y).rules() == ["city ≠ Lyon", "city = Lyon"]


def test_a_leaf_says_why_it_stopped():
    def first_leaf(x, y):
        return m5c.CausalM5Tree().fit(x[:, None], y).leaves_[0]

    x = np.arange(60.0)
    assert "same for all" in first_leaf(x, np.full(60, 0.1)).why_stopped
    assert "p + 2 = 3" in first_leaf(x[:5], x[:5] ** 2).why_stopped
    assert "Neither beats the undivided 1.000" in first_leaf(x, 2 * x).why_stopped


def test_a_frames_columns_are_found_by_name_and_an_arrays_by_position(covariates, outcome):
    numbers = covariates[["age", "income"]]
    tree = m5c.CausalM5Tree().fit(numbers, outcome)
    np.testing.assert_array_equal(tree.predict(numbers[["income", "age"]]), tree.predict(numbers.to_numpy()))


def test_bad_input_is_refused(covariates, outcome):
    tree = m5c.CausalM5Tree()
    with pytest.raises(m5c.InputError, match="Call fit"):
        tree.rules()
    with pytest.raises(m5c.InputError, match="one value for each"):
        tree.fit(covariates, outcome[1:])
    with pytest.raises(m5c.InputError, match="missing values"):
        tree.fit(covariates, outcome.mask(outcome > 20))
    with pytest.raises(m5c.InputError, match="grown on 3"):
        tree.fit(covariates, outcome).predict(np.zeros((2, 5)))


def test_scikit_learn_knows_whether_the_tree_is_fitted(covariates, outcome):
    tree = clone(m5c.CausalM5Tree(theta=12)).set_params(lambda_=0.3)
    assert tree.get_params() == {"lambda_": 0.3, "theta": 12, "method": "paper"}
    assert is_regressor(tree)
    with pytest.raises(NotFittedError):
        check_is_fitted(tree)
    check_is_fitted(tree.fit(covariates, outcome))


@pytest.mark.parametrize("sparse_threshold", [0, 1], ids=["dense", "sparse"])
def test_rescaling_in_a_pipeline_changes_no_prediction(covariates, outcome, sparse_threshold):
    encoder = make_column_transformer(
        (StandardScaler(), ["age", "income"]), (OneHotEncoder(), ["city"]), sparse_threshold=sparse_threshold
    )
    pipeline = make_pipeline(encoder, m5c.CausalM5Tree(method="refined")).fit(covariates, outcome)
    alone = m5c.CausalM5Tree(method="refined").fit(covariates, outcome)
    np.testing.assert_allclose(pipeline.predict(covariates), alone.predict(covariates))


def test_cross_validation_scores_near_the_true_r_squared(covariates, outcome):
    scores = cross_val_score(m5c.CausalM5Tree(method="refined"), covariates, outcome, cv=KFold(4), error_score="raise")
    assert scores.mean() == pytest.approx(1 - 1 / outcome.var(), abs=0.02)


def test_a_grid_search_prefers_the_tree_that_may_split(covariates, outcome):
    grid = {"theta": np.array([1000, 30]), "lambda_": [1.0]}
    search = GridSearchCV(m5c.CausalM5Tree(method="refined"), grid, cv=3, error_score="raise").fit(covariates, outcome)
    assert search.best_params_["theta"] == 30
    assert search.best_estimator_.n_leaves > 1


def test_a_match_does_not_import_scikit_learn():
    code = (
        "import sys, m5c; data = m5c.datasets.load('tutoring'); m5c.match(data.frame, **data.arguments).se; "
        "print('sklearn' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "False\n"
