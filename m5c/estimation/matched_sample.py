"""One side of a study: the units whose effect is wanted, their matches, and each one's effect.

For the ATT those units are the treated. For the ATC the groups are swapped and the sign is turned. The ATE has both
sides. Throughout the fit, "treated" and "controls" mean a side's units and the pool that they are matched from.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from m5c._utils.threads import quiet_blas
from m5c.data.sample import Sample
from m5c.matching.matches import Matches
from m5c.matching.sets import MatchedSets
from m5c.matching.tree.model_tree import CausalM5Tree
from m5c.matching.tree.prediction import Prediction, predict

ESTIMATES = ("m5c_mf", "m5c_m", "m5c_bc")


@dataclass(frozen=True, eq=False)
class Terms:
    """What some units and their controls add to an estimate's error."""

    rows: np.ndarray  # the units
    weights: np.ndarray
    observed: np.ndarray
    expected: np.ndarray  # under the other arm
    pool_rows: np.ndarray
    pool_errors: np.ndarray  # each control's noise, times its weight
    leftover: float  # the bias that the prediction still expects, summed over the units


class MatchedSample:
    """Each unit's effect (τ) by each estimate, in the order of `treated.rows`."""

    def __init__(self, sample: Sample, tree: CausalM5Tree, matches: Matches, prediction: Prediction | None) -> None:
        self.sample, self.tree, self.matches, self._prediction = sample, tree, matches, prediction
        treated, controls, self.sets = sample.focal, sample.comparison, MatchedSets(sample, matches.weight_matrix)
        self.sign, self.pattern = -1 if sample.swapped else 1, treated.per_row(np.arange(len(treated)))
        models = [leaf.model for leaf in tree.leaves_]
        slopes = np.array([model.slopes for model in models])[matches.leaf]
        centres = np.array([model.centre for model in models])[matches.leaf]
        observed = matches.weight_matrix @ controls.mean
        if sample.bars_own_cluster:
            observed = self.sets.average(controls.y[self.sets.places])
        predicted = centres[:, -1] + ((treated.x - centres[:, :-1]) * slopes).sum(axis=1)
        # Tilted shares have the correction in them already.
        gaps = treated.x - matches.weight_matrix @ controls.x if matches.balancing_weights is None else 0.0
        untreated = (observed, predicted, observed + (gaps * slopes).sum(axis=1))
        known = matches.matched & sample.design.has_outcome
        self.by_unit = {
            name: self.sign * (treated.y - treated.per_row(np.where(known, values, np.nan)))
            for name, values in zip(ESTIMATES, untreated, strict=True)
        }

    @cached_property
    def prediction(self) -> Prediction:
        with quiet_blas():
            return self._prediction or predict(self.sample, self.tree, self.matches.candidate_patterns)

    def matched(self, units: np.ndarray | None = None) -> np.ndarray:
        """Those of `units` that have a match. They are places in `treated.rows`; all by default."""
        units = np.arange(len(self.pattern)) if units is None else units
        return units[self.matches.matched[self.pattern[units]]]

    def mass(self, units: np.ndarray) -> np.ndarray:
        """What each pattern counts for, among these units."""
        return np.bincount(self.pattern[units], self.sample.unit_weights[units], len(self.sample.focal))

    def shared_variance(self, name: str, units: np.ndarray) -> float:
        """The noise that units share: the leaf models' for `m5c_m`, and else Σ_k (K_k² - Σ_i s_ik²)·σ²_k."""
        mass, leaves = self.mass(units), self.tree.leaves_
        if name == "m5c_m":
            return sum(total**2 * leaves[at].model.prediction_variance(x) for at, total, x in self._leaf_means(mass))
        patterns = np.flatnonzero(mass)
        shares = self.matches.weight_matrix[patterns].tocoo()
        held = mass[patterns][shares.row] * shares.data
        others = np.bincount(shares.col, held)[shares.col] - shares.data
        # Each of a pattern's m twins has 1/m of its share, and there are m of them.
        noise = self._noise[patterns[shares.row]] / self.sample.comparison.count[shares.col]
        return max(float((held * others * noise).sum()), 0.0)

    @cached_property
    def _noise(self) -> np.ndarray:
        return np.array([leaf.model.variance for leaf in self.tree.leaves_])[self.matches.leaf]

    def _leaf_means(self, mass: np.ndarray) -> list[tuple[int, float, np.ndarray]]:
        """Each leaf that holds some of `mass`, with how much, and the mean covariates of that part."""
        patterns = np.flatnonzero(mass)
        leaves, x, mass = self.matches.leaf[patterns], self.sample.focal.x[patterns], mass[patterns]
        parts = ((number, leaves == number) for number in np.unique(leaves))
        return [(number, mass[here].sum(), np.average(x[here], axis=0, weights=mass[here])) for number, here in parts]

    def terms(self, name: str, units: np.ndarray) -> Terms:
        treated, controls, mass = self.sample.focal, self.sample.comparison, self.mass(units)
        own = treated.rows[units], self.sample.unit_weights[units], treated.y[units]
        if name == "m5c_m":
            rows, errors = [np.empty(0, np.intp)], [np.empty(0)]
            for at, total, mean in self._leaf_means(mass):
                patterns, model = self.tree.leaves_[at].patterns, self.tree.leaves_[at].model
                x, twins, places = controls.x[patterns], controls.count[patterns], controls.members(patterns)
                weights = total * (1 / model.n + (x - model.centre[:-1]) @ (model.inverse @ (mean - model.centre[:-1])))
                rows.append(controls.rows[places])
                errors.append(np.repeat(weights, twins) * (controls.y[places] - np.repeat(model.predict(x), twins)))
            predicted = treated.y[units] - self.sign * self.by_unit[name][units]
            return Terms(*own, predicted, np.concatenate(rows), np.concatenate(errors), 0.0)
        (expected, noise), gaps = self.expected, self._gaps
        corrected = name == "m5c_bc" and self.matches.balancing_weights is None
        if self.matches.balancing_weights is None and not corrected:
            # Nothing makes these gaps cancel between units, so they are part of each unit's error.
            expected = expected - gaps
        pool = self.sets.rows, self.sets.weights(mass) * noise
        return Terms(*own, expected[self.pattern[units]], *pool, 0.0 if corrected else float(mass @ gaps))

    @cached_property
    def expected(self) -> tuple[np.ndarray, np.ndarray]:
        """Each treated pattern's expected untreated outcome, and the noise in each of `sets.rows`.

        What a unit and its controls share exactly cancels in the match, even where the prediction misses it.
        """
        sample, sets = self.sample, self.sets
        errors, shared = self.prediction.errors[sets.places], np.zeros(len(sets.rows))
        clusters = np.arange(len(errors)) if sample.clusters is None else sample.clusters[sets.rows]
        cells = [sets.home]
        if sample.design.exact:
            strata = np.array([column.codes[sets.rows] for column in sample.design.exact])
            cells.insert(0, np.unique(strata, axis=1, return_inverse=True)[1].ravel())
        for cell in cells:
            shared += _common_part(errors - shared, cell, clusters)
        return self.prediction.focal + sets.average(shared), errors - shared

    @cached_property
    def _gaps(self) -> np.ndarray:
        """Each treated pattern's predicted outcome, less its controls'."""
        return self.prediction.focal - self.matches.weight_matrix @ self.prediction.comparison


def _common_part(errors: np.ndarray, cells: np.ndarray, clusters: np.ndarray) -> np.ndarray:
    """What the errors of each row's cell, outside its own cluster, say about its own."""
    if cells.max() + 1 == len(cells):
        return np.zeros(len(cells))
    own = np.unique(cells * (clusters.max() + 1) + clusters, return_inverse=True)[1]
    others = np.bincount(cells)[cells] - np.bincount(own)[own]
    means = (np.bincount(cells, errors)[cells] - np.bincount(own, errors)[own]) / (others + 1)
    return means * np.clip(means @ errors / (means @ means), 0, 1.5) if means.any() else means
