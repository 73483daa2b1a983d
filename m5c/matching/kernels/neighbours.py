"""An exact search for the nearest controls in the tree of `kdtree.py`. It replaces `nearest` in `plain.py`.

The search visits the nearer child of each node first, and skips any box that is too far away to hold one of the nearest
controls. Within a bucket, the one-byte codes give each point a lower and an upper bound on its distance. The upper
bounds tighten the limit on how far to look. A point whose lower bound is within the limit joins a shortlist, and is
measured in full only if it is still within the limit later.

Every distance here is squared, unless its name says that it is a root. An index is cast to an unsigned integer inside
the hottest loops, because numba otherwise tests it for being negative, which keeps the loop from being vectorized.
"""

import numpy as np

from m5c.matching.kernels import summing_kernel
from m5c.matching.kernels.inner import inner_kernel
from m5c.matching.kernels.kdtree import CODE_STEPS, HIGH, LEFT_CHILD, LOW, NO_CHILD, START, STOP

# A bucket holds at most this many points.
BUCKET_SIZE = 192
# A bucket's points are screened this many at a time, so `codes` needs this many spare entries at its end.
LANES = 64
# They are screened on this many columns in each pass.
COLUMNS_PER_PASS = 4
# The shortlist is measured once it holds this many points for each control that is wanted.
SHORTLIST_PER_CONTROL = 8
# Screening is done in single precision, whose rounding error is far below this fraction.
SCREENING_MARGIN = 1e-4
# Two distances are tied if they differ by less than this, as a change of a covariate's unit can make them do.
RELATIVE_TIE = 1e-9
ABSOLUTE_TIE = 1e-24

