"""The methods section of a manuscript, written from what the run did.

Each sentence is produced only if its step ran, and takes its numbers from the fit. `matching_methods` describes the
matching itself, and `tests/output/test_methods.py` checks every claim against the result.
"""

import platform
from collections.abc import Iterator
from importlib.metadata import version

from m5c._utils.words import counted, joined
from m5c.data.design import Design
from m5c.data.selection import MISSING_VALUE
from m5c.estimation.diagnostics.placebo import placebo
from m5c.estimation.fit import Fit
from m5c.output.flow import follow_rows
from m5c.output.matching_methods import matching_sentences
from m5c.output.names import (
    ESTIMAND_NAMES,
    column_title,
    covariate_names,
    group_definitions,
    horizon_name,
    in_quotes,
    treatment_phrase,
)
from m5c.output.references import references
from m5c.output.table_one import is_weighted
from m5c.version import __version__

__all__ = ["paragraph", "paragraphs", "references", "versions"]

# A longer list of covariates is left to Table 1.
LONGEST_LIST_OF_COVARIATES = 400
MOST_INCOMPLETE_VARIABLES_LISTED = 5
# With this many degrees of freedom, Student's t is so close to the normal that their number is not worth stating.
MANY_DEGREES = 100
_ALL_PACKAGES = ("numpy", "pandas", "scipy", "numba", "scikit-learn", "statsmodels", "mip", "papermill")


def versions(packages: tuple[str, ...] = _ALL_PACKAGES) -> str:
    """Return the versions of m5c, of Python and of these packages."""
    named = [f"m5c {__version__}", f"Python {platform.python_version()}"]
    named += [f"{name} {version(name)}" for name in packages]
    return ", ".join(named)


def paragraphs(fit: Fit, tuning: str = "") -> dict[str, str]:
    """Return each paragraph of the methods section under its title. `tuning` says how the settings were chosen."""
    sections = {
        "Design and variables": [*_design(fit), *_covariates(fit.design), *_missing_values(fit)],
        "Matching": [*matching_sentences(fit), tuning],
        "Statistical analysis": [*_balance(fit), *_estimates(fit), *_uncertainty(fit), *_other_analyses(fit)],
    }
    sections["Statistical analysis"].append(f"We used m5c {__version__} with Python {platform.python_version()}.")
    return {title: " ".join(filter(None, sentences)) for title, sentences in sections.items()}


def paragraph(fit: Fit, tuning: str = "") -> str:
    """Return the methods section as plain text, with an empty line between its paragraphs."""
    return "\n\n".join(paragraphs(fit, tuning).values())


def _design(fit: Fit) -> Iterator[str]:
    design = fit.design
    definitions = group_definitions(design)
    treatment = treatment_phrase(design)
    estimand = ESTIMAND_NAMES[fit.estimand]
    if design.has_outcome:
        yield f"We used matching to estimate the {estimand} of {treatment} on {in_quotes(design.outcome.title)}."
    else:
        yield f"We built a matched sample for the {estimand} of {treatment}, without using any outcome."
    flow = follow_rows(fit)
    if flow.excluded:
        exclusions = [f"{sum(counts):,} {reason}" for reason, counts in flow.excluded.items()]
        yield f"Of {counted(flow.n_read, 'row')} in the data, we excluded {joined(exclusions)}."
    yield (
        f"There were {counted(fit.n_treated, 'treated unit')} ({definitions.treated}) and "
        f"{counted(fit.n_control, 'control')} ({definitions.controls})."
    )
    event = f"{design.outcome.title} = {design.event_value}"
    if design.outcome_kind == "binary":
        yield f"The outcome was binary, and the event was {event}."
    elif design.followup is not None:
        time = in_quotes(design.followup.title)
        if design.outcome_kind == "event":
            yield f"The outcome was the time ({time}) to the event {event}; other units were censored at that time."
        else:
            yield f"The outcome was a count of events during each unit's time at risk ({time})."


def _covariates(design: Design) -> Iterator[str]:
    names = covariate_names(design)
    listing = joined([in_quotes(name) for name in names])
    if len(listing) > LONGEST_LIST_OF_COVARIATES:
        yield f"The {len(names)} covariates are listed in Table 1."
    elif len(names) == 1:
        yield f"The only covariate was {listing}."
    else:
        yield f"The covariates were {listing}."
    if design.roles.covariates is None:
        yield "These were all the usable columns of the data that had no other role."
    codings = []
    if any(feature.level is None for feature in design.features):
        codings.append("numeric covariates were used as recorded")
    if any(feature.level is not None for feature in design.features):
        codings.append("categorical covariates were coded as indicator variables")
    yield f"{joined(codings).capitalize()}."


