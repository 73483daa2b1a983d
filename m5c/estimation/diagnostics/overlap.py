"""Warn when matched units have covariate values that nobody in the other group has."""

from collections.abc import Iterator

import numpy as np

from m5c._utils.errors import listed
from m5c.data.encoding import Feature
from m5c.data.patterns import CovariatePatterns
from m5c.estimation.diagnostics.chance import run_by_chance
from m5c.estimation.diagnostics.finding import Finding, Kind
from m5c.estimation.fit import Fit

# A smaller share of the units than this cannot move an average far, however badly they are matched.
SMALLEST_SHARE = 0.02
# One or two patients with a rare level are no reason to doubt a study, however small it is.
FEWEST_UNITS = 3


def count_beyond(focal_values: np.ndarray, comparison_values: np.ndarray) -> int:
    """Return how many focal values lie outside the range of the comparison values."""
    is_outside = (focal_values < comparison_values.min()) | (focal_values > comparison_values.max())
    return int(np.count_nonzero(is_outside))


def count_outside_range(
    focal: CovariatePatterns, comparison: CovariatePatterns, is_counted: np.ndarray | None = None
) -> np.ndarray:
    """Return, for each of the p encoded columns, how many focal units lie outside the comparison group's range.

    `is_counted` has an entry for each focal pattern. By default all of them count.
    """
    is_outside = (focal.x < comparison.x.min(axis=0)) | (focal.x > comparison.x.max(axis=0))
    counts = focal.count if is_counted is None else focal.count * is_counted
    return counts @ is_outside


def find_warnings(fit: Fit) -> Iterator[Finding]:
    """Yield at most one warning, which covers both directions of matching and every level of `subgroups`."""
    features = fit.design.features
    n_matched = fit.n_units - fit.n_unmatched
    sentences = []
    columns: list[str] = []
    for swapped in (False, True):
        parts = [part for part in fit.parts if part.sample.swapped == swapped]
        if not parts:
            continue
        counts = np.sum([_outside_beyond_chance(part) for part in parts], axis=0)
        order = np.argsort(-counts, kind="stable")
        affected = order[counts[order] >= max(FEWEST_UNITS, SMALLEST_SHARE * n_matched)]
        if len(affected) == 0:
            continue
        nouns = parts[0].sample.nouns
        where = "" if fit.design.subgroups is None else " in their subgroup"
        gaps = listed(f"{_describe_gap(features[index], parts)} ({counts[index]:,})" for index in affected)
        sentences.append(f"Some {nouns.focal_units} have values that no {nouns.comparison_unit}{where} has: {gaps}.")
        columns += [features[index].column.name for index in affected]
    if not sentences:
        return
    sentences.append("They are matched to units that differ from them, and no method can find better matches.")
    advice = (
        "Restrict the study to the range that both groups share, for example with exact or caliper, or merge rare "
        "levels."
    )
    yield Finding(Kind.POOR_OVERLAP, " ".join(sentences), advice, tuple(dict.fromkeys(columns)))


def _outside_beyond_chance(part: Fit) -> np.ndarray:
    """Return the matched units outside the range of each encoded column, or 0 where chance explains them."""
    sample = part.sample
    counts = count_outside_range(sample.focal, sample.comparison, part.matches.matched)
    rows = np.concatenate([sample.focal.rows, sample.comparison.rows])
    focal_share = len(sample.focal.rows) / len(rows)
    # Any number could stand out by chance at either of its ends. An indicator can do so only if its level is rare, as
    # few levels are, so indicators get no correction for multiple comparisons.
    is_indicator = np.array([len(feature.values) == 2 for feature in part.design.features])
    by_chance = np.where(is_indicator, run_by_chance(focal_share, 1), run_by_chance(focal_share, 2 * len(counts)))
    if sample.model_clusters is not None:
        # The rows of a cluster often share a value, and then they fall outside the range together.
        by_chance *= len(rows) / len(np.unique(sample.model_clusters[rows]))
    return np.where(counts > by_chance, counts, 0)


def _describe_gap(feature: Feature, parts: list[Fit]) -> str:
    """Name the level that the comparison group lacks, or else the column on which its range is too narrow."""
    if len(feature.values) > 2:
        return f"{feature.name} outside their range"
    comparison_has_higher_value = all(feature.ranks(part.sample.comparison.rows).any() for part in parts)
    if comparison_has_higher_value:
        return feature.condition(None, 0)
    return feature.condition(0, None)
