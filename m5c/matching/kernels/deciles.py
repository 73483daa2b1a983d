"""The refined search for a split: the error of a linear model in both children, for a cut at every decile.

These kernels replace `plain.best_split` for the refined method. Fitting two regressions for each cut would take one
pass over the rows for each. Instead, `find_bins` divides each covariate at its deciles, `sum_bins` sums one Gram matrix
for each bin, and `score_cuts` adds those matrices up to get the two children of every cut.

`bins` has one row for each bin, ordered by feature and then by value. A bin holds the N_PATTERNS patterns whose rank on
FEATURE is greater than ABOVE and at most UP_TO. `entries` are explained in `splits`, and `x`, `outcomes`, `origin` and
the form of a Gram matrix in `grams`.
"""

import numpy as np

from m5c.matching.kernels import grams, kernel, summing_kernel
from m5c.matching.kernels.grams import COUNT
from m5c.matching.kernels.inner import inner_kernel
from m5c.matching.kernels.splits import NEW_VALUE, PATTERN_BITS

FEATURE = 0
ABOVE = 1
UP_TO = 2
N_PATTERNS = 3

# A feature's first bin is above BELOW_ALL, and its last bin goes up to ABOVE_ALL.
BELOW_ALL = -1
ABOVE_ALL = 1 << 31

_MAX_BINS = 10
# A column depends on the earlier ones if they leave less than this fraction of its sum of squares in the node.
_DEPENDENT = 1e-9


@kernel
def find_bins(
    features: np.ndarray,
    is_sorted: np.ndarray,
    sorted_entries: np.ndarray,
    start: int,
    patterns: np.ndarray,
    ranks: np.ndarray,
    outcomes: np.ndarray,
    min_child_size: int,
) -> np.ndarray:
    """Return the bins of these features in one node, with shape (n_bins, 4).

    The node holds `patterns`, and its range of `sorted_entries`, of shape (p, n_patterns), begins at `start`. A feature
    that is not sorted has only the ranks 0 and 1. Every cut leaves at least `min_child_size` rows in both children.
    """
    n_patterns = len(patterns)
    counts = np.empty(n_patterns, np.int64)
    n_rows = 0
    for place, pattern in enumerate(patterns):
        counts[place] = outcomes[pattern, COUNT]
        n_rows += counts[place]

    bins = np.empty((_MAX_BINS * len(features), 4), np.int64)
    n_bins = 0
    # For each bin of one feature, these hold its highest rank, and the number of patterns up to its end.
    highest_ranks = np.empty(_MAX_BINS, np.int64)
    ends = np.empty(_MAX_BINS, np.int64)
    for feature in features:
        feature_ranks = ranks[feature]
        n_cuts = 0
        if is_sorted[feature]:
            entries = sorted_entries[feature, start : start + n_patterns]
            n_cuts = _cut_at_deciles(entries, outcomes, float(n_rows), min_child_size, ends)
            for cut in range(n_cuts):
                highest_ranks[cut] = feature_ranks[entries[ends[cut] - 1] & PATTERN_BITS]
        else:
            n_patterns_right = 0
            n_right = 0
            for place in range(n_patterns):
                rank = feature_ranks[patterns[place]]
                n_patterns_right += rank
                n_right += rank * counts[place]
            if n_right >= min_child_size and n_rows - n_right >= min_child_size:
                n_cuts = 1
                highest_ranks[0] = 0
                ends[0] = n_patterns - n_patterns_right
        highest_ranks[n_cuts] = ABOVE_ALL
        ends[n_cuts] = n_patterns

        previous_rank = BELOW_ALL
        previous_end = 0
        for number in range(n_cuts + 1):
            bins[n_bins, FEATURE] = feature
            bins[n_bins, ABOVE] = previous_rank
            bins[n_bins, UP_TO] = highest_ranks[number]
            bins[n_bins, N_PATTERNS] = ends[number] - previous_end
            previous_rank = highest_ranks[number]
            previous_end = ends[number]
            n_bins += 1
    return bins[:n_bins]


