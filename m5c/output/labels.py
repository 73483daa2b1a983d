"""Words in place of column names."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any

from m5c.data.columns.column import Column
from m5c.data.columns.spelling import tidy
from m5c.data.encoding import encode, source_columns
from m5c.estimation.fit import Fit


def relabelled(fit: Fit, labels: Mapping[Any, str]) -> Fit:
    """The fit's sides with the same numbers, whose tables, rules and plots use these words."""
    design, words = fit.design, {tidy(name): tidy(text) for name, text in labels.items()}
    repeated = [text for text in words.values() if list(words.values()).count(text) > 1]
    words = {name: f"{name}: {text}" if text in repeated else text for name, text in words.items()}
    words |= {f"{name} was missing": f"{text} was missing" for name, text in words.items()}

    def label(column: Column) -> Column:
        return replace(column, label=words.get(column.name, ""), known_counts=column.counts)

    design = replace(
        design,
        features=encode([label(column) for column in source_columns(design.features)])[0],
        outcome=label(design.outcome),
        exact=list(map(label, design.exact)),
        calipers=[(label(column), width) for column, width in design.calipers],
        cluster=design.cluster and label(design.cluster),
        subgroups=design.subgroups and label(design.subgroups),
        words=words,
    )
    sides = tuple(map(copy, fit.matched_samples))
    for side in sides:
        side.sample, side.tree = replace(side.sample, design=design), side.tree.renamed(design.features)
    return replace(fit, matched_samples=sides, sample=replace(fit.sample, design=design))
