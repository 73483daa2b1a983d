"""The exact solver of the integer program: a meet-in-the-middle search over subsets of the candidates."""

import numpy as np

from m5c.kernels import kernel

# A subset's preference, to be added up over its members: its size first, then the nearness of its members.
SIZE_UNIT = 1 << 20


@kernel
def _greedy_bound(d: np.ndarray, least: int) -> float:
    """The ε of a good subset: add whichever candidate leaves the smallest imbalance."""
    n, p = d.shape
    total, taken, bound = np.zeros(p), np.zeros(n, np.bool_), np.inf
    for size in range(1, min(n, least + 3) + 1):
        pick, smallest = 0, np.inf
        for i in range(n):
            if not taken[i]:
                square = 0.0
                for j in range(p):
                    square += (total[j] + d[i, j]) ** 2
                if square < smallest:
                    pick, smallest = i, square
        taken[pick], epsilon = True, 0.0
        for j in range(p):
            total[j] += d[pick, j]
            epsilon = max(epsilon, abs(total[j]))
        if size >= least:
            bound = min(bound, epsilon)
    return bound


@kernel
def _half(
    d: np.ndarray,
    items: np.ndarray,
    radius: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    bound: float,
    sums: np.ndarray,
    tags: np.ndarray,
    reach: np.ndarray,
) -> int:
    """List the subsets of `items` that the other candidates could still bring within `bound`.

    `low` and `high` are the sums of all negative and all positive deviations. For each subset this fills in
    its sum, its members and preference (`tags`), and its a (`reach`).
    """
    p = d.shape[1]
    floor, ceiling = np.empty(p), np.empty(p)
    for j in range(p):
        sums[0, j], floor[j], ceiling[j] = 0.0, -bound - high[j], bound - low[j]
    tags[0, 0], tags[0, 1], reach[0] = 0, 0, 0.0
    count, previous = 1, -1
    for item in items:
        twin = previous >= 0
        for j in range(p):
            floor[j] += max(d[item, j], 0.0)
            ceiling[j] += min(d[item, j], 0.0)
            twin = twin and d[item, j] == d[previous, j]
        # Twins are interchangeable, so the second is taken only with the first.
        needed = 1 << previous if twin else 0
        new = count
        for old in range(count):
            if tags[old, 0] & needed != needed:
                continue
            hopeless = False
            for j in range(p):
                value = sums[old, j] + d[item, j]
                sums[new, j] = value
                hopeless |= (value < floor[j]) | (value > ceiling[j])
            tags[new, 0], tags[new, 1] = tags[old, 0] | 1 << item, tags[old, 1] + SIZE_UNIT - item
            reach[new] = max(reach[old], radius[item])
            new += not hopeless
        count, previous = new, item
    return count


