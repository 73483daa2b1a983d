"""The sensitivity analyses of a report, in sentences."""

import math

from m5c._utils.words import METHOD_NAMES, joined
from m5c.estimation.balance import GOOD_SMD
from m5c.estimation.diagnostics.adjustment import adjustment, unexplained_change
from m5c.estimation.diagnostics.cross_check import CrossCheck
from m5c.estimation.diagnostics.placebo import placebo
from m5c.estimation.diagnostics.sensitivity import sensitivity
from m5c.estimation.fit import Fit
from m5c.output.scales import primary_scale

MOST_CONTRIBUTORS_NAMED = 3


def e_value_text(fit: Fit) -> str:
    """Return the E-values of the estimate and of its confidence interval, with their meaning."""
    found = sensitivity(fit)
    if not math.isfinite(found.e_value) or math.isnan(found.e_value_ci):
        return str(found)
    basis = f"The {found.measure.removesuffix(' at the horizon')} of {found.risk_ratio:.2f}"
    if found.approximate:
        basis = f"The standardized difference corresponds to a risk ratio of about {found.risk_ratio:.2f}, which"
    text = f"{basis} has an E-value of {found.e_value:.2f}."
    if found.e_value_ci == 1:
        return f"{text} The E-value of the CI is 1, because it includes no effect even without unmeasured confounding."
    return (
        f"{text} To explain the estimate away, an unmeasured confounder would have to be associated with both the "
        f"treatment and the outcome by a risk ratio of {found.e_value:.2f} or more, beyond the measured covariates. "
        f"The E-value of the confidence limit nearest to no effect is {found.e_value_ci:.2f}."
    )


def placebo_text(fit: Fit, seed: int) -> str:
    """Return the result of the placebo check, and what it can show."""
    if fit.settings.max_smd is not None:
        return "This check does not apply to cardinality matching, which selects one sample for the whole table."
    check = placebo(fit, seed)
    text = check.describe(primary_scale(fit).with_unit)
    return f"This tests the matching, and not the absence of confounding. {text}" if check.draws else text


def other_methods_text(fit: Fit) -> str:
    """Return each other method's estimate with its confidence interval, and say which ones left poor balance."""
    scale = primary_scale(fit)
    others = CrossCheck.of(fit).table.drop(fit.settings.method).dropna(subset="effect")
    if others.empty:
        return "No other method could be applied to these data."
    clauses = []
    for method, row in others.iterrows():
        name = METHOD_NAMES[str(method)].lower()
        clause = f"{name} {scale.with_interval(row['effect'], row['ci_low'], row['ci_high'])}"
        clauses.append(f"{clause}, with poor balance" if row["worst_smd"] > GOOD_SMD else clause)
    return f"The other estimates, with 95% CIs, were: {'; '.join(clauses)}."


def contributors_text(fit: Fit) -> str:
    """Return how far matching moved the estimate, in parts that add up to the whole change."""
    scale = primary_scale(fit)
    changes = adjustment(fit)["change"]
    parts = [f"{name} ({scale.show(change)})" for name, change in changes.head(MOST_CONTRIBUTORS_NAMED).items()]
    if len(changes) > MOST_CONTRIBUTORS_NAMED:
        parts.append(f"the other covariates ({scale.show(changes.iloc[MOST_CONTRIBUTORS_NAMED:].sum())})")
    reversal = ", which reversed its sign" if fit.effect * fit.unadjusted.effect < 0 else ""
    return (
        f"Matching changed the estimate by {scale.with_unit(fit.effect - fit.unadjusted.effect)}{reversal}. A linear "
        f"model attributes this to {joined(parts)}, and leaves {scale.show(unexplained_change(fit))} unexplained."
    )
