"""A result in plain sentences. The text summary, the notebook's card and the report all use these same ones."""

import math
from collections.abc import Sequence

import numpy as np

from m5c._utils.limits import SMALL_GROUP
from m5c._utils.words import counted, joined, p_value_clause
from m5c.estimation.balance import GOOD_SMD
from m5c.estimation.diagnostics.finding import Kind
from m5c.estimation.fit import Fit
from m5c.output.names import column_title, covariate_names, group_definitions, horizon_name, in_quotes, unit_nouns
from m5c.output.scales import Scale, contrast_scale, primary_scale
from m5c.output.table_one import describe_mean, is_weighted

# A longer list of covariates would push the warnings off the first screen.
MOST_COVARIATES_LISTED = 40
MOST_DIFFERENCES_LISTED = 3
# Better balance cannot fix these, because they are about the choice of variables.
_DOUBTS_ABOUT_EVERY_METHOD = (
    Kind.OUTCOME_DETERMINED,
    Kind.TREATMENT_DETERMINED,
    Kind.UNNAMED_COVARIATES,
    Kind.UNEQUAL_FOLLOW_UP,
)
# The ratios that are quoted beside the primary estimate, for each kind of outcome.
_QUOTED_RATIOS = {
    "binary": ("risk_ratio", "odds_ratio"),
    "event": ("risk_ratio", "hazard_ratio"),
    "count": ("rate_ratio",),
}


def provisional_sentence(warnings: Sequence[str]) -> str:
    """Return a caution to put before the estimate if a warning doubts the choice of variables, or else ""."""
    titles = tuple(f"{kind.value}." for kind in _DOUBTS_ABOUT_EVERY_METHOD)
    if not any(warning.startswith(titles) for warning in warnings):
        return ""
    return (
        "This estimate is provisional. It should not be read as an effect until the warning about the choice of "
        "variables has been answered."
    )


def result_sentences(fit: Fit) -> list[str]:
    """Return the estimate in plain words, with its confidence interval, its ratios and the unadjusted difference."""
    if not fit.design.has_outcome:
        return [matched_sentence(fit), "No outcome was named, so no effect is estimated."]
    scale = primary_scale(fit)
    unadjusted = fit.unadjusted
    return [
        _effect_sentence(fit, scale),
        _interval_sentence(fit, scale),
        *_ratio_sentences(fit),
        f"Before matching, the difference was {scale.in_sentence(unadjusted.effect, *unadjusted.ci)}.",
    ]


def matched_sentence(fit: Fit) -> str:
    """Return a sentence on how many units of each group are in the matched sample."""
    definitions = group_definitions(fit.design)
    ratio = fit.settings.ratio
    design = f"1:{ratio} without replacement" if ratio else "with replacement"
    treated = _kept(len(fit.after.treated.rows), fit.n_treated, "treated unit")
    controls = _kept(len(fit.after.controls.rows), fit.n_control, "control")
    return f"Matching {design} kept {treated} ({definitions.treated}) and {controls} ({definitions.controls})."


def effective_size_sentence(fit: Fit) -> str:
    """Return the sentence that introduces Table 1. If there are weights, it says how much information they leave."""
    treated, controls = fit.after
    if not is_weighted(fit):
        return "We compared the groups' characteristics before and after matching."
    return (
        f"The matched groups' effective sample sizes were {treated.effective_size:,.0f} and "
        f"{controls.effective_size:,.0f}."
    )


def missing_sentence(fit: Fit) -> str:
    """Return a sentence on the missing values of a design that has some."""
    missing = fit.design.missing
    worst = max(missing, key=lambda count: count.share)
    name = in_quotes(column_title(fit.design, worst.name))
    if len(missing) == 1:
        return f"Only {name} had missing values, in {worst.share:.1%} of rows."
    return f"Values were missing in {len(missing)} variables, in at most {worst.share:.1%} of rows each."


