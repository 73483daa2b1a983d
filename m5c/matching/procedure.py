"""Match one sample: grow the tree, choose the matched sets, and weight them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from m5c._utils.errors import InputError
from m5c._utils.threads import parallel_map
from m5c.data.encoding import source_columns
from m5c.data.groups import pooled_sd, unmatched_groups
from m5c.data.sample import Sample
from m5c.matching.balancing import Targets, solve_balancing_weights
from m5c.matching.candidates import Constraints
from m5c.matching.matches import LeafMatcher, Matches, leaf_weights
from m5c.matching.program import pick_solver
from m5c.matching.tree.model_tree import CausalM5Tree
from m5c.matching.tree.prediction import Prediction, normal_scores, predict
from m5c.settings import METHODS, Settings

# In a refined cohort, the least weight of a covariate, as a part of the largest.
_COHORT_FLOOR = 0.25


class Matching(NamedTuple):
    """What matching one sample gives. `prediction` is None unless the balancing weights needed one."""

    sample: Sample
    tree: CausalM5Tree
    matches: Matches
    prediction: Prediction | None


class SampleMatcher:
    """Matches one sample. It keeps each method's latest tree, so that a new ψ does not grow it again."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self.design = sample.design
        self._matchers: dict[tuple[Sample, str], tuple[tuple[float, int], LeafMatcher]] = {}

    def match(self, settings: Settings, treated_rows: np.ndarray | None = None) -> Matching:
        """Grow the tree on the controls, match within its leaves, and share each set out."""
        sample, prediction = self.sample, None
        matcher = self._matcher(sample, settings)
        if treated_rows is not None:
            sample = sample.with_focal(treated_rows)
        if settings.ratio:
            matches = matcher.cohort(sample.focal, settings.ratio)
        else:
            solver = pick_solver(settings.solver, settings.psi, len(self.design.features))
            matches = matcher.match(sample.focal, settings.psi, solver)
        if not matches.matched.any():
            needs = " and ".join(matcher.constraints.descriptions) or "a place to spare"
            enough = f"{settings.ratio} of them" if (settings.ratio or 0) > 1 else f"a {sample.nouns.comparison_unit}"
            raise InputError(
                f"No {sample.nouns.focal_unit} has {enough.replace('of them', sample.nouns.comparison_units)} in "
                f"{matcher.method.searches} with {needs}. Loosen exact or caliper."
            )
        if matcher.method.balances and not settings.ratio:
            prediction = predict(sample, matcher.tree, matches.candidate_patterns) if self.design.has_outcome else None
            targets, mass = _targets(sample, matches.candidate_patterns, prediction), sample.pattern_weights
            matches = replace(
                matches, balancing_weights=solve_balancing_weights(matches, targets, mass, sample.comparison.count)
            )
        return Matching(sample, matcher.tree, matches, prediction)

    def _matcher(self, sample: Sample, settings: Settings) -> LeafMatcher:
        key, method = (settings.lambda_, settings.theta_for(len(self.design.features))), METHODS[settings.method]
        if (sample, settings.method) not in self._matchers or self._matchers[sample, settings.method][0] != key:
            tree = grow_tree(sample, settings)
            weights = np.array([leaf_weights(leaf.model) for leaf in tree.leaves_])
            if not self.design.has_outcome:
                weights, method = weights / _sds(sample), replace(method, distance_power=2)
            elif settings.ratio and method.searches_outside_leaf:
                weights = np.tile(_cohort_weights(sample, tree, weights), (len(weights), 1))
            self._matchers[sample, settings.method] = (key, LeafMatcher(tree, Constraints.of(sample), method, weights))
        return self._matchers[sample, settings.method][1]


def grow_tree(sample: Sample, settings: Settings) -> CausalM5Tree:
    design, tree = sample.design, CausalM5Tree(settings.lambda_, settings.theta, settings.method)
    inputs = [column.name for column in source_columns(design.features)]
    clusters, tree.grown_on_ = (
        sample.model_clusters if settings.method == "refined" else None,
        sample.nouns.comparison_units,
    )
    return tree.grow(design.features, sample.comparison, sample.offset, design.outcome.name, inputs, clusters)


def _sds(sample: Sample) -> np.ndarray:
    """Each feature's pooled SD. A placebo sample can leave one constant, and then it counts for nothing."""
    pair = unmatched_groups(sample)
    sds = np.array(
        parallel_map(lambda feature: pooled_sd(feature, pair), sample.design.features, sample.comparison.x.size)
    )
    return np.where(sds > 0, sds, np.inf)


def _cohort_weights(sample: Sample, tree: CausalM5Tree, slopes: np.ndarray) -> np.ndarray:
    """One set of weights for the whole table. With equal shares, only the distance can bring balance.

    So a covariate counts by its pull on the outcome or by its imbalance, whichever is the greater.
    """
    treated, controls, sds = sample.focal, sample.comparison, _sds(sample)
    local = np.average(slopes[tree.route(treated.x)], axis=0, weights=treated.count)
    pull = np.maximum(local, np.abs(tree.nodes_[0].fit.slopes)) * np.where(sds < np.inf, sds, 0)
    gaps = (
        np.abs(treated.count @ treated.x / len(treated.rows) - controls.count @ controls.x / len(controls.rows)) / sds
    )
    parts = np.maximum(pull / pull.max(), np.sqrt(gaps / max(gaps.max(), 0.1)))
    return np.maximum(parts, _COHORT_FLOOR) * pull.max() / sds


def _targets(sample: Sample, near: np.ndarray, prediction: Prediction | None) -> Targets:
    """The covariates in pooled SDs, the ranks of those with heavy tails, and the prediction in the outcome's SDs."""
    x = np.concatenate([sample.focal.x, sample.comparison.x[near]]) / _sds(sample)
    columns = [x, *normal_scores(sample, near).values()]
    if prediction:
        columns.append(np.append(prediction.focal, prediction.comparison[near]) / (sample.comparison.y.std() or np.inf))
    z, n = np.column_stack(columns), len(sample.focal)
    return Targets(z[:n], z[n:], near, x.shape[1], has_prediction=prediction is not None)
