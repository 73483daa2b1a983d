"""The refined split rule: cut at the decile that most improves the linear fit, unless chance would do as well.

The controls are held as patterns. A pattern is one distinct row of covariates, with the number of rows that share it
and their mean outcome. A feature is one encoded column, and a rank is a place among that column's distinct values.
"""

import math
from typing import NamedTuple

import numpy as np

from m5c._utils.threads import blocks, cross_product, parallel_map
from m5c.matching.kernels import deciles
from m5c.matching.kernels.deciles import ABOVE, ABOVE_ALL, BELOW_ALL, FEATURE, N_PATTERNS, UP_TO
from m5c.matching.tree.linear import LinearModel, approximate_centre, model_from_products, pseudo_inverse
from m5c.matching.tree.search import SplitSearch
from m5c.matching.tree.shrinkage import EXACT_FIT
from m5c.matching.tree.splits import TIE, Decision, LeftRight, Split, first_best

# Akaike's criterion charges 2 for each coefficient. We charge more, because the cut is the best of many.
PENALTY_PER_COEFFICIENT = 3
# Trying every feature costs the cube of their number. With more than MAX_FEATURES_TRIED, a score test picks
# N_SCREENED_FEATURES to try, from about SCREENING_SAMPLE_SIZE of the node's patterns.
MAX_FEATURES_TRIED = 64
N_SCREENED_FEATURES = 6
SCREENING_SAMPLE_SIZE = 8000
# Searching a pattern takes about this many times as long as reading it. It decides only whether to use threads.
RELATIVE_COST = 10

# Gains come from differences of Gram matrices, which lose more digits than the paper's running sums do.
_GAIN_TIE = 100 * TIE
# A large node's patterns are shared among threads in at most _MAX_TASKS tasks, of at least _MIN_TASK_SIZE each.
_MAX_TASKS = 12
_MIN_TASK_SIZE = 12_288


class Cuts(NamedTuple):
    """The cuts that were tried in a node. Each array has one entry for each cut."""

    feature: np.ndarray
    rank: np.ndarray  # the highest rank that goes left
    n_left: np.ndarray  # the controls in the left child
    sse: np.ndarray  # the sum of both children's squared errors


class Sizes(NamedTuple):
    """The independent observations in a node, and in both children of each cut."""

    node: int
    left: np.ndarray
    right: np.ndarray


def decide(search: SplitSearch, span: slice) -> Decision:
    """Find the split of a node with the largest gain, and judge it.

    A cut's gain is the fraction of the node's squared error that a linear model in each child removes, minus λ if a
    child is smaller than θ. The split is accepted if its gain exceeds `min_split_gain`.
    """
    fit, cuts = _try_deciles(search, span)
    if search.clusters is None:
        sizes = Sizes(fit.n, cuts.n_left, fit.n - cuts.n_left)
    else:
        sizes = _count_clusters(search, span, cuts)
    smaller_child = np.minimum(sizes.left, sizes.right)
    is_allowed = smaller_child >= search.min_child_size
    n_coefficients = search.n_features + 1
    if fit.sst == 0 or not is_allowed.any() or sizes.node <= 2 * n_coefficients:
        return Decision(fit, None)

    if fit.sse > EXACT_FIT * fit.sst:
        error_removed = np.maximum(1 - cuts.sse / fit.sse, 0)
    else:
        error_removed = np.zeros(len(cuts.sse))
    is_penalized = is_allowed & (smaller_child < search.theta)
    gains = np.where(is_penalized, error_removed - search.lambda_, error_removed)
    best = first_best(np.where(is_allowed, gains, -np.inf), _GAIN_TIE)

    feature = int(cuts.feature[best])
    rank = int(cuts.rank[best])
    n_left = int(cuts.n_left[best])
    threshold = min_split_gain(sizes.node, n_coefficients)
    split = Split(
        feature=feature,
        rank=rank,
        n_patterns_left=int(np.count_nonzero(search.goes_left(span, feature, rank))),
        sizes=LeftRight(n_left, fit.n - n_left),
        strength=float(error_removed[best]),
        score=float(gains[best]),
        threshold=threshold,
        # A penalty on any of the cuts can change which one is best, so it counts even if the best cut escapes it.
        penalized=bool(is_penalized.any()),
        accepted=bool(gains[best] > threshold),
        clusters=None if search.clusters is None else LeftRight(int(sizes.left[best]), int(sizes.right[best])),
    )
    return Decision(fit, split)


