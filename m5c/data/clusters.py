"""Infer clusters that the user did not name, such as the repeated visits of a person or the pupils of a class.

A covariate that describes a whole cluster, such as a class's mean income, repeats its value in all the cluster's rows.
A model that took those rows for independent would fit each cluster's own noise. But an ordinary covariate, such as the
hour of the day, also repeats its values, and its effect on the outcome can be just as irregular. The outcome alone
cannot tell the two apart. The design can: in real clusters, the treatment or another covariate also varies mainly
between the clusters.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from m5c.data.columns.column import Column
from m5c.data.design import Design
from m5c.data.encoding import source_columns

# A column with fewer values than this is an ordinary category.
MIN_GROUPS = 10
# A column must have at least this many rows for each value. With fewer, clustering could hardly matter.
MIN_ROWS_PER_GROUP = 1.3
# The treatment describes whole clusters if most of its variance lies between them. A covariate must be nearly
# constant within them, because one computed from the same measurements, such as a ratio, can reach the lower figure.
MOSTLY_CORRELATION = 0.5
CONSTANT_CORRELATION = 0.9
# Either must also change between many neighbouring groups. Seasons, or rush hours, change only four times.
MIN_CHANGES = 5
# A smaller intraclass correlation counts as none.
MIN_CORRELATION = 0.05
# The groups must differ by this many standard errors more than chance. It is high because many columns are tried.
MIN_Z = 4.5
# Beside their whole rise, a smooth curve or a few steps make small jumps between neighbouring groups. The jumps'
# variance must be at least SMOOTH_STEPS / n_groups of the groups' variance, within the limits of SMOOTH_RANGE.
SMOOTH_STEPS = 6
SMOOTH_RANGE = (0.05, 0.3)
# The outcome is clipped to these quantiles, so that a few wild values cannot decide.
CLIPPED_QUANTILES = (0.01, 0.99)

# Correlations are compared to this many decimals, so that rounding never chooses between equivalent columns.
_DECIMALS = 9


class InferredClusters(NamedTuple):
    """The columns whose values seem to identify clusters, with the evidence."""

    columns: tuple[Column, ...]
    codes: np.ndarray  # each row's cluster, numbered from 0, or -1 where an unused column is missing
    outcome_correlation: float  # the outcome's intraclass correlation
    shared_covariate: Column | None  # another covariate that describes whole clusters, or None if the treatment does


def infer_clusters(design: Design, comparison_rows: np.ndarray, y: np.ndarray) -> InferredClusters | None:
    """Return the clusters that a numeric covariate identifies, alone or together with others, if there are any.

    This is the one decision on which both the fit and the warning rest. `y` holds the outcomes of `comparison_rows`,
    since the fit may not depend on the others. A category alone is never chosen, because its indicators already give
    each level an effect of its own.
    """
    covariates = source_columns(design.features)
    numeric = [column for column in covariates if column.kind != "text"]
    correlations = outcome_correlations(numeric, comparison_rows, y)
    for column, correlation in correlations.items():
        found = confirm_by_design(column, correlation, design, CONSTANT_CORRELATION)
        if found:
            return found

    # In a panel of people whose covariates are all whole numbers, only several of them together tell people apart.
    for column in correlations:
        if may_be_imputed(column, design):
            continue
        columns, codes = _subdivide(column, covariates)
        if len(columns) > 1 and Groups(codes).is_described_by(design.is_treated, MOSTLY_CORRELATION):
            correlation = Groups(codes[comparison_rows]).correlation(clip_outliers(y))
            if correlation > 0:
                return InferredClusters(columns, codes, correlation, shared_covariate=None)
    return None


def outcome_correlations(columns: Iterable[Column], rows: np.ndarray, y: np.ndarray) -> dict[Column, float]:
    """Return the columns within whose values the outcomes `y` of some `rows` are correlated, the strongest first."""
    candidates = [column for column in columns if has_repeated_values(column)]
    if not candidates:
        return {}
    y = clip_outliers(y)
    correlations = {column: Groups(column.codes[rows]).correlation(y) for column in candidates}
    candidates.sort(key=lambda column: (round(correlations[column], _DECIMALS), len(column.levels)), reverse=True)
    return {column: correlations[column] for column in candidates if correlations[column] > 0}


def confirm_by_design(
    column: Column, outcome_correlation: float, design: Design, min_covariate_correlation: float
) -> InferredClusters | None:
    """Return a column's values as clusters if the treatment or another covariate describes them whole."""
    groups = Groups(column.codes)
    if not may_be_imputed(column, design) and groups.is_described_by(design.is_treated, MOSTLY_CORRELATION):
        return InferredClusters((column,), column.codes, outcome_correlation, shared_covariate=None)
    for feature in design.features:
        if feature.column.name != column.name and groups.is_described_by(feature.ranks(), min_covariate_correlation):
            return InferredClusters((column,), column.codes, outcome_correlation, feature.column)
    return None


