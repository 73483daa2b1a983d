import numpy as np
import pandas as pd
import pytest

from m5c.data.columns.cells import read_column

COLUMNS = {
    "normal": lambda rng: rng.normal(size=5000),
    "last digits": lambda rng: rng.choice([-1e9, 1e9], 5000) + rng.integers(0, 3000, 5000) * 2.0**-23,
    "blanks and zeros": lambda rng: np.append(rng.normal(size=4000), [np.nan, -np.nan, 0.0, -0.0, 1e-320] * 200),
    "single": lambda rng: rng.normal(size=5000).astype(np.float32),
    "whole": lambda rng: 2**52 + rng.integers(-(10**6), 10**6, 5000),
    "unsigned": lambda rng: rng.integers(0, 3000, 5000).astype(np.uint16),
}


@pytest.mark.parametrize("kind", COLUMNS)
def test_a_column_of_many_values_is_read_as_numpy_would(kind):
    rng = np.random.default_rng(0)
    values = rng.permutation(COLUMNS[kind](rng))
    column, (levels, counts) = read_column(pd.Series(values)), np.unique(values[values == values], return_counts=True)
    np.testing.assert_array_equal(column.values(), values)
    assert (column.levels.tolist(), column.counts.tolist()) == (levels.tolist(), counts.tolist())