# A measured control has two distances. The unweighted one breaks ties.
WEIGHTED = 0
UNWEIGHTED = 1
# In one column of a bucket, a point's weighted gap from the target is SLOPE · code + INTERCEPT.
SLOPE = 0
INTERCEPT = 1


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
    widths: np.ndarray,
    psi: int,
) -> np.ndarray:
    """Return each target's `psi` nearest controls as rows of `points`, padded with -1, of shape (targets, psi).

    Row r stands for `counts[r]` controls, and may be repeated that often. The distance covers the first `len(weights)`
    columns. In each further column, a control must lie within its entry of `widths` of the target, or must differ from
    the target if that entry is negative. Ties go to the smaller unweighted distance, and then to the lower row.
    """
    n_columns = len(weights)
    found = np.empty((len(targets), psi), np.int32)
    root_weights = np.empty(n_columns)
    for column in range(n_columns):
        root_weights[column] = np.sqrt(weights[column])

    # All the working memory is allocated once, here.
    stack = np.empty(len(nodes) + 1, np.int64)
    stack_distances = np.empty(len(nodes) + 1)
    varying_columns = np.empty(n_columns + COLUMNS_PER_PASS, np.int64)
    gap_lines = np.empty((n_columns + COLUMNS_PER_PASS, 2), np.float32)
    rough = np.empty(BUCKET_SIZE + LANES, np.float32)
    promising = np.empty(BUCKET_SIZE + 1, np.int64)
    shortlist_limit = SHORTLIST_PER_CONTROL * psi
    shortlist = np.empty(shortlist_limit + BUCKET_SIZE, np.int64)
    lower_bounds = np.empty(len(shortlist))
    least_upper_bounds = np.empty(psi)
    nearest = np.empty(psi + len(shortlist), np.int64)
    distances = np.empty((len(nearest), 2))

    for unit in range(len(targets)):
        target = targets[unit]
        n_nearest = 0
        n_shortlisted = 0
        limit = np.inf  # No control beyond this distance can be among the nearest.
        tie_from = np.inf  # From this distance on, a control can at best tie with the last of the nearest.
        tie_limit = np.inf  # It would lose that tie if its unweighted distance were beyond this.
        for rank in range(psi):
            least_upper_bounds[rank] = np.inf
        stack[0] = 0
        stack_distances[0] = 0.0
        depth = 1

        while depth > 0 or n_shortlisted > 0:
            if depth == 0 or n_shortlisted > shortlist_limit:
                n_listed = n_nearest
                for entry in range(n_shortlisted):
                    nearest[n_listed] = members[shortlist[entry]]
                    n_listed += 1 if lower_bounds[entry] <= limit else 0
                n_shortlisted = 0
                n_nearest, has_enough = _merge_into_nearest(
                    points, counts, target, weights, psi, nearest, distances, n_nearest, n_listed
                )
                if has_enough:
                    last = distances[n_nearest - 1, WEIGHTED]
                    last_unweighted = distances[n_nearest - 1, UNWEIGHTED]
                    limit = last + 2 * _tie_margin(last)
                    tie_from = last - _tie_margin(last) / 2
                    tie_limit = last_unweighted + _tie_margin(last_unweighted)
                continue

            depth -= 1
            node = stack[depth]
            if stack_distances[depth] > limit or _box_breaks_constraint(boxes, node, target, widths):
                continue
            if stack_distances[depth] >= tie_from:
                unweighted = 0.0
                for column in range(n_columns):
                    gap = _gap_to_range(boxes[node, LOW, column], boxes[node, HIGH, column], target[column])
                    unweighted += gap * gap
                if unweighted > tie_limit:
                    continue

            left = nodes[node, LEFT_CHILD]
            if left != NO_CHILD:
                right = left + 1
                to_left = 0.0
                to_right = 0.0
                for column in range(n_columns):
                    left_gap = _gap_to_range(boxes[left, LOW, column], boxes[left, HIGH, column], target[column])
                    right_gap = _gap_to_range(boxes[right, LOW, column], boxes[right, HIGH, column], target[column])
                    to_left += weights[column] * left_gap * left_gap
                    to_right += weights[column] * right_gap * right_gap
                # The nearer child goes on top of the stack.
                left_is_nearer = to_left <= to_right
                stack[depth] = right if left_is_nearer else left
                stack[depth + 1] = left if left_is_nearer else right
                stack_distances[depth] = to_right if left_is_nearer else to_left
                stack_distances[depth + 1] = to_left if left_is_nearer else to_right
                depth += 2
                continue

            start = nodes[node, START]
            size = nodes[node, STOP] - start
            common, root_error = _rough_distances(
                boxes, node, codes, start, size, target, root_weights, varying_columns, gap_lines, rough
            )
            room = limit - common if limit > common else 0.0
            root_cutoff = (1 + SCREENING_MARGIN) * np.sqrt(room) + root_error
            for entry in range(_list_at_most(rough, size, root_cutoff * root_cutoff, promising)):
                position = start + promising[entry]
                if _point_breaks_constraint(points, members[position], target, widths):
                    continue
                root = np.sqrt(rough[promising[entry]])
                lower_root = (1 - SCREENING_MARGIN) * root - root_error
                upper_root = (1 + SCREENING_MARGIN) * root + root_error
                shortlist[n_shortlisted] = position
                lower_bounds[n_shortlisted] = common + lower_root * lower_root if lower_root > 0 else common
                n_shortlisted += 1
                _insert_if_less(least_upper_bounds, common + upper_root * upper_root)
            bound = least_upper_bounds[psi - 1] + 2 * _tie_margin(least_upper_bounds[psi - 1])
            limit = bound if bound < limit else limit

        _write_with_repeats(nearest, n_nearest, counts, found[unit])
    return found


@inner_kernel
def _box_breaks_constraint(boxes: np.ndarray, node: int, target: np.ndarray, widths: np.ndarray) -> bool:
    """Return whether all of a node's box lies beyond the width of some constraint."""
    first_column = len(target) - len(widths)
    for constraint in range(len(widths)):
        column = first_column + constraint
        gap = _gap_to_range(boxes[node, LOW, column], boxes[node, HIGH, column], target[column])
        if widths[constraint] >= 0 and gap > widths[constraint]:
            return True
    return False


