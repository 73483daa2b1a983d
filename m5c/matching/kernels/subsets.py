"""The exact solver of the integer program: a meet-in-the-middle search over subsets of the candidates."""

import numpy as np

from m5c.matching.kernels import kernel

# A subset's preference, to be added up over its members: its size first, then the nearness of its members.
SIZE_UNIT = 1 << 20
_SIEVED, _CELLS = 10, 32
_ONE, _ALL = np.uint64(1), ~np.uint64(0)
# The 64 powers of two leave different remainders by 67, which finds a bit's place.
_PLACE = np.zeros(67, np.int64)
_PLACE[[2**place % 67 for place in range(64)]] = range(64)


@kernel
def _greedy_bound(d: np.ndarray, least: int) -> float:
    """The ε of a good subset: add whichever candidate leaves the smallest imbalance."""
    n, p = d.shape
    total, taken, bound = np.zeros(p), np.zeros(n, np.bool_), np.inf
    for size in range(1, min(n, max(least + 1, 4)) + 1):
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

    # Keep the columns that can matter, widest first.
    columns, p = np.empty(width, np.int64), 0
    for j in range(width):
        if above[j] - below[j] > 0:
            place = p
            while place and above[columns[place - 1]] - below[columns[place - 1]] < above[j] - below[j]:
                columns[place] = columns[place - 1]
                place -= 1
            columns[place] = j
            p += 1
    d, low, high = np.zeros((n, max(p, 1))), np.zeros(max(p, 1)), np.zeros(max(p, 1))
    for j in range(p):
        low[j], high[j] = below[columns[j]], above[columns[j]]
        for i in range(n):
            d[i, j] = full[i, columns[j]]
    p = max(p, 1)
    items, n_items = np.empty(n, np.int64), 0
    for i in range(n):
        items[n_items] = i
        n_items += live[i]

    size = tags.shape[1]
    left, right = space[0, : size * p].reshape(size, p), space[1, : size * p].reshape(size, p)
    middle = n_items // 2
    n_left = _half(d, items[:middle], radius, low, high, bound, left, tags[0], reach[0])
    n_right = _half(d, items[middle:n_items], radius, low, high, bound, right, tags[1], reach[1])
    return _best_pair(left[:n_left], right[:n_right], tags, reach, low, high, least, bound, tolerance)


@kernel
def _size(preference: int) -> int:
    return (preference + SIZE_UNIT - 1) // SIZE_UNIT


@kernel
def _bucket(value: float, origin: float, density: float, n: int) -> np.uint32:
    return np.uint32(min(max(int((value - origin) * density), 0), n - 1))


@kernel
def _cells(sums: np.ndarray, scale: float) -> np.ndarray:
    """Each sum's cell. The outermost take all beyond them, and cells c and `_CELLS - 1 - c` hold opposite values."""
    flat, cells = sums.reshape(-1), np.empty(sums.size, np.uint8)
    for at in range(len(flat)):
        place = flat[at] * scale + _CELLS / 2
        cells[at] = np.uint8(np.int32(0.0 if place < 0 else _CELLS - 1.0 if place > _CELLS - 1 else place))
    return cells.reshape(sums.shape)


