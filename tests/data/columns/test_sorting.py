"""The sort that carries positions in the values' last bits agrees with NumPy's."""

import numpy as np
import pytest

from m5c.data.columns.sorting import sort_with_order

ARRAYS = {
    "normal": lambda rng: rng.normal(size=5000),
    "differing in the last bits": lambda rng: rng.choice([-1e9, 1e9], 5000) + rng.integers(0, 3000, 5000) * 2.0**-23,
    "NaN and zeros": lambda rng: np.append(rng.normal(size=4000), [np.nan, -np.nan, 0.0, -0.0, 1e-320] * 200),
    "single precision": lambda rng: rng.normal(size=5000).astype(np.float32),
    "integers too large for a float": lambda rng: 2**60 + rng.integers(-(10**6), 10**6, 5000),
    "unsigned": lambda rng: rng.integers(0, 3000, 5000).astype(np.uint16),
}


@pytest.mark.parametrize("kind", ARRAYS)
def test_the_values_are_sorted_as_numpy_sorts_them_and_the_order_finds_them(kind):
    rng = np.random.default_rng(0)
    values = rng.permutation(ARRAYS[kind](rng))
    ordered, order = sort_with_order(values)
    np.testing.assert_array_equal(ordered, np.sort(values))
    np.testing.assert_array_equal(values[order], ordered)
    np.testing.assert_array_equal(np.sort(order), np.arange(len(values)))
