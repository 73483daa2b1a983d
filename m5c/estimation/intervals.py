"""An estimate with its confidence interval, and the intervals that are based on Student's t."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from scipy.special import ndtri, stdtr, stdtrit

SIGNIFICANCE_LEVEL = 0.05
UPPER_QUANTILE = 1 - SIGNIFICANCE_LEVEL / 2
Z95 = float(ndtri(UPPER_QUANTILE))
# A bias that is this small a part of the effect is rounding error, even if the outcome has no noise at all.
NEGLIGIBLE_BIAS = 1e-9
# Halving a range this many times leaves only rounding error.
BISECTIONS = 50


@dataclass(frozen=True)
class Estimate:
    """An estimated effect, with its standard error and its 95% confidence interval.

    Attributes
    ----------
    effect, se, ci
        The estimate, its standard error and its confidence limits. The standard error allows for `bias`:
        se² = sampling_se² + bias².
    p_value
        The two-sided p-value for the hypothesis that there is no effect.
    n
        The number of matched units behind the estimate.
    degrees_of_freedom
        Those of Student's t. A score interval has infinitely many.
    bias
        The amount by which the estimate is expected to exceed the truth, because the matches are not exact.
    interval
        The kind of confidence interval: "t" as a rule, "score" if events are few, and often "folded" with `max_smd`.
    replaced
        For a score interval, the estimate with the interval that it replaced.
    """

    effect: float
    se: float
    ci: tuple[float, float]
    p_value: float
    n: int
    degrees_of_freedom: float = math.inf
    bias: float = 0.0
    interval: str = "t"
    replaced: "Estimate | None" = field(default=None, repr=False)

    @property
    def sandwich_se(self) -> float:
        """The standard error by the usual formula. It differs from `se` only for a score interval."""
        return self.se if self.replaced is None else self.replaced.se

    @property
    def sampling_se(self) -> float:
        """The standard error without the allowance for bias."""
        return math.sqrt(max(self.se**2 - self.bias**2, 0.0))

    @property
    def is_mostly_bias(self) -> bool:
        """Whether the estimated bias adds more to the width of the interval than chance does."""
        return abs(self.bias) > self.sampling_se and abs(self.bias) > NEGLIGIBLE_BIAS * abs(self.effect)

    def as_row(self) -> dict[str, float]:
        """Return the estimate as a row of a table."""
        return {"effect": self.effect, "se": self.se, "ci_low": self.ci[0], "ci_high": self.ci[1]}


def t_quantile(degrees_of_freedom: float) -> float:
    """Return the number of standard errors between an estimate and each of its 95% confidence limits."""
    if degrees_of_freedom == math.inf:
        return Z95
    return float(stdtrit(degrees_of_freedom, UPPER_QUANTILE))


def t_interval(effect: float, se: float, n: int, degrees_of_freedom: float = math.inf, bias: float = 0.0) -> Estimate:
    """Return an estimate with its confidence interval from Student's t. `se` must already allow for `bias`."""
    half_width = t_quantile(degrees_of_freedom) * se
    if se != 0:
        p_value = 2 * float(stdtr(degrees_of_freedom, -abs(effect / se)))
    elif effect == 0:
        p_value = 1.0
    else:
        p_value = 0.0
    return Estimate(effect, se, (effect - half_width, effect + half_width), p_value, n, degrees_of_freedom, bias)


def without_interval(effect: float, n: int) -> Estimate:
    """Return an estimate that has too little behind it for a standard error."""
    return t_interval(effect, math.nan, n, degrees_of_freedom=math.nan, bias=math.nan)


def folded_interval(usual: Estimate, bias_uncertainty: float) -> Estimate:
    """Return the same estimate with the shorter interval that is valid when its bias is known well.

    The usual interval treats the bias as if it were noise, which might fall either way and be twice as large. A known
    bias only shifts the error. The half-width is then the 95th percentile of |bias + noise| (Armstrong and Kolesár
    2021). The bias is taken to be uncertain by the fraction `bias_uncertainty` of itself, which adds to the noise.
    """
    bias = abs(usual.bias)
    noise = math.hypot(usual.sampling_se, bias_uncertainty * bias)
    if not noise > 0:
        return usual

    def chance_of_larger_error(error: float) -> float:
        above = stdtr(usual.degrees_of_freedom, (bias - error) / noise)
        below = stdtr(usual.degrees_of_freedom, (-bias - error) / noise)
        return float(above + below)

    usual_half_width = usual.ci[1] - usual.effect
    if chance_of_larger_error(usual_half_width) >= SIGNIFICANCE_LEVEL:
        # The bias is too uncertain for anything to be gained.
        return usual
    half_width = boundary(lambda error: chance_of_larger_error(error) > SIGNIFICANCE_LEVEL, usual_half_width)
    limits = (usual.effect - half_width, usual.effect + half_width)
    return replace(usual, ci=limits, p_value=chance_of_larger_error(abs(usual.effect)), interval="folded")


def boundary(holds: Callable[[float], bool], largest: float) -> float:
    """Return the point between 0 and `largest` up to which a condition holds, and beyond which it does not."""
    low = 0.0
    high = largest
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        if holds(middle):
            low = middle
        else:
            high = middle
    return low
