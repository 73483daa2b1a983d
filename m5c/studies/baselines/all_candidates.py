"""Ablation: no integer program; a treated unit takes all its ψ candidates."""

import numpy as np

from m5c.settings import Settings
from m5c.studies.baselines._m5c import pipeline


def estimate(x: np.ndarray, treated: np.ndarray, y: np.ndarray, seed: int) -> float:
    result = pipeline(x, treated, y).run(Settings())
    sample, near = result.sample, result.matches.candidates
    untreated = sample.comparison.mean[near].mean(axis=1, where=near >= 0)
    return float(np.mean(sample.focal.y - sample.focal.per_row(untreated)))
