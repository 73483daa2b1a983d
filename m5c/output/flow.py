"""Account for every row of the table: excluded, left without a match, not selected, or in the matched sample."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from m5c.data.selection import RowCounts
from m5c.estimation.fit import Fit


class GroupFlow(NamedTuple):
    """What became of one group's eligible rows. The last three counts add up to the first."""

    analysed: int
    unmatched: int  # their effect was wanted, but they got no match
    unused: int  # they could only be matches, and nobody chose them
    matched: int


@dataclass(frozen=True)
class Flow:
    """The numbers in the flow diagram. `excluded` gives the rows that were set aside before matching, by reason."""

    excluded: Mapping[str, RowCounts]
    treated: GroupFlow
    controls: GroupFlow

    @property
    def n_analysed(self) -> int:
        """The number of rows that were eligible for matching."""
        return self.treated.analysed + self.controls.analysed

    @property
    def n_read(self) -> int:
        """The number of rows in the table."""
        return self.n_analysed + sum(sum(counts) for counts in self.excluded.values())


def follow_rows(fit: Fit) -> Flow:
    """Return what became of every row. In an ATE, a row that has no match but serves as one counts as matched."""
    is_treated = fit.design.is_treated
    is_matched = np.zeros(len(is_treated), dtype=bool)
    is_matched[fit.matched_rows] = True
    is_focal = np.zeros(len(is_treated), dtype=bool)
    for part in fit.parts:
        is_focal[part.sample.focal.rows] = True

    def follow(in_group: np.ndarray) -> GroupFlow:
        return GroupFlow(
            analysed=int(in_group.sum()),
            unmatched=int((in_group & ~is_matched & is_focal).sum()),
            unused=int((in_group & ~is_matched & ~is_focal).sum()),
            matched=int((in_group & is_matched).sum()),
        )

    return Flow(fit.design.set_aside, follow(is_treated), follow(~is_treated))
