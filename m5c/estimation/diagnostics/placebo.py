"""The placebo check: measure the method's error on this table, without using any treated outcome.

It is cross-validation of the controls. Each fold is matched to the other controls as if it were treated, with a tree
that is grown without it. Nobody in a fold was treated, so whatever effect the folds show is the method's own error.
For an ATC the treated take the place of the controls, and for an ATE both groups are checked.

The check tests the matching. It cannot see an unmeasured confounder or a wrong choice of covariates.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from m5c._utils.errors import InputError, check_whole
from m5c.estimation.diagnostics.balance import advice_on_balance
from m5c.estimation.diagnostics.caching import once_for_each_fit
from m5c.estimation.diagnostics.finding import Finding, Kind
from m5c.estimation.diagnostics.folds import Fold, make_folds
from m5c.estimation.diagnostics.wording import effect_wording, range_wording
from m5c.estimation.fit import Fit
from m5c.estimation.influence import Statistic, sandwich
from m5c.estimation.intervals import Estimate, t_interval
from m5c.estimation.measures import primary_measure
from m5c.estimation.pipeline import Pipeline
from m5c.settings import Settings

# A confidence interval still covers the truth in over 92% of studies if, after allowing for a bias, it has this many
# sampling standard errors to spare. An interval of ±1.96 standard errors can therefore absorb a bias of half of one.
SPARE_STANDARD_ERRORS = 1.46
# A failure is checked on this many new sets of folds. Each set takes as long as the first, and few matches fail.
CONFIRMING_ROUNDS = 3
# An error under this share of the outcome's range is rounding error.
ROUNDING_ERROR = 1e-9

HELD_OUT = {
    "att": "controls that resemble the treated were held out and matched as if they were treated",
    "atc": "treated units that resemble the controls were held out and matched as if they were controls",
    "ate": "rows that resemble the other group were held out and matched within their own group",
}
TOO_FEW_ROWS = "There are too few controls or treated units to hold some out for a placebo check."
NOT_WITH_MAX_SMD = (
    "The placebo check does not apply with max_smd, which chooses one sample for the whole table and guarantees its "
    "balance."
)
WITHOUT_REPLACEMENT = (
    "Held-out rows compete for matches less than the real units do, so where matches are scarce this understates the "
    "error of matching without replacement."
)
FIRST_IMPUTATION = "The check used the first imputed table."


@dataclass(frozen=True)
class Placebo:
    """The effect that is estimated for held-out controls, whose true effect is 0. It prints as a few sentences.

    Attributes
    ----------
    att, se, ci
        The placebo effect, its standard error and its 95% confidence interval, in the units of the real estimate.
        They are NaN if the check could not be made.
    n, draws
        The number of rows that were held out, and of the folds that they formed. Both are 0 if there was no check.
    estimand, outcome_kind
        Those of the real match.
    effect, effect_se
        The real estimate and its standard error.
    tolerance
        The largest bias that the real estimate's confidence interval allows for.
    remark
        A limit of the check in this design, or the reason why it could not be made.
    advice
        What to change in the match if the check has failed.
    """

    att: float
    se: float
    ci: tuple[float, float]
    n: int
    draws: int = 0
    estimand: str = "att"
    outcome_kind: str = "continuous"
    effect: float = field(default=math.nan, compare=False)
    effect_se: float = field(default=math.nan, compare=False)
    tolerance: float = field(default=0.0, compare=False)
    remark: str = ""
    advice: str = field(default="", compare=False, repr=False)

    @classmethod
    def not_made(cls, reason: str) -> "Placebo":
        """Return the record of a check that could not be made."""
        return cls(math.nan, math.nan, (math.nan, math.nan), n=0, remark=reason)

    @property
    def passed(self) -> bool:
        """Whether the check was made, and its confidence interval reaches an error that the real one allows for."""
        low, high = self.ci
        return low <= self.tolerance and high >= -self.tolerance

    def findings(self) -> list[Finding]:
        """Return a warning if the check was made and failed."""
        if self.passed or not self.draws:
            return []
        show = effect_wording(self.outcome_kind, self.att, self.se)
        evidence = f"In the placebo check, {self._result(show)} {self._interpretation(show)}"
        return [Finding(Kind.PLACEBO_FAILED, evidence, self.advice)]

    def describe(self, show: Callable[[float], str]) -> str:
        """Return the result in a few sentences, in which `show` prints each effect."""
        if not self.draws:
            return self.remark
        return f"In {self.draws} folds, {self._result(show)} {self._interpretation(show)} {self.remark}".rstrip()

    def __str__(self) -> str:
        return self.describe(effect_wording(self.outcome_kind, self.att, self.se))

    def _result(self, show: Callable[[float], str]) -> str:
        return (
            f"{self.n:,} {HELD_OUT[self.estimand]}. Their true effect is 0, and the method estimates {show(self.att)} "
            f"(95% CI {range_wording(show, *self.ci)})."
        )

    def _interpretation(self, show: Callable[[float], str]) -> str:
        low, high = self.ci
        if low <= 0 <= high:
            return "That confidence interval includes 0."
        allowance = f"the bias of {show(self.tolerance)} that the real estimate's confidence interval allows for"
        if abs(self.att) <= self.tolerance:
            return f"That error is more than chance, but smaller than {allowance}."
        if self.passed:
            return f"That error is more than chance, and may or may not exceed {allowance}."
        return f"That error clearly exceeds {allowance}."


def placebo(fit: Fit, seed: int = 0) -> Placebo:
    """Run the placebo check on a fit, and judge its error by the fit's confidence interval.

    The result for the seed 0, which the warnings use, is computed only once.
    """
    fit.design.need_outcome("The placebo check")
    return _placebo_with_seed_0(fit) if check_whole("seed", seed) == 0 else _judged_placebo(fit, seed)


@once_for_each_fit
def _placebo_with_seed_0(fit: Fit) -> Placebo:
    return _judged_placebo(fit, seed=0)


def _judged_placebo(fit: Fit, seed: int) -> Placebo:
    """Run the check. A failure stands only if it recurs on new folds, whose result is then the one reported.

    The folds are random, so an error near the tolerance would otherwise fail with some seeds and pass with others.
    """
    rng = np.random.default_rng(seed)
    result = _judged(PlaceboCheck(fit, rng).run(fit.settings), fit)
    if result.passed or not result.draws:
        return result
    return _judged(PlaceboCheck(fit, rng, CONFIRMING_ROUNDS).run(fit.settings), fit)


def _judged(result: Placebo, fit: Fit) -> Placebo:
    """Return the result with the real estimate beside it, and with the tolerance that decides its verdict."""
    rounding_error = ROUNDING_ERROR * float(np.ptp(fit.design.outcome.levels))
    tolerance = max(rounding_error, tolerated_bias(fit.primary))
    return replace(result, effect=fit.effect, effect_se=fit.se, tolerance=tolerance, advice=advice_on_balance(fit))


def tolerated_bias(estimate: Estimate) -> float:
    """Return the largest bias with which an estimate's confidence interval would keep a coverage of over 92%."""
    low, high = estimate.ci
    half_width = (high - low) / 2
    return half_width - SPARE_STANDARD_ERRORS * estimate.sampling_se


