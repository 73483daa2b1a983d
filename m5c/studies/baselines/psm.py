"""1:1 nearest-neighbour matching on the propensity score, with replacement."""

import numpy as np
from scipy.spatial import KDTree

from m5c.studies.baselines._propensity import propensity


def estimate(x: np.ndarray, treated: np.ndarray, y: np.ndarray, seed: int) -> float:
    score = propensity(x, treated)[:, None]
    # Shuffled, so that chance and not row order settles a tie.
    controls = np.random.default_rng(seed).permutation(np.flatnonzero(~treated))
    return float(np.mean(y[treated] - y[controls[KDTree(score[controls]).query(score[treated])[1]]]))
