"""A finished match: the estimates, and every table behind them."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from m5c._utils import limits
from m5c._utils.errors import InputError, quoted
from m5c.data.columns.names import free_name
from m5c.data.design import Design
from m5c.data.sample import Sample
from m5c.data.subgroups import cut_into_groups
from m5c.estimation import balance, tables
from m5c.estimation.inference import Units
from m5c.estimation.intervals import Estimate
from m5c.estimation.matched_sample import ESTIMATES, Effects
from m5c.matching.matches import Matches
from m5c.matching.program import pick_solver
from m5c.matching.tree.model_tree import CausalM5Tree
from m5c.settings import METHODS, Method, Settings


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """It never changes: each table is a fresh copy. `sample`, `tree` and `matches` are those of the first side."""

    settings: Settings
    sides: tuple[Effects, ...]

    floors = None  # release 0.1.1's weight floors; the shares do their work

    @cached_property
    def _halves(self) -> tuple["Fit", ...]:
        return tuple(Fit(replace(self.settings, estimand=s.sample.estimand), (s,)) for s in self.sides)

    @property
    def parts(self) -> tuple["Fit", ...]:
        """Each side as a fit of its own: for the ATE, the ATT and the ATC."""
        return (self,) if len(self.sides) == 1 else self._halves

    @property
    def effects(self) -> Effects:
        return self.sides[0]

    @property
    def sample(self) -> Sample:
        return self.effects.sample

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
    def estimand(self) -> str:
        return self.settings.estimand

    @property
    def headline(self) -> str:
        """The row of `estimates` that `effect`, `se` and `ci` give. It is always the matched data's own difference."""
        return "m5c_mf" if self.matches.tilted is None else "m5c_bc"

    @property
    def solver(self) -> str:
        """The solver that ran, with "auto" settled."""
        return pick_solver(self.settings.solver, self.settings.psi, len(self.design.features))

    def estimate(self, name: str, places: Sequence[np.ndarray] | None = None) -> Estimate:
        """By one of the three estimates, for these units of each side; all by default."""
        return Units(self.sides, places).estimate(
            name, self.has_published_error or (self._is_plain and name == "m5c_m")
        )

    @property
    def _is_plain(self) -> bool:
        design = self.design
        return self.estimand == "att" and design.cluster is None and design.weights is None and not self.settings.ratio

    @property
    def has_published_error(self) -> bool:
        """Whether the standard error is that of Abadie and Imbens."""
        return self._is_plain and self.matches.tilted is None

    @cached_property
    def _headline(self) -> Estimate:
        return self.estimate(self.headline)

    @property
    def effect(self) -> float:
        return self._headline.effect

    @property
    def se(self) -> float:
        return self._headline.se

    @property
    def ci(self) -> tuple[float, float]:
        return self._headline.ci

    def _named(self, table: pd.DataFrame) -> pd.DataFrame:
        """Only the effect on the treated may be called `att`, and only treated units `n_treated`."""
        names = {"att": {"effect": "att", "n": "n_treated"}, "atc": {"n": "n_control"}}
        return table.rename(columns=names.get(self.estimand, {})).copy()

    @cached_property
    def estimate_table(self) -> pd.DataFrame:
        found = {name: self._headline if name == self.headline else self.estimate(name) for name in ESTIMATES}
        rows = {name: estimate.as_row() | {"p_value": estimate.p_value} for name, estimate in found.items()}
        return pd.DataFrame.from_dict(rows, orient="index")

    @property
    def estimates(self) -> pd.DataFrame:
        return self._named(self.estimate_table)

    @property
    def contrasts(self) -> pd.DataFrame:
        """For a 0/1 outcome: the risk difference, the risk ratio and the odds ratio, with their 95% intervals."""
        if not self.design.is_binary:
            self.design.need_outcome("contrasts")
            raise InputError(
                f"contrasts needs a 0/1 outcome with both values, and {quoted(self.design.outcome.name)} is not one."
            )
        units = Units(self.sides)
        rows = [(self.effect, *self.ci), *(units.ratio(self.headline, odds) for odds in (False, True))]
        return pd.DataFrame(rows, ["risk_difference", "risk_ratio", "odds_ratio"], ["estimate", "ci_low", "ci_high"])

    def outcome_means(self, when: int) -> tuple[float, float]:
        """Among the treated and the controls, before matching (0) or after (1), less the sample's offset."""
        y = self.design.outcome.values() - self.sample.offset
        treated, controls = (float(np.average(y[group.rows], weights=group.weights)) for group in self.groups[when])
        return treated, controls

    @property
    def raw_difference(self) -> float:
        return float(np.subtract(*self.outcome_means(0))) if self.design.has_outcome else float("nan")

    @property
    def n_treated(self) -> int:
        return len(self.sample.arms[0])

    @property
    def n_control(self) -> int:
        return len(self.sample.arms[1])

    @property
    def n_units(self) -> int:
        """The units whose effect is wanted, matched or not."""
        return sum(len(side.profile) for side in self.sides)

    @property
    def n_unmatched(self) -> int:
        return self.n_units - sum(len(side.matched()) for side in self.sides)

    @property
    def notices(self) -> tuple[str, ...]:
        """Everything that was done to the data."""
        return self.design.notices

    @cached_property
    def leaf_table(self) -> pd.DataFrame:
        """The first side's leaves. `n` counts its matched units, and `n_pool` the rows that the tree was grown on."""
        leaves = self.tree.leaves_
        table = self.parts[0]._effects_of([self.sample.treated.per_row(self.matches.leaf)], len(leaves))
        table.insert(0, "rule", [leaf.rule for leaf in leaves])
        table.insert(1, "n_pool", [leaf.node.fit.n for leaf in leaves])
        table.insert(3, "r2_adj", [leaf.node.fit.r2_adj if self.design.has_outcome else np.nan for leaf in leaves])
        return table.assign(why_stopped=[leaf.why_stopped for leaf in leaves]).rename_axis("leaf")

    @property
    def leaves(self) -> pd.DataFrame:
        """A row a leaf, with its matched units. For the ATE, the leaves of the treated's tree follow the controls'."""
        found = []
        for part in self.parts:
            own, pool = ("n_treated", "n_control")[:: part.effects.sign]
            found.append(part.leaf_table.rename(columns={"n": own, "n_pool": pool}))
        return self._named(pd.concat(self._marked(found), ignore_index=True)).rename_axis("leaf")

    def _marked(self, found: list[pd.DataFrame]) -> list[pd.DataFrame]:
        """With two sides, say whose matches each row is about, and number the second tree's leaves on."""
        if len(found) == 1:
            return found
        if "leaf" in found[1]:
            found[1]["leaf"] += self.tree.n_leaves
        return [table.assign(matched_for=name) for table, name in zip(found, ("treated", "control"), strict=True)]

    def _labelled(self, found: list[pd.DataFrame]) -> pd.DataFrame:
        table = pd.concat(self._marked(found)).sort_index()
        return table.set_axis(self.design.labels[table.index])

    def group_table(self, column: Hashable) -> pd.DataFrame:
        self.design.need_outcome("Effects by group")
        rows = [side.sample.treated.rows for side in self.sides]
        groups = cut_into_groups(self.design.frame, column, self.design.roles, np.concatenate(rows))
        table = self._effects_of(np.split(groups.codes, [len(rows[0])])[: len(rows)], len(groups.levels))
        return table.set_axis(pd.Index(groups.levels, name=self.design.words.get(groups.name, groups.name)))

    def effects_by(self, column: Hashable) -> pd.DataFrame:
        """The headline effect within each value of a column; a numeric one with many is cut at quartiles."""
        return self._named(self.group_table(column))

    def _effects_of(self, codes: list[np.ndarray], n_groups: int) -> pd.DataFrame:
        parts = [
            np.split(np.argsort(c, kind="stable"), np.cumsum(np.bincount(c, minlength=n_groups))[:-1]) for c in codes
        ]
        found = [self.estimate(self.headline, places) for places in zip(*parts, strict=True)]
        return pd.DataFrame([{"n": estimate.n, **estimate.as_row()} for estimate in found])

    @property
    def units(self) -> pd.DataFrame:
        """A row for each unit whose effect is wanted, in the table's order. `n_matched` counts twins."""
        return self._labelled([tables.units(side, self.headline) for side in self.sides])

    @property
    def unmatched(self) -> pd.DataFrame:
        """The units that were left with no match, and the reason."""
        return self._labelled([tables.unmatched(side, self.method.widens, self.settings.ratio) for side in self.sides])

    @property
    def n_pairs(self) -> int:
        return sum(int(side.sets.sizes @ side.sample.treated.count) for side in self.sides)

    @property
    def pairs(self) -> pd.DataFrame:
        """A row a match. Twins are expanded only here, so a table with many ties can have very many."""
        way_out = "Many rows share the same covariates; matched_data() has each one's total weight."
        limits.check(self.n_pairs, limits.PAIRS, "pairs", way_out)
        return pd.concat(self._marked([tables.pairs(side) for side in self.sides]), ignore_index=True)

    @cached_property
    def groups(self) -> tuple[balance.Pair, balance.Pair]:
        """The treated and the controls before matching, and after it with each row's weight."""
        return balance.unmatched_groups(self.sample), Units(self.sides).groups()

    @property
    def effective_controls(self) -> float:
        """The controls' effective sample size, (ΣK)²/ΣK²."""
        return self.groups[1][1].effective_size

    @property
    def effective_treated(self) -> float:
        return self.groups[1][0].effective_size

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
        """The positions of the rows that have a weight."""
        return np.sort(np.concatenate([group.rows for group in self.groups[1]]))

    def matched_data(self) -> pd.DataFrame:
        """The matched rows as the user gave them, plus `weight` and `leaf`; in a cohort, also the matched `set`.

        Where the table already has such a column, ours is `m5c_weight`, `m5c_leaf` or `m5c_set`.
        """
        frame, sample = self.design.frame, self.sample
        weight, (leaf, member_of) = np.zeros(len(frame)), np.zeros((2, len(frame)), dtype=np.int64)
        for group in self.groups[1]:
            weight[group.rows] = group.weights
        for profiles in (sample.treated, sample.controls):
            leaf[profiles.rows] = profiles.per_row(self.tree.route(profiles.x))
        added = {"weight": weight, "leaf": leaf}
        if self.settings.ratio:
            owners, members = sample.treated.rows[self.matches.matched], self.matches.candidates[self.matches.matched]
            member_of[owners] = np.argsort(np.argsort(owners)) + 1
            member_of[sample.controls.rows[members]] = member_of[owners, None]
            added = {"set": member_of} | added
        data = frame.iloc[self.matched_rows].copy()
        for name, values in added.items():
            data[free_name(name, data.columns)] = values[self.matched_rows]
        return data
