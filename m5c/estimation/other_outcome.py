"""Apply finished matches to another outcome."""

from collections.abc import Hashable

from m5c._utils.errors import InputError, quoted
from m5c._utils.threads import quiet_blas
from m5c.data.columns.names import find_column
from m5c.data.design import Design, with_outcome
from m5c.estimation.arms import MatchedComparison
from m5c.estimation.contrasts import primary_estimate
from m5c.estimation.fit import Fit
from m5c.estimation.intervals import Estimate
from m5c.estimation.matched_sample import MatchedSample
from m5c.matching.procedure import grow_tree
from m5c.settings import Settings


def effect_on(fit: Fit, column: Hashable) -> Estimate:
    """Return the effect on another outcome, with the same matches. It needs values in the matched rows only."""
    label = find_column(fit.design.frame, column, "outcome")
    if label == fit.design.roles.outcome:
        return fit.primary
    if fit.design.followup is not None:
        raise InputError(
            f"effect_on cannot be used with followup, because {quoted(label)} may have its own time at risk, and its "
            "mean would then mislead. Match again with it as the outcome, or analyse matched_data() with its weights."
        )
    design = with_outcome(fit.design, label, fit.matched_rows)
    with quiet_blas():
        matched_samples = [_with_outcome(matched, design) for matched in fit.matched_samples]
        return primary_estimate(MatchedComparison(matched_samples))


def _with_outcome(matched: MatchedSample, design: Design) -> MatchedSample:
    """Return the same matched sets, in a sample that holds only the matched rows and has the new outcome."""
    focal_rows = matched.sample.focal.rows[matched.matched()]
    sample = matched.sample.regrouped(design, focal_rows, matched.sets.rows)
    # This tree forms no matches. It is the outcome model that the standard error needs.
    tree = grow_tree(sample, Settings(method="refined"))
    matches = matched.matches.only_used(tree.route(sample.focal.x))
    return MatchedSample(sample, tree, matches, prediction=None)
