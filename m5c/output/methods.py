"""The methods paragraph, written from the settings that ran."""

import platform
from collections.abc import Iterator
from importlib.metadata import version

from m5c._utils.words import counted, joined
from m5c.data.encoding import source_columns
from m5c.estimation.fit import Fit
from m5c.estimation.inference import Estimator
from m5c.version import __version__

REFERENCES = {
    "Yang and Noor-E-Alam": "Yang T, Noor-E-Alam M. A novel computational framework for causal inference: tree-based "
    "discretization with ILP-based matching. Manuscript, Northeastern University.",
    "Abadie and Imbens 2006": (
        "Abadie A, Imbens GW. Large sample properties of matching estimators for average treatment "
        ""
        "effects. Econometrica 2006;74(1):235–267."
    ),
    "Austin 2009": "Austin PC. Balance diagnostics for comparing the distribution of baseline covariates between "
    "treatment groups in propensity-score matched samples. Statistics in Medicine 2009;28(25):3083–3107.",
    "Cameron and Miller 2015": "Cameron AC, Miller DL. A practitioner's guide to cluster-robust inference. Journal of "
    "Human Resources 2015;50(2):317–372.",
    "Newcombe 1998": (
        "Newcombe RG. Interval estimation for the difference between independent proportions: comparison of "
        ""
        "eleven methods. Statistics in Medicine 1998;17(8):873–890."
    ),
    "Rosenbaum 1989": "Rosenbaum PR. Optimal matching for observational studies. Journal of the American Statistical "
    "Association 1989;84(408):1024–1032.",
    "VanderWeele and Ding 2017": (
        "VanderWeele TJ, Ding P. Sensitivity analysis in observational research: introducing the "
        ""
        "E-value. Annals of Internal Medicine 2017;167(4):268–274."
    ),
    "Zubizarreta 2015": "Zubizarreta JR. Stable weights that balance covariates for estimation with incomplete outcome "
    "data. Journal of the American Statistical Association 2015;110(511):910–922.",
}
_ESTIMANDS = {
    "att": "average treatment effect on the treated (ATT)",
    "atc": "average treatment effect on the controls (ATC)",
    "ate": "average treatment effect (ATE)",
}


def versions(
    packages: tuple[str, ...] = ("numpy", "pandas", "scipy", "numba", "statsmodels", "mip", "papermill"),
) -> str:
    others = ", ".join(f"{name} {version(name)}" for name in packages)
    return f"m5c {__version__}, Python {platform.python_version()}, {others}"


def paragraph(fit: Fit, tuning: str = "") -> str:
    """`tuning` is a sentence on how the settings were chosen."""
    sentences = [*_question(fit), *_matching(fit), tuning, *_inference(fit)]
    return " ".join([*filter(None, sentences), f"The software was {versions(('numpy', 'pandas', 'scipy'))}."])


def references(text: str) -> list[str]:
    return sorted(full for short, full in REFERENCES.items() if short in text)


def _question(fit: Fit) -> Iterator[str]:
    design, covariates = fit.design, [column.title for column in source_columns(fit.design.features)]
    groups = f"{counted(fit.n_treated, 'treated unit')} and {counted(fit.n_control, 'control')}"
    if design.has_outcome:
        yield (
            f"We estimated the {_ESTIMANDS[fit.estimand]} by matching, in {groups}. The treatment was "
            f"“{design.treatment_title}” and the outcome “{design.outcome.title}”."
        )
    else:
        yield (
            f"We matched {groups} for the {_ESTIMANDS[fit.estimand]}, using no outcome. The treatment was "
            f"“{design.treatment_title}”."
        )
    names = joined([f"“{name}”" for name in covariates])
    yield (
        f"The covariates were {names}."
        if len(names) < 900
        else f"The {len(covariates)} covariates are listed in Table 1."
    )
    for reason, counts in design.set_aside.items():
        yield f"We set aside {counted(sum(counts), 'row')} {reason}."
    if design.roles.missing == "indicator":
        yield (
            "Missing covariate values were filled with the median and marked by an indicator, or formed their own "
            "level."
        )
    elif "with a blank in a used column" not in design.set_aside:
        yield "No value used was missing."