@inner_kernel
def _point_breaks_constraint(points: np.ndarray, row: int, target: np.ndarray, widths: np.ndarray) -> bool:
    """Return whether a control is beyond the width of some constraint, or equals the target where it must differ."""
    first_column = len(target) - len(widths)
    breaks = False
    for constraint in range(len(widths)):
        column = first_column + constraint
        gap = abs(points[row, column] - target[column])
        breaks |= gap > widths[constraint] if widths[constraint] >= 0 else gap == 0
    return breaks


@inner_kernel
def _rough_distances(
    boxes: np.ndarray,
    node: int,
    codes: np.ndarray,
    start: int,
    size: int,
    target: np.ndarray,
    root_weights: np.ndarray,
    varying_columns: np.ndarray,
    gap_lines: np.ndarray,
    rough: np.ndarray,
) -> tuple[float, float]:
    """Fill `rough` with the distances of a bucket's points, by their codes, over the columns that vary within it.

    Returns the distance over the other columns, which is common to all the points, and the most by which the root of a
    rough distance can be wrong. `varying_columns` and `gap_lines` are scratch.
    """
    n_varying = 0
    common = 0.0
    squared_slopes = 0.0
    for column in range(len(root_weights)):
        slope = root_weights[column] * (boxes[node, HIGH, column] - boxes[node, LOW, column]) * (1 / CODE_STEPS)
        intercept = root_weights[column] * (boxes[node, LOW, column] - target[column])
        # A constant column is written too, and is overwritten by the next one.
        entry = np.uint64(n_varying)
        varying_columns[entry] = column
        gap_lines[entry, SLOPE] = slope
        gap_lines[entry, INTERCEPT] = intercept
        n_varying += 1 if slope > 0 else 0
        common += 0.0 if slope > 0 else intercept * intercept
        squared_slopes += slope * slope
    for padding in range(n_varying, n_varying + COLUMNS_PER_PASS):
        varying_columns[padding] = 0
        gap_lines[padding, SLOPE] = 0
        gap_lines[padding, INTERCEPT] = 0

    n_lanes = (size + LANES - 1) // LANES * LANES
    for lane in range(n_lanes):
        rough[lane] = 0
    # The four columns of a pass are written out, so that `rough` is read and written only once for all of them.
    for first in range(0, n_varying, COLUMNS_PER_PASS):
        column_0 = varying_columns[first]
        column_1 = varying_columns[first + 1]
        column_2 = varying_columns[first + 2]
        column_3 = varying_columns[first + 3]
        slope_0 = gap_lines[first, SLOPE]
        slope_1 = gap_lines[first + 1, SLOPE]
        slope_2 = gap_lines[first + 2, SLOPE]
        slope_3 = gap_lines[first + 3, SLOPE]
        intercept_0 = gap_lines[first, INTERCEPT]
        intercept_1 = gap_lines[first + 1, INTERCEPT]
        intercept_2 = gap_lines[first + 2, INTERCEPT]
        intercept_3 = gap_lines[first + 3, INTERCEPT]
        for lane in range(n_lanes):
            position = np.uint64(start + lane)
            gap_0 = slope_0 * np.float32(codes[column_0, position]) + intercept_0
            gap_1 = slope_1 * np.float32(codes[column_1, position]) + intercept_1
            gap_2 = slope_2 * np.float32(codes[column_2, position]) + intercept_2
            gap_3 = slope_3 * np.float32(codes[column_3, position]) + intercept_3
            rough[lane] += gap_0 * gap_0 + gap_1 * gap_1 + gap_2 * gap_2 + gap_3 * gap_3
    # A code is wrong by at most half a step in each column.
    return common, (0.5 + 10 * SCREENING_MARGIN) * np.sqrt(squared_slopes)


@inner_kernel
def _list_at_most(values: np.ndarray, size: int, cutoff: float, positions: np.ndarray) -> int:
    """Fill `positions` with those of the first `size` values that are at most `cutoff`, and return their number."""
    single_cutoff = np.float32(cutoff)
    count = 0
    for first in range(0, size, LANES):
        # Most blocks hold no such value, and this loop finds that out with vector instructions.
        has_any = False
        for lane in range(LANES):
            has_any |= values[np.uint64(first + lane)] <= single_cutoff
        if not has_any:
            continue
        stop = first + LANES if first + LANES < size else size
        for position in range(first, stop):
            positions[np.uint64(count)] = position
            count += 1 if values[np.uint64(position)] <= single_cutoff else 0
    return count


