"""The part of the methods section that says how the tree was fitted and how the units were matched."""

from collections.abc import Iterator

from m5c._utils.words import counted, joined, significant_text
from m5c.estimation.fit import Fit
from m5c.output.names import in_quotes, unit_nouns


def matching_sentences(fit: Fit) -> Iterator[str]:
    """Yield the sentences that describe the matching, in the order of its steps."""
    if fit.design.has_outcome:
        yield from _tree(fit)
    else:
        yield (
            "With no outcome, no tree was fitted, and distances were Euclidean, with each covariate measured in "
            "pooled standard deviations."
        )
        if fit.settings.ratio is None:
            yield "The matched sets were chosen as in tree-based matching (Yang and Noor-E-Alam 2026)."
    if fit.settings.ratio is None:
        yield from _with_replacement(fit)
    else:
        yield from _without_replacement(fit)
    yield from _constraints(fit)
    yield from _repetitions(fit)
    if fit.n_unmatched:
        units = unit_nouns(fit).focal_units
        yield f"This left {fit.n_unmatched:,} of the {fit.n_units:,} {units} without a match."
    if fit.pooling is not None:
        yield "The numbers in this paragraph are those of the first imputation."


def _tree(fit: Fit) -> Iterator[str]:
    settings = fit.settings
    nouns = fit.sample.nouns
    if settings.method == "paper" and settings.ratio is None:
        yield "We used tree-based matching as published (Yang and Noor-E-Alam 2026)."
    elif settings.method == "paper":
        yield "We adapted tree-based matching (Yang and Noor-E-Alam 2026), and fitted its tree as published."
    else:
        yield "We used a refined form of tree-based matching (Yang and Noor-E-Alam 2026)."

    target = "outcomes"
    if fit.design.outcome_kind == "event":
        target = "martingale residuals (observed minus expected events)"
    elif fit.design.outcome_kind == "count":
        target = "observed minus expected counts"
    sentence = (
        f"A model tree, which is a regression tree with a linear model in each leaf, was fitted to the "
        f"{nouns.comparison_units}' {target}"
    )
    if fit.estimand == "ate":
        yield f"{sentence}."
    elif fit.pooling is not None:
        yield f"{sentence}; it did not use the {nouns.focal_units}' outcomes, except through the imputed values."
    else:
        yield f"{sentence}; it did not use the {nouns.focal_units}' outcomes."

    if settings.method == "paper":
        rule = "raised the adjusted R² in at least one of the two groups that it created"
    else:
        rule = "removed a larger share of the linear model's squared error than an information criterion required"
    counts = "clusters" if fit.tree.counts_clusters_ else nouns.comparison_units
    yield (
        f"A split was kept if it {rule}, after a penalty of λ = {settings.lambda_:g} for a group of fewer than "
        f"θ = {fit.tree.theta_} {counts}."
    )
    if len(fit.parts) == 1:
        yield "No split was kept, so the tree had one leaf." if fit.tree.n_leaves == 1 else _count_of_leaves(fit)


def _count_of_leaves(fit: Fit) -> str:
    n_leaves = sum(part.tree.n_leaves for part in fit.parts)
    if len(fit.parts) == 1:
        return f"The tree had {n_leaves:,} leaves."
    return f"The {len(fit.parts)} trees had {n_leaves:,} leaves in all."


def _with_replacement(fit: Fit) -> Iterator[str]:
    nouns = fit.sample.nouns
    candidates = (
        f"Each {nouns.focal_unit}'s candidates were the ψ = {fit.settings.psi} nearest {nouns.comparison_units}"
    )
    if fit.design.has_outcome:
        candidates += " in its leaf, by a distance that weighted each covariate by the size of its coefficient there"
    yield f"{candidates}."
    if any(_has_candidates_outside_leaf(part) for part in fit.parts):
        yield "A unit with no eligible candidate in its leaf took candidates from neighbouring leaves."
    fewest = fit.method.min_size(fit.settings.psi)
    subset = "subset" if fewest == 1 else f"subset of at least {fewest} (or all, if there were fewer)"
    yield (
        f"From these, an integer program chose the {subset} that minimized the largest absolute sum of weighted "
        f"differences from the {nouns.focal_unit} on any covariate."
    )
    yield (
        f"Matching was with replacement, and {nouns.comparison_units} with identical covariates counted as one "
        "candidate and shared its weight."
    )
    if fit.matches.balancing_weights is None:
        yield "The chosen candidates had equal weights."
        return
    targets = "the covariates (and the ranks of any with extreme values)"
    if fit.design.has_outcome:
        targets += f" and of the outcome predicted by a model of the {nouns.comparison_units}"
    yield (
        f"The weights were then calibrated, over all of each unit's candidates, to balance the means of {targets} "
        f"(after Zubizarreta 2015); {weight_outside_chosen_sets(fit):.0%} of the weight went to candidates that the "
        "integer program had not chosen."
    )


