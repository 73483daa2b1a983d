"""The placebo check: the method's error on this table, found without any treated outcome."""

import math
from dataclasses import dataclass

import numpy as np

from m5c.errors import InputError, check_whole
from m5c.pipeline import Pipeline
from m5c.result import MatchResult
from m5c.settings import Settings
from m5c.summary import effect_format
from m5c.table.sample import Sample

MOST = 1000


@dataclass(frozen=True)
class Placebo:
    """The effect estimated for held-out controls, whose true effect is 0. NaN if too few could be spared."""

    att: float
    se: float
    ci: tuple[float, float]
    n: int

    @property
    def passed(self) -> bool:
        return self.ci[0] <= 0 <= self.ci[1]

    def __str__(self) -> str:
        if math.isnan(self.se):
            return "There are too few controls to hold some out for a placebo check."
        show = effect_format(self.att, self.se)
        verdict = (
            "That is within chance of their true effect, 0."
            if self.passed
            else "Their true effect is 0, so the method errs on this table, or this draw was unlucky; try other seeds."
        )
        return (
            f"{self.n:,} controls that resemble the treated were held out and matched as if treated. They show an "
            f"effect of {show(self.att)} (95% interval {show(self.ci[0])} to {show(self.ci[1])}). {verdict}"
        )


def placebo_pipeline(result: MatchResult, seed: int) -> Pipeline | None:
    """Hold out controls in proportion to their matching weight, which makes them resemble the treated."""
    controls, used = result.sample.controls.rows, result.groups[1][1]
    # Half of the useful controls stay, or the placebo units would have nobody like them left.
    spare = len(controls) - len(result.design.features) - 2
    n = min(result.n_treated, len(used.rows) // 2, len(controls) // 5, spare, MOST)
    if n < 2:
        return None
    assert used.weights is not None
    keys = np.log(used.weights) + np.random.default_rng(check_whole("seed", seed)).gumbel(size=len(used.rows))
    held_out = used.rows[np.argsort(-keys)[:n]]
    return Pipeline(Sample.of(result.design, (held_out, controls[~np.isin(controls, held_out)])))


def placebo(result: MatchResult, seed: int = 0) -> Placebo:
    """The tree is grown again without the held-out controls, so that their outcomes cannot help it."""
    return run_placebo(placebo_pipeline(result, seed), result.settings)


def run_placebo(pipeline: Pipeline | None, settings: Settings) -> Placebo:
    try:
        found = pipeline.run(settings) if pipeline else None
    except InputError:
        found = None
    if found is None:
        return Placebo(math.nan, math.nan, (math.nan, math.nan), 0)
    return Placebo(found.att, found.se, found.ci, found.n_treated - found.n_unmatched)
