"""From the sides of a study to an estimate, its interval, and the ratios of a 0/1 outcome."""

import math
from collections.abc import Sequence

import numpy as np

from m5c.data.groups import Group, GroupPair
from m5c.estimation.intervals import Estimate, Risk, ratio_bounds, score_interval, t_interval
from m5c.estimation.matched_sample import MatchedSample

# With fewer effective events than this in a group, the normal approximation fails.
FEW_EVENTS = 10


class Estimator:
    """Some matched units: on each side, places in `treated.rows`. All of them by default."""

    def __init__(self, sides: Sequence[MatchedSample], places: Sequence[np.ndarray] | None = None) -> None:
        self.whole, self.sample = places is None, sides[0].sample
        self.parts = [(side, side.matched(None if places is None else places[at])) for at, side in enumerate(sides)]
        self.weights = np.concatenate([side.sample.unit_weights[units] for side, units in self.parts])

    def groups(self) -> GroupPair:
        """The treated and the controls behind the estimate. A row counts once for itself, and again as a match."""
        arms: dict[bool, list[tuple[np.ndarray, np.ndarray]]] = {True: [], False: []}
        for side, units in self.parts:
            arms[side.sign > 0].append((side.sample.focal.rows[units], side.sample.unit_weights[units]))
            arms[side.sign < 0].append((side.sets.rows, side.sets.weights(side.mass(units))))
        return GroupPair(_merged(arms[True]), _merged(arms[False]))

    def influence(self, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """Rows, what each adds to the error (u) of the treated mean and of the control mean, and the expected bias."""
        found = [(side.sign, side.terms(name, units)) for side, units in self.parts]
        total, n, arms = self.weights.sum(), len(self.weights), []
        for arm in (1, -1):
            values = np.concatenate([terms.observed if sign == arm else terms.expected for sign, terms in found])
            own = self.weights * (values - self.weights @ values / total) * math.sqrt(n / (n - 1))
            pools = [np.zeros(len(t.pool_rows)) if sign == arm else t.pool_errors for sign, t in found]
            arms.append(np.concatenate([own, *pools]) / total)
        rows = np.concatenate([*(terms.rows for _, terms in found), *(terms.pool_rows for _, terms in found)])
        return rows, arms[0], arms[1], sum(sign * terms.leftover for sign, terms in found) / total

    def estimate(self, name: str, as_published: bool = False) -> Estimate:
        """`as_published` asks for the standard error of Abadie and Imbens (2006), which suits one plain side only."""
        effects, n = np.concatenate([side.by_unit[name][units] for side, units in self.parts]), len(self.weights)
        effect = float(np.average(effects, weights=self.weights)) if n else math.nan
        if n < 2 or math.isnan(effect):
            return t_interval(effect, math.nan, n)
        if as_published:
            side, units = self.parts[0]
            found = t_interval(
                effect, math.sqrt(((effects - effect) ** 2).sum() + side.shared_variance(name, units)) / n, n
            )
            if n < 30 and not self.whole:
                found = t_interval(effect, found.se, n, n - 1, math.sqrt(n / (n - 1)))
        else:
            rows, treated, control, bias = self.influence(name)
            variance, freedom = sandwich(rows, treated - control, self.sample.clusters)
            found = t_interval(effect, math.sqrt(variance + bias**2), n, freedom)
        if (risks := self.few_events()) and math.isfinite(found.se):
            return score_interval(effect, *risks, n, step=float(np.ptp(self.sample.design.outcome.levels)))
        return found

    def risks(self) -> tuple[Risk, Risk]:
        """For a two-valued outcome, the share of the higher value among the treated and among the controls."""
        codes, clusters = self.sample.design.outcome.codes, self.sample.clusters
        treated, control = (
            _risk(codes[g.rows], g.weights, None if clusters is None else clusters[g.rows]) for g in self.groups()
        )
        return treated, control

    def few_events(self) -> tuple[Risk, Risk] | None:
        if len(self.sample.design.outcome.levels) != 2:
            return None
        risks = self.risks()
        return risks if min(risk.events for risk in risks) < FEW_EVENTS else None

    def ratio(self, name: str, odds: bool) -> tuple[float, float, float]:
        """The risk ratio or the odds ratio, and its interval: by the delta method on the log scale."""
        risks = self.risks()
        if self.few_events() or len(self.weights) < 2:
            return ratio_bounds(*risks, odds)
        rows, treated, control, bias = self.influence(name)
        slopes = [1 / (risk.value * (1 - risk.value) if odds else risk.value) for risk in risks]
        variance, freedom = sandwich(rows, slopes[0] * treated - slopes[1] * control, self.sample.clusters)
        value = ratio_bounds(*risks, odds)[0]
        low, high = t_interval(math.log(value), math.sqrt(variance + (bias * slopes[1]) ** 2), 0, freedom).ci
        return value, math.exp(low), math.exp(high)


def _merged(parts: list[tuple[np.ndarray, np.ndarray]]) -> Group:
    """One weight for each row. The rows keep their order, which does not depend on the table's."""
    rows, weights = map(np.concatenate, zip(*parts, strict=True))
    if len(parts) > 1:
        firsts = np.sort(np.unique(rows, return_index=True)[1])
        rows, weights = rows[firsts], np.bincount(rows, weights)[rows[firsts]]
    return Group(rows[weights > 0], weights[weights > 0])


def _risk(events: np.ndarray, weights: np.ndarray | None, clusters: np.ndarray | None) -> Risk:
    assert weights is not None
    value, size = float(np.average(events, weights=weights)), float(weights.sum() ** 2 / (weights @ weights))
    if clusters is not None:
        # With no variation to judge by, a cluster counts as one row.
        terms = weights * (events - value) if 0 < value < 1 else weights
        size /= max(1.0, float((np.bincount(clusters, terms) ** 2).sum() / (terms @ terms)))
    return Risk(min(max(value, 0.0), 1.0), size)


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
