"""One ridge regression for the whole sample, with the curves and interactions that a tree has too few controls for.

It starts with the covariates. In each of a few rounds, it then adds those further terms whose correlation with the
residuals stands out from chance. The candidates are:

- the product of any two covariates, including a covariate's square;
- a cosine basis in each covariate's quantile, which is bounded, nearly orthogonal, and can follow any smooth curve;
- an effect for each value of a covariate whose values repeat, such as the hour of the day, which need not be smooth.

The arrays here have one row for each focal pattern, followed by one for each comparison pattern that is fitted.
"""

from typing import NamedTuple

import numpy as np

from m5c._utils.threads import parallel_sum
from m5c.data.sample import Sample
from m5c.matching.tree.ranks import normal_scores, quantiles_of, stacked_ranks

N_ROUNDS = 3
MAX_TERMS_PER_ROUND = 16
# Six cosines can follow a curve with up to five turning points.
N_COSINES = 6
# The largest of m chance z statistics is near sqrt(2 log m). A term must exceed that by this margin.
Z_MARGIN = 0.5
# A covariate gets an effect for each value only if these effects hold this fraction of the residual variance.
MIN_VALUE_EFFECT_SHARE = 0.01
# These limit the effects for single values, in all and times the number of rows, and so bound the time and the memory.
MAX_VALUE_TERMS = 400
MAX_VALUE_CELLS = 8_000_000

# A column with a smaller standard deviation is constant but for rounding.
_CONSTANT_SD = 1e-9
# Statistics are compared to this many decimals, so that rounding never chooses between two equivalent terms.
_DECIMALS = 6


class SmoothFit(NamedTuple):
    """The fitted regression, with k terms."""

    # The centred terms, in groups of columns. Joining them would copy 40 MB on a table of 250,000 rows.
    terms: list[np.ndarray]
    inverse: np.ndarray  # shape (k, k): the inverse of their Gram matrix plus the ridge penalties
    predictions: np.ndarray  # shape (n_rows,)


