"""What should make a reader doubt an estimate, in sentences. The gravest come first."""

from collections.abc import Iterator

import numpy as np

from m5c.checks import dependence, overlap, restated
from m5c.checks.placebo import Placebo
from m5c.effects.estimates import FEW_EVENTS
from m5c.errors import quoted
from m5c.fit import Fit
from m5c.matching.candidates import Constraints, LeafIndex
from m5c.words import counted


def doubts(fit: Fit, placebo: Placebo | None) -> tuple[str, ...]:
    found = [*_outcome(fit), *restated.doubts(fit), *dependence.doubts(fit), *_unmatched(fit), *overlap.doubts(fit)]
    found += _few_units(fit)
    if placebo and placebo.draws and not placebo.passed:
        found.append(f"The placebo check failed. {placebo}")
    return tuple(found)


def _outcome(fit: Fit) -> Iterator[str]:
    outcome, y = fit.design.outcome, fit.sample.controls.y
    name = quoted(outcome.name)
    if len(outcome.levels) == 1:
        yield (
            f"The outcome {name} is {outcome.show(outcome.levels[0])} in every row, so no effect could show. "
            "Check that it is the right column."
        )
    elif risks := fit.effects.risks():
        if min(risk.events for risk in risks) < FEW_EVENTS:
            rare = int(outcome.counts[1] <= outcome.counts[0])
            treated, controls = ((outcome.codes[group.rows] == rare).sum() for group in fit.groups[1])
            yield (
                f"Few events: {name} is {outcome.show(outcome.levels[rare])} for {treated:,} of the matched treated "
                f"and {controls:,} of their controls, which is worth under {FEW_EVENTS} independent events or "
                "non-events in a group. The interval is a score interval, and a few more events would move it far."
            )
    elif y.min() == y.max():
        yield f"The outcome {name} is the same for every control, so the matching has nothing to learn from."
    elif (rare_values := _away_from_mode(fit)) < FEW_EVENTS <= len(fit.groups[1][0].rows) / 5:
        yield (
            f"Few events: {name} departs from its usual value in only {counted(rare_values, 'row')} of one matched "
            "group, so the interval is probably too short."
        )


def _away_from_mode(fit: Fit) -> int:
    outcome = fit.design.outcome
    return min(int((outcome.codes[group.rows] != outcome.counts.argmax()).sum()) for group in fit.groups[1])


def _unmatched(fit: Fit) -> Iterator[str]:
    if not fit.n_unmatched:
        return
    constraints, treated, controls = Constraints.of(fit.sample), fit.sample.treated, fit.sample.controls
    sentence = (
        f"{fit.n_unmatched:,} of {fit.n_treated:,} treated units have no control in {fit.method.searches} with "
        f"{' and '.join(constraints.descriptions)}. The estimate now describes the {fit.n_treated - fit.n_unmatched:,} "
        "matched units only."
    )
    if not fit.method.widens:
        lost, metric = ~fit.matches.matched, np.ones(controls.x.shape[1])
        index = LeafIndex(
            constraints.attach(controls), controls.count, np.arange(len(controls)), metric, constraints.reach
        )
        served = int(treated.count[lost] @ (index.nearest(constraints.attach(treated)[lost], metric, 1)[:, 0] >= 0))
        sentence += " The published method looks in a unit's leaf alone"
        if served:
            sentence += f'; {served:,} of them have such a control in another leaf, where method="refined" would look.'
        else:
            sentence += ", but no other leaf has such a control either."
    yield sentence


def _few_units(fit: Fit) -> Iterator[str]:
    n, weights = fit.n_treated - fit.n_unmatched, fit.groups[1][1].weights
    assert weights is not None
    heaviest = np.sort(weights)[::-1] / weights.sum()
    if fit.effective_controls < min(n, fit.n_control) / 3 or (n >= 30 and heaviest[0] > 0.1):
        half = int(np.searchsorted(np.cumsum(heaviest), 0.5 - 1e-9)) + 1
        yield (
            f"A few controls carry the weight: half of it rests on {half:,} of them. Together the controls "
            f"count for {fit.effective_controls:,.0f} independent ones, against {n:,} treated units."
        )
    if n == 1:
        yield "With one treated unit, there is no standard error and no interval."
    elif n < 30:
        yield f"With only {n} treated units, the interval is probably too short."
