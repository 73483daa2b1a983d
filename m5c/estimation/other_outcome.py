"""Apply finished matches to another outcome."""

from collections.abc import Hashable

import numpy as np

from m5c._utils.threads import quiet_blas
from m5c.data.design import with_outcome
from m5c.estimation.fit import Fit
from m5c.estimation.inference import Estimator
from m5c.estimation.intervals import Estimate
from m5c.estimation.matched_sample import MatchedSample
from m5c.matching.procedure import grow_tree
from m5c.settings import Settings


def effect_on(fit: Fit, column: Hashable) -> Estimate:
    """The same matches, applied to another outcome. It needs values in the matched rows only."""
    used = [(side.sample.focal.rows[side.matched()], side.sets.rows) for side in fit.matched_samples]
    design, sides = with_outcome(fit.design, column, np.concatenate([rows for pair in used for rows in pair])), []
    if design.roles.outcome == fit.design.roles.outcome:
        return fit.estimate(fit.primary_name)
    with quiet_blas():
        for side, rows in zip(fit.matched_samples, used, strict=True):
            sample = side.sample.regrouped(design, *rows)
            # This tree forms no match. It only tells the outcome's noise from its signal.
            tree = grow_tree(sample, Settings("refined"))
            sides.append(MatchedSample(sample, tree, side.matches.only_used(tree.route(sample.focal.x)), None))
    return Estimator(sides).estimate("m5c_mf")
