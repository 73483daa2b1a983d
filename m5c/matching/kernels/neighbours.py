"""An exact nearest-neighbour search in the index of `kdtree`.

The libraries' trees cannot count twins, keep to a caliper or break ties by value, and need rebuilding for
new weights. The one-byte codes only rule points out; those that are left are measured in full.
"""

import numpy as np

from m5c.matching.kernels import kernel, summing_kernel
from m5c.matching.kernels.kdtree import STEPS

# The most points in a bucket. They are screened `LANES` at a time, so `codes` needs that many spare at its end.
BUCKET = 192
LANES = 64


@summing_kernel
def search(
    points: np.ndarray,
    members: np.ndarray,
    counts: np.ndarray,
    nodes: np.ndarray,
    boxes: np.ndarray,
    codes: np.ndarray,
    targets: np.ndarray,
    weights: np.ndarray,
    reach: np.ndarray,
    psi: int,
) -> np.ndarray:
    """For each target, its `psi` nearest controls as pattern numbers, a twin repeated, padded with -1.

    The last `len(reach)` columns are no part of the distance: a control must be within reach in each,
    or, where the reach is negative, must differ.
    Ties go to the smaller unweighted distance, then to the lower pattern number.
    """
    p = len(weights)
    found = np.empty((len(targets), psi), np.int32)
    stack, floors = np.empty(len(nodes) + 1, np.int64), np.empty(len(nodes) + 1)
    roots, lines, varied = np.empty(p), np.empty((p + 4, 2), np.float32), np.empty(p + 4, np.int64)
    rough, lanes = np.empty(BUCKET + LANES, np.float32), np.empty(BUCKET + 1, np.int64)
    # A point that its codes cannot rule out waits, with its least distance, while the limit tightens.
    room = 8 * psi + BUCKET
    waiting, lowers, uppers = np.empty(room, np.int64), np.empty(room), np.empty(psi)
    who, distances = np.empty(psi + room, np.int64), np.empty((psi + room, 2))
    for j in range(p):
        roots[j] = np.sqrt(weights[j])
    for unit in range(len(targets)):
        target = targets[unit]
        n_kept = n_waiting = 0
        limit = tied = plain_limit = np.inf
        for at in range(psi):
            uppers[at] = np.inf
        stack[0], floors[0], depth = 0, 0.0, 1
        while depth or n_waiting:
            if n_waiting > 8 * psi or not depth:
                n_listed = n_kept
                for at in range(n_waiting):
                    who[n_listed] = members[waiting[at]]
                    n_listed += lowers[at] <= limit
                n_kept, full = _keep_nearest(points, counts, target, weights, psi, who, distances, n_kept, n_listed)
                if full:
                    worst, plain = distances[n_kept - 1, 0], distances[n_kept - 1, 1]
                    limit, tied, plain_limit = (
                        worst + 2 * _slack(worst),
                        worst - _slack(worst) / 2,
                        plain + _slack(plain),
                    )
                n_waiting = 0
                continue
            depth -= 1
            node = stack[depth]
            if floors[depth] > limit:
                continue
            outside = False
            for j in range(p, p + len(reach)):
                outside |= _gap(boxes[node, 0, j], boxes[node, 1, j], target[j]) > reach[j - p] >= 0
            if floors[depth] >= tied:
                unweighted = 0.0
                for j in range(p):
                    unweighted += _gap(boxes[node, 0, j], boxes[node, 1, j], target[j]) ** 2
                outside |= unweighted > plain_limit
            if outside:
                continue
            left = nodes[node, 2]
            if left:
                to_left = to_right = 0.0
                for j in range(p):
                    to_left += weights[j] * _gap(boxes[left, 0, j], boxes[left, 1, j], target[j]) ** 2
                    to_right += weights[j] * _gap(boxes[left + 1, 0, j], boxes[left + 1, 1, j], target[j]) ** 2
                swap = to_left > to_right
                stack[depth], floors[depth] = left + 1 - swap, max(to_left, to_right)
                stack[depth + 1], floors[depth + 1] = left + swap, min(to_left, to_right)
                depth += 2
                continue
            start, size = nodes[node, 0], nodes[node, 1] - nodes[node, 0]
            shared, blur = _rough_distances(boxes, node, codes, start, size, target, roots, lines, varied, rough)
            for at in range(_within(rough, size, (1.001 * np.sqrt(max(limit - shared, 0.0)) + blur) ** 2, lanes)):
                point, root, outside = start + lanes[at], np.sqrt(rough[lanes[at]]), False
                for j in range(p, p + len(reach)):
                    gap = abs(points[members[point], j] - target[j])
                    outside |= gap > reach[j - p] if reach[j - p] >= 0 else gap == 0
                if not outside:
                    waiting[n_waiting], lowers[n_waiting] = point, shared + max(0.9999 * root - blur, 0.0) ** 2
                    n_waiting += 1
                    _keep_least(uppers, shared + (1.0001 * root + blur) ** 2)
            limit = min(limit, uppers[psi - 1] + 2 * _slack(uppers[psi - 1]))
        slot = 0
        for place in range(n_kept):
            for _ in range(min(counts[who[place]], psi - slot)):
                found[unit, slot] = who[place]
                slot += 1
        for rest in range(slot, psi):
            found[unit, rest] = -1
    return found


