"""Choose the controls that the placebo check holds out, weight them to resemble the treated, and deal them into folds.

For an ATC the two groups change places, so the code speaks of the focal and the comparison group.

The real match's weights would be a natural way to find controls that resemble the treated, but they would bias the
check in two ways. They come from models that were fitted to those same controls' outcomes, so they select on the
outcome. And drawing by them removes the best matches all at once, which makes the placebo harder than the real match.
Nothing here looks at an outcome, and a fold takes only its share of the rows from each stratum.
"""

from dataclasses import dataclass

import numpy as np

from m5c.data.sample import Sample
from m5c.estimation.diagnostics.linear import fit_linear

# Each fold is matched to the other four fifths of the comparison group, which leaves nearly as good a choice of
# matches as the real focal group had.
N_FOLDS = 5
# Every fold grows a tree. On a large table that is slow, and fewer folds are precise enough.
N_FOLDS_IF_LARGE = 3
LARGE_COMPARISON_GROUP = 15_000
# A fold is as large as the focal group, up to this size.
LARGEST_FOLD = 2000
# Ten strata of a score remove over 95% of the difference between two groups on that score.
N_STRATA = 10
# Scores that agree to this many decimals are tied, so that rounding error cannot part rows with equal covariates.
SCORE_DECIMALS = 9


@dataclass(frozen=True, eq=False)
class Fold:
    """Rows of the comparison group that are held out together, and the rows that they may be matched to.

    `held_out` and `kept` are positions in the table. `weights` has one entry for each of `held_out`.
    """

    held_out: np.ndarray
    weights: np.ndarray
    kept: np.ndarray


def make_folds(sample: Sample, rng: np.random.Generator) -> list[Fold]:
    """Return the folds of a sample's comparison group. No row is held out twice."""
    rows = sample.comparison.rows
    n_folds = N_FOLDS if len(rows) < LARGE_COMPARISON_GROUP else N_FOLDS_IF_LARGE
    weights = resemblance_weights(sample)

    # Sample with probability proportional to weight. The sampling is systematic, along a list that is sorted by weight
    # and shuffled within ties, so that every stratum gets its due share.
    n_wanted = n_folds * min(len(sample.focal.rows), LARGEST_FOLD)
    probabilities = np.minimum(1.0, n_wanted * weights / weights.sum())
    order = np.lexsort([rng.random(len(rows)), weights])
    start = rng.random()
    n_drawn_so_far = np.floor(start + np.cumsum(probabilities[order]))
    drawn = order[np.diff(n_drawn_so_far, prepend=0) > 0]
    drawn_weights = weights[drawn] / probabilities[drawn]

    # Deal the clusters into the folds in turn, in the order in which they first appear among the drawn rows.
    clusters = _clusters_to_hold_out_whole(sample)
    _, first_appearances, cluster_of_drawn = np.unique(clusters[drawn], return_index=True, return_inverse=True)
    turns = np.argsort(np.argsort(first_appearances))
    fold_of_drawn = turns[cluster_of_drawn] % n_folds

    folds = []
    for number in range(n_folds):
        is_in_fold = fold_of_drawn == number
        held_out = drawn[is_in_fold]
        is_kept = ~np.isin(clusters, clusters[held_out])
        folds.append(Fold(rows[held_out], drawn_weights[is_in_fold], rows[is_kept]))
    return folds


def resemblance_weights(sample: Sample) -> np.ndarray:
    """Return a weight for each of `sample.comparison.rows`, with which those rows resemble the focal group.

    This is subclassification on the linear discriminant score, which orders the rows much as a propensity score does.
    The focal group's weight in each stratum is shared equally among the comparison rows in that stratum.
    """
    is_focal = np.zeros(len(sample.design.is_treated))
    is_focal[sample.focal.rows] = 1.0
    model = fit_linear([sample.focal, sample.comparison], is_focal)
    focal_scores = model.predict(sample.focal).round(SCORE_DECIMALS)
    comparison_scores = model.predict(sample.comparison).round(SCORE_DECIMALS)

    # Rows that score below every focal unit resemble none of them. They are left out, unless too few others remain.
    lowest_needed = np.sort(comparison_scores)[-2 * N_FOLDS :][0]
    is_relevant = comparison_scores >= min(focal_scores.min(), lowest_needed)
    boundaries = _stratum_boundaries(focal_scores, comparison_scores[is_relevant])
    focal_strata = np.searchsorted(boundaries, focal_scores)
    comparison_strata = np.searchsorted(boundaries, comparison_scores)

    n_strata = len(boundaries) + 1
    focal_totals = np.bincount(focal_strata, sample.unit_weights, n_strata)
    comparison_counts = np.bincount(comparison_strata[is_relevant], minlength=n_strata)
    return is_relevant * (focal_totals / comparison_counts)[comparison_strata]


def _stratum_boundaries(focal_scores: np.ndarray, comparison_scores: np.ndarray) -> np.ndarray:
    """Return the focal group's deciles, without those that would leave a stratum too few rows for all the folds."""
    deciles = np.quantile(focal_scores, np.arange(1, N_STRATA) / N_STRATA)
    counts_below = np.searchsorted(np.sort(comparison_scores), deciles, side="right")
    boundaries = []
    n_in_earlier_strata = 0
    for decile, n_below in zip(deciles, counts_below, strict=True):
        n_in_this_stratum = n_below - n_in_earlier_strata
        n_above = len(comparison_scores) - n_below
        if n_in_this_stratum >= N_FOLDS and n_above >= N_FOLDS:
            boundaries.append(decile)
            n_in_earlier_strata = n_below
    return np.array(boundaries)


def _clusters_to_hold_out_whole(sample: Sample) -> np.ndarray:
    """Return a number for each of `sample.comparison.rows`, which is equal for rows that must be in the same fold.

    A held-out row should have the same choice of matches as a focal unit. So a cluster is held out whole, unless most
    focal units may be matched within their own cluster, as with `exact` or with clusters that were only inferred.
    """
    rows = sample.comparison.rows
    clusters = sample.model_clusters
    if clusters is None:
        return np.arange(len(rows))
    share_with_own_cluster = np.isin(clusters[sample.focal.rows], clusters[rows]).mean()
    if share_with_own_cluster > 0.5 and not sample.bars_own_cluster:
        return np.arange(len(rows))
    return clusters[rows]
