"""The causal M5 tree: a regression tree with a linear model in each leaf."""

from collections.abc import Iterator, Sequence
from copy import copy
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from m5c._utils.errors import InputError, check_choice, quoted
from m5c.data.columns.cells import read_column
from m5c.data.columns.names import find_column
from m5c.data.design import check_enough_controls
from m5c.data.encoding import Feature, encode, source_columns
from m5c.data.outcome import as_outcome
from m5c.data.patterns import CovariatePatterns, group_rows, pattern_keys
from m5c.data.roles import check_frame
from m5c.matching.tree import wording
from m5c.matching.tree.growth import GrownLeaf, grow_nodes
from m5c.matching.tree.leaf import Leaf, TrainingData
from m5c.settings import Settings


class CausalM5Tree:
    """A regression tree with a linear model in each leaf.

    `m5c.match` grows one on the controls, and gives it as `result.tree`. It is also a scikit-learn regressor, which
    works in `Pipeline`, `cross_val_score` and `GridSearchCV`.

    Parameters
    ----------
    lambda_ : float, default 0.1
        λ, the penalty on a split that makes a child with fewer than θ controls.
    theta : int, optional
        θ, the size below which a child is penalized. The default is max(30, 2p), for p encoded covariates.
    method : {"paper", "refined"}, default "paper"
        The split rule. "paper" takes the split that most reduces the outcome's standard deviation. "refined" takes the
        split that most improves the linear fit, and shrinks each leaf's slopes towards those of its parent.

    Attributes
    ----------
    leaves_ : list of Leaf
        The leaves from left to right. Each has a `rule`, `why_stopped`, `coefficients` and `ols`.
    nodes_ : list of Node
        All the nodes, depth by depth, with the root first.
    theta_ : int
        The value of θ that was used.
    features_ : list of Feature
        The p encoded covariates.
    feature_names_in_ : list of str
        The names of the columns that the tree was grown on.

    Examples
    --------
    >>> x = np.arange(200.0)
    >>> tree = CausalM5Tree().fit(pd.DataFrame({"age": x}), np.where(x < 120, 0, 500) + x)
    >>> tree.rules()
    ['age ≤ 119', 'age > 119']
    """

    # What the tree's sentences call its rows. For the ATC, it is grown on the treated units.
    grown_on_ = "controls"

    def __init__(self, lambda_: float = 0.1, theta: int | None = None, method: str = "paper") -> None:
        self.lambda_ = lambda_
        self.theta = theta
        self.method = method
        self._checked_settings()

    def __repr__(self) -> str:
        return f"CausalM5Tree(lambda_={self.lambda_}, theta={self.theta}, method={self.method!r})"

    def fit(self, X: Any, y: Any) -> Self:
        """Grow the tree.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            The covariates, with no missing values. A text column is a category. For a causal tree, pass controls only.
        y : array of shape (n_rows,)
            The outcome.

        Returns
        -------
        CausalM5Tree
            This tree.
        """
        frame = _as_frame(X)
        if np.shape(y) != (len(frame),):
            raise InputError(f"y must hold one value for each of X's {len(frame):,} rows; got {np.shape(y)}.")
        columns = [read_column(series) for _, series in frame.items()]
        outcome = read_column(pd.Series(y, name=getattr(y, "name", None) or "y"))
        for column in (*columns, outcome):
            if column.n_missing:
                raise InputError(
                    f"Column {quoted(column.name)} has {column.n_missing:,} missing values. Drop or fill them."
                )
        features, _ = encode(columns)
        check_enough_controls(len(frame), len(features))
        values = as_outcome(outcome, {}).values()
        offset = float(np.median(values))
        controls = group_rows(features, pattern_keys(features), values - offset, np.arange(len(frame)))
        return self.grow(features, controls, offset, outcome.name, [column.name for column in columns])

    def grow(
        self,
        features: list[Feature],
        controls: CovariatePatterns,
        offset: float,
        outcome: str,
        inputs: Sequence[str],
        clusters: np.ndarray | None = None,
    ) -> Self:
        """Grow the tree on controls that are already encoded, and return it.

        `offset` has been subtracted from their outcomes. `outcome` and `inputs` are the names of the outcome and of
        the covariates. If `clusters` gives the cluster of each row of the table, the refined method counts clusters
        wherever it would count controls.
        """
        self.features_ = features
        self.controls_ = controls
        self.offset_ = offset
        self.outcome_name_ = outcome
        self.feature_names_in_ = list(inputs)
        self.n_features_in_ = len(inputs)
        self.theta_ = self._checked_settings().theta_for(len(features))
        self.counts_clusters_ = clusters is not None and self.method == "refined"
        self.nodes_, leaves = grow_nodes(features, controls, self.method, self.lambda_, self.theta_, clusters)
        self._describe(leaves)
        return self

    def renamed(self, features: list[Feature]) -> Self:
        """Return a copy of the tree whose rules use the names of these features."""
        tree = copy(self)
        tree.features_ = features
        tree.nodes_ = [copy(node) for node in self.nodes_]
        tree._describe([GrownLeaf(leaf.at, leaf.patterns, leaf.model) for leaf in self.leaves_])
        return tree

    def _describe(self, leaves: list[GrownLeaf]) -> None:
        """Give every node its condition in words, and make `leaves_`."""
        for node in self.nodes_:
            if node.split and node.children:
                conditions = wording.conditions(self, node.split)
                self.nodes_[node.children.left].condition = conditions.left
                self.nodes_[node.children.right].condition = conditions.right
        training = TrainingData(self.features_, self.controls_, self.offset_, self.outcome_name_)
        self.leaves_: list[Leaf] = []
        for at, patterns, model in leaves:
            node = self.nodes_[at]
            why_stopped = wording.verdict(self, node)
            self.leaves_.append(Leaf(wording.rule(self, at), why_stopped, at, node, model, patterns, training))

    @property
    def n_leaves(self) -> int:
        """The number of leaves."""
        self._check_grown()
        return len(self.leaves_)

    def rules(self) -> list[str]:
        """Return each leaf's rule, in the data's own units."""
        self._check_grown()
        return [leaf.rule for leaf in self.leaves_]

    def apply(self, X: Any) -> np.ndarray:
        """Find the leaf of each row.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            The covariates. A frame's columns are found by name, and an array's by position.

        Returns
        -------
        ndarray of shape (n_rows,)
            The position of each row's leaf in `leaves_`.
        """
        return self.route(self._encode(X))

    def predict(self, X: Any) -> np.ndarray:
        """Predict the outcome of each row with the linear model of its leaf.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            The covariates. A frame's columns are found by name, and an array's by position.

        Returns
        -------
        ndarray of shape (n_rows,)
            The predictions, in the outcome's units.
        """
        x = self._encode(X)
        predictions = np.empty(len(x))
        for number, rows in self.descend(x):
            predictions[rows] = self.leaves_[number].model.predict(x[rows])
        return predictions + self.offset_

    def route(self, x: np.ndarray) -> np.ndarray:
        """Return the leaf of each row of `x`, which is already encoded and has shape (n_rows, p)."""
        leaves = np.empty(len(x), dtype=np.int64)
        for number, rows in self.descend(x):
            leaves[rows] = number
        return leaves

    def descend(self, x: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Yield the number of each leaf that a row of the encoded `x` reaches, with the positions of those rows."""
        pending = [(self.nodes_[0], np.arange(len(x)))]
        while pending:
            node, rows = pending.pop()
            if len(rows) == 0:
                continue
            if node.leaf is not None:
                yield node.leaf, rows
                continue
            assert node.split and node.children
            feature = self.features_[node.split.feature]
            cut = feature.scale(feature.values[node.split.rank])
            goes_left = x[rows, node.split.feature] <= cut
            pending.append((self.nodes_[node.children.right], rows[~goes_left]))
            pending.append((self.nodes_[node.children.left], rows[goes_left]))

    def patterns_under(self, at: int) -> np.ndarray:
        """Return the control patterns of `nodes_[at]`, which are those of its leftmost to its rightmost leaf."""
        leftmost = self.nodes_[at]
        while leftmost.children:
            leftmost = self.nodes_[leftmost.children.left]
        rightmost = self.nodes_[at]
        while rightmost.children:
            rightmost = self.nodes_[rightmost.children.right]
        assert rightmost.leaf is not None
        return np.concatenate([leaf.patterns for leaf in self.leaves_[leftmost.leaf : rightmost.leaf + 1]])

    # Programs that were written for release 0.2.0 know that method by this name.
    profiles_under = patterns_under

    # The next five methods are scikit-learn's estimator protocol. Inheriting them from its BaseEstimator would make
    # every match import scikit-learn, which takes about 0.8 s.

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the three parameters by name."""
        return {"lambda_": self.lambda_, "theta": self.theta, "method": self.method}

    def set_params(self, **params: Any) -> Self:
        """Change some parameters for the next `fit`, and return the tree."""
        for name, value in params.items():
            check_choice("A parameter's name", name, self.get_params())
            setattr(self, name, value)
        return self

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the R² of the predictions for the covariates `X` against the numeric outcomes `y`."""
        from sklearn.metrics import r2_score

        return float(r2_score(y, self.predict(X), sample_weight=sample_weight))

    def __sklearn_is_fitted__(self) -> bool:
        # Otherwise scikit-learn would take the parameter `lambda_`, with its final underscore, for a sign of fitting.
        return hasattr(self, "leaves_")

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, RegressorTags, Tags, TargetTags

        return Tags(
            estimator_type="regressor",
            target_tags=TargetTags(required=True),
            regressor_tags=RegressorTags(),
            input_tags=InputTags(sparse=True, categorical=True, string=True),
        )

    def _checked_settings(self) -> Settings:
        """Return the parameters as `Settings`, which refuses any that are not valid."""
        return Settings(self.method, self.lambda_, self.theta)

    def _check_grown(self) -> None:
        if not self.__sklearn_is_fitted__():
            raise InputError("This tree has not been grown. Call fit(X, y) first.")

    def _encode(self, X: Any) -> np.ndarray:
        """Return new rows encoded and scaled as the controls were, with shape (n_rows, p)."""
        self._check_grown()
        frame = _as_frame(X)
        if not isinstance(X, pd.DataFrame):
            if frame.shape[1] != self.n_features_in_:
                raise InputError(f"X has {frame.shape[1]} columns, but the tree was grown on {self.n_features_in_}.")
            frame.columns = pd.Index(self.feature_names_in_)
        new_columns = {}
        for column in source_columns(self.features_):
            label = find_column(frame, column.name, "a covariate")
            new_columns[column] = read_column(frame[label], categorical=column.kind == "text")
        return np.column_stack([feature.encode(new_columns[feature.column]) for feature in self.features_])


def _as_frame(X: Any) -> pd.DataFrame:
    """Return the covariates as a checked DataFrame. An array's columns are named x0, x1 and so on."""
    if sparse.issparse(X):
        X = X.toarray()
    if not isinstance(X, pd.DataFrame):
        if np.ndim(X) != 2:
            raise InputError(f"X must be a DataFrame or a two-dimensional array; got {np.ndim(X)} dimensions.")
        X = pd.DataFrame(X).add_prefix("x")
    check_frame(X)
    return X
