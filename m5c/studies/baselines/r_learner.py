"""The R-learner of econml, averaged over the treated. It has no default models; these are boosted trees."""

import numpy as np
from econml.dml import NonParamDML
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor


def estimate(x: np.ndarray, treated: np.ndarray, y: np.ndarray, seed: int) -> float:
    learner = NonParamDML(
        model_y=HistGradientBoostingRegressor(random_state=seed),
        model_t=HistGradientBoostingClassifier(random_state=seed),
        model_final=HistGradientBoostingRegressor(random_state=seed),
        discrete_treatment=True,
        random_state=seed,
    )
    return float(learner.fit(y, treated.astype(int), X=x).ate(x[treated]))
