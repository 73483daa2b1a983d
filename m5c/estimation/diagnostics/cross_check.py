"""Put the same question to five methods: both of ours, regression adjustment, weighting and propensity matching.

All five use the same rows, covariates, estimand, sampling weights, clusters and subgroups. Only our two keep to
`exact`, `caliper` and `ratio`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from m5c._utils.errors import InputError
from m5c._utils.threads import quiet_blas
from m5c._utils.words import METHOD_NAMES, joined
from m5c.data.encoding import source_columns
from m5c.data.groups import Group, GroupPair, pooled_sd
from m5c.estimation import rubin
from m5c.estimation.arms import FixedWeights
from m5c.estimation.balance import GOOD_SMD
from m5c.estimation.contrasts import primary_estimate
from m5c.estimation.diagnostics import other_methods
from m5c.estimation.diagnostics.balance import is_poorly_balanced
from m5c.estimation.diagnostics.caching import once_for_each_fit
from m5c.estimation.diagnostics.finding import Finding, Kind
from m5c.estimation.diagnostics.other_methods import Study, WeightedSum
from m5c.estimation.diagnostics.wording import effect_wording
from m5c.estimation.fit import Fit
from m5c.estimation.imputed import PooledFit
from m5c.estimation.influence import sandwich
from m5c.estimation.intervals import Estimate, t_interval, without_interval
from m5c.estimation.pipeline import Pipeline
from m5c.settings import METHODS, Settings

OTHER_METHODS = {
    "regression": other_methods.regression_adjustment,
    "iptw": other_methods.inverse_probability_weighting,
    "psm": other_methods.propensity_matching,
}
COLUMNS = ["effect", "ci_low", "ci_high", "worst_smd"]

# If more than this share of the units is unmatched, the methods describe different people and may rightly differ.
LARGEST_UNMATCHED_SHARE = 0.05
# Estimates that differ by less than this share of the outcome's range differ only by rounding error.
ROUNDING_ERROR = 1e-9


class MethodResult(NamedTuple):
    """One method's estimate, and the largest |SMD| that it leaves."""

    estimate: Estimate
    worst_smd: float

    def as_row(self) -> list[float]:
        """Return the values for `COLUMNS`."""
        return [self.estimate.effect, *self.estimate.ci, self.worst_smd]


NO_RESULT = MethodResult(without_interval(math.nan, 0), math.nan)