def min_split_gain(n_observations: int, n_coefficients: int) -> float:
    """Return the fraction of a node's squared error that a split must remove.

    A split fits a second set of coefficients, which removes some error by chance alone. This is an information
    criterion that charges PENALTY_PER_COEFFICIENT for each of them.
    """
    residual_df = n_observations - 2 * n_coefficients
    return 1 - math.exp(-PENALTY_PER_COEFFICIENT * n_coefficients / residual_df)


def _try_deciles(search: SplitSearch, span: slice) -> tuple[LinearModel, Cuts]:
    """Return a node's own fit, and its cuts at the deciles of every feature that is worth trying."""
    patterns = search.patterns[span]
    origin = approximate_centre(patterns, search.controls.x, search.outcomes)
    if search.n_features <= MAX_FEATURES_TRIED:
        # Features that are scanned together share each read from memory.
        features = np.arange(search.n_features)
        features_per_scan = search.n_features
    else:
        # Each feature needs up to ten Gram matrices, which are large in so wide a table.
        features = _screen_features(search, patterns)
        features_per_scan = 1

    scans = parallel_map(
        lambda block: _scan(search, span, features[block], origin),
        blocks(len(features), features_per_scan),
        RELATIVE_COST * len(patterns) * search.n_features,
    )
    node_gram, _ = scans[0]
    cuts_by_scan = [cuts for _, cuts in scans]
    all_cuts = Cuts(*(np.concatenate(field) for field in zip(*cuts_by_scan, strict=True)))
    return model_from_products(node_gram, origin), all_cuts


