"""The paper's split rule. `plain.best_split` and `plain.grow` are the same rule, written slowly."""

import math

import numpy as np

from m5c._utils.threads import parallel_map
from m5c.matching.kernels.splits import PATTERN_BITS, best_sdr_cut
from m5c.matching.tree.linear import LinearModel
from m5c.matching.tree.search import SplitSearch
from m5c.matching.tree.splits import TIE, ChildFits, Decision, LeftRight, Split, first_best


def decide(search: SplitSearch, span: slice, known_fit: LinearModel | None) -> Decision:
    """Find the split of a node with the largest standard deviation reduction (SDR), and judge it.

    The split is accepted if the adjusted R² of at least one child exceeds that of the node. A child with fewer than θ
    controls first loses λ. `known_fit` is the node's fit, if judging its parent's split has already computed it.
    """
    patterns = search.patterns[span]
    fit = known_fit or search.fit(patterns)
    if fit.sst == 0:
        return Decision(fit, None)

    tolerance = TIE * math.sqrt(fit.sst / fit.n)
    entries_by_feature = search.sorted_entries[:, span]

    def best_cut(feature: int) -> tuple[float, int]:
        entries = search.sorted_entries[feature, span]
        return best_sdr_cut(
            entries, search.outcomes, float(fit.n), fit.outcome_mean, fit.sst, search.min_child_size, tolerance
        )

    cuts = parallel_map(best_cut, range(search.n_features), entries_by_feature.size)
    feature = first_best(np.array([sdr for sdr, _ in cuts]), tolerance)
    sdr, n_patterns_left = cuts[feature]
    if n_patterns_left == 0:
        return Decision(fit, None)

    last_pattern_left = entries_by_feature[feature, n_patterns_left - 1] & PATTERN_BITS
    rank = int(search.controls.ranks[feature, last_pattern_left])
    goes_left = search.goes_left(span, feature, rank)
    children = ChildFits(search.fit(patterns[goes_left]), search.fit(patterns[~goes_left]))
    score = max(_penalized_r2(child, search) for child in children)
    split = Split(
        feature=feature,
        rank=rank,
        n_patterns_left=n_patterns_left,
        sizes=LeftRight(children.left.n, children.right.n),
        strength=sdr,
        score=score,
        threshold=fit.r2_adj,
        penalized=min(children.left.n, children.right.n) < search.theta,
        accepted=bool(score > fit.r2_adj + TIE),
        child_fits=children,
    )
    return Decision(fit, split)


def _penalized_r2(child: LinearModel, search: SplitSearch) -> float:
    """Return a child's adjusted R², minus λ if it has fewer than θ controls."""
    if child.n < search.theta:
        return child.r2_adj - search.lambda_
    return child.r2_adj
