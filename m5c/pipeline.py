"""The method from end to end."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from m5c.effects.balance import Group, pooled_sd
from m5c.effects.estimates import Effects
from m5c.errors import InputError
from m5c.matching.candidates import Fences
from m5c.matching.matches import LeafMatcher
from m5c.matching.program import pick_solver
from m5c.matching.rebalance import rebalance
from m5c.result import MatchResult
from m5c.settings import METHODS, Roles, Settings, split_arguments
from m5c.table.design import prepare
from m5c.table.encoding import source_columns
from m5c.table.sample import Sample
from m5c.threads import quiet_blas, spread
from m5c.tree.model_tree import CausalM5Tree


def match(
    frame: pd.DataFrame,
    treatment: Hashable,
    outcome: Hashable,
    covariates: Iterable[Hashable] | None = None,
    treated: Any = None,
    categorical: Iterable[Hashable] | None = None,
    id: Hashable | None = None,
    missing: str = "error",
    method: str = "paper",
    lambda_: float = 0.1,
    theta: int | None = None,
    psi: int = 20,
    solver: str = "auto",
    exact: Iterable[Hashable] | None = None,
    caliper: Mapping[Hashable, float] | None = None,
) -> MatchResult:
    """Estimate the average treatment effect on the treated (ATT) by matching.

    Parameters
    ----------
    frame : DataFrame
        A row a unit. It is never changed.
    treatment, outcome : column names
    covariates : column names, optional
        By default, every other usable column.
    treated : optional
        The value that means treated, where it is not 0/1, true/false, yes/no or treated/control.
    categorical : column names, optional
        Numeric codes to treat as categories.
    id : column name, optional
        Names the rows. By default the index does.
    missing : {"error", "drop", "indicator"}
        For blanks in a used column: stop, drop the rows, or fill covariates and mark them.
    method : {"paper", "refined"}
    lambda_, theta : λ and θ
        A split that makes a child of fewer than θ controls (default max(30, 2p)) is penalized by λ.
    psi : int
        ψ, the candidates offered to each treated unit.
    solver : {"auto", "exact", "mip"}
    exact : column names, optional
        Never match across these.
    caliper : {column name: width}, optional
        Never match further apart than this, in the column's own units.

    Examples
    --------
    >>> from m5c import datasets
    >>> data = datasets.load("hyb20var")
    >>> result = match(data.frame, data.treatment, data.outcome)
    >>> round(result.att), data.true_att
    (2, 2.0)
    """
    roles, settings = split_arguments({name: value for name, value in locals().items() if name != "frame"})
    return Pipeline.of(frame, roles).run(settings)


class Pipeline:
    """Runs the method on one sample. It keeps its latest trees, so that a new ψ does not regrow one."""

    def __init__(self, sample: Sample) -> None:
        self.sample, self.fences = sample, Fences.of(sample.design)
        self._matchers: dict[str, tuple[tuple[float, int], LeafMatcher]] = {}

    @classmethod
    def of(cls, frame: pd.DataFrame, roles: Roles) -> "Pipeline":
        return cls(Sample.of(prepare(frame, roles)))

    def run(self, settings: Settings) -> MatchResult:
        """Grow the tree on the controls, match within its leaves, and average the differences."""
        solver = pick_solver(settings.solver, settings.psi, len(self.sample.design.features))
        with quiet_blas():
            matcher = self._matcher(settings)
            if matcher.method.rebalances:
                matches, floors = rebalance(matcher, settings.psi, solver, self._pooled_sds())
            else:
                matches, floors = matcher.match(settings.psi, solver), None
        if not matches.matched.any():
            raise InputError(
                f"No treated unit has a control in its leaf with {' and '.join(self.fences.descriptions)}. "
                "Loosen exact or caliper."
            )
        effects = Effects(matcher.tree, self.sample.treated, matches)
        return MatchResult(self.sample, settings, effects, floors)

    def run_draws(self, settings: Settings, draws: Iterable[np.ndarray]) -> Iterator[MatchResult]:
        """`run` for each draw of treated rows. The tree and its indexes depend on the controls, so are shared."""
        with quiet_blas():
            whole = self._matcher(settings)
        for rows in draws:
            draw = Pipeline(self.sample.with_treated(rows))
            matcher = LeafMatcher(whole.tree, draw.sample.treated, self.fences, whole.method, whole.indexes)
            draw._matchers[settings.method] = (self._matchers[settings.method][0], matcher)
            yield draw.run(settings)

    def _grow(self, settings: Settings) -> CausalM5Tree:
        sample, design = self.sample, self.sample.design
        inputs = [column.name for column in source_columns(design.features)]
        tree = CausalM5Tree(settings.lambda_, settings.theta, settings.method)
        return tree.grow(design.features, sample.controls, sample.offset, design.outcome.name, inputs)

    def _matcher(self, settings: Settings) -> LeafMatcher:
        key = (settings.lambda_, settings.theta_for(len(self.sample.design.features)))
        if settings.method not in self._matchers or self._matchers[settings.method][0] != key:
            matcher = LeafMatcher(self._grow(settings), self.sample.treated, self.fences, METHODS[settings.method])
            self._matchers[settings.method] = (key, matcher)
        return self._matchers[settings.method][1]

    def _pooled_sds(self) -> np.ndarray:
        features, pair = (
            self.sample.design.features,
            (Group(self.sample.treated.rows), Group(self.sample.controls.rows)),
        )
        sds = spread(lambda feature: pooled_sd(feature, pair), features, self.sample.controls.x.size)
        # A placebo sample can leave a feature constant, and then it is balanced.
        return np.maximum(sds, 1e-9)
