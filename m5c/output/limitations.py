"""The limitations that follow from a study's design, as a manuscript would state them."""

from collections.abc import Iterator

from m5c.data.selection import MISSING_VALUE
from m5c.estimation.balance import GOOD_SMD
from m5c.estimation.fit import Fit
from m5c.output.names import unit_nouns

ASSUMPTIONS = (
    "A difference between the matched groups is a causal effect only under assumptions that the data cannot verify: "
    "there is no unmeasured confounding (exchangeability); no covariate was itself affected by the treatment or the "
    "outcome; each kind of unit could have been in the other group (positivity); and the treatment is well defined, "
    "and one unit's treatment does not change another's outcome."
)


def limitations(fit: Fit) -> list[str]:
    """Return the limitations of this analysis in sentences, beginning with the assumptions of all matching."""
    return [ASSUMPTIONS, *_confounding(fit), *_population(fit), *_missing_values(fit), *_uncertainty(fit)]


def _confounding(fit: Fit) -> Iterator[str]:
    if fit.design.roles.covariates is None:
        yield (
            "Every usable column was taken as a covariate. If any was measured after the treatment, matching on it "
            "can hide a real effect or create a false one."
        )
    if any(part.sample.bars_own_cluster for part in fit.parts):
        yield "Units were compared between clusters, so differences between the clusters may confound the comparison."
    if fit.worst_smd > GOOD_SMD:
        yield "Some measured covariates remained unbalanced, so they may still confound the comparison."


def _population(fit: Fit) -> Iterator[str]:
    units = unit_nouns(fit).focal_units
    subject = "estimate" if fit.design.has_outcome else "matched sample"
    if fit.n_unmatched:
        yield f"The {subject} describes only the {units} that were matched, and not all {units}."
    elif fit.estimand != "ate":
        yield f"The {subject} describes units like these {units}, and may not apply to others."


def _missing_values(fit: Fit) -> Iterator[str]:
    design = fit.design
    if fit.pooling is not None:
        yield "Multiple imputation assumes that values are missing at random, given the variables in its model."
    elif MISSING_VALUE in design.set_aside:
        yield "Excluding incomplete rows can bias the estimate if they differ from the complete ones."
    elif design.missing:
        yield "The missing-indicator method leaves confounding by the values that were not observed."


def _uncertainty(fit: Fit) -> Iterator[str]:
    design = fit.design
    if not design.has_outcome:
        return
    if design.outcome_kind == "event":
        yield (
            "Censoring is assumed to be independent of the event within each group, and treatment to start when "
            "follow-up does. Competing risks are not modelled. If the hazards are not proportional, the hazard ratio "
            "is an average that depends on the length of follow-up."
        )
    if design.outcome_kind == "count":
        yield "The rates assume that a unit's time at risk is unrelated to its own rate of events."
    independent = "units" if design.cluster is None else "clusters"
    yield (
        f"The confidence intervals assume that the {independent} are independent. They do not allow for unmeasured "
        "confounding, measurement error or multiple comparisons."
    )
    if design.weights is not None:
        yield "They use the sampling weights, but not any stratification of the survey."
