"""The two groups of a design, as covariate patterns, ready to be matched.

The *focal group* holds the units for which matches are found, and the *comparison group* holds those from which the
matches are drawn. For the ATT they are the treated and the controls. For the ATC they are swapped.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from m5c._utils.threads import parallel_map
from m5c.data.clusters import InferredClusters, infer_clusters
from m5c.data.design import Design
from m5c.data.patterns import CovariatePatterns, group_rows, pattern_keys

# Exact ties are drawn in a random order for matching without replacement. The seed is fixed, so that the draw is too.
_TIE_SEED = 0


class Nouns(NamedTuple):
    """What a sentence calls the units of the focal group and of the comparison group."""

    focal_unit: str
    focal_units: str
    comparison_unit: str
    comparison_units: str


class ArmRows(NamedTuple):
    """The positions in the table of some treated rows and of some control rows."""

    treated: np.ndarray
    controls: np.ndarray


class PatternKeys(NamedTuple):
    """For each row of the table, the key of its pattern if it is in the focal group, and if it is in the other."""

    focal: np.ndarray
    comparison: np.ndarray


@dataclass(frozen=True, eq=False)
class Sample:
    """The focal group and the comparison group of a design.

    Attributes
    ----------
    design : Design
        The checked table.
    focal, comparison : CovariatePatterns
        The two groups. Their outcomes are `design.tree_outcome` minus `offset`.
    offset : float
        The comparison group's median outcome. Subtracting it keeps the precision of an outcome near 10⁹.
    keys : PatternKeys
        Rows of one group with equal keys are exact ties.
    swapped : bool
        Whether the focal group is the table's controls.
    inferred_clusters : InferredClusters or None
        The clusters that a covariate reveals, if the user named none. They are inferred from the whole table, so that
        its subgroups and its placebo draws all share one decision.
    subgroup : str or None
        The level of `subgroups` that these rows share, if they are not the whole table.
    """

    design: Design
    focal: CovariatePatterns
    comparison: CovariatePatterns
    offset: float
    keys: PatternKeys
    swapped: bool
    inferred_clusters: InferredClusters | None = None
    subgroup: str | None = None

    @classmethod
    def of(
        cls,
        design: Design,
        rows: tuple[np.ndarray, np.ndarray] | None = None,
        swapped: bool = False,
        singly: bool = False,
    ) -> "Sample":
        """Return the sample of a design's own two groups, or of `rows`, which holds some treated and control rows.

        With `swapped`, the controls are the focal group. With `singly`, every row is a pattern of its own, as matching
        without replacement needs.
        """
        treated, controls = rows or (np.flatnonzero(design.is_treated), np.flatnonzero(~design.is_treated))
        keys = _single_row_keys(design) if singly else _exact_tie_keys(design)
        if swapped:
            sample = cls._from_rows(design, controls, treated, keys, swapped)
        else:
            sample = cls._from_rows(design, treated, controls, keys, swapped)
        return replace(sample, inferred_clusters=_unnamed_clusters(design, swapped))

    @classmethod
    def _from_rows(
        cls, design: Design, focal_rows: np.ndarray, comparison_rows: np.ndarray, keys: PatternKeys, swapped: bool
    ) -> "Sample":
        y = design.tree_outcome(comparison_rows)
        offset = float(np.median(y[comparison_rows]))
        y -= offset

        def group(keys_and_rows: tuple[np.ndarray, np.ndarray]) -> CovariatePatterns:
            group_keys, rows = keys_and_rows
            return group_rows(design.features, group_keys, y, rows, _tie_breakers(design))

        # The comparison group goes first, because it usually takes longer.
        comparison, focal = parallel_map(group, [(keys.comparison, comparison_rows), (keys.focal, focal_rows)], len(y))
        return cls(design, focal, comparison, offset, keys, swapped)

    def regrouped(self, design: Design, focal_rows: np.ndarray, comparison_rows: np.ndarray) -> "Sample":
        """Return the sample of some of the rows. `design` may have another outcome. The patterns keep their order."""
        sample = self._from_rows(design, focal_rows, comparison_rows, self.keys, self.swapped)
        return replace(sample, inferred_clusters=self.inferred_clusters)

    def with_focal(self, rows: np.ndarray) -> "Sample":
        """Return this sample with these rows as its focal group."""
        y = self.design.tree_outcome(self.comparison.rows) - self.offset
        focal = group_rows(self.design.features, self.keys.focal, y, rows, _tie_breakers(self.design))
        return replace(self, focal=focal)

    @property
    def estimand(self) -> str:
        """The effect that matching this sample estimates: "att" or "atc"."""
        return "atc" if self.swapped else "att"

    @property
    def arms(self) -> ArmRows:
        """The rows of the treated and of the controls, whichever of them is the focal group."""
        if self.swapped:
            return ArmRows(treated=self.comparison.rows, controls=self.focal.rows)
        return ArmRows(treated=self.focal.rows, controls=self.comparison.rows)

    @property
    def nouns(self) -> Nouns:
        """What a sentence calls the units of each group."""
        if self.swapped:
            return Nouns("control", "controls", "treated unit", "treated units")
        return Nouns("treated unit", "treated units", "control", "controls")

    @cached_property
    def clusters(self) -> np.ndarray | None:
        """The named cluster of each row of the table, numbered from 0, or None if the rows are independent."""
        return _named_clusters(self.design)

    @cached_property
    def model_clusters(self) -> np.ndarray | None:
        """The clusters that the outcome's models count once each: the named ones, or else the inferred ones."""
        if self.inferred_clusters is None:
            return self.clusters
        return self.inferred_clusters.codes.astype(np.int64)

    @cached_property
    def bars_own_cluster(self) -> bool:
        """Whether a focal unit must be kept from matching a row of its own cluster.

        That is so if some cluster has rows in both groups, unless `exact` asks for matches within the cluster.
        """
        roles = self.design.roles
        if self.clusters is None or roles.cluster in (roles.exact or ()):
            return False
        return bool(np.isin(self.clusters[self.focal.rows], self.clusters[self.comparison.rows]).any())

    @cached_property
    def unit_weights(self) -> np.ndarray:
        """The sampling weight of each of `focal.rows`."""
        if self.design.weights is None:
            return np.ones(len(self.focal.rows))
        return self.design.weights[self.focal.rows]

    @property
    def pattern_weights(self) -> np.ndarray:
        """The total sampling weight of each focal pattern, on a scale where the average unit weighs 1."""
        return np.add.reduceat(self.unit_weights, self.focal.start[:-1]) / self.unit_weights.mean()


