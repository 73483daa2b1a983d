"""Presorted covariates, and the paper's search for a split along them.

While a tree grows, its control patterns are kept sorted by each covariate, in one list of *entries* for each. An entry
is a 32-bit integer. Its lower 31 bits (PATTERN_BITS) are a pattern's number. Its top bit (NEW_VALUE) is set if the
covariate's value differs from that of the entry before, and only there can a split cut. A node owns the same range of
every list, and `partition` divides that range between its children, so nothing is sorted twice.

`outcomes` and the casts to `np.uint64` are explained in `grams`.
"""

import numpy as np

from m5c.matching.kernels import kernel
from m5c.matching.kernels.grams import COUNT, MEAN, SCATTER

NEW_VALUE = 1 << 31
PATTERN_BITS = NEW_VALUE - 1

# Outcomes are fetched this many at a time, so that reads from all over a large table wait for memory side by side.
_PREFETCH = 256
# Rounding leaves a constant child a tiny sum of squares, whose square root would be large enough to matter. Below this
# fraction of the node's sum of squares, it counts as zero.
_ROUNDING_NOISE = 1e-12


@kernel
def sort_by_rank(ranks: np.ndarray, n_values: int, entries: np.ndarray) -> None:
    """Fill `entries` with the patterns in the order of their `ranks`, by a counting sort.

    With `partition`, this replaces the call of `np.unique` at every node in `plain.best_split`.
    """
    next_place = np.zeros(n_values + 1, np.uint32)
    for rank in ranks:
        next_place[rank + 1] += 1
    for rank in range(n_values):
        next_place[rank + 1] += next_place[rank]
    for pattern, rank in enumerate(ranks):
        entries[next_place[rank]] = pattern
        next_place[rank] += 1
    # The place after each value's last entry is where the next value begins.
    for place in next_place[:n_values]:
        if place < len(entries):
            entries[place] |= NEW_VALUE


@kernel
def partition(entries: np.ndarray, goes_left: np.ndarray) -> None:
    """Move the left child's entries to the front, and keep each child's entries sorted.

    `goes_left` has a 0 or a 1 for every pattern. This replaces `X[rows]` and `y[rows]` in `plain.grow`.
    """
    right_entries = np.empty(len(entries) + 1, np.uint32)
    n_left = 0
    n_right = 0
    # These hold NEW_VALUE if the value has changed since the child's last entry, and otherwise 0.
    left_flag = 0
    right_flag = 0
    # The loop has no branch, because a processor cannot predict which way an entry goes. Each entry is written to both
    # lists, and only one of the two advances.
    for entry in entries:
        to_left = 1 if goes_left[np.uint64(entry & PATTERN_BITS)] else 0
        to_right = 1 - to_left
        entries[np.uint64(n_left)] = entry | left_flag
        right_entries[np.uint64(n_right)] = entry | right_flag
        n_left += to_left
        n_right += to_right
        left_flag = (left_flag | (entry & NEW_VALUE)) * to_right
        right_flag = (right_flag | (entry & NEW_VALUE)) * to_left
    for place in range(n_right):
        entries[np.uint64(n_left + place)] = right_entries[place]


@kernel
def best_sdr_cut(
    entries: np.ndarray,
    outcomes: np.ndarray,
    n_rows: float,
    mean: float,
    sst: float,
    min_child_size: int,
    tolerance: float,
) -> tuple[float, int]:
    """Return the largest standard deviation reduction along one covariate, and how many entries go left for it.

    This replaces the loop over cuts in `plain.best_split`, with running sums. `n_rows`, `mean` and `sst` describe the
    node's outcomes. A later cut must win by more than `tolerance`. If no cut is allowed, the result is (-inf, 0).
    """
    # A child's spread is its number of rows times its standard deviation.
    least_spread = np.inf
    best_n_entries = 0
    n_left = 0.0
    left_sum = 0.0
    left_squares = 0.0
    noise = _ROUNDING_NOISE * sst
    fetched = np.empty((_PREFETCH, 3))
    for place in range(len(entries) - 1):
        row = np.uint64(place) % np.uint64(_PREFETCH)
        if row == 0:
            for ahead in range(min(_PREFETCH, len(entries) - place)):
                pattern = np.uint64(entries[np.uint64(place + ahead)] & PATTERN_BITS)
                for column in range(3):
                    fetched[ahead, column] = outcomes[pattern, column]

        count = fetched[row, COUNT]
        deviation = fetched[row, MEAN] - mean
        n_left += count
        left_sum += count * deviation
        left_squares += count * deviation * deviation + fetched[row, SCATTER]
        n_right = n_rows - n_left
        if not entries[place + 1] & NEW_VALUE or n_left < min_child_size or n_right < min_child_size:
            continue

        # Deviations from the node's mean sum to zero, so the right child's sum is minus the left child's.
        left_spread_squared = n_left * left_squares - left_sum * left_sum
        right_spread_squared = n_right * (sst - left_squares) - left_sum * left_sum
        spread = 0.0
        if left_spread_squared > noise * n_left:
            spread += np.sqrt(left_spread_squared)
        if right_spread_squared > noise * n_right:
            spread += np.sqrt(right_spread_squared)
        if spread < least_spread - tolerance * n_rows:
            least_spread = spread
            best_n_entries = place + 1
    return np.sqrt(sst / n_rows) - least_spread / n_rows, best_n_entries
