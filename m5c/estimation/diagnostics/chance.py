"""How different two groups can look by chance alone.

A fixed limit such as an |SMD| of 0.1 is exceeded in most small randomized trials, so a warning that used it alone
would be noise. Each function here returns what a randomized trial of the same size would rarely exceed. A table offers
many comparisons, one for each column, and Bonferroni's correction allows for looking at the worst of them.
"""

import math

from scipy.special import ndtri

# The share of randomized trials in which chance alone may exceed one of these limits. It is well under the customary
# 5%, because several such checks are made on every table.
FALSE_ALARM_RATE = 0.01


def critical_value(n_comparisons: int) -> float:
    """Return the size that the largest of this many standard normal values rarely exceeds."""
    return -float(ndtri(FALSE_ALARM_RATE / 2 / n_comparisons))


def smd_by_chance(n_first: float, n_second: float, n_comparisons: int) -> float:
    """Return the largest |SMD| that chance explains, between groups of these effective sample sizes."""
    return critical_value(n_comparisons) * math.sqrt(1 / n_first + 1 / n_second)


def run_by_chance(focal_share: float, n_comparisons: int) -> float:
    """Return the largest number of focal units that chance can put beyond the whole comparison group.

    Under random assignment, the m most extreme rows are all focal with a probability of about focal_share ** m.
    """
    return math.log(FALSE_ALARM_RATE / n_comparisons) / math.log(focal_share)
