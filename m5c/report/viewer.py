"""The data behind the report's matched-set viewer, packed small enough for one page."""

import json
from typing import Any

import numpy as np

from m5c.result import MatchResult
from m5c.summary import effect_format
from m5c.table.encoding import source_columns

MOST_BYTES = 5_000_000
_MOST_CELLS = 3_000_000
_TWINS_NAMED = 3


def viewer_data(result: MatchResult) -> dict[str, Any]:
    """The treated units in the table's order; as many as fit."""
    order = np.argsort(result.sample.treated.rows)
    cells_a_unit = (1 + result.matches.chosen.sum(axis=1).mean()) * (len(source_columns(result.design.features)) + 4)
    count = min(len(order), max(1, int(_MOST_CELLS / cells_a_unit)))
    while True:
        data = _pack(result, order[:count])
        if (size := len(json.dumps(data, separators=(",", ":")))) <= MOST_BYTES or count == 1:
            return data
        count = max(1, int(0.9 * count * MOST_BYTES / size))


def _pack(result: MatchResult, units: np.ndarray) -> dict[str, Any]:
    design, matches, treated, controls = (
        result.design,
        result.matches,
        result.sample.treated,
        result.sample.controls,
    )
    profiles, show = result.effects.profile[units], effect_format(result.att, result.se)
    links = matches.shares[profiles]
    used, places = np.unique(links.indices, return_inverse=True)
    rows = np.concatenate([treated.rows[units], controls.first_rows[used]])
    columns = []
    for column in (source.take(rows) for source in source_columns(design.features)):
        levels = [_brief(level) if column.kind == "number" else column.show(level) for level in column.levels]
        columns.append({"name": column.name, "levels": levels, "codes": column.codes.tolist()})
    outcomes = np.concatenate([treated.y[units], controls.mean[used]]) + result.sample.offset
    labels = design.labels.to_flat_index().to_numpy()
    twins = [controls.rows[controls.start[k] : controls.start[k + 1]][:_TWINS_NAMED] for k in used]
    ends = links.indptr[1:-1]
    return {
        "total": result.n_treated,
        "outcome": design.outcome.name,
        "columns": columns,
        # Row r of these is treated unit r, and then the control profiles follow.
        "y": [_brief(value) for value in outcomes],
        "labels": [str(label) for label in labels[treated.rows[units]]]
        + [", ".join(map(str, labels[t])) for t in twins],
        "twins": controls.count[used].tolist(),
        "named": _TWINS_NAMED,
        "leaf": matches.leaf[profiles].tolist(),
        "rules": {int(leaf): result.tree.leaves_[leaf].rule for leaf in np.unique(matches.leaf[profiles])},
        "effect": [show(value) for value in result.effects.by_unit[result.headline][units]],
        "corrected": result.headline == "m5c_bc",
        "epsilon": [f"{value:.3g}" for value in matches.epsilon[profiles]],
        "a": [f"{value:.3g}" for value in matches.a[profiles]],
        "sets": [part.tolist() for part in np.split(places, ends)],
        "shares": [part.tolist() for part in np.split(links.data.round(3), ends)],
    }


def _brief(value: float) -> str:
    return f"{value:.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:.5g}"