class PropensityScores(NamedTuple):
    """Each row's fitted probability of treatment, whether it was treated, and its weight after matching."""

    scores: np.ndarray
    is_treated: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class CrossCheck:
    """The cross-check of a fit. Its slow parts are computed on first use, and kept for as long as the fit is."""

    fit: Fit

    @classmethod
    def of(cls, fit: Fit) -> "CrossCheck":
        """Return the cross-check of a fit."""
        return cls(fit)

    @property
    def table(self) -> pd.DataFrame:
        """One row for each method. A method that cannot be applied has a row of NaN."""
        self.fit.design.need_outcome("The cross-check")
        rows = {name: result.as_row() for name, result in _all_methods(self.fit).items()}
        return pd.DataFrame.from_dict(rows, orient="index", columns=COLUMNS)

    @property
    def balanced(self) -> pd.Series | None:
        """The row of the refined method with replacement, if that is balanced where the chosen method is not."""
        if not is_poorly_balanced(self.fit):
            return None
        result = _refined_with_replacement(self.fit)
        return pd.Series(result.as_row(), COLUMNS) if result.worst_smd <= GOOD_SMD else None

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences for a caption, on how the methods differ in this design."""
        fit = self.fit
        design = fit.design
        notes = []
        if design.exact or design.roles.caliper is not None:
            notes.append("Only the first two methods keep to the exact matches and calipers.")
        if fit.n_unmatched:
            notes.append("The last three methods include the units that were left unmatched.")
        if design.subgroups is not None:
            notes.append("Each method is applied within each subgroup, and the subgroups are then combined.")
        if design.followup is not None:
            notes.append(
                "Regression adjustment does not apply to an outcome with follow-up time, and the confidence intervals "
                "of the last two methods treat their weights as fixed."
            )
        if fit.pooling is not None:
            notes.append("Each method is applied to every imputed table, and its estimates are pooled.")
        return tuple(notes)

    def propensity_scores(self) -> PropensityScores:
        """Return what a plot of overlap needs. With subgroups, each level has its own propensity score."""
        weights = np.zeros(len(self.fit.design.is_treated))
        for group in self.fit.after:
            weights[group.rows] = group.row_weights
        table = _StandardizedTable(self.fit)
        with quiet_blas():
            scores = np.concatenate([study.propensity.probability for study in table.studies])
        return PropensityScores(scores, self.fit.design.is_treated[table.rows], weights[table.rows])

    def findings(self) -> list[Finding]:
        """Return a warning if another method differs from the chosen one by more than either interval's half-width."""
        fit = self.fit
        if fit.n_unmatched > LARGEST_UNMATCHED_SHARE * fit.n_units:
            return []
        dissenters = {name: result for name, result in _all_methods(fit).items() if self._disagrees(name, result)}
        if not dissenters:
            return []
        show = effect_wording(fit.design.outcome_kind, fit.effect, fit.se)
        figures = [f"{show(result.estimate.effect)} by {_method_name(name)}" for name, result in dissenters.items()]
        evidence = (
            f"This method gives {show(fit.effect)}, against {joined(figures)}. They differ by more than half the width "
            "of either confidence interval, so the answer depends on how the covariates are modelled."
        )
        return [Finding(Kind.METHODS_DISAGREE, evidence)]

    def _disagrees(self, name: str, other: MethodResult) -> bool:
        fit = self.fit
        if other.worst_smd > GOOD_SMD >= fit.worst_smd:
            return False  # An unbalanced method is no evidence against a balanced one.
        if name in OTHER_METHODS and _matches_on_more_than_covariates(fit):
            return False
        half_widths = [(high - low) / 2 for low, high in (fit.ci, other.estimate.ci)]
        allowed = np.max(half_widths) + ROUNDING_ERROR * np.ptp(fit.design.outcome.levels)
        return bool(abs(other.estimate.effect - fit.effect) > allowed)


def _method_name(name: str) -> str:
    words = METHOD_NAMES[name].lower()
    return f"the {words}" if name in METHODS else words


def _matches_on_more_than_covariates(fit: Fit) -> bool:
    """Return whether `exact` or `caliper` adjusts for a column that the other methods know nothing about."""
    design = fit.design
    constrained = {column.name for column in design.exact} | {column.name for column, _ in design.calipers}
    return not constrained <= {column.name for column in source_columns(design.features)}


# Running the methods


@once_for_each_fit
def _all_methods(fit: Fit) -> dict[str, MethodResult]:
    """Return the result of every method, by name."""
    results = {}
    for method in METHODS:
        if method == fit.settings.method:
            results[method] = MethodResult(fit.primary, fit.worst_smd)
        else:
            results[method] = _match_again(fit, replace(fit.settings, method=method))
    if not isinstance(fit, PooledFit):
        return results | _standard_methods(fit)

    by_imputation = [_standard_methods(one) for one in fit.each()]
    for name in OTHER_METHODS:
        estimate = rubin.pool([found[name].estimate for found in by_imputation])
        mean_worst_smd = float(np.mean([found[name].worst_smd for found in by_imputation]))
        results[name] = MethodResult(estimate, mean_worst_smd)
    return results


def _standard_methods(fit: Fit) -> dict[str, MethodResult]:
    table = _StandardizedTable(fit)
    with quiet_blas():
        return {name: table.apply(estimator) for name, estimator in OTHER_METHODS.items()}


@once_for_each_fit
def _refined_with_replacement(fit: Fit) -> MethodResult:
    if fit.settings.ratio is None:
        return _all_methods(fit)["refined"]
    return _match_again(fit, replace(fit.settings, method="refined", ratio=None, min_ratio=None, max_smd=None))


