"""`MatchResult`, the public view of a finished match. It holds a `Fit`, and hands each request on to it."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from m5c._utils.errors import InputError
from m5c.estimation.diagnostics.adjustment import adjustment
from m5c.estimation.diagnostics.collect import find_warnings
from m5c.estimation.diagnostics.cross_check import CrossCheck
from m5c.estimation.diagnostics.placebo import Placebo, placebo
from m5c.estimation.diagnostics.sensitivity import Sensitivity, sensitivity
from m5c.estimation.fit import Fit
from m5c.estimation.group_effects import SubgroupTest
from m5c.estimation.imputed import PooledFit, Pooling
from m5c.estimation.intervals import Estimate
from m5c.estimation.other_outcome import effect_on
from m5c.estimation.pipeline import Pipeline
from m5c.matching.tree.model_tree import CausalM5Tree
from m5c.output import methods, summary
from m5c.output.export import export
from m5c.output.labels import relabelled
from m5c.output.table_one import table_one

# Release 0.1.1 showed these internals on its result. They still answer, but tab completion does not offer them.
_RENAMED_INTERNALS = {"effects": "matched_sample", "headline": "primary_name"}


@dataclass(frozen=True, eq=False, repr=False)
class MatchResult:
    """The result of `match`. It never changes, and each table that it returns is a fresh copy.

    Attributes
    ----------
    effect, se, ci, p_value, bias
        The primary estimate, its standard error, its 95% confidence interval, its p-value and its estimated bias.
    att, raw_difference
        The effect on the treated, and the unadjusted difference.
    estimates, contrasts
        The method's three estimates, and the ratios for an outcome that is an event.
    survival, horizon, subgroup_test, imputed, pooling
        What follow-up time, subgroups and multiple imputation add.
    warnings, notices, adjustment
        The reasons to doubt the estimate, what was done to the data, and which covariates moved the estimate.
    balance, worst_smd, effective_controls, sensitivity
        How well the groups are balanced, and how strong an unmeasured confounder would have to be.
    n_treated, n_control, n_unmatched
        The numbers of units.
    tree, leaves, units, unmatched, dropped_comparison, pairs, parts
        The tree and the matched sets.
    fit
        The internal record from which all of these are computed. Its own attributes may change between releases.
    """

    fit: Fit

    # The estimate

    @property
    def effect(self) -> float:
        """The primary estimate of the effect. It is NaN if no outcome was named."""
        return self.fit.effect

    @property
    def se(self) -> float:
        """The standard error of `effect`. It is NaN if only one unit was matched."""
        return self.fit.se

    @property
    def ci(self) -> tuple[float, float]:
        """The lower and upper limits of the 95% confidence interval for `effect`."""
        return self.fit.ci

    @property
    def bias(self) -> float:
        """The estimated bias that remains after matching. `se` and `ci` allow for it; `effect` is not corrected."""
        return self.fit.bias

    @property
    def p_value(self) -> float:
        """The two-sided p-value of `effect`, against no effect."""
        return self.fit.p_value

    @cached_property
    def att(self) -> float:
        """The average effect on the treated, whatever the estimand. `se` and `ci` belong to `effect`."""
        if self.fit.estimand != "atc":
            return self.fit.for_the_treated.effect
        settings = replace(self.fit.settings, estimand="att")
        try:
            if isinstance(self.fit, PooledFit):
                return self.fit.with_settings(settings).effect
            return Pipeline(self.fit.design).run(settings).effect
        except InputError:
            return float("nan")

    @property
    def raw_difference(self) -> float:
        """The unadjusted difference: the treated minus the controls, before matching."""
        return self.fit.raw_difference

    @property
    def estimates(self) -> pd.DataFrame:
        """The estimates `m5c_mf`, `m5c_m` and `m5c_bc`, with standard errors, confidence limits and p-values."""
        return self.fit.estimates

    @property
    def contrasts(self) -> pd.DataFrame:
        """The differences and ratios that suit an outcome that is an event, with 95% confidence limits."""
        return self.fit.contrasts

    @property
    def survival(self) -> pd.DataFrame:
        """With `followup`, the weighted Kaplan–Meier curves, with confidence limits and the numbers at risk."""
        return self.fit.survival

    @property
    def horizon(self) -> float | None:
        """With `followup`, the time at which the risks are compared. It is None for any other kind of outcome."""
        return self.fit.horizon

    @property
    def subgroup_test(self) -> SubgroupTest | None:
        """With `subgroups`, the test of whether the effect differs between the levels. It prints as a sentence."""
        return self.fit.subgroup_test

    def effects_by(self, column: Hashable) -> pd.DataFrame:
        """Return the effect within each level of a column. A numeric column with many values is cut at quartiles."""
        return self.fit.effects_by(column)

    def effect_on(self, column: Hashable) -> Estimate:
        """Apply the same matches to another outcome, and return its `effect`, `se` and `ci`."""
        if isinstance(self.fit, PooledFit):
            return self.fit.effect_on(column)
        return effect_on(self.fit, column)

    @cached_property
    def imputed(self) -> tuple["MatchResult", ...]:
        """With multiple imputation, the result for each completed table. Without it, this is empty.

        Only summaries of those results were kept, so the first look at them matches each table again.
        """
        if not isinstance(self.fit, PooledFit):
            return ()
        return tuple(MatchResult(fit) for fit in self.fit.imputed)

    @property
    def pooling(self) -> Pooling | None:
        """With multiple imputation, how the estimates were pooled, such as the fraction of missing information."""
        return self.fit.pooling

    # Diagnostics

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """The reasons to doubt the estimate, in sentences. The first look at them runs the placebo check."""
        return find_warnings(self.fit, self._placebo if self.fit.design.has_outcome else None)

    @property
    def notices(self) -> tuple[str, ...]:
        """Everything that was done to the data, in sentences."""
        return self.fit.notices

    @property
    def adjustment(self) -> pd.DataFrame:
        """One row for each covariate, largest first. `change` is its part in the move from the unadjusted estimate."""
        return adjustment(self.fit)

    @property
    def balance(self) -> pd.DataFrame:
        """One row for each encoded column, with its SMD and three other measures before and after matching."""
        return self.fit.balance

    @property
    def worst_smd(self) -> float:
        """The largest absolute standardized mean difference after matching."""
        return self.fit.worst_smd

    @property
    def effective_controls(self) -> float:
        """The effective sample size of the matched controls, which is (Σ weights)² / Σ weights²."""
        return self.fit.effective_controls

    @property
    def sensitivity(self) -> Sensitivity:
        """The E-values, which say how strong an unmeasured confounder must be to explain the estimate away."""
        return sensitivity(self.fit)

    def placebo(self, seed: int = 0) -> Placebo:
        """Match held-out controls as if they were treated, and return their estimated effect, whose true value is 0."""
        return self._placebo if seed == 0 else placebo(self.fit, seed)

    @cached_property
    def _placebo(self) -> Placebo:
        return placebo(self.fit)

    def cross_check(self) -> pd.DataFrame:
        """Return the estimate by both of our methods, regression, weighting and propensity score matching."""
        return CrossCheck.of(self.fit).table.copy()

    # The matched sets

    @property
    def n_treated(self) -> int:
        """The number of treated units, whether or not they were matched."""
        return self.fit.n_treated

    @property
    def n_control(self) -> int:
        """The number of controls, whether or not they were matched."""
        return self.fit.n_control

    @property
    def n_unmatched(self) -> int:
        """The number of units whose effect was wanted but that were left without a match."""
        return self.fit.n_unmatched

    @property
    def tree(self) -> CausalM5Tree:
        """The fitted tree. Where there are several, this is the first, and `parts` has them all."""
        return self.fit.tree

    @property
    def parts(self) -> tuple["MatchResult", ...]:
        """One result for each tree: the ATT and the ATC of an ATE, and each level of `subgroups`."""
        if len(self.fit.parts) == 1:
            return (self,)
        return tuple(MatchResult(part) for part in self.fit.parts)

    @property
    def leaves(self) -> pd.DataFrame:
        """One row for each leaf of the tree, with its rule, its size and its effect."""
        return self.fit.leaves

    @property
    def units(self) -> pd.DataFrame:
        """One row for each unit whose effect is wanted, with its leaf, its effect and the size of its matched set."""
        return self.fit.units

    @property
    def unmatched(self) -> pd.DataFrame:
        """One row for each unit that was left without a match, with the reason."""
        return self.fit.unmatched

    @property
    def dropped_comparison(self) -> pd.DataFrame | None:
        """The covariates' means among the units that were kept and those that were dropped. None if all were kept."""
        return self.fit.dropped_comparison

    @property
    def pairs(self) -> pd.DataFrame:
        """One row for each matched pair, with its matching weight and its distance."""
        return self.fit.pairs

    def matched_data(self) -> pd.DataFrame:
        """Return the matched rows with all of your columns, plus `weight` and `leaf`, and for 1:k matching `set`."""
        return self.fit.matched_data()

    # Reporting

    def table_one(self) -> pd.DataFrame:
        """Return Table 1: each covariate's mean (SD) or n (%) by group, before and after matching, with its SMD."""
        return table_one(self.fit)

    def methods(self) -> str:
        """Return the methods paragraph for a manuscript, followed by its references."""
        paragraph = methods.paragraph(self.fit)
        references = "\n".join(methods.references(paragraph))
        return f"{paragraph}\n\n{references}"

    def labelled(self, labels: Mapping[Any, str]) -> "MatchResult":
        """Return the same result, with these words in place of the column names in its tables, rules and plots."""
        if not labels:
            return self
        return MatchResult(relabelled(self.fit, labels))

    def export(self, directory: str | Path, *, rows: bool = True, manuscript: bool = True) -> list[Path]:
        """Write the units, pairs, leaves, balance and matched data as CSV files, and return their paths.

        With `manuscript`, Table 1 and the estimates are also written as LaTeX, and the figures as SVG and PNG.
        With `rows=False`, no file holds row-level data.
        """
        return export(self.fit, directory, rows, manuscript)

    def to_dict(self) -> dict[str, Any]:
        """Return the summary as plain values for JSON. Whatever cannot be estimated is None."""
        return summary.as_dict(self.fit, self.att, self.warnings)

    def summary(self) -> str:
        """Return the estimate, the covariates, the warnings and the notices as a few lines of text."""
        return summary.as_text(self.fit, self.warnings)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        # The card draws a plot, and only a notebook should wait for matplotlib to load.
        from m5c.output.card import card

        return card(self.fit, self.warnings)

    # A type checker does not see this fallback, so our own code has to go through `fit`.
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """Answer for the internals that earlier releases showed on their result."""
            if name == "floors":
                return None
            if name == "groups":
                return self.fit.before, self.fit.after
            internal = _RENAMED_INTERNALS.get(name, name)
            if name != "fit" and not name.startswith("_") and internal in dir(self.fit):
                return getattr(self.fit, internal)
            raise AttributeError(f"MatchResult has no attribute {name!r}")