def _missing_values(fit: Fit) -> Iterator[str]:
    design = fit.design
    incomplete = joined([in_quotes(column_title(design, count.name)) for count in design.missing])
    if len(design.missing) > MOST_INCOMPLETE_VARIABLES_LISTED:
        yield f"Values were missing in {len(design.missing)} variables."
    elif incomplete:
        yield f"Values were missing in {incomplete}."
    if fit.pooling is not None:
        yield fit.pooling.description
    elif MISSING_VALUE in design.set_aside:
        yield "We analysed complete cases only."
    elif incomplete:
        yield (
            "We used the missing-indicator method: a missing number was replaced by the median and flagged by an "
            "indicator variable, and a missing category became a level of its own."
        )
    else:
        yield "No value of these variables was missing."


def _balance(fit: Fit) -> Iterator[str]:
    yield (
        "We assessed balance by standardized mean differences (SMDs), using the pooled standard deviation before "
        "matching (Austin 2009)."
    )
    if fit.design.weights is not None:
        weights = in_quotes(column_title(fit.design, fit.design.roles.weights))
        yield (
            f"Sampling weights ({weights}) were applied to the means and the estimates, and a match took the sampling "
            "weight of the unit that it was matched to."
        )


def _estimates(fit: Fit) -> Iterator[str]:
    kind = fit.design.outcome_kind
    weighted = "weighted " if is_weighted(fit) else ""
    if kind == "continuous":
        yield f"The primary estimate is the difference between the matched groups' {weighted}mean outcomes."
    elif kind == "binary":
        yield (
            f"The primary estimate is the difference between the matched groups' {weighted}risks, from which we also "
            "calculated the marginal risk ratio and odds ratio."
        )
    elif kind == "count":
        yield (
            "The primary estimate is the difference between the matched groups' rates (weighted events divided by "
            "weighted time at risk), from which we also calculated the rate ratio."
        )
    elif kind == "event":
        horizon = horizon_name(fit)
        if fit.design.roles.horizon is None:
            horizon += ", the last time at which both groups still had enough units at risk"
        yield f"The primary estimate is the difference in risk, from weighted Kaplan–Meier curves, by {horizon}."
        yield (
            "We also compared the restricted mean survival times up to that time and the event rates, and estimated "
            "the marginal hazard ratio by a weighted Cox model with the treatment as its only term."
        )


def _uncertainty(fit: Fit) -> Iterator[str]:
    design = fit.design
    if not design.has_outcome:
        return
    reuse = "" if fit.settings.ratio else ", and allow for the reuse of matches (after Abadie and Imbens 2006)"
    yield (
        "Standard errors are robust (sandwich) estimates from the residuals of an outcome model, which blends the tree "
        f"with a ridge regression{reuse}."
    )
    yield (
        "The 95% confidence intervals (CIs) also allow for the bias, estimated as the difference in that model's "
        "predictions that remained after matching: its square was added to the variance, and the estimate itself was "
        "not corrected."
    )
    if design.cluster is not None:
        clusters = counted(len(design.cluster.levels), "cluster")
        yield f"They allow for {clusters} of {in_quotes(design.cluster.title)} (Cameron and Miller 2015)."
    if fit.primary.interval == "score":
        yield "Because events were few, the primary CI is a score interval (Newcombe 1998). P-values are two-sided."
    elif fit.primary.interval == "folded":
        yield (
            "The CIs extend to the 95th percentile of the absolute error, given that bias and the sampling error "
            "(after Armstrong and Kolesár 2021). P-values are two-sided."
        )
    else:
        ratios = "" if design.outcome_kind == "continuous" else ", on the log scale for ratios"
        degrees = fit.primary.degrees_of_freedom
        few_degrees = f" ({degrees:.0f} degrees of freedom for the primary estimate)" if degrees < MANY_DEGREES else ""
        yield f"CIs and two-sided p-values use Student's t distribution{few_degrees}{ratios}."
    if fit.pooling is not None:
        yield "We matched within each imputation and pooled the estimates by Rubin's rules (Barnard and Rubin 1999)."


def _other_analyses(fit: Fit) -> Iterator[str]:
    if not fit.design.has_outcome:
        return
    if fit.subgroup_test is not None:
        yield "We used an F test of whether the effects differ between the subgroups."
    other_method = "refined" if fit.settings.method == "paper" else "published"
    regression = ", with linear regression adjustment," if fit.design.followup is None else ""
    yield (
        f"As sensitivity analyses, we repeated the estimate with the {other_method} form of the method{regression} "
        "and with a logistic propensity score (inverse probability weighting, and 1:1 matching with replacement)."
    )
    if placebo(fit).draws:
        yield "In a placebo check, we matched held-out units to their own group, where the true effect is zero."
    yield (
        "We calculated the E-value for unmeasured confounding (VanderWeele and Ding 2017), and divided the change "
        "from the unadjusted estimate among the covariates (Gelbach 2016)."
    )
