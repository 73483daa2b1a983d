"""Split searches over presorted columns.

`order[j]` holds a tree's control profiles sorted by feature j, each as `rank << 32 | profile`. A node owns
the same range of every row of `order`, so nothing is ever sorted twice. `cells` holds each profile's row
count, mean outcome and sum of squares about that mean.
"""

import numpy as np

from m5c.kernels import kernel, summing_kernel

PROFILE = 0xFFFFFFFF
_BLOCK = 64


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
def cross_products(entries: np.ndarray, x: np.ndarray, cells: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """The Gram matrix of (1, x, y) over these profiles' rows, with x and y measured from `centre`."""
    p = x.shape[1]
    gram, block = np.zeros((p + 2, p + 2)), np.empty((p + 2, _BLOCK))
    for start in range(0, len(entries), _BLOCK):
        size = min(_BLOCK, len(entries) - start)
        for i in range(size):
            profile = entries[start + i] & PROFILE
            root = np.sqrt(cells[profile, 0])
            block[0, i] = root
            for j in range(p):
                block[j + 1, i] = root * (x[profile, j] - centre[j])
            block[p + 1, i] = root * (cells[profile, 1] - centre[p])
            gram[p + 1, p + 1] += cells[profile, 2]
        for j in range(p + 2):
            for i in range(size, _BLOCK):
                block[j, i] = 0.0
        for j in range(p + 2):
            for k in range(j + 1):
                product = 0.0
                for i in range(_BLOCK):
                    product += block[j, i] * block[k, i]
                gram[j, k] += product
    for j in range(p + 2):
        for k in range(j):
            gram[k, j] = gram[j, k]
    return gram


@summing_kernel
def centre_of(entries: np.ndarray, x: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The means of x and y. Measuring from the first profile makes a constant column's mean exact."""
    p, origin = x.shape[1], entries[0] & PROFILE
    centre, n = np.zeros(p + 1), 0.0
    for entry in entries:
        profile = entry & PROFILE
        size = cells[profile, 0]
        n += size
        for j in range(p):
            gap = x[profile, j] - x[origin, j]
            centre[j] += size * gap if gap != 0 else 0.0
        gap = cells[profile, 1] - cells[origin, 1]
        centre[p] += size * gap if gap != 0 else 0.0
    for j in range(p):
        centre[j] = x[origin, j] + centre[j] / n
    centre[p] = cells[origin, 1] + centre[p] / n
    return centre


@summing_kernel
def _residual(gram: np.ndarray, whole: np.ndarray) -> tuple[float, int]:
    """SSE and rank, by a Cholesky factorisation in place that passes over dependent columns."""
    last, rank = len(gram) - 1, 0
    for j in range(last + 1):
        for k in range(j + 1):
            value = gram[j, k]
            for i in range(k):
                value -= gram[j, i] * gram[k, i]
            if k < j:
                gram[j, k] = value * gram[k, k]
            elif j == last:
                return max(value, 0.0), rank
            elif value > 1e-9 * whole[j, j]:
                gram[j, j] = 1 / np.sqrt(value)
                rank += 1
            else:
                gram[j, j] = 0.0
    return 0.0, rank


@kernel
def fit_scan(
    entries: np.ndarray, x: np.ndarray, cells: np.ndarray, centre: np.ndarray, whole: np.ndarray, least: int
) -> np.ndarray:
    """A row for each decile of one column: profiles going left, rows going left, both sides' SSE."""
    n, width = whole[0, 0], len(whole)
    ends, n_cuts, count, decile = np.zeros(11, np.int64), 0, 0.0, 1
    lowest, highest = entries[0] >> 32, entries[-1] >> 32
    for at in range(len(entries) - 1):
        count += cells[entries[at] & PROFILE, 0]
        following = entries[at + 1] >> 32
        if entries[at] >> 32 != following and n_cuts < 9:
            # A decile that falls on the highest value cuts below it, so that a 0/1 column is tried however coded.
            reached = count * 10 >= decile * n or (following == highest and (count * 10 < 9 * n or following == lowest + 1))
            if reached and count >= least and n - count >= least:
                n_cuts += 1
                ends[n_cuts] = at + 1
            while count * 10 >= decile * n:
                decile += 1
    ends[n_cuts + 1] = len(entries)
    found = np.empty((n_cuts, 3))
    if n_cuts == 0:
        return found
    # The fullest bin is never summed: cuts below it add up from the left, cuts above it from the right.
    fullest = 0
    for cut in range(n_cuts + 1):
        if ends[cut + 1] - ends[cut] > ends[fullest + 1] - ends[fullest]:
            fullest = cut
    side, near, far = np.zeros((width, width)), np.empty((width, width)), np.empty((width, width))
    for step in range(n_cuts):
        from_left = step < fullest
        bin_ = step if from_left else n_cuts - (step - fullest)
        gram = cross_products(entries[ends[bin_] : ends[bin_ + 1]], x, cells, centre)
        for j in range(width):
            for k in range(j + 1):
                side[j, k] = gram[j, k] + (0.0 if step == fullest else side[j, k])
                near[j, k] = side[j, k]
                far[j, k] = whole[j, k] - side[j, k]
        cut = bin_ if from_left else bin_ - 1
        found[cut, 0] = ends[cut + 1]
        found[cut, 1] = np.rint(side[0, 0] if from_left else n - side[0, 0])
        found[cut, 2] = _residual(near, whole)[0] + _residual(far, whole)[0]
    return found
