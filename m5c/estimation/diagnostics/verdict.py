"""Say what was checked, and what no check can see. m5c never declares that an estimate is right."""

from m5c._utils.words import joined
from m5c.estimation.fit import Fit

BLIND_SPOTS = (
    "No check can detect an unmeasured confounder, or a badly chosen covariate, such as one that was measured after "
    "the treatment."
)


def checks_made(fit: Fit, with_placebo: bool = True) -> tuple[str, ...]:
    """Return two sentences to show with or without warnings: what was checked, and what no check can see.

    Pass `with_placebo=False` where the warnings were found without running the placebo check.
    """
    checks = ["the balance and overlap of the covariates", "the matching weights"]
    if fit.design.has_outcome:
        checks.append("signs of clustering")
        if with_placebo:
            checks.append("the error of a placebo match")
    return f"m5c checked {joined(checks)}.", BLIND_SPOTS
