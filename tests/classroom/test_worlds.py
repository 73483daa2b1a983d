"""The lessons' simulated tables hold what the lessons say, and the methods beside them do the textbook arithmetic."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.spatial.distance import cdist

from m5c.classroom import cutting, worlds
from m5c.classroom.dictionaries import DICTIONARIES
from m5c.classroom.neighbours import nearest_controls
from m5c.data.examples import Dataset


@pytest.mark.parametrize("name", DICTIONARIES)
def test_a_data_dictionary_describes_every_column(name):
    table = getattr(worlds, name)()
    assert sorted(worlds.dictionary(name)["column"]) == sorted(table.columns)


def test_the_diet_lowers_blood_pressure_by_five():
    patients = pd.concat([worlds.diet_study(seed, complete=True) for seed in range(30)])
    regression = smf.ols("after ~ diet + age + before", patients).fit()
    assert regression.params["diet"] == pytest.approx(-5, abs=3 * regression.bse["diet"])


def test_the_new_drug_does_not_change_the_rate_of_death():
    registry = pd.concat([worlds.heart_registry(seed) for seed in range(10)], ignore_index=True)
    regression = smf.poisson("died ~ new_drug + age", registry, exposure=registry["months"]).fit(disp=0)
    assert regression.params["new_drug"] == pytest.approx(0, abs=3 * regression.bse["new_drug"])


@pytest.mark.parametrize("metric", ["seuclidean", "mahalanobis"])
def test_the_nearest_control_is_the_one_that_scipy_finds(metric):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 3)) @ rng.normal(size=(3, 3))
    is_treated = rng.random(200) < 0.3
    frame = pd.DataFrame(x, columns=["a", "b", "c"]).assign(t=is_treated.astype(int))

    scale = {"V": x.var(axis=0)} if metric == "seuclidean" else {"VI": np.linalg.inv(np.cov(x.T))}
    nearest = cdist(x[is_treated], x[~is_treated], metric, **scale).argmin(axis=1)
    found = nearest_controls(frame, "t", ["a", "b", "c"], mahalanobis=metric == "mahalanobis")
    assert list(found.index) == list(frame.index[~is_treated][nearest])


def test_a_stratum_counts_by_its_treated_and_one_without_controls_is_dropped():
    # The controls lie on the line y = x. The treated lie 1, 1, 4 and 9 above it, and the last has no control.
    frame = pd.DataFrame(
        {
            "t": [0, 0, 1, 1, 0, 0, 1, 1],
            "x": [0, 2, 2, 2, 10, 12, 11, 20],
            "y": [0, 2, 3, 3, 10, 12, 15, 29],
        }
    )
    stratum = np.array([0, 0, 0, 0, 1, 1, 1, 2])
    estimate = cutting.estimate_within(Dataset(frame, "t", "y", ["x"]), ["x"], stratum)
    assert estimate.n_strata == 3
    assert estimate.n_treated_kept == 3
    assert estimate.stratification == pytest.approx((2 + 2 + 4) / 3)
    assert estimate.regression_adjustment == pytest.approx((1 + 1 + 4) / 3)
