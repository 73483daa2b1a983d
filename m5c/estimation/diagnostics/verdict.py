"""Say what was checked, and what no check can see. m5c never declares that an estimate is right."""

from m5c._utils.words import joined
from m5c.estimation.balance import GOOD_SMD
from m5c.estimation.diagnostics.balance import imbalance_is_chance, is_poorly_balanced
from m5c.estimation.diagnostics.placebo import placebo
from m5c.estimation.fit import Fit

BLIND_SPOTS = (
    "No check can detect an unmeasured confounder, or a badly chosen covariate, such as one that was measured after "
    "the treatment."
)


def checks_made(fit: Fit, with_placebo: bool = True) -> tuple[str, ...]:
    """Return two or three sentences to show with or without warnings: what was checked, and what no check can see.

    Pass `with_placebo=False` where the warnings were found without running the placebo check.
    """
    checks = ["the balance and overlap of the covariates", "the matching weights"]
    if fit.design.has_outcome:
        checks.append("signs of clustering")
        if with_placebo and placebo(fit).draws:
            checks.append("the error of a placebo match")
    sentences = [f"m5c checked {joined(checks)}."]
    if fit.worst_smd > GOOD_SMD and not is_poorly_balanced(fit):
        if fit.design.has_outcome and imbalance_is_chance(fit):
            reason = "chance alone can give that much in a randomized trial of this size"
        else:
            reason = "it belongs to a level that only a few rows have"
        sentences.append(f"The largest |SMD|, {fit.worst_smd:.2f}, is above {GOOD_SMD}, but {reason}.")
    sentences.append(BLIND_SPOTS)
    return tuple(sentences)