@kernel
def _sieve(
    sums: np.ndarray, tags: np.ndarray, origin: float, density: float, scale: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Index one half's subsets, so that 64 at a time can be ruled out as partners.

    `source` lists them in buckets along the widest column, and `starts` says where each bucket begins. Each
    next column is cut into cells: a bit of `under[word, cell, j]` is set if its subset lies in an earlier cell.
    For j = 0 the cells are the subsets' sizes.
    """
    n, sieved, cells = len(sums), min(sums.shape[1], _SIEVED), _cells(sums, scale)
    starts, source = np.zeros(n + 2, np.uint32), np.empty(n, np.uint32)
    for k in range(n):
        starts[_bucket(sums[k, 0], origin, density, n) + 2] += 1
    for at in range(2, n + 2):
        starts[at] += starts[at - 1]
    under = np.zeros(((n + 63) // 64, _CELLS + 1, sieved), np.uint64)
    for k in range(n):
        bucket = _bucket(sums[k, 0], origin, density, n) + 1
        at = starts[bucket]
        starts[bucket] += 1
        source[at], cells[k, 0] = k, _size(tags[k, 1])
        for j in range(sieved):
            under[at >> 6, cells[k, j] + 1, j] |= _ONE << np.uint64(at & 63)
    for word in range(len(under)):
        for j in range(sieved):
            bits = np.uint64(0)
            for cell in range(_CELLS + 1):
                bits |= under[word, cell, j]
                under[word, cell, j] = bits
    return source, starts, under


@kernel
def _best_pair(
    left: np.ndarray,
    right: np.ndarray,
    tags: np.ndarray,
    reach: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    least: int,
    bound: float,
    tolerance: float,
) -> int:
    """The best union of a subset from each half, as a bit mask."""
    n_right, p = right.shape
    origin, density = low[0], n_right / max(high[0] - low[0], tolerance)
    # The cells cover the middle of the second widest column, and several times the bound.
    scale = _CELLS / max(0.6 * (high[min(p - 1, 1)] - low[min(p - 1, 1)]), 6 * bound)
    source, starts, under = _sieve(right, tags[1], origin, density, scale)
    cells = _cells(left, scale)
    best_mask, best_epsilon, best_a, best_preference, telling = 0, np.inf, np.inf, 0, 0
    for h in range(len(left)):
        start = starts[_bucket(-left[h, 0] - bound, origin, density, n_right)]
        stop = starts[_bucket(-left[h, 0] + bound, origin, density, n_right) + 1]
        margin, lacking = int(bound * scale + 1e-6) + 1, min(max(least - _size(tags[0, h, 1]), 0), _CELLS)
        for word in range(start >> 6, (stop + 63) >> 6 if stop > start else 0):
            bits = _ALL << np.uint64(max(start - 64 * word, 0)) & _ALL >> np.uint64(max(64 * word + 64 - stop, 0))
            bits &= ~under[word, lacking, 0]
            for j in range(1, under.shape[2]):
                opposite = _CELLS - 1 - cells[h, j]
                bits &= under[word, np.uint64(min(opposite + margin + 1, _CELLS)), j]
                bits &= ~under[word, np.uint64(max(opposite - margin, 0)), j]
            while bits:
                k = source[64 * word + _PLACE[(bits & ~(bits - _ONE)) % np.uint64(67)]]
                bits &= bits - _ONE
                a, mask = max(reach[0, h], reach[1, k]), tags[0, h, 0] | tags[1, k, 0]
                preference = tags[0, h, 1] + tags[1, k, 1]
                preferred = (preference > best_preference) | (preference == best_preference) & (mask < best_mask)
                wins_tie = (a < best_a - tolerance) | (a <= best_a + tolerance) & preferred
                # A pair that would lose a tie matters only if it lowers ε by more than rounding. The column that
                # ruled out the last pair usually rules out this one.
                needed = bound if wins_tie else best_epsilon - 1e-5 * tolerance
                if abs(left[h, telling] + right[k, telling]) > needed:
                    continue
                epsilon = 0.0
                for j in range(p):
                    epsilon = max(epsilon, abs(left[h, j] + right[k, j]))
                    if epsilon > needed:
                        telling = j
                        break
                if epsilon > needed:
                    continue
                if wins_tie or epsilon < best_epsilon - tolerance:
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
    space = np.empty((2, subsets * p))
    tags, reach = np.empty((2, subsets, 2), np.int64), np.empty((2, subsets))
    for unit in range(n_units):
        n = sizes[unit]
        if n:
            mask = _solve(deviations[unit, :n], min(least, n), tolerance, space, tags, reach)
            for i in range(n):
                chosen[unit, i] = mask >> i & 1
    return chosen
