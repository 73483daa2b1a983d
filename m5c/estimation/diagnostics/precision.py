"""Warn when the estimate rests on too little information, or when its confidence interval is mostly bias."""

from collections.abc import Iterator

import numpy as np

from m5c._utils.errors import quoted
from m5c._utils.words import counted
from m5c.estimation.diagnostics.balance import advice_on_balance
from m5c.estimation.diagnostics.finding import Finding, Kind
from m5c.estimation.diagnostics.wording import effect_wording
from m5c.estimation.fit import Fit
from m5c.estimation.score_intervals import FEW_EVENTS

# With fewer units than this, a standard error is itself so uncertain that Student's t may not make up for it.
FEW_UNITS = 30
# An outcome has a usual value only if at most this share of a group departs from it.
LARGEST_UNUSUAL_SHARE = 0.2
# The weights are too concentrated if the effective sample size is under this share of what 1:1 matching would give.
SMALLEST_EFFECTIVE_SHARE = 1 / 3
# They are also too concentrated if one row carries more than this share of all the weight.
LARGEST_WEIGHT_SHARE = 0.1


def find_warnings(fit: Fit) -> Iterator[Finding]:
    """Yield the warnings about the weights, the outcome, the sample size and the bias."""
    yield from _concentrated_weights(fit)
    if not fit.design.has_outcome:
        return
    yield from _constant_outcome(fit)
    yield from _few_events(fit)
    yield from _small_sample(fit)
    yield from _large_bias(fit)


def _constant_outcome(fit: Fit) -> Iterator[Finding]:
    outcome = fit.design.outcome
    comparison_codes = outcome.codes[fit.sample.comparison.rows]
    if len(outcome.levels) == 1:
        evidence = f"{quoted(outcome.name)} is {outcome.show(outcome.levels[0])} in every row, so no effect could show."
    elif len(outcome.levels) > 2 and comparison_codes.min() == comparison_codes.max():
        evidence = (
            f"{quoted(outcome.name)} is the same for every {fit.sample.nouns.comparison_unit}, so the tree cannot "
            "learn which covariates matter."
        )
    else:
        return
    yield Finding(Kind.CONSTANT_OUTCOME, evidence, "Check that it is the right column.")


def _few_events(fit: Fit) -> Iterator[Finding]:
    """Warn if few rows of a matched group depart from the outcome's most common value."""
    outcome = fit.design.outcome
    if len(outcome.levels) == 1:
        return
    usual_level = int(outcome.counts.argmax())
    n_treated, n_controls = (np.count_nonzero(outcome.codes[group.rows] != usual_level) for group in fit.after)
    observation = (
        f"{quoted(outcome.name)} differs from its usual value, {outcome.show(outcome.levels[usual_level])}, for "
        f"{n_treated:,} of the matched treated and {n_controls:,} of the matched controls."
    )
    if fit.primary.interval == "score":
        evidence = (
            f"{observation} After weighting, one group has under {FEW_EVENTS} independent events or non-events. The "
            "confidence interval is therefore a score interval, and a few more events would move it far."
        )
        yield Finding(Kind.FEW_EVENTS, evidence)
    elif min(n_treated, n_controls) < FEW_EVENTS <= LARGEST_UNUSUAL_SHARE * len(fit.focal_after.rows):
        yield Finding(Kind.FEW_EVENTS, f"{observation} With so few, the confidence interval is probably too narrow.")


def _small_sample(fit: Fit) -> Iterator[Finding]:
    nouns = fit.sample.nouns
    smaller = min(fit.after, key=lambda group: len(group.rows)) if fit.estimand == "ate" else fit.focal_after
    units = "units in one group" if fit.estimand == "ate" else nouns.focal_units
    if len(smaller.rows) == 1 and np.isnan(fit.se):
        evidence = "With only one matched unit, there is no standard error and no confidence interval."
    elif len(smaller.rows) < FEW_UNITS:
        evidence = f"With only {len(smaller.rows)} matched {units}, the confidence interval may be too narrow."
    elif fit.design.weights is not None and smaller.effective_size < FEW_UNITS:
        evidence = (
            f"The sampling weights give the {units} an effective sample size of only {smaller.effective_size:.0f}, so "
            "the confidence interval may be too narrow."
        )
    else:
        return
    yield Finding(Kind.SMALL_SAMPLE, evidence)


def _concentrated_weights(fit: Fit) -> Iterator[Finding]:
    """Warn if a few rows of a reweighted group stand in for most of the units that they are matched to."""
    treated, controls = fit.after
    reweighted = []
    if fit.estimand != "atc":
        reweighted.append(("controls", controls, treated, fit.n_control))
    if fit.estimand != "att":
        reweighted.append(("treated units", treated, controls, fit.n_treated))

    for noun, group, other_group, n_available in reweighted:
        assert group.weights is not None
        shares = np.sort(group.weights)[::-1] / group.weights.sum()
        size_with_equal_weights = min(other_group.effective_size, n_available)
        is_inefficient = group.effective_size < SMALLEST_EFFECTIVE_SHARE * size_with_equal_weights
        has_dominant_row = size_with_equal_weights >= FEW_UNITS and shares[0] > LARGEST_WEIGHT_SHARE
        if not is_inefficient and not has_dominant_row:
            continue
        n_for_half = int(np.count_nonzero(np.cumsum(shares).round(9) < 0.5)) + 1
        evidence = (
            f"Half of the weight of the {len(group.rows):,} matched {noun} rests on {n_for_half:,} of them. Their "
            f"effective sample size is {group.effective_size:,.0f}, against {counted(len(other_group.rows), 'row')} "
            "in the other group."
        )
        yield Finding(Kind.CONCENTRATED_WEIGHTS, evidence)
        return


def _large_bias(fit: Fit) -> Iterator[Finding]:
    estimate = fit.primary
    if not estimate.is_mostly_bias:
        return
    show = effect_wording(fit.design.outcome_kind, estimate.effect, estimate.se)
    evidence = (
        f"The differences that remain between the matched groups are estimated to bias the effect by "
        f"{show(estimate.bias)}, which is more than its sampling error. The confidence interval allows for that bias, "
        "which is why it is wide."
    )
    yield Finding(Kind.LARGE_BIAS, evidence, advice_on_balance(fit))
