"""FLAME with dame-flame's defaults, after cutting each many-valued covariate at its quintiles."""

import numpy as np
import pandas as pd
from dame_flame.matching import FLAME

BINS = 5


def estimate(x: np.ndarray, treated: np.ndarray, y: np.ndarray, seed: int) -> float:
    """Return the mean effect over the treated units that FLAME matches."""
    frame = pd.DataFrame(x).add_prefix("x").apply(_binned)
    frame = frame.assign(treated=treated.astype(int), outcome=y)
    np.random.seed(seed)
    model = FLAME(verbose=0)
    # The package makes NumPy raise an error on every underflow, for good. Leaving this block undoes that.
    with np.errstate():
        model.fit(frame)
        model.predict(frame)
    # The package's own ATT weights a control by its number of groups, not by their treated units, and so keeps the
    # confounding. Here each matched treated unit is compared with the controls of its first, most exact group.
    effects: dict[int, float] = {}
    for members in model.units_per_group:
        group = np.array(members)
        untreated = y[group[~treated[group]]].mean()
        for unit in group[treated[group]]:
            effects.setdefault(unit, y[unit] - untreated)
    if not effects:
        raise ValueError("FLAME matched no treated unit")
    return float(np.mean(list(effects.values())))


def _binned(values: pd.Series) -> pd.Series:
    """Return a covariate as codes from 0: its own values if they are few, or else its quintiles."""
    if values.nunique() <= BINS:
        codes, _ = pd.factorize(values, sort=True)
        return pd.Series(codes)
    return pd.qcut(values, BINS, labels=False, duplicates="drop")
