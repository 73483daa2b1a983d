"""To be removed once its users have moved to arms.py, influence.py and score_intervals.py."""

from collections.abc import Sequence

import numpy as np

from m5c.estimation import measures
from m5c.estimation.arms import MatchedComparison
from m5c.estimation.influence import sandwich
from m5c.estimation.matched_sample import MatchedSample
from m5c.estimation.score_intervals import FEW_EVENTS

__all__ = ["FEW_EVENTS", "Estimator", "sandwich"]


class Estimator:
    def __init__(self, matched_samples: Sequence[MatchedSample]) -> None:
        self.matched_samples = matched_samples

    def influence(self, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        found = MatchedComparison(self.matched_samples, name=name).mean_outcomes().difference()
        return found.rows, found.influence, np.zeros(len(found.rows)), found.bias

    def few_events(self) -> bool:
        frequencies = measures.mean_outcome(MatchedComparison(self.matched_samples)).frequencies
        return frequencies is not None and frequencies.has_few_events
