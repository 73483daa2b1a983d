"""What the m5c entries share."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from m5c.estimation.pipeline import Pipeline
from m5c.settings import Roles, Settings


def pipeline(x: np.ndarray, treated: np.ndarray, y: np.ndarray) -> Pipeline:
    return Pipeline.of(pd.DataFrame(x).assign(t=treated, y=y), Roles("t", "y", tuple(range(x.shape[1]))))


def over_draws(whole: Pipeline, settings: Settings, name: str, draws: Sequence[np.ndarray]) -> list[float]:
    return [whole.run(settings, rows).estimate(name).effect for rows in draws]


# Compiling is paid once on a machine, so it is kept out of the first run's time.
_x = np.random.default_rng(0).random((60, 2))
for _method in ("paper", "refined"):
    pipeline(_x, np.arange(60) < 9, np.sign(_x[:, 0] - 0.5) + _x[:, 1]).run(Settings(_method))
