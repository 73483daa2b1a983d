"""Match within each completed table of a multiple imputation, and pool the results.

Only the first table's match is kept. The others leave a small summary, and are matched again if more is asked of them.
"""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np
import pandas as pd

from m5c._utils.errors import InputError, quoted
from m5c._utils.threads import progress
from m5c.data.checked_table import check_table
from m5c.data.columns.names import find_column, free_name
from m5c.data.design import Design, design_of
from m5c.data.imputation.chained import ChainedImputations
from m5c.data.imputation.stacked import StackedImputations, hint_if_stacked
from m5c.data.subgroups import is_cut_at_quartiles
from m5c.estimation import contrasts, group_effects, other_outcome, pooled_tables, rubin
from m5c.estimation.fit import Fit, GroupMeans
from m5c.estimation.group_effects import GroupEffects
from m5c.estimation.intervals import Estimate, without_interval
from m5c.estimation.pipeline import Pipeline
from m5c.settings import Roles, Settings

Imputations = ChainedImputations | StackedImputations


def pipeline_for(frame: pd.DataFrame, roles: Roles) -> "Pipeline | PooledPipeline":
    """Check a table, and return what matches it: a `PooledPipeline` if it has imputations, and else a plain one."""
    if roles.imputation_id is not None:
        return PooledPipeline(StackedImputations(frame, roles))
    try:
        table = check_table(frame, roles)
    except InputError as error:
        raise InputError(f"{error} {hint_if_stacked(frame)}".strip()) from None
    if not table.is_complete:
        return PooledPipeline(ChainedImputations(table))
    if roles.missing == "impute":
        table = replace(table, notices=(*table.notices, "No used column has a missing value, so nothing was imputed."))
    return Pipeline(design_of(table))


class PooledPipeline:
    """Runs the method on every completed table. `design` is that of the first one."""

    def __init__(self, imputations: Imputations) -> None:
        self.imputations = imputations
        self.design: Design = imputations.design(0)

    def run(self, settings: Settings) -> "PooledFit":
        """Match each completed table, and return the pooled fit."""
        fit = PooledFit.of(Rematcher(self.imputations, settings))
        # The default horizon depends on who was matched. Risks can be pooled only if they are for one and the same.
        horizons = {summary.horizon for summary in fit.summaries if summary.horizon is not None}
        if len(horizons) > 1:
            return PooledFit.of(fit.rematcher.then(partial(_with_horizon, horizon=min(horizons))))
        return fit


@dataclass(frozen=True, eq=False)
class Rematcher:
    """Matches any one imputation afresh, and applies `steps` to the fit, such as taking one of its parts."""

    imputations: Imputations
    settings: Settings
    steps: tuple[Callable[[Fit], Fit], ...] = ()

    def then(self, step: Callable[[Fit], Fit]) -> "Rematcher":
        """Return a rematcher with one more step."""
        return replace(self, steps=(*self.steps, step))

    def fits(self, first: Fit | None = None) -> Iterator[Fit]:
        """Yield each imputation's fit in turn, with a progress bar. Pass the first fit if it is at hand."""
        n_imputations = len(self.imputations.labels)
        with progress("Matching each imputation", n_imputations) as bar:
            for number in range(n_imputations):
                yield first if number == 0 and first is not None else self._fit(number)
                bar.update(1)

    def _fit(self, number: int) -> Fit:
        design = self.imputations.design(number)
        try:
            fit = Pipeline(design).run(self.settings)
        except InputError as error:
            raise InputError(f"In imputation {self.imputations.labels[number]}: {error}") from None
        for step in self.steps:
            fit = step(fit)
        return fit


def _with_horizon(fit: Fit, horizon: float) -> Fit:
    return replace(fit, fixed_horizon=horizon)


def _part(fit: Fit, index: int) -> Fit:
    return fit.parts[index]


