"""Keep track of which of the user's rows are in use, and why the others were set aside."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from m5c.data.treatment import CONTROL, NEITHER, TREATED

# The reasons for setting rows aside. Each one completes the sentence "We excluded 12 rows ...".
ANOTHER_ARM = "in another arm"
MISSING_VALUE = "with a missing value in a column that was used"
ZERO_WEIGHT = "with a weight of 0"


class RowCounts(NamedTuple):
    """A number of rows, by group."""

    treated: int
    controls: int
    neither: int


@dataclass(frozen=True, eq=False)
class Selection:
    """The rows of a table that are in use.

    Attributes
    ----------
    original_frame, original_groups
        The whole table, and the group of each of its rows: TREATED, CONTROL or NEITHER.
    frame, positions
        The rows in use, and the position of each one in `original_frame`.
    removed
        For each reason, the positions in `original_frame` of the rows that were set aside for it.
    """

    original_frame: pd.DataFrame
    original_groups: np.ndarray
    frame: pd.DataFrame
    positions: np.ndarray
    removed: Mapping[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of_all(cls, frame: pd.DataFrame, groups: np.ndarray) -> "Selection":
        """Return the selection in which every row is in use."""
        return cls(frame, groups, frame, np.arange(len(frame), dtype=np.int32))

    @property
    def groups(self) -> np.ndarray:
        """The group of each row in use."""
        return self.original_groups[self.positions] if self.removed else self.original_groups

    def keep(self, is_kept: np.ndarray, reason: str) -> "Selection":
        """Return the selection without the rows where `is_kept` is false."""
        removed = {**self.removed, reason: self.positions[~is_kept]}
        return replace(self, frame=self.frame[is_kept], positions=self.positions[is_kept], removed=removed)

    @property
    def set_aside(self) -> dict[str, RowCounts]:
        """For each reason, the number of rows that were set aside for it."""
        counts = {}
        for reason, positions in self.removed.items():
            groups = self.original_groups[positions]
            counts[reason] = RowCounts(
                treated=int((groups == TREATED).sum()),
                controls=int((groups == CONTROL).sum()),
                neither=int((groups == NEITHER).sum()),
            )
        return counts

    def describe_dropped(self) -> str:
        """Return a sentence for an error that dropping incomplete rows may have caused, or "" if none was dropped."""
        if MISSING_VALUE not in self.removed:
            return ""
        return (
            f"missing='drop' had removed {len(self.removed[MISSING_VALUE]):,} of the {len(self.original_frame):,} "
            "rows. To keep them, leave out the covariates that are most often missing, or use missing='impute'."
        )
