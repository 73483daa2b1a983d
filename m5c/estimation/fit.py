"""A finished match: the estimates, and every table behind them."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import Protocol

import numpy as np
import pandas as pd

from m5c._utils import limits
from m5c._utils.errors import InputError, quoted
from m5c.data.columns.names import free_name
from m5c.data.design import Design
from m5c.data.groups import Group, GroupPair, unmatched_groups
from m5c.data.sample import Sample
from m5c.data.subgroups import cut_into_groups
from m5c.estimation import balance, tables
from m5c.estimation.inference import Estimator
from m5c.estimation.intervals import Estimate
from m5c.estimation.matched_sample import ESTIMATES, MatchedSample
from m5c.matching.matches import Matches
from m5c.matching.program import pick_solver
from m5c.matching.tree.model_tree import CausalM5Tree
from m5c.settings import METHODS, Method, Settings


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A finished match. It never changes, and each table that it returns is a fresh copy.

    There is one matched sample for each direction of matching and each level of `subgroups`. `sample` is the whole
    table, in the first direction. `matched_sample`, `tree` and `matches` describe only the first matched sample, so
    code that must cover every design goes through `parts`.
    """

    settings: Settings
    matched_samples: tuple[MatchedSample, ...]

    sample: Sample

    @cached_property
    def _parts(self) -> tuple["Fit", ...]:
        return tuple(
            Fit(replace(self.settings, estimand=s.sample.estimand), (s,), s.sample) for s in self.matched_samples
        )

    @property
    def parts(self) -> tuple["Fit", ...]:
        """Each side as a fit of its own: for the ATE, the ATT and the ATC."""
        return (self,) if len(self.matched_samples) == 1 else self._parts

    @property
    def for_the_treated(self) -> "Fit":
        """The part of an ATE that finds controls for the treated. An ATT is its own such part."""
        if self.estimand == "att":
            return self
        kept = tuple(matched for matched in self.matched_samples if not matched.sample.swapped)
        return replace(self, settings=replace(self.settings, estimand="att"), matched_samples=kept)

    @property
    def matched_sample(self) -> MatchedSample:
        return self.matched_samples[0]

    @property
    def design(self) -> Design:
        return self.sample.design

    @property
    def tree(self) -> CausalM5Tree:
        return self.matched_sample.tree

    @property
    def matches(self) -> Matches:
        return self.matched_sample.matches

    @property
    def method(self) -> Method:
        return METHODS[self.settings.method]

    @property
    def estimand(self) -> str:
        return self.settings.estimand

    @property
    def primary_name(self) -> str:
        """The row of `estimates` that `effect`, `se` and `ci` give. It is always the matched data's own difference."""
        return "m5c_mf" if self.matches.balancing_weights is None else "m5c_bc"

    @property
    def solver(self) -> str:
        """The solver that ran, with "auto" settled."""
        return pick_solver(self.settings.solver, self.settings.psi, len(self.design.features))

    def estimate(self, name: str, places: Sequence[np.ndarray] | None = None) -> Estimate:
        """By one of the three estimates, for these units of each side; all by default."""
        return Estimator(self.matched_samples, places).estimate(
            name, self.has_published_error or (self._is_plain and name == "m5c_m")
        )

    @property
    def _is_plain(self) -> bool:
        design = self.design
        return (
            self.estimand == "att"
            and len(self.matched_samples) == 1
            and design.cluster is None
            and design.weights is None
            and not self.settings.ratio
        )

    @property
    def has_published_error(self) -> bool:
        """Whether the standard error is that of Abadie and Imbens."""
        return self._is_plain and self.matches.balancing_weights is None

    @cached_property
    def _headline(self) -> Estimate:
        return self.estimate(self.primary_name)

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
        found = {name: self._headline if name == self.primary_name else self.estimate(name) for name in ESTIMATES}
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
        units = Estimator(self.matched_samples)
        rows = [(self.effect, *self.ci), *(units.ratio(self.primary_name, odds) for odds in (False, True))]
        return pd.DataFrame(rows, ["risk_difference", "risk_ratio", "odds_ratio"], ["estimate", "ci_low", "ci_high"])

    def outcome_means(self, groups: GroupPair) -> tuple[float, float]:
        """Among the treated and the controls, before matching (0) or after (1), less the sample's offset."""
        y = self.design.outcome.values() - self.sample.offset
        treated, controls = (float(np.average(y[group.rows], weights=group.weights)) for group in groups)
        return treated, controls

    @property
    def raw_difference(self) -> float:
        return float(np.subtract(*self.outcome_means(self.before))) if self.design.has_outcome else float("nan")

    @property
    def n_treated(self) -> int:
        return len(self.sample.arms[0])

    @property
    def n_control(self) -> int:
        return len(self.sample.arms[1])

    @property
    def n_units(self) -> int:
        """The units whose effect is wanted, matched or not."""
        return sum(len(side.pattern) for side in self.matched_samples)

    @property
    def n_unmatched(self) -> int:
        return self.n_units - sum(len(side.matched()) for side in self.matched_samples)

    @property
    def notices(self) -> tuple[str, ...]:
        """Everything that was done to the data."""
        return self.design.notices

    @cached_property
    def leaf_table(self) -> pd.DataFrame:
        """The first side's leaves. `n` counts its matched units, and `n_pool` the rows that the tree was grown on."""
        leaves = self.tree.leaves_
        table = self.parts[0]._effects_of([self.sample.focal.per_row(self.matches.leaf)], len(leaves))
        table.insert(0, "rule", [leaf.rule for leaf in leaves])
        table.insert(1, "n_pool", [leaf.node.fit.n for leaf in leaves])
        table.insert(3, "r2_adj", [leaf.node.fit.r2_adj if self.design.has_outcome else np.nan for leaf in leaves])
        return table.assign(why_stopped=[leaf.why_stopped for leaf in leaves]).rename_axis("leaf")

    @property
    def leaves(self) -> pd.DataFrame:
        """A row a leaf, with its matched units. For the ATE, the leaves of the treated's tree follow the controls'."""
        found = []
        for part in self.parts:
            own, pool = ("n_treated", "n_control")[:: part.matched_sample.sign]
            found.append(part.leaf_table.rename(columns={"n": own, "n_pool": pool}))
        return self._named(pd.concat(self._marked(found), ignore_index=True)).rename_axis("leaf")

    def _marked(self, found: list[pd.DataFrame]) -> list[pd.DataFrame]:
        """Say which matched sample each table is about, and number the leaves on from one tree to the next."""
        marked = []
        for table, matched, first_leaf in zip(found, self.matched_samples, self.first_leaves, strict=True):
            if "leaf" in table:
                table = table.assign(leaf=table["leaf"] + first_leaf)
            if self.estimand == "ate":
                table = table.assign(matched_for="control" if matched.sample.swapped else "treated")
            if matched.sample.subgroup is not None:
                table = table.assign(subgroup=matched.sample.subgroup)
            marked.append(table)
        return marked

    @property
    def first_leaves(self) -> list[int]:
        """The number of each tree's first leaf, where the leaves of all the trees are numbered in one sequence."""
        sizes = [matched.tree.n_leaves for matched in self.matched_samples]
        return [0, *accumulate(sizes[:-1])]

    def _labelled(self, found: list[pd.DataFrame]) -> pd.DataFrame:
        table = pd.concat(self._marked(found)).sort_index()
        return table.set_axis(self.design.labels[table.index])

    def group_table(self, column: Hashable) -> pd.DataFrame:
        self.design.need_outcome("Effects by group")
        rows = [side.sample.focal.rows for side in self.matched_samples]
        groups = cut_into_groups(self.design.frame, column, self.design.roles, np.concatenate(rows))
        table = self._effects_of(
            np.split(groups.codes, np.cumsum([len(some) for some in rows])[:-1]), len(groups.levels)
        )
        return table.set_axis(pd.Index(groups.levels, name=self.design.words.get(groups.name, groups.name)))

    def effects_by(self, column: Hashable) -> pd.DataFrame:
        """The headline effect within each value of a column; a numeric one with many is cut at quartiles."""
        return self._named(self.group_table(column))

    def _effects_of(self, codes: list[np.ndarray], n_groups: int) -> pd.DataFrame:
        parts = [
            np.split(np.argsort(c, kind="stable"), np.cumsum(np.bincount(c, minlength=n_groups))[:-1]) for c in codes
        ]
        found = [self.estimate(self.primary_name, places) for places in zip(*parts, strict=True)]
        return pd.DataFrame([{"n": estimate.n, **estimate.as_row()} for estimate in found])

    @property
    def units(self) -> pd.DataFrame:
        """A row for each unit whose effect is wanted, in the table's order. `n_matched` counts twins."""
        return self._labelled([tables.units(side, self.primary_name) for side in self.matched_samples])

    @property
    def unmatched(self) -> pd.DataFrame:
        """The units that were left with no match, and the reason."""
        return self._labelled(
            [
                tables.unmatched(side, self.method.searches_outside_leaf, self.settings.ratio)
                for side in self.matched_samples
            ]
        )

    @property
    def n_pairs(self) -> int:
        return sum(int(side.sets.sizes @ side.sample.focal.count) for side in self.matched_samples)

    @property
    def pairs(self) -> pd.DataFrame:
        """A row a match. Twins are expanded only here, so a table with many ties can have very many."""
        way_out = "Many rows share the same covariates; matched_data() has each one's total weight."
        limits.check(self.n_pairs, limits.PAIRS, "pairs", way_out)
        return pd.concat(self._marked([tables.pairs(side) for side in self.matched_samples]), ignore_index=True)

    @cached_property
    def before(self) -> GroupPair:
        """The treated and the controls before matching."""
        return unmatched_groups(self.sample)

    @cached_property
    def after(self) -> GroupPair:
        """The treated and the controls after matching, with each row's weight."""
        return Estimator(self.matched_samples).groups()

    @property
    def focal_after(self) -> Group:
        return self.after.controls if self.sample.swapped else self.after.treated

    @property
    def comparison_after(self) -> Group:
        return self.after.treated if self.sample.swapped else self.after.controls

    @property
    def effective_controls(self) -> float:
        """The controls' effective sample size, (ΣK)²/ΣK²."""
        return self.after.controls.effective_size

    @property
    def effective_treated(self) -> float:
        return self.after.treated.effective_size

    @property
    def balance(self) -> pd.DataFrame:
        return self._balance.copy()

    @cached_property
    def _balance(self) -> pd.DataFrame:
        return balance.measure(self.design.features, self.before, self.after)

    @property
    def worst_smd(self) -> float:
        return float(self._balance["smd_after"].abs().max())

    @property
    def matched_rows(self) -> np.ndarray:
        """The positions of the rows that have a weight."""
        return np.sort(np.concatenate([group.rows for group in self.after]))

    def matched_data(self) -> pd.DataFrame:
        """The matched rows as the user gave them, plus `weight` and `leaf`; in a cohort, also the matched `set`.

        Where the table already has such a column, ours is `m5c_weight`, `m5c_leaf` or `m5c_set`.
        """
        frame = self.design.frame
        weight, (leaf, member_of) = np.zeros(len(frame)), np.zeros((2, len(frame)), dtype=np.int64)
        for group in self.after:
            weight[group.rows] = group.weights
        added = {"weight": weight, "leaf": leaf}
        focal_rows = np.sort(self.focal_after.rows)
        for matched, first_leaf in zip(self.matched_samples, self.first_leaves, strict=True):
            sample = matched.sample
            if sample.swapped != self.sample.swapped:
                continue  # In an ATE, a row's leaf is the one in the tree that was grown on the controls.
            for patterns in (sample.focal, sample.comparison):
                leaf[patterns.rows] = first_leaf + patterns.per_row(matched.tree.route(patterns.x))
            if self.settings.ratio:
                candidates = matched.matches.candidates
                units, places = np.nonzero(candidates >= 0)
                numbers = np.searchsorted(focal_rows, sample.focal.rows[units]) + 1
                member_of[sample.focal.rows[units]] = numbers
                member_of[sample.comparison.rows[candidates[units, places]]] = numbers
        if self.settings.ratio:
            added = {"set": member_of} | added
        data = frame.iloc[self.matched_rows].copy()
        for name, values in added.items():
            data[free_name(name, data.columns)] = values[self.matched_rows]
        return data


class HoldsFit(Protocol):
    """A `MatchResult`, as the packages beneath it know it."""

    @property
    def fit(self) -> Fit: ...


def as_fit(result: Fit | HoldsFit) -> Fit:
    """Return the fit behind a result, so that a plot can be given either one."""
    return result if isinstance(result, Fit) else result.fit
