"""Ablation: no candidates and no program; a treated unit takes its whole leaf."""

import numpy as np

from m5c.settings import Settings
from m5c.studies.baselines._m5c import pipeline


def estimate(x: np.ndarray, treated: np.ndarray, y: np.ndarray, seed: int) -> float:
    result = pipeline(x, treated, y).run(Settings(psi=1))
    means = np.array([leaf.model.centre[-1] for leaf in result.tree.leaves_])
    return float(np.mean(result.sample.focal.y - result.sample.focal.per_row(means[result.matches.leaf])))
