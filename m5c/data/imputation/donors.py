"""Choose a donor for each missing value of one column: a row whose observed value is copied into the gap.

Copying an observed value keeps every imputed value valid for its column, be that a count, a date or a category. Both
methods first draw their model's coefficients at random. Without that step the imputations would agree too well, and
the pooled confidence interval would be too narrow.
"""

import warnings

import numpy as np

# Predictive mean matching picks at random among this many of the closest observed rows.
N_CANDIDATE_DONORS = 5
# The logistic model's coefficients have a normal prior with this variance, on predictors with an SD of 1. It is weak,
# but it keeps them finite when a predictor separates the levels perfectly.
PRIOR_VARIANCE = 10.0


def match_predicted_means(
    x_observed: np.ndarray, values: np.ndarray, x_missing: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return a donor for each missing number, as an index into the observed rows.

    `x_observed` (observed rows, predictors) and `x_missing` (missing rows, predictors) hold the predictors, and
    `values` the observed numbers. A Bayesian ridge regression predicts the column. Each missing row is predicted with
    coefficients drawn from the posterior, and takes a donor whose own prediction is among the closest.
    """
    from sklearn.linear_model import BayesianRidge

    # The priors assume a column whose SD is about 1.
    standardized = (values - values.mean()) / values.std()
    centre = x_observed.mean(axis=0)
    centred = x_observed - centre
    model = BayesianRidge(fit_intercept=False).fit(centred, standardized)
    # `alpha_` is the precision of the noise. The intercept is the mean of the column, which is uncertain too.
    drawn_intercept = rng.normal(scale=1 / np.sqrt(model.alpha_ * len(values)))
    # The model's own covariance, `sigma_`, is singular in scikit-learn 1.6 if there are more predictors than rows.
    precision = model.lambda_ * np.eye(len(model.coef_)) + model.alpha_ * centred.T @ centred
    covariance = np.linalg.inv(precision)
    drawn_slopes = model.coef_ + np.linalg.cholesky(covariance) @ rng.normal(size=len(model.coef_))
    observed_predictions = centred @ model.coef_
    missing_predictions = drawn_intercept + (x_missing - centre) @ drawn_slopes
    return _pick_among_closest(observed_predictions, missing_predictions, rng)


def _pick_among_closest(observed: np.ndarray, wanted: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return, for each wanted number, the index of one of the N_CANDIDATE_DONORS closest observed numbers."""
    order = np.argsort(observed, kind="stable")
    ordered = observed[order]
    n_candidates = min(N_CANDIDATE_DONORS, len(observed))
    # The closest numbers form a window of the sorted ones. It slides up while the next number is closer than its first.
    turning_points = (ordered[:-n_candidates] + ordered[n_candidates:]) / 2
    window_starts = np.searchsorted(turning_points, wanted)
    picked = ordered[window_starts + rng.integers(n_candidates, size=len(wanted))]
    # Rows with the same predictors have the same prediction. Any of them is as good a donor as the one in the window.
    first_tied = np.searchsorted(ordered, picked, side="left")
    after_last_tied = np.searchsorted(ordered, picked, side="right")
    return order[rng.integers(first_tied, after_last_tied)]


def draw_levels(
    x_observed: np.ndarray, codes: np.ndarray, x_missing: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return a donor for each missing level of a category, as an index into the observed rows.

    The shapes are those of `match_predicted_means`, and `codes` holds the observed levels. A multinomial logistic
    regression gives each level's probability, and the donor is a row that has the level which is drawn. The
    coefficients vary because the rows get random weights, which is the Bayesian bootstrap.
    """
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import LogisticRegression

    bootstrap_weights = rng.exponential(size=len(codes))
    with warnings.catch_warnings():
        # With nearly separated levels the solver stops short, by far less than the bootstrap moves the coefficients.
        warnings.simplefilter("ignore", ConvergenceWarning)
        # scikit-learn also warns if there are more than half as many levels as rows.
        warnings.simplefilter("ignore", UserWarning)
        model = LogisticRegression(C=PRIOR_VARIANCE).fit(x_observed, codes, sample_weight=bootstrap_weights)
    cumulative = np.cumsum(model.predict_proba(x_missing), axis=1)
    drawn_levels = (cumulative[:, :-1] < rng.random((len(x_missing), 1))).sum(axis=1)
    _, first_row_with_level = np.unique(codes, return_index=True)
    return first_row_with_level[drawn_levels]
