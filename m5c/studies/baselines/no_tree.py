"""Ablation: the integer program in a single leaf."""

import numpy as np

from m5c.settings import Settings
from m5c.studies.baselines._m5c import pipeline


def estimate(x: np.ndarray, treated: np.ndarray, y: np.ndarray, seed: int) -> float:
    # Every child is small, and no split survives the penalty.
    return pipeline(x, treated, y).run(Settings(lambda_=1e9, theta=len(x))).effect
