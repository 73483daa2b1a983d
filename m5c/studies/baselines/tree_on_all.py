"""Ablation: the tree and its leaf models are fitted to treated and controls together."""

import numpy as np

from m5c.data.sample import Sample
from m5c.matching.constraints import Constraints
from m5c.matching.matches import LeafMatcher, leaf_weights
from m5c.matching.tree.model_tree import CausalM5Tree
from m5c.settings import METHODS, Settings
from m5c.studies.baselines._m5c import pipeline


def estimate(x: np.ndarray, treated: np.ndarray, y: np.ndarray, seed: int) -> float:
    """Return the published method's estimate when the treated units' outcomes also shape the tree."""
    usual = pipeline(x, treated, y)
    sample = usual.sample()
    everyone = Sample.of(usual.design, (sample.focal.rows, np.arange(len(x))))
    tree = CausalM5Tree().grow(usual.design.features, everyone.comparison, everyone.offset, "y", [])

    # The matches must still be controls, so each leaf is refilled with the controls that fall in it.
    tree.controls_ = sample.comparison
    leaf_of_control = tree.route(sample.comparison.x)
    for number, leaf in enumerate(tree.leaves_):
        leaf.patterns = np.flatnonzero(leaf_of_control == number)
        if len(leaf.patterns) == 0:
            raise ValueError("the tree made a leaf of treated units only")

    covariate_weights = np.array([leaf_weights(leaf.model) for leaf in tree.leaves_])
    matcher = LeafMatcher(tree, Constraints.of(sample), METHODS["paper"], covariate_weights)
    matches = matcher.match(sample.focal, Settings().psi, "auto")
    untreated = matches.weight_matrix @ sample.comparison.mean
    return float(np.mean(sample.focal.y - sample.focal.per_row(untreated)))
