"""Assign controls to units, none twice, with the least total distance.

Measuring every pair would be too slow, so each unit is offered only its nearest controls. Solving that assignment also
gives each unit a budget, which is the farthest that it would go for an unused control. If a budget exceeds the unit's
radius (the distance of its last offer), the unit is offered more. Once no budget does, the assignment is optimal among
all pairs, because no control that was left out could lower the total.

A unit has one slot for each control that it should get. A slot can always take its own stand-in in place of a control,
so that an assignment always exists. A slot that ends up with its stand-in is empty.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from m5c._utils import limits
from m5c.matching.candidates import NO_CONTROL, NeighbourFinder
from m5c.matching.kernels.assignment import cheapest_assignment

# A unit is first offered this many controls for each of its slots, and for one slot more.
FIRST_OFFERS_PER_SLOT = 8
# Widening multiplies a unit's offers by this.
WIDENING = 4
# Offers are widened already when a budget comes within this factor of the radius, which saves whole rounds.
NEARLY_BEYOND_RADIUS = 1.1
# A unit whose budget is still beyond its new radius is widened up to this many times more before the next round.
EXTRA_WIDENINGS = 2

# Distances are rounded to whole steps, with this many in the longest, so that ties and sums are exact.
STEPS = 2**30
# A budget can be too high by this many steps because of that rounding.
ROUNDING_STEPS = 3
# While a unit has more controls to be offered, its stand-in lies a little beyond its radius, so that using it leads to
# widening. The extra steps do the same for a radius of 0.
STAND_IN_RADII = 1.3
STAND_IN_EXTRA_STEPS = 9
# Otherwise a stand-in must cost more than any chain of swaps that would fill its slot. Chains are taken to be at most
# this long, which keeps every sum within the whole numbers that a float holds exactly.
LONGEST_CHAIN = 2**12

# `assign_roughly` widens the offers at most this many times.
ROUGH_WIDENINGS = 2


class Assignment(NamedTuple):
    """The control in each slot, or -1, of shape (units, ratio), and each unit's budget, of shape (units,)."""

    controls: np.ndarray
    budgets: np.ndarray


class Offers:
    """The nearest controls of each unit.

    Attributes
    ----------
    units, controls, distances
        One entry for each offer, ordered by unit and then by distance.
    radius
        The distance of each unit's last offer, or infinity if it has been offered every control that it may have.
    """

    def __init__(self, find_neighbours: NeighbourFinder, n_units: int, ratio: int) -> None:
        self._find_neighbours = find_neighbours
        self.ratio = ratio
        self.units = np.empty(0, dtype=np.int32)
        self.controls = np.empty(0, dtype=np.int32)
        self.distances = np.empty(0)
        self.radius = np.zeros(n_units)
        self._counts = np.full(n_units, FIRST_OFFERS_PER_SLOT * (ratio + 1))
        self._search(np.arange(n_units))

    @property
    def sizes(self) -> np.ndarray:
        """The number of offers that each unit has."""
        return np.bincount(self.units, minlength=len(self.radius))

    def widen(self, units: np.ndarray) -> None:
        """Offer more controls to these units."""
        if len(units):
            self._counts[units] *= WIDENING
            self._search(units)

    def _search(self, units: np.ndarray) -> None:
        """Replace the offers of these units with as many as `_counts` asks for."""
        limits.check(
            int(self._counts.sum()) * self.ratio,
            limits.POSSIBLE_PAIRS,
            "pairs to compare for 1:k matching",
            "Many units compete for the same controls. Add exact, a narrower caliper or max_smd, or leave out ratio.",
        )
        is_replaced = np.zeros(len(self.radius), dtype=bool)
        is_replaced[units] = True
        kept = ~is_replaced[self.units]
        all_units = [self.units[kept]]
        all_controls = [self.controls[kept]]
        all_distances = [self.distances[kept]]
        for count in np.unique(self._counts[units]).tolist():
            batch = units[self._counts[units] == count].astype(np.int32)
            found = self._find_neighbours(batch, count)
            is_real = found.controls != NO_CONTROL
            self.radius[batch] = np.where(is_real[:, -1], found.distances[:, -1], np.inf)
            all_units.append(np.repeat(batch, is_real.sum(axis=1)))
            all_controls.append(found.controls[is_real])
            all_distances.append(found.distances[is_real])
        order = np.argsort(np.concatenate(all_units), kind="stable")
        self.units = np.concatenate(all_units)[order]
        self.controls = np.concatenate(all_controls)[order]
        self.distances = np.concatenate(all_distances)[order]


def assign_full_sets(offers: Offers) -> np.ndarray:
    """Return exactly `ratio` controls for each unit, or only -1 for a unit that is dropped, of shape (units, ratio)."""
    ratio = offers.ratio
    found = np.full((len(offers.radius), ratio), NO_CONTROL, dtype=np.int32)
    active = np.flatnonzero(offers.sizes >= ratio)
    while len(active):
        controls = _optimal_assignment(offers, active, fill_evenly=False)
        n_empty = (controls == NO_CONTROL).sum(axis=1)
        if not n_empty.any():
            found[active] = np.sort(controls)
            break
        if (n_empty == ratio).any():
            active = active[n_empty < ratio]
        else:
            # The controls have run out. The emptiest sets give theirs up, so that the others can be filled.
            n_dropped = math.ceil(n_empty.sum() / ratio)
            emptiest_first = np.argsort(-n_empty, kind="stable")
            active = np.delete(active, emptiest_first[:n_dropped])
    return found


