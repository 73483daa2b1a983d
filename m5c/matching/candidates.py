"""Find the controls that are nearest to a unit and that meet the constraints.

A point is a covariate pattern's encoded columns followed by its constrained values, as `Constraints.attach` gives it.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from m5c._utils.threads import blocks, parallel_map
from m5c.matching.constraints import MUST_DIFFER, within_width
from m5c.matching.kernels import kdtree, neighbours
from m5c.matching.kernels.kdtree import LEFT_CHILD, NO_CHILD, START, STOP

# A list of controls that is shorter than its array is padded with this.
NO_CONTROL = -1
# An index of more points than this is cut into about six branches, which are built in parallel.
LARGEST_BRANCH = 32_768
BRANCHES = 6
# A column with no weight in the distance still breaks ties, so the index gives it this trace of weight.
TRACE_OF_WEIGHT = 1e-9
# This stands in for a caliper of zero when the index divides by a caliper's width.
NARROWEST_WIDTH = 1e-100
# `spatial_order` keeps groups of this many neighbours together.
NEIGHBOURS_KEPT_TOGETHER = 16

# One call of the search returns about this many controls in all, for at most this many units.
CONTROLS_PER_BATCH = 16_384
UNITS_PER_BATCH = 128
# A full scan rounds squared distances to this many decimals, so that rounding error does not break a tie.
SCAN_DECIMALS = 11
# A full scan first looks at one control in every so many, to learn how far it needs to look.
SCAN_STRIDE = 16


def spatial_order(x: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the row numbers of `x` in an order that keeps nearby rows together."""
    order = np.arange(len(x))
    kdtree.build(x, order, weights + TRACE_OF_WEIGHT, NEIGHBOURS_KEPT_TOGETHER)
    return order


