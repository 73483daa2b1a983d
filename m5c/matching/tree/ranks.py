"""Covariates on the scale of their ranks, which serves those whose mean says little about most rows."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from m5c._utils.errors import listed, quoted
from m5c._utils.threads import parallel_sum
from m5c.data.encoding import Feature
from m5c.data.sample import Sample

# A covariate has a heavy tail if its kurtosis exceeds this. The normal distribution's is 3, and the exponential's is 9.
HEAVY_TAIL_KURTOSIS = 12
# A covariate with this many values or fewer is more like a rating scale, whose kurtosis comes from a rare level.
MAX_SCALE_VALUES = 20


def quantiles_of(feature: Feature, ranks: np.ndarray) -> np.ndarray:
    """Return the fraction of the table below each of these ranks of a numeric feature, counting half of its ties."""
    counts = feature.column.counts
    n_rows = len(feature.column.codes)
    if len(counts) == n_rows:
        return (ranks + 0.5) / n_rows
    return (np.cumsum(counts)[ranks] - counts[ranks] / 2) / n_rows


def stacked_ranks(sample: Sample, feature: int, near: np.ndarray) -> np.ndarray:
    """Return one feature's rank for every focal pattern, and then for the comparison patterns listed in `near`."""
    return np.concatenate([sample.focal.ranks[feature], sample.comparison.ranks[feature].take(near)])


def has_heavy_tail(feature: Feature) -> bool:
    """Return whether a few rows hold most of a feature's variance, as happens with incomes."""
    if len(feature.values) <= MAX_SCALE_VALUES:
        return False
    n_rows = len(feature.column.codes)
    mean = parallel_sum(np.dot, feature.values, feature.column.counts) / n_rows

    def sums_of_powers(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
        squares = ((values - mean) / feature.span) ** 2
        weighted_squares = counts * squares
        return np.array([weighted_squares.sum(), weighted_squares @ squares])

    variance, fourth_moment = parallel_sum(sums_of_powers, feature.values, feature.column.counts) / n_rows
    return bool(fourth_moment > HEAVY_TAIL_KURTOSIS * variance**2)


def normal_scores(sample: Sample, near: np.ndarray) -> dict[int, np.ndarray]:
    """Return the normal scores of each feature with a heavy tail, by its position, in the order of `stacked_ranks`.

    A normal score is the standard normal quantile at a value's quantile in the table.
    """
    scores = {}
    for position, feature in enumerate(sample.design.features):
        if has_heavy_tail(feature):
            scores[position] = ndtri(quantiles_of(feature, stacked_ranks(sample, position, near)))
    return scores


def heavy_tail_notices(features: Sequence[Feature]) -> list[str]:
    """Return a notice that names the covariates whose ranks the refined method balances, if there are any."""
    names = [quoted(feature.column.name) for feature in features if has_heavy_tail(feature)]
    if not names:
        return []
    return [
        f"A few extreme values hold most of the variance of {listed(names)} (kurtosis over {HEAVY_TAIL_KURTOSIS}), so "
        "the ranks were balanced as well as the mean. To choose the scale yourself, replace such a column with its "
        "logarithm or another transformation before matching."
    ]
