"""Split searches over presorted columns.

`order[j]` holds a tree's control profiles sorted by feature j, with the bit `NEW` set where the value
changes. A node owns the same range of every row of `order`, so nothing is ever sorted twice. `cells` is as in `grams`.
"""

import numpy as np

from m5c.kernels import grams, kernel, summing_kernel

NEW = 1 << 31
PROFILE = NEW - 1
_AHEAD = 256


@kernel
def sort_by_rank(ranks: np.ndarray, n_ranks: int, entries: np.ndarray) -> None:
    """Fill one row of `order`, by counting."""
    starts = np.zeros(n_ranks + 1, np.uint32)
    for rank in ranks:
        starts[rank + 1] += 1
    for rank in range(n_ranks):
        starts[rank + 1] += starts[rank]
    for profile, rank in enumerate(ranks):
        entries[starts[rank]] = profile
        starts[rank] += 1
    for end in starts[:n_ranks]:
        if end < len(entries):
            entries[end] |= NEW


@kernel
def partition(entries: np.ndarray, goes_left: np.ndarray) -> None:
    """Move the left child's profiles to the front, keeping each side sorted. A `NEW` carries over to both sides."""
    right = np.empty(len(entries) + 1, np.uint32)
    n_left = n_right = new_left = new_right = 0
    for entry in entries:
        profile, new = entry & PROFILE, entry & NEW
        left = np.int64(goes_left[np.uint64(profile)])
        entries[np.uint64(n_left)], right[np.uint64(n_right)] = entry | new_left, entry | new_right
        new_left, new_right = (new_left | new) & left - 1, (new_right | new) & -left
        n_left += left
        n_right += 1 - left
    for at in range(n_right):
        entries[np.uint64(n_left + at)] = right[at]


@kernel
def sdr_scan(
    entries: np.ndarray, cells: np.ndarray, n: float, mean: float, total: float, least: int, tolerance: float
) -> tuple[float, int]:
    """The largest standard deviation reduction along one column, and how many profiles go left."""
    best, best_cut = -np.inf, 0
    count = first = second = 0.0
    # Rounding leaves a constant side a sum of squares near 1e-16, whose root would be large enough to matter.
    noise = 1e-12 * total
    fetched = np.empty((_AHEAD, 3))
    for at in range(len(entries) - 1):
        here = at & _AHEAD - 1
        if not here:
            # Fetched together, rows from all over a large table wait for memory side by side.
            for ahead in range(min(_AHEAD, len(entries) - at)):
                profile = np.uint64(entries[np.uint64(at + ahead)] & PROFILE)
                for k in range(3):
                    fetched[ahead, k] = cells[profile, k]
        size, gap = fetched[here, 0], fetched[here, 1] - mean
        count += size
        first += size * gap
        second += size * gap * gap + fetched[here, 2]
        if entries[at + 1] & NEW and count >= least and n - count >= least:
            left = count * second - first * first
            right = (n - count) * (total - second) - first * first
            score = -(np.sqrt(left) if left > noise * count else 0.0)
            score -= np.sqrt(right) if right > noise * (n - count) else 0.0
            if score > best + tolerance * n:
                best, best_cut = score, at + 1
    return np.sqrt(total / n) + best / n, best_cut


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
def _deciles(entries: np.ndarray, cells: np.ndarray, n: float, least: int) -> np.ndarray:
    """Cut one column at its deciles, and return the bins' boundaries."""
    ends, n_cuts, count, decile = np.zeros(11, np.int64), 0, 0.0, 1
    highest, stop = len(entries) - 1, 0
    while highest and not entries[np.uint64(highest)] & NEW:
        highest -= 1
    while stop < highest and n_cuts < 9:
        start, stop = stop, stop + 1
        while not entries[np.uint64(stop)] & NEW:
            stop += 1
        # Deciles that fall on the highest value cut below it, so a 0/1 column is tried however it is coded.
        last = stop == highest and decile < 10
        if last and min(stop, len(entries) - stop) >= least:
            n_cuts += 1
            ends[n_cuts] = stop
            break
        for at in range(start, stop):
            count += cells[entries[np.uint64(at)] & PROFILE, 0]
        if (last or count * 10 >= decile * n) and count >= least and n - count >= least:
            n_cuts += 1
            ends[n_cuts] = stop
        while count * 10 >= decile * n:
            decile += 1
    ends[n_cuts + 1] = len(entries)
    return ends[: n_cuts + 2]


@kernel
def fit_scan(
    order: np.ndarray,
    first_column: int,
    start: int,
    profiles: np.ndarray,
    x: np.ndarray,
    cells: np.ndarray,
    centre: np.ndarray,
    whole: np.ndarray,
    least: int,
) -> np.ndarray:
    """A row for each decile of each column of `order`: feature, profiles and rows going left, total SSE."""
    n, width, n_columns = whole[0, 0], len(whole), len(order)
    ends = [_deciles(order[j, start : start + len(profiles)], cells, n, least) for j in range(n_columns)]
    fullest, tops = np.zeros(n_columns, np.int64), np.empty((n_columns, 10))
    for j in range(n_columns):
        for bin_ in range(len(ends[j]) - 1):
            tops[j, bin_] = x[order[j, start + ends[j][bin_ + 1] - 1] & PROFILE, first_column + j]
            if ends[j][bin_ + 1] - ends[j][bin_] > ends[j][fullest[j] + 1] - ends[j][fullest[j]]:
                fullest[j] = bin_

    # Each stretch of profiles serves all the columns while it is in the cache. The fullest bin is never summed.
    stretch, block = grams.workspace(len(profiles), x.shape[1])
    sums, places = np.zeros((n_columns, 10, width + 3, width + 3)), np.empty(len(stretch) + grams.ROUND, np.uint32)
    values = np.empty((n_columns, len(stretch)))
    for first in range(0, len(profiles), grams.STRETCH):
        some = profiles[first : first + grams.STRETCH]
        grams.load(some, x, cells, centre, stretch)
        for at, profile in enumerate(some):
            for j in range(n_columns):
                values[j, at] = x[profile, np.uint64(first_column + j)]
        for j in range(n_columns):
            for bin_ in range(len(ends[j]) - 1):
                if bin_ != fullest[j]:
                    above, up_to, size = tops[j, bin_ - 1] if bin_ else -np.inf, tops[j, bin_], 0
                    for at in range(len(some)):
                        places[np.uint64(size)] = at
                        size += (values[j, at] > above) & (values[j, at] <= up_to)
                    grams.add_products(stretch, places, size, block, sums[j, bin_])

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
                    side[u, v] = sums[j, bin_, u, v] + (0.0 if step in (0, fullest[j]) else side[u, v])
                    near[u, v], far[u, v] = side[u, v], whole[u, v] - side[u, v]
            cut = bin_ if from_left else bin_ - 1
            row = found[n_found + cut]
            row[0], row[1], row[2] = (
                first_column + j,
                ends[j][cut + 1],
                np.rint(side[0, 0] if from_left else n - side[0, 0]),
            )
            row[3] = _residual(near, whole) + _residual(far, whole)
        n_found += n_cuts
    return found[:n_found]
