"""The propensity score that `iptw` and `psm` share."""

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import scale


def propensity(x: np.ndarray, treated: np.ndarray) -> np.ndarray:
    """From a logistic regression on the main effects, without a penalty."""
    x = scale(x)
    return LogisticRegression(C=np.inf, tol=1e-8, max_iter=1000).fit(x, treated).predict_proba(x)[:, 1]