class _FittedRows(NamedTuple):
    """The rows to which the regression is fitted, which are the comparison patterns."""

    positions: slice
    counts: np.ndarray  # the number of the table's rows in each

    def means(self, columns: np.ndarray) -> np.ndarray:
        """Return each column's mean over the fitted rows."""
        return self.counts @ columns[self.positions] / self.counts.sum()

    def standardize(self, columns: np.ndarray) -> np.ndarray:
        """Give each column mean 0 and variance 1 over the fitted rows, in place. A constant column becomes 0."""
        columns -= self.means(columns)
        squares = parallel_sum(lambda block, counts: counts @ block**2, columns[self.positions], self.counts)
        sds = np.sqrt(squares / self.counts.sum())
        columns /= np.where(sds > _CONSTANT_SD, sds, np.inf)
        return columns

    def cross_products(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Return `left.T @ right` over the fitted rows, with each pattern counted once for each of its rows."""
        return parallel_sum(
            lambda left_block, right_block, counts: left_block.T @ (right_block * counts[:, None]),
            left[self.positions],
            right[self.positions],
            self.counts,
        )


class _Covariate(NamedTuple):
    """A covariate with more than two values. Its cosines are held once for each value, not once for each row."""

    codes: np.ndarray  # shape (n_rows,): each row's position in `cosines`
    cosines: np.ndarray  # shape (n_values, at most N_COSINES): standardized


class _Terms(NamedTuple):
    """Some terms of the regression, and the ridge penalty of each."""

    columns: np.ndarray
    penalties: np.ndarray


def fit_smooth_model(sample: Sample, near: np.ndarray, x: np.ndarray, rows_per_cluster: float) -> SmoothFit:
    """Fit the regression to the comparison patterns listed in `near`.

    `x` holds the scaled features of every focal pattern, and then those of `near`. `rows_per_cluster` rows count as one
    independent observation, which is also the ridge penalty on a standardized term.
    """
    rows = _FittedRows(slice(len(sample.focal), None), sample.comparison.count[near].astype(float))
    outcome_mean = np.average(sample.comparison.mean[near], weights=rows.counts)
    y = sample.comparison.mean[near] - outcome_mean

    # A covariate with a heavy tail enters products by its normal scores, and enters the model on both scales.
    scores = normal_scores(sample, near)
    factors = x.copy()
    for position, values in scores.items():
        factors[:, position] = values
    factors = rows.standardize(factors)
    raw_heavy_tails = rows.standardize(x[:, list(scores)])
    candidates = _Candidates(sample, near, factors, rows, rows_per_cluster)

    regression = _RidgeRegression(y, rows)
    for columns in (factors, raw_heavy_tails):
        regression.add(_Terms(columns, np.full(columns.shape[1], rows_per_cluster)))
    predictions = regression.predict()
    for _ in range(N_ROUNDS):
        selected = candidates.select(y - predictions[rows.positions])
        if not any(len(terms.penalties) for terms in selected):
            break
        for terms in selected:
            regression.add(terms)
        predictions = regression.predict()
    return SmoothFit(regression.groups, np.linalg.inv(regression.penalized_gram), predictions + outcome_mean)


class _RidgeRegression:
    """A ridge regression of the centred outcome `y`, to which terms are added one group of columns at a time."""

    def __init__(self, y: np.ndarray, rows: _FittedRows) -> None:
        self.weighted_y = rows.counts * y
        self.rows = rows
        self.groups: list[np.ndarray] = []
        self.penalized_gram = np.empty((0, 0))
        self.products_with_y = np.empty(0)

    def add(self, terms: _Terms) -> None:
        """Add some terms. Only their own cross products are computed."""
        if len(terms.penalties) == 0:
            return
        n_old = len(self.penalized_gram)
        self.groups.append(terms.columns)
        new_products = np.concatenate([self.rows.cross_products(group, terms.columns) for group in self.groups])
        new_products[n_old:] += np.diag(terms.penalties)
        self.penalized_gram = np.block([[self.penalized_gram, new_products[:n_old]], [new_products.T]])
        self.products_with_y = np.append(self.products_with_y, self.weighted_y @ terms.columns[self.rows.positions])

    def predict(self) -> np.ndarray:
        """Return the prediction for every row, whether it was fitted or not."""
        coefficients = np.linalg.solve(self.penalized_gram, self.products_with_y)
        group_ends = np.cumsum([group.shape[1] for group in self.groups])
        by_group = zip(self.groups, np.split(coefficients, group_ends[:-1]), strict=True)
        return np.sum([group @ its_coefficients for group, its_coefficients in by_group], axis=0)


class _Candidates:
    """The terms that could be added to the regression, and the tests that select among them."""

    def __init__(
        self, sample: Sample, near: np.ndarray, factors: np.ndarray, rows: _FittedRows, rows_per_cluster: float
    ) -> None:
        self.factors = factors
        self.rows = rows
        self.rows_per_cluster = rows_per_cluster
        self.scatter = float(sample.comparison.scatter[near].sum())
        self.first_factors, self.second_factors = np.triu_indices(factors.shape[1])
        self.covariates = []
        for position, feature in enumerate(sample.design.features):
            if len(feature.values) > 2:
                self.covariates.append(_with_cosines(sample, position, near, rows))
        self.cosine_terms = [
            (covariate, order) for covariate in self.covariates for order in range(covariate.cosines.shape[1])
        ]
        n_candidates = len(self.first_factors) + len(self.cosine_terms)
        self.min_z = np.sqrt(2 * np.log(2 + n_candidates)) + Z_MARGIN

        # With clusters, an effect for each value could fit the clusters' own noise. With few values, the cosines
        # already give each one an effect of its own.
        self.value_terms_left = min(MAX_VALUE_TERMS, MAX_VALUE_CELLS // len(factors)) if rows_per_cluster == 1 else 0
        self.without_value_terms = [each for each in self.covariates if len(each.cosines) > N_COSINES + 1]

    def select(self, residuals: np.ndarray) -> list[_Terms]:
        """Return the terms to add, given the mean residual of each fitted pattern."""
        residual_sums = self.rows.counts * residuals
        n_rows = self.rows.counts.sum()
        residual_variance = (residual_sums @ residuals + self.scatter) / n_rows
        return [self._smooth_terms(residual_sums), *self._value_terms(residual_sums, residual_variance)]

    def _smooth_terms(self, residual_sums: np.ndarray) -> _Terms:
        """Return the products and cosines with the largest score statistics, among those that exceed chance."""
        factors = self.factors[self.rows.positions]
        squared_sums = residual_sums**2
        # A term's score is its product with the residuals. The variance of the score allows for unequal noise.
        product_scores = parallel_sum(_weighted_gram, factors, residual_sums)
        product_variances = parallel_sum(
            lambda block, weights: _weighted_gram(block**2, weights), factors, squared_sums
        )
        scores = [product_scores[self.first_factors, self.second_factors]]
        variances = [product_variances[self.first_factors, self.second_factors]]
        for covariate in self.covariates:
            scores.append(self._sum_by_value(covariate, residual_sums) @ covariate.cosines)
            variances.append(self._sum_by_value(covariate, squared_sums) @ covariate.cosines**2)

        variance = np.concatenate(variances)
        # The floor keeps a term that is zero but for rounding from being chosen.
        variance += 1e-12 * variance.max() + np.finfo(float).tiny
        z_squared = np.round(np.concatenate(scores) ** 2 / variance, _DECIMALS)
        # Terms that tie with the last of the best are all taken, so that the order of the columns cannot matter.
        last_of_best = np.sort(z_squared)[-MAX_TERMS_PER_ROUND:][0] - 10 ** (1 - _DECIMALS)
        chosen = np.flatnonzero(z_squared > max(self.min_z**2 * self.rows_per_cluster, last_of_best))

        n_products = len(self.first_factors)
        products = chosen[chosen < n_products]
        first = self.factors.take(self.first_factors[products], axis=1)
        second = self.factors.take(self.second_factors[products], axis=1)
        columns = [self.rows.standardize(first * second)]
        for number in chosen[chosen >= n_products] - n_products:
            covariate, order = self.cosine_terms[number]
            columns.append(covariate.cosines[:, order].take(covariate.codes))
        return _Terms(np.column_stack(columns), np.full(len(chosen), self.rows_per_cluster))

    def _value_terms(self, residual_sums: np.ndarray, residual_variance: float) -> list[_Terms]:
        """Return an indicator of each value, for the covariates on whose values the residuals agree beyond chance.

        The indicators are random effects: their ridge penalty is the residual variance over the effects' variance.
        """
        effect_variances = np.array([self._effect_variance(each, residual_sums) for each in self.without_value_terms])
        terms = []
        remaining = []
        for number in np.argsort(-effect_variances):
            covariate = self.without_value_terms[number]
            n_values = len(covariate.cosines)
            is_large = effect_variances[number] > MIN_VALUE_EFFECT_SHARE * residual_variance
            if not is_large or n_values > self.value_terms_left:
                remaining.append(covariate)
                continue
            self.value_terms_left -= n_values
            indicators = np.eye(n_values)[covariate.codes]
            penalty = residual_variance / effect_variances[number]
            terms.append(_Terms(indicators - self.rows.means(indicators), np.full(n_values, penalty)))
        self.without_value_terms = remaining
        return terms

    def _effect_variance(self, covariate: _Covariate, residual_sums: np.ndarray) -> float:
        """Return the variance of the effects of a covariate's values, or 0 if chance explains them.

        It is the mean product of the residuals of two patterns that share a value.
        """
        if len(covariate.cosines) > self.value_terms_left:
            return 0.0
        sizes = np.maximum(self._sum_by_value(covariate, self.rows.counts), 1)

        def sum_over_pairs(values: np.ndarray) -> np.ndarray:
            return self._sum_by_value(covariate, values) ** 2 - self._sum_by_value(covariate, values**2)

        total = np.sum(sum_over_pairs(residual_sums) / sizes)
        variance_by_chance = 2 * np.sum(sum_over_pairs(residual_sums**2) / sizes**2)
        if total <= 0 or total**2 <= self.min_z**2 * variance_by_chance:
            return 0.0
        n_pairs = np.sum(sum_over_pairs(self.rows.counts) / sizes)
        return float(total / n_pairs) if n_pairs > 0 else 0.0

    def _sum_by_value(self, covariate: _Covariate, values: np.ndarray) -> np.ndarray:
        """Return the sum of `values`, one for each fitted pattern, at each of a covariate's values."""
        return np.bincount(covariate.codes[self.rows.positions], values, len(covariate.cosines))


def _weighted_gram(columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the cross products of some columns, with a weight for each row."""
    return columns.T @ (columns * weights[:, None])


def _with_cosines(sample: Sample, position: int, near: np.ndarray, rows: _FittedRows) -> _Covariate:
    """Return a feature with cos(k·π·quantile) for k = 1, 2, ..., standardized over the fitted rows."""
    feature = sample.design.features[position]
    codes = stacked_ranks(sample, position, near).astype(np.intp)
    if len(feature.values) <= len(codes):
        quantiles = quantiles_of(feature, np.arange(len(feature.values)))
    else:
        # The table has more values than there are rows here, so a cosine for each row is the shorter list.
        quantiles = quantiles_of(feature, codes)
        codes = np.arange(len(codes))

    # Chebyshev's polynomial of degree k turns cos(a) into cos(k·a), which is faster than another cosine.
    n_cosines = min(N_COSINES, len(feature.values) - 1)
    cosines = np.polynomial.chebyshev.chebvander(np.cos(np.pi * quantiles), n_cosines)[:, 1:]
    counts_by_value = np.bincount(codes[rows.positions], rows.counts, len(quantiles))
    return _Covariate(codes, _FittedRows(slice(None), counts_by_value).standardize(cosines))
