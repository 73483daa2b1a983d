"""Predict the untreated outcome. The prediction steers the refined shares, and its errors give standard errors.

It blends the tree with one smooth regression, which catches the curves and interactions that a tree has too few
controls for on a wide table. No treated outcome is looked at.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from m5c._utils.threads import parallel_sum
from m5c.data.encoding import Feature
from m5c.data.sample import Sample
from m5c.matching.tree.model_tree import CausalM5Tree

# A table with no more controls than this is fitted whole. In a larger one, only those near the treated matter.
_FEW_CONTROLS = 5000
_WAVES, _ROUNDS, _TERMS_A_ROUND = 6, 3, 16
_MOST_LEVERAGE = 0.75


@dataclass(frozen=True, eq=False)
class Prediction:
    """Predictions for the treated patterns and for the control patterns near them (0 for the others)."""

    focal: np.ndarray
    comparison: np.ndarray
    errors: np.ndarray  # for each of `controls.rows`: y less a prediction made without its own row or cluster


def quantiles(feature: Feature, ranks: np.ndarray) -> np.ndarray:
    """The share of the table below each of these ranks, counting half of its ties."""
    counts = feature.column.counts
    return ((np.cumsum(counts) - counts / 2) / counts.sum())[ranks]


def has_heavy_tail(feature: Feature) -> bool:
    """Whether a few rows hold most of the spread, as with incomes. Then a mean says little about the other rows."""
    if len(feature.values) <= 20:
        return False
    values, counts = feature.scale(feature.values), feature.column.counts
    squares = (values - np.average(values, weights=counts)) ** 2
    return bool(np.average(squares**2, weights=counts) > 12 * np.average(squares, weights=counts) ** 2)


def normal_scores(sample: Sample, near: np.ndarray) -> dict[int, np.ndarray]:
    """Each heavy-tailed feature by its ranks, on a normal scale: the treated patterns, then these controls."""
    return {
        j: ndtri(quantiles(feature, _ranks(sample, j, near)))
        for j, feature in enumerate(sample.design.features)
        if has_heavy_tail(feature)
    }


def _ranks(sample: Sample, feature: int, near: np.ndarray) -> np.ndarray:
    return np.append(sample.focal.ranks[feature], sample.comparison.ranks[feature, near])


def predict(sample: Sample, tree: CausalM5Tree, near: np.ndarray) -> Prediction:
    """`near` lists the control patterns that need a prediction, ascending."""
    controls, n_treated = sample.comparison, len(sample.focal)
    near = np.arange(len(controls)) if len(controls) <= _FEW_CONTROLS else near
    rows = _Rows(sample, near)
    x = np.concatenate([sample.focal.x, controls.x[near]])

    by_tree, tree_errors = np.empty(len(x)), np.empty(len(rows.y))
    for number, members in tree.descend(x):
        model = tree.leaves_[number].model
        by_tree[members] = model.predict(x[members])
        if len(own := members[members >= n_treated]):
            places, errors = rows.left_out(
                own - n_treated, by_tree[own], x[own] - model.centre[:-1], model.pull, model.n
            )
            tree_errors[places] = errors
    basis, inverse, smooth = _smooth_fit(sample, near, x, rows.per_group)
    everyone = np.arange(len(near))
    smooth_errors = rows.left_out(everyone, smooth[n_treated:], basis[n_treated:], inverse, len(rows.y))[1]

    gap = tree_errors - smooth_errors
    part = float(np.clip(-(gap @ smooth_errors) / (gap @ gap), 0, 1)) if gap.any() else 1.0
    # One wild slope must not drag the shares, so a prediction stays near the outcomes that were seen.
    low, high = controls.y.min(), controls.y.max()
    blend = np.clip(part * by_tree + (1 - part) * smooth, low - (high - low) / 2, high + (high - low) / 2)
    found = Prediction(blend[:n_treated], np.zeros(len(controls)), np.zeros(len(controls.rows)))
    found.comparison[near], found.errors[rows.places] = blend[n_treated:], smooth_errors + part * gap
    return found


class _Rows:
    """The rows of some control patterns, in the groups that are left out together."""

    def __init__(self, sample: Sample, patterns: np.ndarray) -> None:
        self.controls, self.patterns = sample.comparison, patterns
        self.places, self.count = sample.comparison.members(patterns), sample.comparison.count[patterns]
        self.y = sample.comparison.y[self.places]
        self.groups = (
            None if sample.model_clusters is None else sample.model_clusters[sample.comparison.rows[self.places]]
        )
        self.per_group = 1.0 if self.groups is None else len(self.groups) / len(np.unique(self.groups))

    def left_out(
        self, some: np.ndarray, fitted: np.ndarray, basis: np.ndarray, inverse: np.ndarray, n: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The rows of some of the patterns, and their errors had a linear fit of `n` rows not seen their group.

        This is exact for a group whose rows share their covariates. For others it corrects the group's mean.
        """
        places = np.searchsorted(self.places, self.controls.members(self.patterns[some]))
        home = np.repeat(np.arange(len(some)), self.count[some])
        errors = self.y[places] - fitted[home]
        if self.groups is None:
            leverage = 1 / n + np.einsum("ij,ij->i", basis @ inverse, basis)
            return places, errors / (1 - np.clip(leverage, 0, _MOST_LEVERAGE)[home])
        _, groups, sizes = np.unique(self.groups[places], return_inverse=True, return_counts=True)
        means = sparse.csr_array((1 / sizes[groups], (groups, home))) @ basis
        leverage = np.clip(sizes * (1 / n + ((means @ inverse) * means).sum(axis=1)), 0, _MOST_LEVERAGE)
        return places, errors + (np.bincount(groups, errors) / sizes * leverage / (1 - leverage))[groups]


