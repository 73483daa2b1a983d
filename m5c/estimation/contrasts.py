"""Contrast the two arms: differences and ratios of their means, risks and rates, with confidence intervals."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logit

from m5c.data.design import Design
from m5c.estimation import cox, measures
from m5c.estimation.arms import Comparison
from m5c.estimation.influence import Statistic
from m5c.estimation.intervals import Estimate, without_interval
from m5c.estimation.measures import Measure
from m5c.estimation.score_intervals import score_difference, score_log_ratio

# For each kind of outcome, the contrast that is the primary estimate.
PRIMARY_CONTRAST = {
    "none": "mean_difference",
    "continuous": "mean_difference",
    "binary": "risk_difference",
    "event": "risk_difference",
    "count": "rate_difference",
}


class Contrast(NamedTuple):
    """One contrast between the arms, and the arms' own values. The estimate of a ratio is on the log scale."""

    estimate: Estimate
    is_ratio: bool = False
    treated: float = math.nan
    control: float = math.nan

    def as_row(self) -> dict[str, Any]:
        """Return the contrast as a row of a table. For a ratio, only `se` and `bias` stay on the log scale."""
        estimate = self.estimate
        shown = np.array([estimate.effect, *estimate.ci])
        if self.is_ratio:
            with np.errstate(over="ignore"):
                shown = np.exp(shown)
        return {
            "estimate": shown[0],
            "ci_low": shown[1],
            "ci_high": shown[2],
            "p_value": estimate.p_value,
            "treated": self.treated,
            "control": self.control,
            "se": estimate.se,
            "bias": estimate.bias,
            "degrees_of_freedom": estimate.degrees_of_freedom,
            "is_ratio": self.is_ratio,
            "interval": estimate.interval,
        }


def counts_events(design: Design) -> bool:
    """Return whether the outcome is an event or a count, whose estimates get a score interval if events are few."""
    return design.followup is not None or len(design.outcome.levels) == 2


def primary_estimate(comparison: Comparison) -> Estimate:
    """Return the difference in means, in risks or in rates, whichever suits the outcome."""
    return difference(comparison, measures.primary_measure(comparison)).estimate


def difference(comparison: Comparison, measure: Measure | None) -> Contrast:
    """Return the treated arm's value minus the control arm's."""
    if measure is None:
        return Contrast(without_interval(math.nan, comparison.n))
    estimate = comparison.estimate(measure.difference)
    if measure.frequencies is not None and measure.frequencies.has_few_events and math.isfinite(estimate.se):
        estimate = score_difference(estimate, measure.frequencies, measure.unit)
    return Contrast(estimate, treated=measure.arms.treated.value, control=measure.arms.control.value)


def ratio(comparison: Comparison, measure: Measure | None, of_odds: bool = False) -> Contrast:
    """Return the ratio of the treated arm's risk, odds or rate to the control arm's.

    Each arm goes to the log scale by the delta method with its own slope. So a bias is scaled by the slope of the arm
    that was imputed, whichever arm that is.
    """
    if measure is None:
        return Contrast(without_interval(math.nan, comparison.n), is_ratio=True)
    frequencies = measure.frequencies
    assert frequencies is not None
    treated = measure.arms.treated.transformed(frequencies.treated.value, slope=1 / measure.unit)
    control = measure.arms.control.transformed(frequencies.control.value, slope=1 / measure.unit)
    scale = logit if of_odds else np.log
    with np.errstate(divide="ignore", invalid="ignore"):
        log_ratio = float(scale(treated.value) - scale(control.value))

    if math.isfinite(log_ratio):
        to_log_scale = Statistic.log_odds if of_odds else Statistic.log
        estimate = comparison.estimate(to_log_scale(treated).minus(to_log_scale(control)))
    else:
        estimate = without_interval(log_ratio, comparison.n)
    if frequencies.has_few_events and comparison.most_degrees_of_freedom >= 1:
        estimate = score_log_ratio(estimate, frequencies, of_odds)
    return Contrast(estimate, is_ratio=True, treated=treated.value, control=control.value)


def hazard_ratio(comparison: Comparison) -> Contrast:
    """Return the marginal hazard ratio over the whole of follow-up, from a weighted Cox model."""
    treated = measures.followed(comparison.design, comparison.groups.treated)
    controls = measures.followed(comparison.design, comparison.groups.controls)
    log_ratio = cox.log_hazard_ratio(treated, controls)
    if isinstance(log_ratio, float):
        return Contrast(without_interval(log_ratio, comparison.n), is_ratio=True)
    arms = comparison.with_influence(log_ratio.treated, log_ratio.control)
    return Contrast(comparison.estimate(arms.difference()), is_ratio=True)


def contrast_table(comparison: Comparison) -> pd.DataFrame:
    """Return one row for each contrast that suits the outcome."""
    design = comparison.design
    contrasts = {}
    if design.outcome_kind != "count":
        measure = measures.primary_measure(comparison)
        contrasts[PRIMARY_CONTRAST[design.outcome_kind]] = difference(comparison, measure)
        if counts_events(design):
            contrasts["risk_ratio"] = ratio(comparison, measure)
            contrasts["odds_ratio"] = ratio(comparison, measure, of_odds=True)
    if design.outcome_kind == "event":
        contrasts["hazard_ratio"] = hazard_ratio(comparison)
        contrasts["rmst_difference"] = difference(comparison, measures.restricted_mean_time(comparison))
    if design.followup is not None:
        rates = measures.event_rate(comparison)
        contrasts["rate_ratio"] = ratio(comparison, rates)
        contrasts["rate_difference"] = difference(comparison, rates)
    rows = {name: contrast.as_row() for name, contrast in contrasts.items()}
    return pd.DataFrame.from_dict(rows, orient="index")
