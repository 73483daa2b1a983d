"""Shrink the slopes of a node of the refined tree towards those of its parent."""

from dataclasses import replace

import numpy as np

from m5c.matching.tree.linear import LinearModel

# A fit that leaves less than this fraction of the outcome's sum of squares is exact, and has no noise to shrink.
EXACT_FIT = 1e-10
# A slope moves only if its squared change exceeds this many times its sampling variance, which is Akaike's criterion.
_NOISE_MULTIPLE = 2


def shrink(fit: LinearModel, parent: LinearModel, rows_per_cluster: float = 1.0) -> LinearModel:
    """Return `fit` with each slope moved from the parent's only as far as the node's own rows give evidence for.

    The change in each slope has a normal prior with mean zero. The prior's variance is the square of the least-squares
    change minus twice its sampling variance, or zero if that is negative. The new slopes are the posterior means. The
    model still passes through the node's own centre. `rows_per_cluster` rows count as one independent observation.
    """
    if fit.sse <= EXACT_FIT * fit.sst:
        return fit
    gram = fit.gram[:-1, :-1]
    residual_df = max(fit.n / rows_per_cluster - fit.rank - 1, 1)
    noise_variance = fit.sse / residual_df

    # These are the products of the features with the residuals that the parent's slopes leave in this node.
    residual_products = fit.gram[:-1, -1] - gram @ parent.slopes
    least_squares_change = fit.inverse @ residual_products

    # The prior and posterior covariances are in units of the noise variance. The posterior is the inverse of
    # (gram + 1 / prior variance), written in a form that allows a prior variance of zero.
    prior_variance = least_squares_change**2 / noise_variance - _NOISE_MULTIPLE * np.diag(fit.inverse)
    prior_sd = np.sqrt(np.maximum(prior_variance, 0))
    prior_scale = np.outer(prior_sd, prior_sd)
    posterior = prior_scale * np.linalg.inv(prior_scale * gram + np.eye(len(gram)))

    # A row moves the slopes directly, and also through the part of the parent's slopes that is kept.
    sensitivity = posterior + parent.sensitivity - posterior @ gram @ parent.sensitivity
    return replace(fit, slopes=parent.slopes + posterior @ residual_products, sensitivity=sensitivity)
