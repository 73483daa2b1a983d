"""Ablation: the tree and its leaf models are fitted to treated and controls together."""

import numpy as np

from m5c.data.sample import Sample
from m5c.matching.candidates import Constraints
from m5c.matching.matches import LeafMatcher, leaf_weights
from m5c.matching.tree.model_tree import CausalM5Tree
from m5c.settings import METHODS, Settings
from m5c.studies.baselines._m5c import pipeline


def estimate(x: np.ndarray, treated: np.ndarray, y: np.ndarray, seed: int) -> float:
    usual = pipeline(x, treated, y)
    sample, design = usual.sample(), usual.design
    everyone = Sample.of(design, (sample.focal.rows, np.arange(len(x))))
    tree = CausalM5Tree().grow(design.features, everyone.comparison, everyone.offset, "y", [])
    # Matching still draws on the controls only.
    tree.controls_, homes = sample.comparison, tree.route(sample.comparison.x)
    for number, leaf in enumerate(tree.leaves_):
        leaf.patterns = np.flatnonzero(homes == number)
        if not len(leaf.patterns):
            raise ValueError("the tree made a leaf of treated units only")
    weights = np.array([leaf_weights(leaf.model) for leaf in tree.leaves_])
    matches = LeafMatcher(tree, Constraints.of(sample), METHODS["paper"], weights).match(
        sample.focal, Settings().psi, "auto"
    )
    return float(np.mean(sample.focal.y - sample.focal.per_row(matches.weight_matrix @ sample.comparison.mean)))
