"""The propensity score that `iptw` and `psm` share."""

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import scale


def propensity(x: np.ndarray, treated: np.ndarray) -> np.ndarray:
    """Return each row's propensity score, from a logistic regression on the main effects with no penalty."""
    x = scale(x)
    model = LogisticRegression(C=np.inf, tol=1e-8, max_iter=1000).fit(x, treated)
    return model.predict_proba(x)[:, 1]
