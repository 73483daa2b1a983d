"""Match every treated unit: candidates, then the program, leaf by leaf on all cores."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from m5c.matching import program
from m5c.matching.candidates import Fences, LeafIndex
from m5c.settings import Method
from m5c.table.profiles import Profiles
from m5c.threads import blocks, spread
from m5c.tree.linear import LinearModel
from m5c.tree.model_tree import CausalM5Tree

# With fewer profiles than this, the shape of a leaf's index hardly matters.
_LARGE_LEAF = 2000


@dataclass(frozen=True, eq=False)
class Matches:
    """A row for each treated profile. Controls are profiles too, so a share is spread over all its twins."""

    leaf: np.ndarray
    weights: np.ndarray  # w, a row a leaf
    candidates: np.ndarray  # control profiles, nearest first, padded with -1
    chosen: np.ndarray
    epsilon: np.ndarray
    a: np.ndarray
    n_control_profiles: int

    @classmethod
    def none_yet(cls, leaf: np.ndarray, weights: np.ndarray, psi: int, n_control_profiles: int) -> "Matches":
        candidates, (epsilon, a) = np.full((len(leaf), psi), -1, np.int32), np.full((2, len(leaf)), np.nan)
        return cls(leaf, weights, candidates, np.zeros(candidates.shape, bool), epsilon, a, n_control_profiles)

    @property
    def matched(self) -> np.ndarray:
        return self.candidates[:, 0] >= 0

    @cached_property
    def shares(self) -> sparse.csr_array:
        """Treated profiles × control profiles; each matched row sums to 1."""
        places = np.flatnonzero(self.chosen)
        units = places // self.chosen.shape[1]
        entries = (1 / np.bincount(units)[units], (units, self.candidates.take(places)))
        return sparse.csr_array(entries, shape=(len(self.leaf), self.n_control_profiles))


def leaf_weights(model: LinearModel) -> np.ndarray:
    """The absolute slopes. Rounding noise counts as zero, and a leaf with no signal gets equal weights."""
    weights = np.abs(model.slopes)
    if weights.max() <= 1e-9 * np.sqrt(model.sst / model.n):
        return np.ones_like(weights)
    return np.where(weights > 1e-9 * weights.max(), weights, 0.0)


def deviations(x: np.ndarray, candidates: np.ndarray, targets: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """d, as units × candidates × columns."""
    d = x.take(candidates, axis=0)
    d -= targets[:, None, :]
    d *= weights
    return d


class LeafMatcher:
    """Matches within one tree's leaves. It keeps their indexes, which serve any ψ and any weights."""

    def __init__(
        self,
        tree: CausalM5Tree,
        treated: Profiles,
        fences: Fences,
        method: Method,
        indexes: dict[int, LeafIndex] | None = None,
    ) -> None:
        self.tree, self.treated, self.method = tree, treated, method
        self.leaf, self.targets = tree.route(treated.x), fences.attach(treated)
        self.weights = np.array([leaf_weights(leaf.model) for leaf in tree.leaves_])
        self._points, self._reach = fences.attach(tree.controls_), fences.reach
        self.indexes = {} if indexes is None else indexes
        needed = [number for number in np.unique(self.leaf).tolist() if number not in self.indexes]
        self.indexes.update(self._index(needed, self.weights))

    def shaped_for(self, floors: np.ndarray) -> "LeafMatcher":
        """A matcher that gives the same matches, and gives them faster near these floors."""
        large = [number for number in np.unique(self.leaf).tolist() if len(self.indexes[number].members) > _LARGE_LEAF]
        shaped = copy(self)
        shaped.indexes = self.indexes | self._index(large, self._floored(floors))
        return shaped

    def _floored(self, floors: np.ndarray | float) -> np.ndarray:
        return np.maximum(self.weights, floors * self.weights.max(axis=1, keepdims=True))

    def _index(self, leaves: list[int], weights: np.ndarray) -> dict[int, LeafIndex]:
        def build(number: int) -> LeafIndex:
            members, metric = self.tree.leaves_[number].profiles, weights[number] ** self.method.distance_power
            return LeafIndex(self._points, self.tree.controls_.count, members, metric, self._reach)

        return dict(zip(leaves, spread(build, leaves, self._points.size), strict=True))

    def match(
        self,
        psi: int,
        solver: str,
        floors: np.ndarray | float = 0.0,
        among: np.ndarray | None = None,
        begun: Matches | None = None,
    ) -> Matches:
        """Match the treated profiles in `among` (all by default), no weight under `floors` × the largest.

        `begun` holds some matches for these very floors, and is filled in.
        """
        x, weights = self.tree.controls_.x, self._floored(floors)
        solver = program.pick_solver(solver, psi, x.shape[1])
        found = replace(begun) if begun else Matches.none_yet(self.leaf, weights, psi, len(x))
        scales = weights.max(axis=1)
        relative, min_size = weights / scales[:, None], self.method.min_size(psi)
        metrics = relative**self.method.distance_power

        def match_batch(units: np.ndarray) -> None:
            leaves = self.leaf[units]
            for number in dict.fromkeys(leaves.tolist()):
                here = units[leaves == number]
                found.candidates[here] = self.indexes[number].nearest(self.targets[here], metrics[number], psi)
            near = found.candidates[units]
            d = deviations(x, near, self.treated.x[units], relative[leaves, None])
            found.chosen[units] = chosen = program.solve(d, (near >= 0).sum(axis=1), min_size, solver)
            found.epsilon[units], found.a[units] = np.array(program.objective(d, chosen)) * scales[leaves]

        units = np.flatnonzero(~found.matched) if among is None else among
        units = units[np.argsort(self.leaf[units], kind="stable")]
        # Slow programs go one at a time, so that the progress bar moves and Ctrl-C is heard.
        size = 1 if solver == "mip" or psi > 28 else int(np.clip(len(units) // 16, 8, 128))
        batches = [units[block] for block in blocks(len(units), size)]
        spread(match_batch, batches, 0 if solver == "mip" else len(units) << min(psi, 30) // 2, "Matching")
        return found
