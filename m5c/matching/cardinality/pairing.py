"""Pair the selected units with the selected controls. Within a pool, no pairing changes the balance."""

from collections import defaultdict

import numpy as np
from scipy.optimize import linear_sum_assignment

from m5c.matching.assignment import Offers, assign_roughly
from m5c.matching.candidates import NO_CONTROL, LeafIndex, NeighbourSearch
from m5c.matching.cardinality.pools import Pools, distances_between
from m5c.matching.cardinality.search import SelectedSample

# Up to this many pairs are formed with the least total distance. The time for that grows with the cube of their number.
MOST_OPTIMAL_PAIRS = 2_500


def pair_within_pools(pools: Pools, sample: SelectedSample) -> np.ndarray:
    """Return each unit's controls, or only -1 for a unit that was not selected, of shape (units, ratio)."""
    found = np.full((len(pools.pool_of_unit), pools.ratio), NO_CONTROL, dtype=np.int32)
    is_selected = np.zeros(len(found), dtype=bool)
    is_selected[sample.units] = True
    pool_starts = np.searchsorted(sample.control_pools, np.arange(len(pools) + 1))
    for pool, members in enumerate(pools.members):
        units = members[is_selected[members]]
        controls = sample.controls[pool_starts[pool] : pool_starts[pool + 1]]
        if len(units) > 1:
            slot_positions = pools.unit_positions(np.repeat(units, pools.ratio))
            controls = controls[_pair(slot_positions, pools.control_positions(controls))]
        found[units] = np.sort(controls.reshape(-1, pools.ratio))
    return found


def _pair(slots: np.ndarray, controls: np.ndarray) -> np.ndarray:
    """Return the row of `controls` that is paired with each row of `slots`. Both have shape (pairs, columns).

    A large sample is first paired among identical rows and near neighbours. What is left is then paired optimally.
    """
    partners = np.full(len(slots), NO_CONTROL)
    if len(slots) > MOST_OPTIMAL_PAIRS:
        partners = _pair_identical_rows(slots, controls)
    open_slots = np.flatnonzero(partners == NO_CONTROL)
    free_controls = np.setdiff1d(np.arange(len(controls)), partners)
    equal_weights = np.ones(slots.shape[1])
    while len(open_slots) > MOST_OPTIMAL_PAIRS:
        index = LeafIndex(controls, np.ones(len(controls), dtype=np.int64), free_controls, equal_weights, np.empty(0))
        search = NeighbourSearch(index, slots[open_slots], equal_weights)
        partners[open_slots] = assign_roughly(Offers(search.find, len(open_slots), ratio=1)).controls[:, 0]
        open_slots = np.flatnonzero(partners == NO_CONTROL)
        free_controls = np.setdiff1d(free_controls, partners)
    _, order = linear_sum_assignment(distances_between(slots[open_slots], controls[free_controls]))
    partners[open_slots] = free_controls[order]
    return partners


def _pair_identical_rows(slots: np.ndarray, controls: np.ndarray) -> np.ndarray:
    """Return an identical control for as many slots as possible, and -1 for the others. This never costs distance."""
    unused = defaultdict(list)
    for number, control in enumerate(controls):
        unused[control.tobytes()].append(number)
    partners = np.full(len(slots), NO_CONTROL)
    for number, slot in enumerate(slots):
        identical = unused[slot.tobytes()]
        if identical:
            partners[number] = identical.pop()
    return partners
