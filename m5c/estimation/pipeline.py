"""The method from end to end."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from m5c._utils.errors import InputError
from m5c._utils.threads import quiet_blas, spread
from m5c.data.design import Design, check_design, prepare, with_outcome
from m5c.data.encoding import source_columns
from m5c.data.sample import Sample
from m5c.estimation.balance import pooled_sd, unmatched_groups
from m5c.estimation.fit import Fit
from m5c.estimation.inference import Units
from m5c.estimation.intervals import Estimate
from m5c.estimation.matched_sample import Effects
from m5c.matching.balancing import Targets, balancing_shares
from m5c.matching.candidates import Constraints
from m5c.matching.matches import LeafMatcher, leaf_weights
from m5c.matching.program import pick_solver
from m5c.matching.tree.model_tree import CausalM5Tree
from m5c.matching.tree.prediction import Prediction, normal_scores, predict
from m5c.settings import METHODS, Roles, Settings

# In a refined cohort, the least weight of a covariate, as a part of the largest.
_COHORT_FLOOR = 0.25


class Pipeline:
    """Runs the method on one table. It keeps its latest trees, so that a new ψ does not regrow one."""

    def __init__(self, design: Design, rows: tuple[np.ndarray, np.ndarray] | None = None) -> None:
        """`rows` are the units to match and their pool, if those are not the design's own two groups."""
        self.design, self._rows = design, rows
        self._samples: dict[tuple[bool, bool], Sample] = {}
        self._matchers: dict[tuple[Sample, str], tuple[tuple[float, int], LeafMatcher]] = {}

    @classmethod
    def of(cls, frame: pd.DataFrame, roles: Roles) -> "Pipeline":
        return cls(prepare(frame, roles))

    def sample(self, swapped: bool = False, singly: bool = False) -> Sample:
        if (swapped, singly) not in self._samples:
            self._samples[swapped, singly] = Sample.of(self.design, self._rows, swapped, singly)
        return self._samples[swapped, singly]

    def run(self, settings: Settings, treated_rows: np.ndarray | None = None) -> Fit:
        """With `treated_rows`, only those are matched; the tree and its indexes are shared between such runs."""
        if self._rows is None:
            check_design(self.design, settings)
        swaps = {"att": [False], "atc": [True], "ate": [False, True]}[settings.estimand]
        with quiet_blas():
            return Fit(settings, tuple(self._side(settings, swapped, treated_rows) for swapped in swaps))

    def _side(self, settings: Settings, swapped: bool, treated_rows: np.ndarray | None) -> Effects:
        """Grow the tree on the controls, match within its leaves, and share each set out."""
        sample, prediction = self.sample(swapped, singly=bool(settings.ratio)), None
        matcher = self._matcher(sample, settings)
        if treated_rows is not None:
            sample = sample.with_treated(treated_rows)
        if settings.ratio:
            matches = matcher.cohort(sample.treated, settings.ratio)
        else:
            solver = pick_solver(settings.solver, settings.psi, len(self.design.features))
            matches = matcher.match(sample.treated, settings.psi, solver)
        if not matches.matched.any():
            needs = " and ".join(matcher.constraints.descriptions) or "a place to spare"
            enough = f"{settings.ratio} of them" if (settings.ratio or 0) > 1 else f"a {sample.nouns.match}"
            raise InputError(
                f"No {sample.nouns.unit} has {enough.replace('of them', sample.nouns.pool)} in "
                f"{matcher.method.searches} with {needs}. Loosen exact or caliper."
            )
        if matcher.method.balances and not settings.ratio:
            prediction = predict(sample, matcher.tree, matches.near) if self.design.has_outcome else None
            targets, mass = _targets(sample, matches.near, prediction), sample.mass
            matches = replace(matches, tilted=balancing_shares(matches, targets, mass, sample.controls.count))
        return Effects(sample, matcher.tree, matches, prediction)

    def _matcher(self, sample: Sample, settings: Settings) -> LeafMatcher:
        key, method = (settings.lambda_, settings.theta_for(len(self.design.features))), METHODS[settings.method]
        if (sample, settings.method) not in self._matchers or self._matchers[sample, settings.method][0] != key:
            tree = _grow(sample, settings)
            weights = np.array([leaf_weights(leaf.model) for leaf in tree.leaves_])
            if not self.design.has_outcome:
                weights, method = weights / _sds(sample), replace(method, distance_power=2)
            elif settings.ratio and method.widens:
                weights = np.tile(_cohort_weights(sample, tree, weights), (len(weights), 1))
            self._matchers[sample, settings.method] = (key, LeafMatcher(tree, Constraints.of(sample), method, weights))
        return self._matchers[sample, settings.method][1]


