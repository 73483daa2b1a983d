"""An estimate with its interval: Student's t in general, and a score interval where events are few."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

Z95 = float(ndtri(0.975))


@dataclass(frozen=True)
class Estimate:
    effect: float
    se: float
    ci: tuple[float, float]
    p_value: float  # two-sided, against no effect
    n: int  # the matched units behind it

    def as_row(self) -> dict[str, float]:
        return {"effect": self.effect, "se": self.se, "ci_low": self.ci[0], "ci_high": self.ci[1]}


def t_interval(effect: float, se: float, n: int, freedom: float = math.inf, stretch: float = 1.0) -> Estimate:
    half = (Z95 if freedom == math.inf else float(stdtrit(freedom, 0.975))) * stretch * se
    p_value = float(effect == 0) if se == 0 else 2 * float(stdtr(freedom, -abs(effect / (stretch * se))))
    return Estimate(effect, se, (effect - half, effect + half), p_value, n)


@dataclass(frozen=True)
class Risk:
    """A group's weighted share of events, and the number of independent rows that it is worth."""

    value: float
    size: float

    @property
    def events(self) -> float:
        """The effective events, or non-events if those are fewer."""
        return self.size * min(self.value, 1 - self.value)

    def wilson(self, z: float) -> tuple[float, float]:
        """How far Wilson's interval reaches below and above the value."""
        weight = z * z / self.size
        centre = (self.value + weight / 2) / (1 + weight)
        half = math.sqrt(weight * self.value * (1 - self.value) + weight**2 / 4) / (1 + weight)
        return self.value - centre + half, centre + half - self.value


def score_interval(effect: float, treated: Risk, control: Risk, n: int, step: float = 1.0) -> Estimate:
    """Newcombe's (1998) hybrid interval for a difference of risks. The SE is its half-width over 1.96.

    `step` is the gap between the outcome's two values.
    """

    def bounds(z: float) -> tuple[float, float]:
        (down, up), (other_down, other_up) = treated.wilson(z), control.wilson(z)
        return effect - step * math.hypot(down, other_up), effect + step * math.hypot(up, other_down)

    # The p-value is the level at which the interval just reaches zero.
    inside, outside = 40.0, 0.0
    for _ in range(50):
        low, high = bounds(middle := (inside + outside) / 2)
        inside, outside = (middle, outside) if low <= 0 <= high else (inside, middle)
    low, high = bounds(Z95)
    return Estimate(effect, (high - low) / 2 / Z95, (low, high), 2 * float(ndtr(-outside)), n)


def ratio_bounds(treated: Risk, control: Risk, odds: bool) -> tuple[float, float, float]:
    """A ratio of risks or of odds, with an interval made from Wilson's two, as Newcombe's is."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ends = np.array([[r.value - r.wilson(Z95)[0], r.value, r.value + r.wilson(Z95)[1]] for r in (treated, control)])
        ends = np.clip(ends.round(14), 0, 1)
        (low, one, high), (other_low, other, other_high) = np.log(ends / (1 - ends) if odds else ends)
        if np.isfinite([one, other]).all():
            reach = np.hypot(one - low, other_high - other), np.hypot(high - one, other - other_low)
            bounds = one - other - reach[0], one - other + reach[1]
        else:
            bounds = low - other_high, high - other_low
        return float(np.exp(one - other)), float(np.exp(bounds[0])), float(np.exp(bounds[1]))
