"""Split searches over presorted columns.

`order[j]` holds a tree's control profiles sorted by feature j, each as `rank << 32 | profile`. A node owns
the same range of every row of `order`, so nothing is ever sorted twice. `cells` holds each profile's row
count, mean outcome and sum of squares about that mean.
"""

import numpy as np

from m5c.kernels import kernel, summing_kernel

PROFILE = 0xFFFFFFFF
_BLOCK = 128
_STRETCH = 3072


@kernel
def sort_by_rank(ranks: np.ndarray, n_ranks: int, entries: np.ndarray) -> None:
    """Fill one row of `order`, by counting."""
    starts = np.zeros(n_ranks + 1, np.int32)
    for rank in ranks:
        starts[rank + 1] += 1
    for rank in range(n_ranks):
        starts[rank + 1] += starts[rank]
    for profile, rank in enumerate(ranks):
        entries[starts[rank]] = np.int64(rank) << 32 | profile
        starts[rank] += 1


@kernel
def partition(order: np.ndarray, start: int, stop: int, goes_left: np.ndarray) -> None:
    """Move the left child's profiles to the front of the range, keeping each side sorted."""
    right = np.empty(stop - start + 1, np.int64)
    for j in range(len(order)):
        entries = order[j]
        n_left, n_right = start, 0
        for at in range(start, stop):
            entry = entries[at]
            left = goes_left[entry & PROFILE]
            entries[n_left] = entry
            right[n_right] = entry
            n_left += left
            n_right += 1 - left
        for at in range(n_right):
            entries[n_left + at] = right[at]


@kernel
def sdr_scan(
    entries: np.ndarray, cells: np.ndarray, n: float, mean: float, total: float, least: int, tolerance: float
) -> tuple[float, int]:
    """The largest standard deviation reduction along one column, and how many profiles go left."""
    best, best_cut = -np.inf, 0
    count = first = second = 0.0
    # Rounding leaves a constant side a sum of squares near 1e-16, whose root would be large enough to matter.
    noise = 1e-12 * total
    for at in range(len(entries) - 1):
        profile = entries[at] & PROFILE
        size, gap = cells[profile, 0], cells[profile, 1] - mean
        count += size
        first += size * gap
        second += size * gap * gap + cells[profile, 2]
        if entries[at] >> 32 != entries[at + 1] >> 32 and count >= least and n - count >= least:
            left = count * second - first * first
            right = (n - count) * (total - second) - first * first
            score = -(np.sqrt(left) if left > noise * count else 0.0)
            score -= np.sqrt(right) if right > noise * (n - count) else 0.0
            if score > best + tolerance * n:
                best, best_cut = score, at + 1
    return np.sqrt(total / n) + best / n, best_cut


@summing_kernel
def cross_products(entries: np.ndarray, x: np.ndarray, cells: np.ndarray, centre: np.ndarray, gram: np.ndarray) -> None:
    """Add these profiles' rows to the lower triangle of the Gram matrix of (1, x, y), about `centre`.

    It is summed in tiles of 2 by 4, which at these widths is over twice as fast as BLAS.
    """
    p = x.shape[1]
    tiles, block = np.zeros((p + 6, p + 6)), np.zeros((p + 6, min(_BLOCK, len(entries)) + 8))
    for start in range(0, len(entries), _BLOCK):
        size = min(_BLOCK, len(entries) - start)
        for i in range(size):
            profile = entries[start + i] & PROFILE
            root = np.sqrt(cells[profile, 0])
            block[0, i] = root
            for j in range(p):
                block[j + 1, i] = root * (x[profile, j] - centre[j])
            block[p + 1, i] = root * (cells[profile, 1] - centre[p])
            tiles[p + 1, p + 1] += cells[profile, 2]
        for j in range(0, p + 2, 2):
            for k in range(0, j + 2, 4):
                u0 = u1 = u2 = u3 = v0 = v1 = v2 = v3 = 0.0
                for i in range(size):
                    u, v = block[j, i], block[j + 1, i]
                    c0, c1, c2, c3 = block[k, i], block[k + 1, i], block[k + 2, i], block[k + 3, i]
                    u0, u1, u2, u3 = u0 + u * c0, u1 + u * c1, u2 + u * c2, u3 + u * c3
                    v0, v1, v2, v3 = v0 + v * c0, v1 + v * c1, v2 + v * c2, v3 + v * c3
                for at, (upper, lower) in enumerate(((u0, v0), (u1, v1), (u2, v2), (u3, v3))):
                    tiles[j, k + at] += upper
                    tiles[j + 1, k + at] += lower
    for j in range(p + 2):
        for k in range(j + 1):
            gram[j, k] += tiles[j, k]


