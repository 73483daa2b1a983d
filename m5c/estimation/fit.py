"""`Fit`, a finished match. It holds the matched samples, and hands each question on to the module that answers it."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from m5c._utils import limits
from m5c._utils.errors import InputError, quoted
from m5c.data.design import Design
from m5c.data.groups import Group, GroupPair, unmatched_groups
from m5c.data.sample import Sample
from m5c.estimation import balance, contrasts, group_effects, measures, notices, survival, tables
from m5c.estimation.arms import Comparison, FixedWeights, MatchedComparison
from m5c.estimation.group_effects import GroupEffects, Grouping, SubgroupTest
from m5c.estimation.intervals import Estimate, without_interval
from m5c.estimation.matched_sample import ESTIMATES, MatchedSample
from m5c.matching.matches import Matches
from m5c.matching.program import pick_solver
from m5c.matching.tree.model_tree import CausalM5Tree
from m5c.matching.tree.ranks import heavy_tail_notices
from m5c.settings import METHODS, Method, Settings

# What the user's tables call the effect and the number of focal units. Only the ATT may be called `att`.
PUBLIC_COLUMN_NAMES: dict[str, dict[str, str]] = {
    "att": {"effect": "att", "n": "n_treated"},
    "atc": {"n": "n_control"},
    "ate": {},
}


class GroupMeans(NamedTuple):
    """The mean outcome of the treated and of the controls. With follow-up time, these are risks or rates."""

    treated: float
    control: float


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A finished match. It never changes, and it computes each result when that is first asked for.

    Attributes
    ----------
    matched_samples
        One matched sample for each direction of matching and each level of `subgroups`. The properties
        `matched_sample`, `tree` and `matches` describe only the first, so code for every design goes through `parts`.
    sample
        The whole table, in the first direction of matching.
    fixed_horizon
        The horizon of a larger fit that this one is part of.
    """

    settings: Settings
    matched_samples: tuple[MatchedSample, ...]
    sample: Sample
    fixed_horizon: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.fixed_horizon is None and self.horizon is not None:
            survival.check_horizon(self.design, self.after, self.horizon)

    # The design

    @property
    def design(self) -> Design:
        return self.sample.design

    @property
    def method(self) -> Method:
        return METHODS[self.settings.method]

    @property
    def estimand(self) -> str:
        return self.settings.estimand

    @property
    def solver(self) -> str:
        """The solver that ran, which is never "auto"."""
        return pick_solver(self.settings.solver, self.settings.psi, len(self.design.features))

    @property
    def pooling(self) -> Any:
        """How several imputations were pooled. It is None here, because only a `PooledFit` has any."""
        return None

    @cached_property
    def horizon(self) -> float | None:
        """The time at which risks are compared, or None unless the outcome is the time to an event."""
        if self.design.outcome_kind != "event":
            return None
        if self.fixed_horizon is not None:
            return self.fixed_horizon
        if self.design.roles.horizon is not None:
            return self.design.roles.horizon
        return survival.default_horizon(self.design, self.before, self.after)

    @cached_property
    def notices(self) -> tuple[str, ...]:
        """Everything that was done to the data, and every choice that was made from it."""
        sentences = list(self.design.notices)
        for matched in self.matched_samples:
            sentences += matched.matches.notices
        if self.matches.balancing_weights is not None:
            sentences += heavy_tail_notices(self.design.features)
        sentences += notices.horizon_notices(self.design, self.horizon)
        if contrasts.counts_events(self.design):
            sentences += notices.score_interval_notices(self.primary, self._subgroup_estimates())
        if self.design.outcome_kind == "event":
            sentences += notices.survival_contrast_notices(self.contrast_table)
        return tuple(dict.fromkeys(sentences))

    # The parts

    @property
    def matched_sample(self) -> MatchedSample:
        return self.matched_samples[0]

    @property
    def tree(self) -> CausalM5Tree:
        return self.matched_sample.tree

    @property
    def matches(self) -> Matches:
        return self.matched_sample.matches

    @property
    def parts(self) -> tuple["Fit", ...]:
        """Each matched sample as a fit of its own."""
        # A fit that cached itself would form a reference cycle, and keep its table in memory after its last use.
        return (self,) if len(self.matched_samples) == 1 else self._parts

    @cached_property
    def _parts(self) -> tuple["Fit", ...]:
        parts = []
        for matched in self.matched_samples:
            settings = replace(self.settings, estimand=matched.sample.estimand)
            parts.append(Fit(settings, (matched,), matched.sample, fixed_horizon=self.horizon))
        return tuple(parts)

    @property
    def for_the_treated(self) -> "Fit":
        """The part of an ATE that finds controls for the treated. An ATT is its own such part."""
        if self.estimand == "att":
            return self
        kept = tuple(matched for matched in self.matched_samples if matched.focal_is_treated)
        settings = replace(self.settings, estimand="att")
        return replace(self, settings=settings, matched_samples=kept, fixed_horizon=self.horizon)

    # The groups, before and after matching

    @cached_property
    def before(self) -> GroupPair:
        """The treated and the controls before matching."""
        return unmatched_groups(self.sample)

    @cached_property
    def after(self) -> GroupPair:
        """The treated and the controls after matching, with each row's weight."""
        return MatchedComparison(self.matched_samples).groups

    @property
    def focal_after(self) -> Group:
        return self.after.controls if self.sample.swapped else self.after.treated

    @property
    def comparison_after(self) -> Group:
        return self.after.treated if self.sample.swapped else self.after.controls

    @property
    def matched_rows(self) -> np.ndarray:
        """The positions in the table of the rows that have a weight, ascending."""
        return np.sort(np.concatenate([self.after.treated.rows, self.after.controls.rows]))

    @property
    def n_treated(self) -> int:
        return len(self.before.treated.rows)

    @property
    def n_control(self) -> int:
        return len(self.before.controls.rows)

    @property
    def n_units(self) -> int:
        """The number of focal units, whether or not they were matched."""
        return sum(len(matched.pattern) for matched in self.matched_samples)

    @property
    def n_unmatched(self) -> int:
        return self.n_units - sum(len(matched.matched()) for matched in self.matched_samples)

    @property
    def effective_controls(self) -> float:
        return self.after.controls.effective_size

    @property
    def effective_treated(self) -> float:
        return self.after.treated.effective_size

    @cached_property
    def _balance(self) -> pd.DataFrame:
        return balance.measure(self.design.features, self.before, self.after)

    @property
    def balance(self) -> pd.DataFrame:
        return self._balance.copy()

    @property
    def worst_smd(self) -> float:
        return float(self._balance["smd_after"].abs().max())

    @property
    def dropped_comparison(self) -> pd.DataFrame | None:
        """The covariates' means among the focal units that were kept and those that were dropped, if any were."""
        return tables.dropped_comparison(self.matched_samples, self.before)

    # The estimates

    @property
    def primary_name(self) -> str:
        """The row of `estimates` that `effect`, `se` and `ci` give. It is always the matched data's own difference."""
        return self.matched_sample.primary_name

    @property
    def primary_contrast(self) -> str:
        """The row of `contrast_table` that `effect`, `se` and `ci` give."""
        return contrasts.PRIMARY_CONTRAST[self.design.outcome_kind]

    @cached_property
    def comparison(self) -> MatchedComparison:
        """The matched units and their matches, from which the primary estimate is made."""
        return MatchedComparison(self.matched_samples, name=self.primary_name, horizon=self.horizon)

    @cached_property
    def primary(self) -> Estimate:
        """The primary estimate, with its standard error, its confidence interval and its estimated bias."""
        return contrasts.primary_estimate(self.comparison)

    @cached_property
    def effect(self) -> float:
        return self.point_estimate(self.primary_name)

    @property
    def se(self) -> float:
        return self.primary.se

    @property
    def ci(self) -> tuple[float, float]:
        return self.primary.ci

    @property
    def bias(self) -> float:
        return self.primary.bias

    @property
    def p_value(self) -> float:
        return self.primary.p_value

    @property
    def estimate_names(self) -> tuple[str, ...]:
        """The estimates that exist. The leaves' models say nothing about a risk or a rate over follow-up time."""
        return ESTIMATES if self.design.followup is None else (self.primary_name,)

    def point_estimate(self, name: str) -> float:
        """Return one of the three estimates alone, which is quicker than `estimate`."""
        if self.design.followup is not None:
            return self.estimate(name).effect
        return MatchedComparison(self.matched_samples, name=name).mean_difference()

    def estimate(self, name: str) -> Estimate:
        """Return one of the three estimates, with its confidence interval."""
        if name == self.primary_name:
            return self.primary
        if name not in self.estimate_names:
            return without_interval(math.nan, self.comparison.n)
        return contrasts.primary_estimate(MatchedComparison(self.matched_samples, name=name))

    @cached_property
    def estimate_table(self) -> pd.DataFrame:
        """One row for each estimate. `estimates` is a copy of it under the public column names."""
        rows = {}
        for name in self.estimate_names:
            estimate = self.estimate(name)
            rows[name] = {**estimate.as_row(), "p_value": estimate.p_value}
        return pd.DataFrame.from_dict(rows, orient="index")

    @property
    def estimates(self) -> pd.DataFrame:
        return self._with_public_names(self.estimate_table)

    @property
    def has_contrasts(self) -> bool:
        """Whether the outcome is an event or a count, for which ratios have a meaning."""
        return self.design.outcome_kind in ("binary", "event", "count")

    @cached_property
    def contrast_table(self) -> pd.DataFrame:
        """Every contrast that suits the outcome, with the columns of `contrasts.Contrast.as_row`."""
        return contrasts.contrast_table(self.comparison)

    @property
    def contrasts(self) -> pd.DataFrame:
        """The differences and ratios for an event or a count, with their 95% confidence limits."""
        self.design.need_outcome("contrasts")
        if not self.has_contrasts:
            outcome = quoted(self.design.outcome.name)
            raise InputError(f"contrasts needs a 0/1 outcome with both values, or followup, and {outcome} is not one.")
        return self.contrast_table[["estimate", "ci_low", "ci_high"]].copy()

    @cached_property
    def survival_table(self) -> pd.DataFrame:
        """The weighted Kaplan-Meier curves. `survival` is a copy of it."""
        if self.design.outcome_kind != "event":
            raise InputError("survival needs an outcome that says whether an event happened, together with followup=.")
        return survival.survival_table(self.comparison)

    @property
    def survival(self) -> pd.DataFrame:
        return self.survival_table.copy()

    @property
    def means_after(self) -> GroupMeans:
        return _means(self.comparison)

    # The same comparison without matching

    @cached_property
    def unadjusted_comparison(self) -> FixedWeights:
        return FixedWeights(self.design, self.before, self.horizon)

    @cached_property
    def unadjusted(self) -> Estimate:
        """The unadjusted difference between the treated and the controls, with its confidence interval."""
        return contrasts.primary_estimate(self.unadjusted_comparison)

    @cached_property
    def raw_difference(self) -> float:
        if self.design.has_outcome and self.design.followup is None:
            return self.unadjusted_comparison.mean_difference()
        return self.unadjusted.effect

    @cached_property
    def unadjusted_contrasts(self) -> pd.DataFrame:
        """The rows and columns of `contrast_table`, before matching."""
        return contrasts.contrast_table(self.unadjusted_comparison)

    @property
    def means_before(self) -> GroupMeans:
        return _means(self.unadjusted_comparison)

    # Effects within groups

    def _grouped(self, column: Hashable) -> tuple[Grouping, list[MatchedComparison]]:
        """Return the groups of a column, and the comparison of each group's matched units with their matches."""
        self.design.need_outcome("Effects by group")
        focal_rows = [matched.sample.focal.rows for matched in self.matched_samples]
        grouping = group_effects.grouping_by(self.design, column, np.concatenate(focal_rows))
        codes = [grouping.codes[rows] for rows in focal_rows]
        n_groups = len(grouping.levels)
        return grouping, group_effects.comparisons_by_group(self.matched_samples, codes, n_groups, self.horizon)

    def _subgroup_estimates(self) -> dict[str, Estimate]:
        """Return the estimate in each level of `subgroups`."""
        if self.design.subgroups is None or self.sample.subgroup is not None:
            return {}
        grouping, comparisons = self._grouped(self.design.roles.subgroups)
        return dict(zip(grouping.levels, map(contrasts.primary_estimate, comparisons), strict=True))

    def group_table(self, column: Hashable) -> pd.DataFrame:
        """Return the primary estimate and the largest |SMD| within each group of a column."""
        grouping, comparisons = self._grouped(column)
        table = group_effects.estimate_rows(list(map(contrasts.primary_estimate, comparisons)), self.design)
        after_limits = table.columns.get_loc("ci_high") + 1
        table.insert(after_limits, "worst_smd", group_effects.worst_smds(grouping, comparisons, self.before))
        return table.set_axis(pd.Index(grouping.levels, name=grouping.name))

    def effects_by(self, column: Hashable) -> pd.DataFrame:
        """Return `group_table` under the public column names."""
        return self._with_public_names(self.group_table(column))

    def group_effects(self, column: Hashable) -> GroupEffects:
        """Return the effect within each group of a column, with the covariance of those effects."""
        return group_effects.group_effects(*self._grouped(column))

    def compare_effects(self, column: Hashable) -> SubgroupTest:
        """Test whether the effect differs between the groups of a column."""
        return group_effects.compare_effects(self.group_effects(column))

    @cached_property
    def subgroup_test(self) -> SubgroupTest | None:
        """The test of whether the effect differs between the levels of `subgroups`, if there are any."""
        if self.design.subgroups is None or not self.design.has_outcome:
            return None
        return self.compare_effects(self.design.roles.subgroups)

    # The leaves and the matched sets

    @cached_property
    def leaf_table(self) -> pd.DataFrame:
        """The first tree's leaves. `n` counts a leaf's matched units, and `n_pool` the rows that it was grown on."""
        leaves = self.tree.leaves_
        leaf_of_unit = self.matches.leaf[self.matched_sample.pattern]
        by_leaf = group_effects.comparisons_by_group([self.matched_sample], [leaf_of_unit], len(leaves), self.horizon)
        table = group_effects.estimate_rows(list(map(contrasts.primary_estimate, by_leaf)), self.design)
        r2_adj = [leaf.node.fit.r2_adj if self.design.has_outcome else np.nan for leaf in leaves]
        table.insert(0, "rule", [leaf.rule for leaf in leaves])
        table.insert(1, "n_pool", [leaf.node.fit.n for leaf in leaves])
        table.insert(3, "r2_adj", r2_adj)
        table["why_stopped"] = [leaf.why_stopped for leaf in leaves]
        return table.rename_axis("leaf")

    @property
    def first_leaves(self) -> list[int]:
        return tables.first_leaves(self.matched_samples)

    @property
    def leaves(self) -> pd.DataFrame:
        """One row for each leaf of each tree."""
        leaf_tables = []
        for part in self.parts:
            if part.matched_sample.focal_is_treated:
                names = {"n": "n_treated", "n_pool": "n_control"}
            else:
                names = {"n": "n_control", "n_pool": "n_treated"}
            leaf_tables.append(part.leaf_table.rename(columns=names))
        table = self._stacked(leaf_tables).reset_index(drop=True)
        return self._with_public_names(table).rename_axis("leaf")

    @property
    def units(self) -> pd.DataFrame:
        """One row for each focal unit, in the table's order."""
        table = self._stacked([tables.units(matched) for matched in self.matched_samples])
        return tables.with_labels(table, self.design)

    @property
    def unmatched(self) -> pd.DataFrame:
        """One row for each focal unit that was left without a match, with the reason."""
        table = self._stacked([tables.unmatched(matched) for matched in self.matched_samples])
        return tables.with_labels(table, self.design)

    @property
    def n_pairs(self) -> int:
        return sum(int(matched.sets.sizes @ matched.sample.focal.count) for matched in self.matched_samples)

    @property
    def pairs(self) -> pd.DataFrame:
        """One row for each matched pair. Exact ties are expanded only here, so there can be very many."""
        way_out = "Many rows share the same covariates; matched_data() has each one's total weight."
        limits.check(self.n_pairs, limits.PAIRS, "pairs", way_out)
        return self._stacked([tables.pairs(matched) for matched in self.matched_samples]).reset_index(drop=True)

    def matched_data(self) -> pd.DataFrame:
        """Return the matched rows as the user gave them, plus `weight` and `leaf`, and for 1:k matching `set`."""
        return tables.matched_data(self.matched_samples, self.after, with_sets=self.settings.ratio is not None)

    def _stacked(self, one_for_each_sample: list[pd.DataFrame]) -> pd.DataFrame:
        return tables.stacked(one_for_each_sample, self.matched_samples, self.estimand)

    def _with_public_names(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.rename(columns=PUBLIC_COLUMN_NAMES[self.estimand]).copy()


def _means(comparison: Comparison) -> GroupMeans:
    """Return the two values whose difference is a comparison's primary estimate."""
    design = comparison.design
    if design.has_outcome and design.followup is None:
        outcomes = design.outcome.values()
        return GroupMeans(comparison.groups.treated.mean(outcomes), comparison.groups.controls.mean(outcomes))
    measure = measures.primary_measure(comparison)
    if measure is None:
        return GroupMeans(math.nan, math.nan)
    return GroupMeans(measure.arms.treated.value, measure.arms.control.value)


class HoldsFit(Protocol):
    """A `MatchResult`, as the packages beneath it know it."""

    @property
    def fit(self) -> Fit: ...


def as_fit(result: Fit | HoldsFit) -> Fit:
    """Return the fit behind a result, so that a plot can be given either one."""
    return result if isinstance(result, Fit) else result.fit
