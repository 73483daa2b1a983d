"""What the methods that are built on m5c share."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from m5c.estimation.pipeline import Pipeline
from m5c.settings import Roles, Settings


def pipeline(x: np.ndarray, treated: np.ndarray, y: np.ndarray) -> Pipeline:
    """Return the pipeline for a table that is given as arrays."""
    frame = pd.DataFrame(x).assign(t=treated, y=y)
    return Pipeline.of(frame, Roles(treatment="t", outcome="y", covariates=tuple(range(x.shape[1]))))


def over_draws(whole: Pipeline, settings: Settings, name: str, draws: Sequence[np.ndarray]) -> list[float]:
    """Return the named estimate for each draw of treated rows. The draws share one tree."""
    return [whole.run(settings, rows).point_estimate(name) for rows in draws]


def _load_kernels() -> None:
    """Match a tiny table by both methods, so that loading or compiling the kernels is not timed as part of a run."""
    x = np.random.default_rng(0).random((60, 2))
    treated = np.arange(len(x)) < 9
    y = np.sign(x[:, 0] - 0.5) + x[:, 1]
    for method in ("paper", "refined"):
        pipeline(x, treated, y).run(Settings(method))


_load_kernels()
