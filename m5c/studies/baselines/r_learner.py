"""The R-learner of econml, averaged over the treated. It has no default models; these are boosted trees."""

import numpy as np
from econml.dml import NonParamDML
from sklearn.ensemble import HistGradientBoostingRegressor

from m5c.studies.baselines._boosted import first_stage


def estimate(x: np.ndarray, treated: np.ndarray, y: np.ndarray, seed: int) -> float:
    """Return the learner's mean effect over the treated."""
    learner = NonParamDML(model_final=HistGradientBoostingRegressor(random_state=seed), **first_stage(seed))
    learner.fit(y, treated.astype(int), X=x)
    return float(learner.ate(x[treated]))
