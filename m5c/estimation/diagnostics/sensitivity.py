"""Sensitivity to an unmeasured confounder, by the E-value of VanderWeele and Ding (2017).

It needs only an estimate and its interval, so it stays valid when controls are reused.
"""

import math
from dataclasses import dataclass

from m5c.estimation.fit import Fit


@dataclass(frozen=True)
class Sensitivity:
    """E-values for the estimate and for the end of its interval nearest to no effect."""

    risk_ratio: float
    e_value: float
    e_value_ci: float
    approximate: bool  # whether the risk ratio was converted from a standardized difference

    def __str__(self) -> str:
        if not math.isfinite(self.e_value):
            return "No E-value can be given, because the effect has no finite risk ratio."
        start = (
            "To explain the estimate away, an unmeasured confounder would have to be tied to both treatment and "
            f"outcome by a risk ratio of {'about ' * self.approximate}{self.e_value:.2f} or more (the E-value)"
        )
        if math.isnan(self.e_value_ci):
            return f"{start}."
        if self.e_value_ci == 1:
            return f"{start}; the interval includes zero even without one."
        return f"{start}; {self.e_value_ci:.2f} would bring the interval to zero."


def e_values(ratio: float, low: float, high: float) -> tuple[float, float]:
    """The E-values of a risk ratio and of its interval."""

    def e_value(value: float) -> float:
        if value <= 0:
            return math.inf
        value = max(value, 1 / value)
        return value + math.sqrt(value * (value - 1))

    return e_value(ratio), 1.0 if low <= 1 <= high else e_value(low if ratio > 1 else high)


def sensitivity(result: Fit) -> Sensitivity:
    result.design.need_outcome("The E-value")
    if result.design.is_binary:
        ratios = result.contrasts.loc["risk_ratio"].tolist()
    else:
        sd = math.sqrt((result.sample.focal.y.var() + result.sample.comparison.y.var()) / 2)
        ratios = [math.exp(min(0.91 * effect / sd, 300)) if sd else math.nan for effect in (result.effect, *result.ci)]
    return Sensitivity(float(ratios[0]), *e_values(*ratios), approximate=not result.design.is_binary)
