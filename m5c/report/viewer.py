"""The report's matched sets, and the data behind their viewer, packed small enough for one page."""

import json
from typing import Any

import numpy as np

from m5c._utils.words import counted, effect_format
from m5c.data.encoding import source_columns
from m5c.data.groups import pooled_sd
from m5c.estimation.fit import Fit
from m5c.output import html, plots
from m5c.output.html import Block

MOST_BYTES = 5_000_000
_MOST_CELLS = 3_000_000
_TWINS_NAMED = 3


def matched_sets(result: Fit, rows: bool = True) -> Block:
    """Set sizes and reuse, and a viewer of each unit beside its matches."""
    return html.stack(*(_one_side(part, rows) for part in result.parts))


def _one_side(result: Fit, rows: bool) -> Block:
    nouns, used, sizes = result.sample.nouns, result.comparison_after, result.units["n_matched"]
    sizes = sizes[sizes > 0]
    held = f"{sizes.min():,} to {sizes.max():,} {nouns.comparison_units}, with a median of {sizes.median():,g}"
    words = (
        f"Each {nouns.focal_unit} is compared with a set of "
        f"{counted(sizes.min(), nouns.comparison_unit) if sizes.nunique() == 1 else held}. "
        f"The sets use {len(used.rows):,} of the {len(result.sample.comparison.rows):,} "
        f"{nouns.comparison_units}, whose effective "
        f"sample size is {used.effective_size:,.0f}."
    )
    if result.design.has_outcome:
        words += (
            " A unit's effect is the gap between its outcome and its matches', weighted by their shares; the "
            "effects average to the estimate."
        )
    lost = result.unmatched
    lost = lost.head(500) if rows else lost["reason"].value_counts().to_frame(nouns.focal_units.capitalize())
    caption = (
        f"{counted(result.n_unmatched, nouns.focal_unit)} without a "
        f"match{'; the first 500' if rows and result.n_unmatched > 500 else ''}."
    )
    tallies = {"The sizes of the sets": plots.set_sizes, f"The reuse of {nouns.comparison_units}": plots.reuse}
    images = [] if result.settings.ratio else [html.image(plot, result, alt=alt) for alt, plot in tallies.items()]
    return html.stack(
        html.say(words),
        html.macro("viewer", viewer_data(result)) if rows else html.say("Row-level data is left out of this report."),
        html.table(lost, caption=caption) if result.n_unmatched else None,
        html.gallery(images, f"The sizes of the sets, and the reuse of {nouns.comparison_units}.") if images else None,
    )


def viewer_data(result: Fit) -> dict[str, Any]:
    """The units in the table's order; if not all fit, the worst matched."""
    gaps, rows = match_distances(result), result.sample.focal.rows
    worst = np.lexsort([rows, -gaps[result.matched_sample.pattern]])
    cells_a_unit = (1 + result.matches.weight_matrix.nnz / len(gaps)) * (
        len(source_columns(result.design.features)) + 4
    )
    count = min(len(rows), max(1, int(_MOST_CELLS / cells_a_unit)))
    while True:
        data = _pack(result, worst[:count][np.argsort(rows[worst[:count]])], gaps)
        if (size := len(json.dumps(data, separators=(",", ":")))) <= MOST_BYTES or count == 1:
            return data
        count = max(1, int(0.9 * count * MOST_BYTES / size))


def match_distances(result: Fit) -> np.ndarray:
    """How far each pattern's matches lie from it: the root mean square over covariates, in SDs."""
    treated, controls, shares = result.sample.focal, result.sample.comparison, result.matches.weight_matrix.tocoo()
    sds = np.array([pooled_sd(feature, result.before) or 1 for feature in result.design.features])
    distances = np.sqrt((((treated.x[shares.row] - controls.x[shares.col]) / sds) ** 2).mean(axis=1))
    return np.bincount(shares.row, shares.data * distances, len(treated))


def _pack(result: Fit, units: np.ndarray, gaps: np.ndarray) -> dict[str, Any]:
    design, matches, treated, controls = (result.design, result.matches, result.sample.focal, result.sample.comparison)
    patterns, show = result.matched_sample.pattern[units], effect_format(result.effect, result.se)
    sets = result.matched_sample.sets
    links, (owners, controls_used) = matches.weight_matrix[patterns], _twins(result, patterns)
    used = sets.patterns[sets.home[[twins[0] for twins in controls_used]]]
    rows = np.concatenate([treated.rows[units], controls.first_rows[used]])
    columns = []
    for column in (source.take(rows) for source in source_columns(design.features)):
        levels = [_brief(level) if column.kind == "number" else column.show(level) for level in column.levels]
        columns.append({"name": column.title, "levels": levels, "codes": column.codes.tolist()})
    outcomes = (
        np.concatenate([treated.y[units], [controls.y[sets.places[twins]].mean() for twins in controls_used]])
        + result.sample.offset
    )
    labels = design.labels.to_flat_index().to_numpy()
    twins = [sets.rows[places[:_TWINS_NAMED]] for places in controls_used]
    nouns, firsts = result.sample.nouns, [twins[0] for twins in controls_used]
    weights, uses = (
        sets.weights(result.sample.pattern_weights)[firsts],
        (treated.count @ (matches.weight_matrix > 0))[used],
    )
    ends = links.indptr[1:-1]
    return {
        "total": result.n_units,
        "unit": nouns.focal_unit.split()[0].capitalize(),
        "match": nouns.comparison_unit.split()[0].capitalize(),
        "pool": nouns.comparison_units,
        "outcome": design.outcome.title,
        "columns": columns,
        # Row r of these is treated unit r, and then the control patterns follow.
        "y": [_brief(value) for value in outcomes],
        "labels": [str(label) for label in labels[treated.rows[units]]]
        + [", ".join(map(str, labels[t])) for t in twins],
        "twins": [len(places) for places in controls_used],
        "named": _TWINS_NAMED,
        "leaf": matches.leaf[patterns].tolist(),
        "rules": {int(leaf): result.tree.leaves_[leaf].rule for leaf in np.unique(matches.leaf[patterns])},
        "effect": [show(value) for value in result.matched_sample.by_unit[result.primary_name][units]],
        "gap": gaps[patterns].round(2).tolist(),
        "reused": [
            [at, round(float(weights[at]), 1), int(uses[at])]
            for at in np.argsort(-weights, kind="stable")[:10].tolist()
        ],
        "sets": [part.tolist() for part in np.split(owners, ends)],
        "shares": [part.tolist() for part in np.split(links.data.round(3), ends)],
    }


def _twins(result: Fit, patterns: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """For each link of these treated patterns, its number among the groups of twins; and each group's places in
    `sets`.
    """
    sets, links = result.matched_sample.sets, result.matches.weight_matrix[patterns].tocoo()
    clusters = result.sample.clusters if result.sample.bars_own_cluster else None
    starts = np.append(0, np.cumsum(np.bincount(sets.home)))
    numbers, groups, owners = dict[tuple[int, int], int](), list[np.ndarray](), []
    for unit, home in zip(links.row, np.searchsorted(sets.patterns, links.col).tolist(), strict=True):
        places, key = np.arange(starts[home], starts[home + 1]), (home, -1)
        if clusters is not None:
            own = clusters[result.sample.focal.first_rows[patterns[unit]]]
            if (barred := clusters[sets.rows[places]] == own).any():
                places, key = places[~barred], (home, int(own))
        if key not in numbers:
            numbers[key] = len(groups)
            groups.append(places)
        owners.append(numbers[key])
    return np.array(owners), groups


def _brief(value: float) -> str:
    return f"{value:.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:.5g}"
