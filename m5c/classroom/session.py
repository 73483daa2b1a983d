"""What the explorer computes and remembers, apart from its widgets."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Any

import pandas as pd

from m5c.checks.placebo import Draws, Placebo, placebo_draws, pool
from m5c.fit import Fit
from m5c.pipeline import Pipeline
from m5c.report.source import Source
from m5c.result import MatchResult
from m5c.settings import Roles, Settings
from m5c.words import counted


class Session:
    """One table, matched under one setting after another."""

    def __init__(self, source: Source, roles: Roles) -> None:
        self.source, self.pipeline = source, Pipeline.of(source.frame, roles)
        self.result: MatchResult | None = None
        self._tried: dict[Settings, dict[str, Any]] = {}
        self._placebos: dict[Settings, Placebo] = {}

    @property
    def tried(self) -> pd.DataFrame:
        """A row for each setting tried on this table, in order."""
        return pd.DataFrame(list(self._tried.values()))

    def move_to(self, settings: Settings, with_placebo: bool) -> str:
        """Make `settings` current. If that changed nothing, the reason."""
        before = self.result
        self.result = before if before and before.settings == settings else MatchResult.of(self.pipeline.run(settings))
        self._record(self.result, with_placebo)
        return why_unchanged(before, self.result) if before else ""

    def placebo(self, settings: Settings) -> Placebo:
        if settings not in self._placebos:
            self._placebos[settings] = pool(self._held_out, settings)
        return self._placebos[settings]

    @cached_property
    def _held_out(self) -> Draws:
        # The same controls are held out for every setting, so that the errors can be compared.
        assert self.result
        return [(part, list(pipelines)) for part, pipelines in placebo_draws(self.result, seed=0)]

    def sweep(
        self, lambdas: Iterable[float], thetas: Iterable[int], psis: Iterable[int], with_placebo: bool = False
    ) -> pd.DataFrame:
        """A row for each point of the grid. ψ varies fastest, so each tree is grown once."""
        assert self.result
        grid = [replace(self.result.settings, lambda_=a, theta=b, psi=c) for a, b, c in product(lambdas, thetas, psis)]
        return pd.DataFrame([self._record(self.pipeline.run(settings), with_placebo) for settings in grid])

    def _record(self, result: Fit, with_placebo: bool) -> dict[str, Any]:
        settings = result.settings
        row = self._tried.setdefault(settings, {})
        row |= {"method": settings.method, "λ": settings.lambda_, "θ": result.tree.theta_, "ψ": settings.psi}
        row |= {"leaves": result.tree.n_leaves, "largest |SMD|": result.worst_smd, "effect": result.effect}
        if with_placebo:
            row["placebo error"] = self.placebo(settings).att
        return row


def why_unchanged(before: MatchResult, after: MatchResult) -> str:
    """Why a slider's move had no effect; empty if it had one."""
    old, new = before.settings, after.settings
    if old == new or old.method != new.method or before.tree.rules() != after.tree.rules():
        return ""
    if (old.lambda_, old.theta) != (new.lambda_, new.theta):
        return f"The tree did not change. {_why_same_tree(after)}"
    if (before.matches.shares != after.matches.shares).nnz:
        return ""
    largest = after.leaves.query("n_treated > 0")["n_control"].max()
    if largest <= min(old.psi, new.psi):
        return f"The matches did not change: no leaf has more than {largest} controls, so all were candidates already."
    return f"The matches did not change: no best set needs a candidate past the nearest {min(old.psi, new.psi)}."


def _why_same_tree(result: MatchResult) -> str:
    splits, theta = [node.split for node in result.tree.nodes_ if node.split], result.tree.theta_
    if not splits:
        return "There are too few controls for any split, whatever λ and θ are."
    if not (penalized := sum(split.penalized for split in splits)):
        smallest = min(min(split.sizes) for split in splits)
        return f"λ matters only where a child is smaller than θ = {theta}, and the smallest has {smallest:,} controls."
    if result.settings.lambda_ == 0:
        return "θ only says which children pay λ, and λ is 0."
    return (
        f"λ matters only where a child is smaller than θ = {theta}. That is so for {counted(penalized, 'split')}, "
        "and this move tipped none of them."
    )
