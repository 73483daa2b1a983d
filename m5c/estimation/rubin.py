"""Rubin's rules, which pool one estimate from each of several imputations.

The pooled estimate is their mean. Its variance is the mean of their own variances (within), plus the variance among
the estimates (between), which is what the missing values cost.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from m5c.estimation.intervals import Estimate, t_interval, t_quantile, without_interval


@dataclass(frozen=True)
class PooledVariance:
    """The parts of a pooled variance. `complete_degrees_of_freedom` are those that a complete table would give."""

    n_imputations: int
    within: float
    between: float
    complete_degrees_of_freedom: float

    @classmethod
    def of(cls, estimates: Sequence[Estimate]) -> "PooledVariance":
        """Return the pooled variance of one estimate from each imputation."""
        # A score interval has infinitely many degrees of freedom, which must not lift the other imputations' limit.
        finite = [estimate.degrees_of_freedom for estimate in estimates if estimate.degrees_of_freedom != math.inf]
        return cls(
            n_imputations=len(estimates),
            within=float(np.mean([estimate.se**2 for estimate in estimates])),
            between=float(np.var([estimate.effect for estimate in estimates], ddof=1)),
            complete_degrees_of_freedom=float(np.mean(finite)) if finite else math.inf,
        )

    @property
    def due_to_missing(self) -> float:
        """The variance between imputations, enlarged because there are only so many of them."""
        return between_factor(self.n_imputations) * self.between

    @property
    def total(self) -> float:
        """The squared standard error of the pooled estimate."""
        return self.within + self.due_to_missing

    @property
    def share_due_to_missing(self) -> float:
        """The share of the total variance that is due to the missing values."""
        return 0.0 if self.total == 0 else self.due_to_missing / self.total

    @property
    def degrees_of_freedom(self) -> float:
        """Barnard and Rubin's (1999) degrees of freedom, which never exceed those of a complete table."""
        share = self.share_due_to_missing
        complete = self.complete_degrees_of_freedom
        # The two sources combine as reciprocals, so an infinite one adds nothing.
        reciprocal = share**2 / (self.n_imputations - 1)
        if complete != math.inf and share != 1:
            observed = (complete + 1) / (complete + 3) * complete * (1 - share)
            reciprocal += 1 / observed
        return math.inf if reciprocal == 0 else 1 / reciprocal

    @property
    def fraction_missing_information(self) -> float:
        """The share of the information about the effect that the missing values have cost."""
        share = self.share_due_to_missing
        return share + (1 - share) * 2 / (self.degrees_of_freedom + 3)


def between_factor(n_imputations: int) -> float:
    """Return the factor by which the variance between imputations enters the total variance."""
    return 1 + 1 / n_imputations


def pool(estimates: Sequence[Estimate]) -> Estimate:
    """Return the pooled estimate. A ratio must be given on the log scale."""
    effects = [estimate.effect for estimate in estimates]
    n_units = round(float(np.mean([estimate.n for estimate in estimates])))
    if not np.isfinite(effects).all():
        return _pool_infinite(estimates, n_units)
    variance = PooledVariance.of(estimates)
    effect = float(np.mean(effects))
    if math.isnan(variance.total):
        return without_interval(effect, n_units)
    bias = float(np.mean([estimate.bias for estimate in estimates]))
    pooled = t_interval(effect, math.sqrt(variance.total), n_units, variance.degrees_of_freedom, bias)
    if any(estimate.interval == "score" for estimate in estimates):
        return _keep_asymmetry(pooled, estimates, variance)
    return pooled


def _keep_asymmetry(pooled: Estimate, estimates: Sequence[Estimate], variance: PooledVariance) -> Estimate:
    """Return a pooled estimate whose interval is as lopsided as the imputations' score intervals are.

    With few events, an interval reaches further on one side. Each side is therefore pooled with its own standard error.
    """
    below = [estimate.effect - estimate.ci[0] for estimate in estimates]
    above = [estimate.ci[1] - estimate.effect for estimate in estimates]
    multipliers = np.array([t_quantile(estimate.degrees_of_freedom) for estimate in estimates])

    def one_side(margins: list[float]) -> Estimate:
        within = float(np.mean((margins / multipliers) ** 2))
        se = math.sqrt(within + variance.due_to_missing)
        return t_interval(pooled.effect, se, pooled.n, pooled.degrees_of_freedom)

    lower = one_side(below)
    upper = one_side(above)
    towards_zero = lower if pooled.effect > 0 else upper
    usual = pool([replace(estimate.replaced or estimate, interval="t") for estimate in estimates])
    limits = (lower.ci[0], upper.ci[1])
    return replace(pooled, ci=limits, p_value=towards_zero.p_value, interval="score", replaced=usual)


def _pool_infinite(estimates: Sequence[Estimate], n_units: int) -> Estimate:
    """Return what can be said if some estimate is not finite, as a log ratio is not when one group has no events.

    There is an estimate only if all the imputations agree on it. The interval spans all of theirs.
    """
    first = estimates[0].effect
    effect = first if all(estimate.effect == first for estimate in estimates) else math.nan
    limits = np.array([estimate.ci for estimate in estimates])
    span = (float(limits[:, 0].min()), float(limits[:, 1].max()))
    p_value = float(np.max([estimate.p_value for estimate in estimates]))
    return replace(without_interval(effect, n_units), ci=span, p_value=p_value, interval=estimates[0].interval)
