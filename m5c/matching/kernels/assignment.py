"""The cheapest assignment of places to controls, by shortest augmenting paths (the Hungarian method).

SciPy's sparse solver gives no prices, and took ten times as long on the CDC table: it visits every control for each
path, where this visits only those that the path comes near.
"""

from heapq import heappop, heappush

import numpy as np

from m5c.matching.kernels import kernel


@kernel
def cheapest(starts: np.ndarray, controls: np.ndarray, costs: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Each place's control, and its budget: that control's cost plus its price.

    The arrays are those of a CSR matrix of places by `n` controls. Each place must be offered one that no other is.
    """
    partner, budget = np.full(len(starts) - 1, -1), np.zeros(len(starts) - 1)
    owner, price = np.full(n, -1), np.zeros(n)
    length, via, seen = np.full(n, np.inf), np.empty(n, np.int64), np.empty(n, np.int64)
    for first in range(len(partner)):
        # Dijkstra's search, through controls that are taken, for the nearest that is free.
        heap, n_seen, shortest, free = [(0.0, -1)], 0, np.inf, -1
        while heap and heap[0][0] < shortest:
            so_far, taken = heappop(heap)
            if taken >= 0 and so_far > length[taken]:
                continue
            place = owner[taken] if taken >= 0 else first
            for at in range(starts[place], starts[place + 1]):
                control = controls[at]
                further = so_far + costs[at] + price[control] - budget[place]
                if further < min(length[control], shortest):
                    if length[control] == np.inf:
                        seen[n_seen], n_seen = control, n_seen + 1
                    length[control], via[control] = further, place
                    if owner[control] < 0:
                        shortest, free = further, control
                    else:
                        heappush(heap, (further, control))
        budget[first] = shortest
        for control in seen[:n_seen]:
            if length[control] < shortest:
                price[control] += shortest - length[control]
                budget[owner[control]] += shortest - length[control]
            length[control] = np.inf
        while free >= 0:
            place = owner[free] = via[free]
            partner[place], free = free, partner[place]
    return partner, budget