def effect_on(fit: Fit, column: Hashable) -> Estimate:
    """The same matches, applied to another outcome. It needs values in the matched rows only."""
    used = [(side.sample.treated.rows[side.matched()], side.sets.rows) for side in fit.sides]
    design, sides = with_outcome(fit.design, column, np.concatenate([rows for pair in used for rows in pair])), []
    if design.roles.outcome == fit.design.roles.outcome:
        return fit.estimate(fit.headline)
    with quiet_blas():
        for side, rows in zip(fit.sides, used, strict=True):
            sample = side.sample.regrouped(design, *rows)
            # This tree forms no match. It only tells the outcome's noise from its signal.
            tree = _grow(sample, Settings("refined"))
            sides.append(Effects(sample, tree, side.matches.only_used(tree.route(sample.treated.x)), None))
    return Units(sides).estimate("m5c_mf")


def _grow(sample: Sample, settings: Settings) -> CausalM5Tree:
    design, tree = sample.design, CausalM5Tree(settings.lambda_, settings.theta, settings.method)
    inputs = [column.name for column in source_columns(design.features)]
    clusters, tree.grown_on_ = sample.alike if settings.method == "refined" else None, sample.nouns.pool
    return tree.grow(design.features, sample.controls, sample.offset, design.outcome.name, inputs, clusters)


def _sds(sample: Sample) -> np.ndarray:
    """Each feature's pooled SD. A placebo sample can leave one constant, and then it counts for nothing."""
    pair = unmatched_groups(sample)
    sds = np.array(spread(lambda feature: pooled_sd(feature, pair), sample.design.features, sample.controls.x.size))
    return np.where(sds > 0, sds, np.inf)


def _cohort_weights(sample: Sample, tree: CausalM5Tree, slopes: np.ndarray) -> np.ndarray:
    """One set of weights for the whole table. With equal shares, only the distance can bring balance.

    So a covariate counts by its pull on the outcome or by its imbalance, whichever is the greater.
    """
    treated, controls, sds = sample.treated, sample.controls, _sds(sample)
    local = np.average(slopes[tree.route(treated.x)], axis=0, weights=treated.count)
    pull = np.maximum(local, np.abs(tree.nodes_[0].fit.slopes)) * np.where(sds < np.inf, sds, 0)
    gaps = (
        np.abs(treated.count @ treated.x / len(treated.rows) - controls.count @ controls.x / len(controls.rows)) / sds
    )
    parts = np.maximum(pull / pull.max(), np.sqrt(gaps / max(gaps.max(), 0.1)))
    return np.maximum(parts, _COHORT_FLOOR) * pull.max() / sds


def _targets(sample: Sample, near: np.ndarray, prediction: Prediction | None) -> Targets:
    """The covariates in pooled SDs, the ranks of those with heavy tails, and the prediction in the outcome's SDs."""
    x = np.concatenate([sample.treated.x, sample.controls.x[near]]) / _sds(sample)
    columns = [x, *normal_scores(sample, near).values()]
    if prediction:
        columns.append(np.append(prediction.treated, prediction.controls[near]) / (sample.controls.y.std() or np.inf))
    z, n = np.column_stack(columns), len(sample.treated)
    return Targets(z[:n], z[n:], near, x.shape[1], has_prediction=prediction is not None)