def _kept(n_kept: int, n_eligible: int, noun: str) -> str:
    if n_kept == n_eligible > 1:
        return f"all {counted(n_eligible, noun)}"
    return f"{n_kept:,} of {counted(n_eligible, noun)}"


def _effect_sentence(fit: Fit, scale: Scale) -> str:
    definitions = group_definitions(fit.design)
    direction = "higher" if fit.effect >= 0 else "lower"
    change = f"{scale.with_unit(abs(fit.effect))} {direction}"
    primary = fit.contrast_table.loc[fit.primary_contrast]
    values = f"{scale.group_value(primary['treated'])} versus {scale.group_value(primary['control'])}"
    matched = "matched " if fit.n_unmatched else ""
    population = counted(fit.n_units - fit.n_unmatched, matched + unit_nouns(fit).focal_unit)
    quantity = _quantity(fit, scale)
    if fit.estimand == "att":
        return (
            f"Among the {population} ({definitions.treated}), {quantity} was {change} than among their matched "
            f"controls ({definitions.controls}): {values}."
        )
    if fit.estimand == "atc":
        return (
            f"Among treated units ({definitions.treated}) matched to the {population} ({definitions.controls}), "
            f"{quantity} was {change} than among those controls: {values}."
        )
    return (
        f"With both groups matched to resemble all {population}, {quantity} was {change} among the treated "
        f"({definitions.treated}) than among the controls ({definitions.controls}): {values}."
    )


def _quantity(fit: Fit, scale: Scale) -> str:
    """Return what the primary estimate compares, such as "the risk of “death” by 365 days"."""
    kind = fit.design.outcome_kind
    if kind == "continuous":
        return f"the mean of {in_quotes(scale.outcome)}"
    if kind == "count":
        return f"the rate of {in_quotes(scale.outcome)}"
    risk = f"the risk of {in_quotes(scale.outcome)}"
    return risk if fit.horizon is None else f"{risk} by {horizon_name(fit)}"


def _interval_sentence(fit: Fit, scale: Scale) -> str:
    low, high = fit.ci
    if math.isnan(low) or math.isnan(high):
        return "There are too few independent units for a confidence interval."
    sentence = (
        f"The 95% confidence interval (CI) for the difference is {scale.interval(low, high)} "
        f"({p_value_clause(fit.p_value)})"
    )
    if low <= 0 <= high:
        return f"{sentence}, so the data are compatible with no effect."
    return f"{sentence}."


def _ratio_sentences(fit: Fit) -> list[str]:
    clauses = []
    for contrast in _QUOTED_RATIOS.get(fit.design.outcome_kind, ()):
        scale = contrast_scale(fit, contrast)
        row = fit.contrast_table.loc[contrast]
        clauses.append(f"{scale.name} is {scale.in_sentence(row['estimate'], row['ci_low'], row['ci_high'])}")
    return [f"The {', and the '.join(clauses)}."] if clauses else []


def covariates_sentence(fit: Fit) -> str:
    """Return a sentence that lists the covariates, which is how a reader notices one that should not be there."""
    names = covariate_names(fit.design)
    count = counted(len(names), "covariate")
    if len(names) > MOST_COVARIATES_LISTED:
        names = [*names[:MOST_COVARIATES_LISTED], f"{len(names) - MOST_COVARIATES_LISTED:,} more"]
    sentence = f"The groups were matched on {count}: {joined(names)}."
    if fit.design.exact:
        sentence += f" Matching was exact on {joined([column.title for column in fit.design.exact])}."
    if fit.design.subgroups is not None:
        sentence += f" Each level of {fit.design.subgroups.title} was matched separately."
    return sentence


