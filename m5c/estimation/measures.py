"""What is measured in each arm: a mean, a risk or a rate. The kind of outcome decides which is primary."""

import math
from typing import NamedTuple

import numpy as np

from m5c.data.design import Design
from m5c.data.groups import Group
from m5c.estimation.arms import Comparison
from m5c.estimation.cox import FollowedGroup
from m5c.estimation.influence import Arms, Linearized, Statistic
from m5c.estimation.kaplan_meier import KaplanMeier
from m5c.estimation.score_intervals import Frequencies, Rate, Risk, independent_size


class Measure(NamedTuple):
    """One quantity in both arms.

    Attributes
    ----------
    arms
        Each arm's value, with its influence terms and its bias.
    difference
        The treated arm's value minus the control arm's, with the same.
    frequencies
        For a risk or a rate, what a score interval would need. Otherwise None.
    unit
        The gap between the outcome's two values, if they are not 0 and 1. It turns a risk into the outcome's units.
    """

    arms: Arms
    difference: Statistic
    frequencies: Frequencies | None = None
    unit: float = 1.0


def primary_measure(comparison: Comparison) -> Measure | None:
    """Return the measure whose difference is the primary estimate, or None if these units cannot give it."""
    kind = comparison.design.outcome_kind
    if kind == "none" or comparison.n == 0:
        return None
    if kind == "event":
        return risk_at_horizon(comparison)
    if kind == "count":
        return event_rate(comparison)
    return mean_outcome(comparison)


def mean_outcome(comparison: Comparison) -> Measure:
    """Return each arm's mean outcome. For an outcome with two values, that is also a risk."""
    arms = comparison.mean_outcomes()
    # Subtracting the two means would lose digits that the direct calculation keeps.
    difference = arms.difference().transformed(comparison.mean_difference(), slope=1.0)
    outcome = comparison.design.outcome
    if len(outcome.levels) != 2:
        return Measure(arms, difference)
    treated, controls = comparison.groups
    risks = Frequencies(_observed_risk(comparison, treated), _observed_risk(comparison, controls))
    return Measure(arms, difference, risks, unit=float(outcome.levels[1] - outcome.levels[0]))


def _observed_risk(comparison: Comparison, group: Group) -> Risk:
    """Return the weighted share of a group that has the higher of the outcome's two values."""
    had_event = comparison.design.outcome.codes[group.rows]
    risk = float(np.average(had_event, weights=group.row_weights))
    if had_event.all():
        # The sum of the weights can differ from their weighted sum in the last digit.
        risk = 1.0
    return Risk(risk, independent_size(group, had_event - risk, comparison.clusters))


def followed(design: Design, group: Group) -> FollowedGroup:
    """Return the follow-up times, the numbers of events and the weights of a group's rows."""
    assert design.followup is not None
    times = design.followup.levels[design.followup.codes[group.rows]]
    events = design.outcome.levels[design.outcome.codes[group.rows]]
    return FollowedGroup(times, events, group.row_weights)


def survival_curves(comparison: Comparison) -> tuple[KaplanMeier, KaplanMeier]:
    """Return the weighted Kaplan-Meier curves of the treated and of the controls."""
    treated, controls = comparison.groups
    return KaplanMeier(*followed(comparison.design, treated)), KaplanMeier(*followed(comparison.design, controls))


def risk_at_horizon(comparison: Comparison) -> Measure | None:
    """Return each arm's Kaplan-Meier risk at the horizon, or None if either arm's follow-up ends before then."""
    horizon = comparison.horizon
    assert horizon is not None
    linearized = []
    risks = []
    for group, curve in zip(comparison.groups, survival_curves(comparison), strict=True):
        if not curve.reaches(horizon):
            return None
        risk = curve.risk(horizon)
        size = independent_size(group, risk.scores, comparison.clusters) * curve.share_of_information(horizon)
        linearized.append(risk)
        risks.append(Risk(risk.value, size))
    arms = comparison.with_influence(*linearized)
    return Measure(arms, arms.difference(), Frequencies(*risks))


def restricted_mean_time(comparison: Comparison) -> Measure | None:
    """Return each arm's restricted mean survival time, or None if either arm's follow-up ends before the horizon."""
    horizon = comparison.horizon
    assert horizon is not None
    treated, control = survival_curves(comparison)
    if not treated.reaches(horizon) or not control.reaches(horizon):
        return None
    arms = comparison.with_influence(treated.restricted_mean(horizon), control.restricted_mean(horizon))
    difference = arms.difference()
    if treated.survival_at(horizon) == 1 or control.survival_at(horizon) == 1:
        # An arm with no events would seem to have no variance, and the interval would be too short.
        difference = difference.transformed(difference.value, slope=math.nan)
    return Measure(arms, difference)


def event_rate(comparison: Comparison) -> Measure | None:
    """Return each arm's weighted events per unit of weighted follow-up time, or None if an arm has no such time."""
    linearized = []
    rates = []
    for group in comparison.groups:
        times, events, weights = followed(comparison.design, group)
        mean_time = float(np.average(times, weights=weights))
        if mean_time == 0:
            return None
        rate = float(np.average(events, weights=weights)) / mean_time
        scores = (events - rate * times) / mean_time
        # Counts that vary more than Poisson counts do carry less information than their person-time suggests.
        poisson_variance = rate / mean_time
        dispersion = float(np.average(scores**2, weights=weights)) / poisson_variance if rate > 0 else 1.0
        person_time = independent_size(group, scores, comparison.clusters) * mean_time / max(dispersion, 1.0)
        linearized.append(Linearized(rate, scores))
        rates.append(Rate(rate, person_time))
    arms = comparison.with_influence(*linearized)
    return Measure(arms, arms.difference(), Frequencies(*rates))
