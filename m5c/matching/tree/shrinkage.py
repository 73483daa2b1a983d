"""Steady a refined leaf's model with its parent's."""

from dataclasses import replace

import numpy as np

from m5c.matching.tree.linear import LinearModel


def shrink(fit: LinearModel, parent: LinearModel, per_cluster: float = 1.0) -> LinearModel:
    """Move each slope from the parent's only as far as the child's own controls give evidence for.

    Each change of slope gets a normal prior whose variance is the change's square less twice its sampling
    variance, so a change within the noise is not made. The intercept stays the child's own. With `per_cluster`
    rows to a cluster, that many count as one.
    """
    if fit.sse <= 1e-10 * fit.sst:
        return fit
    gram, cross = fit.gram[1:-1, 1:-1], fit.gram[1:-1, -1]
    score = cross - gram @ parent.slopes
    variance = fit.sse * per_cluster / max(fit.n - (fit.rank + 1) * per_cluster, per_cluster)
    prior = np.sqrt(np.maximum((fit.inverse @ score) ** 2 / variance - 2 * np.diag(fit.inverse), 0))
    scale = np.outer(prior, prior)
    step = scale * np.linalg.inv(scale * gram + np.eye(len(prior)))
    return replace(fit, slopes=parent.slopes + step @ score, pull=step + parent.pull - step @ gram @ parent.pull)
