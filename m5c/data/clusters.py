"""Spot rows that are not independent: those that share a value of some column, and are more alike than that
explains.
"""

from collections.abc import Iterable

import numpy as np

from m5c.data.columns.column import Column

# With fewer groups than this, a column is taken for an ordinary category.
_FEWEST_GROUPS = 10
# The share of a variance that must lie between groups to matter.
_TELLING = 0.05


def can_group(column: Column) -> bool:
    """Whether the column has many values, and repeats them."""
    return len(column.levels) >= _FEWEST_GROUPS and column.counts.sum() >= 1.3 * len(column.levels)


def likeness(codes: np.ndarray, values: np.ndarray) -> float:
    """The share of the variance of `values` that lies between the groups, or 0 if chance or a curve explains it.

    People of one age are alike too, but so are those of the next age. Those of the next ID or site code are not. So
    each group's mean is set against its neighbour's, which is von Neumann's ratio.
    """
    # A group of one says nothing of how its members vary, and a few wild values must not decide.
    codes = codes.astype(np.intp)
    shared = (codes >= 0) & (np.bincount(codes + 1)[codes + 1] > 1)
    if shared.sum() < 2 * _FEWEST_GROUPS:
        return 0.0
    codes, values = codes[shared], np.clip(values[shared], *np.quantile(values[shared], [0.01, 0.99]))
    values = values - values.mean()
    totals = np.array([np.bincount(codes, terms) for terms in (None, values, values**2)])
    sizes, sums, squares = totals[:, totals[0] > 0]
    means, n_groups, spare = sums / sizes, len(sizes), len(values) - len(sizes)
    if n_groups < _FEWEST_GROUPS or not values.any():
        return 0.0
    between, scatter = sizes @ means**2, np.maximum(squares - sizes * means**2, 0)
    precision, noise = 1 / (1 / sizes[1:] + 1 / sizes[:-1]), scatter / (sizes - 1) / sizes
    jumps = precision @ np.diff(means) ** 2 / (n_groups - 1)
    # Where small groups are also the noisy ones, their own spread is the fairer yardstick.
    within = max(scatter.sum() / spare, precision @ (noise[1:] + noise[:-1]) / (n_groups - 1))
    by_chance = within * np.exp(4.5 * np.sqrt(3 / n_groups + 2 / spare))
    # A smooth curve or a few steps make small jumps beside their whole rise, the smaller the more groups there are.
    if jumps <= by_chance or jumps < np.clip(6 / n_groups, 0.05, 0.3) * between / (n_groups - 1):
        return 0.0
    variance = (jumps - within) / (2 * precision.mean())
    share = float(variance / (variance + within))
    return share if share >= _TELLING else 0.0


def repeated_units(covariates: Iterable[Column], rows: np.ndarray, y: np.ndarray) -> Column | None:
    """The numeric covariate whose values mark people or places that these rows repeat, if there is one."""
    found = [
        (round(likeness(column.codes[rows], y), 9), len(column.levels), column)
        for column in covariates
        if column.kind != "text" and can_group(column)
    ]
    strength, _, column = max(found, key=lambda item: item[:2], default=(0, 0, None))
    return column if strength else None
