"""Sums of cross products, from which every linear model is fitted.

`cells` holds each pattern's row count, mean outcome and sum of squares about that mean.
"""

import numpy as np

from m5c.matching.kernels import summing_kernel

# CovariatePatterns loaded at once, few enough to stay in the cache. Lists of places in a stretch need `ROUND` to spare.
STRETCH = 3072
ROUND = 16
_BLOCK = 128
_STRIDE = _BLOCK + 8


@summing_kernel
def workspace(n: int, p: int) -> tuple[np.ndarray, np.ndarray]:
    """Room for a stretch, whose last row stays zero, and for a block of it turned on its side."""
    return np.zeros((min(n, STRETCH) + 1, p + 3)), np.zeros((p + 6) * _STRIDE)


@summing_kernel
def load(patterns: np.ndarray, x: np.ndarray, cells: np.ndarray, origin: np.ndarray, stretch: np.ndarray) -> None:
    """A row for each pattern: (1, x, y) about `origin`, times the root of its count; then its sum of squares."""
    p = x.shape[1]
    for at, pattern in enumerate(patterns):
        root = np.sqrt(cells[pattern, 0])
        for j in range(p):
            stretch[at, j + 1] = root * (x[pattern, j] - origin[j])
        stretch[at, 0], stretch[at, p + 1] = root, root * (cells[pattern, 1] - origin[p])
        stretch[at, p + 2] = cells[pattern, 2]


@summing_kernel
def add_products(stretch: np.ndarray, places: np.ndarray, n: int, block: np.ndarray, gram: np.ndarray) -> None:
    """Add the first `n` of these rows to the lower triangle of `gram`, which has three spare rows and columns.

    It is summed in tiles of 2 by 4, which at these widths is three times as fast as BLAS.
    """
    width, stride = stretch.shape[1] - 1, np.uint64(_STRIDE)
    for at in range(n):
        gram[width - 1, width - 1] += stretch[places[at], width]
    padded = (n + ROUND - 1) // ROUND * ROUND
    for at in range(n, padded):
        places[at] = len(stretch) - 1
    for start in range(0, padded, _BLOCK):
        size = min(_BLOCK, padded - start)
        for i in range(0, size, 4):
            a, b, c, d = places[start + i], places[start + i + 1], places[start + i + 2], places[start + i + 3]
            for j in range(width):
                to = j * _STRIDE + i
                block[np.uint64(to)], block[np.uint64(to + 1)] = stretch[a, j], stretch[b, j]
                block[np.uint64(to + 2)], block[np.uint64(to + 3)] = stretch[c, j], stretch[d, j]
        for j in range(0, width, 2):
            for k in range(0, j + 2, 4):
                u0 = u1 = u2 = u3 = v0 = v1 = v2 = v3 = 0.0
                for i in range(size):
                    row, column = np.uint64(j * _STRIDE + i), np.uint64(k * _STRIDE + i)
                    u, v, c0, c1 = block[row], block[row + stride], block[column], block[column + stride]
                    c2, c3 = block[column + stride + stride], block[column + stride + stride + stride]
                    u0, u1, u2, u3 = u0 + u * c0, u1 + u * c1, u2 + u * c2, u3 + u * c3
                    v0, v1, v2, v3 = v0 + v * c0, v1 + v * c1, v2 + v * c2, v3 + v * c3
                for step, (upper, lower) in enumerate(((u0, v0), (u1, v1), (u2, v2), (u3, v3))):
                    gram[j, k + step] += upper
                    gram[j + 1, k + step] += lower


@summing_kernel
def cross_products(patterns: np.ndarray, x: np.ndarray, cells: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """The Gram matrix of these patterns' rows of (1, x, y), about `origin`, in the form of `add_products`."""
    stretch, block = workspace(len(patterns), x.shape[1])
    gram, places = np.zeros((x.shape[1] + 5, x.shape[1] + 5)), np.empty(STRETCH + ROUND, np.uint32)
    for at in range(STRETCH):
        places[at] = at
    for start in range(0, len(patterns), STRETCH):
        load(patterns[start : start + STRETCH], x, cells, origin, stretch)
        add_products(stretch, places, min(STRETCH, len(patterns) - start), block, gram)
    return gram
