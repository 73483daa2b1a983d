"""An estimate with its interval: Student's t in general, and a score interval where events are few."""

import math
from dataclasses import dataclass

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
        return {"att": self.effect, "se": self.se, "ci_low": self.ci[0], "ci_high": self.ci[1]}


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


def score_interval(effect: float, treated: Risk, control: Risk, n: int, quantile: float = Z95) -> Estimate:
    """Newcombe's (1998) hybrid interval for a difference of risks. The SE is its half-width over 1.96."""

    def bounds(z: float) -> tuple[float, float]:
        (down, up), (other_down, other_up) = treated.wilson(z), control.wilson(z)
        return effect - math.hypot(down, other_up), effect + math.hypot(up, other_down)

    # The p-value is the level at which the interval just reaches zero.
    inside, outside = 40.0, 0.0
    for _ in range(50):
        low, high = bounds(middle := (inside + outside) / 2)
        inside, outside = (middle, outside) if low <= 0 <= high else (inside, middle)
    low, high = bounds(quantile)
    return Estimate(effect, (high - low) / 2 / Z95, (low, high), 2 * float(ndtr(-outside * Z95 / quantile)), n)
