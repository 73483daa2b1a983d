"""Steady a refined leaf's model with its parent's."""

from dataclasses import replace

import numpy as np

from m5c.tree.linear import LinearModel


def shrink(fit: LinearModel, parent: LinearModel) -> LinearModel:
    """Move each slope from the parent's only as far as the child's own controls give evidence for.

    Each change of slope gets a normal prior whose variance is the change's square less twice its sampling
    variance, so a change within the noise is not made. The intercept stays the child's own.
    """
    if fit.sse <= 1e-10 * fit.sst:
        return fit
    gram, cross = fit.gram[1:-1, 1:-1], fit.gram[1:-1, -1]
    pull = cross - gram @ parent.slopes
    prior = np.sqrt(np.maximum((fit.inverse @ pull) ** 2 / fit.variance - 2 * np.diag(fit.inverse), 0))
    scale = np.outer(prior, prior)
    step = scale * np.linalg.inv(scale * gram + np.eye(len(prior)))
    return replace(fit, slopes=parent.slopes + step @ pull)
