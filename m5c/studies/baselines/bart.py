"""BART with stochtree's defaults. The ATT needs only the untreated surface, so it is fitted to the controls."""

import numpy as np
from stochtree import BARTModel


def estimate(x: np.ndarray, treated: np.ndarray, y: np.ndarray, seed: int) -> float:
    """Return the effect on the treated, from BART's predictions."""
    return estimate_draws(x, treated, y, seed, [np.flatnonzero(treated)])[0]


def estimate_draws(
    x: np.ndarray, treated: np.ndarray, y: np.ndarray, seed: int, draws: list[np.ndarray]
) -> list[float]:
    """Return the estimate for each draw of treated rows, from one fit to the controls."""
    model = BARTModel()
    model.sample(x[~treated], y[~treated], general_params={"random_seed": seed, "num_threads": 1})
    effects = []
    for rows in draws:
        untreated = model.predict(x[rows], terms="y_hat")
        effects.append(float(y[rows].mean() - np.mean(untreated)))
    return effects
