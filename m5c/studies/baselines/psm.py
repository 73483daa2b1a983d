"""1:1 nearest-neighbour matching on the propensity score, with replacement."""

import numpy as np
from scipy.spatial import KDTree

from m5c.studies.baselines._propensity import propensity


def estimate(x: np.ndarray, treated: np.ndarray, y: np.ndarray, seed: int) -> float:
    """Return the mean difference between each treated unit and the control with the nearest score."""
    score = propensity(x, treated)[:, np.newaxis]
    # The controls are shuffled, so that a tie is settled by chance and not by the order of the rows.
    controls = np.random.default_rng(seed).permutation(np.flatnonzero(~treated))
    _, nearest = KDTree(score[controls]).query(score[treated])
    return float(np.mean(y[treated] - y[controls[nearest]]))
