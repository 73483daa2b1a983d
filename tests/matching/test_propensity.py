"""The logistic regression behind the propensity score."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.genmod.families import Binomial
from statsmodels.genmod.generalized_linear_model import GLM
from support import table, tied_table

from m5c.estimation.pipeline import Pipeline
from m5c.matching.propensity import propensity_log_odds
from m5c.settings import Roles


def log_odds_of(frame, **roles):
    return propensity_log_odds(Pipeline.of(frame, Roles("t", "y", **roles)).sample())


@pytest.mark.parametrize("make_table", [table, tied_table])
def test_the_weighted_fit_agrees_with_statsmodels(make_table):
    frame = make_table()
    weights = np.random.default_rng(0).uniform(0.5, 3, len(frame))
    x = pd.get_dummies(frame.drop(columns=["t", "y"]), drop_first=True).assign(constant=1).astype(float)
    expected = x @ GLM(frame["t"], x, Binomial(), freq_weights=weights).fit().params
    np.testing.assert_allclose(log_odds_of(frame.assign(w=weights), weights="w"), expected, atol=1e-4)


def test_separated_groups_get_finite_scores_on_the_right_sides():
    frame = table()
    frame["age"] += 60 * frame["t"]
    log_odds = log_odds_of(frame)
    assert np.isfinite(log_odds).all()
    assert ((log_odds > 0) == frame["t"]).all()


def test_row_order_changes_no_digit():
    frame = tied_table()
    shuffled = frame.sample(frac=1, random_state=0)
    np.testing.assert_array_equal(log_odds_of(shuffled), log_odds_of(frame)[shuffled.index])
