"""The controls while a tree grows, arranged so that each node's patterns are one range of every list."""

from collections.abc import Sequence

import numpy as np

from m5c._utils.threads import parallel_map
from m5c.data.encoding import Feature
from m5c.data.patterns import CovariatePatterns
from m5c.matching.kernels import prepare_first_run
from m5c.matching.kernels.splits import partition, sort_by_rank
from m5c.matching.tree.linear import LinearModel, fit_linear
from m5c.matching.tree.splits import Split


class SplitSearch:
    """What both split rules need: the controls' patterns, sorted once, and the settings of the rule.

    A node is given by its *span*, the slice of `patterns` and of each row of `sorted_entries` that it owns. The nodes
    of one depth have separate spans, so that threads can work on them side by side.

    Attributes
    ----------
    patterns : ndarray of shape (n_patterns,)
        The patterns' numbers. They ascend within each span, which is the fastest order in which to read them.
    sorted_entries : ndarray of shape (p, n_patterns)
        For each feature that `is_sorted`, the entries that `kernels.splits` describes.
    outcomes : ndarray of shape (n_patterns, 3)
        The summary of each pattern's outcomes that `kernels.grams` describes.
    clusters : ndarray or None
        The cluster of each row of the table, if the rule is to count clusters instead of controls.
    min_child_size : int
        This is p + 2, because the adjusted R² of fewer controls does not exist.
    """

    def __init__(
        self,
        features: Sequence[Feature],
        controls: CovariatePatterns,
        lambda_: float,
        theta: int,
        clusters: np.ndarray | None,
        sort_binary_features: bool,
    ) -> None:
        prepare_first_run(sort_by_rank)
        self.controls = controls
        self.lambda_ = lambda_
        self.theta = theta
        self.clusters = clusters
        self.n_features = len(features)
        self.min_child_size = len(features) + 2
        self.outcomes = np.column_stack([controls.count, controls.mean, controls.scatter])
        self.patterns = np.arange(len(controls), dtype=np.uint32)
        self.is_sorted = np.array([sort_binary_features or len(feature.values) > 2 for feature in features])
        self.sorted_entries = np.empty(controls.ranks.shape, np.uint32)
        self._goes_left = np.zeros(len(controls), dtype=np.uint8)

        def presort(feature: int) -> None:
            sort_by_rank(controls.ranks[feature], len(features[feature].values), self.sorted_entries[feature])

        parallel_map(presort, np.flatnonzero(self.is_sorted).tolist(), self.sorted_entries.size)

    def fit(self, patterns: np.ndarray) -> LinearModel:
        """Return the least-squares fit to the rows of these patterns."""
        return fit_linear(patterns, self.controls.x, self.outcomes)

    def goes_left(self, span: slice, feature: int, rank: int) -> np.ndarray:
        """Return, for each of a node's patterns, whether its rank on the feature is `rank` or lower."""
        return self.controls.ranks[feature].take(self.patterns[span]) <= rank

    def divide(self, span: slice, split: Split) -> None:
        """Reorder a node's span in every list, so that the left child's patterns come first."""
        self._goes_left[self.patterns[span]] = self.goes_left(span, split.feature, split.rank)
        lists = [self.patterns[span]]
        lists += [self.sorted_entries[feature, span] for feature in np.flatnonzero(self.is_sorted)]
        parallel_map(lambda entries: partition(entries, self._goes_left), lists, len(lists) * len(lists[0]))
