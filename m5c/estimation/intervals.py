"""An estimate with its confidence interval, and the interval from Student's t that most estimates get."""

import math
from dataclasses import dataclass, field

from scipy.special import ndtri, stdtr, stdtrit

# A two-sided 95% confidence interval ends at this quantile.
UPPER_QUANTILE = 0.975
Z95 = float(ndtri(UPPER_QUANTILE))
# A bias that is this small a part of the effect is rounding error, even if the outcome has no noise at all.
NEGLIGIBLE_BIAS = 1e-9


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
    replaced
        If events are so few that this is a score interval, the estimate with the t interval that it replaced.
    """

    effect: float
    se: float
    ci: tuple[float, float]
    p_value: float
    n: int
    degrees_of_freedom: float = math.inf
    bias: float = 0.0
    replaced: "Estimate | None" = field(default=None, repr=False)

    @property
    def interval(self) -> str:
        """The kind of confidence interval, which is "t" or "score"."""
        return "t" if self.replaced is None else "score"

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
