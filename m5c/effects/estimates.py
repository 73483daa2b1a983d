"""The three estimates of the effect and their standard errors, for all treated units or any group of them."""

import math
from functools import cached_property

import numpy as np

from m5c.effects.intervals import Estimate, Risk, score_interval, t_interval
from m5c.matching.matches import Matches
from m5c.matching.sets import Sets
from m5c.table.sample import Sample
from m5c.threads import quiet_blas
from m5c.tree.model_tree import CausalM5Tree
from m5c.tree.prediction import Prediction, predict

ESTIMATES = ("m5c_mf", "m5c_m", "m5c_bc")
# With fewer effective events than this in a group, the normal approximation fails.
FEW_EVENTS = 10


class Effects:
    """Each treated unit's effect (τ) by each estimate, in the order of `treated.rows`."""

    def __init__(self, sample: Sample, tree: CausalM5Tree, matches: Matches, prediction: Prediction | None) -> None:
        self.sample, self.tree, self.matches, self._prediction = sample, tree, matches, prediction
        treated, controls, self.sets = sample.treated, sample.controls, Sets(sample, matches.shares)
        models = [leaf.model for leaf in tree.leaves_]
        slopes = np.array([model.slopes for model in models])[matches.leaf]
        centres = np.array([model.centre for model in models])[matches.leaf]
        observed = matches.shares @ controls.mean
        if sample.bars_own_cluster:
            observed = self.sets.average(controls.y[self.sets.places])
        predicted = centres[:, -1] + ((treated.x - centres[:, :-1]) * slopes).sum(axis=1)
        # Tilted shares have the correction in them already.
        gaps = treated.x - matches.shares @ controls.x if matches.tilted is None else 0.0
        untreated = (observed, predicted, observed + (gaps * slopes).sum(axis=1))
        self.by_unit = {
            name: treated.y - treated.per_row(np.where(matches.matched, values, np.nan))
            for name, values in zip(ESTIMATES, untreated, strict=True)
        }
        self.profile = treated.per_row(np.arange(len(treated)))

    @cached_property
    def prediction(self) -> Prediction:
        with quiet_blas():
            return self._prediction or predict(self.sample, self.tree, self.matches.near)

    def estimate(self, name: str, units: np.ndarray | None = None) -> Estimate:
        """The mean effect of the matched ones among `units`, which are places in `treated.rows`; all by default."""
        whole, units = units is None, self._matched(units)
        effects, n = self.by_unit[name][units], len(units)
        if n < 2:
            return t_interval(float(effects[0]) if n else math.nan, math.nan, n)
        effect, mass = float(effects.mean()), self._mass(units)
        if self.sample.clusters is None and (self.matches.tilted is None or name == "m5c_m"):
            shared = self._model_variance(mass) if name == "m5c_m" else self._reuse_variance(mass)
            found = t_interval(effect, math.sqrt(((effects - effect) ** 2).sum() + shared) / n, n)
            if n < 30 and not whole:
                found = t_interval(effect, found.se, n, n - 1, math.sqrt(n / (n - 1)))
        else:
            variance, freedom = sandwich(*self.influence(name, units), self.sample.clusters)
            found = t_interval(effect, math.sqrt(variance / n**2 + self._leftover(mass) ** 2), n, freedom)
        risks = self.risks(units)
        if risks and min(risk.events for risk in risks) < FEW_EVENTS and math.isfinite(found.se):
            low, high = self.sample.design.outcome.levels
            return _in_units(score_interval(effect / (high - low), *risks, n), high - low)
        return found

    def _matched(self, units: np.ndarray | None) -> np.ndarray:
        units = np.arange(len(self.profile)) if units is None else units
        return units[self.matches.matched[self.profile[units]]]

    def _mass(self, units: np.ndarray) -> np.ndarray:
        return np.bincount(self.profile[units], minlength=len(self.sample.treated))

    def risks(self, units: np.ndarray | None = None) -> tuple[Risk, Risk] | None:
        """For a two-valued outcome, the risks of these matched units and of their controls."""
        outcome, clusters = self.sample.design.outcome, self.sample.clusters
        if len(outcome.levels) != 2:
            return None
        units = self._matched(units)
        matched = self.sample.treated.rows[units], np.ones(len(units))
        groups = matched, (self.sets.rows, self.sets.weights(self._mass(units)))
        treated, control = (_risk(outcome.codes[r], w, None if clusters is None else clusters[r]) for r, w in groups)
        return treated, control

    def _reuse_variance(self, mass: np.ndarray) -> float:
        """Σ_k (K_k² - Σ_i s_ik²)·σ²_k, after Abadie and Imbens (2006): the noise that units share."""
        profiles = np.flatnonzero(mass)
        shares = self.matches.shares[profiles].tocoo()
        held = mass[profiles][shares.row] * shares.data
        others = np.bincount(shares.col, held)[shares.col] - shares.data
        # Each of a profile's m twins has 1/m of its share, and there are m of them.
        noise = self._noise[profiles[shares.row]] / self.sample.controls.count[shares.col]
        return max(float((held * others * noise).sum()), 0.0)

    @cached_property
    def _noise(self) -> np.ndarray:
        return np.array([leaf.model.variance for leaf in self.tree.leaves_])[self.matches.leaf]

    def _leaf_means(self, mass: np.ndarray) -> list[tuple[int, float, np.ndarray]]:
        """Each leaf that holds some of `mass`, with how much, and the mean covariates of that part."""
        profiles = np.flatnonzero(mass)
        leaves, x, mass = self.matches.leaf[profiles], self.sample.treated.x[profiles], mass[profiles]
        return [
            (number, mass[here].sum(), np.average(x[here], axis=0, weights=mass[here]))
            for number in np.unique(leaves)
            for here in [leaves == number]
        ]

    def _model_variance(self, mass: np.ndarray) -> float:
        """The leaf models' prediction variance at their treated means."""
        leaves = self.tree.leaves_
        return sum(total**2 * leaves[at].model.prediction_variance(mean) for at, total, mean in self._leaf_means(mass))

    def influence(self, name: str, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows behind an estimate, and what each adds to its error (u)."""
        treated, controls, mass = self.sample.treated, self.sample.controls, self._mass(units)
        if name == "m5c_m":
            own, rows, parts = self.by_unit[name][units], [], []
            for at, total, mean in self._leaf_means(mass):
                leaf, model = self.tree.leaves_[at], self.tree.leaves_[at].model
                x, twins, places = (
                    controls.x[leaf.profiles],
                    controls.count[leaf.profiles],
                    controls.members(leaf.profiles),
                )
                weights = total * (1 / model.n + (x - model.centre[:-1]) @ (model.inverse @ (mean - model.centre[:-1])))
                rows.append(controls.rows[places])
                parts.append(-np.repeat(weights, twins) * (controls.y[places] - np.repeat(model.predict(x), twins)))
        else:
            expected, errors = self.expected
            if name == "m5c_mf" and self.matches.tilted is None:
                expected = expected - self._gaps
            own = treated.y[units] - expected[self.profile[units]]
            rows, parts = [self.sets.rows], [-self.sets.weights(mass) * errors]
        own = (own - own.mean()) * math.sqrt(len(own) / (len(own) - 1))
        return np.concatenate([treated.rows[units], *rows]), np.concatenate([own, *parts])

    @cached_property
    def expected(self) -> tuple[np.ndarray, np.ndarray]:
        """Each treated profile's expected untreated outcome, and the noise in each of `sets.rows`.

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
        return self.prediction.treated + sets.average(shared), errors - shared

    @cached_property
    def _gaps(self) -> np.ndarray:
        """Each treated profile's predicted outcome, less its controls'."""
        return self.prediction.treated - self.matches.shares @ self.prediction.controls

    def _leftover(self, mass: np.ndarray) -> float:
        """The bias that the prediction expects where shares could not balance it. It widens the interval."""
        return 0.0 if self.matches.tilted is None else float(mass @ self._gaps / mass.sum())


def sandwich(rows: np.ndarray, influence: np.ndarray, clusters: np.ndarray | None) -> tuple[float, float]:
    """The variance of a sum whose terms are independent between clusters, and its degrees of freedom.

    Those are one less than the clusters, or Satterthwaite's if a few clusters hold most of the variance.
    """
    rows, influence = rows[influence != 0], influence[influence != 0]
    if not len(rows):
        return 0.0, math.inf
    # Sorted, so that the order of the rows cannot change the last digit.
    sums = np.sort(
        np.bincount(np.unique(rows if clusters is None else clusters[rows], return_inverse=True)[1], influence)
    )
    if len(sums) < 2:
        return math.nan, 1.0
    total = float(sums @ sums)
    return total * len(sums) / (len(sums) - 1), min(
        len(sums) - 1, 3 / max(((sums**2 / (total or 1)) ** 2).sum(), 1e-18)
    )


def _common_part(errors: np.ndarray, cells: np.ndarray, clusters: np.ndarray) -> np.ndarray:
    """What the errors of each row's cell, outside its own cluster, say about its own."""
    if cells.max() + 1 == len(cells):
        return np.zeros(len(cells))
    own = np.unique(cells * (clusters.max() + 1) + clusters, return_inverse=True)[1]
    others = np.bincount(cells)[cells] - np.bincount(own)[own]
    means = (np.bincount(cells, errors)[cells] - np.bincount(own, errors)[own]) / (others + 1)
    return means * np.clip(means @ errors / (means @ means), 0, 1.5) if means.any() else means


def _risk(events: np.ndarray, weights: np.ndarray, clusters: np.ndarray | None) -> Risk:
    value, size = float(np.average(events, weights=weights)), float(weights.sum() ** 2 / (weights @ weights))
    if clusters is not None:
        # With no variation to judge by, a cluster counts as one row.
        terms = weights * (events - value) if 0 < value < 1 else weights
        size /= max(1.0, float((np.bincount(clusters, terms) ** 2).sum() / (terms @ terms)))
    return Risk(min(max(value, 0.0), 1.0), size)


def _in_units(found: Estimate, step: float) -> Estimate:
    return Estimate(
        found.effect * step, found.se * step, (found.ci[0] * step, found.ci[1] * step), found.p_value, found.n
    )
