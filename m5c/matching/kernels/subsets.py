"""The exact solver of the integer program. It replaces `choose` in `plain.py`, and `program.py` defines ε and a.

It is a meet-in-the-middle search, in four steps:

1. A greedy set gives a bound, which the best ε cannot exceed.
2. Candidates that no set within the bound could hold are dropped.
3. The rest are cut into two halves, and the subsets of each half are listed with their sums.
4. Every set is the union of one subset from each half, and is within the bound only if their sums nearly cancel. An
   index of the right half (the sieve) finds those partners for each left subset, so that few pairs are measured.

A set is held as a bit mask, in which bit i says whether it holds candidate i.
"""

from typing import NamedTuple

import numpy as np

from m5c.matching.kernels import kernel
from m5c.matching.kernels.inner import inner_kernel

# A set's preference is the sum, over its members, of MEMBER_REWARD minus the candidate's rank by distance. The reward
# exceeds any sum of ranks, so a larger set is always preferred, and among equally large ones the nearer.
MEMBER_REWARD = 1 << 20
# The greedy search tries sets of up to this size, or of one more than the smallest allowed.
GREEDY_SIZE = 4
# An ε must fall by this fraction of the tolerance to count as more than rounding error.
ROUNDING_FRACTION = 1e-5

# The sieve covers this many of the widest columns, and cuts each of them into this many cells.
SIEVED_COLUMNS = 10
CELLS = 32
# The cells span this fraction of the second widest column's range, and at least this many times the bound.
CELL_RANGE_FRACTION = 0.6
CELL_RANGE_BOUNDS = 6
# A sum this close to the edge of its cell, as a fraction of the cell, may have been rounded into the next one.
CELL_ROUNDING = 1e-6
# The widest column is indexed by buckets, which are finer than cells. Its place in the cells holds the subsets' sizes.
SIZE_COLUMN = 0

# The sieve has one bit for each subset, packed into words.
WORD_BITS = 64
LOG2_WORD_BITS = 6
ONE_BIT = np.uint64(1)
ALL_BITS = ~np.uint64(0)
# The 64 powers of two all leave different remainders when divided by 67, so a table can give a lone bit's position.
BIT_MODULUS = 67
POSITION_OF_REMAINDER = np.zeros(BIT_MODULUS, np.int64)
POSITION_OF_REMAINDER[[2**position % BIT_MODULUS for position in range(WORD_BITS)]] = range(WORD_BITS)


class Subsets(NamedTuple):
    """The subsets of one half of the candidates, with room for each one's sums, mask, preference and a.

    The room for the sums is flat, because each unit uses its own number of columns.
    """

    room_for_sums: np.ndarray
    masks: np.ndarray
    preferences: np.ndarray
    a: np.ndarray


class SieveScale(NamedTuple):
    """How a sum is turned into a bucket, on the widest column, or into a cell, on the others."""

    lowest_sum: float
    buckets_per_unit: float
    n_buckets: int
    cells_per_unit: float


class Sieve(NamedTuple):
    """An index of the right half's subsets.

    Attributes
    ----------
    order
        The subsets' numbers, sorted into buckets by their sum on the widest column.
    bucket_starts
        The position in `order` at which each bucket begins.
    below
        Bit b of `below[word, cell, column]` says whether the subset at position 64·word + b of `order` lies in a cell
        before that one. Two such words therefore pick out those of 64 subsets that lie in any range of cells.
    """

    order: np.ndarray
    bucket_starts: np.ndarray
    below: np.ndarray


