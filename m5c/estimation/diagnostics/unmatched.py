"""Warn when units were left without a match, because the estimate then describes only those that remain."""

from collections.abc import Iterator

import numpy as np

from m5c.estimation.diagnostics.finding import Finding, Kind
from m5c.estimation.fit import Fit
from m5c.matching.candidates import LeafIndex

# A balanced sample that is within this share of the largest possible one gets only a notice.
NEGLIGIBLE_SHORTFALL = 0.01


def find_warnings(fit: Fit) -> Iterator[Finding]:
    """Yield one warning for all the unmatched units, and one if the search for a balanced sample stopped early."""
    yield from _solver_stopped_early(fit)
    if not fit.n_unmatched:
        return
    units = "rows" if fit.estimand == "ate" else fit.sample.nouns.focal_units
    n_matched = fit.n_units - fit.n_unmatched
    subject = "The estimate" if fit.design.has_outcome else "The matched sample"
    evidence = (
        f"{fit.n_unmatched:,} of the {fit.n_units:,} {units} {_what_happened(fit)}. {subject} therefore describes "
        f"only the {n_matched:,} that were matched. The others may differ."
    )
    yield Finding(Kind.UNMATCHED_UNITS, evidence, _advice(fit))


def _what_happened(fit: Fit) -> str:
    settings = fit.settings
    if settings.max_smd is not None:
        return f"were dropped to keep every |SMD| within {settings.max_smd:g}"
    comparison_units = "matches" if fit.estimand == "ate" else fit.sample.nouns.comparison_units
    shortage = f"no {comparison_units}" if settings.ratio is None else f"too few unused {comparison_units}"
    place = "their leaf" if _keeps_to_the_leaf(fit) else "the table"
    descriptions = [text for part in fit.parts for text in part.matches.constraints.descriptions]
    requirements = " and ".join(dict.fromkeys(descriptions))
    return f"found {shortage} in {place}" + (f" with {requirements}" if requirements else "")


def _keeps_to_the_leaf(fit: Fit) -> bool:
    """Return whether matches were sought in a unit's own leaf alone. Without an outcome, there is only one leaf."""
    return fit.design.has_outcome and not fit.method.searches_outside_leaf


def _advice(fit: Fit) -> str:
    settings = fit.settings
    if settings.max_smd is not None:
        return 'To keep more of them, raise max_smd, or leave out ratio and max_smd and use method="refined".'

    sentences = []
    if settings.ratio is not None and (settings.min_ratio or settings.ratio) > 1:
        sentences.append("To keep a unit that can get at least one match, set min_ratio=1 (--min-ratio 1).")
    keeps_to_the_leaf = _keeps_to_the_leaf(fit)
    if keeps_to_the_leaf and settings.ratio is not None:
        sentences.append(
            'The published method looks only in a unit\'s own leaf, and method="refined" looks in the whole table.'
        )
    elif keeps_to_the_leaf:
        n_elsewhere = sum(_count_with_a_match_elsewhere(part) for part in fit.parts)
        if n_elsewhere:
            sentences.append(
                f"The published method looks only in a unit's own leaf. {n_elsewhere:,} of them have such a match in "
                'another leaf, where method="refined" would find it.'
            )
    if sentences:
        return " ".join(sentences)
    if settings.ratio is not None:
        return "To keep more of them, loosen any exact or caliper, or leave out ratio to match with replacement."
    return "To keep more of them, loosen exact or caliper."


def _count_with_a_match_elsewhere(part: Fit) -> int:
    """Return how many unmatched units have a comparison unit within their constraints, anywhere in the sample."""
    is_unmatched = ~part.matches.matched
    if not is_unmatched.any():
        return 0
    constraints = part.matches.constraints
    focal = part.sample.focal
    comparison = part.sample.comparison
    equal_weights = np.ones(comparison.x.shape[1])
    all_patterns = np.arange(len(comparison))
    index = LeafIndex(constraints.attach(comparison), comparison.count, all_patterns, equal_weights, constraints.widths)
    nearest = index.nearest(constraints.attach(focal)[is_unmatched], equal_weights, 1)
    has_a_match = nearest[:, 0] >= 0
    return int(focal.count[is_unmatched] @ has_a_match)


def _solver_stopped_early(fit: Fit) -> Iterator[Finding]:
    selections = [part.matches.selection for part in fit.parts if part.matches.selection is not None]
    n_kept = sum(selection.kept for selection in selections)
    upper_bound = sum(selection.upper_bound for selection in selections)
    if upper_bound - n_kept <= NEGLIGIBLE_SHORTFALL * upper_bound:
        return
    evidence = (
        f"The sample meets max_smd, but it was not proved to be the largest that does. It keeps {n_kept:,} "
        f"{fit.sample.nouns.focal_units}, and the largest could keep up to {upper_bound:,}."
    )
    yield Finding(Kind.SOLVER_STOPPED, evidence, "A larger max_smd or fewer constraints make the search easier.")