def _matching(fit: Fit) -> Iterator[str]:
    settings, nouns, design = fit.settings, fit.sample.nouns, fit.design
    paper = settings.method == "paper"
    if design.has_outcome:
        variant = "as published" if paper else "in m5c's refined form"
        yield (
            f"We used tree-based matching (Yang and Noor-E-Alam), {variant}. A model tree, grown on "
            f"the {nouns.comparison_units} "
            f"alone (λ = {settings.lambda_:g}, θ = {fit.tree.theta_}), cut the data into "
            f"{counted(fit.tree.n_leaves, 'leaf', 'leaves')}, whose regression slopes weighted the covariates."
        )
    else:
        yield "Distances were Euclidean, with each covariate in pooled standard deviations."
    if settings.ratio:
        yield (
            f"Each {nouns.focal_unit} was given {counted(settings.ratio, nouns.comparison_unit)} "
            "without replacement, from "
            f"{fit.method.searches.replace('the table', 'the whole table')}, so as to minimise the total "
            "distance (Rosenbaum 1989)."
        )
    else:
        yield (
            f"From each {nouns.focal_unit}'s {settings.psi} nearest {nouns.comparison_units} in its "
            "leaf, an integer program "
            "chose the set "
            "whose deviations cancelled best, with replacement (Yang and Noor-E-Alam)."
        )
    if fit.matches.balancing_weights is not None:
        yield (
            "The shares within each set were then shifted until the covariate means balanced (after Zubizarreta 2015)."
        )
    if len(fit.matched_samples) > 1:
        yield (
            "The controls were matched to the treated in the same way, and the two effects weighted by the groups' "
            "sizes."
        )
    if design.exact:
        yield f"Matches were exact on {joined([f'“{column.title}”' for column in design.exact])}."
    for column, width in design.calipers:
        yield f"Matches differed by at most {width:.4g} on “{column.title}”."
    if any(side.sample.bars_own_cluster for side in fit.matched_samples):
        yield "No unit was matched within its own cluster."
    if fit.n_unmatched:
        yield f"{fit.n_unmatched:,} of {fit.n_units:,} units found no match, and the estimate does not describe them."
    if design.weights is not None:
        yield (
            f"Sampling weights (“{design.roles.weights}”) weighted the means, and each match took the weight of its "
            "unit."
        )
    yield (
        "Balance was judged by standardized mean differences with the pooled standard deviation before matching "
        f"(Austin 2009); the largest after matching was {fit.worst_smd:.3f}."
    )


def _inference(fit: Fit) -> Iterator[str]:
    design = fit.design
    if not design.has_outcome:
        return
    yield "The effect is the weighted difference in mean outcomes in the matched data."
    if Estimator(fit.matched_samples).few_events():
        yield "As events were few, its 95% interval is a score interval on the effective sample sizes (Newcombe 1998)."
    elif fit.has_published_error:
        yield (
            "Its standard error allows for the reuse of controls (Abadie and Imbens 2006), and its 95% interval is "
            "normal."
        )
    else:
        yield (
            "Its standard error is a sandwich estimate from the left-out errors of an outcome model, which allows for "
            "the weights of matches (after Abadie and Imbens 2006) and adds any bias that the model still expects; the "
            "95% interval uses Student's t."
        )
    if design.cluster:
        yield (
            f"It allows for {len(design.cluster.levels):,} clusters of “{design.cluster.title}” (Cameron and Miller "
            "2015)."
        )
    if design.is_binary:
        yield "Risk and odds ratios come from the two weighted risks, with intervals on the log scale."
    yield (
        "We checked the method's error by matching held-out rows to their own group, and gave the E-value for "
        "unmeasured confounding (VanderWeele and Ding 2017)."
    )
