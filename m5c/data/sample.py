"""The treated and the controls of a design, as patterns."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from m5c._utils.threads import parallel_map
from m5c.data.clusters import repeated_units
from m5c.data.design import Design
from m5c.data.encoding import source_columns
from m5c.data.patterns import CovariatePatterns, group_rows, pattern_keys


class Nouns(NamedTuple):
    """What a sentence calls the units that are matched, and those that they are matched from."""

    focal_unit: str
    focal_units: str
    comparison_unit: str
    comparison_units: str


@dataclass(frozen=True, eq=False)
class Sample:
    """If `swapped`, the table's controls are in `treated`, to be matched, and its treated are their pool."""

    design: Design
    focal: CovariatePatterns
    comparison: CovariatePatterns
    # Taken from every outcome, so that one near 10⁹ keeps its precision.
    offset: float
    keys: tuple[np.ndarray, np.ndarray]  # equal for twins: among the treated, and among the controls
    swapped: bool
    subgroup: str | None = None  # the level of `subgroups` that these rows share, if they are not the whole table

    @classmethod
    def of(
        cls,
        design: Design,
        rows: tuple[np.ndarray, np.ndarray] | None = None,
        swapped: bool = False,
        singly: bool = False,
    ) -> "Sample":
        """The design's own two groups, or the given treated and control rows. With `singly`, no row has a twin."""
        arms = rows or (np.flatnonzero(design.is_treated), np.flatnonzero(~design.is_treated))
        return cls._grouped(design, arms[::-1] if swapped else arms, _keys(design, singly), swapped)

    @classmethod
    def _grouped(cls, design: Design, arms: tuple[np.ndarray, ...], keys: Any, swapped: bool) -> "Sample":
        y = design.outcome.values()
        offset = float(np.median(y[arms[1]]))
        y -= offset
        # The controls go first, as they take longest.
        controls, treated = parallel_map(
            lambda at: group_rows(design.features, keys[at], y, arms[at], _ties(design)), [1, 0], len(y)
        )
        return cls(design, treated, controls, offset, keys, swapped)

    def regrouped(self, design: Design, treated: np.ndarray, controls: np.ndarray) -> "Sample":
        """Some of the rows, with another outcome. Their patterns keep their order."""
        return self._grouped(design, (treated, controls), self.keys, self.swapped)

    def with_focal(self, rows: np.ndarray) -> "Sample":
        y = self.design.outcome.values() - self.offset
        return replace(self, focal=group_rows(self.design.features, self.keys[0], y, rows, _ties(self.design)))

    @property
    def estimand(self) -> str:
        return "atc" if self.swapped else "att"

    @property
    def arms(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows of the table's own treated, and of its controls."""
        return (self.comparison.rows, self.focal.rows) if self.swapped else (self.focal.rows, self.comparison.rows)

    @property
    def nouns(self) -> Nouns:
        treated, controls = ("treated unit", "treated units"), ("control", "controls")
        return Nouns(*controls, *treated) if self.swapped else Nouns(*treated, *controls)

    @property
    def clusters(self) -> np.ndarray | None:
        """Each row's cluster, from 0."""
        return None if self.design.cluster is None else self.design.cluster.codes.astype(np.int64)

    @cached_property
    def bars_own_cluster(self) -> bool:
        """Whether a treated row could meet a control of its own cluster, and must not. `exact` may ask for it."""
        clusters, roles = self.clusters, self.design.roles
        if clusters is None or roles.cluster in (roles.exact or ()):
            return False
        return bool(np.isin(clusters[self.focal.rows], clusters[self.comparison.rows]).any())

    @cached_property
    def model_clusters(self) -> np.ndarray | None:
        """The groups of rows that a model must count once: the clusters, or else those that a covariate betrays."""
        if self.design.cluster is not None:
            return self.clusters
        column = repeated_units(source_columns(self.design.features), self.comparison.rows, self.comparison.y)
        return None if column is None else column.codes.astype(np.int64)

    @cached_property
    def unit_weights(self) -> np.ndarray:
        """The sampling weight of each of `treated.rows`."""
        return np.ones(len(self.focal.rows)) if self.design.weights is None else self.design.weights[self.focal.rows]

    @property
    def pattern_weights(self) -> np.ndarray:
        """What each treated pattern counts for, where the average unit counts for 1."""
        return np.add.reduceat(self.unit_weights, self.focal.start[:-1]) / self.unit_weights.mean()


def _ties(design: Design) -> list[np.ndarray]:
    clusters = None if design.cluster is None else design.cluster.codes
    return [values for values in (clusters, design.weights) if values is not None]


def _keys(design: Design, singly: bool) -> tuple[np.ndarray, np.ndarray]:
    """Twins also agree on the columns of `exact` and `caliper`; treated twins, on the cluster too."""
    keys = pattern_keys(design.features, [*design.exact, *(column for column, _ in design.calipers)])
    if singly:
        # A cohort must pick among twins. Their order by value is shuffled, so neither outcome nor position decides.
        ties = [design.outcome.codes] if design.has_outcome else [design.fingerprints()]
        order = np.lexsort([*_ties(design), *ties, design.is_treated, keys])
        lots = np.random.default_rng(0).permutation(len(order))
        keys = np.argsort(order[np.lexsort([lots, keys[order]])])
    elif design.cluster is not None:
        return np.unique(keys, return_inverse=True)[1] * len(design.cluster.levels) + design.cluster.codes, keys
    return keys, keys