@dataclass(frozen=True, eq=False)
class Summary:
    """What is kept of one imputation's fit. Each attribute is that of `Fit`, and none grows with the rows."""

    estimates: dict[str, Estimate]
    unadjusted: Estimate
    contrast_table: pd.DataFrame
    unadjusted_contrasts: pd.DataFrame
    means_before: GroupMeans
    means_after: GroupMeans
    balance: pd.DataFrame
    n_unmatched: int
    horizon: float | None
    # These two are filled only if the fit has several parts, and only if it is an ATE.
    parts: tuple["Summary", ...]
    for_the_treated: "Summary | None"

    @classmethod
    def of(cls, fit: Fit) -> "Summary":
        """Return the summary of a fit."""
        parts = tuple(map(cls.of, fit.parts)) if len(fit.parts) > 1 else ()
        for_the_treated = None
        if fit.estimand == "ate":
            for_the_treated = parts[0] if fit.design.subgroups is None else cls.of(fit.for_the_treated)
        return cls(
            estimates={name: fit.estimate(name) for name in fit.estimate_names},
            unadjusted=fit.unadjusted,
            contrast_table=fit.contrast_table,
            unadjusted_contrasts=fit.unadjusted_contrasts,
            means_before=fit.means_before,
            means_after=fit.means_after,
            balance=fit.balance,
            n_unmatched=fit.n_unmatched,
            horizon=fit.horizon,
            parts=parts,
            for_the_treated=for_the_treated,
        )


@dataclass(frozen=True, eq=False)
class Pooling:
    """How the primary estimate was pooled.

    Attributes
    ----------
    n_imputations, imputed_here
        The number of completed tables, and whether m5c made them or the user did.
    within_variance, between_variance, degrees_of_freedom, fraction_missing_information
        The terms of Rubin's rules.
    monte_carlo_error
        The SD by which the pooled estimate would vary if the table were imputed afresh.
    table
        One row for each imputation, with its `effect`, `se`, `worst_smd` and `n_unmatched`.
    balance_range
        One row for each encoded column, with `smd_min`, `smd_mean` and `smd_max` after matching.
    first_label
        The imputation that the tree and the matched sets come from.
    description
        Sentences for a methods paragraph, on the imputation model and what it assumes.
    """

    n_imputations: int
    imputed_here: bool
    within_variance: float
    between_variance: float
    degrees_of_freedom: float
    fraction_missing_information: float
    monte_carlo_error: float
    table: pd.DataFrame = field(repr=False)
    balance_range: pd.DataFrame = field(repr=False)
    first_label: str
    description: str = field(repr=False)


