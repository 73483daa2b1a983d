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
    rounds = _Rounds(matcher, psi, solver, pooled_sd)
    if n > 3 * PILOT:
        pilot, floors = rounds.run(floors, among=np.sort(np.random.default_rng(0).choice(n, PILOT, replace=False)))
    return rounds.run(floors, begun=pilot)


class _Rounds:
    def __init__(self, matcher: LeafMatcher, psi: int, solver: str, pooled_sd: np.ndarray) -> None:
        self.matcher, self.psi, self.solver, self.pooled_sd = matcher, psi, solver, pooled_sd
        self.searches, self.reshape_at = 0, len(matcher.tree.controls_) / _CONTROLS_PER_SEARCH

    def run(
        self, floors: np.ndarray, among: np.ndarray | None = None, begun: Matches | None = None
    ) -> tuple[Matches, np.ndarray]:
        best: tuple[float, Matches, np.ndarray] | None = None
        for _ in range(ROUNDS):
            matches, begun = self._match(floors, among, begun), None
            smd = self._smd(matches, sampled=among is not None)
            if best is None or smd.max() < best[0] - 1e-9:
                best = (smd.max(), matches, floors)
            elif among is not None:
                break
            if smd.max() <= GOOD_SMD:
                break
            floors = np.where(smd > GOOD_SMD, np.maximum(2 * floors, FIRST_FLOOR), floors)
        assert best
        return best[1:]

    def _match(self, floors: np.ndarray, among: np.ndarray | None, begun: Matches | None) -> Matches:
        self.searches += len(self.matcher.treated if among is None else among)
        if floors.any() and self.searches > self.reshape_at:
            # Later floors differ less and less, so each reshaping saves less than the one before.
            self.matcher, self.reshape_at = self.matcher.shaped_for(floors), 6 * self.searches
        return self.matcher.match(self.psi, self.solver, floors, among, begun)

    def _smd(self, matches: Matches, sampled: bool) -> np.ndarray:
        treated, matched = self.matcher.treated, np.flatnonzero(matches.matched)
        count = treated.count[matched]
        gaps = treated.x[matched] - matches.shares[matched] @ self.matcher.tree.controls_.x
        # A sample's SMDs are noisy, so they must pass with a standard error to spare.
        spare = np.sqrt(count**2 @ gaps**2) if sampled else 0.0
        return (np.abs(count @ gaps) + spare) / (max(count.sum(), 1) * self.pooled_sd)
