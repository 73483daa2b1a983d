"""Solve the selection program: first for the most units, and among such samples for the closest controls.

The whole integer program is far too large for branch and bound, but its linear relaxation is quick, and leaves only a
few variables fractional. So we solve the relaxation, fix the variables that it is sure of, and let branch and bound
settle the rest. The relaxation also gives a number of units that no balanced sample can exceed.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from m5c.matching.cardinality.formulation import BalanceLimits, Relaxation, SelectionProgram
from m5c.matching.cardinality.pools import Options, Pools

# Values that the solver returns are taken to be equal within this.
SOLVER_ROUNDING = 1e-6
# Options are added to a program that does not have them all in at most this many rounds.
MOST_ROUNDS = 15
# In each round, a pool gets as many new options as it has slots, and this many more.
SPARE_OPTIONS = 4
# Branch and bound may change one variable for each constraint, and the first of these numbers more. If the result is
# smaller than the relaxation, it tries again with the second. A table with no more variables than that is solved whole.
FREE_VARIABLES = (200, 1000)
# It stops looking for closer controls once the cost of those variables is within this fraction of the least.
CLOSE_ENOUGH = 0.05
# If rounding finds nothing, or loses more than this fraction of the units, a smaller sample's relaxation is rounded.
ACCEPTABLE_SHORTFALL = 0.005
# It is smaller by one unit, and each further step is this many times as long.
STEP_GROWTH = 4


class SizeBounds(NamedTuple):
    """A program, the most units in a fractional solution of it, and a number that no sample at all can exceed."""

    program: SelectionProgram
    reachable: int
    upper_bound: int


class SelectedSample(NamedTuple):
    """The selected units, the selected controls with the pool of each, and a bound on the number of units."""

    units: np.ndarray
    controls: np.ndarray
    control_pools: np.ndarray
    upper_bound: int


class _Rounded(NamedTuple):
    """A 0/1 solution, which may select nobody. If no variable was fixed, it comes with a bound on the units."""

    selected: np.ndarray
    upper_bound: int | None


def select_sample(pools: Pools, balance: BalanceLimits) -> SelectedSample:
    """Return the largest sample that we can find within these limits. It is empty if we find none."""
    program = SelectionProgram(pools, pools.first_options(), balance)
    size = upper_bound = int(pools.has_candidates.sum())
    # Often every unit can be kept, and then one linear program is enough.
    relaxation = program.closest_relaxation(size)
    if relaxation is None:
        program, size, upper_bound = bound_the_size(program)

    selected = np.zeros(program.n_variables)
    for target in _sizes_to_try(size):
        if program.size_of(selected) >= (1 - ACCEPTABLE_SHORTFALL) * target:
            break
        if relaxation is None or target < size:
            relaxation = program.closest_relaxation(target)
        if relaxation is None:
            continue
        rounded = _round(program, relaxation, target)
        selected = max(selected, rounded.selected, key=program.size_of)
        if rounded.upper_bound is not None and target == size:
            if program.options.is_complete:
                upper_bound = min(upper_bound, rounded.upper_bound)
            if selected.any() or rounded.upper_bound == 0:
                break

    is_chosen = selected[program.n_units :] == 1
    units = np.flatnonzero(selected[: program.n_units])
    return SelectedSample(units, program.options.controls[is_chosen], program.options.pools[is_chosen], upper_bound)


def _sizes_to_try(largest: int) -> Iterator[int]:
    """Yield the largest size, and then smaller ones in growing steps. A smaller sample is easier to balance."""
    size = largest
    step = 1
    while size > 0:
        yield size
        size -= step
        step *= STEP_GROWTH


def bound_the_size(program: SelectionProgram) -> SizeBounds:
    """Find the most units in a fractional solution, adding the options that raise it (column generation)."""
    upper_bound = int(program.pools.has_candidates.sum())
    for round_number in range(MOST_ROUNDS + 1):
        relaxation = program.largest_relaxation()
        size = program.size_of(relaxation.values)
        reachable = math.floor(size + SOLVER_ROUNDING)
        if program.options.is_complete or reachable == upper_bound:
            return SizeBounds(program, reachable, reachable)
        new_options, most_gain = _improving_options(program, relaxation)
        upper_bound = min(upper_bound, math.floor(size + most_gain + SOLVER_ROUNDING))
        if reachable == upper_bound or round_number == MOST_ROUNDS:
            break
        program = SelectionProgram(program.pools, Options.joined([program.options, *new_options]), program.balance)
    return SizeBounds(program, reachable, upper_bound)


def _improving_options(program: SelectionProgram, relaxation: Relaxation) -> tuple[list[Options], float]:
    """Return the missing options that promise the most units, and the most that all the missing ones could add.

    By the dual values, an option adds at most its gain to the number of units. A pool cannot take more options than
    it has slots, so the sum of its largest gains bounds what it could add.
    """
    pools = program.pools
    balance = program.balance
    column_duals = np.zeros(pools.search.index.points.shape[1])
    column_duals[balance.columns] = relaxation.balance_duals / balance.sds
    balance_gains = -(pools.search.index.points @ column_duals) / pools.ratio
    pool_starts = np.searchsorted(program.options.pools, np.arange(len(pools) + 1))

    new_options = []
    most_gain = 0.0
    for pool, units in enumerate(pools.members):
        controls = pools.allowed_controls(pool)
        gains = pools.weights[pool] * balance_gains[controls] + relaxation.control_duals[controls]
        gains += relaxation.pool_duals[pool]
        improving = np.flatnonzero(gains > SOLVER_ROUNDING)
        present = program.options.controls[pool_starts[pool] : pool_starts[pool + 1]]
        improving = improving[~np.isin(controls[improving], present)]
        if len(improving) == 0:
            continue
        best_first = improving[np.argsort(-gains[improving], kind="stable")]
        n_slots = pools.ratio * len(units)
        most_gain += gains[best_first[:n_slots]].sum()
        new_options.append(pools.options_for(pool, controls[best_first[: n_slots + SPARE_OPTIONS]]))
    return new_options, most_gain


def _least_certain_variables(relaxation: Relaxation, count: int) -> np.ndarray:
    """Flag the variables that are fractional, and the `count` that would cost the least to change."""
    is_free = np.abs(relaxation.values - np.rint(relaxation.values)) > SOLVER_ROUNDING
    is_free[np.argsort(relaxation.reduced_costs, kind="stable")[:count]] = True
    return is_free


def _round(program: SelectionProgram, relaxation: Relaxation, size: int) -> _Rounded:
    """Return the largest 0/1 solution that we can find near a relaxation of `size` units, with close controls."""
    start = np.rint(relaxation.values)
    if np.abs(relaxation.values - start).max() <= SOLVER_ROUNDING and program.is_balanced(start):
        return _Rounded(start, None)
    selected = np.zeros(program.n_variables)
    for n_free in FREE_VARIABLES:
        is_free = _least_certain_variables(relaxation, program.n_constraints + n_free)
        largest = program.solve_in_integers(-1.0 * program.is_unit, start, is_free, range(size + 1), relative_gap=0)
        most_possible = math.floor(min(size, SOLVER_ROUNDING - largest.lower_bound))
        if largest.selected is not None and program.size_of(largest.selected) > program.size_of(selected):
            selected = largest.selected
            # If one sample of this size was hard to find, then looking for a closer one is slow and seldom succeeds.
            if not largest.needed_branching:
                selected = _closest_of_same_size(program, selected, is_free)
        if is_free.all():
            return _Rounded(selected, most_possible)
        ran_out_of_nodes = selected.any() and program.size_of(selected) < most_possible
        if program.size_of(selected) == size or ran_out_of_nodes:
            break
    return _Rounded(selected, None)


def _closest_of_same_size(program: SelectionProgram, selected: np.ndarray, is_free: np.ndarray) -> np.ndarray:
    """Return a solution with as many units and closer controls, or `selected` itself if none is found."""
    size = round(program.size_of(selected))
    closest = program.solve_in_integers(program.costs, selected, is_free, range(size, size + 1), CLOSE_ENOUGH)
    return selected if closest.selected is None else closest.selected
