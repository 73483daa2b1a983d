"""A leaf of the tree, as a user inspects it."""

import warnings
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from m5c.data.columns.names import free_name
from m5c.data.encoding import Feature
from m5c.data.patterns import CovariatePatterns
from m5c.matching.tree.linear import LinearModel
from m5c.matching.tree.splits import Node


class TrainingData(NamedTuple):
    """What a tree was grown on. `offset` has been subtracted from the controls' outcomes."""

    features: list[Feature]
    controls: CovariatePatterns
    offset: float
    outcome_name: str


@dataclass(eq=False)
class Leaf:
    """A leaf of a `CausalM5Tree`: its controls, its linear model, and the reason why it was not split.

    Attributes
    ----------
    rule : str
        The conditions that lead to the leaf, in the data's own units.
    why_stopped : str
        The leaf's best split, and why it was refused.
    at : int
        The leaf's position in the tree's `nodes_`.
    node : Node
        That node. Its `fit` is the plain least-squares fit.
    model : LinearModel
        The model that the method uses. The refined method shrinks its slopes towards those of the parent.
    patterns : ndarray
        The numbers of the control patterns in the leaf.
    """

    rule: str
    why_stopped: str = field(repr=False)
    at: int = field(repr=False)
    node: Node = field(repr=False)
    model: LinearModel = field(repr=False)
    patterns: np.ndarray = field(repr=False)
    # A link to the tree itself would make a cycle, which keeps the controls in memory long after their last use.
    training: TrainingData = field(repr=False)

    @property
    def coefficients(self) -> pd.Series:
        """The slopes that the method uses, for one unit of each covariate."""
        features = self.training.features
        spans = [feature.span for feature in features]
        return pd.Series(self.model.slopes / spans, index=[feature.name for feature in features])

    @property
    def ols(self) -> Any:
        """The leaf's controls fitted by statsmodels, on centred and scaled covariates. Try `.summary()`."""
        from statsmodels.regression.linear_model import OLS

        features, controls, offset, outcome_name = self.training
        centred = controls.x[self.patterns] - self.node.fit.feature_means
        rows = np.repeat(centred, controls.count[self.patterns], axis=0)
        predictors = pd.DataFrame(rows, columns=[feature.name for feature in features])
        predictors = predictors.loc[:, (predictors != 0).any()]
        predictors.insert(0, free_name("const", predictors.columns), 1.0)
        outcome = pd.Series(controls.y[controls.members(self.patterns)] + offset, name=outcome_name)
        with warnings.catch_warnings():
            # A category's indicators sum to 1. statsmodels then takes the solution with the least norm, as we do.
            warnings.filterwarnings("ignore", "The design matrix is rank-deficient")
            return OLS(outcome, predictors).fit()
