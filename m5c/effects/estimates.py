"""The three estimates of the ATT and their standard errors, for all treated units or any group of them."""

import math
from statistics import NormalDist

import numpy as np

from m5c.matching.matches import Matches
from m5c.table.profiles import Profiles
from m5c.tree.model_tree import CausalM5Tree

ESTIMATES = ("m5c_mf", "m5c_m", "m5c_bc")
Z95 = NormalDist().inv_cdf(0.975)


class Effects:
    """Each treated unit's effect (τ) by each estimate, in the order of `treated.rows`."""

    def __init__(self, tree: CausalM5Tree, treated: Profiles, matches: Matches) -> None:
        self.tree, self.treated, self.matches = tree, treated, matches
        controls, shares = tree.controls_, matches.shares
        models = [leaf.model for leaf in tree.leaves_]
        slopes = np.array([model.slopes for model in models])[matches.leaf]
        centres = np.array([model.centre for model in models])[matches.leaf]
        observed = shares @ controls.mean
        predicted = centres[:, -1] + ((treated.x - centres[:, :-1]) * slopes).sum(axis=1)
        self.gaps = treated.x - shares @ controls.x
        untreated = (observed, predicted, observed + (self.gaps * slopes).sum(axis=1))
        self.by_unit = {
            name: treated.y - treated.per_row(np.where(matches.matched, values, np.nan))
            for name, values in zip(ESTIMATES, untreated, strict=True)
        }
        self.profile = treated.per_row(np.arange(len(treated)))
        self.noise = np.array([model.variance for model in models])[matches.leaf]

    def estimate(self, name: str, units: np.ndarray | slice = slice(None)) -> tuple[float, float, int]:
        """The mean effect of the matched ones among `units`, its standard error, and their number."""
        effects = self.by_unit[name][units]
        matched = ~np.isnan(effects)
        effects, n = effects[matched], int(matched.sum())
        if n < 2:
            return (float(effects[0]) if n else math.nan), math.nan, n
        profiles, counts = np.unique(self.profile[units][matched], return_counts=True)
        shared = self._model_variance(profiles, counts) if name == "m5c_m" else self._reuse(profiles, counts)
        att = float(effects.mean())
        return att, math.sqrt(((effects - att) ** 2).sum() + shared) / n, n

    def _reuse(self, profiles: np.ndarray, counts: np.ndarray) -> float:
        """Σ_k (K_k² - Σ_i s_ik²)·σ²_k, after Abadie and Imbens (2006): the noise that units share."""
        shares = self.matches.shares[profiles].tocoo()
        held = counts[shares.row] * shares.data
        others = np.bincount(shares.col, held)[shares.col] - shares.data
        # Each of a profile's m twins has 1/m of its share, and there are m of them.
        noise = self.noise[profiles[shares.row]] / self.tree.controls_.count[shares.col]
        return max(float((held * others * noise).sum()), 0.0)

    def _model_variance(self, profiles: np.ndarray, counts: np.ndarray) -> float:
        """The leaf models' prediction variance at their treated means."""
        total, leaves = 0.0, self.matches.leaf[profiles]
        for number in np.unique(leaves):
            here = leaves == number
            mean = np.average(self.treated.x[profiles[here]], axis=0, weights=counts[here])
            total += counts[here].sum() ** 2 * self.tree.leaves_[number].model.prediction_variance(mean)
        return total


def with_interval(att: float, se: float, quantile: float = Z95) -> dict[str, float]:
    return {"att": att, "se": se, "ci_low": att - quantile * se, "ci_high": att + quantile * se}


def p_value(att: float, se: float) -> float:
    """Two-sided, against no effect."""
    if se == 0:
        return float(att == 0)
    return math.erfc(abs(att / se) / math.sqrt(2))


def group_row(att: float, se: float, n: int) -> dict[str, float]:
    """A subgroup's estimate. Under 30 units the interval uses Student's t, as the normal one is too short."""
    from scipy.special import stdtrit

    quantile = float(stdtrit(n - 1, 0.975)) * math.sqrt(n / (n - 1)) if 1 < n < 30 else Z95
    return {"n_treated": n, **with_interval(att, se, quantile)}
