"""Sums of cross products (Gram matrices), from which every linear model of the tree is fitted.

These kernels replace the regression in `plain.linear_model`. They work on covariate patterns, not on rows:

- `x`, of shape (n_patterns, p), holds each pattern's scaled covariates.
- `outcomes`, of shape (n_patterns, 3), holds each pattern's number of rows, their mean outcome, and their sum of
  squares about that mean, in the columns COUNT, MEAN and SCATTER.
- `origin`, of shape (p + 1,), is a point near the mean of (x, y). Sums are taken about it, to keep their precision.

A Gram matrix is that of the p + 2 columns (1, x, y). Only its lower triangle is meaningful, and it has SPARE further
rows and columns, into which the last tiles overflow.

Indexes are cast to `np.uint64` in the innermost loops. That spares numba a test for negative indexes, which would
keep it from using vector instructions.
"""

import numpy as np

from m5c.matching.kernels import summing_kernel
from m5c.matching.kernels.inner import inner_kernel

COUNT = 0
MEAN = 1
SCATTER = 2

# A tile is 2 rows by 4 columns, so it reaches at most this far past the edge of the matrix.
SPARE = 3
# Patterns are loaded in batches of this many, which fit in the processor's cache.
BATCH_SIZE = 3072
# A sum is padded with rows of zeros to a multiple of this, so that it consists of whole vector instructions.
PADDING = 16
# Rows are transposed in blocks of this many. The stride is not a power of two, so that columns do not evict each other
# from the cache.
_BLOCK_SIZE = 128
_STRIDE = _BLOCK_SIZE + 8


@inner_kernel
def make_workspace(n_patterns: int, p: int) -> tuple[np.ndarray, np.ndarray]:
    """Return room for one batch of patterns, whose last row stays zero, and room for one transposed block."""
    batch = np.zeros((min(n_patterns, BATCH_SIZE) + 1, p + 3))
    block = np.zeros((p + 3 + SPARE) * _STRIDE)
    return batch, block


@inner_kernel
def load_batch(
    patterns: np.ndarray, x: np.ndarray, outcomes: np.ndarray, origin: np.ndarray, batch: np.ndarray
) -> None:
    """Fill one row of `batch` for each pattern.

    The row holds (1, x, y) about `origin`, times the square root of the pattern's count, and then its scatter.
    """
    p = x.shape[1]
    for row, pattern in enumerate(patterns):
        root_count = np.sqrt(outcomes[pattern, COUNT])
        batch[row, 0] = root_count
        for j in range(p):
            batch[row, j + 1] = root_count * (x[pattern, j] - origin[j])
        batch[row, p + 1] = root_count * (outcomes[pattern, MEAN] - origin[p])
        batch[row, p + 2] = outcomes[pattern, SCATTER]


@inner_kernel
def add_products(batch: np.ndarray, rows: np.ndarray, n_rows: int, block: np.ndarray, gram: np.ndarray) -> None:
    """Add the cross products of `batch[rows[:n_rows]]` to `gram`. `rows` needs PADDING places to spare.

    This is `gram += chosen.T @ chosen`, summed in tiles of 2 by 4 entries that stay in the processor's registers.
    With NumPy and BLAS in its place, the refined tree on the CDC table takes 1.4 s of processor time, not 0.7 s.
    """
    width = batch.shape[1] - 1
    for i in range(n_rows):
        gram[width - 1, width - 1] += batch[rows[i], width]

    n_padded = (n_rows + PADDING - 1) // PADDING * PADDING
    for i in range(n_rows, n_padded):
        rows[i] = len(batch) - 1

    stride = np.uint64(_STRIDE)
    for start in range(0, n_padded, _BLOCK_SIZE):
        size = min(_BLOCK_SIZE, n_padded - start)

        # Transpose four rows at a time, so that column j of the block lies at block[j * _STRIDE:].
        for i in range(0, size, 4):
            first = rows[start + i]
            second = rows[start + i + 1]
            third = rows[start + i + 2]
            fourth = rows[start + i + 3]
            for j in range(width):
                target = j * _STRIDE + i
                block[np.uint64(target)] = batch[first, j]
                block[np.uint64(target + 1)] = batch[second, j]
                block[np.uint64(target + 2)] = batch[third, j]
                block[np.uint64(target + 3)] = batch[fourth, j]

        # Each tile multiplies the columns j (upper) and j + 1 (lower) with the columns k to k + 3.
        for j in range(0, width, 2):
            for k in range(0, j + 2, 4):
                upper0 = upper1 = upper2 = upper3 = 0.0
                lower0 = lower1 = lower2 = lower3 = 0.0
                for i in range(size):
                    at_j = np.uint64(j * _STRIDE + i)
                    at_k = np.uint64(k * _STRIDE + i)
                    upper = block[at_j]
                    lower = block[at_j + stride]
                    column0 = block[at_k]
                    column1 = block[at_k + stride]
                    column2 = block[at_k + stride + stride]
                    column3 = block[at_k + stride + stride + stride]
                    upper0 += upper * column0
                    upper1 += upper * column1
                    upper2 += upper * column2
                    upper3 += upper * column3
                    lower0 += lower * column0
                    lower1 += lower * column1
                    lower2 += lower * column2
                    lower3 += lower * column3
                gram[j, k] += upper0
                gram[j, k + 1] += upper1
                gram[j, k + 2] += upper2
                gram[j, k + 3] += upper3
                gram[j + 1, k] += lower0
                gram[j + 1, k + 1] += lower1
                gram[j + 1, k + 2] += lower2
                gram[j + 1, k + 3] += lower3


@summing_kernel
def cross_products(patterns: np.ndarray, x: np.ndarray, outcomes: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """Return the Gram matrix of all the rows of these patterns."""
    p = x.shape[1]
    batch, block = make_workspace(len(patterns), p)
    gram = np.zeros((p + 2 + SPARE, p + 2 + SPARE))
    rows = np.empty(BATCH_SIZE + PADDING, np.uint32)
    for row in range(BATCH_SIZE):
        rows[row] = row
    for start in range(0, len(patterns), BATCH_SIZE):
        batch_patterns = patterns[start : start + BATCH_SIZE]
        load_batch(batch_patterns, x, outcomes, origin, batch)
        add_products(batch, rows, len(batch_patterns), block, gram)
    return gram
