"""The refined split search: the linear fit on both sides of every decile, from a Gram matrix for each bin.

`bins` has a row a bin: its column, the profiles up to its end, and its slot among the sums. Each column's
fullest bin has slot -1, as the node's own Gram matrix implies it. One more slot, the last, holds the smallest of
the fullest bins: that column's slots add up to the node's matrix.
"""

from typing import Any

import numpy as np

from m5c.kernels import grams, kernel, summing_kernel
from m5c.kernels.splits import NEW, PROFILE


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
def find_bins(
    order: np.ndarray,
    columns: np.ndarray,
    start: int,
    stop: int,
    ranks: np.ndarray,
    cells: np.ndarray,
    n: float,
    least: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The bins of these columns; and for each slot its column, and the ranks that its bin is above and up to."""
    bins, n_bins, last = np.empty((10 * len(columns), 3), np.int64), 0, (stop + 1, 0, 0, 0)
    owners, limits, n_slots = np.empty(len(bins), np.int64), np.empty((len(bins), 2), np.int64), 0
    for j in columns:
        ends, fullest, above = _deciles(order[j, start:stop], cells, n, least), 0, -1
        for at in range(len(ends) - 1):
            if ends[at + 1] - ends[at] > ends[fullest + 1] - ends[fullest]:
                fullest = at
        for at in range(len(ends) - 1):
            up_to: Any = np.int64(ranks[j, order[j, start + ends[at + 1] - 1] & PROFILE])
            bins[n_bins, 0], bins[n_bins, 1], bins[n_bins, 2] = j, ends[at + 1], -1 if at == fullest else n_slots
            owners[n_slots], limits[n_slots, 0], limits[n_slots, 1] = j, above, up_to
            if at == fullest and ends[at + 1] - ends[at] < last[0]:
                last = (ends[at + 1] - ends[at], j, above, up_to)
            n_bins, n_slots, above = n_bins + 1, n_slots + (at != fullest), up_to
    _, owners[n_slots], limits[n_slots, 0], limits[n_slots, 1] = last
    return bins[:n_bins], owners[: n_slots + 1], limits[: n_slots + 1]


@kernel
def sum_bins(
    profiles: np.ndarray,
    owners: np.ndarray,
    limits: np.ndarray,
    ranks: np.ndarray,
    x: np.ndarray,
    cells: np.ndarray,
    origin: np.ndarray,
) -> np.ndarray:
    """These profiles' Gram matrix in each slot. Each stretch serves all the slots while it is in the cache."""
    p = x.shape[1]
    stretch, block = grams.workspace(len(profiles), p)
    sums, places = np.zeros((len(owners), p + 5, p + 5)), np.empty(len(stretch) + grams.ROUND, np.uint32)
    for first in range(0, len(profiles), grams.STRETCH):
        some = profiles[first : first + grams.STRETCH]
        grams.load(some, x, cells, origin, stretch)
        for slot, j in enumerate(owners):
            above, up_to, size = limits[slot, 0], limits[slot, 1], 0
            for at in range(len(some)):
                places[np.uint64(size)] = at
                rank = ranks[np.uint64(j), some[at]]
                size += (rank > above) & (rank <= up_to)
            grams.add_products(stretch, places, size, block, sums[slot])
    return sums


@kernel
def score_cuts(bins: np.ndarray, sums: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """A row for each cut: its column, the profiles going left, the rows on one side, and the SSE of both."""
    width = len(whole) - 3
    found, n_done = np.empty((len(bins), 4)), 0
    side, near, far = np.zeros((width, width)), np.empty((width, width)), np.empty((width, width))
    for fullest in range(len(bins)):
        if bins[fullest, 2] >= 0:
            continue
        # Cuts below the fullest bin add up from the left, and cuts above it from the right.
        for step in (1, -1):
            edge = fullest
            while 0 <= edge - step < len(bins) and bins[edge - step, 0] == bins[fullest, 0]:
                edge -= step
            for at in range(edge, fullest, step):
                for u in range(width):
                    for v in range(u + 1):
                        side[u, v] = sums[bins[at, 2], u, v] + (0.0 if at == edge else side[u, v])
                        near[u, v], far[u, v] = side[u, v], whole[u, v] - side[u, v]
                cut = at if step > 0 else at - 1
                row = found[cut - n_done]
                row[0], row[1], row[2] = bins[cut, 0], bins[cut, 1], np.rint(side[0, 0])
                row[3] = _residual(near, whole) + _residual(far, whole)
        n_done += 1
    return found[: len(bins) - n_done]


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
