"""The report's section on the matched sets, and the data behind its viewer, packed small enough for one page."""

import json
from typing import Any, NamedTuple

import numpy as np

from m5c._utils.words import capitalized, counted, significant_text
from m5c.data.columns.column import Column
from m5c.data.encoding import source_columns
from m5c.data.groups import pooled_sd
from m5c.estimation.fit import Fit, HoldsFit, as_fit
from m5c.estimation.imputed import PooledFit
from m5c.output import html, plots
from m5c.output.html import Block
from m5c.output.names import part_name, unit_nouns
from m5c.output.plots.sets import uses_of_patterns
from m5c.output.scales import Scale, primary_scale

# All the viewers of one report hold at most this much, so that the file can still be sent by email.
MOST_BYTES = 5_000_000
# A cell takes at least this many bytes as JSON, which gives a first guess at how many units will fit.
FEWEST_BYTES_PER_CELL = 1.7
# Beside its covariates, each row has a label, an outcome, a weight and a place in a set.
EXTRA_CELLS_PER_ROW = 4
# Each further attempt aims this far under the limit, so that few attempts are needed.
SAFETY_FACTOR = 0.9
MOST_TIES_NAMED = 3
MOST_REUSED_LISTED = 10
MOST_UNMATCHED_LISTED = 500
VALUE_DIGITS = 5
_NO_CLUSTER = -1


