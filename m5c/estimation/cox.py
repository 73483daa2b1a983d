"""The weighted Cox model whose only term is the treatment, with Efron's approximation for tied times.

statsmodels' PHReg takes no case weights. With one 0/1 term, the model needs only each arm's totals at each event time.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from m5c.estimation.influence import Linearized

# A finite log hazard ratio is sought within this distance of 0, which is far beyond any that a table can give.
LARGEST_LOG_RATIO = 100.0
TOLERANCE = 1e-13


class FollowedGroup(NamedTuple):
    """One arm's rows. Each array has shape (rows,), and `events` holds each row's number of events."""

    times: np.ndarray
    events: np.ndarray
    weights: np.ndarray


class LogHazardRatio(NamedTuple):
    """The log hazard ratio, written as one statistic of each arm: the treated arm's minus the control arm's."""

    treated: Linearized
    control: Linearized


class _Terms:
    """The terms of the partial likelihood. There is one for each event, in order of time.

    Where d events are tied, Efron's approximation gives each of them their mean weight. For the j-th of them, counting
    from 0, it takes a fraction j/d of the tied rows out of the risk set.
    """

    def __init__(self, treated: FollowedGroup, control: FollowedGroup) -> None:
        event_times = np.concatenate([group.times[group.events > 0] for group in (treated, control)])
        event_weights = np.concatenate([group.weights[group.events > 0] for group in (treated, control)])
        self.times, time_of_event, self.n_tied = np.unique(event_times, return_inverse=True, return_counts=True)
        self.time_of_term = np.repeat(np.arange(len(self.times)), self.n_tied)
        first_term_of_time = np.cumsum(self.n_tied) - self.n_tied
        rank_among_tied = np.arange(len(event_times)) - first_term_of_time[self.time_of_term]
        self.fraction_removed = rank_among_tied / self.n_tied[self.time_of_term]
        self.weights = (np.bincount(time_of_event, event_weights) / self.n_tied)[self.time_of_term]

    def times_at_risk(self, group: FollowedGroup) -> np.ndarray:
        """Return the number of distinct event times at which each row of the group was at risk."""
        return np.searchsorted(self.times, group.times, side="right")

    def at_risk(self, group: FollowedGroup) -> np.ndarray:
        """Return the group's total weight in the risk set of each term, with shape (terms,)."""
        times_at_risk = self.times_at_risk(group)
        n_bins = len(self.times) + 1
        leaving = np.bincount(times_at_risk, group.weights, n_bins)[1:]
        with_event = np.bincount(times_at_risk, group.weights * group.events, n_bins)[1:]
        at_risk = np.cumsum(leaving[::-1])[::-1]
        return at_risk[self.time_of_term] - self.fraction_removed * with_event[self.time_of_term]

    def sum_by_time(self, values: np.ndarray) -> np.ndarray:
        """Add up a value of each term by event time. A first entry of 0 stands for the rows that were never at risk."""
        return np.append(0.0, np.bincount(self.time_of_term, values))


def log_hazard_ratio(treated: FollowedGroup, control: FollowedGroup) -> LogHazardRatio | float:
    """Return the log hazard ratio with each row's score, or a bare infinity or NaN if it has no finite estimate."""
    # Importing scipy.optimize takes a tenth of a second, and only the hazard ratio needs it.
    from scipy.optimize import brentq

    if not treated.events.any() and not control.events.any():
        return math.nan
    terms = _Terms(treated, control)
    treated_at_risk = terms.at_risk(treated)
    control_at_risk = terms.at_risk(control)
    with np.errstate(divide="ignore"):
        log_odds_at_risk = np.log(treated_at_risk) - np.log(control_at_risk)

    # An event tells the arms apart only if it happens while the other arm still has someone at risk.
    treated_event_counts = treated.events[treated.times <= control.times.max()].any()
    control_event_counts = control.events[control.times <= treated.times.max()].any()
    if not treated_event_counts:
        return -math.inf if control_event_counts else math.nan
    if not control_event_counts:
        return math.inf

    def observed_minus_expected(log_ratio: float) -> float:
        chance_treated = expit(log_odds_at_risk + log_ratio)
        return float(treated.weights @ treated.events - terms.weights @ chance_treated)

    log_ratio = brentq(observed_minus_expected, -LARGEST_LOG_RATIO, LARGEST_LOG_RATIO, xtol=TOLERANCE)
    chance_treated = expit(log_odds_at_risk + log_ratio)
    information = float(terms.weights @ (chance_treated * (1 - chance_treated)))
    treated_residuals = _score_residuals(terms, treated, treated_at_risk, chance_treated)
    control_residuals = _score_residuals(terms, control, control_at_risk, 1 - chance_treated)
    return LogHazardRatio(
        treated=Linearized(log_ratio, treated.weights.sum() * treated_residuals / information),
        control=Linearized(0.0, control.weights.sum() * control_residuals / information),
    )


def _score_residuals(terms: _Terms, group: FollowedGroup, at_risk: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """Return each row's contribution to the score for its own arm's log hazard, with shape (rows,).

    `at_risk` and `chance` have shape (terms,). They give the arm's weight in each risk set, and the model's probability
    that the event falls in this arm.
    """
    surprise = 1 - chance
    hazard = terms.weights * chance / np.where(at_risk > 0, at_risk, np.inf)
    last_time = terms.times_at_risk(group)

    own_event = terms.sum_by_time(surprise / terms.n_tied[terms.time_of_term])[last_time]
    while_at_risk = np.cumsum(terms.sum_by_time(surprise * hazard))[last_time]
    # A row with a tied event was only partly in the risk sets at its own time.
    partly_removed = terms.sum_by_time(surprise * hazard * terms.fraction_removed)[last_time]
    return group.events * (own_event + partly_removed) - while_at_risk