@kernel
def centre_of(entries: np.ndarray, x: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The means of x and y. Measuring from the first profile makes a constant column's mean exact."""
    p, origin = x.shape[1], entries[0] & PROFILE
    centre, n = np.zeros(p + 1), 0.0
    for entry in entries:
        profile = entry & PROFILE
        size = cells[profile, 0]
        n += size
        for j in range(p):
            centre[j] += size * (x[profile, j] - x[origin, j])
        centre[p] += size * (cells[profile, 1] - cells[origin, 1])
    for j in range(p):
        centre[j] = x[origin, j] + centre[j] / n
    centre[p] = cells[origin, 1] + centre[p] / n
    return centre


@summing_kernel
def _residual(gram: np.ndarray, whole: np.ndarray) -> float:
    """The SSE, by a Cholesky factorisation in place that passes over dependent columns."""
    last = len(gram) - 1
    for j in range(last + 1):
        for k in range(j + 1):
            value = gram[j, k]
            for i in range(k):
                value -= gram[j, i] * gram[k, i]
            if k < j:
                gram[j, k] = value * gram[k, k]
            elif j == last:
                return max(value, 0.0)
            elif value > 1e-9 * whole[j, j]:
                gram[j, j] = 1 / np.sqrt(value)
            else:
                gram[j, j] = 0.0
    return 0.0


@kernel
def _decile_bins(entries: np.ndarray, cells: np.ndarray, n: float, least: int, bins: np.ndarray) -> np.ndarray:
    """Cut one column at its deciles: write each profile's bin, and return the bins' boundaries."""
    ends, n_cuts, count, decile = np.zeros(11, np.int64), 0, 0.0, 1
    highest = entries[-1] >> 32
    for at in range(len(entries)):
        bins[entries[at] & PROFILE] = n_cuts
        count += cells[entries[at] & PROFILE, 0]
        following = entries[min(at + 1, len(entries) - 1)] >> 32
        if entries[at] >> 32 != following and n_cuts < 9:
            # Deciles that fall on the highest value cut below it, so a 0/1 column is tried however it is coded.
            reached = count * 10 >= decile * n or (following == highest and decile < 10)
            if reached and count >= least and n - count >= least:
                n_cuts += 1
                ends[n_cuts] = at + 1
            while count * 10 >= decile * n:
                decile += 1
    ends[n_cuts + 1] = len(entries)
    return ends[: n_cuts + 2]


@kernel
def fit_scan(
    order: np.ndarray,
    start: int,
    stop: int,
    x: np.ndarray,
    cells: np.ndarray,
    centre: np.ndarray,
    whole: np.ndarray,
    least: int,
) -> np.ndarray:
    """A row for each decile of each column of `order`: column, profiles and rows going left, total SSE."""
    n, width, n_columns = whole[0, 0], len(whole), len(order)
    bins, fullest = np.empty((n_columns, len(x)), np.uint8), np.zeros(n_columns, np.int64)
    ends = [_decile_bins(order[j, start:stop], cells, n, least, bins[j]) for j in range(n_columns)]
    for j in range(n_columns):
        for bin_ in range(len(ends[j]) - 1):
            if ends[j][bin_ + 1] - ends[j][bin_] > ends[j][fullest[j] + 1] - ends[j][fullest[j]]:
                fullest[j] = bin_

    # Each stretch of profiles serves all the columns while it is in the cache. The fullest bin is never summed.
    grams, sorted_ = np.zeros((n_columns, 10, width, width)), np.empty((10, _STRETCH), np.int64)
    for first in range(start, stop, _STRETCH):
        for j in range(n_columns):
            sizes = np.zeros(10, np.int64)
            for entry in order[0, first : min(first + _STRETCH, stop)]:
                bin_ = bins[j, entry & PROFILE]
                sorted_[bin_, sizes[bin_]] = entry
                sizes[bin_] += 1
            for bin_ in range(10):
                if sizes[bin_] and bin_ != fullest[j]:
                    cross_products(sorted_[bin_, : sizes[bin_]], x, cells, centre, grams[j, bin_])

    # Cuts below the fullest bin add up from the left, and cuts above it from the right.
    found, n_found = np.empty((9 * n_columns, 4)), 0
    side, near, far = np.zeros((width, width)), np.empty((width, width)), np.empty((width, width))
    for j in range(n_columns):
        n_cuts = len(ends[j]) - 2
        for step in range(n_cuts):
            from_left = step < fullest[j]
            bin_ = step if from_left else n_cuts - (step - fullest[j])
            for u in range(width):
                for v in range(u + 1):
                    side[u, v] = grams[j, bin_, u, v] + (0.0 if step in (0, fullest[j]) else side[u, v])
                    near[u, v], far[u, v] = side[u, v], whole[u, v] - side[u, v]
            cut = bin_ if from_left else bin_ - 1
            row = found[n_found + cut]
            row[0], row[1], row[2] = j, ends[j][cut + 1], np.rint(side[0, 0] if from_left else n - side[0, 0])
            row[3] = _residual(near, whole) + _residual(far, whole)
        n_found += n_cuts
    return found[:n_found]