def _smooth_fit(
    sample: Sample, near: np.ndarray, x: np.ndarray, per_group: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A ridge regression on the covariates, and on those of their waves and products that stand out from chance.

    Gives its centred basis and its predictions for every row of `x`, and its inverse Gram matrix.
    """
    count, fit = sample.comparison.count[near].astype(float), slice(len(sample.focal), None)
    level = np.average(sample.comparison.mean[near], weights=count)
    y = sample.comparison.mean[near] - level

    def standardised(columns: np.ndarray) -> np.ndarray:
        """In place."""
        columns -= count @ columns[fit] / count.sum()
        sds = np.sqrt(parallel_sum(lambda rows, n: n @ rows**2, columns[fit], count) / count.sum())
        columns /= np.where(sds > 1e-9, sds, np.inf)
        return columns

    scores, factors = normal_scores(sample, near), x.copy()
    for j, values in scores.items():
        factors[:, j] = values
    factors = standardised(factors)
    basis = np.column_stack([factors, standardised(x[:, list(scores)])]) if scores else factors
    waves = standardised(_waves(sample, near))
    upper = np.triu_indices(x.shape[1])

    def sums(factors: np.ndarray, waves: np.ndarray, pull: np.ndarray) -> np.ndarray:
        return np.append((factors.T * pull @ factors)[upper], pull @ waves)

    hurdle = (np.sqrt(2 * np.log(1 + len(upper[0]) + waves.shape[1])) + 0.5) ** 2 * per_group
    for rounds_left in range(_ROUNDS, -1, -1):
        gram = parallel_sum(lambda rows, n: rows.T * n @ rows, basis[fit], count)
        inverse = np.linalg.inv(gram + per_group * np.eye(basis.shape[1]))
        fitted = basis @ (inverse @ (count * y @ basis[fit]))
        if not rounds_left:
            break
        terms = factors[fit], waves[fit], count * (y - fitted[fit])
        signal, noise = (
            parallel_sum(sums, *terms) ** 2,
            parallel_sum(lambda *block: sums(*map(np.square, block)), *terms),
        )
        strength = np.round(signal / (noise + 1e-12 * noise.max() + 1e-300), 6)
        if not len(best := np.flatnonzero(strength > max(hurdle, np.sort(strength)[-_TERMS_A_ROUND:][0] - 1e-5))):
            break
        pairs, singles = best[best < len(upper[0])], best[best >= len(upper[0])] - len(upper[0])
        new = standardised(factors[:, upper[0][pairs]] * factors[:, upper[1][pairs]])
        basis = np.column_stack([basis, new, waves[:, singles]])
    return basis, inverse, fitted + level


def _waves(sample: Sample, near: np.ndarray) -> np.ndarray:
    """Cosines of each covariate's quantile: bounded, nearly orthogonal, and able to draw any curve."""
    columns = [np.zeros(len(sample.focal) + len(near))]
    for j, feature in enumerate(sample.design.features):
        if len(feature.values) > 2:
            first = np.cos(np.pi * quantiles(feature, _ranks(sample, j, near)))
            previous, wave = np.ones_like(first), first
            for _ in range(min(_WAVES, len(feature.values) - 1)):
                columns.append(wave)
                previous, wave = wave, 2 * first * wave - previous
    return np.array(columns).T