@kernel
def choose(deviations: np.ndarray, n_candidates: np.ndarray, min_size: int, tolerance: float) -> np.ndarray:
    """Return whether each candidate is in its unit's best set, of shape (units, candidates).

    `deviations` has shape (units, candidates, columns), and only a unit's first `n_candidates[unit]` are real. Values
    of ε or of a that are within `tolerance` of each other are tied.
    """
    n_units, psi, n_columns = deviations.shape
    chosen = np.empty((n_units, psi), np.bool_)
    most_candidates = 0
    for unit in range(n_units):
        most_candidates = max(most_candidates, n_candidates[unit])
    capacity = 1 << ((most_candidates + 1) // 2)
    left = _allocate_subsets(capacity, n_columns)
    right = _allocate_subsets(capacity, n_columns)

    # Every step is called from here, because numba compiles a function again for each level that it is nested in.
    for unit in range(n_units):
        best_mask = 0
        if n_candidates[unit] > 0:
            all_columns = deviations[unit, : n_candidates[unit]]
            required_size = min(min_size, n_candidates[unit])
            bound = _greedy_epsilon(all_columns, required_size) + 2 * tolerance
            viable, all_lowest, all_highest = _viable_candidates(all_columns, bound)
            d, lowest, highest = _widest_columns_first(all_columns, all_lowest, all_highest)

            middle = len(viable) // 2
            left_sums = _list_subsets(d, viable[:middle], lowest, highest, bound, left)
            right_sums = _list_subsets(d, viable[middle:], lowest, highest, bound, right)
            scale = _sieve_scale(lowest, highest, len(right_sums), bound, tolerance)
            left_cells = _cells_of(left_sums, scale.cells_per_unit)
            right_cells = _cells_of(right_sums, scale.cells_per_unit)
            sieve = _build_sieve(right_sums, right_cells, right.preferences, scale)
            best_mask = _best_union(
                left, left_sums, left_cells, right, right_sums, sieve, scale, required_size, bound, tolerance
            )
        for candidate in range(psi):
            chosen[unit, candidate] = (best_mask >> candidate) & 1
    return chosen


@inner_kernel
def _allocate_subsets(capacity: int, n_columns: int) -> Subsets:
    """Return the working memory for one half of the candidates."""
    masks = np.empty(capacity, np.int64)
    preferences = np.empty(capacity, np.int64)
    return Subsets(np.empty(capacity * n_columns), masks, preferences, np.empty(capacity))


@inner_kernel
def _greedy_epsilon(d: np.ndarray, min_size: int) -> float:
    """Return the ε of a good set, which is built by adding whichever candidate leaves the smallest sum of squares."""
    n_candidates, n_columns = d.shape
    totals = np.zeros(n_columns)
    taken = 0
    best_epsilon = np.inf
    for size in range(1, min(n_candidates, max(min_size + 1, GREEDY_SIZE)) + 1):
        best_candidate = 0
        best_squares = np.inf
        for candidate in range(n_candidates):
            if (taken >> candidate) & 1:
                continue
            squares = 0.0
            for column in range(n_columns):
                total = totals[column] + d[candidate, column]
                squares += total * total
            if squares < best_squares:
                best_candidate = candidate
                best_squares = squares
        taken |= 1 << best_candidate
        epsilon = 0.0
        for column in range(n_columns):
            totals[column] += d[best_candidate, column]
            epsilon = max(epsilon, abs(totals[column]))
        if size >= min_size:
            best_epsilon = min(best_epsilon, epsilon)
    return best_epsilon


@inner_kernel
def _viable_candidates(d: np.ndarray, bound: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Drop each candidate whose deviation all the others together cannot bring back within the bound.

    Returns the candidates that remain, and the lowest and the highest sum that a set of them can have on each column.
    """
    n_candidates, n_columns = d.shape
    viable = np.empty(n_candidates, np.int64)
    for candidate in range(n_candidates):
        viable[candidate] = candidate
    n_viable = n_candidates
    while True:
        lowest = np.zeros(n_columns)
        highest = np.zeros(n_columns)
        for entry in range(n_viable):
            for column in range(n_columns):
                lowest[column] += min(d[viable[entry], column], 0.0)
                highest[column] += max(d[viable[entry], column], 0.0)
        n_kept = 0
        for entry in range(n_viable):
            candidate = viable[entry]
            is_hopeless = False
            for column in range(n_columns):
                is_hopeless |= d[candidate, column] + lowest[column] > bound
                is_hopeless |= d[candidate, column] + highest[column] < -bound
            if not is_hopeless:
                viable[n_kept] = candidate
                n_kept += 1
        if n_kept == n_viable:
            return viable[:n_viable], lowest, highest
        n_viable = n_kept


@inner_kernel
def _widest_columns_first(
    d: np.ndarray, lowest: np.ndarray, highest: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the three arrays with their columns sorted by the range of their sums, leaving out those with none."""
    order = np.empty(len(lowest), np.int64)
    order[0] = 0  # If no column has a range, the first is kept, so that the arrays are not empty.
    n_kept = 0
    for column in range(len(lowest)):
        width = highest[column] - lowest[column]
        if width > 0:
            position = n_kept
            while position > 0 and highest[order[position - 1]] - lowest[order[position - 1]] < width:
                order[position] = order[position - 1]
                position -= 1
            order[position] = column
            n_kept += 1
    n_kept = max(n_kept, 1)

    sorted_d = np.empty((len(d), n_kept))
    sorted_lowest = np.empty(n_kept)
    sorted_highest = np.empty(n_kept)
    for position in range(n_kept):
        sorted_lowest[position] = lowest[order[position]]
        sorted_highest[position] = highest[order[position]]
        for candidate in range(len(d)):
            sorted_d[candidate, position] = d[candidate, order[position]]
    return sorted_d, sorted_lowest, sorted_highest


@inner_kernel
def _list_subsets(
    d: np.ndarray, half: np.ndarray, lowest: np.ndarray, highest: np.ndarray, bound: float, subsets: Subsets
) -> np.ndarray:
    """List those subsets of the candidates in `half` that the other candidates could still bring within the bound.

    This fills in `subsets`, and returns their sums, of shape (subsets, columns).
    """
    n_columns = d.shape[1]
    room_for_sums, masks, preferences, a = subsets
    sums = room_for_sums[: len(masks) * n_columns].reshape((len(masks), n_columns))
    # A subset whose sum is outside these limits cannot be rescued by the candidates that have not been considered yet.
    floor = np.empty(n_columns)
    ceiling = np.empty(n_columns)
    for column in range(n_columns):
        floor[column] = -bound - highest[column]
        ceiling[column] = bound - lowest[column]
        sums[0, column] = 0.0
    masks[0] = 0
    preferences[0] = 0
    a[0] = 0.0
    n_subsets = 1

    for entry in range(len(half)):
        candidate = half[entry]
        previous = half[max(entry - 1, 0)]
        repeats_previous = entry > 0
        largest_deviation = 0.0
        for column in range(n_columns):
            largest_deviation = max(largest_deviation, abs(d[candidate, column]))
            floor[column] += max(d[candidate, column], 0.0)
            ceiling[column] += min(d[candidate, column], 0.0)
            repeats_previous &= d[candidate, column] == d[previous, column]
        # Identical candidates are interchangeable, so the second is added only to subsets that hold the first.
        required = 1 << previous if repeats_previous else 0

        new = n_subsets
        for old in range(n_subsets):
            if (masks[old] & required) != required:
                continue
            is_hopeless = False
            for column in range(n_columns):
                total = sums[old, column] + d[candidate, column]
                sums[new, column] = total
                is_hopeless |= (total < floor[column]) | (total > ceiling[column])
            masks[new] = masks[old] | (1 << candidate)
            preferences[new] = preferences[old] + MEMBER_REWARD - candidate
            a[new] = max(a[old], largest_deviation)
            new += 0 if is_hopeless else 1  # A hopeless subset is overwritten by the next.
        n_subsets = new
    return sums[:n_subsets]


@inner_kernel
def _size_of(preference: int) -> int:
    """Return the number of members in a set with this preference."""
    return (preference + MEMBER_REWARD - 1) // MEMBER_REWARD


@inner_kernel
def _sieve_scale(lowest: np.ndarray, highest: np.ndarray, n_subsets: int, bound: float, tolerance: float) -> SieveScale:
    """Return a scale with as many buckets as subsets, and with cells that cover the middle of the sums."""
    buckets_per_unit = n_subsets / max(highest[0] - lowest[0], tolerance)
    second = min(len(lowest) - 1, 1)
    cell_range = max(CELL_RANGE_FRACTION * (highest[second] - lowest[second]), CELL_RANGE_BOUNDS * bound)
    return SieveScale(lowest[0], buckets_per_unit, n_subsets, CELLS / cell_range)


@inner_kernel
def _bucket_of(value: float, scale: SieveScale) -> np.uint32:
    """Return the bucket of a sum on the widest column. The outermost buckets take every sum beyond them."""
    bucket = int((value - scale.lowest_sum) * scale.buckets_per_unit)
    return np.uint32(min(max(bucket, 0), scale.n_buckets - 1))


@inner_kernel
def _cells_of(sums: np.ndarray, cells_per_unit: float) -> np.ndarray:
    """Return the cell of each sum. Cells c and CELLS − 1 − c hold opposite values, and the outermost are unbounded."""
    flat_sums = sums.reshape(sums.size)
    cells = np.empty(sums.size, np.uint8)
    for position in range(sums.size):
        cell = flat_sums[position] * cells_per_unit + CELLS / 2
        cell = 0.0 if cell < 0 else cell
        cell = CELLS - 1.0 if cell > CELLS - 1 else cell
        cells[position] = np.uint8(np.int32(cell))
    return cells.reshape(sums.shape)


@inner_kernel
def _build_sieve(sums: np.ndarray, cells: np.ndarray, preferences: np.ndarray, scale: SieveScale) -> Sieve:
    """Index one half's subsets, so that 64 of them at a time can be ruled out as partners."""
    n_subsets = len(sums)
    n_sieved = min(sums.shape[1], SIEVED_COLUMNS)

    # This is a counting sort. A bucket's count is stored two entries late, so that
    # its running position is one entry late, and is left behind as the start of the next bucket.
    bucket_starts = np.zeros(n_subsets + 2, np.uint32)
    for subset in range(n_subsets):
        bucket_starts[_bucket_of(sums[subset, 0], scale) + 2] += 1
    for bucket in range(2, n_subsets + 2):
        bucket_starts[bucket] += bucket_starts[bucket - 1]

    order = np.empty(n_subsets, np.uint32)
    below = np.zeros(((n_subsets + WORD_BITS - 1) // WORD_BITS, CELLS + 1, n_sieved), np.uint64)
    for subset in range(n_subsets):
        next_bucket = _bucket_of(sums[subset, 0], scale) + 1
        position = bucket_starts[next_bucket]
        bucket_starts[next_bucket] += 1
        order[position] = subset
        cells[subset, SIZE_COLUMN] = _size_of(preferences[subset])
        bit = ONE_BIT << np.uint64(position & (WORD_BITS - 1))
        for column in range(n_sieved):
            below[position >> LOG2_WORD_BITS, cells[subset, column] + 1, column] |= bit

    # So far a subset is marked only in the cell just after its own. Carry each mark on to all the later cells.
    for word in range(len(below)):
        for column in range(n_sieved):
            bits = np.uint64(0)
            for cell in range(CELLS + 1):
                bits |= below[word, cell, column]
                below[word, cell, column] = bits
    return Sieve(order, bucket_starts, below)


@inner_kernel
def _bits_between(start: int, stop: int) -> np.uint64:
    """Return a word with the bits from `start` up to `stop` set. Either may lie outside the word."""
    from_start = ALL_BITS << np.uint64(max(start, 0))
    before_stop = ALL_BITS >> np.uint64(max(WORD_BITS - stop, 0))
    return from_start & before_stop


@inner_kernel
def _best_union(
    left: Subsets,
    left_sums: np.ndarray,
    left_cells: np.ndarray,
    right: Subsets,
    right_sums: np.ndarray,
    sieve: Sieve,
    scale: SieveScale,
    min_size: int,
    bound: float,
    tolerance: float,
) -> int:
    """Return the mask of the best union of a left subset and a right subset that has at least `min_size` members."""
    _, left_masks, left_preferences, left_a = left
    _, right_masks, right_preferences, right_a = right
    order, bucket_starts, below = sieve
    n_columns = left_sums.shape[1]

    best_mask = 0
    best_epsilon = np.inf
    best_a = np.inf
    best_preference = 0
    last_failing_column = 0
    for subset in range(len(left_sums)):
        # A partner's sum must be within the bound of the opposite of this subset's sum, on every column.
        start = bucket_starts[_bucket_of(-left_sums[subset, 0] - bound, scale)]
        stop = bucket_starts[_bucket_of(-left_sums[subset, 0] + bound, scale) + 1]
        if stop <= start:
            continue
        cell_margin = int(bound * scale.cells_per_unit + CELL_ROUNDING) + 1
        members_needed = min(max(min_size - _size_of(left_preferences[subset]), 0), CELLS)

        for word in range(start >> LOG2_WORD_BITS, (stop + WORD_BITS - 1) >> LOG2_WORD_BITS):
            word_start = WORD_BITS * word
            partners = _bits_between(start - word_start, stop - word_start)
            partners &= ~below[word, members_needed, SIZE_COLUMN]
            for column in range(1, below.shape[2]):
                opposite_cell = CELLS - 1 - left_cells[subset, column]
                partners &= below[word, np.uint64(min(opposite_cell + cell_margin + 1, CELLS)), column]
                partners &= ~below[word, np.uint64(max(opposite_cell - cell_margin, 0)), column]

            while partners:
                lowest_bit = partners & ~(partners - ONE_BIT)
                partners ^= lowest_bit
                partner = order[word_start + POSITION_OF_REMAINDER[lowest_bit % np.uint64(BIT_MODULUS)]]

                mask = left_masks[subset] | right_masks[partner]
                a = max(left_a[subset], right_a[partner])
                preference = left_preferences[subset] + right_preferences[partner]
                is_preferred = (preference > best_preference) | ((preference == best_preference) & (mask < best_mask))
                wins_tie = (a < best_a - tolerance) | ((a <= best_a + tolerance) & is_preferred)
                # A union that would lose a tie matters only if it lowers ε.
                needed = bound if wins_tie else best_epsilon - ROUNDING_FRACTION * tolerance

                # The column that ruled out the last union usually rules out this one too.
                if abs(left_sums[subset, last_failing_column] + right_sums[partner, last_failing_column]) > needed:
                    continue
                epsilon = 0.0
                for column in range(n_columns):
                    epsilon = max(epsilon, abs(left_sums[subset, column] + right_sums[partner, column]))
                    if epsilon > needed:
                        last_failing_column = column
                        break
                if epsilon > needed:
                    continue

                if wins_tie or epsilon < best_epsilon - tolerance:
                    best_mask = mask
                    best_a = a
                    best_preference = preference
                best_epsilon = min(best_epsilon, epsilon)
                bound = min(bound, best_epsilon + tolerance)
    return best_mask
