"""What the explorer computes and remembers, apart from its widgets."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from m5c._utils.words import counted
from m5c.classroom.explorer import changes
from m5c.estimation.diagnostics.placebo import Placebo, PlaceboCheck
from m5c.estimation.fit import Fit
from m5c.estimation.imputed import pipeline_for
from m5c.report.source import Source
from m5c.report.viewer import match_distances
from m5c.result import MatchResult
from m5c.settings import Roles, Settings

# This column of the trade-off compares the estimates with the true effect, so blind mode leaves it out.
UNIT_ERROR = "Mean error of a unit's effect"


class Session:
    """One table, matched under one setting after another.

    Attributes
    ----------
    result
        The match under the current settings.
    previous
        The fit before the last move, or None if nothing has moved yet.
    """

    def __init__(self, source: Source, roles: Roles, settings: Settings, blind: bool) -> None:
        self.source = source
        self.labels = source.all_labels()
        self.pipeline = pipeline_for(source.frame, roles)
        self.result = MatchResult(self.pipeline.run(settings))
        self.previous: Fit | None = None
        self._tried: dict[Settings, dict[str, Any]] = {}
        self._placebos: dict[Settings, Placebo] = {}
        self._n_tried_blind = 0
        self._has_seen_effect = False
        self._record(self.fit, blind)

    @property
    def fit(self) -> Fit:
        """The fit under the current settings."""
        return self.result.fit

    @property
    def tried(self) -> pd.DataFrame:
        """One row for each setting that was tried on this table, in order."""
        return pd.DataFrame(list(self._tried.values()))

    @property
    def default_theta(self) -> int:
        """The value of θ that `match` would choose for this table."""
        return Settings().theta_for(len(self.fit.design.features))

    @property
    def true_effect(self) -> float | None:
        """The true effect, if the table is a simulated example and its own effect is the one being estimated."""
        dataset = self.source.dataset
        roles = self.fit.design.roles
        if dataset is None or (roles.treatment, roles.outcome) != (dataset.treatment, dataset.outcome):
            return None
        if any(option is not None for option in (roles.treated, roles.event, roles.followup)):
            return None
        return dataset.true_att

    @property
    def tuning(self) -> str:
        """The sentences on how the settings were chosen, for the report's methods paragraph."""
        n_tried = len(self._tried)
        if self._n_tried_blind == n_tried:
            which = "All were"
        elif self._n_tried_blind:
            which = f"The first {self._n_tried_blind:,} were"
        else:
            which = "None was"
        return f"In choosing these settings we tried {counted(n_tried, 'setting')}. {which} tried blind to the effect."

    def move_to(self, settings: Settings, blind: bool) -> None:
        """Make these settings the current ones."""
        if settings != self.fit.settings:
            moved = MatchResult(self.pipeline.run(settings))
            self.previous = self.fit
            self.result = moved
        self._record(self.fit, blind)

    def last_move(self, blind: bool) -> str:
        """Return a few sentences on what the last move changed, and why."""
        if self.previous is None:
            return changes.BEFORE_ANY_MOVE
        return changes.explain(self.previous, self.fit, blind)

    def trade_off(self, psis: Iterable[int], blind: bool) -> pd.DataFrame:
        """Return one row for each ψ, with the distance to the matches, the effective sample size and the error."""
        rows = {}
        for psi in psis:
            fit = self.pipeline.run(replace(self.fit.settings, psi=psi))
            row = {
                "Distance to the matches (SDs)": _mean_match_distance(fit),
                "Effective sample size of the controls": fit.effective_controls,
            }
            if self.true_effect is not None and not blind:
                row[UNIT_ERROR] = (fit.units["effect"] - self.true_effect).abs().mean()
            elif fit.design.has_outcome:
                row["Size of the placebo estimate"] = abs(self.placebo(fit.settings).att)
            rows[psi] = row
            self._record(fit, blind)
        return pd.DataFrame.from_dict(rows, orient="index")

    def sweep(self, lambdas: Iterable[float], thetas: Iterable[int], psis: Iterable[int], blind: bool) -> pd.DataFrame:
        """Return one row for each point of a grid. ψ varies fastest, so that each tree is grown once."""
        rows = []
        for lambda_, theta, psi in product(lambdas, thetas, psis):
            if theta == self.default_theta:
                settings = replace(self.fit.settings, lambda_=lambda_, theta=None, psi=psi)
            else:
                settings = replace(self.fit.settings, lambda_=lambda_, theta=theta, psi=psi)
            rows.append(self._record(self.pipeline.run(settings), blind))
        return pd.DataFrame(rows)

    def placebo(self, settings: Settings) -> Placebo:
        """Return the placebo check under these settings."""
        if settings not in self._placebos:
            self._placebos[settings] = self._placebo_check.run(settings)
        return self._placebos[settings]

    @cached_property
    def _placebo_check(self) -> PlaceboCheck:
        """The folds of the placebo check. Every setting gets the same ones, so that their errors can be compared."""
        return PlaceboCheck(self.fit)

    def _record(self, fit: Fit, blind: bool) -> dict[str, Any]:
        """Add a fit to the list of settings tried, and return its row."""
        settings = fit.settings
        row = self._tried.setdefault(settings, {})
        row |= {
            "method": settings.method,
            "λ": settings.lambda_,
            "θ": fit.tree.theta_,
            "ψ": settings.psi,
            "leaves": changes.count_leaves(fit),
            "largest |SMD|": fit.worst_smd,
            "effect": fit.effect,
        }
        if blind and fit.design.has_outcome:
            row["placebo error"] = self.placebo(settings).att
        if not blind:
            self._has_seen_effect = True
        if not self._has_seen_effect:
            self._n_tried_blind = len(self._tried)
        return row


def _mean_match_distance(fit: Fit) -> float:
    """Return the mean distance from a matched unit to its matches, over all the parts of a fit."""
    distances = [match_distances(part) for part in fit.parts]
    n_matched = [part.sample.focal.count * part.matches.matched for part in fit.parts]
    return float(np.average(np.concatenate(distances), weights=np.concatenate(n_matched)))