def weight_outside_chosen_sets(fit: Fit) -> float:
    """Return the share of the matching weight that rests on candidates which the integer program did not choose."""
    outside = 0.0
    total = 0.0
    for part in fit.parts:
        # Both arrays have one row for each covariate pattern of the focal group, and one column for each candidate.
        weights = part.matches.candidate_weights * part.sample.focal.count[:, None]
        outside += weights[~part.matches.chosen].sum()
        total += weights.sum()
    return outside / total


def _without_replacement(fit: Fit) -> Iterator[str]:
    settings = fit.settings
    nouns = fit.sample.nouns
    assert settings.ratio is not None
    matches = counted(settings.ratio, nouns.comparison_unit)
    if settings.min_ratio not in (None, settings.ratio):
        matches = f"between {settings.min_ratio} and {matches}"
    if settings.max_smd is not None:
        yield (
            f"An integer program sought the largest sample with {matches} for each {nouns.focal_unit} in which no "
            f"covariate's absolute standardized mean difference exceeded {settings.max_smd:g} (cardinality matching; "
            "Zubizarreta et al. 2014)."
        )
        yield _selection_sentence(fit)
        pool = " from that sample"
    elif fit.design.has_outcome and not fit.method.searches_outside_leaf:
        pool = " in its leaf"
    else:
        pool = ""
    yield (
        f"Each {nouns.focal_unit} was matched to {matches}{pool}, without replacement, so as to minimize the total "
        "distance (optimal matching; Rosenbaum 1989)."
    )
    if not fit.design.has_outcome:
        return
    if fit.method.searches_outside_leaf or settings.max_smd is not None:
        crossing = ", and matches could cross leaves" if any(part.tree.n_leaves > 1 for part in fit.parts) else ""
        yield (
            "The distance weighted each covariate by the larger of its standardized coefficient in the tree's models "
            f"and the square root of its imbalance before matching, each relative to the largest{crossing}."
        )
    else:
        yield "The distance weighted each covariate by the size of its coefficient in the leaf."


def _selection_sentence(fit: Fit) -> str:
    """Return a sentence on whether the balanced sample is known to be the largest one."""
    selections = [part.matches.selection for part in fit.parts if part.matches.selection is not None]
    kept = sum(selection.kept for selection in selections)
    upper_bound = sum(selection.upper_bound for selection in selections)
    units = counted(kept, fit.sample.nouns.focal_unit)
    if kept == upper_bound:
        return f"It kept {units}, and no balanced sample has more."
    return f"It kept {units}; this was not proved to be the maximum, which is at most {upper_bound:,}."


def _has_candidates_outside_leaf(part: Fit) -> bool:
    matches = part.matches
    nearest_candidates = matches.candidates[matches.matched, 0]
    their_leaves = part.tree.route(part.sample.comparison.x[nearest_candidates])
    return bool((their_leaves != matches.leaf[matches.matched]).any())


def _bars_own_cluster(fit: Fit) -> bool:
    return any(part.sample.bars_own_cluster for part in fit.parts)


def _constraints(fit: Fit) -> Iterator[str]:
    design = fit.design
    if design.exact:
        yield f"Matching was exact on {joined([in_quotes(column.title) for column in design.exact])}."
    for column, width in design.calipers:
        yield f"Matched units differed by at most {significant_text(width)} on {in_quotes(column.title)} (a caliper)."
    if design.roles.propensity_caliper is not None:
        yield (
            f"We applied a caliper of {design.roles.propensity_caliper:g} standard deviations of the logit of the "
            "propensity score, which came from a logistic regression on the covariates."
        )
    if _bars_own_cluster(fit):
        yield "No unit was matched within its own cluster."


def _repetitions(fit: Fit) -> Iterator[str]:
    """Yield what was done more than once: in the other direction, and in each subgroup."""
    if fit.estimand == "ate":
        tree = ", with a tree fitted to the treated units" if fit.design.has_outcome else ""
        yield f"The controls were matched to treated units in the same way{tree}."
    subgroups = fit.design.subgroups
    if subgroups is not None:
        levels = f"each of the {len(subgroups.levels)} levels of {in_quotes(subgroups.title)}"
        yield f"All of these steps were done separately within {levels}, and the samples combined."
    if len(fit.parts) > 1 and fit.design.has_outcome:
        yield _count_of_leaves(fit)