def assign_evenly(offers: Offers, active: np.ndarray) -> np.ndarray:
    """Return up to `ratio` controls for each of the `active` units, padded with -1, of shape (all units, ratio).

    As many units as possible get a first control, then as many as possible get a second, and so on.
    """
    found = np.full((len(offers.radius), offers.ratio), NO_CONTROL, dtype=np.int32)
    if len(active):
        controls = _optimal_assignment(offers, active, fill_evenly=True)
        found[active] = np.sort(controls)[:, ::-1]  # In descending order, the padding comes last.
    return found


def assign_roughly(offers: Offers) -> Assignment:
    """Return a good assignment after little work. It may leave a slot empty that a distant control could fill."""
    everyone = np.arange(len(offers.radius))
    assignment = _assign_offers(offers, everyone, fill_evenly=False)
    for _ in range(ROUGH_WIDENINGS):
        beyond_radius = np.flatnonzero(assignment.budgets > offers.radius)
        if len(beyond_radius) == 0:
            break
        offers.widen(beyond_radius)
        assignment = _assign_offers(offers, everyone, fill_evenly=False)
    return assignment


def _optimal_assignment(offers: Offers, active: np.ndarray, fill_evenly: bool) -> np.ndarray:
    """Widen the offers until the assignment of the `active` units is optimal, and return the control in each slot."""
    while True:
        controls, budgets = _assign_offers(offers, active, fill_evenly)
        if (budgets <= offers.radius[active]).all():
            return controls
        offers.widen(active[NEARLY_BEYOND_RADIUS * budgets > offers.radius[active]])
        for _ in range(EXTRA_WIDENINGS):
            offers.widen(active[budgets > offers.radius[active]])


def _assign_offers(offers: Offers, active: np.ndarray, fill_evenly: bool) -> Assignment:
    """Solve the assignment of the `active` units, which are in ascending order, among their present offers."""
    ratio = offers.ratio
    n_slots = len(active) * ratio
    is_active = np.zeros(len(offers.radius), dtype=bool)
    is_active[active] = True
    sizes = offers.sizes[active]
    controls = offers.controls[is_active[offers.units]]
    distances = offers.distances[is_active[offers.units]]
    step = (distances.max(initial=0) or 1) / STEPS

    useful = _useful_offers(controls, sizes, ratio)
    is_offered = np.bincount(controls[useful]) > 0
    offered_controls = np.flatnonzero(is_offered)
    columns = (np.cumsum(is_offered) - 1)[controls[useful]]
    rows = np.repeat(np.arange(len(active)), sizes)[useful]
    costs = 1 + np.rint(distances[useful] / step)  # A sparse matrix would take a cost of 0 for no offer.
    cost_matrix = sparse.csr_array((costs, (rows, columns)), shape=(len(active), len(offered_controls)))

    slot_units = np.repeat(np.arange(len(active)), ratio)
    stand_in_costs = _stand_in_costs(offers.radius[active], ratio, step, fill_evenly)
    graph = sparse.hstack([cost_matrix[slot_units], sparse.diags_array(stand_in_costs, format="csr")], format="csr")
    slot_columns, slot_budgets = cheapest_assignment(
        graph.indptr.astype(np.int64), graph.indices.astype(np.int64), graph.data, graph.shape[1]
    )
    control_of_column = np.append(offered_controls, np.full(n_slots, NO_CONTROL))
    budgets = (slot_budgets.reshape(-1, ratio).max(axis=1) - ROUNDING_STEPS) * step
    return Assignment(control_of_column[slot_columns].reshape(-1, ratio), budgets)


def _useful_offers(controls: np.ndarray, sizes: np.ndarray, ratio: int) -> np.ndarray:
    """Flag the offers that can matter. A unit never looks past the first `ratio` controls that only it is offered."""
    is_private = np.bincount(controls)[controls] == 1
    private_so_far = np.append(0, np.cumsum(is_private))
    unit_starts = np.cumsum(sizes) - sizes
    nearer_private = private_so_far[:-1] - np.repeat(private_so_far[unit_starts], sizes)
    return nearer_private < ratio


def _stand_in_costs(radius: np.ndarray, ratio: int, step: float, fill_evenly: bool) -> np.ndarray:
    """Return the cost, in steps, of leaving each slot empty. The slots of one unit are together."""
    prohibitive = np.full(ratio, float(STEPS) * min(len(radius) * ratio + 1, LONGEST_CHAIN))
    if fill_evenly:
        prohibitive *= np.arange(ratio, 0, -1)  # An empty first slot costs the most.
    beyond_radius = STAND_IN_EXTRA_STEPS + np.rint(STAND_IN_RADII * radius / step)
    return np.where(np.isfinite(radius)[:, None], beyond_radius[:, None], prohibitive).ravel()
