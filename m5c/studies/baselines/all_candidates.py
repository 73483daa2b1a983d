"""Ablation: no integer program; a treated unit takes all its ψ candidates."""

import numpy as np

from m5c.settings import Settings
from m5c.studies.baselines._m5c import pipeline


def estimate(x: np.ndarray, treated: np.ndarray, y: np.ndarray, seed: int) -> float:
    """Return the mean difference between each treated unit and all of its candidates."""
    fit = pipeline(x, treated, y).run(Settings())
    candidates = fit.matches.candidates
    untreated = fit.sample.comparison.mean[candidates].mean(axis=1, where=candidates >= 0)
    return float(np.mean(fit.sample.focal.y - fit.sample.focal.per_row(untreated)))
