"""What `match` returns: the estimates, and every table behind them under the user's own labels."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from m5c import limits
from m5c.effects import balance
from m5c.effects.estimates import ESTIMATES, Effects, group_row, p_value, with_interval
from m5c.matching.candidates import Fences
from m5c.matching.matches import Matches
from m5c.matching.program import pick_solver
from m5c.settings import METHODS, Settings
from m5c.table.design import Design
from m5c.table.groups import cut_into_groups
from m5c.table.names import free_name
from m5c.table.sample import Sample
from m5c.tree.model_tree import CausalM5Tree

if TYPE_CHECKING:
    from m5c.checks.placebo import Placebo
    from m5c.checks.sensitivity import Sensitivity


@dataclass(frozen=True, eq=False, repr=False)
class MatchResult:
    """The outcome of `match`. It never changes: each table is a fresh copy."""

    sample: Sample
    settings: Settings
    effects: Effects
    floors: np.ndarray | None  # the refined method's weight floor for each feature

    @property
    def design(self) -> Design:
        return self.sample.design

    @property
    def tree(self) -> CausalM5Tree:
        return self.effects.tree

    @property
    def matches(self) -> Matches:
        return self.effects.matches

    @property
    def headline(self) -> str:
        """The row of `estimates` that `att`, `se` and `ci` give."""
        return METHODS[self.settings.method].headline

    @property
    def solver(self) -> str:
        """The solver that ran, with "auto" settled."""
        return pick_solver(self.settings.solver, self.settings.psi, len(self.design.features))

    @property
    def att(self) -> float:
        return self._estimates[self.headline]["att"]

    @property
    def se(self) -> float:
        return self._estimates[self.headline]["se"]

    @property
    def ci(self) -> tuple[float, float]:
        return self._estimates[self.headline]["ci_low"], self._estimates[self.headline]["ci_high"]

    @property
    def estimates(self) -> pd.DataFrame:
        return pd.DataFrame.from_dict(self._estimates, orient="index")

    @cached_property
    def _estimates(self) -> dict[str, dict[str, float]]:
        found = {name: self.effects.estimate(name)[:2] for name in ESTIMATES}
        return {name: with_interval(*pair) | {"p_value": p_value(*pair)} for name, pair in found.items()}

    @property
    def raw_difference(self) -> float:
        return float(self.sample.treated.y.mean() - self.sample.controls.y.mean())

    @property
    def n_treated(self) -> int:
        return len(self.sample.treated.rows)

    @property
    def n_control(self) -> int:
        return len(self.sample.controls.rows)

    @property
    def n_unmatched(self) -> int:
        return int(self.sample.treated.count[~self.matches.matched].sum())

    @property
    def notices(self) -> tuple[str, ...]:
        """Everything that was done to the data."""
        return self.design.notices

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What should make a reader doubt the estimate."""
        from m5c.checks.doubts import doubts

        return tuple(doubts(self))

    @property
    def leaves(self) -> pd.DataFrame:
        """A row a leaf. `n_treated` counts matched units, so it weights `att` into the overall one."""
        return self._leaves.copy()

    @cached_property
    def _leaves(self) -> pd.DataFrame:
        leaves = self.tree.leaves_
        table = self._effects_of(self.sample.treated.per_row(self.matches.leaf), len(leaves))
        table.insert(0, "rule", [leaf.rule for leaf in leaves])
        table.insert(1, "n_control", [leaf.node.fit.n for leaf in leaves])
        table.insert(3, "r2_adj", [leaf.node.fit.r2_adj for leaf in leaves])
        return table.assign(why_stopped=[leaf.why_stopped for leaf in leaves]).rename_axis("leaf")

    def effects_by(self, column: Hashable) -> pd.DataFrame:
        """The headline effect within each value of a column; a numeric one with many is cut at quartiles."""
        groups = cut_into_groups(self.design.frame, column, self.design.roles, self.sample.treated.rows)
        table = self._effects_of(groups.codes, len(groups.levels))
        return table.set_axis(pd.Index(groups.levels, name=groups.name))

    def _effects_of(self, codes: np.ndarray, n_groups: int) -> pd.DataFrame:
        parts = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes, minlength=n_groups))[:-1])
        return pd.DataFrame([group_row(*self.effects.estimate(self.headline, units)) for units in parts])

    @property
    def units(self) -> pd.DataFrame:
        """A row a treated unit, in the table's order. `n_matched` counts twins; an unmatched unit has 0."""
        treated, matches = self.sample.treated, self.matches
        table = pd.DataFrame(
            {
                "leaf": treated.per_row(matches.leaf),
                "effect": self.effects.by_unit[self.headline],
                "n_matched": treated.per_row(self._set_sizes),
                "epsilon": treated.per_row(matches.epsilon),
                "a": treated.per_row(matches.a),
            },
            index=self.design.labels[treated.rows],
        )
        return table.iloc[np.argsort(treated.rows)]

    @property
    def _set_sizes(self) -> np.ndarray:
        return (self.matches.shares > 0) @ self.sample.controls.count

    @property
    def unmatched(self) -> pd.DataFrame:
        """The treated units that `exact` or `caliper` left with no candidate, and the reason."""
        treated, fences = self.sample.treated, Fences.of(self.design)
        lost = np.flatnonzero(~self.matches.matched)
        leaves, rows = self.matches.leaf[lost], treated.rows[treated.members(lost)]
        reasons = np.empty(len(lost), dtype=object)
        for number in np.unique(leaves):
            controls = self.sample.controls.first_rows[self.tree.leaves_[number].profiles]
            reasons[leaves == number] = fences.reasons(treated.first_rows[lost[leaves == number]], controls)
        columns = {
            "leaf": np.repeat(leaves, treated.count[lost]),
            "reason": np.repeat(reasons, treated.count[lost]),
        }
        return pd.DataFrame(columns, index=self.design.labels[rows]).iloc[np.argsort(rows)]

    @property
    def n_pairs(self) -> int:
        return int(self._set_sizes @ self.sample.treated.count)

    @property
    def pairs(self) -> pd.DataFrame:
        """A row a match. Twins are expanded only here, so a table with many ties can have very many."""
        way_out = "Many controls share the same covariates; matched_data() has each one's total weight."
        limits.check(self.n_pairs, limits.PAIRS, "pairs", way_out)
        treated, controls, matches = self.sample.treated, self.sample.controls, self.matches
        by_table = np.argsort(treated.rows)
        profiles = self.effects.profile[by_table]
        links = matches.shares[profiles].tocoo()
        unit, twins = profiles[links.row], controls.count[links.col]
        metric = matches.weights[matches.leaf[unit]] ** METHODS[self.settings.method].distance_power
        distance = np.sqrt((metric * (controls.x[links.col] - treated.x[unit]) ** 2).sum(axis=1))
        labels = self.design.labels.to_flat_index()
        return pd.DataFrame(
            {
                "treated": labels[np.repeat(treated.rows[by_table][links.row], twins)],
                "control": labels[controls.rows[controls.members(links.col)]],
                "weight": np.repeat(links.data / twins, twins),
                "distance": np.repeat(distance, twins),
            }
        )

    @cached_property
    def groups(self) -> tuple[balance.Pair, balance.Pair]:
        """The treated and the controls before matching, and after it with each control's weight (K)."""
        treated, controls = self.sample.treated, self.sample.controls
        weights = controls.per_row(treated.count @ self.matches.shares / controls.count)
        matched = balance.Group(treated.rows[treated.per_row(self.matches.matched)])
        used = balance.Group(controls.rows[weights > 0], weights[weights > 0])
        return (balance.Group(treated.rows), balance.Group(controls.rows)), (matched, used)

    @property
    def effective_controls(self) -> float:
        """The controls' effective sample size, (ΣK)²/ΣK²."""
        return self.groups[1][1].effective_size

    @property
    def balance(self) -> pd.DataFrame:
        return self._balance.copy()

    @cached_property
    def _balance(self) -> pd.DataFrame:
        return balance.measure(self.design.features, *self.groups)

    @property
    def worst_smd(self) -> float:
        return float(self._balance["smd_after"].abs().max())

    @property
    def matched_rows(self) -> np.ndarray:
        """The positions of the matched treated and their controls."""
        return np.sort(np.concatenate([group.rows for group in self.groups[1]]))

    def matched_data(self) -> pd.DataFrame:
        """The matched rows as the user gave them, plus `weight` and `leaf`.

        Where the table already has such a column, ours is `m5c_weight` or `m5c_leaf`.
        """
        frame, (matched, used) = self.design.frame, self.groups[1]
        weight, leaf = np.zeros(len(frame)), np.zeros(len(frame), dtype=np.int64)
        weight[matched.rows], weight[used.rows] = 1.0, used.weights
        for group in (self.sample.treated, self.sample.controls):
            leaf[group.rows] = group.per_row(self.tree.route(group.x))
        data = frame.iloc[self.matched_rows].copy()
        for name, values in (("weight", weight), ("leaf", leaf)):
            data[free_name(name, data.columns)] = values[self.matched_rows]
        return data

    def placebo(self, seed: int = 0) -> Placebo:
        """Match held-out controls as if they were treated. Their true effect is 0."""
        from m5c.checks.placebo import placebo

        return placebo(self, seed)

    @property
    def sensitivity(self) -> Sensitivity:
        """How strong an unmeasured confounder would have to be, as E-values."""
        from m5c.checks.sensitivity import sensitivity

        return sensitivity(self)

    def export(self, directory: str | Path) -> list[Path]:
        """Write the units, pairs, leaves, balance and matched data as CSV files."""
        from m5c.export import export

        return export(self, directory)

    def to_dict(self) -> dict[str, Any]:
        """The summary as plain values for JSON. What cannot be estimated is None."""
        from m5c.summary import as_dict

        return as_dict(self)

    def summary(self) -> str:
        from m5c.summary import as_text

        return as_text(self)

    __repr__ = summary

    def _repr_html_(self) -> str:
        from m5c.report import blocks

        return blocks.notebook_card(self)
