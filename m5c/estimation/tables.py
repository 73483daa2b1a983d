"""The matched sets as tables, under the user's own row labels."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np
import pandas as pd

from m5c.data.columns.names import free_name
from m5c.data.design import Design
from m5c.data.groups import Group, GroupPair, moments, pooled_sd
from m5c.estimation.matched_sample import MatchedSample


def units(matched: MatchedSample) -> pd.DataFrame:
    """Return one row for each focal unit, indexed by its position in the table."""
    focal = matched.sample.focal
    columns = {
        "leaf": focal.per_row(matched.matches.leaf),
        "effect": matched.by_unit[matched.primary_name],
        "n_matched": focal.per_row(matched.sets.sizes),
        "epsilon": focal.per_row(matched.matches.epsilon),
        "a": focal.per_row(matched.matches.a),
    }
    return pd.DataFrame(columns, index=focal.rows)


def unmatched(matched: MatchedSample) -> pd.DataFrame:
    """Return the leaf and the reason for each focal unit that has no match, indexed by its position in the table."""
    units = np.flatnonzero(~matched.matches.matched[matched.pattern])
    patterns = matched.pattern[units]
    columns = {"leaf": matched.matches.leaf[patterns], "reason": matched.matches.reasons[patterns]}
    return pd.DataFrame(columns, index=matched.sample.focal.rows[units])


def pairs(matched: MatchedSample) -> pd.DataFrame:
    """Return one row for each pair of a focal unit and one of its matches, in the table's order of the focal units."""
    sample = matched.sample
    sets = matched.sets
    units_in_table_order = np.argsort(sample.focal.rows)
    pair_positions, places, weights = sets.pairs(matched.pattern[units_in_table_order])
    pair_units = units_in_table_order[pair_positions]
    distances = _distances(matched, matched.pattern[pair_units], sets.patterns[sets.home[places]])

    labels = sample.design.labels.to_flat_index()
    focal_labels = labels[sample.focal.rows[pair_units]]
    comparison_labels = labels[sets.rows[places]]
    if matched.focal_is_treated:
        columns = {"treated": focal_labels, "control": comparison_labels}
    else:
        columns = {"treated": comparison_labels, "control": focal_labels}
    return pd.DataFrame({**columns, "weight": weights, "distance": distances})


def _distances(matched: MatchedSample, focal_patterns: np.ndarray, comparison_patterns: np.ndarray) -> np.ndarray:
    """Return the distance within each pair of patterns. Exact ties repeat a pair many times, so each is done once."""
    sample = matched.sample
    matches = matched.matches
    pair_codes = focal_patterns * len(sample.comparison) + comparison_patterns
    distinct_codes, position = np.unique(pair_codes, return_inverse=True)
    focal, comparison = np.divmod(distinct_codes, len(sample.comparison))
    covariate_weights = matches.covariate_weights[matches.leaf[focal]] ** matches.distance_power
    squared_gaps = (sample.comparison.x[comparison] - sample.focal.x[focal]) ** 2
    return np.sqrt((covariate_weights * squared_gaps).sum(axis=1))[position]


def first_leaves(matched_samples: Sequence[MatchedSample]) -> list[int]:
    """Return the number of each tree's first leaf, when the leaves of all the trees are numbered in one sequence."""
    sizes = [matched.tree.n_leaves for matched in matched_samples]
    return [0, *accumulate(sizes[:-1])]


def stacked(tables: Sequence[pd.DataFrame], matched_samples: Sequence[MatchedSample], estimand: str) -> pd.DataFrame:
    """Stack one table for each matched sample, and add the columns that say which sample a row is about."""
    marked = []
    for table, matched, first_leaf in zip(tables, matched_samples, first_leaves(matched_samples), strict=True):
        if "leaf" in table:
            table = table.assign(leaf=table["leaf"] + first_leaf)
        if estimand == "ate":
            table = table.assign(matched_for="treated" if matched.focal_is_treated else "control")
        if matched.sample.subgroup is not None:
            table = table.assign(subgroup=matched.sample.subgroup)
        marked.append(table)
    return pd.concat(marked)


