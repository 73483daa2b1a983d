"""Match one sample: grow the tree, form the matched sets, and weight them.

The focal group holds the units for which matches are found, and the comparison group holds the rows that serve as
their matches. For the ATT these are the treated and the controls. For the ATC the caller has swapped them, so nothing
in this package depends on the estimand. Here, "unit" means a focal unit and "control" a row of the comparison group.
A "pattern" is one distinct row of covariates, which stands for all the rows of its group that are tied with it.

Three settings come from the paper. λ is the tree's penalty on a split that leaves fewer than θ controls on one side,
and ψ is the number of nearest controls, or candidates, from which each unit's matched set is chosen.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from m5c._utils.errors import quoted
from m5c.data.encoding import source_columns
from m5c.data.sample import Sample
from m5c.matching.balancing import balance_targets, solve_balancing_weights
from m5c.matching.constraints import Constraints
from m5c.matching.distance import pooled_sds, whole_table_weights
from m5c.matching.matches import LeafMatcher, Matches, leaf_weights
from m5c.matching.tree.model_tree import CausalM5Tree
from m5c.matching.tree.prediction import Prediction, predict
from m5c.matching.unmatched import no_match_error, unmatched_reasons
from m5c.matching.without_replacement import match_without_replacement
from m5c.settings import METHODS, Method, Settings


class Matching(NamedTuple):
    """The result of matching one sample. `prediction` is None unless the balancing weights needed one."""

    sample: Sample
    tree: CausalM5Tree
    matches: Matches
    prediction: Prediction | None


class _MatcherKey(NamedTuple):
    """The settings on which a method's tree and covariate weights depend."""

    lambda_: float
    theta: int
    with_replacement: bool
    method: Method


class SampleMatcher:
    """Matches one sample. It keeps each method's latest tree, so that a change of ψ does not grow the tree again."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self._latest: dict[str, tuple[_MatcherKey, LeafMatcher]] = {}

    @cached_property
    def _constraints(self) -> Constraints:
        return Constraints.of(self.sample)

    def match(self, settings: Settings, focal_rows: np.ndarray | None = None) -> Matching:
        """Match the focal group, or only those of its rows whose positions in the table are `focal_rows`."""
        matcher = self._leaf_matcher(settings)
        sample = self.sample if focal_rows is None else self.sample.with_focal(focal_rows)

        if settings.ratio is None:
            matches = matcher.match(sample.focal, settings.psi, settings.solver)
        else:
            matches = match_without_replacement(sample, matcher, settings)
        if not matches.matched.any():
            raise no_match_error(sample, matcher, settings)

        prediction = None
        if matcher.method.balances and settings.ratio is None:
            if sample.design.has_outcome:
                prediction = predict(sample, matcher.tree, matches.candidate_patterns)
            targets = balance_targets(sample, matches.candidate_patterns, prediction)
            weights = solve_balancing_weights(matches, targets, sample.pattern_weights, sample.comparison.count)
            matches = replace(matches, balancing_weights=weights)

        reasons = unmatched_reasons(sample, matcher, matches, settings)
        matches = replace(matches, reasons=reasons, notices=_notices(sample, matches))
        return Matching(sample, matcher.tree, matches, prediction)

    def _leaf_matcher(self, settings: Settings) -> LeafMatcher:
        """Return the tree for these settings with its covariate weights, growing it only if it is not the latest."""
        key = _MatcherKey(
            lambda_=settings.lambda_,
            theta=settings.theta_for(len(self.sample.design.features)),
            with_replacement=settings.ratio is None,
            method=_search_rules(self.sample, settings),
        )
        latest_key, matcher = self._latest.get(settings.method, (None, None))
        if matcher is None or key != latest_key:
            tree = grow_tree(self.sample, settings)
            weights = _covariate_weights(self.sample, tree, key.method, key.with_replacement)
            matcher = LeafMatcher(tree, self._constraints, key.method, weights)
            self._latest[settings.method] = (key, matcher)
        return matcher


def grow_tree(sample: Sample, settings: Settings) -> CausalM5Tree:
    """Grow the tree on the comparison group alone, so that no focal unit's outcome can influence a match."""
    design = sample.design
    tree = CausalM5Tree(settings.lambda_, settings.theta, settings.method)
    tree.grown_on_ = sample.nouns.comparison_units
    covariate_names = [column.name for column in source_columns(design.features)]
    clusters = sample.model_clusters if settings.method == "refined" else None
    return tree.grow(design.features, sample.comparison, sample.offset, design.outcome.name, covariate_names, clusters)


def _search_rules(sample: Sample, settings: Settings) -> Method:
    """Return the chosen method, with the changes that this design requires.

    `distance_power` is the power of a covariate's weight w in the squared distance, Σ w^power·gap². `widens` is the
    field behind `searches_outside_leaf`.
    """
    method = METHODS[settings.method]
    if settings.max_smd is not None:
        # The balanced sample must be the largest in the table, so no method may confine a unit to its leaf.
        method = replace(method, distance_power=2, widens=True)
    if not sample.design.has_outcome:
        # The covariate weights are then 1/SD, and their squares give the Euclidean distance in SDs.
        method = replace(method, distance_power=2)
    return method


def _covariate_weights(sample: Sample, tree: CausalM5Tree, method: Method, with_replacement: bool) -> np.ndarray:
    """Return each encoded column's weight in the distance, of shape (leaves, columns)."""
    by_leaf = np.array([leaf_weights(leaf.model) for leaf in tree.leaves_])
    if not sample.design.has_outcome:
        return by_leaf / pooled_sds(sample)
    if with_replacement or not method.searches_outside_leaf:
        return by_leaf
    # Units from all the leaves compete for the same controls, so their distances must be comparable.
    return np.tile(whole_table_weights(sample, tree, by_leaf), (len(by_leaf), 1))


def _notices(sample: Sample, matches: Matches) -> tuple[str, ...]:
    """Return what the user must be told about this match. In a subgroup, each sentence names the subgroup."""
    notices = [*matches.constraints.notices, *matches.notices]
    subgroups = sample.design.subgroups
    if subgroups is None or sample.subgroup is None:
        return tuple(notices)
    where = f"In the subgroup where {quoted(subgroups.name)} is {quoted(sample.subgroup)}"
    return tuple(f"{where}: {notice}" for notice in notices)
