"""The cheapest assignment of slots to controls, by shortest augmenting paths (the Hungarian method).

This replaces no line of `plain.py`, which matches only with replacement. SciPy's `min_weight_full_bipartite_matching`
does not return the dual values that prove an assignment optimal among pairs that were never measured. It also takes
1.8 s for one round on the CDC table, where this takes 0.09 s, and a match needs three rounds.
"""

from heapq import heappop, heappush

import numpy as np

from m5c.matching.kernels import kernel

NOBODY = -1


@kernel
def cheapest_assignment(
    starts: np.ndarray, controls: np.ndarray, costs: np.ndarray, n_controls: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each slot's control, and its budget, which is that control's cost plus its price.

    The first three arguments are a CSR matrix of slots by controls: the offers of slot s are the entries from
    `starts[s]` to `starts[s + 1]`. Each slot must be offered one control that no other slot is.

    Slots are filled one at a time. A new slot may take a control from another, which then takes another's, and so on,
    until a free control is reached. Dijkstra's search finds the cheapest such chain. Prices keep the cost of each of
    its links non-negative: no slot is ever offered a control whose cost plus price is below the slot's budget.
    """
    n_slots = len(starts) - 1
    control_of_slot = np.full(n_slots, NOBODY)
    slot_of_control = np.full(n_controls, NOBODY)
    budgets = np.zeros(n_slots)
    prices = np.zeros(n_controls)
    chain_costs = np.full(n_controls, np.inf)  # The cheapest known chain from the new slot to each control.
    reached_from = np.empty(n_controls, np.int64)  # The slot that takes the control in that chain.
    reached = np.empty(n_controls, np.int64)

    for new_slot in range(n_slots):
        queue = [(0.0, NOBODY)]
        n_reached = 0
        best_cost = np.inf
        best_free_control = NOBODY
        while len(queue) > 0 and queue[0][0] < best_cost:
            cost_so_far, taken_control = heappop(queue)
            if taken_control == NOBODY:
                slot = new_slot
            elif cost_so_far > chain_costs[taken_control]:
                continue  # A cheaper chain to this control has been followed already.
            else:
                slot = slot_of_control[taken_control]
            for offer in range(starts[slot], starts[slot + 1]):
                control = controls[offer]
                cost = cost_so_far + costs[offer] + prices[control] - budgets[slot]
                if cost >= min(chain_costs[control], best_cost):
                    continue
                if chain_costs[control] == np.inf:
                    reached[n_reached] = control
                    n_reached += 1
                chain_costs[control] = cost
                reached_from[control] = slot
                if slot_of_control[control] == NOBODY:
                    best_cost = cost
                    best_free_control = control
                else:
                    heappush(queue, (cost, control))

        # Each control that was cheaper to reach than the free one is in demand, so its price rises by the difference.
        budgets[new_slot] = best_cost
        for control in reached[:n_reached]:
            rise = best_cost - chain_costs[control]
            if rise > 0:
                prices[control] += rise
                budgets[slot_of_control[control]] += rise
            chain_costs[control] = np.inf

        # Walk back along the chain. Each slot takes its new control and hands its old one on.
        control = best_free_control
        while control != NOBODY:
            slot = reached_from[control]
            handed_on = control_of_slot[slot]
            control_of_slot[slot] = control
            slot_of_control[control] = slot
            control = handed_on
    return control_of_slot, budgets
