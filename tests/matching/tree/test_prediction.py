"""The prediction of the untreated outcome, against known surfaces and against refitting."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import m5c
from m5c.matching.tree.prediction import _ComparisonRows, _predict_by_tree
from m5c.matching.tree.ranks import heavy_tail_notices


def hourly_table(seed, n=2000):
    """Return independent rows in which each hour has its own effect on the outcome and on the treatment."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"hour": rng.integers(0, 40, n), "x": rng.normal(size=n), "z": rng.normal(size=n)})
    by_hour = rng.normal(size=40)[frame["hour"]]
    frame["t"] = rng.binomial(1, expit(0.5 * by_hour + 0.5 * frame["x"] - 1))
    return frame.assign(y=1.5 * by_hour + 3 * frame["x"].abs() + frame["t"] + rng.normal(size=n))


def refined(frame):
    return m5c.match(frame, "t", "y", method="refined")


@pytest.mark.parametrize("seed", range(3))
def test_an_irregular_confounder_is_predicted_down_to_the_noise(seed):
    result = refined(hourly_table(seed))
    assert result.tree.n_leaves > 1
    assert result.fit.matched_sample.prediction.errors.std() == pytest.approx(1, abs=0.1)
    assert result.effect == pytest.approx(1, abs=3 * result.se)


def test_no_treated_outcome_changes_the_prediction():
    frame = hourly_table(0, 800)
    first = refined(frame).fit.matched_sample.prediction
    second = refined(frame.assign(y=frame["y"].mask(frame["t"] == 1, frame["hour"] % 3))).fit.matched_sample.prediction
    np.testing.assert_array_equal(first.focal, second.focal)
    np.testing.assert_array_equal(first.errors, second.errors)


def test_the_order_of_the_rows_changes_no_digit():
    frame = hourly_table(0, 800)
    in_order = refined(frame)
    shuffled = refined(frame.sample(frac=1, random_state=0))
    assert (in_order.effect, in_order.se) == (shuffled.effect, shuffled.se)


@pytest.mark.parametrize("rows_per_person", [1, 3])
def test_held_out_errors_equal_those_of_refitting_without_each_person(rows_per_person):
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"a": rng.random(60), "b": rng.random(60), "t": np.arange(60) < 10, "person": range(60)})
    frame = people.loc[people.index.repeat(rows_per_person)].reset_index(drop=True)
    frame["y"] = frame["a"] + rng.normal(size=len(frame))
    # With this penalty on every split, the tree is one least-squares regression.
    fit = m5c.match(frame, "t", "y", cluster="person", method="refined", lambda_=1, theta=1000).fit
    comparison = fit.sample.comparison
    rows = _ComparisonRows(fit.sample, np.arange(len(comparison)))
    errors = _predict_by_tree(fit.tree, comparison.x, 0, rows).errors

    controls = frame.iloc[comparison.rows]
    x = np.column_stack([np.ones(len(controls)), controls[["a", "b"]]])
    y = controls["y"].to_numpy()
    for person in controls["person"].unique():
        is_held_out = (controls["person"] == person).to_numpy()
        coefficients = np.linalg.lstsq(x[~is_held_out], y[~is_held_out])[0]
        np.testing.assert_allclose(errors[is_held_out], y[is_held_out] - x[is_held_out] @ coefficients)


def test_a_heavy_tail_is_named_until_the_column_is_transformed():
    frame = hourly_table(0, 500)
    [notice] = heavy_tail_notices(refined(frame.assign(z=np.exp(2 * frame["z"]))).design.features)
    assert "variance of 'z' (kurtosis" in notice
    assert heavy_tail_notices(refined(frame).design.features) == []
