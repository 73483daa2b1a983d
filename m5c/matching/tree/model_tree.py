"""The causal M5 tree."""

import warnings
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import Any, Self

import numpy as np
import pandas as pd

from m5c._utils.errors import InputError, check_choice, quoted
from m5c._utils.threads import parallel_map, progress
from m5c.data.columns.cells import read_column
from m5c.data.columns.names import find_column, free_name
from m5c.data.design import check_enough_controls, check_frame
from m5c.data.encoding import Feature, encode, source_columns
from m5c.data.patterns import CovariatePatterns, group_rows, pattern_keys
from m5c.data.roles import as_outcome
from m5c.matching.tree import wording
from m5c.matching.tree.linear import LinearModel
from m5c.matching.tree.shrinkage import shrink
from m5c.matching.tree.splits import Node, Split, SplitSearch
from m5c.settings import Settings


@dataclass(eq=False)
class _Pending:
    """A node that is yet to be tried."""

    part: slice
    parent: int | None = None
    depth: int = 0
    condition: str = ""
    parent_model: LinearModel | None = None
    fit: LinearModel | None = None  # if the parent's rule needed it


@dataclass(eq=False)
class Leaf:
    """A leaf: its controls, its model, and why it was not split."""

    tree: "CausalM5Tree" = field(repr=False)
    node: Node = field(repr=False)
    patterns: np.ndarray = field(repr=False)
    model: LinearModel = field(repr=False)
    rule: str
    at: int = field(repr=False)  # its place in `nodes_`

    @property
    def why_stopped(self) -> str:
        return wording.verdict(self.tree, self.node)

    @property
    def coefficients(self) -> pd.Series:
        """The slopes that the method uses, per unit of each covariate."""
        features = self.tree.features_
        return pd.Series(self.model.slopes / [f.span for f in features], index=[f.name for f in features])

    @property
    def ols(self) -> Any:
        """The leaf's controls fitted by statsmodels, on centred, scaled covariates. Try `.summary()`."""
        from statsmodels.regression.linear_model import OLS

        tree, controls = self.tree, self.tree.controls_
        x = np.repeat(controls.x[self.patterns] - self.node.fit.centre[:-1], controls.count[self.patterns], 0)
        design = pd.DataFrame(x, columns=[feature.name for feature in tree.features_])
        design = design.loc[:, (design != 0).any()]
        design.insert(0, free_name("const", design.columns), 1.0)
        y = pd.Series(controls.y[controls.members(self.patterns)] + tree.offset_, name=tree.outcome_name_)
        with warnings.catch_warnings():
            # One-hot columns sum to 1; statsmodels then takes the minimum-norm solution, as the method does.
            warnings.filterwarnings("ignore", "The design matrix is rank-deficient")
            return OLS(y, design).fit()