class LeafIndex:
    """A k-d tree of some controls. Its answers are exact for any weights, and fastest for those it was built with.

    `points` and `counts` describe all the comparison patterns, and `members` lists those to index. `weights` has one
    number for each encoded column, and `widths` one for each constraint.
    """

    def __init__(
        self, points: np.ndarray, counts: np.ndarray, members: np.ndarray, weights: np.ndarray, widths: np.ndarray
    ) -> None:
        self.points = points
        self.counts = counts
        self.members = members.copy()  # Building the tree puts these in its own order.
        self.widths = widths
        self.codes = np.zeros((points.shape[1], len(members) + neighbours.LANES), dtype=np.uint8)

        # A gap of one caliper counts like the largest possible gap on a covariate. Clusters do not shape the tree.
        constraint_weights = np.where(widths == MUST_DIFFER, 0.0, 1 / np.maximum(widths, NARROWEST_WIDTH) ** 2)
        self.split_weights = np.concatenate([weights / weights.max() + TRACE_OF_WEIGHT, constraint_weights])
        self.nodes, self.boxes = self._build(self.split_weights)

    def _build(self, split_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the tree's nodes and their bounding boxes. A short trunk is built first, and then its branches."""
        branch_size = max(LARGEST_BRANCH, len(self.members) // BRANCHES)
        trunk = kdtree.build(self.points, self.members, split_weights, branch_size)
        tips = np.flatnonzero(trunk[:, LEFT_CHILD] == NO_CHILD).tolist()

        def build_branch(tip: int) -> tuple[np.ndarray, np.ndarray]:
            start = trunk[tip, START]
            members = self.members[start : trunk[tip, STOP]]
            branch = kdtree.build(self.points, members, split_weights, neighbours.BUCKET_SIZE)
            branch_boxes = kdtree.encode_buckets(self.points, members, branch, self.codes, start)
            branch[:, [START, STOP]] += start
            return branch, branch_boxes

        branches = parallel_map(build_branch, tips, self.codes.size)
        trunk_boxes = np.empty((len(trunk), 2, self.points.shape[1]))
        nodes = [trunk]
        boxes = [trunk_boxes]
        n_nodes = len(trunk)
        # A branch's root takes the place of its tip in the trunk, and its other nodes go at the end.
        for tip, (branch, branch_boxes) in zip(tips, branches, strict=True):
            has_children = branch[:, LEFT_CHILD] != NO_CHILD
            branch[has_children, LEFT_CHILD] += n_nodes - 1
            trunk[tip] = branch[0]
            trunk_boxes[tip] = branch_boxes[0]
            nodes.append(branch[1:])
            boxes.append(branch_boxes[1:])
            n_nodes += len(branch) - 1
        all_nodes = np.concatenate(nodes)
        all_boxes = np.concatenate(boxes)
        kdtree.enclose_children(all_nodes, all_boxes)
        return all_nodes, all_boxes

    def nearest(self, targets: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
        """Return the `count` controls nearest to each target point by Σ weights·gap², of shape (targets, count).

        They are given as pattern numbers, nearest first. A pattern is repeated for each of its rows.
        """
        return neighbours.search(
            self.points,
            self.members,
            self.counts,
            self.nodes,
            self.boxes,
            self.codes,
            targets,
            weights / weights.max(),
            self.widths,
            count,
        )


class Neighbours(NamedTuple):
    """Some units' nearest controls, padded with -1, and their distances. Both have shape (units, count)."""

    controls: np.ndarray
    distances: np.ndarray


# Such a function takes the numbers of some units and a count, and finds that many neighbours for each of them.
NeighbourFinder = Callable[[np.ndarray, int], Neighbours]


class NeighbourSearch:
    """Finds any number of neighbours for the units at `targets`. Each pattern in the index must have a single row."""

    def __init__(self, index: LeafIndex, targets: np.ndarray, weights: np.ndarray) -> None:
        self.index = index
        self.targets = targets
        self.weights = weights

    def find(self, units: np.ndarray, count: int) -> Neighbours:
        """Return the `count` nearest controls of the targets numbered `units`."""
        n_columns = len(self.weights)
        found = Neighbours(np.empty((len(units), count), dtype=np.int32), np.empty((len(units), count)))
        # The index keeps its list sorted as it searches, at a cost of count². For a long list a full scan is faster.
        use_index = count**2 < 4 * len(self.index.members)

        # Similar units go one after another, so that the part of the index that they need stays in the CPU's cache.
        order = spatial_order(self.targets[units], self.index.split_weights)

        def search(block: slice) -> None:
            batch = order[block]
            targets = self.targets[units[batch]]
            controls = self.index.nearest(targets, self.weights, count) if use_index else self._scan(targets, count)
            gaps = self.index.points.take(controls, axis=0)[:, :, :n_columns]
            gaps -= targets[:, None, :n_columns]
            found.controls[batch] = controls
            found.distances[batch] = np.sqrt(gaps**2 @ self.weights)

        batch_size = int(np.clip(CONTROLS_PER_BATCH // count, 1, UNITS_PER_BATCH))
        parallel_map(search, blocks(len(units), batch_size))
        return found

    def _scan(self, targets: np.ndarray, count: int) -> np.ndarray:
        """Return the nearest controls by measuring every one. Ties go to the lower pattern number."""
        n_columns = len(self.weights)
        usable: np.ndarray | slice = slice(None)
        breaks_constraint = None
        if len(self.index.widths):
            breaks_constraint = self._breaks_constraint(targets)
            # A caliper often rules out nearly every control, and then it pays to copy out the rest.
            suits_anyone = ~breaks_constraint.all(axis=0)
            if suits_anyone.mean() < 1 / 2:
                usable = np.flatnonzero(suits_anyone)

        # These are the squared distances minus each target's own squared length, which does not affect the order.
        squares = 2 * (targets[:, :n_columns] * self.weights) @ self._member_points[usable, :n_columns].T
        np.subtract(self._squared_lengths[usable], squares, out=squares)
        if breaks_constraint is not None:
            squares[breaks_constraint[:, usable]] = np.inf

        members = self._sorted_members[usable]
        controls = np.full((len(targets), count), NO_CONTROL, dtype=np.int32)
        for unit, unit_squares in enumerate(squares):
            nearest = _positions_of_smallest(unit_squares, count)
            controls[unit, : len(nearest)] = members[nearest]
        return controls

    def _breaks_constraint(self, targets: np.ndarray) -> np.ndarray:
        """Return whether each pair of a target and an indexed control breaks a constraint."""
        target_values = targets[:, len(self.weights) :].T
        is_allowed = np.ones((len(targets), len(self._sorted_members)), dtype=bool)
        for controls, units, width in zip(self._constrained_values, target_values, self.index.widths, strict=True):
            is_allowed &= within_width(controls - units[:, None], width)
        return ~is_allowed

    @cached_property
    def _constrained_values(self) -> np.ndarray:
        return np.ascontiguousarray(self._member_points[:, len(self.weights) :].T)

    @cached_property
    def _sorted_members(self) -> np.ndarray:
        return np.sort(self.index.members)

    @cached_property
    def _member_points(self) -> np.ndarray:
        if len(self.index.members) == len(self.index.points):
            return self.index.points
        return self.index.points[self._sorted_members]

    @cached_property
    def _squared_lengths(self) -> np.ndarray:
        x = self._member_points[:, : len(self.weights)]
        return np.einsum("ij,ij,j->i", x, x, self.weights)


def _positions_of_smallest(values: np.ndarray, count: int) -> np.ndarray:
    """Return the positions of the `count` smallest finite values, in ascending order. Ties go to the earlier one."""
    upper_bound = np.inf
    subsample = values[::SCAN_STRIDE]
    if len(subsample) > count:
        upper_bound = np.partition(subsample, count)[count] + 10.0 ** (1 - SCAN_DECIMALS)
    positions = np.flatnonzero(values < upper_bound)
    rounded = values[positions].round(SCAN_DECIMALS)
    if len(positions) > count:
        small_enough = rounded <= np.partition(rounded, count - 1)[count - 1]
        positions = positions[small_enough]
        rounded = rounded[small_enough]
    return positions[np.argsort(rounded, kind="stable")[:count]]