@inner_kernel
def _insert_if_less(ascending: np.ndarray, value: float) -> None:
    """Insert a value into an ascending array if it is less than the last entry, which then drops out."""
    position = len(ascending) - 1
    if value < ascending[position]:
        while position > 0 and ascending[np.uint64(position - 1)] > value:
            ascending[np.uint64(position)] = ascending[np.uint64(position - 1)]
            position -= 1
        ascending[position] = value


@inner_kernel
def _merge_into_nearest(
    points: np.ndarray,
    counts: np.ndarray,
    target: np.ndarray,
    weights: np.ndarray,
    psi: int,
    nearest: np.ndarray,
    distances: np.ndarray,
    n_nearest: int,
    n_listed: int,
) -> tuple[int, bool]:
    """Measure the rows in `nearest[n_nearest:n_listed]`, and sort them in among the rows before them.

    Returns the number of rows that now hold the `psi` nearest controls, and whether there are that many controls.
    """
    for entry in range(n_nearest, n_listed):
        weighted = 0.0
        unweighted = 0.0
        for column in range(len(weights)):
            gap = points[nearest[entry], column] - target[column]
            weighted += weights[column] * gap * gap
            unweighted += gap * gap
        distances[entry, WEIGHTED] = weighted
        distances[entry, UNWEIGHTED] = unweighted

    n_controls = 0
    for entry in range(n_nearest):
        n_controls += counts[nearest[entry]]
    for entry in range(n_nearest, n_listed):
        row = nearest[entry]
        weighted = distances[entry, WEIGHTED]
        unweighted = distances[entry, UNWEIGHTED]
        position = np.uint64(n_nearest)
        while position > 0:
            before = position - np.uint64(1)
            if distances[before, WEIGHTED] <= weighted + _tie_margin(weighted):
                if abs(unweighted - distances[before, UNWEIGHTED]) <= _tie_margin(unweighted):
                    loses_tie = row > nearest[before]
                else:
                    loses_tie = unweighted > distances[before, UNWEIGHTED]
                if loses_tie or distances[before, WEIGHTED] < weighted - _tie_margin(weighted):
                    break
            nearest[position] = nearest[before]
            distances[position, WEIGHTED] = distances[before, WEIGHTED]
            distances[position, UNWEIGHTED] = distances[before, UNWEIGHTED]
            position = before
        nearest[position] = row
        distances[position, WEIGHTED] = weighted
        distances[position, UNWEIGHTED] = unweighted
        n_nearest += 1
        n_controls += counts[row]
        # Drop the last row for as long as the others hold enough controls without it.
        while n_controls - counts[nearest[n_nearest - 1]] >= psi:
            n_nearest -= 1
            n_controls -= counts[nearest[n_nearest]]
    return n_nearest, n_controls >= psi


@inner_kernel
def _write_with_repeats(nearest: np.ndarray, n_nearest: int, counts: np.ndarray, found: np.ndarray) -> None:
    """Fill `found` with the nearest rows, each repeated for the controls that it stands for, and then with -1."""
    rank = 0
    n_repeats = 0
    for slot in range(len(found)):
        if rank == n_nearest:
            found[slot] = -1
            continue
        found[slot] = nearest[rank]
        n_repeats += 1
        if n_repeats == counts[nearest[rank]]:
            rank += 1
            n_repeats = 0


@inner_kernel
def _gap_to_range(low: float, high: float, value: float) -> float:
    """Return how far a value lies outside the range from `low` to `high`, which is 0 if it is inside."""
    below = low - value
    above = value - high
    return (below if below > 0 else 0.0) + (above if above > 0 else 0.0)


@inner_kernel
def _tie_margin(distance: float) -> float:
    """Return how close another distance must be to tie with this one."""
    return RELATIVE_TIE * distance + ABSOLUTE_TIE