@dataclass(frozen=True, eq=False)
class _Part:
    """The folds of one matched sample. `share` is its signed share of the effect, which is negative for an ATC."""

    share: float
    pipelines: list[Pipeline]


class PlaceboCheck:
    """The folds for one table and estimand. Every setting gets the same folds, so that errors can be compared.

    Each of `n_rounds` makes a new set of folds, and the result is pooled over all of them.
    """

    def __init__(self, fit: Fit, seed: int | np.random.Generator = 0, n_rounds: int = 1) -> None:
        fit.design.need_outcome("The placebo check")
        rng = np.random.default_rng(seed)
        self._estimand = fit.estimand
        self._outcome_kind = fit.design.outcome_kind
        self._clusters = fit.sample.model_clusters
        self._is_imputed = fit.pooling is not None

        total_weight = sum(float(part.sample.unit_weights.sum()) for part in fit.parts)
        self._parts = []
        for part in fit.parts:
            share = float(part.sample.unit_weights.sum()) / total_weight
            if part.sample.swapped:
                share = -share
            folds = [fold for _ in range(n_rounds) for fold in make_folds(part.sample, rng)]
            pipelines = [_pipeline(fit, fold) for fold in folds if _can_be_matched(fit, fold)]
            self._parts.append(_Part(share, pipelines))

    def run(self, settings: Settings) -> Placebo:
        """Match every fold with these settings, and return the pooled placebo effect, with a tolerance of 0."""
        if settings.max_smd is not None:
            return Placebo.not_made(NOT_WITH_MAX_SMD)

        effect = 0.0
        rows = []
        influence = []
        held_out = []
        for part in self._parts:
            attempts = [_match_fold(pipeline, settings) for pipeline in part.pipelines]
            folds = [fold for fold in attempts if fold is not None]
            if not folds:
                return Placebo.not_made(TOO_FEW_ROWS)
            total_weight = sum(fold.weight for fold in folds)
            for fold in folds:
                share = part.share * fold.weight / total_weight
                effect += share * fold.difference.value
                rows.append(fold.difference.rows)
                influence.append(share * fold.difference.influence)
                held_out.append(fold.rows)

        # A row is held out in one fold and serves as a match in others. The sandwich adds its terms before it squares
        # them, so it allows for their cancelling.
        variance = sandwich(np.concatenate(rows), np.concatenate(influence), self._clusters)
        if not math.isfinite(variance.value):
            return Placebo.not_made(TOO_FEW_ROWS)
        n_held_out = len(np.unique(np.concatenate(held_out)))
        estimate = t_interval(effect, math.sqrt(variance.value), n_held_out, variance.degrees_of_freedom)

        remarks = []
        if settings.ratio is not None:
            remarks.append(WITHOUT_REPLACEMENT)
        if self._is_imputed:
            remarks.append(FIRST_IMPUTATION)
        return Placebo(
            att=estimate.effect,
            se=estimate.se,
            ci=estimate.ci,
            n=n_held_out,
            draws=len(rows),
            estimand=self._estimand,
            outcome_kind=self._outcome_kind,
            remark=" ".join(remarks),
        )