class CausalM5Tree:
    """A regression tree with a linear model in each leaf.

    Parameters
    ----------
    lambda_ : float
        λ, the penalty on a split that makes a small child.
    theta : int, optional
        θ: a child with fewer controls is small. The default is max(30, 2p).
    method : {"paper", "refined"}
        The split rule.

    Examples
    --------
    >>> x = np.arange(200.0)
    >>> tree = CausalM5Tree().fit(pd.DataFrame({"age": x}), np.where(x < 120, 0, 500) + x)
    >>> tree.rules()
    ['age ≤ 119', 'age > 119']
    """

    grown_on_ = "controls"  # what its sentences call the rows

    def __init__(self, lambda_: float = 0.1, theta: int | None = None, method: str = "paper") -> None:
        self.lambda_, self.theta, self.method = lambda_, theta, method
        self._settings()

    def _settings(self) -> Settings:
        return Settings(self.method, self.lambda_, self.theta)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {"lambda_": self.lambda_, "theta": self.theta, "method": self.method}

    def set_params(self, **params: Any) -> Self:
        for name, value in params.items():
            check_choice("A parameter's name", name, self.get_params())
            setattr(self, name, value)
        return self

    def __repr__(self) -> str:
        return f"CausalM5Tree(lambda_={self.lambda_}, theta={self.theta}, method={self.method!r})"

    def fit(self, X: Any, y: Any) -> Self:
        """Grow the tree on a frame or array of covariates. For a causal tree, pass controls only."""
        frame = _as_frame(X)
        if np.shape(y) != (len(frame),):
            raise InputError(f"y must hold one value for each of X's {len(frame):,} rows; got {np.shape(y)}.")
        columns = [read_column(series) for _, series in frame.items()]
        outcome = read_column(pd.Series(y, name=getattr(y, "name", None) or "y"))
        for column in (*columns, outcome):
            if column.n_missing:
                raise InputError(f"Column {quoted(column.name)} has {column.n_missing:,} blanks. Drop or fill them.")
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
        """`fit` for controls that are already encoded, with `offset` taken from their outcomes.

        Given each row's cluster, the refined rule counts clusters wherever it would count controls.
        """
        self.counts_clusters_ = clusters is not None and self.method == "refined"
        per_cluster = 1.0 if clusters is None else len(controls.rows) / len(np.unique(clusters[controls.rows]))
        self.features_, self.controls_, self.offset_, self.outcome_name_ = features, controls, offset, outcome
        self.feature_names_in_, self.theta_ = list(inputs), self._settings().theta_for(len(features))
        search = SplitSearch(features, controls, self.method, self.lambda_, self.theta_, clusters)
        self.nodes_: list[Node] = []
        # The nodes of one depth own separate ranges of the search, so they are tried side by side.
        level, finished = [_Pending(slice(0, len(controls)))], []
        with progress("Growing the tree", len(controls)) as bar:
            while level:
                size = search.cost(sum(pending.part.stop - pending.part.start for pending in level))
                tried = parallel_map(lambda pending: search.try_split(pending.part, pending.fit), level, size)
                current, level, next_depth = level, [], len(self.nodes_) + len(level)
                for pending, (fit, split) in zip(current, tried, strict=True):
                    at, node = len(self.nodes_), Node(fit, pending.parent, pending.depth, pending.condition, split)
                    self.nodes_.append(node)
                    model = fit
                    if pending.parent_model and self.method == "refined":
                        model = shrink(fit, pending.parent_model, per_cluster)
                    if split and split.accepted:
                        node.children = (next_depth + len(level), next_depth + len(level) + 1)
                        level += self._children(at, pending, model, split)
                    else:
                        finished.append((at, pending.part, model))
                        bar.update(pending.part.stop - pending.part.start)
        self.leaves_: list[Leaf] = []
        # Leaves point to a copy without them. A cycle would hold the controls in memory long after their last use.
        patterns, bare = search.patterns.astype(np.int64), copy(self)
        del bare.leaves_
        for at, part, model in sorted(finished, key=lambda item: item[1].start):
            self.nodes_[at].leaf = len(self.leaves_)
            self.leaves_.append(Leaf(bare, self.nodes_[at], patterns[part], model, wording.rule(self, at), at))
        return self

    def _children(self, at: int, pending: _Pending, model: LinearModel, split: Split) -> Iterator[_Pending]:
        middle = pending.part.start + split.n_patterns_left
        parts = (slice(pending.part.start, middle), slice(middle, pending.part.stop))
        for part, words, fit in zip_longest(parts, wording.conditions(self, split), split.sides):
            yield _Pending(part, at, pending.depth + 1, words, model, fit)

    def renamed(self, features: list[Feature]) -> Self:
        """The same tree, with these features' names in its rules."""
        tree, bare = copy(self), copy(self)
        del bare.leaves_
        tree.features_ = bare.features_ = features
        tree.nodes_ = bare.nodes_ = nodes = list(map(copy, self.nodes_))
        for node in nodes:
            if node.split and node.children:
                nodes[node.children[0]].condition, nodes[node.children[1]].condition = wording.conditions(
                    tree, node.split
                )
        tree.leaves_ = [
            replace(leaf, tree=bare, node=nodes[leaf.at], rule=wording.rule(tree, leaf.at)) for leaf in self.leaves_
        ]
        return tree

    @property
    def n_leaves(self) -> int:
        return len(self._fitted().leaves_)

    def patterns_under(self, at: int) -> np.ndarray:
        """The control patterns of a node. Its leaves are numbered without a gap."""
        first = last = self.nodes_[at]
        while first.children:
            first = self.nodes_[first.children[0]]
        while last.children:
            last = self.nodes_[last.children[1]]
        assert last.leaf is not None
        return np.concatenate([leaf.patterns for leaf in self.leaves_[first.leaf : last.leaf + 1]])

    def rules(self) -> list[str]:
        """Each leaf's rule, in the data's own units."""
        return [leaf.rule for leaf in self._fitted().leaves_]

    def apply(self, X: Any) -> np.ndarray:
        """The leaf of each row, numbered from 0."""
        return self.route(self._encode(X))

    def predict(self, X: Any) -> np.ndarray:
        """The leaf models' prediction for each row."""
        x = self._encode(X)
        predictions = np.empty(len(x))
        for number, rows in self.descend(x):
            predictions[rows] = self.leaves_[number].model.predict(x[rows])
        return predictions + self.offset_

    def route(self, x: np.ndarray) -> np.ndarray:
        """`apply` for rows that are already encoded."""
        leaves = np.empty(len(x), dtype=np.int64)
        for number, rows in self.descend(x):
            leaves[rows] = number
        return leaves

    def descend(self, x: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Each leaf that these encoded rows reach, with the rows that reach it."""
        pending = [(self.nodes_[0], np.arange(len(x)))]
        while pending:
            node, rows = pending.pop()
            if not len(rows):
                continue
            if node.leaf is not None:
                yield node.leaf, rows
                continue
            assert node.split and node.children
            feature = self.features_[node.split.feature]
            left = x[rows, node.split.feature] <= feature.scale(feature.values[node.split.rank])
            pending += [(self.nodes_[node.children[1]], rows[~left]), (self.nodes_[node.children[0]], rows[left])]

    def _fitted(self) -> Self:
        if not hasattr(self, "leaves_"):
            raise InputError("This tree has not been grown. Call fit(X, y) first.")
        return self

    def _encode(self, X: Any) -> np.ndarray:
        names, frame = self._fitted().feature_names_in_, _as_frame(X)
        if not isinstance(X, pd.DataFrame):
            if frame.shape[1] != len(names):
                raise InputError(f"X has {frame.shape[1]} columns, but the tree was grown on {len(names)}.")
            frame.columns = pd.Index(names)
        columns = {
            source: read_column(frame[find_column(frame, source.name, "a covariate")], source.kind == "text")
            for source in source_columns(self.features_)
        }
        return np.column_stack([feature.encode(columns[feature.column]) for feature in self.features_])


def _as_frame(X: Any) -> pd.DataFrame:
    if not isinstance(X, pd.DataFrame):
        if np.ndim(X) != 2:
            raise InputError(f"X must be a DataFrame or a two-dimensional array; got {np.ndim(X)} dimensions.")
        X = pd.DataFrame(X).rename(columns=lambda at: f"x{at}")
    check_frame(X)
    return X
