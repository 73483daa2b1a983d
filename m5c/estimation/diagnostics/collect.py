"""What should make a reader doubt an estimate, in sentences. The gravest come first."""

import re
from collections.abc import Iterator

import numpy as np

from m5c._utils.errors import quoted
from m5c._utils.words import counted
from m5c.estimation.diagnostics import columns, dependence, overlap, restated
from m5c.estimation.diagnostics.placebo import Placebo
from m5c.estimation.fit import Fit
from m5c.estimation.inference import FEW_EVENTS, Estimator
from m5c.matching.candidates import Constraints, LeafIndex


def find_warnings(fit: Fit, placebo: Placebo | None) -> tuple[str, ...]:
    found: list[object] = [*columns.find_warnings(fit), *_outcome(fit), *restated.find_warnings(fit)]
    found += dependence.find_warnings(fit)
    for part in fit.parts:
        found += _unmatched(part)
    found += overlap.find_warnings(fit)
    for part in fit.parts:
        found += _few_units(part)
    if placebo and placebo.draws and not placebo.passed:
        found.append(f"The placebo check failed. {placebo}")
    return tuple(dict.fromkeys(map(str, found)))


def without_advice(doubt: str) -> str:
    """For a reader who cannot run anything: without the sentence that recommends the other method."""
    return re.sub(r'(?<=\.) [^.]*method="refined"[^.]*\.', "", doubt)


def _outcome(fit: Fit) -> Iterator[str]:
    outcome, y = fit.design.outcome, fit.sample.comparison.y
    name = quoted(outcome.name)
    if not fit.design.has_outcome:
        if fit.design.roles.covariates is None:
            yield (
                "No outcome and no covariates were named, so every other column was matched on. None may be an outcome."
            )
    elif len(outcome.levels) == 1:
        yield (
            f"The outcome {name} is {outcome.show(outcome.levels[0])} in every row, so no effect could show. "
            "Check that it is the right column."
        )
    elif len(outcome.levels) == 2:
        if Estimator(fit.matched_samples).few_events():
            rare = int(outcome.counts[1] <= outcome.counts[0])
            treated, controls = ((outcome.codes[group.rows] == rare).sum() for group in fit.after)
            yield (
                f"Few events: {name} is {outcome.show(outcome.levels[rare])} for {treated:,} of the matched treated "
                f"and {controls:,} of the matched controls, which is worth under {FEW_EVENTS} independent events or "
                "non-events in a group. The interval is a score interval, and a few more events would move it far."
            )
    elif y.min() == y.max():
        yield (
            f"The outcome {name} is the same for every {fit.sample.nouns.comparison_unit}, so the "
            "matching has nothing to "
            "learn from."
        )
    elif (rare_values := _away_from_mode(fit)) < FEW_EVENTS <= len(fit.after.treated.rows) / 5:
        yield (
            f"Few events: {name} departs from its usual value in only {counted(rare_values, 'row')} of one matched "
            "group, so the interval is probably too short."
        )


def _away_from_mode(fit: Fit) -> int:
    outcome = fit.design.outcome
    return min(int((outcome.codes[group.rows] != outcome.counts.argmax()).sum()) for group in fit.after)


def _unmatched(fit: Fit) -> Iterator[str]:
    if not fit.n_unmatched:
        return
    constraints, treated, controls = Constraints.of(fit.sample), fit.sample.focal, fit.sample.comparison
    nouns, needs = fit.sample.nouns, " and ".join(constraints.descriptions)
    lack = f"too few {nouns.comparison_units} left" if fit.settings.ratio else f"no {nouns.comparison_unit}"
    sentence = (
        f"{fit.n_unmatched:,} of {fit.n_units:,} {nouns.focal_units} have {lack} in {fit.method.searches}"
        f"{f' with {needs}' if needs else ''}. The estimate now describes the {fit.n_units - fit.n_unmatched:,} "
        "matched units only."
    )
    if not fit.method.searches_outside_leaf and fit.settings.ratio:
        sentence += ' The published method looks in a unit\'s leaf alone. method="refined" looks in the whole table.'
    elif not fit.method.searches_outside_leaf:
        lost, metric = ~fit.matches.matched, np.ones(controls.x.shape[1])
        index = LeafIndex(
            constraints.attach(controls), controls.count, np.arange(len(controls)), metric, constraints.reach
        )
        served = int(treated.count[lost] @ (index.nearest(constraints.attach(treated)[lost], metric, 1)[:, 0] >= 0))
        sentence += " The published method looks in a unit's leaf alone"
        if served:
            sentence += f'; {served:,} of them have such a match in another leaf. method="refined" would look there.'
        else:
            sentence += ", but no other leaf has such a match either."
    yield sentence


def _few_units(fit: Fit) -> Iterator[str]:
    (own, pool), nouns = (fit.focal_after, fit.comparison_after), fit.sample.nouns
    assert pool.weights is not None
    n, heaviest = len(own.rows), np.sort(pool.weights)[::-1] / pool.weights.sum()
    if pool.effective_size < min(own.effective_size, len(fit.sample.comparison.rows)) / 3 or (
        n >= 30 and heaviest[0] > 0.1
    ):
        half = int(np.searchsorted(np.cumsum(heaviest), 0.5 - 1e-9)) + 1
        yield (
            f"A few {nouns.comparison_units} carry the weight: half of it rests on {half:,} of "
            f"them. Together the {nouns.comparison_units} "
            f"count for {pool.effective_size:,.0f} independent ones, against {n:,} {nouns.focal_units}."
        )
    if not fit.design.has_outcome:
        return
    if n == 1:
        yield f"With one {nouns.focal_unit}, there is no standard error and no interval."
    elif n < 30:
        yield f"With only {n} {nouns.focal_units}, the interval is probably too short."
    elif own.effective_size < 30:
        yield (
            f"The sampling weights leave the {nouns.focal_units} worth only {own.effective_size:.0f} rows, so the "
            "interval is probably too short."
        )