def matched_sets(result: Fit | HoldsFit, rows: bool = True) -> Block:
    """Return the sets' sizes and reuse, the units without a match, and with `rows` a viewer of every set."""
    fit = as_fit(result)
    if isinstance(fit, PooledFit):
        return html.stack(
            html.say("These are the matched sets of the first imputation."), matched_sets(fit.first, rows)
        )
    scale = primary_scale(fit)
    blocks = []
    for part, first_leaf in zip(fit.parts, fit.first_leaves, strict=True):
        if len(fit.parts) > 1:
            blocks.append(html.subheading(part_name(part).replace("Tree of", "Matches from", 1)))
        blocks.append(html.say(_describe_sets(part)))
        if rows:
            blocks.append(html.macro("viewer", viewer_data(part, scale, first_leaf, MOST_BYTES // len(fit.parts))))
    if rows:
        blocks.append(html.say("The HTML version of this report can show each unit beside its matches.", tone="paper"))
    else:
        blocks.append(html.say("Row-level data is left out of this report."))
    return html.stack(*blocks, _unmatched(fit, rows), _sizes_and_reuse(fit))


def _describe_sets(part: Fit) -> str:
    nouns = part.sample.nouns
    used = part.comparison_after
    sizes = part.sample.focal.per_row(part.matched_sample.sets.sizes)
    sizes = sizes[sizes > 0]
    if sizes.min() == sizes.max():
        size = counted(sizes.min(), nouns.comparison_unit)
    else:
        size = f"{sizes.min():,} to {sizes.max():,} {nouns.comparison_units} (median {np.median(sizes):,g})"
    return (
        f"Each matched {nouns.focal_unit} has {size} with a weight above zero. These sets use "
        f"{len(used.rows):,} of the {len(part.sample.comparison.rows):,} {nouns.comparison_units}, "
        f"whose effective sample size as matches is {used.effective_size:,.0f}."
    )


def _unmatched(fit: Fit, rows: bool) -> Block | None:
    """Return the reasons why some units have no match, and on screen the list of those units."""
    if not fit.n_unmatched:
        return None
    nouns = unit_nouns(fit)
    unmatched = fit.unmatched
    reasons = unmatched["reason"].value_counts().rename_axis("Reason").to_frame(capitalized(nouns.focal_units))
    summary = html.table(reasons, caption=f"{counted(fit.n_unmatched, nouns.focal_unit)} without a match, by reason.")
    if not rows:
        return summary
    title = f"The {nouns.focal_units} without a match"
    if fit.n_unmatched > MOST_UNMATCHED_LISTED:
        title += f" (the first {MOST_UNMATCHED_LISTED})"
    return html.stack(summary, html.macro("screen_fold", title, html.table(unmatched.head(MOST_UNMATCHED_LISTED))))


def _sizes_and_reuse(fit: Fit) -> Block | None:
    if fit.settings.ratio:
        return None
    images = [
        html.image(plots.set_sizes, fit, alt="The sizes of the matched sets"),
        html.image(plots.reuse, fit, alt="The reuse of matches"),
    ]
    return html.gallery(images, "The sizes of the matched sets, and the number of sets that each match is in.")


def match_distances(part: Fit) -> np.ndarray:
    """Return how far each focal pattern's matches lie from it on average, as a root mean square over covariates.

    Each covariate is measured in pooled standard deviations. The result has shape (focal patterns,).
    """
    focal = part.sample.focal
    links = part.matches.weight_matrix.tocoo()
    sds = np.array([pooled_sd(feature, part.before) or 1 for feature in part.design.features])
    differences = (focal.x[links.row] - part.sample.comparison.x[links.col]) / sds
    distances = np.sqrt((differences**2).mean(axis=1))
    return np.bincount(links.row, links.data * distances, len(focal))


def viewer_data(part: Fit, scale: Scale, first_leaf: int = 0, most_bytes: int = MOST_BYTES) -> dict[str, Any]:
    """Return the data for `templates/viewer.js`. If not all units fit in `most_bytes`, it holds the worst matched."""
    distances = match_distances(part)
    table_rows = part.sample.focal.rows
    worst_first = np.lexsort([table_rows, -distances[part.matched_sample.pattern]])
    rows_per_unit = 1 + part.matches.weight_matrix.nnz / len(distances)
    cells_per_unit = rows_per_unit * (len(source_columns(part.design.features)) + EXTRA_CELLS_PER_ROW)
    n_units = min(len(table_rows), max(1, int(most_bytes / FEWEST_BYTES_PER_CELL / cells_per_unit)))
    while True:
        units = worst_first[:n_units]
        units = units[np.argsort(table_rows[units])]
        data = _pack(part, units, distances, scale, first_leaf)
        size = len(json.dumps(data, separators=(",", ":")))
        if size <= most_bytes or n_units == 1:
            return data
        n_units = max(1, int(SAFETY_FACTOR * n_units * most_bytes / size))


class _Ties(NamedTuple):
    """The matches of some units, where rows with identical covariates form one group."""

    groups: list[np.ndarray]  # each group's places in the arrays of `MatchedSets`
    group_of_link: np.ndarray  # the group at the end of each link from a unit to a match


def _group_ties(part: Fit, patterns: np.ndarray) -> _Ties:
    """Group the matches of these focal patterns. A group loses any row that is in its unit's own cluster."""
    sets = part.matched_sample.sets
    links = part.matches.weight_matrix[patterns].tocoo()
    clusters = part.sample.clusters if part.sample.bars_own_cluster else None
    starts = np.append(0, np.cumsum(np.bincount(sets.home)))
    matched_patterns = np.searchsorted(sets.patterns, links.col).tolist()
    numbers: dict[tuple[int, int], int] = {}
    groups: list[np.ndarray] = []
    group_of_link = []
    for unit, pattern in zip(links.row, matched_patterns, strict=True):
        places = np.arange(starts[pattern], starts[pattern + 1])
        barred_cluster = _NO_CLUSTER
        if clusters is not None:
            own_cluster = clusters[part.sample.focal.first_rows[patterns[unit]]]
            is_barred = clusters[sets.rows[places]] == own_cluster
            if is_barred.any():
                places = places[~is_barred]
                barred_cluster = int(own_cluster)
        if (pattern, barred_cluster) not in numbers:
            numbers[pattern, barred_cluster] = len(groups)
            groups.append(places)
        group_of_link.append(numbers[pattern, barred_cluster])
    return _Ties(groups, np.array(group_of_link))


def _pack(part: Fit, units: np.ndarray, distances: np.ndarray, scale: Scale, first_leaf: int) -> dict[str, Any]:
    """Return the viewer's data for these places in `focal.rows`.

    In `labels` and in each column, the units come first, and then one entry for each group of tied matches.
    """
    design = part.design
    nouns = part.sample.nouns
    sets = part.matched_sample.sets
    patterns = part.matched_sample.pattern[units]
    ties = _group_ties(part, patterns)
    first_places = [group[0] for group in ties.groups]
    unit_rows = part.sample.focal.rows[units]
    shown_rows = np.concatenate([unit_rows, sets.rows[first_places]])

    row_labels = design.labels.to_flat_index().to_numpy()
    labels = [str(label) for label in row_labels[unit_rows]]
    labels += [", ".join(map(str, row_labels[sets.rows[group[:MOST_TIES_NAMED]]])) for group in ties.groups]
    outcomes = []
    for column in (design.outcome, design.followup):
        if design.has_outcome and column is not None:
            values = column.values()
            means = [values[sets.rows[group]].mean() for group in ties.groups]
            outcomes.append({"name": column.title, "values": [_brief(value) for value in (*values[unit_rows], *means)]})
    effects = part.matched_sample.by_unit[part.primary_name][units]
    leaves = part.matches.leaf[patterns]
    links = part.matches.weight_matrix[patterns]
    ends_of_sets = links.indptr[1:-1]
    return {
        "total": part.n_units,
        "unit": "Control" if part.sample.swapped else "Treated",
        "match": "Treated" if part.sample.swapped else "Control",
        "pool": nouns.comparison_units,
        "labels": labels,
        "outcomes": outcomes,
        "columns": [_pack_column(column.take(shown_rows)) for column in source_columns(design.features)],
        "ties": [len(group) for group in ties.groups],
        "tiesNamed": MOST_TIES_NAMED,
        "leaf": (first_leaf + leaves).tolist(),
        "rules": {int(first_leaf + leaf): part.tree.leaves_[leaf].rule for leaf in np.unique(leaves)},
        "effect": ["" if np.isnan(effect) else scale.show(effect) for effect in effects],
        "effectUnit": scale.unit,
        "distance": distances[patterns].round(2).tolist(),
        "sets": [groups.tolist() for groups in np.split(ties.group_of_link, ends_of_sets)],
        "weights": [weights.tolist() for weights in np.split(links.data.round(3), ends_of_sets)],
        "reused": _most_reused(part, first_places),
    }


def _pack_column(column: Column) -> dict[str, Any]:
    show = _brief if column.kind == "number" else column.show
    return {"name": column.title, "levels": [show(level) for level in column.levels], "codes": column.codes.tolist()}


def _most_reused(part: Fit, first_places: list[int]) -> list[dict[str, Any]]:
    """Return the groups of ties whose rows carry the most weight, with the number of sets that each is in."""
    sets = part.matched_sample.sets
    weights = sets.weights(part.sample.pattern_weights)[first_places]
    uses = uses_of_patterns(part)[sets.patterns[sets.home[first_places]]]
    heaviest = np.argsort(-weights, kind="stable")[:MOST_REUSED_LISTED].tolist()
    return [{"match": match, "weight": round(float(weights[match]), 1), "uses": int(uses[match])} for match in heaviest]


def _brief(value: Any) -> str:
    return significant_text(value, VALUE_DIGITS)
