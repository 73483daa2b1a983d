"""The two split rules: the paper's, and the refined one. Each proposes a node's best split and judges it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from m5c._utils.threads import blocks, cross_product, parallel_map
from m5c.data.encoding import Feature
from m5c.data.patterns import CovariatePatterns
from m5c.matching.kernels import deciles
from m5c.matching.kernels.splits import PATTERN, partition, sdr_scan, sort_by_rank
from m5c.matching.tree.linear import LinearModel, fit_linear, from_products, near_centre, pseudo_inverse

# Scores closer than this are tied, so that rounding never chooses a split.
TIE = 1e-10
# Trying every column costs the cube of their number. Past this many, the refined rule tries only the most promising.
_WIDE, _TRIED = 64, 6


@dataclass(frozen=True, eq=False)
class Split:
    """A node's best split, with the numbers that accepted or refused it."""

    feature: int
    rank: int  # rows with this rank of the feature, or a lower one, go left
    n_patterns_left: int
    sizes: tuple[int, int]  # the controls on each side
    sides: tuple[LinearModel, ...]  # their models; the refined rule has no need of them
    strength: float  # the SDR, or the share of the residual sum of squares that the split removes
    score: float  # after the penalty; it must exceed `threshold`
    threshold: float
    penalized: bool  # whether a child is smaller than θ
    accepted: bool
    clusters: tuple[int, int] | None = None  # on each side, where they are counted in place of the controls


@dataclass(eq=False)
class Node:
    """A node. Parents and children are places in `CausalM5Tree.nodes_`, so a deep tree needs no recursion."""

    fit: LinearModel
    parent: int | None
    depth: int
    condition: str  # what leads here from the parent
    split: Split | None = None  # the best split, taken or refused
    children: tuple[int, int] | None = None
    leaf: int | None = None


class SplitSearch:
    """The controls while a tree grows, sorted once along each feature that the split rule needs sorted."""

    def __init__(
        self,
        features: Sequence[Feature],
        controls: CovariatePatterns,
        method: str,
        lambda_: float,
        theta: int,
        clusters: np.ndarray | None,
    ) -> None:
        self.controls, self.clusters = controls, clusters
        self.x, self.ranks = controls.x, controls.ranks
        self.method, self.lambda_, self.theta = method, lambda_, theta
        self._goes_left = np.zeros(len(controls), dtype=np.uint8)
        self.cells = np.column_stack([controls.count, controls.mean, controls.scatter])
        self.order = np.empty(controls.ranks.shape, np.uint32)
        # Ascending within each node, which is the fastest order to read them in.
        self.patterns = np.arange(len(controls), dtype=np.uint32)
        # Below p + 2 controls, R²adj does not exist.
        self.least = len(features) + 2

        def presort(j: int) -> None:
            sort_by_rank(controls.ranks[j], len(features[j].values), self.order[j])

        self.is_sorted = np.array([method == "paper" or len(feature.values) > 2 for feature in features])
        parallel_map(presort, np.flatnonzero(self.is_sorted).tolist(), self.order.size)

    def try_split(self, part: slice, known: LinearModel | None) -> tuple[LinearModel, Split | None]:
        """The fit, which may be `known`, and the best split of the node that owns `part`.

        If the split is accepted, the left child's patterns move first.
        """
        model, split = SPLIT_RULES[self.method](self, part, known)
        if split and split.accepted:
            lists = [self.patterns[part], *(self.order[j, part] for j in np.flatnonzero(self.is_sorted))]
            parallel_map(lambda entries: partition(entries, self._goes_left), lists, self.order[:, part].size)
        return model, split

    def cost(self, n_patterns: int) -> int:
        """Roughly the numbers that a split search touches."""
        return n_patterns * len(self.order) * (10 if self.method == "refined" else 1)

    def fit(self, patterns: np.ndarray) -> LinearModel:
        return fit_linear(patterns, self.x, self.cells)

    def count_clusters(self, part: slice, features: np.ndarray, cuts: np.ndarray) -> tuple[int, np.ndarray]:
        """The node's clusters, and how many have a row on each side of each cut."""
        assert self.clusters is not None
        patterns = self.patterns[part].astype(np.intp)
        clusters = self.clusters[self.controls.rows[self.controls.members(patterns)]]
        order = np.argsort(clusters, kind="stable")
        members, starts = np.repeat(patterns, self.controls.count[patterns])[order], np.unique(clusters[order], True)[1]
        sides = np.empty((2, len(cuts)))
        for feature in np.unique(features):
            ranks, here = self.ranks[int(feature), members], features == feature
            lowest, highest = (np.sort(end.reduceat(ranks, starts)) for end in (np.minimum, np.maximum))
            sides[0, here] = np.searchsorted(lowest, cuts[here], "right")
            sides[1, here] = len(starts) - np.searchsorted(highest, cuts[here], "right")
        return len(starts), sides

    def cut(self, part: slice, feature: int, rank: int) -> tuple[np.ndarray, np.ndarray]:
        """The patterns up to this rank of a feature, and the others. The former are marked as going left."""
        patterns = self.patterns[part]
        self._goes_left[patterns] = left = self.ranks[feature].take(patterns) <= rank
        return patterns[left], patterns[~left]


def _first_best(scores: np.ndarray, tolerance: float) -> int:
    return int(np.argmax(scores >= scores.max() - tolerance))


