"""A 1:k cohort: exactly k controls for each unit, none used twice, with the least total distance.

Each unit is offered its nearest controls, and those are assigned. The assignment's prices say how far each unit would
go for a free control. Once every offer reaches that far, no control that was left out could lower the total.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from m5c._utils import limits
from m5c.matching.kernels.assignment import cheapest

# For some units and a count: their nearest controls padded with -1, and the distances.
Nearest = Callable[[np.ndarray, int], tuple[np.ndarray, np.ndarray]]
# Distances become whole numbers, so that ties are exact and sums are not rounded.
_STEPS = 2**30


class _Offers:
    """Each unit's nearest controls. `radius` is the distance of the last, or infinity if there are no more."""

    def __init__(self, nearest: Nearest, n_units: int, ratio: int) -> None:
        self.nearest, self.ratio = nearest, ratio
        self.lists: list[tuple[np.ndarray, np.ndarray]] = [(np.empty(0), np.empty(0))] * n_units
        self.counts, self.radius = np.full(n_units, 2 * ratio + 2), np.zeros(n_units)
        self.widen(np.arange(n_units))

    def widen(self, units: np.ndarray) -> None:
        self.counts[units] *= 4
        way_out = "Many units compete for the same controls. Add exact or a caliper, or match with replacement."
        limits.check(int(self.counts.sum()) * self.ratio, limits.COHORT_PAIRS, "pairs to weigh for a cohort", way_out)
        for count in np.unique(self.counts[units]).tolist():
            some = units[self.counts[units] == count]
            near, distances = self.nearest(some, count)
            self.radius[some] = np.where(near[:, -1] >= 0, distances[:, -1], np.inf)
            for unit, controls, lengths in zip(some.tolist(), near, distances, strict=True):
                self.lists[unit] = controls[controls >= 0], lengths[controls >= 0]


def assign(nearest: Nearest, n_units: int, ratio: int) -> np.ndarray:
    """Each unit's controls; -1 for a unit that cannot have them all."""
    offers, found = _Offers(nearest, n_units, ratio), np.full((n_units, ratio), -1, np.int32)
    active = np.flatnonzero([len(controls) >= ratio for controls, _ in offers.lists])
    while len(active):
        taken, reach = _solve([offers.lists[unit] for unit in active], offers.radius[active], ratio)
        lacking = (taken < 0).sum(axis=1)
        if (reach > offers.radius[active]).any():
            # Going a little further than is needed saves whole rounds. Twins have a radius of 0, and no measure.
            offers.widen(active[1.1 * reach > offers.radius[active]])
            for _ in range(2):
                offers.widen(active[reach > offers.radius[active]])
        elif (lacking == ratio).any():
            active = active[lacking < ratio]
        elif lacking.any():
            # The controls have run out. Those who lack most give theirs up, so that others may have a full set.
            active = np.delete(active, np.argsort(-lacking, kind="stable")[: -(-lacking.sum() // ratio)])
        else:
            found[active] = np.sort(taken)
            break
    return found


def _solve(lists: list[tuple[np.ndarray, np.ndarray]], radius: np.ndarray, ratio: int) -> tuple[np.ndarray, np.ndarray]:
    """The control in each of a unit's `ratio` places, or -1; and how far the unit would go for a free one."""
    sizes, n_places = np.array([len(controls) for controls, _ in lists]), len(lists) * ratio
    controls, distances = map(np.concatenate, zip(*lists, strict=True))
    # A unit never needs to look past the first `ratio` controls that nobody else is offered.
    private = np.bincount(controls)[controls] == 1
    before = np.cumsum(private) - private
    kept = before - np.repeat(before[np.cumsum(sizes) - sizes], sizes) < ratio
    names, columns = np.unique(controls[kept], return_inverse=True)
    step, owners = (distances.max() or 1) / _STEPS, np.repeat(np.arange(len(lists)), sizes)[kept]
    offered = sparse.csr_array((1 + np.rint(distances[kept] / step), (owners, columns)))
    # Each place has a stand-in, so that an assignment exists. Where more controls are to be had, it is cheap.
    stand_ins = np.where(radius < np.inf, 9 + np.rint(1.3 * radius / step), float(_STEPS) * min(n_places + 1, 2**12))
    units = np.repeat(np.arange(len(lists)), ratio)
    graph = sparse.hstack([offered[units], sparse.diags_array(stand_ins[units])], format="csr")
    partners, budgets = cheapest(
        graph.indptr.astype(np.int64), graph.indices.astype(np.int64), graph.data, graph.shape[1]
    )
    # Less a margin for the rounding to whole steps.
    reach = (budgets.reshape(-1, ratio).max(axis=1) - 3) * step
    return np.append(names, np.full(n_places, -1))[partners].reshape(-1, ratio), reach
