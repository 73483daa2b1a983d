"""The placebo check: the method's error on this table, found without any treated outcome."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from m5c._utils.errors import InputError, check_whole
from m5c._utils.words import counted, effect_format
from m5c.estimation.fit import Fit
from m5c.estimation.inference import Estimator, sandwich
from m5c.estimation.intervals import t_interval
from m5c.estimation.pipeline import Pipeline
from m5c.settings import Settings

# One draw is about as noisy as the estimate itself. A large table's draws cost more, and it needs fewer.
DRAWS, DRAWS_IF_LARGE, _LARGE = 8, 3, 15_000
_MOST_HELD_OUT = 3000
_HELD_OUT = {
    "att": "Controls that resemble the treated were held out and matched as if treated",
    "atc": "Treated units that resemble the controls were held out and matched as if they were controls",
    "ate": "Rows of each group that resemble the other were held out and matched within their own",
}


@dataclass(frozen=True)
class Placebo:
    """The effect estimated for held-out controls, whose true effect is 0. NaN if too few could be spared."""

    att: float
    se: float
    ci: tuple[float, float]
    n: int  # the controls that were held out at least once
    draws: int = 0
    estimand: str = "att"
    effect: float = field(
        default=math.nan, compare=False
    )  # the real estimate and its standard error, to judge the size by
    effect_se: float = field(default=math.nan, compare=False)

    @property
    def passed(self) -> bool:
        """False if the whole interval lies further from 0 than half of the real estimate's standard error.

        A smaller bias leaves the real interval covering 92% or more.
        """
        harmless = self.effect_se / 2 if self.effect_se > 0 else 0.0
        return self.ci[0] <= harmless and self.ci[1] >= -harmless

    def __str__(self) -> str:
        if math.isnan(self.se):
            return "There are too few controls or treated units to hold some out for a placebo check."
        show = effect_format(self.att, self.se)
        if self.ci[0] <= 0 <= self.ci[1]:
            verdict = "That is within chance of their true effect, 0"
        elif self.passed:
            verdict = "Their true effect is 0, but the error may be too small to matter beside the estimate's own"
        else:
            verdict = "Their true effect is 0, so the method errs on this table by more than its interval allows for"
        if abs(self.effect) > 0:
            size = abs(self.att / self.effect)
            verdict += f"; it is {f'{size:.0%} of' if size < 2 else f'{size:,.0f} times'} the estimated effect"
        return (
            f"{_HELD_OUT[self.estimand]}, {self.n:,} of them over "
            f"{counted(self.draws, 'draw')}. They show an effect of {show(self.att)} (95% interval "
            f"{show(self.ci[0])} to {show(self.ci[1])}). {verdict}."
        )


Draws = list[tuple[float, Iterable[Pipeline]]]  # for each side: its signed part in the effect, and its draws


def placebo_draws(fit: Fit, seed: int) -> Draws:
    fit.design.need_outcome("The placebo check")
    totals = [side.sample.unit_weights[side.matched()].sum() for side in fit.matched_samples]
    sides = zip(fit.parts, totals, strict=True)
    return [
        (part.matched_sample.sign * total / sum(totals), _pipelines(part, check_whole("seed", seed)))
        for part, total in sides
    ]


def _pipelines(fit: Fit, seed: int) -> Iterator[Pipeline]:
    """Hold out controls, or whole clusters, in proportion to their matching weight. They then resemble the treated."""
    sample, rng = fit.sample, np.random.default_rng(seed)
    controls, used = sample.comparison.rows, fit.comparison_after
    assert used.weights is not None
    groups = np.arange(len(fit.design.labels)) if sample.model_clusters is None else sample.model_clusters
    # Numbered in the controls' own order, which does not depend on the table's.
    _, first, inverse = np.unique(groups[used.rows], return_index=True, return_inverse=True)
    home = np.argsort(np.argsort(first))[inverse]
    weights = np.bincount(home, used.weights)
    # Half of the useful ones stay, or the placebo units would have nobody like them left.
    n_groups, n_treated = (len(np.unique(groups[rows])) for rows in (controls, sample.focal.rows))
    n = min(n_treated, len(weights) // 2, n_groups // 5, _MOST_HELD_OUT)
    for _ in range(0 if n < 2 else DRAWS if len(controls) < _LARGE else DRAWS_IF_LARGE):
        drawn = np.argsort(-np.log(weights) - rng.gumbel(size=len(weights)))[:n]
        held_out = used.rows[np.isin(home, drawn)]
        kept = controls[~np.isin(groups[controls], groups[held_out])]
        if len(kept) >= len(fit.design.features) + 2:
            yield Pipeline(replace(fit.design, weights=None), (held_out, kept))


def placebo(fit: Fit, seed: int = 0) -> Placebo:
    """The tree is grown again for each draw, so that the held-out outcomes cannot help it."""
    return replace(pool(placebo_draws(fit, seed), fit.settings), effect=fit.effect, effect_se=fit.se)


def pool(draws: Draws, settings: Settings) -> Placebo:
    """The mean of the draws. They share rows, so each row's terms are added up before they are squared."""
    effect, held_out, terms, clusters = 0.0, [], [], None
    for part, pipelines in draws:
        found = []
        for pipeline in pipelines:
            with suppress(InputError):
                draw = pipeline.run(replace(settings, estimand="att"))
                if len(units := draw.matched_sample.matched()) > 1:
                    found.append(
                        (
                            draw.matched_sample.by_unit[draw.primary_name][units].mean(),
                            Estimator(draw.matched_samples).influence(draw.primary_name),
                        )
                    )
                    held_out.append(draw.sample.focal.rows[units])
                    clusters = draw.sample.model_clusters
        if not found:
            return Placebo(math.nan, math.nan, (math.nan, math.nan), 0)
        effect += part * float(np.mean([mean for mean, _ in found]))
        terms += [(rows, (treated - control) * part / len(found)) for _, (rows, treated, control, _) in found]
    rows, influence = map(np.concatenate, zip(*terms, strict=True))
    variance, freedom = sandwich(rows, influence, clusters)
    n = len(np.unique(np.concatenate(held_out)))
    pooled = t_interval(float(effect), math.sqrt(variance), n, freedom)
    return Placebo(pooled.effect, pooled.se, pooled.ci, n, len(terms), settings.estimand)