def sdr_split(search: SplitSearch, part: slice, known: LinearModel | None) -> tuple[LinearModel, Split | None]:
    """The paper's rule: the largest SDR, accepted if a child's R²adj, less its penalty, beats the node's."""
    model = known or search.fit(search.patterns[part])
    if model.sst == 0:
        return model, None
    tolerance = TIE * math.sqrt(model.sst / model.n)
    arguments = (search.cells, float(model.n), model.centre[-1], model.sst, search.least, tolerance)
    columns = [entries[part] for entries in search.order]
    found = np.array(parallel_map(lambda entries: sdr_scan(entries, *arguments), columns, search.order[:, part].size))
    feature = _first_best(found[:, 0], tolerance)
    sdr, n_left = found[feature, 0], int(found[feature, 1])
    if n_left == 0:
        return model, None
    rank = int(search.ranks[feature, columns[feature][n_left - 1] & PATTERN])
    sides = tuple(map(search.fit, search.cut(part, feature, rank)))
    small = [side.n < search.theta for side in sides]
    score = max(side.r2_adj - search.lambda_ * is_small for side, is_small in zip(sides, small, strict=True))
    sizes, threshold = (sides[0].n, sides[1].n), model.r2_adj
    return model, Split(feature, rank, n_left, sizes, sides, sdr, score, threshold, any(small), score > threshold + TIE)


def _promising(search: SplitSearch, patterns: np.ndarray) -> np.ndarray:
    """The columns along which the node's residuals bend most, or their slopes change most: a score test."""
    some = patterns[:: 1 + len(patterns) // 8000]
    x, (count, y, _) = search.x[some], search.cells[some].T
    x -= count @ x / count.sum()
    inverse = pseudo_inverse(cross_product(rooted := x * np.sqrt(count)[:, None], rooted))[0]
    pull = count * (y - count @ y / count.sum() - x @ (inverse @ (count * y @ x)))
    strength = np.zeros(x.shape[1])
    for shape in (x * x, x > 0):
        shape = shape - count @ shape / count.sum()
        size = np.maximum(count @ shape**2, 1e-12)
        strength += (pull @ shape) ** 2 / size
    slopes = cross_product(shape * pull[:, None], x)
    strength += ((slopes @ inverse) * slopes).sum(axis=1) * count.sum() / size
    return np.sort(np.argsort(-strength, kind="stable")[:_TRIED])


def _survey(search: SplitSearch, part: slice) -> tuple[LinearModel, np.ndarray]:
    """A node's own fit and the rows of `deciles.score_cuts`, from one pass over its patterns."""
    patterns, ranks, x, cells = search.patterns[part], search.ranks, search.x, search.cells
    pieces = [patterns[piece] for piece in blocks(len(patterns), max(12_288, 1 + len(patterns) // 12))]
    origin, node = near_centre(patterns, x, cells), (search.is_sorted, search.order, part.start, patterns)

    def scan(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        bins, slots = deciles.find_bins(columns, *node, ranks, cells, search.least)
        parts = parallel_map(lambda piece: deciles.sum_bins(piece, slots, ranks, x, cells, origin), pieces)
        sums = sum(parts[1:], parts[0])
        whole = sums[slots[:, 0] == slots[-1, 0]].sum(axis=0)
        return whole, deciles.score_cuts(bins, sums, whole)

    # Columns scanned together share each fetch from memory, but each needs nine Gram matrices.
    columns = np.arange(len(ranks)) if len(ranks) <= _WIDE else _promising(search, patterns)
    groups = [
        columns[group] for group in blocks(len(columns), 400_000 // (len(ranks) + 2) ** 2 if len(ranks) <= _WIDE else 1)
    ]
    wholes, found = zip(*parallel_map(scan, groups, search.cost(len(patterns))), strict=True)
    return from_products(wholes[0], origin), np.concatenate(found)


def fit_split(search: SplitSearch, part: slice, _: LinearModel | None) -> tuple[LinearModel, Split | None]:
    """The refined rule: the decile that most improves the linear fit, accepted if chance would not."""
    model, found = _survey(search, part)
    n, sides = model.n, np.array([found[:, 2], model.n - found[:, 2]])
    if search.clusters is not None:
        n, sides = search.count_clusters(part, found[:, 0], found[:, 1])
    allowed = sides.min(axis=0) >= search.least
    (features, cuts, _, sse), sides = found[allowed].T, sides[:, allowed]
    k = search.x.shape[1] + 1
    if model.sst == 0 or not len(cuts) or n <= 2 * k:
        return model, None
    small = sides.min(axis=0) < search.theta
    removed = np.maximum(1 - sse / model.sse, 0) if model.sse > TIE * model.sst else np.zeros(len(cuts))
    gains = removed - search.lambda_ * small
    best = _first_best(gains, 100 * TIE)
    feature, rank, gain = int(features[best]), int(cuts[best]), float(gains[best])
    threshold = 1 - math.exp(-3 * k / (n - 2 * k))
    left = search.cut(part, feature, rank)[0]
    n_left = round(search.cells[left, 0].sum())
    verdict = (removed[best], gain, threshold, bool(small.any()), gain > threshold)
    clusters = None if search.clusters is None else (int(sides[0, best]), int(sides[1, best]))
    return model, Split(feature, rank, len(left), (n_left, model.n - n_left), (), *verdict, clusters)


SPLIT_RULES = {"paper": sdr_split, "refined": fit_split}
