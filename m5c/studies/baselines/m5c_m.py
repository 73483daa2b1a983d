"""The paper's M5C_M: the leaf models' predictions. It needs no matching, so ψ = 1 keeps that out of its time."""

import numpy as np

from m5c.settings import Settings
from m5c.studies.baselines._m5c import over_draws, pipeline


def estimate(x: np.ndarray, treated: np.ndarray, y: np.ndarray, seed: int) -> float:
    """Return the effect on the treated, from the leaf models' predictions."""
    return pipeline(x, treated, y).run(Settings(psi=1)).point_estimate("m5c_m")


def estimate_draws(
    x: np.ndarray, treated: np.ndarray, y: np.ndarray, seed: int, draws: list[np.ndarray]
) -> list[float]:
    """Return the estimate for each draw of treated rows, from one fit to the controls."""
    return over_draws(pipeline(x, treated, y), Settings(psi=1), "m5c_m", draws)
