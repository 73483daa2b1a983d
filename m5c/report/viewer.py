"""The data behind the report's matched-set viewer, packed small enough for one page."""

import json
from typing import Any

import numpy as np

from m5c.result import MatchResult
from m5c.table.encoding import source_columns
from m5c.words import effect_format

MOST_BYTES = 5_000_000
_MOST_CELLS = 3_000_000
_TWINS_NAMED = 3


def viewer_data(result: MatchResult) -> dict[str, Any]:
    """The treated units in the table's order; as many as fit."""
    order = np.argsort(result.sample.treated.rows)
    cells_a_unit = (1 + result.matches.shares.nnz / len(result.matches.leaf)) * (
        len(source_columns(result.design.features)) + 4
    )
    count = min(len(order), max(1, int(_MOST_CELLS / cells_a_unit)))
    while True:
        data = _pack(result, order[:count])
        if (size := len(json.dumps(data, separators=(",", ":")))) <= MOST_BYTES or count == 1:
            return data
        count = max(1, int(0.9 * count * MOST_BYTES / size))


def _pack(result: MatchResult, units: np.ndarray) -> dict[str, Any]:
    design, matches, treated, controls = (result.design, result.matches, result.sample.treated, result.sample.controls)
    profiles, show = result.effects.profile[units], effect_format(result.effect, result.se)
    sets = result.effects.sets
    links, (owners, controls_used) = matches.shares[profiles], _twins(result, profiles)
    used = sets.profiles[sets.home[[twins[0] for twins in controls_used]]]
    rows = np.concatenate([treated.rows[units], controls.first_rows[used]])
    columns = []
    for column in (source.take(rows) for source in source_columns(design.features)):
        levels = [_brief(level) if column.kind == "number" else column.show(level) for level in column.levels]
        columns.append({"name": column.name, "levels": levels, "codes": column.codes.tolist()})
    outcomes = (
        np.concatenate([treated.y[units], [controls.y[sets.places[twins]].mean() for twins in controls_used]])
        + result.sample.offset
    )
    labels = design.labels.to_flat_index().to_numpy()
    twins = [sets.rows[places[:_TWINS_NAMED]] for places in controls_used]
    ends = links.indptr[1:-1]
    return {
        "total": result.n_treated,
        "outcome": design.outcome.name,
        "columns": columns,
        # Row r of these is treated unit r, and then the control profiles follow.
        "y": [_brief(value) for value in outcomes],
        "labels": [str(label) for label in labels[treated.rows[units]]]
        + [", ".join(map(str, labels[t])) for t in twins],
        "twins": [len(places) for places in controls_used],
        "named": _TWINS_NAMED,
        "leaf": matches.leaf[profiles].tolist(),
        "rules": {int(leaf): result.tree.leaves_[leaf].rule for leaf in np.unique(matches.leaf[profiles])},
        "effect": [show(value) for value in result.effects.by_unit[result.headline][units]],
        "epsilon": [f"{value:.3g}" for value in matches.epsilon[profiles]],
        "a": [f"{value:.3g}" for value in matches.a[profiles]],
        "sets": [part.tolist() for part in np.split(owners, ends)],
        "shares": [part.tolist() for part in np.split(links.data.round(3), ends)],
    }


def _twins(result: MatchResult, profiles: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """For each link of these treated profiles, its number among the groups of twins; and each group's places in
    `sets`.
    """
    sets, links = result.effects.sets, result.matches.shares[profiles].tocoo()
    clusters = result.sample.clusters if result.sample.bars_own_cluster else None
    starts = np.append(0, np.cumsum(np.bincount(sets.home)))
    numbers, groups, owners = dict[tuple[int, int], int](), list[np.ndarray](), []
    for unit, home in zip(links.row, np.searchsorted(sets.profiles, links.col).tolist(), strict=True):
        places, key = np.arange(starts[home], starts[home + 1]), (home, -1)
        if clusters is not None:
            own = clusters[result.sample.treated.first_rows[profiles[unit]]]
            if (barred := clusters[sets.rows[places]] == own).any():
                places, key = places[~barred], (home, int(own))
        if key not in numbers:
            numbers[key] = len(groups)
            groups.append(places)
        owners.append(numbers[key])
    return np.array(owners), groups


def _brief(value: float) -> str:
    return f"{value:.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:.5g}"