@dataclass(frozen=True, eq=False)
class _MatchedFold:
    """The held-out rows' outcome minus their matches', with the rows that found a match and their weight."""

    difference: Statistic
    rows: np.ndarray
    weight: float


def _can_be_matched(fit: Fit, fold: Fold) -> bool:
    """Return whether a fold has the two rows that a variance needs, and leaves enough for a linear model."""
    return len(fold.held_out) >= 2 and len(fold.kept) >= len(fit.design.features) + 2


def _pipeline(fit: Fit, fold: Fold) -> Pipeline:
    """Return a pipeline that treats a fold's held-out rows as the treated, with their weights as sampling weights."""
    design = fit.design
    weights = np.ones(len(design.is_treated))
    weights[fold.held_out] = fold.weights
    # With follow-up time, every fold must compare risks at the real estimate's horizon.
    roles = replace(design.roles, horizon=fit.horizon)
    return Pipeline(replace(design, roles=roles, weights=weights, subgroups=None), (fold.held_out, fold.kept))


def _match_fold(pipeline: Pipeline, settings: Settings) -> _MatchedFold | None:
    """Match one fold. Return None if its constraints or its follow-up leave nothing to compare."""
    try:
        fit = pipeline.run(replace(settings, estimand="att"))
        matched = fit.after.treated
        measure = primary_measure(fit.comparison) if len(matched.rows) >= 2 else None
    except InputError:
        return None
    if measure is None:
        return None
    return _MatchedFold(measure.difference, matched.rows, float(matched.row_weights.sum()))
