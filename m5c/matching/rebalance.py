"""The refined method's balancing rounds: give unbalanced covariates more weight, and match again."""

import numpy as np

from m5c.effects.balance import GOOD_SMD
from m5c.matching.matches import LeafMatcher, Matches

ROUNDS = 8
FIRST_FLOOR = 0.1
# With many treated units, a sample of about this many finds the floors at a fraction of the cost.
PILOT = 1000


def rebalance(matcher: LeafMatcher, psi: int, solver: str, pooled_sd: np.ndarray) -> tuple[Matches, np.ndarray]:
    """The best-balanced matches found, and their weight floors. No outcome is looked at."""
    n, floors = len(matcher.treated), np.zeros(len(pooled_sd))
    if n > 3 * PILOT:
        sample = np.random.default_rng(0).choice(n, PILOT, replace=False)
        # The sample's SMDs are noisy, so it aims lower.
        floors = _rounds(matcher, psi, solver, pooled_sd, floors, 0.75 * GOOD_SMD, np.sort(sample))[1]
    return _rounds(matcher, psi, solver, pooled_sd, floors, GOOD_SMD, None)


def _rounds(
    matcher: LeafMatcher,
    psi: int,
    solver: str,
    pooled_sd: np.ndarray,
    floors: np.ndarray,
    goal: float,
    among: np.ndarray | None,
) -> tuple[Matches, np.ndarray]:
    best: tuple[float, Matches, np.ndarray] | None = None
    for _ in range(ROUNDS):
        matches = matcher.match(psi, solver, floors, among)
        count = matcher.treated.count * matches.matched
        gaps = matcher.treated.x - matches.shares @ matcher.tree.controls_.x
        smd = np.abs(count @ gaps) / max(count.sum(), 1) / pooled_sd
        if best is None or smd.max() < best[0] - 1e-9:
            best = (smd.max(), matches, floors)
        if smd.max() <= goal:
            break
        floors = np.where(smd > goal, np.maximum(2 * floors, FIRST_FLOOR), floors)
    assert best
    return best[1:]