def _match_again(fit: Fit, settings: Settings) -> MethodResult:
    """Match the same table with other settings. With follow-up time, risks are compared at the same horizon."""
    design = replace(fit.design, roles=replace(fit.design.roles, horizon=fit.horizon))
    try:
        other = fit.with_settings(settings) if isinstance(fit, PooledFit) else Pipeline(design).run(settings)
        return MethodResult(other.primary, other.worst_smd)
    except InputError:
        return NO_RESULT


class _StandardizedTable:
    """A fit's rows in the form that the other methods take: one `Study` for each subgroup, or else one in all.

    `rows` holds the positions in the user's table, one study after another. Within a study they are in the order of
    their covariate patterns, so that the order of the user's table cannot change a digit.
    """

    def __init__(self, fit: Fit) -> None:
        self.fit = fit
        design = fit.design
        groups = (fit.sample.focal, fit.sample.comparison)
        rows = np.concatenate([group.rows for group in groups])
        x = np.ones((len(rows), 1 + len(design.features)))
        covariates = x[:, 1:]
        covariates[:] = np.concatenate([group.per_row(group.x) for group in groups])
        covariates -= covariates.mean(axis=0)
        covariates /= [pooled_sd(feature, fit.before) or 1.0 for feature in design.features]
        # Measuring from a typical value keeps the precision of an outcome near 10⁹.
        y = design.outcome.values()[rows]
        y -= np.median(y)
        weights = np.ones(len(rows)) if design.weights is None else design.weights[rows]

        levels: list[slice | np.ndarray] = [slice(None)]
        if design.subgroups is not None:
            levels = [design.subgroups.codes[rows] == level for level in range(len(design.subgroups.levels))]
        self.rows = np.concatenate([rows[level] for level in levels])
        self.studies = []
        population_sizes = []
        for level in levels:
            relative_weights = weights[level] / weights[level].mean()
            study = Study(x[level], y[level], design.is_treated[rows[level]], relative_weights, fit.estimand)
            self.studies.append(study)
            population_sizes.append(weights[level] @ study.is_in_population)
        self.population_shares = np.array(population_sizes) / np.sum(population_sizes)

    def apply(self, estimator: Callable[[Study], WeightedSum]) -> MethodResult:
        """Apply an estimator within each study, and combine the studies by their shares of the population."""
        has_follow_up = self.fit.design.followup is not None
        if has_follow_up and estimator is other_methods.regression_adjustment:
            return NO_RESULT  # Its weights can be negative, and a Kaplan-Meier curve cannot take those.

        results = [estimator(study) for study in self.studies]
        effects = np.array([result.signed_weights @ s.y for result, s in zip(results, self.studies, strict=True)])
        effect = float(self.population_shares @ effects)
        signed_weights = []
        influence = []
        smds = np.zeros(len(self.fit.design.features))
        for study, result, share, own_effect in zip(
            self.studies, results, self.population_shares, effects, strict=True
        ):
            # The subgroups' shares are estimated too, which adds to the error if their effects differ.
            influence_on_shares = study.population_weights * (own_effect - effect)
            influence.append(share * (result.influence + influence_on_shares))
            signed_weights.append(share * result.signed_weights)
            smds += share * result.signed_weights @ study.x[:, 1:]
        worst_smd = float(np.abs(smds).max())

        if has_follow_up:
            return MethodResult(self._estimate_with_follow_up(np.concatenate(signed_weights)), worst_smd)
        variance = sandwich(self.rows, np.concatenate(influence), self.fit.sample.clusters)
        estimate = t_interval(effect, math.sqrt(variance.value), len(self.rows), variance.degrees_of_freedom)
        return MethodResult(estimate, worst_smd)

    def _estimate_with_follow_up(self, signed_weights: np.ndarray) -> Estimate:
        """Return the difference in risks or in rates between the two groups that these weights define."""
        is_treated = signed_weights > 0
        is_control = signed_weights < 0
        treated = Group(self.rows[is_treated], signed_weights[is_treated])
        controls = Group(self.rows[is_control], -signed_weights[is_control])
        return primary_estimate(FixedWeights(self.fit.design, GroupPair(treated, controls), self.fit.horizon))
