"""Group the units into pools, and choose the controls that the integer program may give to each pool.

The units of a pool agree on every constrained value and on their sampling weight. Any control that suits one of them
suits them all, and adds the same to the balance. The program therefore only gives controls to pools, and pairs are
formed afterwards. With no constraints and no weights there is one pool. With `exact` there is one for each stratum.
With a caliper on a continuous column, or with continuous weights, each unit is its own pool.
"""

from dataclasses import dataclass

import numpy as np

from m5c._utils.threads import blocks
from m5c.matching.assignment import Offers, assign_roughly
from m5c.matching.candidates import NO_CONTROL, NeighbourSearch
from m5c.matching.constraints import MUST_DIFFER, within_width

# The program is given every option if there are no more than the number of controls, or than the first of these
# numbers. It never starts with all of more than the second, because its time grows faster than the options do.
FEW_OPTIONS = 3_000
MANY_OPTIONS = 30_000
# Otherwise it starts with this many of a unit's nearest controls for each of its slots, and for one slot more.
NEAREST_PER_SLOT = 3
# A crowd of identical units gets this many of its nearest controls for each of its slots.
NEAREST_PER_CROWD_SLOT = 2
# A control that would be used if balance did not matter costs this much less, which is tiny beside a covariate's range
# of 1. Otherwise the program could replace one unit's exact match with a spare exact match of another unit, at no cost.
FIRST_CHOICE_DISCOUNT = 1e-4
# Distances are measured in blocks of about this many pairs.
PAIRS_PER_BLOCK = 1_000_000


@dataclass(frozen=True, eq=False)
class Options:
    """The options of giving a control to a pool. Each array has one entry for each option.

    `is_complete` says whether these are all the options that the constraints allow.
    """

    pools: np.ndarray
    controls: np.ndarray
    costs: np.ndarray
    is_complete: bool = False

    def __len__(self) -> int:
        return len(self.pools)

    @classmethod
    def joined(cls, parts: list["Options"], is_complete: bool = False) -> "Options":
        """Return all these options in order of pool and control. One that is repeated keeps its lowest cost."""
        pools = np.concatenate([part.pools for part in parts])
        controls = np.concatenate([part.controls for part in parts])
        costs = np.concatenate([part.costs for part in parts])
        order = np.lexsort([costs, controls, pools])
        is_first = np.ones(len(order), dtype=bool)
        is_first[1:] = (np.diff(pools[order]) != 0) | (np.diff(controls[order]) != 0)
        kept = order[is_first]
        return cls(pools[kept], controls[kept], costs[kept], is_complete)