class _ByGroup(NamedTuple):
    """The effects within the groups of one column, in one imputation."""

    estimates: list[Estimate]
    worst_smds: list[float]
    effects: GroupEffects


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PooledFit(Fit):
    """A match of several imputations. Its estimates and its balance are pooled, and all else is the first one's.

    Attributes
    ----------
    first
        The plain fit of the first imputation. The tree, the leaves, the units and the pairs come from it.
    summaries
        One summary for each imputation.
    rematcher
        Rebuilds any imputation's fit.
    """

    first: Fit
    summaries: tuple[Summary, ...]
    rematcher: Rematcher

    @classmethod
    def of(cls, rematcher: Rematcher) -> "PooledFit":
        """Match and summarize every imputation."""
        fits = rematcher.fits()
        first = next(fits)
        summaries = [Summary.of(first)]
        for fit in fits:
            _check_same_study(first, fit)
            summaries.append(Summary.of(fit))
        return cls._around(first, summaries, rematcher)

    @classmethod
    def _around(cls, first: Fit, summaries: Sequence[Summary], rematcher: Rematcher) -> "PooledFit":
        return cls(
            first.settings,
            first.matched_samples,
            first.sample,
            fixed_horizon=first.horizon,
            first=first,
            summaries=tuple(summaries),
            rematcher=rematcher,
        )

    # The imputations

    def each(self) -> Iterator[Fit]:
        """Yield each imputation's fit. They are matched again one at a time, unless `imputed` holds them already."""
        if "imputed" in vars(self):
            return iter(self.imputed)
        return self.rematcher.fits(self.first)

    @cached_property
    def imputed(self) -> tuple[Fit, ...]:
        """Every imputation's fit. Once this is asked for, they all stay in memory."""
        return tuple(self.rematcher.fits(self.first))

    @cached_property
    def pooling(self) -> Pooling:
        imputations = self.rematcher.imputations
        estimates = [summary.estimates[self.primary_name] for summary in self.summaries]
        variance = rubin.PooledVariance.of(estimates)
        table = pd.DataFrame(
            {
                "effect": [estimate.effect for estimate in estimates],
                "se": [estimate.se for estimate in estimates],
                "worst_smd": [summary.balance["smd_after"].abs().max() for summary in self.summaries],
                "n_unmatched": [summary.n_unmatched for summary in self.summaries],
            },
            index=pd.Index(imputations.labels, name="imputation"),
        )
        return Pooling(
            n_imputations=variance.n_imputations,
            imputed_here=imputations.imputed_here,
            within_variance=variance.within,
            between_variance=variance.between,
            degrees_of_freedom=variance.degrees_of_freedom,
            fraction_missing_information=variance.fraction_missing_information,
            monte_carlo_error=math.sqrt(variance.between / variance.n_imputations),
            table=table,
            balance_range=pooled_tables.balance_range([summary.balance for summary in self.summaries]),
            first_label=imputations.labels[0],
            description=imputations.description,
        )

    # Other views of the same imputations

    @cached_property
    def _parts(self) -> tuple[Fit, ...]:
        parts = []
        for index, part in enumerate(self.first.parts):
            summaries = [summary.parts[index] for summary in self.summaries]
            parts.append(self._around(part, summaries, self.rematcher.then(partial(_part, index=index))))
        return tuple(parts)

    @property
    def for_the_treated(self) -> Fit:
        if self.estimand != "ate":
            return super().for_the_treated
        summaries = [summary.for_the_treated for summary in self.summaries if summary.for_the_treated is not None]
        return self._around(self.first.for_the_treated, summaries, self.rematcher.then(attrgetter("for_the_treated")))

    def with_settings(self, settings: Settings) -> "PooledFit":
        """Return the pooled fit of the same imputations with other settings, at the same horizon."""
        if self.sample.subgroup is not None:
            raise InputError("One subgroup of an imputed table cannot be matched again by itself.")
        rematcher = Rematcher(self.rematcher.imputations, settings)
        if self.horizon is not None:
            rematcher = rematcher.then(partial(_with_horizon, horizon=self.horizon))
        return PooledFit.of(rematcher)

    def relabelled(self, relabel: Callable[[Fit], Fit]) -> "PooledFit":
        """Return the same pooled fit with new names for its columns. `relabel` gives them to one plain fit."""
        first = relabel(self.first)
        features = zip(self.design.features, first.design.features, strict=True)
        new_names = {old.name: new.name for old, new in features}

        def renamed(summary: Summary) -> Summary:
            return replace(
                summary,
                balance=summary.balance.rename(index=new_names),
                parts=tuple(map(renamed, summary.parts)),
                for_the_treated=summary.for_the_treated and renamed(summary.for_the_treated),
            )

        return self._around(first, list(map(renamed, self.summaries)), self.rematcher.then(relabel))

    # The pooled estimates

    @cached_property
    def primary(self) -> Estimate:
        return self.estimate(self.primary_name)

    def estimate(self, name: str) -> Estimate:
        if name not in self.estimate_names:
            return without_interval(math.nan, self.primary.n)
        return rubin.pool([summary.estimates[name] for summary in self.summaries])

    def point_estimate(self, name: str) -> float:
        return self.estimate(name).effect

    @cached_property
    def unadjusted(self) -> Estimate:
        return rubin.pool([summary.unadjusted for summary in self.summaries])

    @cached_property
    def raw_difference(self) -> float:
        return self.unadjusted.effect

    @cached_property
    def contrast_table(self) -> pd.DataFrame:
        return pooled_tables.pool_contrasts([summary.contrast_table for summary in self.summaries], self.primary.n)

    @cached_property
    def unadjusted_contrasts(self) -> pd.DataFrame:
        tables = [summary.unadjusted_contrasts for summary in self.summaries]
        return pooled_tables.pool_contrasts(tables, self.unadjusted.n)

    @property
    def means_before(self) -> GroupMeans:
        return GroupMeans(*np.mean([summary.means_before for summary in self.summaries], axis=0).tolist())

    @property
    def means_after(self) -> GroupMeans:
        return GroupMeans(*np.mean([summary.means_after for summary in self.summaries], axis=0).tolist())

    @cached_property
    def _balance(self) -> pd.DataFrame:
        return pooled_tables.mean_balance([summary.balance for summary in self.summaries])

    # What needs every imputation to be matched again

    @cached_property
    def survival_table(self) -> pd.DataFrame:
        tables = [fit.survival_table for fit in self.each()]
        return pooled_tables.pool_survival(tables, self.comparison.most_degrees_of_freedom)

    def effect_on(self, column: Hashable) -> Estimate:
        """Return the pooled effect on another outcome, unless covariates were imputed here without that outcome."""
        label = find_column(self.design.frame, column, "outcome")
        if label == self.design.roles.outcome:
            return self.primary
        if self.pooling.imputed_here and any(count.role != "outcome" for count in self.design.missing):
            raise InputError(
                f"effect_on cannot be used here. The covariates were imputed without {quoted(label)}, so matching on "
                "them leaves some of its confounding in place. Match again with it as the outcome."
            )
        return rubin.pool([other_outcome.effect_on(fit, label) for fit in self.each()])

    def matched_data(self) -> pd.DataFrame:
        return self.stack(Fit.matched_data)

    def stack(self, table_of: Callable[[Fit], pd.DataFrame]) -> pd.DataFrame:
        """Return one table from each imputation's fit, stacked, with a column `imputation` that counts from 1."""
        tables = []
        for number, fit in enumerate(self.each(), start=1):
            table = table_of(fit)
            table[free_name("imputation", table.columns)] = number
            tables.append(table)
        return pd.concat(tables)

    def group_table(self, column: Hashable) -> pd.DataFrame:
        found = self._by_group(column)
        estimates = [rubin.pool(in_group) for in_group in zip(*(one.estimates for one in found), strict=True)]
        table = group_effects.estimate_rows(estimates, self.design)
        mean_worst_smds = np.mean([one.worst_smds for one in found], axis=0)
        table.insert(table.columns.get_loc("ci_high") + 1, "worst_smd", mean_worst_smds)
        groups = found[0].effects
        return table.set_axis(pd.Index(groups.levels, name=groups.column))

    def group_effects(self, column: Hashable) -> GroupEffects:
        return pooled_tables.pool_group_effects([one.effects for one in self._by_group(column)])

    @cached_property
    def _found_by_column(self) -> dict[Hashable, list[_ByGroup]]:
        return {}

    def _by_group(self, column: Hashable) -> list[_ByGroup]:
        """Return each imputation's effects within the groups of a column. They are small, so they are kept."""
        label = find_column(self.design.frame, column, "a group")
        if label not in self._found_by_column:
            found = [_effects_by_group(fit, label) for fit in self.each()]
            are_quartiles = is_cut_at_quartiles(self.design.frame, label, self.design.roles)
            pooled_tables.check_same_groups(str(label), [one.effects.levels.tolist() for one in found], are_quartiles)
            self._found_by_column[label] = found
        return self._found_by_column[label]


def _effects_by_group(fit: Fit, label: Hashable) -> _ByGroup:
    grouping, comparisons = fit._grouped(label)
    return _ByGroup(
        estimates=[contrasts.primary_estimate(comparison) for comparison in comparisons],
        worst_smds=group_effects.worst_smds(grouping, comparisons, fit.before),
        effects=group_effects.group_effects(grouping, comparisons),
    )


def _check_same_study(first: Fit, other: Fit) -> None:
    """Refuse stacked copies that were read in different ways, since their results would not be of one kind."""
    has_same_event = first.design.event_value == other.design.event_value
    if not has_same_event or not first.contrast_table.index.equals(other.contrast_table.index):
        raise InputError(
            f"The outcome {quoted(first.design.outcome.name)} does not have the same kind of values in every "
            "imputation, so the results cannot be pooled. Impute it with values that it can really take."
        )
    if [part.sample.subgroup for part in first.parts] != [part.sample.subgroup for part in other.parts]:
        raise InputError("The imputations have different subgroups, so they cannot be pooled. Merge the rare levels.")
