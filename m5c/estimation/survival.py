"""Choose and check the horizon, and tabulate the survival curves with their confidence bands."""

import math

import numpy as np
import pandas as pd

from m5c._utils.errors import InputError, quoted
from m5c.data.design import Design
from m5c.data.groups import GroupPair
from m5c.estimation.arms import Comparison
from m5c.estimation.intervals import t_quantile
from m5c.estimation.kaplan_meier import KaplanMeier
from m5c.estimation.measures import followed, survival_curves

# The right-hand end of a survival curve rests on few people. The default horizon stops while each group still has this
# share of its people at risk, and at least this many people.
FEWEST_AT_RISK_SHARE = 0.1
FEWEST_AT_RISK = 10
# A standard error takes a pass over all the matched rows, so the bands are exact at this many times for each curve.
EXACT_TIMES = 12


def default_horizon(design: Design, before: GroupPair, after: GroupPair) -> float:
    """Return the last time at which both groups still have enough people at risk.

    The share is judged before matching, so that the horizon rarely depends on the method or its settings. The matched
    groups shorten it only if one of them would have fewer than FEWEST_AT_RISK people left.
    """
    last_times = []
    for group in before:
        needed = max(math.ceil(FEWEST_AT_RISK_SHARE * len(group.rows)), FEWEST_AT_RISK)
        last_times.append(_last_time_with(followed(design, group).times, needed))
    for group in after:
        last_times.append(_last_time_with(followed(design, group).times, FEWEST_AT_RISK))
    return min(last_times)


def _last_time_with(times: np.ndarray, n_at_risk: int) -> float:
    """Return the last time at which this many people are at risk. A very small group needs only half of its people."""
    n_at_risk = min(n_at_risk, math.ceil(len(times) / 2))
    return float(np.sort(times)[-n_at_risk])


def check_horizon(design: Design, after: GroupPair, horizon: float) -> None:
    """Refuse a horizon at which the risk in one of the matched groups is unknown."""
    assert design.followup is not None
    column = quoted(design.followup.name)
    if horizon == 0:
        raise InputError(
            f"Nearly all of one group has a follow-up time of 0 in {column}, so there is no time at which to compare "
            "the risks. Check that column, or give horizon=."
        )
    curves = {
        "treated units": KaplanMeier(*followed(design, after.treated)),
        "controls": KaplanMeier(*followed(design, after.controls)),
    }
    ends = {name: curve.times[-1] for name, curve in curves.items() if not curve.reaches(horizon)}
    if ends:
        name = min(ends, key=ends.__getitem__)
        raise InputError(
            f"horizon={horizon:.15g} is past the end of follow-up: among the matched {name}, the longest time in "
            f"{column} is {ends[name]:.15g}. Choose a horizon of at most that, in the same units, or leave it out."
        )


def survival_table(comparison: Comparison) -> pd.DataFrame:
    """Return both survival curves at time 0 and at each follow-up time, with pointwise 95% confidence limits.

    A curve is NaN after its group's last follow-up time. The numbers at risk count people, whatever their weights.
    """
    treated, control = survival_curves(comparison)
    times = np.unique(np.concatenate([[0.0], treated.times, control.times]))
    exact_times = np.unique(np.concatenate([_spread_event_times(treated), _spread_event_times(control)]))
    treated_se = []
    control_se = []
    for time in exact_times:
        arms = comparison.with_influence(treated.risk(time), control.risk(time))
        treated_se.append(comparison.estimate(arms.treated).se)
        control_se.append(comparison.estimate(arms.control).se)

    multiplier = t_quantile(comparison.most_degrees_of_freedom)
    columns = {"time": times}
    for name, curve, exact_se in (("treated", treated, treated_se), ("control", control, control_se)):
        is_known = curve.reaches(times)
        survival = np.where(is_known, curve.survival_at(times), np.nan)
        se = np.where(is_known, _interpolated_se(curve, times, exact_times, np.array(exact_se)), np.nan)
        low, high = log_log_limits(survival, multiplier * se)
        columns[name] = survival
        columns[f"{name}_low"] = low
        columns[f"{name}_high"] = high
        columns[f"{name}_se"] = se
        columns[f"{name}_at_risk"] = curve.people_at_risk_at(times)
    return pd.DataFrame(columns)


def _spread_event_times(curve: KaplanMeier) -> np.ndarray:
    """Return up to EXACT_TIMES of a curve's event times, evenly spaced in rank from the first to the last."""
    event_times = curve.times[curve.events > 0]
    ranks = np.linspace(0, len(event_times) - 1, min(EXACT_TIMES, len(event_times)))
    return event_times[np.rint(ranks).astype(int)]


def _interpolated_se(
    curve: KaplanMeier, times: np.ndarray, exact_times: np.ndarray, exact_se: np.ndarray
) -> np.ndarray:
    """Return a curve's standard error at every time, given its exact standard error at a few.

    Greenwood's formula gives the shape. Its ratio to the exact variance changes slowly, so the ratio is interpolated.
    """
    greenwood = curve.greenwood_variance_at(exact_times)
    varies = greenwood > 0
    if not varies.any():
        return np.zeros(len(times))
    ratio = np.interp(times, exact_times[varies], exact_se[varies] ** 2 / greenwood[varies])
    return np.sqrt(ratio * curve.greenwood_variance_at(times))


def log_log_limits(survival: np.ndarray, margin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the confidence limits of survival probabilities, given each one's margin of error.

    The limits are symmetric on the scale of log(-log(survival)), so they stay between 0 and 1. Where the curve is at 0
    or at 1, they equal it.
    """
    is_inside = (survival > 0) & (survival < 1)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        power = np.exp(margin / (survival * -np.log(survival)))
        low = np.where(is_inside, survival**power, survival)
        high = np.where(is_inside, survival ** (1 / power), survival)
    return low, high