def distances_between(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the Euclidean distance from each row of `a` to each row of `b`, of shape (len(a), len(b))."""
    squares = -2 * a @ b.T
    squares += np.einsum("ij,ij->i", a, a)[:, None]
    squares += np.einsum("ij,ij->i", b, b)
    return np.sqrt(np.maximum(squares, 0, out=squares), out=squares)


class Pools:
    """The pools of a sample, and what it costs in distance to select each unit and each control.

    The true cost of a sample is the total distance of its pairs, which is unknown until it is paired. We approximate
    it from a rough assignment that ignores balance, in which each unit has a budget: the farthest that it would go for
    an unused control. A selected unit costs its budget for each slot. A selected control costs the least by which its
    distance from a unit of the pool exceeds that unit's budget. For a pool of one unit, these add up to the true cost.

    Attributes
    ----------
    pool_of_unit, unit_weights, has_candidates, budgets
        For each unit: its pool, its sampling weight, whether `ratio` controls meet its constraints, and its budget.
    members, weights
        For each pool: the numbers of its units, and the sampling weight that they share.
    """

    def __init__(self, search: NeighbourSearch, unit_weights: np.ndarray, ratio: int) -> None:
        self.search = search
        self.ratio = ratio
        self.unit_weights = unit_weights
        self._n_columns = len(search.weights)

        shared_values = np.column_stack([search.targets[:, self._n_columns :], unit_weights])
        pool_values, self.pool_of_unit = np.unique(shared_values, axis=0, return_inverse=True)
        self._constrained_values = pool_values[:, :-1]
        self.weights = pool_values[:, -1]
        pool_ends = np.cumsum(np.bincount(self.pool_of_unit))
        self.members = np.split(np.argsort(self.pool_of_unit, kind="stable"), pool_ends[:-1])
        self._sort_controls()

        self._offers = Offers(search.find, len(unit_weights), ratio)
        self.has_candidates = self._offers.sizes >= ratio
        self._assignment = assign_roughly(self._offers)
        farthest_offer = np.zeros(len(unit_weights))
        np.maximum.at(farthest_offer, self._offers.units, self._offers.distances)
        self.budgets = np.clip(self._assignment.budgets, 0, farthest_offer)

        self._is_first_choice = np.zeros(len(search.index.points), dtype=bool)
        self._is_first_choice[self._assignment.controls[self._assignment.controls != NO_CONTROL]] = True
        self._crowd_options = self._serve_crowds()

    def __len__(self) -> int:
        return len(self.members)

    def _sort_controls(self) -> None:
        """Sort the controls by their first constrained value, so that those within its width are found by bisection."""
        index = self.search.index
        self._controls = np.sort(index.members)
        self._can_bisect = len(index.widths) > 0 and index.widths[0] != MUST_DIFFER
        if self._can_bisect:
            first_values = index.points[self._controls, self._n_columns]
            self._controls = self._controls[np.argsort(first_values, kind="stable")]
        self._control_values = np.ascontiguousarray(index.points[self._controls, self._n_columns :].T)

    def _serve_crowds(self) -> list[Options]:
        """Return options for each group of identical units that was too large for the rough assignment to serve.

        Identical units are all offered the same few controls. A crowd therefore searches once, for all of its slots.
        """
        keys = np.column_stack([self.search.targets, self.pool_of_unit])
        _, first_units, group_of_unit = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        group_sizes = np.bincount(group_of_unit)
        has_empty_slot = (self._assignment.controls == NO_CONTROL).any(axis=1)
        is_crowd = (group_sizes > 1) & (np.bincount(group_of_unit, has_empty_slot) > 0)
        options = []
        for size in np.unique(group_sizes[is_crowd]).tolist():
            units = first_units[is_crowd & (group_sizes == size)]
            n_slots = size * self.ratio
            found = self.search.find(units, NEAREST_PER_CROWD_SLOT * n_slots)
            is_real = found.controls != NO_CONTROL
            self._is_first_choice[found.controls[:, :n_slots][is_real[:, :n_slots]]] = True
            owners = np.repeat(units, is_real.sum(axis=1))
            costs = found.distances[is_real] - self.budgets[owners]
            options.append(Options(self.pool_of_unit[owners], found.controls[is_real], costs))
        return options

    def costs(self, options: Options) -> np.ndarray:
        """Return the cost of selecting each unit, followed by the cost of each option."""
        discounts = FIRST_CHOICE_DISCOUNT * self._is_first_choice[options.controls]
        return np.append(self.ratio * self.budgets, options.costs - discounts)

    def allowed_controls(self, pool: int) -> np.ndarray:
        """Return every control that meets the constraints of this pool."""
        widths = self.search.index.widths
        pool_values = self._constrained_values[pool]
        nearby = slice(None)
        if self._can_bisect:
            # This range is a little too wide, so that rounding cannot exclude a control. The test below is exact.
            margin = widths[0] + 2 * np.spacing(abs(pool_values[0]) + widths[0])
            start, stop = np.searchsorted(self._control_values[0], [pool_values[0] - margin, pool_values[0] + margin])
            nearby = slice(start, stop)
        controls = self._controls[nearby]
        allowed = np.ones(len(controls), dtype=bool)
        for control_values, pool_value, width in zip(self._control_values, pool_values, widths, strict=True):
            allowed &= within_width(control_values[nearby] - pool_value, width)
        return controls[allowed]

    def unit_positions(self, units: np.ndarray) -> np.ndarray:
        """Return these units' columns, scaled so that the matching distance is Euclidean."""
        return self.search.targets[units, : self._n_columns] * np.sqrt(self.search.weights)

    def control_positions(self, controls: np.ndarray) -> np.ndarray:
        """Return these controls' columns, scaled so that the matching distance is Euclidean."""
        return self.search.index.points[controls, : self._n_columns] * np.sqrt(self.search.weights)

    def options_for(self, pool: int, controls: np.ndarray) -> Options:
        """Return the options of giving these controls to this pool."""
        units = self.members[pool]
        unit_positions = self.unit_positions(units)
        costs = np.empty(len(controls))
        for block in blocks(len(controls), max(1, PAIRS_PER_BLOCK // len(units))):
            distances = distances_between(self.control_positions(controls[block]), unit_positions)
            distances -= self.budgets[units]
            costs[block] = distances.min(axis=1)
        return Options(np.full(len(controls), pool), controls, costs)

    def first_options(self) -> Options:
        """Return every option if there are few, and otherwise those of the units' nearest controls."""
        most = min(max(len(self._controls), FEW_OPTIONS), MANY_OPTIONS)
        allowed = []
        n_options = 0
        for pool in range(len(self)):
            allowed.append(self.allowed_controls(pool))
            n_options += len(allowed[-1])
            if n_options > most:
                return self._nearest_options()
        return Options.joined([self.options_for(pool, allowed[pool]) for pool in range(len(self))], is_complete=True)

    def _nearest_options(self) -> Options:
        """Return the options of each unit's nearest controls, and of those that the rough assignment gave it."""
        offers = self._offers
        unit_starts = np.cumsum(offers.sizes) - offers.sizes
        ranks = np.arange(len(offers.units)) - unit_starts[offers.units]
        wanted = ranks < NEAREST_PER_SLOT * (self.ratio + 1)
        for assigned in self._assignment.controls.T:
            wanted |= (assigned[offers.units] == offers.controls) & (offers.controls != NO_CONTROL)
        units = offers.units[wanted]
        costs = offers.distances[wanted] - self.budgets[units]
        nearest = Options(self.pool_of_unit[units], offers.controls[wanted], costs)
        return Options.joined([nearest, *self._crowd_options])
