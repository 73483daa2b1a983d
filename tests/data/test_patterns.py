"""Covariate patterns agree with pandas' groups, and do not depend on the order of the rows."""

import numpy as np
import pandas as pd
import pytest

from m5c.data.columns.cells import read_column
from m5c.data.encoding import encode
from m5c.data.patterns import group_rows, pattern_keys


def patterns_of(frame):
    features, _ = encode([read_column(frame[name]) for name in frame.columns.drop("y")])
    return group_rows(features, pattern_keys(features), frame["y"].to_numpy(), np.arange(len(frame)))


@pytest.mark.parametrize("n_columns", [2, 40], ids=["narrow", "too wide for one 64-bit key"])
def test_patterns_are_pandas_groups_in_any_row_order(n_columns):
    rng = np.random.default_rng(0)
    distinct = pd.DataFrame(rng.integers(0, 9, (150, n_columns))).add_prefix("x")
    frame = distinct.sample(400, replace=True, random_state=0).assign(y=rng.normal(size=400))
    patterns = patterns_of(frame)
    groups = frame.groupby(list(distinct.columns))["y"]
    first_rows = patterns.first_rows
    assert len(patterns) == groups.ngroups
    np.testing.assert_array_equal(patterns.count, groups.transform("size").iloc[first_rows])
    np.testing.assert_allclose(patterns.mean, groups.transform("mean").iloc[first_rows])
    np.testing.assert_allclose(patterns.scatter / patterns.count, groups.transform("var", ddof=0).iloc[first_rows])
    np.testing.assert_array_equal(patterns.x, frame[distinct.columns].iloc[first_rows] / 8)

    shuffled = patterns_of(frame.sample(frac=1, random_state=1))
    np.testing.assert_array_equal(shuffled.x, patterns.x)
    np.testing.assert_array_equal(shuffled.y, patterns.y)
