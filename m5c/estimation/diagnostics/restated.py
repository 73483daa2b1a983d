"""Covariates that say again what the outcome or the treatment says. Matching on one hides the effect."""

from collections.abc import Iterator

import numpy as np

from m5c._utils.errors import quoted
from m5c.data.columns.column import Column, from_numbers
from m5c.data.encoding import source_columns
from m5c.estimation.diagnostics.overlap import beyond_controls
from m5c.estimation.fit import Fit

_FEWEST_ROWS = 5


def find_warnings(fit: Fit) -> Iterator[str]:
    design, outcome = fit.design, fit.design.outcome
    for column in source_columns(design.features):
        if design.has_outcome and restates(_in_order_of(column, outcome), outcome):
            yield (
                f"Covariate {quoted(column.name)} restates the outcome: it orders the rows as {quoted(outcome.name)} "
                "does, as a rounded, logged or cut copy would. Matching on it hides the effect. Leave it out."
            )
    apart: dict[Column, int] = {}
    for feature, count, smd in zip(design.features, beyond_controls(fit), fit.balance["smd_before"], strict=True):
        apart[feature.column] = apart.get(feature.column, 0) + (fit.n_units if abs(smd) > 4 else count)
    for column, count in apart.items():
        if count > max(len(fit.sample.focal.rows) / 2, _FEWEST_ROWS):
            yield (
                f"Covariate {quoted(column.name)} all but gives the treatment away: hardly a row shares the values "
                "that most of the other group have. If it restates or follows the treatment, leave it out. If it "
                "decided the treatment, matching cannot find the effect."
            )


def _in_order_of(column: Column, outcome: Column) -> Column:
    """A category such as low, normal and high, with its levels ordered by their mean outcome."""
    if column.kind != "text":
        return column
    means = np.bincount(column.codes, outcome.codes) / column.counts
    return from_numbers(column.name, np.argsort(np.argsort(means))[column.codes])


def restates(column: Column, outcome: Column) -> bool:
    """Whether one is a monotone function of the other, or within a hair of it."""
    coarse, fine = sorted((column, outcome), key=lambda one: len(one.levels))
    if len(coarse.codes) - coarse.counts.max() < _FEWEST_ROWS:
        return False
    ranks = [np.cumsum(one.counts) - (one.counts + len(one.codes)) / 2 for one in (coarse, fine)]
    spreads = [one.counts @ rank**2 for one, rank in zip((coarse, fine), ranks, strict=True)]
    product = abs(ranks[0] @ np.bincount(coarse.codes, ranks[1][fine.codes]))
    if len(coarse.levels) > 20:
        return bool(product > 0.997 * np.sqrt(spreads[0] * spreads[1]))
    # If the coarse one is cut from the fine one, each group's mean rank is the same by both.
    if product < 0.99 * spreads[0]:
        return False
    # A covariate with a huge effect parts the outcomes too, but leaves a valley between them. A cut leaves none.
    values = fine.values()
    low, high = sorted((values[coarse.codes == at] for at in np.argsort(-coarse.counts)[:2]), key=np.median)
    valley = np.quantile(high, 0.1) - np.quantile(low, 0.9)
    apart = ((values > low.max()) & (values < high.min())).any()
    return bool(fine is column or apart or valley <= max(low.std(), high.std(), np.diff(fine.levels).min()))
