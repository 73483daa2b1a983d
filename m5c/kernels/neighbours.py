"""An exact nearest-neighbour search: a k-d tree with a bounding box at each node.

The libraries' trees cannot count twins, keep to a caliper or break ties by value, and need rebuilding for
new weights. `nodes` has a row a node: first point, end of its points, and left child (0 for a bucket).
"""

import numpy as np

from m5c.kernels import kernel, summing_kernel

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
def bound(points: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Each node's lowest and highest value in every column."""
    p = points.shape[1]
    boxes = np.empty((len(nodes), 2, p))
    for node in range(len(nodes) - 1, -1, -1):
        low, high, left = boxes[node, 0], boxes[node, 1], nodes[node, 2]
        for j in range(p):
            low[j] = min(boxes[left, 0, j], boxes[left + 1, 0, j]) if left else np.inf
            high[j] = max(boxes[left, 1, j], boxes[left + 1, 1, j]) if left else -np.inf
        if not left:
            for at in range(nodes[node, 0], nodes[node, 1]):
                for j in range(p):
                    low[j] = min(low[j], points[at, j])
                    high[j] = max(high[j], points[at, j])
    return boxes


@summing_kernel
def search(
    points: np.ndarray,
    members: np.ndarray,
    counts: np.ndarray,
    nodes: np.ndarray,
    boxes: np.ndarray,
    targets: np.ndarray,
    weights: np.ndarray,
    reach: np.ndarray,
    psi: int,
) -> np.ndarray:
    """For each target, its `psi` nearest controls as profile numbers, a twin repeated, padded with -1.

    The last `len(reach)` columns are no part of the distance: a control must be within reach in each.
    Ties go to the smaller unweighted distance, then to the lower profile number.
    """
    p = len(weights)
    found = np.full((len(targets), psi), -1, np.int32)
    stack, floors = np.empty(len(nodes) + 1, np.int64), np.empty(len(nodes) + 1)
    near, plain, who = np.empty(psi + 1), np.empty(psi + 1), np.empty(psi + 1, np.int64)
    for unit in range(len(targets)):
        target = targets[unit]
        n_kept = n_controls = 0
        limit = tied = np.inf
        stack[0], floors[0], depth = 0, 0.0, 1
        while depth:
            depth -= 1
            node = stack[depth]
            if floors[depth] > limit:
                continue
            outside = False
            for j in range(p, p + len(reach)):
                outside |= max(boxes[node, 0, j] - target[j], target[j] - boxes[node, 1, j]) > reach[j - p]
            if floors[depth] >= tied:
                unweighted = 0.0
                for j in range(p):
                    gap = max(boxes[node, 0, j] - target[j], target[j] - boxes[node, 1, j], 0.0)
                    unweighted += gap * gap
                outside |= unweighted > plain[n_kept - 1] + _slack(plain[n_kept - 1])
            if outside:
                continue
            left = nodes[node, 2]
            if left:
                to_left = to_right = 0.0
                for j in range(p):
                    below, above = boxes[left, 0, j] - target[j], target[j] - boxes[left, 1, j]
                    gap = (below if below > 0 else 0.0) + (above if above > 0 else 0.0)
                    to_left += weights[j] * gap * gap
                    below, above = boxes[left + 1, 0, j] - target[j], target[j] - boxes[left + 1, 1, j]
                    gap = (below if below > 0 else 0.0) + (above if above > 0 else 0.0)
                    to_right += weights[j] * gap * gap
                swap = to_left > to_right
                stack[depth], floors[depth] = left + 1 - swap, max(to_left, to_right)
                stack[depth + 1], floors[depth + 1] = left + swap, min(to_left, to_right)
                depth += 2
                continue
            for at in range(nodes[node, 0], nodes[node, 1]):
                distance = 0.0
                for j in range(p):
                    gap = points[at, j] - target[j]
                    distance += weights[j] * gap * gap
                if distance > limit:
                    continue
                outside, unweighted = False, 0.0
                for j in range(p, p + len(reach)):
                    outside |= abs(points[at, j] - target[j]) > reach[j - p]
                if outside:
                    continue
                for j in range(p):
                    gap = points[at, j] - target[j]
                    unweighted += gap * gap
                place, member = n_kept, members[at]
                while place:
                    other = place - 1
                    if abs(distance - near[other]) > _slack(distance):
                        closer = distance < near[other]
                    elif abs(unweighted - plain[other]) > _slack(unweighted):
                        closer = unweighted < plain[other]
                    else:
                        closer = member < who[other]
                    if not closer:
                        break
                    near[place], plain[place], who[place] = near[other], plain[other], who[other]
                    place = other
                near[place], plain[place], who[place] = distance, unweighted, member
                n_kept += 1
                n_controls += counts[member]
                while n_controls - counts[who[n_kept - 1]] >= psi:
                    n_kept -= 1
                    n_controls -= counts[who[n_kept]]
                if n_controls >= psi:
                    worst = near[n_kept - 1]
                    limit, tied = worst + 2 * _slack(worst), worst - _slack(worst) / 2
        slot = 0
        for place in range(n_kept):
            for _ in range(min(counts[who[place]], psi - slot)):
                found[unit, slot] = who[place]
                slot += 1
    return found


@kernel
def _slack(squared: float) -> float:
    """Squared distances this close are tied; a change of unit moves them by less."""
    return 1e-9 * squared + 1e-24
