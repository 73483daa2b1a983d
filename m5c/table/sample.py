"""The treated and the controls of a design, as profiles."""

from dataclasses import dataclass, replace

import numpy as np

from m5c.table.design import Design
from m5c.table.profiles import Profiles, group_rows, profile_keys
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
        keys, y = _keys(design), design.outcome.values()
        offset = float(np.median(y[controls]))
        y -= offset
        # The controls go first, so that the calling thread takes their memory (see `to_fill`).
        groups = spread(lambda group: group_rows(design.features, keys, y, group), [controls, treated], len(y))
        return cls(design, groups[1], groups[0], offset)

    def with_treated(self, rows: np.ndarray) -> "Sample":
        y = self.design.outcome.values() - self.offset
        return replace(self, treated=group_rows(self.design.features, _keys(self.design), y, rows))


def _keys(design: Design) -> np.ndarray:
    # Twins must also agree on the columns of `exact` and `caliper`.
    return profile_keys(design.features, [*design.exact, *(column for column, _ in design.calipers)])
