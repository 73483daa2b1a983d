"""Separate the outcome's signal from its noise, for the standard errors. No point estimate depends on this."""

from typing import NamedTuple

import numpy as np

from m5c.data.sample import Sample
from m5c.matching.matches import Matches
from m5c.matching.sets import MatchedSets
from m5c.matching.tree.prediction import Prediction

# The mean residual of a row's neighbours is shrunk towards zero, so its best multiplier can exceed 1. This caps it.
LARGEST_MULTIPLIER = 1.5


class OutcomeModel(NamedTuple):
    """What a model of the comparison group's outcome says about one matched sample.

    Attributes
    ----------
    expected
        Shape (focal patterns,). The outcome that each focal pattern would be expected to have in the comparison group.
    residuals
        Shape (rows of the matched sets,). Each comparison row's outcome minus a prediction that was made without it.
    excess
        Shape (focal patterns,). The mean prediction for the pattern's matched set minus the pattern's own prediction.
        This is the bias that comes from the matches not being exact.
    """

    expected: np.ndarray
    residuals: np.ndarray
    excess: np.ndarray


def outcome_model(sample: Sample, matches: Matches, sets: MatchedSets, prediction: Prediction) -> OutcomeModel:
    """Return the outcome model for one matched sample, given the predictions of its outcome.

    A unit and its matches often share a level of `exact`, or their whole covariate pattern. Whatever that does to the
    outcome cancels in the match, even if the prediction misses it, so it is moved from the residuals to the signal.
    """
    errors = prediction.errors[sets.places]
    clusters = np.arange(len(errors)) if sample.clusters is None else sample.clusters[sets.rows]
    shared = np.zeros(len(errors))
    if sample.design.exact:
        exact_codes = np.array([column.codes[sets.rows] for column in sample.design.exact])
        strata = np.unique(exact_codes, axis=1, return_inverse=True)[1].ravel()
        shared += _shared_within_cells(errors, strata, clusters)
    shared += _shared_within_cells(errors - shared, sets.home, clusters)
    return OutcomeModel(
        expected=prediction.focal + sets.average(shared),
        residuals=errors - shared,
        excess=matches.weight_matrix @ prediction.comparison - prediction.focal,
    )


def nonlinearity(sample: Sample, matches: Matches, sets: MatchedSets, prediction: Prediction) -> float:
    """Return √(1 - R²) for a linear regression of the matched patterns' predictions on their covariates."""
    x = np.concatenate([sample.focal.x[matches.matched], sample.comparison.x[sets.patterns]])
    predicted = np.concatenate([prediction.focal[matches.matched], prediction.comparison[sets.patterns]])
    x -= x.mean(axis=0)
    predicted -= predicted.mean()
    if not predicted.any():
        return 0.0
    slopes = np.linalg.lstsq(x, predicted, rcond=None)[0]
    return float(np.linalg.norm(predicted - x @ slopes) / np.linalg.norm(predicted))


def _shared_within_cells(errors: np.ndarray, cells: np.ndarray, clusters: np.ndarray) -> np.ndarray:
    """Predict each row's error from the errors of the rows that are in its cell but not in its cluster.

    All three arrays have shape (rows,). The cells are numbered from 0 without a gap.
    """
    every_row_is_alone = cells.max() + 1 == len(cells)
    if every_row_is_alone:
        return np.zeros(len(cells))
    cell_and_cluster = np.unique(cells * (clusters.max() + 1) + clusters, return_inverse=True)[1]
    n_neighbours = np.bincount(cells)[cells] - np.bincount(cell_and_cluster)[cell_and_cluster]
    neighbours_total = np.bincount(cells, errors)[cells] - np.bincount(cell_and_cluster, errors)[cell_and_cluster]
    # Adding 1 to the count shrinks the mean of a few neighbours towards zero.
    neighbours_mean = neighbours_total / (n_neighbours + 1)
    if not neighbours_mean.any():
        return neighbours_mean
    # The slope is near 0 if the cells share nothing, and then nothing is removed.
    slope = (neighbours_mean @ errors) / (neighbours_mean @ neighbours_mean)
    return neighbours_mean * np.clip(slope, 0, LARGEST_MULTIPLIER)
