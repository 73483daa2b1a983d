"""Put the covariates on one scale, and weight them for a distance that spans the whole table."""

import numpy as np

from m5c._utils.threads import parallel_map
from m5c.data.groups import pooled_sd, unmatched_groups
from m5c.data.sample import Sample
from m5c.matching.tree.model_tree import CausalM5Tree

# No covariate weighs less than this fraction of the largest weight, or pairs would be free to differ on it.
SMALLEST_RELATIVE_WEIGHT = 0.25
# An imbalance is measured against the worst one, or against this |SMD| if the table is already better balanced.
NEGLIGIBLE_SMD = 0.1


def pooled_sds(sample: Sample) -> np.ndarray:
    """Return each encoded column's pooled SD before matching.

    A column can be constant within a subgroup or a placebo sample. It gets infinity, so that dividing by it gives 0.
    """
    groups = unmatched_groups(sample)
    features = sample.design.features
    sds = np.array(parallel_map(lambda feature: pooled_sd(feature, groups), features, sample.comparison.x.size))
    return np.where(sds > 0, sds, np.inf)


def whole_table_weights(sample: Sample, tree: CausalM5Tree, weights_by_leaf: np.ndarray) -> np.ndarray:
    """Return one weight for each encoded column, for 1:k matching across all the leaves.

    Such a match has no balancing weights, so the distance has to favour balance. A column therefore counts by its
    effect on the outcome or by its imbalance before matching, whichever is greater relative to the other columns.
    """
    focal = sample.focal
    comparison = sample.comparison
    sds = pooled_sds(sample)

    local_slopes = np.average(weights_by_leaf[tree.route(focal.x)], axis=0, weights=focal.count)
    overall_slopes = np.abs(tree.nodes_[0].fit.slopes)
    effect_per_sd = np.maximum(local_slopes, overall_slopes) * np.where(np.isfinite(sds), sds, 0)
    largest_effect = effect_per_sd.max() or 1.0

    focal_means = focal.count @ focal.x / len(focal.rows)
    comparison_means = comparison.count @ comparison.x / len(comparison.rows)
    smds = np.abs(focal_means - comparison_means) / sds
    relative_imbalance = np.sqrt(smds / max(smds.max(), NEGLIGIBLE_SMD))

    relative_weights = np.maximum(effect_per_sd / largest_effect, relative_imbalance)
    return np.maximum(relative_weights, SMALLEST_RELATIVE_WEIGHT) * largest_effect / sds