def balance_sentence(fit: Fit) -> str:
    """Return a sentence on the largest imbalance before and after matching."""
    before = fit.balance["smd_before"].abs()
    after = fit.balance["smd_after"].abs()
    sentence = (
        f"The largest absolute standardized mean difference (SMD) was {before.max():.3f} before matching and "
        f"{fit.worst_smd:.3f} after it"
    )
    n_unbalanced = int((after > GOOD_SMD).sum())
    if n_unbalanced == 0:
        return f"{sentence}, within the usual limit of {GOOD_SMD}."
    return f"{sentence}, which left {n_unbalanced} of {counted(len(after), 'SMD')} above the usual limit of {GOOD_SMD}."


def distribution_sentence(fit: Fit) -> str:
    """Return a sentence on the balance of more than the means, which balancing weights equalize by construction."""
    balance = fit.balance
    ratios = balance["vr_after"].replace([0, np.inf], np.nan).dropna()
    sentence = f"After matching, the largest Kolmogorov–Smirnov distance was {balance['ks_after'].max():.2f}"
    if len(ratios):
        sentence += f", and the variance ratios lay between {ratios.min():.2f} and {ratios.max():.2f}"
    if fit.matches.balancing_weights is None:
        return f"{sentence}."
    return f"The weights were chosen to balance the means, so the SMDs are small by construction. {sentence}."


def bias_sentence(fit: Fit) -> str:
    """Return a sentence on the estimated bias, or an empty text if there is none to report."""
    if not fit.design.has_outcome or math.isnan(fit.bias):
        return ""
    scale = primary_scale(fit)
    return (
        f"According to the outcome model, the remaining differences in the covariates cause an estimated bias of "
        f"{scale.with_unit(fit.bias)}. The CI allows for this and for a sampling error (SE) of "
        f"{scale.show(fit.primary.sampling_se)}."
    )


def dropped_sentence(fit: Fit) -> str:
    """Return a sentence on how the units without a match differ from the rest, or an empty text if all were matched."""
    comparison = fit.dropped_comparison
    if comparison is None:
        return ""
    units = counted(fit.n_unmatched, unit_nouns(fit).focal_unit)
    if fit.n_unmatched < SMALL_GROUP:
        return f"Only {units} had no match, which is too few to describe."
    sizes = comparison["smd"].abs().fillna(0).to_numpy()
    differences = []
    for position in np.argsort(-sizes, kind="stable")[:MOST_DIFFERENCES_LISTED]:
        if sizes[position] > GOOD_SMD:
            feature = fit.design.features[position]
            dropped = describe_mean(fit, feature, comparison["dropped"].iloc[position])
            kept = describe_mean(fit, feature, comparison["kept"].iloc[position])
            differences.append(f"{feature.name} ({dropped} versus {kept})")
    if not differences:
        return f"The {units} without a match resembled those that were kept: no absolute SMD is above {GOOD_SMD}."
    return f"The {units} without a match differed from those that were kept, most in {joined(differences)}."


def imputation_sentence(fit: Fit) -> str:
    """Return a sentence on the pooling of imputations, or an empty text if there were none."""
    pooling = fit.pooling
    if pooling is None:
        return ""
    if not fit.design.has_outcome:
        return f"Each of {pooling.n_imputations} imputed data sets was matched, and the SMDs are means over them."
    return (
        f"The estimate is pooled over {pooling.n_imputations} imputations, and the fraction of missing information is "
        f"{pooling.fraction_missing_information:.0%}."
    )


def design_sentences(fit: Fit) -> list[str]:
    """Return a sentence for each feature of the design that a reader must know in order to interpret the estimate."""
    design = fit.design
    sentences = [dropped_sentence(fit), imputation_sentence(fit)]
    if design.weights is not None:
        sentences.append(
            f"The estimates use the sampling weights {in_quotes(column_title(design, design.roles.weights))}."
        )
    if design.cluster is not None and design.has_outcome:
        clusters = counted(len(design.cluster.levels), "cluster")
        sentences.append(f"The CI allows for {clusters} of {in_quotes(design.cluster.title)}.")
    if fit.subgroup_test is not None:
        sentences.append(str(fit.subgroup_test))
    return [sentence for sentence in sentences if sentence]
