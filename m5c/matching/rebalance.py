"""The refined method's balancing rounds: give unbalanced covariates more weight, and match again."""

import numpy as np

from m5c.effects.balance import GOOD_SMD
from m5c.matching.matches import LeafMatcher, Matches

ROUNDS = 8
FIRST_FLOOR = 0.1
# With many treated units, a sample of about this many finds the floors at a fraction of the cost.
PILOT = 1000
# Indexing this many controls takes about as long as a well-shaped index saves on one search.
_CONTROLS_PER_SEARCH = 55


def rebalance(matcher: LeafMatcher, psi: int, solver: str, pooled_sd: np.ndarray) -> tuple[Matches, np.ndarray]:
    """The best-balanced matches found, and their weight floors. No outcome is looked at."""
    n, pilot, floors = len(matcher.treated), None, np.zeros(len(pooled_sd))
    if n > 3 * PILOT:
        sample = np.random.default_rng(0).choice(n, PILOT, replace=False)
        pilot, floors = _rounds(matcher, psi, solver, pooled_sd, floors, np.sort(sample), None)
    return _rounds(matcher, psi, solver, pooled_sd, floors, None, pilot)


def _rounds(
    matcher: LeafMatcher,
    psi: int,
    solver: str,
    pooled_sd: np.ndarray,
    floors: np.ndarray,
    among: np.ndarray | None,
    begun: Matches | None,
) -> tuple[Matches, np.ndarray]:
    best: tuple[float, Matches, np.ndarray] | None = None
    searches = 0
    for _ in range(ROUNDS):
        searches += len(matcher.treated if among is None else among)
        if floors.any() and searches * _CONTROLS_PER_SEARCH > len(matcher.tree.controls_):
            matcher, searches = matcher.shaped_for(floors), 0
        matches, begun = matcher.match(psi, solver, floors, among, begun), None
        matched = np.flatnonzero(matches.matched)
        count = matcher.treated.count[matched]
        gaps = matcher.treated.x[matched] - matches.shares[matched] @ matcher.tree.controls_.x
        smd = np.abs(count @ gaps)
        if among is not None:
            # A sample's SMDs are noisy, so they must pass with a standard error to spare.
            smd += np.sqrt(count**2 @ gaps**2)
        smd /= max(count.sum(), 1) * pooled_sd
        if best is None or smd.max() < best[0] - 1e-9:
            best = (smd.max(), matches, floors)
        elif among is not None:
            break
        if smd.max() <= GOOD_SMD:
            break
        floors = np.where(smd > GOOD_SMD, np.maximum(2 * floors, FIRST_FLOOR), floors)
    assert best
    return best[1:]