def _scan(search: SplitSearch, span: slice, features: np.ndarray, origin: np.ndarray) -> tuple[np.ndarray, Cuts]:
    """Return a node's Gram matrix and its cuts on some features, from one pass over its patterns.

    The cuts divide each feature into bins. `bins` has a row for each, in order of feature and then of rank. A bin holds
    the ranks that are ABOVE one value and UP_TO another, which are BELOW_ALL and ABOVE_ALL at a feature's two ends.
    """
    patterns = search.patterns[span]
    controls = search.controls
    bins = deciles.find_bins(
        features,
        search.is_sorted,
        search.sorted_entries,
        span.start,
        patterns,
        controls.ranks,
        search.outcomes,
        search.min_child_size,
    )

    # A feature's bins add up to the node, so its fullest bin need not be summed. One feature must be summed in full to
    # give the node's own matrix, and we take the one for which that adds the least work.
    first_bins = np.flatnonzero(bins[:, ABOVE] == BELOW_ALL)
    # Sorting each feature's bins from the fullest down puts its fullest bin where its first bin was.
    fullest_first = np.lexsort((-bins[:, N_PATTERNS], bins[:, FEATURE]))
    fullest_bins = fullest_first[first_bins]
    cheapest_bin = fullest_bins[np.argmin(bins[fullest_bins, N_PATTERNS])]
    is_summed = np.ones(len(bins), dtype=bool)
    is_summed[fullest_bins] = False
    is_summed[cheapest_bin] = True
    summed_bins = bins[is_summed]

    bin_grams, *partial_sums = parallel_map(
        lambda block: deciles.sum_bins(
            patterns[block], summed_bins, controls.ranks, controls.x, search.outcomes, origin
        ),
        blocks(len(patterns), max(_MIN_TASK_SIZE, 1 + len(patterns) // _MAX_TASKS)),
    )
    for partial_sum in partial_sums:
        bin_grams += partial_sum
    node_gram = bin_grams[summed_bins[:, FEATURE] == bins[cheapest_bin, FEATURE]].sum(axis=0)

    gram_of_bin = np.where(is_summed, np.cumsum(is_summed) - 1, -1)
    n_left, sse = deciles.score_cuts(bins, gram_of_bin, bin_grams, node_gram)
    has_cut = bins[:, UP_TO] != ABOVE_ALL
    return node_gram, Cuts(bins[has_cut, FEATURE], bins[has_cut, UP_TO], n_left[has_cut], sse[has_cut])


def _screen_features(search: SplitSearch, patterns: np.ndarray) -> np.ndarray:
    """Return, in ascending order, the features along which the node's linear model fits worst.

    Each feature gets the sum of three score statistics, for adding to the model its square, a step at its mean, and a
    change in all the slopes at its mean. They are approximate, because the new terms are not first regressed on the
    old ones, but they serve only to rank the features.
    """
    sample = patterns[:: 1 + len(patterns) // SCREENING_SAMPLE_SIZE]
    counts = search.controls.count[sample].astype(float)

    def centred(values: np.ndarray) -> np.ndarray:
        return values - counts @ values / counts.sum()

    x = centred(search.controls.x[sample])
    y = centred(search.controls.mean[sample])
    weighted_x = x * np.sqrt(counts)[:, None]
    inverse, _ = pseudo_inverse(cross_product(weighted_x, weighted_x))
    slopes = inverse @ (counts * y @ x)
    residual_sums = counts * (y - x @ slopes)

    # The floor keeps a feature that is constant in this node from dividing by zero.
    squares = centred(x * x)
    squares_size = np.maximum(counts @ squares**2, 1e-12)
    steps = centred(x > 0)
    steps_size = np.maximum(counts @ steps**2, 1e-12)
    slope_changes = cross_product(steps * residual_sums[:, None], x)

    statistics = (residual_sums @ squares) ** 2 / squares_size
    statistics += (residual_sums @ steps) ** 2 / steps_size
    statistics += ((slope_changes @ inverse) * slope_changes).sum(axis=1) * counts.sum() / steps_size
    return np.sort(np.argsort(-statistics, kind="stable")[:N_SCREENED_FEATURES])


def _count_clusters(search: SplitSearch, span: slice, cuts: Cuts) -> Sizes:
    """Return the number of clusters in a node, and the number that have a row in each child of each cut."""
    assert search.clusters is not None
    controls = search.controls
    patterns = search.patterns[span].astype(np.intp)
    cluster_of_row = search.clusters[controls.rows[controls.members(patterns)]]
    pattern_of_row = np.repeat(patterns, controls.count[patterns])
    by_cluster = np.argsort(cluster_of_row, kind="stable")
    _, cluster_starts = np.unique(cluster_of_row[by_cluster], return_index=True)
    n_clusters = len(cluster_starts)

    # A cluster reaches the left child if its lowest rank does, and the right child if its highest rank does.
    n_left = np.empty(len(cuts.rank))
    n_right = np.empty(len(cuts.rank))
    for feature in np.unique(cuts.feature):
        ranks = controls.ranks[int(feature), pattern_of_row[by_cluster]]
        lowest_ranks = np.sort(np.minimum.reduceat(ranks, cluster_starts))
        highest_ranks = np.sort(np.maximum.reduceat(ranks, cluster_starts))
        on_feature = cuts.feature == feature
        n_left[on_feature] = np.searchsorted(lowest_ranks, cuts.rank[on_feature], side="right")
        n_right[on_feature] = n_clusters - np.searchsorted(highest_ranks, cuts.rank[on_feature], side="right")
    return Sizes(n_clusters, n_left, n_right)