def _subdivide(column: Column, covariates: list[Column]) -> tuple[tuple[Column, ...], np.ndarray]:
    """Divide a column's groups by each other covariate that is correlated within them, as long as rows still repeat.

    Return the columns that were used, and each row's group. If a value of the column is shared by a few clusters, any
    covariate that describes whole clusters is correlated within it.
    """
    columns = [column]
    codes = column.codes.astype(np.int64)
    groups = Groups(codes)
    for other in sorted(covariates, key=lambda covariate: (len(covariate.levels), covariate.name)):
        if other is column or groups.correlation(other.codes) == 0:
            continue
        combinations, finer_codes = np.unique(codes * len(other.levels) + other.codes, return_inverse=True)
        if len(codes) >= MIN_ROWS_PER_GROUP * len(combinations):
            columns.append(other)
            codes = finer_codes
            groups = Groups(codes)
    return tuple(columns), codes


def may_be_imputed(column: Column, design: Design) -> bool:
    """Return whether multiple imputation may have filled some of a covariate's values.

    It copies them from rows with the same treatment and a similar outcome. Rows that share a value then agree on both,
    although they are not a cluster.
    """
    roles = design.roles
    if roles.missing != "impute" and roles.imputation_id is None:
        return False
    incomplete = {count.name for count in design.missing}
    if roles.imputation_id is not None and not incomplete:
        # A stacked table without its original copy does not say which columns were filled.
        return column in source_columns(design.features)
    return column.name in incomplete


def has_repeated_values(column: Column) -> bool:
    """Return whether a column has enough values, and repeats them often enough, to identify clusters."""
    n_values = len(column.levels)
    return n_values >= MIN_GROUPS and bool(column.counts.sum() >= MIN_ROWS_PER_GROUP * n_values)


def clip_outliers(values: np.ndarray) -> np.ndarray:
    """Return the values clipped to CLIPPED_QUANTILES."""
    low, high = np.quantile(values, CLIPPED_QUANTILES)
    return np.clip(values, low, high)


class Groups:
    """The groups of rows that share a value of some column, in the order of those values.

    `codes` gives each row's position among the values, or -1 if it is missing. A group of one row says nothing of how
    its members vary, and is left out.
    """

    def __init__(self, codes: np.ndarray) -> None:
        # Shifted by one, so that the missing values form the first group.
        self._codes = codes.astype(np.intp) + 1
        counts = np.bincount(self._codes)
        self._is_kept = counts > 1
        self._is_kept[0] = False
        self.sizes = counts[self._is_kept]

    def means(self, values: np.ndarray) -> np.ndarray:
        """Return the mean of `values`, which has one for each row, in each group."""
        return np.bincount(self._codes, values)[self._is_kept] / self.sizes

    def correlation(self, values: np.ndarray) -> float:
        """Return the intraclass correlation of `values`, or 0 if chance or a smooth curve explains it.

        People of one age resemble each other, but they also resemble those of the next age. Pupils of one class do not
        resemble those of the class with the next code. The variance between groups is therefore measured from the jumps
        between neighbouring groups, as in von Neumann's ratio.
        """
        sizes = self.sizes
        n_groups = len(sizes)
        if n_groups < MIN_GROUPS:
            return 0.0
        values = values - values.mean()
        means = self.means(values)
        scatter = np.maximum(self.means(values**2) - means**2, 0) * sizes
        within_df = sizes.sum() - n_groups

        # Each of these three mean squares estimates the variance of one row, if the groups do not differ.
        jump_weights = 1 / (1 / sizes[1:] + 1 / sizes[:-1])
        between_neighbours = jump_weights @ np.diff(means) ** 2 / (n_groups - 1)
        between_all = sizes @ (means - np.average(means, weights=sizes)) ** 2 / (n_groups - 1)
        within = scatter.sum() / within_df
        # If the small groups are also the noisy ones, the noise that their own rows put into the jumps is larger.
        mean_variances = scatter / (sizes - 1) / sizes
        within = max(within, jump_weights @ (mean_variances[1:] + mean_variances[:-1]) / (n_groups - 1))

        log_ratio_se = np.sqrt(3 / n_groups + 2 / within_df)
        # The floor keeps the rounding errors of a constant from counting as jumps.
        is_chance = between_neighbours <= max(within * np.exp(MIN_Z * log_ratio_se), 1e-12 * values.var())
        is_smooth = between_neighbours < np.clip(SMOOTH_STEPS / n_groups, *SMOOTH_RANGE) * between_all
        if is_chance or is_smooth:
            return 0.0
        group_variance = (between_neighbours - within) / (2 * jump_weights.mean())
        correlation = float(group_variance / (group_variance + within))
        return correlation if correlation >= MIN_CORRELATION else 0.0

    def is_described_by(self, values: np.ndarray, min_correlation: float) -> bool:
        """Return whether `values` vary mainly between the groups, and do so irregularly from one group to the next."""
        if self.correlation(values) < min_correlation:
            return False
        # For a 0/1 variable this is the number of changes. For others, it is the effective number of large ones.
        squared_jumps = np.diff(self.means(values)) ** 2
        n_changes = squared_jumps.sum() ** 2 / (squared_jumps @ squared_jumps)
        return round(n_changes) >= MIN_CHANGES
