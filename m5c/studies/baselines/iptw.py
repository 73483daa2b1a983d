"""Inverse probability weighting for the ATT: each control weighs its odds of treatment."""

import numpy as np

from m5c.studies.baselines._propensity import propensity


def estimate(x: np.ndarray, treated: np.ndarray, y: np.ndarray, seed: int) -> float:
    """Return the treated units' mean outcome minus the controls' weighted mean."""
    score = propensity(x, treated)[~treated]
    odds = score / (1 - score)
    return float(y[treated].mean() - np.average(y[~treated], weights=odds))
