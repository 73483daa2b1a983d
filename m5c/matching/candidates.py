"""Each treated unit's ψ nearest controls within its leaf, and the analyst's constraints around them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from m5c._utils.errors import quoted
from m5c._utils.threads import blocks, parallel_map
from m5c.data.patterns import CovariatePatterns
from m5c.data.sample import Sample
from m5c.matching.kernels import kdtree, neighbours

# An index of more points than this is cut into branches, which are built side by side.
_BRANCH = 32_768


@dataclass(frozen=True, eq=False)
class Constraints:
    """`exact`, `caliper` and `cluster` as extra columns, in each of which a control must be within reach.

    The cluster's reach is negative, which means that a control must differ.
    """

    columns: list[np.ndarray]
    reach: np.ndarray
    descriptions: list[str]

    @classmethod
    def of(cls, sample: Sample) -> "Constraints":
        design, columns, reach, descriptions = sample.design, [], [], []
        for column in design.exact:
            columns.append(column.codes.astype(float))
            reach.append(0.5)
            descriptions.append(f"the same {quoted(column.name)}")
        for column, width in design.calipers:
            columns.append(column.values())
            # In floating point 0.4 - 0.1 exceeds 0.3, which the user means to allow.
            reach.append(width + 4 * float(np.spacing(np.abs(column.levels).max())))
            descriptions.append(f"{quoted(column.name)} within {width:g}")
        if design.cluster and sample.bars_own_cluster:
            columns.append(design.cluster.codes.astype(float))
            reach.append(-1)
            descriptions.append(f"another {quoted(design.cluster.name)}")
        return cls(columns, np.array(reach, dtype=float), descriptions)

    def attach(self, patterns: CovariatePatterns) -> np.ndarray:
        """The patterns' features, followed by the constrained columns. Twins from several clusters are in none."""
        if not self.columns:
            return patterns.x
        values, starts = np.array([column[patterns.rows] for column in self.columns]).T, patterns.start[:-1]
        lowest = np.minimum.reduceat(values, starts)
        return np.column_stack([patterns.x, np.where(lowest == np.maximum.reduceat(values, starts), lowest, -1)])

    def reasons(self, treated_rows: np.ndarray, control_rows: np.ndarray) -> list[str]:
        """Why these controls offer each treated row no candidate: the constraint that none passes, or all."""
        reasons = np.full(len(treated_rows), " and ".join(self.descriptions), dtype=object)
        for column, reach, description in zip(self.columns, self.reach, self.descriptions, strict=True):
            offered, wanted = np.sort(column[control_rows]), column[treated_rows]
            alone = np.searchsorted(offered, wanted - reach) == np.searchsorted(offered, wanted + reach, "right")
            reasons[alone & (reach >= 0)] = description
        return list(reasons)


class LeafIndex:
    """A spatial index of one leaf's controls. It is exact for any weights, and fastest near its own."""

    def __init__(
        self, points: np.ndarray, counts: np.ndarray, members: np.ndarray, weights: np.ndarray, reach: np.ndarray
    ) -> None:
        self.members, self.counts, self.reach = members.copy(), counts, reach
        # A constraint outweighs any distance, and weightless columns still break ties.
        shape = np.concatenate([weights / weights.max() + 1e-9, (reach >= 0) / np.maximum(reach, 1e-100) ** 2])
        self.points, self.codes = points, np.zeros((points.shape[1], len(members) + neighbours.LANES), np.uint8)
        trunk = kdtree.build(points, self.members, shape, max(_BRANCH, len(members) // 6))

        def grow(node: int) -> tuple[np.ndarray, np.ndarray]:
            start, stop = trunk[node, :2]
            branch = kdtree.build(points, self.members[start:stop], shape, neighbours.BUCKET)
            boxes = kdtree.sketch(points, self.members[start:stop], branch, self.codes, start)
            return branch + [start, start, 0], boxes

        # Each branch's root takes the place of a tip of the trunk, and its other nodes go at the end.
        tips = np.flatnonzero(trunk[:, 2] == 0).tolist()
        nodes, boxes = [trunk], [np.empty((len(trunk), 2, points.shape[1]))]
        for tip, (branch, its_boxes) in zip(tips, parallel_map(grow, tips, self.codes.size), strict=True):
            branch[branch[:, 2] > 0, 2] += sum(map(len, nodes)) - 1
            nodes[0][tip], boxes[0][tip] = branch[0], its_boxes[0]
            nodes.append(branch[1:])
            boxes.append(its_boxes[1:])
        self.nodes, self.boxes = np.concatenate(nodes), np.concatenate(boxes)
        kdtree.enclose(self.nodes, self.boxes)

    def nearest(self, targets: np.ndarray, weights: np.ndarray, psi: int) -> np.ndarray:
        """The `psi` nearest controls by sqrt(Σ weights·gap²), as pattern numbers padded with -1."""
        index = (self.points, self.members, self.counts, self.nodes, self.boxes, self.codes)
        return neighbours.search(*index, targets, weights / weights.max(), self.reach, psi)

    def measured(
        self, targets: np.ndarray, weights: np.ndarray, units: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """`nearest` for some of the targets and any count, with the distances. No control may have a twin."""
        p = len(weights)

        def search(part: slice) -> tuple[np.ndarray, np.ndarray]:
            some = targets[units[part]]
            near = (
                self.nearest(some, weights, count)
                if count**2 < 4 * len(self.members)
                else self._scan(some, weights, count)
            )
            gaps = self.points[near, :p] - some[:, None, :p]
            return near, np.sqrt(gaps**2 @ weights)

        found = parallel_map(search, blocks(len(units), int(np.clip(2**14 // count, 1, 128))))
        return np.concatenate([near for near, _ in found]), np.concatenate([distances for _, distances in found])

    def _scan(self, targets: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
        """Measure every control. The index keeps its list sorted as it goes, which is slow for a long one."""
        p, points = len(weights), self._own_points
        squares = (
            np.einsum("ij,ij,j->i", points[:, :p], points[:, :p], weights)
            - 2 * (targets[:, :p] * weights) @ points[:, :p].T
        )
        for j, reach in enumerate(self.reach, p):
            gaps = np.abs(points[:, j] - targets[:, j, None])
            squares[gaps > reach if reach >= 0 else gaps == 0] = np.inf
        near, size = np.full((len(targets), count), -1, np.int32), min(count, len(points))
        for row, values in zip(near, squares.round(11), strict=True):
            within = np.flatnonzero(values <= min(np.partition(values, size - 1)[size - 1], 1e300))
            best = within[np.argsort(values[within], kind="stable")[:size]]
            row[: len(best)] = self._sorted_members[best]
        return near

    @cached_property
    def _sorted_members(self) -> np.ndarray:
        return np.sort(self.members)

    @cached_property
    def _own_points(self) -> np.ndarray:
        return self.points if len(self.members) == len(self.points) else self.points[self._sorted_members]
