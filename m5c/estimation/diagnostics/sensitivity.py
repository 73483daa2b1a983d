"""Sensitivity to an unmeasured confounder, by the E-value of VanderWeele and Ding (2017).

The E-value needs only an estimate and its confidence interval, so it stays valid when controls are reused.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from m5c.estimation.fit import Fit

# VanderWeele and Ding's approximation: a difference of d standard deviations is like a risk ratio of exp(0.91·d).
LOG_RISK_RATIO_PER_SD = 0.91
# The square of any larger ratio would overflow.
LARGEST_LOG_RATIO = 300


@dataclass(frozen=True)
class Sensitivity:
    """The E-values of an estimate and of its confidence interval.

    Attributes
    ----------
    risk_ratio
        The ratio that the E-values were computed from.
    e_value, e_value_ci
        The E-value of the estimate, and that of the confidence limit that is nearest to no effect.
    approximate
        Whether the ratio was converted from a standardized difference.
    measure
        What the ratio is: "risk ratio", "risk ratio at the horizon", "rate ratio" or "standardized difference".
    """

    risk_ratio: float
    e_value: float
    e_value_ci: float
    approximate: bool
    measure: str = "risk ratio"

    def __str__(self) -> str:
        if not math.isfinite(self.e_value):
            return f"No E-value can be given, because the {self.measure} is not a finite, positive number."
        about = "about " if self.approximate else ""
        sentence = (
            "To explain the estimate away, an unmeasured confounder would have to be associated with both treatment "
            f"and outcome by a risk ratio of {about}{self.e_value:.2f} or more (the E-value of the {self.measure})"
        )
        if math.isnan(self.e_value_ci):
            return f"{sentence}."
        if self.e_value_ci == 1:
            return f"{sentence}. The confidence interval includes no effect even without such a confounder."
        return f"{sentence}. A risk ratio of {self.e_value_ci:.2f} would extend the confidence interval to no effect."


class EValues(NamedTuple):
    """The E-value of a ratio, and that of its confidence interval."""

    estimate: float
    interval: float


def e_value(ratio: float) -> float:
    """Return the E-value of a risk ratio. A ratio and its inverse have the same one."""
    if ratio <= 0:
        return math.inf
    if ratio < 1:
        ratio = 1 / ratio
    return ratio + math.sqrt(ratio * (ratio - 1))


def e_values(ratio: float, low: float, high: float) -> EValues:
    """Return the E-values of a risk ratio and of its confidence interval."""
    if low <= 1 <= high:
        return EValues(e_value(ratio), 1.0)
    limit_nearest_to_1 = low if ratio > 1 else high
    return EValues(e_value(ratio), e_value(limit_nearest_to_1))


def sensitivity(fit: Fit) -> Sensitivity:
    """Return the E-values of a fit, from the ratio that suits its outcome."""
    design = fit.design
    design.need_outcome("The E-value")
    is_approximate = design.followup is None and len(design.outcome.levels) != 2
    if is_approximate:
        measure = "standardized difference"
        ratio, low, high = _approximate_risk_ratios(fit)
    else:
        measure = {"count": "rate ratio", "event": "risk ratio at the horizon"}.get(design.outcome_kind, "risk ratio")
        row = "rate_ratio" if design.outcome_kind == "count" else "risk_ratio"
        ratio, low, high = (float(fit.contrast_table.at[row, name]) for name in ("estimate", "ci_low", "ci_high"))
    found = e_values(ratio, low, high)
    return Sensitivity(ratio, found.estimate, found.interval, is_approximate, measure)


def _approximate_risk_ratios(fit: Fit) -> list[float]:
    """Return the effect on a continuous outcome and its two confidence limits, converted to risk ratios."""
    pooled_sd = math.sqrt((fit.sample.focal.y.var() + fit.sample.comparison.y.var()) / 2)
    if pooled_sd == 0:
        return [math.nan, math.nan, math.nan]
    log_ratios = [LOG_RISK_RATIO_PER_SD * effect / pooled_sd for effect in (fit.effect, *fit.ci)]
    return [math.exp(min(log_ratio, LARGEST_LOG_RATIO)) for log_ratio in log_ratios]
