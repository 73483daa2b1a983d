"""The record of a sample's matched sets, and the matching with replacement that the paper describes.

Each unit gets its ψ nearest controls in its own leaf as candidates, and an integer program chooses among them. The
work is done on covariate patterns, so rows with identical covariates are matched only once.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from m5c._utils.threads import blocks, parallel_map
from m5c.data.patterns import CovariatePatterns
from m5c.matching import program
from m5c.matching.candidates import NO_CONTROL, LeafIndex, spatial_order
from m5c.matching.cardinality.record import SampleSelection
from m5c.matching.constraints import Constraints
from m5c.matching.tree.linear import LinearModel
from m5c.matching.tree.model_tree import CausalM5Tree
from m5c.settings import Method

# The root is the first of a tree's nodes, and holds every control.
ROOT = 0
# A slope below this fraction of the largest slope, or of the outcome's SD, is rounding error.
NEGLIGIBLE_SLOPE = 1e-9
# Above this ψ one program is slow. Solving one at a time then keeps the progress bar moving and lets Ctrl-C through.
LARGEST_BATCHED_PSI = 28
# Other programs are solved in batches: enough of them to keep the cores busy, but each large enough to be worth a call.
BATCHES_WANTED = 16
SMALLEST_BATCH = 32
LARGEST_BATCH = 128


@dataclass(frozen=True, eq=False)
class Matches:
    """The matched sets of one sample. Unless it says otherwise, each array has one row for each focal pattern.

    Attributes
    ----------
    leaf
        The number of the leaf that the pattern falls in.
    covariate_weights
        The weight w of each encoded column in each leaf, of shape (leaves, columns).
    candidates
        The numbers of the comparison patterns that were considered, padded with -1, of shape (patterns, ψ). They run
        from nearest to farthest, and a pattern with several rows may be repeated. With `ratio` the shape is
        (patterns, ratio), every row of the table is its own pattern, and all the candidates are chosen.
    chosen
        Whether each candidate was chosen, in the shape of `candidates`.
    epsilon, a
        The two objectives of the integer program, which `program.py` defines. They are NaN if there is no match.
    n_control_patterns
        The number of patterns in the comparison group.
    distance_power
        The power of w in the squared distance, Σ w^power · gap².
    balancing_weights
        Each candidate's weight after balancing, in the shape of `candidates`. If None, the chosen weigh the same.
    constraints
        The conditions that every pair meets.
    selection
        How the balanced sample was chosen, if `max_smd` was set.
    reasons
        A sentence that says why the pattern has no match, or empty text if it has one.
    notices
        The sentences that the user must be shown about this match.
    """

    leaf: np.ndarray
    covariate_weights: np.ndarray
    candidates: np.ndarray
    chosen: np.ndarray
    epsilon: np.ndarray
    a: np.ndarray
    n_control_patterns: int
    distance_power: int = 1
    balancing_weights: np.ndarray | None = None
    constraints: Constraints = Constraints()
    selection: SampleSelection | None = None
    reasons: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=object))
    notices: tuple[str, ...] = ()

    @property
    def matched(self) -> np.ndarray:
        """Whether each focal pattern has a match."""
        return self.candidates[:, 0] != NO_CONTROL

    @property
    def caliper_width(self) -> float | None:
        """The width of the caliper on the propensity score, in log odds, if there is one."""
        return self.constraints.caliper_width

    @cached_property
    def candidate_patterns(self) -> np.ndarray:
        """The comparison patterns that are a candidate for any unit, in ascending order."""
        return np.flatnonzero(np.bincount(self.candidates[self.candidates != NO_CONTROL]))

    @property
    def candidate_weights(self) -> np.ndarray:
        """The matching weight of each candidate, in the shape of `candidates`. A matched pattern's add up to 1."""
        if self.balancing_weights is not None:
            return self.balancing_weights
        set_sizes = self.chosen.sum(axis=1, keepdims=True)
        return self.chosen / np.maximum(set_sizes, 1)

    @cached_property
    def weight_matrix(self) -> sparse.csr_array:
        """The matching weights as a sparse matrix, of shape (focal patterns, comparison patterns)."""
        weights = self.candidate_weights
        units, slots = np.nonzero(weights)
        controls = self.candidates[units, slots]
        shape = (len(self.leaf), self.n_control_patterns)
        return sparse.csr_array((weights[units, slots], (units, controls)), shape=shape)

    def only_used(self, leaf: np.ndarray) -> "Matches":
        """Return the same sets, renumbered for a sample that holds only the matched units and their controls.

        `leaf` gives each matched pattern's leaf in that sample's own tree.
        """
        matched = self.matched
        weights = self.candidate_weights[matched]
        used_first = np.argsort(weights == 0, axis=1, kind="stable")
        weights = np.take_along_axis(weights, used_first, axis=1)
        candidates = np.take_along_axis(self.candidates[matched], used_first, axis=1)
        used_patterns = np.unique(self.weight_matrix.indices)
        return replace(
            self,
            leaf=leaf,
            candidates=np.where(weights > 0, np.searchsorted(used_patterns, candidates), NO_CONTROL),
            chosen=weights > 0,
            epsilon=self.epsilon[matched],
            a=self.a[matched],
            n_control_patterns=len(used_patterns),
            balancing_weights=None if self.balancing_weights is None else weights,
            reasons=np.full(len(leaf), "", dtype=object),
        )


