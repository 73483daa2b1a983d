"""A finished match: the estimates, and every table behind them under the user's own labels."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from m5c import limits
from m5c.columns.names import free_name
from m5c.effects import balance
from m5c.effects.estimates import ESTIMATES, Effects
from m5c.matching.candidates import Constraints
from m5c.matching.matches import Matches
from m5c.matching.program import pick_solver
from m5c.settings import METHODS, Method, Settings
from m5c.table.design import Design
from m5c.table.groups import cut_into_groups
from m5c.table.sample import Sample
from m5c.tree.model_tree import CausalM5Tree


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """It never changes: each table is a fresh copy."""

    sample: Sample
    settings: Settings
    effects: Effects

    floors = None  # release 0.1.1's weight floors; the shares do their work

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
    def method(self) -> Method:
        return METHODS[self.settings.method]

    @property
    def headline(self) -> str:
        """The row of `estimates` that `att`, `se` and `ci` give."""
        return self.method.headline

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
        found = {name: self.effects.estimate(name) for name in ESTIMATES}
        return {name: estimate.as_row() | {"p_value": estimate.p_value} for name, estimate in found.items()}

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
        found = [self.effects.estimate(self.headline, units) for units in parts]
        return pd.DataFrame([{"n_treated": estimate.n, **estimate.as_row()} for estimate in found])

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
        return self.effects.sets.sizes

    @property
    def unmatched(self) -> pd.DataFrame:
        """The treated units that `exact` or `caliper` left with no candidate, and the reason."""
        treated, constraints = self.sample.treated, Constraints.of(self.sample)
        lost = np.flatnonzero(~self.matches.matched)
        leaves, rows = self.matches.leaf[lost], treated.rows[treated.members(lost)]
        reasons, method = np.empty(len(lost), dtype=object), self.method
        for number in np.unique(leaves):
            searched = slice(None) if method.widens else self.tree.leaves_[number].profiles
            controls, here = self.sample.controls.first_rows[searched], leaves == number
            reasons[here] = constraints.reasons(treated.first_rows[lost[here]], controls, method.searches)
        columns = {"leaf": np.repeat(leaves, treated.count[lost]), "reason": np.repeat(reasons, treated.count[lost])}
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
        sets = self.effects.sets
        units, places, shares = sets.pairs(profiles)
        links, inverse = np.unique(
            profiles[units] * len(controls) + sets.profiles[sets.home[places]], return_inverse=True
        )
        unit, control = np.divmod(links, len(controls))
        metric = matches.weights[matches.leaf[unit]] ** self.method.distance_power
        distance = np.sqrt((metric * (controls.x[control] - treated.x[unit]) ** 2).sum(axis=1))
        labels = self.design.labels.to_flat_index()
        return pd.DataFrame(
            {
                "treated": labels[treated.rows[by_table][units]],
                "control": labels[sets.rows[places]],
                "weight": shares,
                "distance": distance[inverse],
            }
        )

    @cached_property
    def groups(self) -> tuple[balance.Pair, balance.Pair]:
        """The treated and the controls before matching, and after it with each control's weight (K)."""
        treated, controls = self.sample.treated, self.sample.controls
        weights = self.effects.sets.weights(self.sample.mass)
        matched = balance.Group(treated.rows[treated.per_row(self.matches.matched)])
        used = balance.Group(self.effects.sets.rows[weights > 0], weights[weights > 0])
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
