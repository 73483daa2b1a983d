"""Build the index of a leaf's controls: a k-d tree with a bounding box at each node.

`nodes` has a row a node: first point, end of its points, and left child (0 for a bucket). `codes` has a row a
column: each point's place in its bucket's box, in one byte, which is small enough to stay in the cache.
"""

import numpy as np

from m5c.matching.kernels import kernel, summing_kernel

STEPS = 255
_SAMPLE = 48


@summing_kernel
def build(x: np.ndarray, members: np.ndarray, weights: np.ndarray, bucket: int) -> np.ndarray:
    """Reorder `members` into a tree, cutting each node at the mean of its most spread weighted column."""
    p = x.shape[1]
    nodes = np.empty((2 * len(members), 3), np.int64)
    nodes[0, 0], nodes[0, 1] = 0, len(members)
    first, second, right = np.empty(p), np.empty(p), np.empty(len(members) + 1, np.int64)
    pending, n_pending, n_nodes = np.zeros(len(members) + 1, np.int64), 1, 1
    while n_pending:
        n_pending -= 1
        node = pending[n_pending]
        start, stop = nodes[node, 0], nodes[node, 1]
        nodes[node, 2] = 0
        if stop - start <= bucket:
            continue
        origin, n = members[start], 0
        for j in range(p):
            first[j] = second[j] = 0.0
        for at in range(start, stop, max(1, (stop - start) // _SAMPLE)):
            n += 1
            for j in range(p):
                gap = x[members[at], j] - x[origin, j]
                first[j] += gap
                second[j] += gap * gap
        column, widest = 0, -1.0
        for j in range(p):
            width = weights[j] * (second[j] - first[j] * first[j] / n)
            if width > widest:
                column, widest = j, width
        cut, middle, n_right = x[origin, column] + first[column] / n, start, 0
        for at in range(start, stop):
            member = members[at]
            left = x[member, column] <= cut
            members[middle] = member
            right[n_right] = member
            middle += left
            n_right += 1 - left
        for at in range(n_right):
            members[middle + at] = right[at]
        if middle in (start, stop):
            middle = (start + stop) // 2
        nodes[node, 2] = n_nodes
        nodes[n_nodes, 0], nodes[n_nodes, 1] = start, middle
        nodes[n_nodes + 1, 0], nodes[n_nodes + 1, 1] = middle, stop
        pending[n_pending], pending[n_pending + 1] = n_nodes + 1, n_nodes
        n_pending += 2
        n_nodes += 2
    return nodes[:n_nodes].copy()


@kernel
def sketch(x: np.ndarray, members: np.ndarray, nodes: np.ndarray, codes: np.ndarray, offset: int) -> np.ndarray:
    """Each bucket's lowest and highest value in every column. Its points' codes are written from `offset` on."""
    p = x.shape[1]
    boxes, low, high = np.empty((len(nodes), 2, p)), np.empty(p), np.empty(p)
    for node in range(len(nodes)):
        if nodes[node, 2]:
            continue
        for j in range(p):
            low[j], high[j] = np.inf, -np.inf
        for at in range(nodes[node, 0], nodes[node, 1]):
            for j in range(p):
                value = x[members[at], j]
                low[j], high[j] = value if value < low[j] else low[j], value if value > high[j] else high[j]
        for j in range(p):
            boxes[node, 0, j], boxes[node, 1, j] = low[j], high[j]
            if high[j] > low[j]:
                for at in range(nodes[node, 0], nodes[node, 1]):
                    codes[j, offset + at] = np.uint8((x[members[at], j] - low[j]) / (high[j] - low[j]) * STEPS + 0.5)
    return boxes


@kernel
def enclose(nodes: np.ndarray, boxes: np.ndarray) -> None:
    """Give each inner node the box around its children's."""
    for node in range(len(nodes) - 1, -1, -1):
        left = nodes[node, 2]
        for j in range(boxes.shape[2] if left else 0):
            boxes[node, 0, j] = min(boxes[left, 0, j], boxes[left + 1, 0, j])
            boxes[node, 1, j] = max(boxes[left, 1, j], boxes[left + 1, 1, j])
