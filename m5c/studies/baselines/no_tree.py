"""Ablation: the integer program in a single leaf."""

import numpy as np

from m5c.settings import Settings
from m5c.studies.baselines._m5c import pipeline


def estimate(x: np.ndarray, treated: np.ndarray, y: np.ndarray, seed: int) -> float:
    """Return the published method's estimate when its tree cannot split."""
    # With θ at the number of rows every child is small, and no split survives so large a penalty.
    return pipeline(x, treated, y).run(Settings(lambda_=1e9, theta=len(x))).effect