@inner_kernel
def _cut_at_deciles(
    entries: np.ndarray, outcomes: np.ndarray, n_rows: float, min_child_size: int, ends: np.ndarray
) -> int:
    """Write the number of entries to the left of each decile into `ends`, and return the number of cuts."""
    highest_value_start = len(entries) - 1
    while highest_value_start > 0 and not entries[np.uint64(highest_value_start)] & NEW_VALUE:
        highest_value_start -= 1

    n_cuts = 0
    n_left = 0.0
    next_decile = 1
    for place in range(highest_value_start):
        n_left += outcomes[np.uint64(entries[place] & PATTERN_BITS), COUNT]
        if not entries[place + 1] & NEW_VALUE or next_decile >= _MAX_BINS:
            continue
        # A decile that falls on the highest value cuts just below it. Otherwise no cut would set that value apart.
        is_decile = n_left * _MAX_BINS >= next_decile * n_rows or place + 1 == highest_value_start
        if is_decile and n_left >= min_child_size and n_rows - n_left >= min_child_size:
            ends[n_cuts] = place + 1
            n_cuts += 1
        while n_left * _MAX_BINS >= next_decile * n_rows:
            next_decile += 1
    return n_cuts


@summing_kernel
def sum_bins(
    patterns: np.ndarray, bins: np.ndarray, ranks: np.ndarray, x: np.ndarray, outcomes: np.ndarray, origin: np.ndarray
) -> np.ndarray:
    """Return, for each of `bins`, the Gram matrix of those of `patterns` that it holds.

    A batch of patterns serves all the bins while it is in the processor's cache.
    """
    p = x.shape[1]
    batch, block = grams.make_workspace(len(patterns), p)
    bin_grams = np.zeros((len(bins), p + 2 + grams.SPARE, p + 2 + grams.SPARE))
    rows = np.empty(len(batch) + grams.PADDING, np.uint32)
    for start in range(0, len(patterns), grams.BATCH_SIZE):
        batch_patterns = patterns[start : start + grams.BATCH_SIZE]
        grams.load_batch(batch_patterns, x, outcomes, origin, batch)
        for number in range(len(bins)):
            feature = np.uint64(bins[number, FEATURE])
            above = bins[number, ABOVE]
            up_to = bins[number, UP_TO]
            n_rows = 0
            for row in range(len(batch_patterns)):
                # Every row is written, and only one that is in the bin is kept. That avoids an unpredictable branch.
                rows[np.uint64(n_rows)] = row
                rank = ranks[feature, batch_patterns[row]]
                n_rows += (rank > above) & (rank <= up_to)
            grams.add_products(batch, rows, n_rows, block, bin_grams[number])
    return bin_grams


@summing_kernel
def score_cuts(
    bins: np.ndarray, gram_of_bin: np.ndarray, bin_grams: np.ndarray, node_gram: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return, for a cut just above each bin, the rows in the left child and the two children's total squared error.

    `gram_of_bin` gives each bin's place in `bin_grams`. One bin of each feature may have -1 there, because the node's
    matrix minus those of the other bins implies its own. There is no cut above a feature's last bin, and the results
    for such a bin are zero.
    """
    width = len(node_gram) - grams.SPARE
    n_left = np.zeros(len(bins))
    errors = np.zeros(len(bins))
    running = np.zeros((width, width))
    left = np.empty((width, width))
    right = np.empty((width, width))
    for number in range(len(bins)):
        if bins[number, UP_TO] == ABOVE_ALL:
            continue
        is_first_bin = bins[number, ABOVE] == BELOW_ALL
        for i in range(width):
            for j in range(i + 1):
                if gram_of_bin[number] < 0:
                    total = node_gram[i, j]
                    later = number + 1
                    while later < len(bins) and bins[later, ABOVE] != BELOW_ALL:
                        total -= bin_grams[gram_of_bin[later], i, j]
                        later += 1
                elif is_first_bin:
                    total = bin_grams[gram_of_bin[number], i, j]
                else:
                    total = running[i, j] + bin_grams[gram_of_bin[number], i, j]
                running[i, j] = total
                left[i, j] = total
                right[i, j] = node_gram[i, j] - total
        n_left[number] = np.rint(running[0, 0])
        errors[number] = _squared_error(left, node_gram) + _squared_error(right, node_gram)
    return n_left, errors


@inner_kernel
def _squared_error(gram: np.ndarray, node_gram: np.ndarray) -> float:
    """Return the residual sum of squares of y on (1, x), and overwrite `gram`.

    It is the last pivot of the Cholesky factorization. The diagonal holds the factor's reciprocals, with 0 for a column
    that depends on earlier ones, which leaves that column out of the regression.
    """
    last = len(gram) - 1
    for i in range(last + 1):
        for j in range(i + 1):
            remainder = gram[i, j]
            for k in range(j):
                remainder -= gram[i, k] * gram[j, k]
            if j < i:
                gram[i, j] = remainder * gram[j, j]
            elif i == last:
                return max(remainder, 0.0)
            elif remainder > _DEPENDENT * node_gram[i, i]:
                gram[i, i] = 1 / np.sqrt(remainder)
            else:
                gram[i, i] = 0.0
    return 0.0
