"""The treated and the controls of a design, as profiles."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from m5c.columns.column import Column
from m5c.table.design import Design
from m5c.table.encoding import source_columns
from m5c.table.profiles import Profiles, group_rows, profile_keys
from m5c.table.repeats import repeated_units
from m5c.threads import spread


@dataclass(frozen=True, eq=False)
class Sample:
    design: Design
    treated: Profiles
    controls: Profiles
    # Taken from every outcome, so that one near 10⁹ keeps its precision.
    offset: float

    @classmethod
    def of(cls, design: Design, rows: tuple[np.ndarray, np.ndarray] | None = None) -> "Sample":
        """The design's own two groups, or the given treated and control rows."""
        treated, controls = rows or (np.flatnonzero(design.is_treated), np.flatnonzero(~design.is_treated))
        y = design.outcome.values()
        offset = float(np.median(y[controls]))
        y -= offset
        jobs = list(zip((controls, treated), _keys(design), strict=True))
        groups = spread(lambda job: _profiles(design, *job, y), jobs, len(y))
        return cls(design, groups[1], groups[0], offset)

    def with_treated(self, rows: np.ndarray) -> "Sample":
        y = self.design.outcome.values() - self.offset
        return replace(self, treated=_profiles(self.design, rows, _keys(self.design)[1], y))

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
        return bool(np.isin(clusters[self.treated.rows], clusters[self.controls.rows]).any())

    @cached_property
    def alike(self) -> np.ndarray | None:
        """The groups of rows that a model must count once: the clusters, or else those that a covariate betrays."""
        if self.design.cluster is not None:
            return self.clusters
        column = repeated_units(source_columns(self.design.features), self.controls.rows, self.controls.y)
        return None if column is None else column.codes.astype(np.int64)

    @property
    def mass(self) -> np.ndarray:
        """What each treated profile counts for."""
        return self.treated.count.astype(float)


def _keys(design: Design) -> tuple[np.ndarray, np.ndarray]:
    """For the controls and for the treated.

    Twins also agree on `exact` and `caliper`; treated twins, on the cluster.
    """
    also: list[Column] = [*design.exact, *(column for column, _ in design.calipers)]
    keys = profile_keys(design.features, also)
    if design.cluster is None:
        return keys, keys
    return keys, np.unique(keys, return_inverse=True)[1] * len(design.cluster.levels) + design.cluster.codes


def _profiles(design: Design, rows: np.ndarray, keys: np.ndarray, y: np.ndarray) -> Profiles:
    return group_rows(design.features, keys, y, rows, [] if design.cluster is None else [design.cluster.codes])