@kernel
def _solve(
    full: np.ndarray, least: int, tolerance: float, space: np.ndarray, tags: np.ndarray, reach: np.ndarray
) -> int:
    """The best subset of the rows of `full`, as a bit mask."""
    n, width = full.shape
    radius, live = np.zeros(n), np.ones(n, np.bool_)
    for i in range(n):
        for j in range(width):
            radius[i] = max(radius[i], abs(full[i, j]))
    bound = _greedy_bound(full, least) + 2 * tolerance

    # Drop each candidate that all the others together cannot cancel.
    below, above, dropped = np.empty(width), np.empty(width), True
    while dropped:
        dropped = False
        for j in range(width):
            below[j] = above[j] = 0.0
        for i in range(n):
            if live[i]:
                for j in range(width):
                    below[j] += min(full[i, j], 0.0)
                    above[j] += max(full[i, j], 0.0)
        for i in range(n):
            if live[i]:
                for j in range(width):
                    if full[i, j] + below[j] > bound or full[i, j] + above[j] < -bound:
                        live[i], dropped = False, True

    # Keep the columns that can matter, widest first, and at least the three that the scan looks at.
    columns, p = np.empty(width, np.int64), 0
    for j in range(width):
        if above[j] - below[j] > 0:
            place = p
            while place and above[columns[place - 1]] - below[columns[place - 1]] < above[j] - below[j]:
                columns[place] = columns[place - 1]
                place -= 1
            columns[place] = j
            p += 1
    d, low, high = np.zeros((n, max(p, 3))), np.zeros(max(p, 3)), np.zeros(max(p, 3))
    for j in range(p):
        low[j], high[j] = below[columns[j]], above[columns[j]]
        for i in range(n):
            d[i, j] = full[i, columns[j]]
    p = max(p, 3)
    items, n_items = np.empty(n, np.int64), 0
    for i in range(n):
        items[n_items] = i
        n_items += live[i]

    size = tags.shape[1]
    left, right = space[0, : size * p].reshape(size, p), space[1, : size * p].reshape(size, p)
    middle = n_items // 2
    n_left = _half(d, items[:middle], radius, low, high, bound, left, tags[0], reach[0])
    n_right = _half(d, items[middle:n_items], radius, low, high, bound, right, tags[1], reach[1])

    # Sort the right half into buckets along the widest column.
    origin, density = low[0], n_right / max(high[0] - low[0], tolerance)
    ends, source, lead = np.zeros(n_right + 3, np.int64), np.empty(n_right, np.int64), np.empty((3, n_right))
    for k in range(n_right):
        ends[min(max(int((right[k, 0] - origin) * density), 0), n_right) + 2] += 1
    for bucket in range(2, n_right + 3):
        ends[bucket] += ends[bucket - 1]
    for k in range(n_right):
        bucket = min(max(int((right[k, 0] - origin) * density), 0), n_right) + 1
        at = ends[bucket]
        ends[bucket] += 1
        source[at], lead[0, at], lead[1, at], lead[2, at] = k, right[k, 0], right[k, 1], right[k, 2]

    best_mask, best_epsilon, best_a, best_preference = 0, np.inf, np.inf, 0
    for h in range(n_left):
        first, second, third = left[h, 0], left[h, 1], left[h, 2]
        lowest = min(max((-first - bound - origin) * density, 0.0), n_right)
        highest = min(max((-first + bound - origin) * density, 0.0), n_right)
        for at in range(ends[int(lowest)], ends[int(highest) + 1]):
            epsilon = max(abs(first + lead[0, at]), abs(second + lead[1, at]), abs(third + lead[2, at]))
            if epsilon > bound:
                continue
            k = source[at]
            preference = tags[0, h, 1] + tags[1, k, 1]
            if preference <= (least - 1) * SIZE_UNIT:
                continue
            for j in range(3, p):
                epsilon = max(epsilon, abs(left[h, j] + right[k, j]))
                if epsilon > bound:
                    break
            if epsilon > bound:
                continue
            a, mask = max(reach[0, h], reach[1, k]), tags[0, h, 0] | tags[1, k, 0]
            if epsilon < best_epsilon - tolerance:
                better = True
            elif abs(a - best_a) > tolerance:
                better = a < best_a
            else:
                better = preference > best_preference or (preference == best_preference and mask < best_mask)
            if better:
                best_mask, best_a, best_preference = mask, a, preference
            best_epsilon = min(best_epsilon, epsilon)
            bound = min(bound, best_epsilon + tolerance)
    return best_mask


@kernel
def choose(deviations: np.ndarray, sizes: np.ndarray, least: int, tolerance: float) -> np.ndarray:
    """For each unit, a flag for each of its `sizes[unit]` candidates: is it in the best subset?"""
    n_units, psi, p = deviations.shape
    chosen, most = np.zeros((n_units, psi), np.bool_), 0
    for size in sizes:
        most = max(most, size)
    subsets = 1 << (most + 1) // 2
    space = np.empty((2, subsets * max(p, 3)))
    tags, reach = np.empty((2, subsets, 2), np.int64), np.empty((2, subsets))
    for unit in range(n_units):
        n = sizes[unit]
        if n:
            mask = _solve(deviations[unit, :n], min(least, n), tolerance, space, tags, reach)
            for i in range(n):
                chosen[unit, i] = mask >> i & 1
    return chosen
