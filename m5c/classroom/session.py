"""What the explorer computes and remembers, apart from its widgets."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from m5c._utils.words import counted
from m5c.classroom.changes import changed_nodes, explain
from m5c.estimation.diagnostics.placebo import Draws, Placebo, placebo_draws, pool
from m5c.estimation.fit import Fit
from m5c.estimation.pipeline import Pipeline
from m5c.report.source import Source
from m5c.report.viewer import match_distances
from m5c.result import MatchResult
from m5c.settings import Roles, Settings


class Session:
    """One table, matched under one setting after another."""

    def __init__(self, source: Source, roles: Roles) -> None:
        self.source, self.pipeline = source, Pipeline.of(source.frame, roles)
        self.result: MatchResult | None = None
        self._tried: dict[Settings, dict[str, Any]] = {}
        self.why, self.changed, self._n_blind, self._has_looked = "", set[int](), 0, False
        self._placebos: dict[Settings, Placebo] = {}

    @property
    def tried(self) -> pd.DataFrame:
        """A row for each setting tried on this table, in order."""
        return pd.DataFrame(list(self._tried.values()))

    def move_to(self, settings: Settings, blind: bool) -> None:
        """Make `settings` current, and note what that changed."""
        before = self.result
        if before is None or before.fit.settings != settings:
            self.result = after = MatchResult(self.pipeline.run(settings))
            if before:
                self.changed = (
                    set(changed_nodes(before.fit, after.fit)) if before.fit.method == after.fit.method else set()
                )
                self.why = explain(before.fit, after.fit, blind)
        elif blind:
            self.why = ""  # it may give the effect
        assert self.result
        self._record(self.result.fit, blind)

    @property
    def truth(self) -> float | None:
        """The true effect, if this is a simulated example and it is the example's own effect that is estimated."""
        data, roles = self.source.dataset, self.pipeline.design.roles
        own = data and (data.treatment, data.outcome, None) == (roles.treatment, roles.outcome, roles.treated)
        return data.true_att if data and own else None

    @property
    def tuning(self) -> str:
        """For the report's methods paragraph."""
        n, blind = len(self._tried), self._n_blind
        how = "All were" if blind == n else f"The first {blind:,} were" if blind else "None was"
        return f"In choosing these settings we tried {counted(n, 'setting')}. {how} tried blind to the effect."

    def trade(self, psis: Iterable[int], blind: bool) -> pd.DataFrame:
        """For each ψ: how close the matches are, how many controls they count for, and the error."""
        assert self.result
        rows = {}
        for psi in psis:
            fit = self.pipeline.run(replace(self.result.fit.settings, psi=psi))
            rows[psi] = {
                "Distance to the matches, in SDs": np.average(
                    match_distances(fit), weights=fit.sample.focal.count * fit.matches.matched
                ),
                "Effective controls": fit.effective_controls,
            }
            if self.truth is not None and not blind:
                rows[psi]["Mean error of a unit's effect"] = (fit.units["effect"] - self.truth).abs().mean()
            elif fit.design.has_outcome:
                rows[psi]["Size of the placebo error"] = abs(self.placebo(fit.settings).att)
            self._record(fit, blind)
        return pd.DataFrame.from_dict(rows, orient="index")

    def placebo(self, settings: Settings) -> Placebo:
        if settings not in self._placebos:
            self._placebos[settings] = pool(self._held_out, settings)
        return self._placebos[settings]

    @cached_property
    def _held_out(self) -> Draws:
        # The same controls are held out for every setting, so that the errors can be compared.
        assert self.result
        return [(part, list(pipelines)) for part, pipelines in placebo_draws(self.result.fit, seed=0)]

    def sweep(
        self, lambdas: Iterable[float], thetas: Iterable[int], psis: Iterable[int], with_placebo: bool = False
    ) -> pd.DataFrame:
        """A row for each point of the grid. ψ varies fastest, so each tree is grown once."""
        assert self.result
        grid = [
            replace(self.result.fit.settings, lambda_=a, theta=b, psi=c) for a, b, c in product(lambdas, thetas, psis)
        ]
        return pd.DataFrame([self._record(self.pipeline.run(settings), with_placebo) for settings in grid])

    def _record(self, result: Fit, with_placebo: bool) -> dict[str, Any]:
        settings = result.settings
        row = self._tried.setdefault(settings, {})
        row |= {"method": settings.method, "λ": settings.lambda_, "θ": result.tree.theta_, "ψ": settings.psi}
        row |= {"leaves": result.tree.n_leaves, "largest |SMD|": result.worst_smd, "effect": result.effect}
        self._has_looked |= not with_placebo
        if not self._has_looked:
            self._n_blind = len(self._tried)
        if with_placebo and result.design.has_outcome:
            row["placebo error"] = self.placebo(settings).att
        return row
