"""Spot covariates that copy the treatment, the outcome or each other, and levels that look like slips."""

import numpy as np

from m5c._utils.errors import InputError, listed, quoted
from m5c.data.columns.column import Column, example
from m5c.data.encoding import Feature, source_columns


def _same_ranks(ranks: np.ndarray, other: np.ndarray, top: int) -> bool:
    """Whether two columns order the rows alike, or in reverse. The first rows usually settle it."""
    parts = (slice(200), slice(None))
    alike = all((ranks[part] == other[part]).all() for part in parts)
    return alike or all((ranks[part] + other[part] == top).all() for part in parts)


def _is_copy(column: Column, other: Column) -> bool:
    """Whether one column is the other, relabelled or in another unit."""
    count = len(column.levels)
    if count != len(other.levels) or not _same_ranks(column.codes, other.codes, count - 1):
        return False
    if count == 2 or "text" in (column.kind, other.kind):
        return True
    return bool(abs(np.corrcoef(column.values(), other.values())[0, 1]) > 1 - 1e-9)


def check_copies(features: list[Feature], is_treated: np.ndarray, outcome: Column) -> None:
    n_treated = int(is_treated.sum())
    for feature in features:
        column = feature.column
        ones = column.counts[-1 if feature.level is None else feature.level]
        sized = len(feature.values) == 2 and ones in (n_treated, len(is_treated) - n_treated)
        if sized and _same_ranks(feature.ranks(), is_treated.view(np.int8), 1):
            copied = "treatment"
        elif _is_copy(column, outcome):
            copied = "outcome"
        else:
            continue
        raise InputError(f"Covariate {quoted(column.name)} is a copy of the {copied}. Leave it out.")


def lone_levels(features: list[Feature]) -> list[str]:
    """A level that one row has is often a typing slip."""
    return [
        f"{quoted(column.name)} has a level that only one row has{example(listed(map(quoted, lone), 4))}."
        for column in source_columns(features)
        if column.kind == "text" and len(lone := column.levels[column.counts == 1])
    ]


def repeats(features: list[Feature]) -> list[str]:
    notes, seen = [], dict[tuple[int, int], list[Column]]()
    for column in source_columns(features):
        alike = seen.setdefault((len(column.levels), int(column.counts.max())), [])
        if twin := next((other for other in alike if _is_copy(column, other)), None):
            notes.append(f"{quoted(column.name)} repeats {quoted(twin.name)}; the two share one weight.")
        alike.append(column)
    return notes
