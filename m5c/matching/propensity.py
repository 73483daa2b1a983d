"""The propensity score: a row's probability of being treated, estimated by logistic regression on the covariates.

The regression is written out here because a user would notice a library's. Importing scikit-learn's takes 1.3 s and
statsmodels' 0.9 s, where matching a small table takes 0.1 s. On the CDC table scikit-learn's also fits in 0.66 s, where
this one takes 0.38 s.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from m5c.data.sample import Sample

# This ridge penalty is too small to move an ordinary fit. It keeps the coefficients finite when the covariates
# separate the groups, and unique when columns are collinear, as the indicators of a category are.
RIDGE = 1e-4
# Log odds are cut off here, so that no probability is exactly 0 or 1.
LARGEST_LOG_ODDS = 30.0
# Newton's method takes under ten steps on an ordinary table, and about twenty when the groups are separated.
MOST_STEPS = 60
# The fit has converged when a step's squared length, measured in standard errors, is below this.
CONVERGED = 1e-8
# A step may raise the loss by this fraction, which is rounding error.
LOSS_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class LogisticFit:
    """A fitted logistic regression.

    Attributes
    ----------
    log_odds
        The fitted logit of each row, of shape (rows,).
    information
        The information matrix of the coefficients, with the ridge penalty included, of shape (columns, columns).
    """

    log_odds: np.ndarray
    information: np.ndarray

    @property
    def probability(self) -> np.ndarray:
        """The fitted probability of each row."""
        return expit(self.log_odds)


def fit_logistic(x: np.ndarray, is_treated: np.ndarray, weights: np.ndarray) -> LogisticFit:
    """Fit a weighted logistic regression by Newton's method.

    `x` has shape (rows, columns). Its first column is all ones, and the others are centred and scaled, so that the
    ridge penalty treats them alike. `weights` should add up to the number of observations. Pass the rows in the order
    of their covariate patterns, so that the order of the user's table cannot change a digit.
    """
    penalty = RIDGE * np.eye(x.shape[1])

    def loss_at(coefficients: np.ndarray) -> float:
        log_odds = x @ coefficients
        row_losses = np.logaddexp(0, log_odds) - is_treated * log_odds
        return float(weights @ row_losses + coefficients @ penalty @ coefficients / 2)

    coefficients = np.zeros(x.shape[1])
    coefficients[0] = math.log(weights[is_treated].sum() / weights[~is_treated].sum())
    loss = loss_at(coefficients)
    for _ in range(MOST_STEPS):
        probability = expit(x @ coefficients)
        scaled = x * np.sqrt(weights * probability * (1 - probability))[:, None]
        information = scaled.T @ scaled + penalty
        score = (weights * (is_treated - probability)) @ x - penalty @ coefficients
        step = np.linalg.solve(information, score)

        new_loss = loss_at(coefficients + step)
        while new_loss > loss * (1 + LOSS_ROUNDING):
            step /= 2
            new_loss = loss_at(coefficients + step)
        coefficients += step
        loss = new_loss
        if step @ information @ step < CONVERGED:
            break
    return LogisticFit(np.clip(x @ coefficients, -LARGEST_LOG_ODDS, LARGEST_LOG_ODDS), information)


def propensity_log_odds(sample: Sample) -> np.ndarray:
    """Return the log odds that each row of the table is in the sample's focal group, or 0 if it is in neither group.

    The regression uses the sampling weights. It is fitted to the covariate patterns, each weighted by its rows.
    """
    design = sample.design
    rows = np.concatenate([sample.focal.rows, sample.comparison.rows])
    counts = np.concatenate([sample.focal.count, sample.comparison.count])
    is_focal = np.arange(len(counts)) < len(sample.focal)
    if design.weights is None:
        weights = counts.astype(float)
    else:
        row_weights = design.weights[rows] / design.weights[rows].mean()
        weights = np.add.reduceat(row_weights, np.cumsum(counts) - counts)

    x = np.ones((len(counts), 1 + len(design.features)))
    covariates = x[:, 1:]
    covariates[is_focal] = sample.focal.x
    covariates[~is_focal] = sample.comparison.x
    varies = np.ptp(covariates, axis=0) > 0
    covariates -= weights @ covariates / len(rows)
    sds = np.sqrt(np.einsum("i,ij,ij->j", weights, covariates, covariates) / len(rows))
    covariates /= np.where(varies, sds, np.inf)

    log_odds = np.zeros(len(design.is_treated))
    log_odds[rows] = np.repeat(fit_logistic(x, is_focal, weights).log_odds, counts)
    return log_odds
