"""The weighted Kaplan-Meier curve of one group, and the statistics that are read from it."""

import numpy as np

from m5c.estimation.influence import Linearized


class KaplanMeier:
    """A weighted Kaplan-Meier curve. Someone who is censored at a time is still at risk of the events at that time.

    Parameters
    ----------
    times, had_event, weights
        Shape (rows,). Each row's follow-up time, whether it ended in the event (1) or not (0), and its weight.

    Attributes
    ----------
    times
        Shape (steps,). The distinct follow-up times, ascending. The other attributes have one entry for each.
    at_risk, events
        The total weight of the rows that were still followed at that time, and of those that had the event then.
    people_at_risk
        The number of rows that were still followed, whatever their weights.
    survival
        The probability of being free of the event just after that time.
    """

    def __init__(self, times: np.ndarray, had_event: np.ndarray, weights: np.ndarray) -> None:
        self.times, self._step_of_row = np.unique(times, return_inverse=True)
        self._had_event = had_event
        self.at_risk = _sum_from_each(np.bincount(self._step_of_row, weights))
        self.people_at_risk = _sum_from_each(np.bincount(self._step_of_row))
        self.events = np.bincount(self._step_of_row, weights * had_event)
        self._hazard = self.events / self.at_risk
        self.survival = np.cumprod(1 - self._hazard)
        self._survival_before = np.append(1.0, self.survival[:-1])
        # Where nobody survives a step, the curve is 0 and has no variance. Dividing by infinity gives that.
        survivors = self.at_risk - self.events
        self._survivors = np.where(survivors > 0, survivors, np.inf)

    def reaches(self, time: float | np.ndarray) -> np.ndarray:
        """Return whether the curve is known at this time: someone was followed so long, or everyone had the event."""
        return np.logical_or(time <= self.times[-1], self.survival[-1] == 0)

    def survival_at(self, time: float | np.ndarray) -> np.ndarray:
        """Return the height of the curve at this time. After the last follow-up time, it stays at its last height."""
        steps_taken = np.searchsorted(self.times, time, side="right")
        return np.append(1.0, self.survival)[steps_taken]

    def people_at_risk_at(self, times: np.ndarray) -> np.ndarray:
        """Return the number of rows that were followed for at least each of these times."""
        return np.append(self.people_at_risk, 0)[np.searchsorted(self.times, times)]

    def greenwood_variance_at(self, times: np.ndarray) -> np.ndarray:
        """Return Greenwood's variance at these times. It would be right if each weight counted identical people."""
        relative_variance = np.append(0.0, np.cumsum(self._hazard / self._survivors))
        steps_taken = np.searchsorted(self.times, times, side="right")
        return self.survival_at(times) ** 2 * relative_variance[steps_taken]

    def risk(self, horizon: float) -> Linearized:
        """Return the probability of having had the event by the horizon."""
        survival = float(self.survival_at(horizon))
        # Raising the hazard of any step up to the horizon lowers the survival at the horizon in proportion.
        sensitivity = np.where(self.times <= horizon, survival, 0.0)
        return Linearized(1 - survival, self._scores(sensitivity))

    def restricted_mean(self, horizon: float) -> Linearized:
        """Return the mean time that is spent free of the event up to the horizon, which is the area under the curve."""
        starts = np.minimum(self.times, horizon)
        widths = np.diff(starts, append=horizon)
        area_after_step = _sum_from_each(self.survival * widths)
        area = starts[0] + area_after_step[0]
        # Raising the hazard of a step lowers the whole area after it in proportion.
        return Linearized(float(area), self._scores(-area_after_step))

    def _scores(self, sensitivity: np.ndarray) -> np.ndarray:
        """Return each row's score for a statistic of the curve, with shape (rows,).

        `sensitivity` has shape (steps,), and is the statistic's derivative by -log(1 - hazard) at each step. A row
        raises the hazard at its own event, and lowers it a little at every step at which it is at risk.
        """
        per_event = sensitivity / self._survivors
        own_event = self._had_event * per_event[self._step_of_row]
        while_at_risk = np.cumsum(per_event * self._hazard)[self._step_of_row]
        total_weight = self.at_risk[0]
        return total_weight * (own_event - while_at_risk)

    def share_of_information(self, horizon: float) -> float:
        """Return the share of the information about the risk at the horizon that is left after censoring.

        An event at a time when only a share G of people is still uncensored stands for 1/G events. The variance of the
        risk grows by the mean of 1/G over the event times, which are taken here to be spread evenly up to the horizon.
        """
        uncensored = self.at_risk / (self.at_risk[0] * self._survival_before)
        widths = np.diff(np.minimum(self.times, horizon), prepend=0.0)
        if not widths.any():
            return 1.0
        return float(1 / np.average(1 / uncensored, weights=widths))


def _sum_from_each(values: np.ndarray) -> np.ndarray:
    """Return, for each position, the sum of the values from there to the end."""
    return np.cumsum(values[::-1])[::-1]