@summing_kernel
def _rough_distances(
    boxes: np.ndarray,
    node: int,
    codes: np.ndarray,
    start: int,
    size: int,
    target: np.ndarray,
    roots: np.ndarray,
    lines: np.ndarray,
    varied: np.ndarray,
    rough: np.ndarray,
) -> tuple[float, float]:
    """Fill `rough` with a bucket's squared distances in the columns that vary within it, going by the codes.

    Returns the squared distance in the other columns, and how far the root of a rough one can be out.
    """
    n_varied, shared, blur = np.uint64(0), 0.0, 0.0
    for j in range(len(roots)):
        # The weighted gap is `step * code + gap`, to within half a step.
        step = roots[j] * (boxes[node, 1, j] - boxes[node, 0, j]) * (1 / STEPS)
        gap = roots[j] * (boxes[node, 0, j] - target[j])
        varied[n_varied], lines[n_varied, 0], lines[n_varied, 1] = j, step, gap
        n_varied += np.uint64(step > 0)
        shared += 0.0 if step > 0 else gap * gap
        blur += step * step
    for at in range(np.int64(n_varied), np.int64(n_varied) + 4):
        varied[at], lines[at, 0], lines[at, 1] = 0, 0, 0
    for first in range(0, size, LANES):
        for lane in range(LANES):
            rough[np.uint64(first + lane)] = 0
    for at in range(0, np.int64(n_varied), 4):
        j, k, m, n = varied[at], varied[at + 1], varied[at + 2], varied[at + 3]
        sj, sk, sm, sn = lines[at, 0], lines[at + 1, 0], lines[at + 2, 0], lines[at + 3, 0]
        gj, gk, gm, gn = lines[at, 1], lines[at + 1, 1], lines[at + 2, 1], lines[at + 3, 1]
        for lane in range((size + LANES - 1) // LANES * LANES):
            point = np.uint64(start + lane)
            a, b = sj * np.float32(codes[j, point]) + gj, sk * np.float32(codes[k, point]) + gk
            c, d = sm * np.float32(codes[m, point]) + gm, sn * np.float32(codes[n, point]) + gn
            rough[lane] += a * a + b * b + c * c + d * d
    # This margin, like those in `search`, covers single precision.
    return shared, 0.501 * np.sqrt(blur)


@kernel
def _within(values: np.ndarray, size: int, cutoff: float, places: np.ndarray) -> int:
    """List the places of those of the first `size` values that are at most `cutoff`, and count them."""
    count, single = 0, np.float32(cutoff)
    for first in range(0, size, LANES):
        some = False
        for lane in range(LANES):
            some |= values[np.uint64(first + lane)] <= single
        for at in range(first, min(first + LANES, size) if some else 0):
            places[np.uint64(count)] = at
            count += values[np.uint64(at)] <= single
    return count


@kernel
def _keep_least(values: np.ndarray, value: float) -> None:
    """Put `value` among the ascending `values`, if it is less than the last, which goes."""
    place = len(values) - 1
    if value < values[place]:
        while place and values[np.uint64(place - 1)] > value:
            values[np.uint64(place)] = values[np.uint64(place - 1)]
            place -= 1
        values[place] = value


@summing_kernel
def _keep_nearest(
    points: np.ndarray,
    counts: np.ndarray,
    target: np.ndarray,
    weights: np.ndarray,
    psi: int,
    who: np.ndarray,
    distances: np.ndarray,
    n_kept: int,
    n_listed: int,
) -> tuple[int, bool]:
    """Measure the patterns listed in `who` after the kept ones, and sort them in.

    Returns how many patterns hold the `psi` nearest controls, and whether there are that many controls.
    """
    n_controls = 0
    for at in range(n_kept):
        n_controls += counts[who[at]]
    for at in range(n_kept, n_listed):
        distance = plain = 0.0
        for j in range(len(weights)):
            gap = points[who[at], j] - target[j]
            distance += weights[j] * gap * gap
            plain += gap * gap
        distances[at, 0], distances[at, 1] = distance, plain
    for at in range(n_kept, n_listed):
        member, distance, plain, place = who[at], distances[at, 0], distances[at, 1], np.uint64(n_kept)
        while place:
            other = place - np.uint64(1)
            if distances[other, 0] <= distance + _slack(distance):
                tie = abs(plain - distances[other, 1]) <= _slack(plain)
                later = member > who[other] if tie else plain > distances[other, 1]
                if later or distances[other, 0] < distance - _slack(distance):
                    break
            who[place], distances[place, 0], distances[place, 1] = who[other], distances[other, 0], distances[other, 1]
            place = other
        who[place], distances[place, 0], distances[place, 1] = member, distance, plain
        n_kept += 1
        n_controls += counts[member]
        while n_controls - counts[who[n_kept - 1]] >= psi:
            n_kept -= 1
            n_controls -= counts[who[n_kept]]
    return n_kept, n_controls >= psi


@summing_kernel
def _gap(low: float, high: float, value: float) -> float:
    below, above = low - value, value - high
    return (below if below > 0 else 0.0) + (above if above > 0 else 0.0)


@kernel
def _slack(squared: float) -> float:
    """Squared distances this close are tied; a change of unit moves them by less."""
    return 1e-9 * squared + 1e-24
