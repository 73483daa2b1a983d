"""Confidence intervals for risks and rates when events are few.

With few events, a standard error is itself unreliable, and with none it is zero. A score interval avoids this, because
it asks what the variance would be at each limit. Each group gets its own score limits, and the two groups' margins are
then added in quadrature (Newcombe 1998). The estimated bias is added in the same way.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import logit, ndtr

from m5c.data.groups import Group
from m5c.estimation.intervals import Z95, Estimate, boundary

# The usual rule of thumb: with fewer effective events than this in a group, the normal approximation fails.
FEW_EVENTS = 10
# Beyond this many standard errors, the normal tail is 0 in floating point.
LARGEST_Z = 40.0


class Limits(NamedTuple):
    """A lower and an upper confidence limit."""

    low: float
    high: float


@dataclass(frozen=True)
class Risk:
    """A group's risk of the event, and the number of independent people that would give as much information."""

    value: float
    size: float

    @property
    def events(self) -> float:
        """The effective number of events, or of non-events if those are fewer."""
        return self.size * min(self.value, 1 - self.value)

    def limits(self, z: float) -> Limits:
        """Return Wilson's limits, at `z` standard errors."""
        prior_weight = z**2 / self.size
        centre = (self.value + prior_weight / 2) / (1 + prior_weight)
        spread = prior_weight * self.value * (1 - self.value) + prior_weight**2 / 4
        half_width = math.sqrt(spread) / (1 + prior_weight)
        low = 0.0 if self.value == 0 else max(centre - half_width, 0.0)
        high = 1.0 if self.value == 1 else min(centre + half_width, 1.0)
        return Limits(low, high)


@dataclass(frozen=True)
class Rate:
    """A group's rate of events, and the person-time that would give as much information if counts were Poisson."""

    value: float
    person_time: float

    @property
    def events(self) -> float:
        """The effective number of events."""
        return self.value * self.person_time

    def limits(self, z: float) -> Limits:
        """Return the score limits of a Poisson rate, at `z` standard errors."""
        shift = z**2 / self.person_time
        centre = self.value + shift / 2
        half_width = math.sqrt(shift * self.value + shift**2 / 4)
        low = 0.0 if self.value == 0 else max(centre - half_width, 0.0)
        return Limits(low, centre + half_width)


class Frequencies(NamedTuple):
    """How often the event happens in each arm, as two risks or as two rates."""

    treated: Risk | Rate
    control: Risk | Rate

    @property
    def has_few_events(self) -> bool:
        """Whether either arm has too few events for the normal approximation."""
        return min(self.treated.events, self.control.events) < FEW_EVENTS


def independent_size(group: Group, scores: np.ndarray, clusters: np.ndarray | None) -> float:
    """Return a group's effective sample size, reduced by the design effect of its clusters.

    `scores` has shape (rows of the group,), and holds each row's deviation from the group's risk or rate.
    """
    if clusters is None:
        return group.effective_size
    # With no variation to judge by, the rows of a cluster are taken to be identical.
    terms = group.row_weights * scores if scores.any() else group.row_weights
    totals = np.bincount(clusters[group.rows], terms)
    design_effect = float(totals @ totals) / float(terms @ terms)
    return group.effective_size / max(design_effect, 1.0)


def score_difference(usual: Estimate, frequencies: Frequencies, unit: float = 1.0) -> Estimate:
    """Return a difference of risks or rates with a score interval, in place of the `usual` estimate's t interval.

    `unit` is the gap between the outcome's two values, where those are not 0 and 1.
    """
    treated, control = frequencies

    def limits(z: float) -> Limits:
        treated_limits = treated.limits(z)
        control_limits = control.limits(z)
        below = unit * math.hypot(treated.value - treated_limits.low, control_limits.high - control.value)
        above = unit * math.hypot(treated_limits.high - treated.value, control.value - control_limits.low)
        allowance = z * usual.bias
        return Limits(usual.effect - math.hypot(below, allowance), usual.effect + math.hypot(above, allowance))

    return _score_estimate(usual, limits)


def score_log_ratio(usual: Estimate, frequencies: Frequencies, of_odds: bool = False) -> Estimate:
    """Return the log of a ratio of risks, odds or rates with a score interval, in place of the `usual` t interval.

    If an arm has no events, the ratio is 0 or infinite, and so is one of its limits.
    """
    scale = logit if of_odds else np.log
    bias = usual.bias if math.isfinite(usual.bias) else 0.0

    def limits(z: float) -> Limits:
        treated_low, treated, treated_high = scale(_with_limits(frequencies.treated, z))
        control_low, control, control_high = scale(_with_limits(frequencies.control, z))
        if not math.isfinite(treated - control):
            return Limits(float(treated_low - control_high), float(treated_high - control_low))
        below = math.hypot(treated - treated_low, control_high - control, z * bias)
        above = math.hypot(treated_high - treated, control - control_low, z * bias)
        return Limits(usual.effect - below, usual.effect + above)

    with np.errstate(divide="ignore", invalid="ignore"):
        return _score_estimate(usual, limits)


def _with_limits(frequency: Risk | Rate, z: float) -> np.ndarray:
    """Return the lower limit, the value and the upper limit."""
    low, high = frequency.limits(z)
    return np.array([low, frequency.value, high])


def _score_estimate(usual: Estimate, limits: Callable[[float], Limits]) -> Estimate:
    """Return an estimate with these limits. Its standard error is the one that would give an interval as wide."""

    def excludes_zero(z: float) -> bool:
        low, high = limits(z)
        return low > 0 or high < 0

    low, high = limits(Z95)
    return Estimate(
        effect=usual.effect,
        se=(high - low) / (2 * Z95),
        ci=(low, high),
        # The p-value is the significance level at which the interval just reaches zero.
        p_value=2 * float(ndtr(-boundary(excludes_zero, LARGEST_Z))),
        n=usual.n,
        bias=usual.bias,
        interval="score",
        replaced=usual,
    )
