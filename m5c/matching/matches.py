"""Match every treated unit: candidates, then the program, leaf by leaf on all cores."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from m5c._utils.threads import blocks, parallel_map
from m5c.data.patterns import CovariatePatterns
from m5c.matching import program
from m5c.matching import without_replacement as cohort
from m5c.matching.candidates import Constraints, LeafIndex
from m5c.matching.kernels import kdtree
from m5c.matching.tree.linear import LinearModel
from m5c.matching.tree.model_tree import CausalM5Tree
from m5c.settings import Method


@dataclass(frozen=True, eq=False)
class Matches:
    """A row for each treated pattern. Controls are patterns too, so a share is spread over all its twins."""

    leaf: np.ndarray
    covariate_weights: np.ndarray  # w, a row a leaf
    candidates: np.ndarray  # control patterns, nearest first, padded with -1
    chosen: np.ndarray
    epsilon: np.ndarray
    a: np.ndarray
    n_control_patterns: int
    distance_power: int = 1
    balancing_weights: np.ndarray | None = None  # each candidate's share, where the chosen do not simply share equally

    @property
    def matched(self) -> np.ndarray:
        return self.candidates[:, 0] >= 0

    @cached_property
    def candidate_patterns(self) -> np.ndarray:
        """The control patterns that are someone's candidate."""
        return np.flatnonzero(np.bincount(self.candidates[self.candidates >= 0]))

    @property
    def candidate_weights(self) -> np.ndarray:
        if self.balancing_weights is not None:
            return self.balancing_weights
        return self.chosen / np.maximum(self.chosen.sum(axis=1, keepdims=True), 1)

    @cached_property
    def weight_matrix(self) -> sparse.csr_array:
        """Treated patterns × control patterns; each matched row sums to 1."""
        shares = self.candidate_weights
        units, slots = np.nonzero(shares)
        entries = (shares[units, slots], (units, self.candidates[units, slots]))
        return sparse.csr_array(entries, shape=(len(self.leaf), self.n_control_patterns))

    def only_used(self, leaf: np.ndarray) -> "Matches":
        """The same sets, in a sample of the matched units and their controls alone."""
        shares, used = self.candidate_weights[self.matched], np.unique(self.weight_matrix.indices)
        order = np.argsort(shares == 0, axis=1, kind="stable")
        shares, near = (np.take_along_axis(values, order, 1) for values in (shares, self.candidates[self.matched]))
        changed = {"candidates": np.where(shares > 0, np.searchsorted(used, near), -1), "chosen": shares > 0}
        balancing_weights = None if self.balancing_weights is None else shares
        return replace(self, leaf=leaf, n_control_patterns=len(used), balancing_weights=balancing_weights, **changed)  # type: ignore[arg-type]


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
    """Matches within one tree's leaves. It keeps their indexes, which serve any ψ and any treated units."""

    def __init__(self, tree: CausalM5Tree, constraints: Constraints, method: Method, weights: np.ndarray) -> None:
        self.tree, self.constraints, self.method = tree, constraints, method
        self.weights = weights
        self._relative = self.weights / self.weights.max(axis=1, keepdims=True)
        self._metrics = self._relative**method.distance_power
        self._points, self._indexes = constraints.attach(tree.controls_), dict[int, LeafIndex]()
        self._nodes = np.array([leaf.at for leaf in tree.leaves_])

    def _index(self, nodes: np.ndarray, leaves: np.ndarray) -> None:
        """Index the controls of these nodes, each in the shape that suits one of its leaves."""
        shapes = {node: leaf for node, leaf in zip(nodes.tolist(), leaves, strict=True) if node not in self._indexes}

        def build(node: int) -> LeafIndex:
            members, metric = self.tree.patterns_under(node), self._metrics[shapes[node]]
            return LeafIndex(self._points, self.tree.controls_.count, members, metric, self.constraints.reach)

        self._indexes.update(zip(shapes, parallel_map(build, list(shapes), self._points.size), strict=True))

    def match(self, treated: CovariatePatterns, psi: int, solver: str) -> Matches:
        """If the method widens, a unit whose leaf has no control inside its constraints looks higher in the tree."""
        x, targets, leaf = self.tree.controls_.x, self.constraints.attach(treated), self.tree.route(treated.x)
        solver, min_size = program.pick_solver(solver, psi, x.shape[1]), self.method.min_size(psi)
        candidates, (epsilon, a) = np.full((len(leaf), psi), -1, np.int32), np.full((2, len(leaf)), np.nan)
        chosen, scales, searched = np.zeros(candidates.shape, bool), self.weights.max(axis=1), self._nodes.copy()

        def match_batch(units: np.ndarray) -> None:
            leaves = leaf[units]
            for number in dict.fromkeys(leaves.tolist()):
                here, index = units[leaves == number], self._indexes[searched[number]]
                candidates[here] = index.nearest(targets[here], self._metrics[number], psi)
            near = candidates[units]
            d = deviations(x, near, treated.x[units], self._relative[leaves, None])
            chosen[units] = flags = program.solve(d, (near >= 0).sum(axis=1), min_size, solver)
            epsilon[units], a[units] = np.array(program.objective(d, flags)) * scales[leaves]

        # Neighbours go one after another, so that they find the index's buckets still in the processor's cache.
        waiting = np.arange(len(leaf))
        kdtree.build(treated.x, waiting, self._metrics.mean(axis=0) + 1e-9, 16)
        waiting = waiting[np.argsort(leaf[waiting], kind="stable")]
        while len(waiting):
            leaves = np.unique(leaf[waiting])
            self._index(searched[leaves], leaves)
            # Slow programs go one at a time, so that the progress bar moves and Ctrl-C is heard.
            size = 1 if solver == "mip" or psi > 28 else int(np.clip(len(waiting) // 16, 32, 128))
            batches = [waiting[block] for block in blocks(len(waiting), size)]
            parallel_map(match_batch, batches, 0 if solver == "mip" else len(waiting) << min(psi, 30) // 2, "Matching")
            waiting = waiting[
                (candidates[waiting, 0] < 0) & (searched[leaf[waiting]] > 0) & self.method.searches_outside_leaf
            ]
            searched[leaves] = [self.tree.nodes_[at].parent or 0 for at in searched[leaves]]
        return Matches(leaf, self.weights, candidates, chosen, epsilon, a, len(x), self.method.distance_power)

    def cohort(self, treated: CovariatePatterns, ratio: int) -> Matches:
        """`ratio` controls for each unit, none used twice: from its leaf, or if the method widens, from anywhere."""
        x, targets, leaf = self.tree.controls_.x, self.constraints.attach(treated), self.tree.route(treated.x)
        power, candidates = self.method.distance_power, np.empty((len(leaf), ratio), np.int32)
        pools = np.zeros_like(leaf) if self.method.searches_outside_leaf else leaf
        for number in np.unique(pools).tolist():
            node, units = (
                0 if self.method.searches_outside_leaf else self._nodes[number],
                np.flatnonzero(pools == number),
            )
            self._index(np.array([node]), np.array([number]))
            nearest = partial(self._indexes[node].measured, targets[units], self._metrics[number])
            candidates[units] = cohort.assign(nearest, len(units), ratio)
        chosen = candidates >= 0
        epsilon, a = program.objective(deviations(x, candidates, treated.x, self.weights[leaf, None]), chosen)
        return Matches(leaf, self.weights, candidates, chosen, epsilon, a, len(x), power)
