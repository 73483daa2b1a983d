"""The method from end to end."""

from dataclasses import replace

import numpy as np
import pandas as pd

from m5c.effects.balance import Group, pooled_sd
from m5c.effects.estimates import Effects
from m5c.errors import InputError
from m5c.fit import Fit
from m5c.matching.candidates import Constraints
from m5c.matching.matches import LeafMatcher
from m5c.matching.program import pick_solver
from m5c.matching.shares import Targets, balancing_shares
from m5c.settings import METHODS, Roles, Settings
from m5c.table.design import prepare
from m5c.table.encoding import source_columns
from m5c.table.sample import Sample
from m5c.threads import quiet_blas, spread
from m5c.tree.model_tree import CausalM5Tree
from m5c.tree.prediction import Prediction, normal_scores, predict


class Pipeline:
    """Runs the method on one sample. It keeps its latest trees, so that a new ψ does not regrow one."""

    def __init__(self, sample: Sample) -> None:
        self.sample, self.constraints = sample, Constraints.of(sample)
        self._matchers: dict[str, tuple[tuple[float, int], LeafMatcher]] = {}

    @classmethod
    def of(cls, frame: pd.DataFrame, roles: Roles) -> "Pipeline":
        return cls(Sample.of(prepare(frame, roles)))

    def run(self, settings: Settings, treated_rows: np.ndarray | None = None) -> Fit:
        """Grow the tree on the controls, match within its leaves, and average the differences.

        With `treated_rows`, only those are matched; the tree and its indexes are shared between such runs.
        """
        sample = self.sample if treated_rows is None else self.sample.with_treated(treated_rows)
        solver = pick_solver(settings.solver, settings.psi, len(sample.design.features))
        with quiet_blas():
            matcher, prediction = self._matcher(settings), None
            matches = matcher.match(sample.treated, settings.psi, solver)
            if not matches.matched.any():
                raise InputError(
                    f"No treated unit has a control in {matcher.method.searches} with "
                    f"{' and '.join(self.constraints.descriptions)}. Loosen exact or caliper."
                )
            if matcher.method.balances:
                prediction = predict(sample, matcher.tree, matches.near)
                targets = _targets(sample, matches.near, prediction)
                matches = replace(
                    matches, tilted=balancing_shares(matches, targets, sample.mass, sample.controls.count)
                )
        return Fit(sample, settings, Effects(sample, matcher.tree, matches, prediction))

    def _matcher(self, settings: Settings) -> LeafMatcher:
        sample, design, method = self.sample, self.sample.design, METHODS[settings.method]
        key = (settings.lambda_, settings.theta_for(len(design.features)))
        if settings.method not in self._matchers or self._matchers[settings.method][0] != key:
            inputs = [column.name for column in source_columns(design.features)]
            tree = CausalM5Tree(settings.lambda_, settings.theta, settings.method)
            clusters = sample.alike if method.balances else None
            tree.grow(design.features, sample.controls, sample.offset, design.outcome.name, inputs, clusters)
            self._matchers[settings.method] = (key, LeafMatcher(tree, self.constraints, method))
        return self._matchers[settings.method][1]


def _targets(sample: Sample, near: np.ndarray, prediction: Prediction) -> Targets:
    """The covariates in pooled SDs, the ranks of those with heavy tails, and the prediction in the outcome's SDs."""
    features, pair = sample.design.features, (Group(sample.treated.rows), Group(sample.controls.rows))
    sds = np.array(spread(lambda feature: pooled_sd(feature, pair), features, sample.controls.x.size))
    # A placebo sample can leave a feature constant, and then it is balanced.
    x = np.concatenate([sample.treated.x, sample.controls.x[near]]) / np.where(sds > 0, sds, np.inf)
    predicted = np.append(prediction.treated, prediction.controls[near]) / (sample.controls.y.std() or np.inf)
    z = np.column_stack([x, *normal_scores(sample, near).values(), predicted])
    return Targets(z[: len(sample.treated)], z[len(sample.treated) :], near, len(features), has_prediction=True)