def with_labels(table: pd.DataFrame, design: Design) -> pd.DataFrame:
    """Return a table that is indexed by position in the user's table, in that order and under the user's labels."""
    table = table.sort_index()
    return table.set_axis(design.labels[table.index])


def matched_data(matched_samples: Sequence[MatchedSample], after: GroupPair, with_sets: bool) -> pd.DataFrame:
    """Return the matched rows as the user gave them, plus `weight`, `leaf` and, if asked, the number of their `set`.

    Where the table already has such a column, ours is `m5c_weight`, `m5c_leaf` or `m5c_set`.
    """
    frame = matched_samples[0].sample.design.frame
    weights = np.zeros(len(frame))
    for group in after:
        weights[group.rows] = group.row_weights
    added = {"weight": weights, "leaf": _leaf_of_each_row(matched_samples, len(frame))}
    if with_sets:
        added = {"set": _set_of_each_row(matched_samples, len(frame)), **added}

    rows = np.flatnonzero(weights)
    data = frame.iloc[rows].copy()
    for name, values in added.items():
        data[free_name(name, data.columns)] = values[rows]
    return data


def _leaf_of_each_row(matched_samples: Sequence[MatchedSample], n_rows: int) -> np.ndarray:
    """Return each row's leaf. An ATE has two trees, and this is the leaf in the one that was grown on the controls."""
    leaves = np.zeros(n_rows, dtype=np.int64)
    for matched, first_leaf in zip(matched_samples, first_leaves(matched_samples), strict=True):
        if matched.focal_is_treated != matched_samples[0].focal_is_treated:
            continue
        for patterns in (matched.sample.focal, matched.sample.comparison):
            leaves[patterns.rows] = first_leaf + patterns.per_row(matched.tree.route(patterns.x))
    return leaves


def _set_of_each_row(matched_samples: Sequence[MatchedSample], n_rows: int) -> np.ndarray:
    """Return each row's matched set in 1:k matching. Sets are numbered from 1, in the order of their focal units."""
    matched_focal_rows = np.concatenate([matched.sample.focal.rows[matched.matched()] for matched in matched_samples])
    sets = np.zeros(n_rows, dtype=np.int64)
    sets[np.sort(matched_focal_rows)] = np.arange(1, len(matched_focal_rows) + 1)
    for matched in matched_samples:
        # Without replacement, every row is a pattern of its own, and a unit's candidates are its matches.
        candidates = matched.matches.candidates
        unit, slot = np.nonzero(candidates >= 0)
        sets[matched.sample.comparison.rows[candidates[unit, slot]]] = sets[matched.sample.focal.rows[unit]]
    return sets


def dropped_comparison(matched_samples: Sequence[MatchedSample], before: GroupPair) -> pd.DataFrame | None:
    """Compare the focal units that were matched with those that were not, or return None if all were matched.

    There is one row for each encoded covariate. `kept` and `dropped` are weighted means in the data's own units, and
    `smd` is kept minus dropped, in the pooled SDs of the balance table.
    """
    rows = np.concatenate([matched.sample.focal.rows for matched in matched_samples])
    weights = np.concatenate([matched.sample.unit_weights for matched in matched_samples])
    is_kept = np.concatenate([matched.matches.matched[matched.pattern] for matched in matched_samples])
    if is_kept.all():
        return None
    kept = Group(rows[is_kept], weights[is_kept])
    dropped = Group(rows[~is_kept], weights[~is_kept])

    table = {}
    for feature in matched_samples[0].sample.design.features:
        kept_mean = moments(feature, kept).mean
        dropped_mean = moments(feature, dropped).mean
        sd = pooled_sd(feature, before)
        table[feature.name] = {
            "kept": feature.values[0] + feature.span * kept_mean,
            "dropped": feature.values[0] + feature.span * dropped_mean,
            "smd": (kept_mean - dropped_mean) / sd if sd > 0 else np.nan,
        }
    return pd.DataFrame.from_dict(table, orient="index").rename_axis("covariate")
