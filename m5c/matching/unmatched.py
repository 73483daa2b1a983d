"""Tell the user why a unit was left without a match."""

import numpy as np

from m5c._utils.errors import InputError
from m5c.data.sample import Sample
from m5c.matching.matches import LeafMatcher, Matches
from m5c.settings import Settings


def unmatched_reasons(sample: Sample, matcher: LeafMatcher, matches: Matches, settings: Settings) -> np.ndarray:
    """Return a sentence for each focal pattern that says why it has no match, or empty text if it has one."""
    reasons = np.full(len(sample.focal), "", dtype=object)
    unmatched = ~matches.matched
    if matches.selection is not None:
        left_out = unmatched & matches.selection.has_candidates
        reasons[left_out] = f"Left out of the sample in which no |SMD| exceeds {matches.selection.max_smd:g}."
        unmatched &= ~left_out

    nouns = sample.nouns
    where = matcher.method.searches
    for node, patterns in matcher.group_by_search_area(np.flatnonzero(unmatched), matches.leaf).items():
        comparison_rows = sample.comparison.first_rows[matcher.tree.patterns_under(node)]
        conditions = matcher.constraints.reasons(sample.focal.first_rows[patterns], comparison_rows)
        for pattern, condition in zip(patterns, conditions, strict=True):
            if settings.ratio is None:
                reasons[pattern] = f"No {nouns.comparison_unit} in {where} has {condition}."
            elif condition:
                reasons[pattern] = f"Too few {nouns.comparison_units} are left in {where} with {condition}."
            else:
                reasons[pattern] = f"Too few {nouns.comparison_units} are left in {where}."
    return reasons


def no_match_error(sample: Sample, matcher: LeafMatcher, settings: Settings) -> InputError:
    """Return the error for a sample in which no unit could be matched."""
    nouns = sample.nouns
    needed = settings.min_ratio or settings.ratio or 1
    enough = f"a {nouns.comparison_unit}" if needed == 1 else f"{needed} {nouns.comparison_units}"
    problem = f"No {nouns.focal_unit} has {enough} in {matcher.method.searches}"
    if not matcher.constraints.conditions:
        return InputError(f"{problem}. Lower ratio, or set min_ratio=1.")
    return InputError(f"{problem} with {' and '.join(matcher.constraints.descriptions)}. Loosen exact or caliper.")