def leaf_weights(model: LinearModel) -> np.ndarray:
    """Return a leaf's covariate weights, which are its absolute slopes. A leaf with no slope gets equal weights."""
    weights = np.abs(model.slopes)
    outcome_sd = np.sqrt(model.sst / model.n)
    if weights.max() <= NEGLIGIBLE_SLOPE * outcome_sd:
        return np.ones_like(weights)
    return np.where(weights > NEGLIGIBLE_SLOPE * weights.max(), weights, 0.0)


class LeafMatcher:
    """Matches within the leaves of one tree. It keeps their indexes, which serve any ψ and any focal units.

    `weights` has the weight of each encoded column in each leaf, of shape (leaves, columns).
    """

    def __init__(self, tree: CausalM5Tree, constraints: Constraints, method: Method, weights: np.ndarray) -> None:
        self.tree = tree
        self.constraints = constraints
        self.method = method
        self.weights = weights
        # The solvers' tolerances assume that a leaf's largest weight is 1.
        self._relative_weights = weights / weights.max(axis=1, keepdims=True)
        # These multiply the squared gaps in the distance.
        self.distance_weights = self._relative_weights**method.distance_power
        self.control_points = constraints.attach(tree.controls_)
        self._leaf_nodes = np.array([leaf.at for leaf in tree.leaves_])
        self._indexes: dict[int, LeafIndex] = {}

    def match(self, focal: CovariatePatterns, psi: int, solver: str) -> Matches:
        """Find each focal pattern's `psi` candidates, and let the integer program choose among them.

        If the method allows it, a unit with no candidate in its leaf searches the leaf's parent, and so on upwards.
        """
        solver = program.pick_solver(solver, psi, focal.x.shape[1])
        # The batches fill in the rows of this record.
        matches = Matches(
            leaf=self.tree.route(focal.x),
            covariate_weights=self.weights,
            candidates=np.full((len(focal), psi), NO_CONTROL, dtype=np.int32),
            chosen=np.zeros((len(focal), psi), dtype=bool),
            epsilon=np.full(len(focal), np.nan),
            a=np.full(len(focal), np.nan),
            n_control_patterns=len(self.tree.controls_),
            distance_power=self.method.distance_power,
            constraints=self.constraints,
        )
        searched_node = self._leaf_nodes.copy()  # For each leaf, this is the node in which its units are searching.
        match_batch = partial(self._match_batch, matches, self.constraints.attach(focal), searched_node, solver)

        # Similar units go one after another, so that the part of the index that they need stays in the CPU's cache.
        waiting = spatial_order(focal.x, self.distance_weights.mean(axis=0))
        waiting = waiting[np.argsort(matches.leaf[waiting], kind="stable")]
        while len(waiting):
            leaves = np.unique(matches.leaf[waiting])
            self._build_indexes(searched_node[leaves], leaves)
            # CBC is not thread-safe, so it claims no work worth a thread.
            work = 0 if solver == "mip" else len(waiting) * program.subsets_per_half(psi)
            parallel_map(match_batch, _batches(waiting, psi, solver), work, "Matching")
            if not self.method.searches_outside_leaf:
                break
            can_search_higher = searched_node[matches.leaf[waiting]] != ROOT
            waiting = waiting[~matches.matched[waiting] & can_search_higher]
            for leaf in leaves:
                parent = self.tree.nodes_[searched_node[leaf]].parent
                searched_node[leaf] = ROOT if parent is None else parent
        return matches

    def _match_batch(
        self, matches: Matches, focal_points: np.ndarray, searched_node: np.ndarray, solver: str, units: np.ndarray
    ) -> None:
        """Match the focal patterns numbered `units`, and write their rows of `matches`."""
        psi = matches.candidates.shape[1]
        leaves = matches.leaf[units]
        for leaf in np.unique(leaves):
            in_leaf = units[leaves == leaf]
            index = self._indexes[searched_node[leaf]]
            matches.candidates[in_leaf] = index.nearest(focal_points[in_leaf], self.distance_weights[leaf], psi)

        control_x = self.tree.controls_.x
        focal_x = focal_points[units, : control_x.shape[1]]
        candidates = matches.candidates[units]
        deviations = program.weighted_deviations(control_x, candidates, focal_x, self._relative_weights[leaves])
        n_candidates = (candidates != NO_CONTROL).sum(axis=1)
        chosen = program.solve(deviations, n_candidates, self.method.min_size(psi), solver)

        epsilon, a = program.objective(deviations, chosen)
        largest_weights = self.weights[leaves].max(axis=1)
        matches.chosen[units] = chosen
        matches.epsilon[units] = epsilon * largest_weights
        matches.a[units] = a * largest_weights

    def group_by_search_area(self, units: np.ndarray, leaf: np.ndarray) -> dict[int, np.ndarray]:
        """Group some focal patterns by the highest node that they may search, given the `leaf` of every pattern."""
        if self.method.searches_outside_leaf:
            nodes = np.full(len(units), ROOT)
        else:
            nodes = self._leaf_nodes[leaf[units]]
        return {node: units[nodes == node] for node in np.unique(nodes).tolist()}

    def index_of(self, node: int, leaf: int) -> LeafIndex:
        """Return the index of the controls under a node. If it is new, it is tuned to this leaf's weights."""
        if node not in self._indexes:
            patterns = self.tree.patterns_under(node)
            counts = self.tree.controls_.count
            weights = self.distance_weights[leaf]
            self._indexes[node] = LeafIndex(self.control_points, counts, patterns, weights, self.constraints.widths)
        return self._indexes[node]

    def _build_indexes(self, nodes: np.ndarray, leaves: np.ndarray) -> None:
        """Index the controls under each of `nodes` in parallel. `leaves` has a leaf that will search each node."""
        leaf_of_node = dict(zip(nodes.tolist(), leaves.tolist(), strict=True))
        parallel_map(lambda node: self.index_of(node, leaf_of_node[node]), list(leaf_of_node), self.control_points.size)


def _batches(units: np.ndarray, psi: int, solver: str) -> list[np.ndarray]:
    """Cut the units into the batches that are handed to the threads."""
    if solver == "mip" or psi > LARGEST_BATCHED_PSI:
        size = 1
    else:
        size = int(np.clip(len(units) // BATCHES_WANTED, SMALLEST_BATCH, LARGEST_BATCH))
    return [units[block] for block in blocks(len(units), size)]
