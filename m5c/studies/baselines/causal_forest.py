"""The causal forest of econml with its default forest, averaged over the treated.

Its first stage is named, because econml's automatic model search takes many times longer than the forest.
"""

import numpy as np
from econml.dml import CausalForestDML

from m5c.studies.baselines._boosted import first_stage


def estimate(x: np.ndarray, treated: np.ndarray, y: np.ndarray, seed: int) -> float:
    """Return the forest's mean effect over the treated."""
    forest = CausalForestDML(n_jobs=1, **first_stage(seed))
    forest.fit(y, treated.astype(int), X=x)
    return float(forest.ate(x[treated]))
