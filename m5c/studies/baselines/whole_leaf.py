"""Ablation: no candidates and no program; a treated unit takes its whole leaf."""

import numpy as np

from m5c.settings import Settings
from m5c.studies.baselines._m5c import pipeline


def estimate(x: np.ndarray, treated: np.ndarray, y: np.ndarray, seed: int) -> float:
    """Return the mean difference between each treated unit and all of the controls in its leaf."""
    fit = pipeline(x, treated, y).run(Settings(psi=1))
    controls = fit.sample.comparison
    leaf_means = np.empty(fit.tree.n_leaves)
    for number, leaf in enumerate(fit.tree.leaves_):
        leaf_means[number] = np.average(controls.mean[leaf.patterns], weights=controls.count[leaf.patterns])
    untreated = leaf_means[fit.matches.leaf]
    return float(np.mean(fit.sample.focal.y - fit.sample.focal.per_row(untreated)))