def _named_clusters(design: Design) -> np.ndarray | None:
    """Return each row's named cluster. A cluster for each row says that the rows are independent, and gives None."""
    cluster = design.cluster
    if cluster is None or len(cluster.levels) == len(cluster.codes):
        return None
    return cluster.codes.astype(np.int64)


def _unnamed_clusters(design: Design, swapped: bool) -> InferredClusters | None:
    """Return the clusters that a covariate reveals in the whole table. Naming any cluster column turns this off."""
    if design.cluster is not None or not design.has_outcome:
        return None
    comparison_rows = np.flatnonzero(design.is_treated if swapped else ~design.is_treated)
    return infer_clusters(design, comparison_rows, design.tree_outcome(comparison_rows)[comparison_rows])


def _tie_breakers(design: Design) -> list[np.ndarray]:
    """Return whatever can differ between two rows that have the same covariates and the same outcome for the tree."""
    tie_breakers = [_named_clusters(design), design.weights]
    if design.followup is not None:
        tie_breakers += [design.followup.codes, design.outcome.codes]
    return [values for values in tie_breakers if values is not None]


def _covariate_keys(design: Design) -> np.ndarray:
    """Return keys that are equal for rows that agree on the covariates and on the columns of `exact` and `caliper`."""
    caliper_columns = [column for column, _ in design.calipers]
    return pattern_keys(design.features, [*design.exact, *caliper_columns])


def _exact_tie_keys(design: Design) -> PatternKeys:
    """Return the keys for matching with replacement. Focal units must also share a cluster to share their matches."""
    keys = _covariate_keys(design)
    clusters = _named_clusters(design)
    if clusters is None:
        return PatternKeys(focal=keys, comparison=keys)
    _, consecutive_keys = np.unique(keys, return_inverse=True)
    return PatternKeys(focal=consecutive_keys * (clusters.max() + 1) + clusters, comparison=keys)


def _single_row_keys(design: Design) -> PatternKeys:
    """Return a different key for every row, for matching without replacement, which must pick among exact ties.

    The ties are first sorted by their values, and then shuffled. Neither a row's position nor the size of its outcome
    therefore decides whether it is picked.
    """
    keys = _covariate_keys(design)
    last_tie_breaker = design.outcome.codes if design.has_outcome else design.fingerprints()
    sorted_rows = np.lexsort([*_tie_breakers(design), last_tie_breaker, design.is_treated, keys])
    random_numbers = np.random.default_rng(_TIE_SEED).permutation(len(sorted_rows))
    shuffled_rows = sorted_rows[np.lexsort([random_numbers, keys[sorted_rows]])]
    single_keys = np.argsort(shuffled_rows)
    return PatternKeys(focal=single_keys, comparison=single_keys)
