"""The causal forest of econml with its defaults, averaged over the treated."""

import numpy as np
from econml.dml import CausalForestDML


def estimate(x: np.ndarray, treated: np.ndarray, y: np.ndarray, seed: int) -> float:
    forest = CausalForestDML(discrete_treatment=True, random_state=seed, n_jobs=1)
    return float(forest.fit(y, treated.astype(int), X=x).ate(x[treated]))
