"""FLAME with dame-flame's defaults, after cutting each many-valued covariate at its quintiles."""

import numpy as np
import pandas as pd
from dame_flame.matching import FLAME

BINS = 5


def estimate(x: np.ndarray, treated: np.ndarray, y: np.ndarray, seed: int) -> float:
    frame = pd.DataFrame(x).add_prefix("x")
    for name, values in frame.items():
        few = values.nunique() <= BINS
        frame[name] = (
            pd.factorize(values, sort=True)[0] if few else pd.qcut(values, BINS, labels=False, duplicates="drop")
        )
    frame = frame.assign(treated=treated.astype(int), outcome=y)
    np.random.seed(seed)
    model = FLAME(verbose=0)
    # The package makes NumPy raise on every underflow, for good; the block puts that back.
    with np.errstate():
        model.fit(frame)
        model.predict(frame)
    # The package's own ATT weights a control by its number of groups, not by their treated, and so keeps the
    # confounding. Here each matched treated unit meets the controls of its first, most exact group.
    effects: dict[int, float] = {}
    for group in map(np.array, model.units_per_group):
        untreated = y[group[~treated[group]]].mean()
        effects = {unit: y[unit] - untreated for unit in group[treated[group]]} | effects
    if not effects:
        raise ValueError("FLAME matched no treated unit")
    return float(np.mean(list(effects.values())))
