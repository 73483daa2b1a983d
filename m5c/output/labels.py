"""Give a finished match the user's own words in place of its column names."""

from collections import Counter
from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any

from m5c.data.columns.column import Column
from m5c.data.columns.spelling import tidy
from m5c.data.design import Design
from m5c.data.encoding import encode, source_columns
from m5c.estimation.fit import Fit
from m5c.estimation.imputed import PooledFit


def relabelled(fit: Fit, labels: Mapping[Any, str]) -> Fit:
    """Return a fit with the same numbers, whose tables, rules and plots use these words for the columns."""
    if isinstance(fit, PooledFit):
        return fit.relabelled(lambda imputation: relabelled(imputation, labels))
    design = _relabelled_design(fit.design, _distinct_words(labels))
    matched_samples = []
    for original in fit.matched_samples:
        # A shallow copy keeps the matches and whatever has been computed from them.
        matched = copy(original)
        matched.sample = replace(original.sample, design=design)
        matched.tree = original.tree.renamed(design.features)
        matched_samples.append(matched)
    return replace(fit, matched_samples=tuple(matched_samples), sample=replace(fit.sample, design=design))


def _distinct_words(labels: Mapping[Any, str]) -> dict[str, str]:
    """Return each column's words, and those of its missing-value indicator. A shared label gains the column's name."""
    given = {tidy(name): tidy(text) for name, text in labels.items()}
    uses = Counter(given.values())
    words = {}
    for name, text in given.items():
        words[name] = f"{name}: {text}" if uses[text] > 1 else text
        words[f"{name} was missing"] = f"{words[name]} was missing"
    return words


def _relabelled_design(design: Design, words: dict[str, str]) -> Design:
    def labelled(column: Column) -> Column:
        return replace(column, label=words.get(column.name, ""), known_counts=column.counts)

    features, _ = encode([labelled(column) for column in source_columns(design.features)])
    return replace(
        design,
        features=features,
        outcome=labelled(design.outcome),
        exact=[labelled(column) for column in design.exact],
        calipers=[(labelled(column), width) for column, width in design.calipers],
        cluster=None if design.cluster is None else labelled(design.cluster),
        subgroups=None if design.subgroups is None else labelled(design.subgroups),
        followup=None if design.followup is None else labelled(design.followup),
        words=words,
    )
