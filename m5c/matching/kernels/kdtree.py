"""Build a k-d tree of controls, which `neighbours.py` searches. Together they replace `nearest` in `plain.py`.

SciPy's `cKDTree` takes 26 s to find 20 neighbours for each treated unit in the CDC table, where this takes 0.8 s. It
also cannot keep to a caliper, count exact ties or break ties by value, and it must be rebuilt for new weights.

The tree is held in four arrays:

    members   (points,)              the indexed rows of `points`, ordered so that each node's are together
    nodes     (nodes, 3)             each node's START and STOP in `members`, and its LEFT_CHILD
    boxes     (nodes, 2, columns)    the LOW and HIGH corners of the box around each node's points
    codes     (columns, points)      each point's position within its bucket's box, from 0 to CODE_STEPS

A right child follows its left sibling, and a node with no children is a bucket. A code takes one byte, so a search can
screen a whole bucket without leaving the CPU's cache.
"""

import numpy as np

from m5c.matching.kernels import kernel, summing_kernel
from m5c.matching.kernels.inner import inner_kernel

START = 0
STOP = 1
LEFT_CHILD = 2
# The root is nobody's child, so its number can mean that there is none.
NO_CHILD = 0
LOW = 0
HIGH = 1
CODE_STEPS = 255
# A node's split is chosen from about this many of its points. A poor choice costs time, but changes no answer.
POINTS_SAMPLED = 48


@summing_kernel
def build(points: np.ndarray, members: np.ndarray, weights: np.ndarray, bucket_size: int) -> np.ndarray:
    """Return the nodes of a tree whose buckets hold at most `bucket_size` points, and reorder `members` to suit."""
    nodes = np.empty((2 * len(members), 3), np.int64)
    nodes[0, START] = 0
    nodes[0, STOP] = len(members)
    n_nodes = 1
    pending = np.empty(len(members) + 1, np.int64)
    pending[0] = 0
    n_pending = 1
    sums = np.empty(points.shape[1])
    squares = np.empty(points.shape[1])
    right_members = np.empty(len(members) + 1, np.int64)

    while n_pending > 0:
        n_pending -= 1
        node = pending[n_pending]
        start = nodes[node, START]
        stop = nodes[node, STOP]
        nodes[node, LEFT_CHILD] = NO_CHILD
        if stop - start <= bucket_size:
            continue
        column, cut = _choose_split(points, members, start, stop, weights, sums, squares)

        # Each member is written to both sides, and only the proper side's count advances. That avoids a branch which
        # the CPU could not predict.
        middle = start
        n_right = 0
        for position in range(start, stop):
            member = members[position]
            goes_left = points[member, column] <= cut
            members[middle] = member
            right_members[n_right] = member
            middle += 1 if goes_left else 0
            n_right += 0 if goes_left else 1
        for position in range(n_right):
            members[middle + position] = right_members[position]
        if middle == start or n_right == 0:
            middle = (start + stop) // 2  # The cut separated nothing, so any two halves will do.

        left = n_nodes
        right = n_nodes + 1
        n_nodes += 2
        nodes[node, LEFT_CHILD] = left
        nodes[left, START] = start
        nodes[left, STOP] = middle
        nodes[right, START] = middle
        nodes[right, STOP] = stop
        pending[n_pending] = right
        pending[n_pending + 1] = left
        n_pending += 2
    return nodes[:n_nodes]


@inner_kernel
def _choose_split(
    points: np.ndarray,
    members: np.ndarray,
    start: int,
    stop: int,
    weights: np.ndarray,
    sums: np.ndarray,
    squares: np.ndarray,
) -> tuple[int, float]:
    """Return the column with the largest weighted variance in a node, and its mean. The last two arrays are scratch."""
    n_columns = points.shape[1]
    origin = members[start]  # Measuring from one of the points keeps the sums of squares precise.
    for column in range(n_columns):
        sums[column] = 0.0
        squares[column] = 0.0
    n_sampled = 0
    for position in range(start, stop, 1 + (stop - start) // POINTS_SAMPLED):
        n_sampled += 1
        for column in range(n_columns):
            gap = points[members[position], column] - points[origin, column]
            sums[column] += gap
            squares[column] += gap * gap

    best_column = 0
    best_spread = -1.0
    for column in range(n_columns):
        spread = weights[column] * (squares[column] - sums[column] * sums[column] / n_sampled)
        if spread > best_spread:
            best_column = column
            best_spread = spread
    return best_column, points[origin, best_column] + sums[best_column] / n_sampled


@kernel
def encode_buckets(
    points: np.ndarray, members: np.ndarray, nodes: np.ndarray, codes: np.ndarray, offset: int
) -> np.ndarray:
    """Return `boxes` with each bucket's filled in, and write the members' codes into `codes` from `offset` onwards."""
    n_columns = points.shape[1]
    boxes = np.empty((len(nodes), 2, n_columns))
    low = np.empty(n_columns)
    high = np.empty(n_columns)
    for node in range(len(nodes)):
        if nodes[node, LEFT_CHILD] != NO_CHILD:
            continue
        start = nodes[node, START]
        stop = nodes[node, STOP]
        for column in range(n_columns):
            low[column] = np.inf
            high[column] = -np.inf
        for position in range(start, stop):
            for column in range(n_columns):
                value = points[members[position], column]
                low[column] = value if value < low[column] else low[column]
                high[column] = value if value > high[column] else high[column]
        for column in range(n_columns):
            boxes[node, LOW, column] = low[column]
            boxes[node, HIGH, column] = high[column]
            span = high[column] - low[column]
            if span > 0:
                for position in range(start, stop):
                    fraction = (points[members[position], column] - low[column]) / span
                    codes[column, offset + position] = np.uint8(fraction * CODE_STEPS + 0.5)
    return boxes


@kernel
def enclose_children(nodes: np.ndarray, boxes: np.ndarray) -> None:
    """Give each inner node the box around its children's boxes. Children come after their parent in `nodes`."""
    for node in range(len(nodes) - 1, -1, -1):
        left = nodes[node, LEFT_CHILD]
        if left == NO_CHILD:
            continue
        for column in range(boxes.shape[2]):
            boxes[node, LOW, column] = min(boxes[left, LOW, column], boxes[left + 1, LOW, column])
            boxes[node, HIGH, column] = max(boxes[left, HIGH, column], boxes[left + 1, HIGH, column])
