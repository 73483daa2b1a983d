"""Matched sets: one in detail, and the sizes and reuse of all."""

from collections.abc import Hashable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from m5c._utils.errors import InputError, quoted
from m5c.estimation.fit import Fit, HoldsFit, as_fit
from m5c.output.plots import style


def _colours(result: Fit) -> tuple[str, ...]:
    """Of the units, and of their matches."""
    return (style.TREATED, style.CONTROL)[:: result.matched_sample.sign]


def set_points(result: Fit, at: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[str]]:
    """A unit's candidates and itself, on the two covariates where they differ most; their shares; and the two names."""
    treated, matches, pattern = result.sample.focal, result.matches, result.matched_sample.pattern[at]
    offered = matches.candidates[pattern] >= 0
    x = result.sample.comparison.x[matches.candidates[pattern][offered]]
    shares = matches.candidate_weights[pattern][offered]
    widths = np.abs(x - treated.x[pattern]).sum(axis=0) * matches.covariate_weights[matches.leaf[pattern]]
    shown = np.resize(np.argsort(-widths, kind="stable")[:2], 2)
    features = [result.design.features[j] for j in shown]
    origin, span = np.array([f.values[0] for f in features]), np.array([f.span for f in features])
    points, target = origin + span * x[:, shown], origin + span * treated.x[pattern, shown]
    names = style.distinct(feature.name for feature in result.design.features)
    return points, target, shares, [names[j] for j in shown]


def matched_set(result: Fit | HoldsFit, unit: Hashable | None = None, ax: Axes | None = None) -> Axes:
    """A treated unit, its candidates and its controls with their shares, on the two covariates where they
    differ most.
    """
    result = as_fit(result)
    treated = result.sample.focal
    labels = result.design.labels[treated.rows].to_flat_index()
    if unit is not None and unit not in labels:
        raise InputError(f"No {result.sample.nouns.focal_unit} is labelled {quoted(unit)}. result.units lists them.")
    at = int(np.argmin(treated.rows)) if unit is None else labels.get_loc(unit)
    ax = style.axes(ax, (4.6, 3.6))
    points, target, shares, names = set_points(result, at)
    chosen = shares > 0
    for point in points[chosen]:
        ax.plot(*np.array([target, point]).T, color=_colours(result)[1], linewidth=0.8, alpha=0.5)
    ax.scatter(
        points[~chosen, 0],
        points[~chosen, 1],
        s=28,
        facecolor="none",
        edgecolor=_colours(result)[1],
        alpha=0.6,
        label="candidate",
    )
    ax.scatter(
        points[chosen, 0],
        points[chosen, 1],
        s=15 + 220 * shares[chosen],
        color=_colours(result)[1],
        label="match, by share",
        zorder=3,
    )
    ax.scatter(
        target[0],
        target[1],
        s=150,
        marker="*",
        color=_colours(result)[0],
        label=result.sample.nouns.focal_unit.split()[0],
        zorder=4,
    )
    ax.locator_params(nbins=5)
    style.name_axes(ax, *names)
    style.legend_above(ax)
    return ax


def set_sizes(result: Fit | HoldsFit, ax: Axes | None = None) -> Axes:
    """How many controls each treated unit has, twins included."""
    result = as_fit(result)
    sizes, nouns = result.sample.focal.per_row(result.matched_sample.sets.sizes), result.sample.nouns
    return _tally(sizes[sizes > 0], _colours(result)[0], f"{nouns.comparison_units} in the set", nouns.focal_units, ax)


def reuse(result: Fit | HoldsFit, ax: Axes | None = None) -> Axes:
    """How many sets each matched control is in."""
    result = as_fit(result)
    uses = result.sample.comparison.per_row(result.sample.focal.count @ (result.matches.weight_matrix > 0))
    return _tally(
        uses[uses > 0],
        _colours(result)[1],
        f"sets that the {result.sample.nouns.comparison_unit} is in",
        result.sample.nouns.comparison_units,
        ax,
    )


def _tally(counts: np.ndarray, colour: str, x: str, y: str, ax: Axes | None) -> Axes:
    """Bars for whole numbers, with a long tail gathered into the last one."""
    ax, top = style.axes(ax, (4, 2.4)), int(min(counts.max(), max(np.quantile(counts, 0.98), 12)))
    if top > 40:
        ax.hist(counts, bins=np.geomspace(counts.min() / 1.1, counts.max() * 1.1, 25).tolist(), color=colour)
        ax.set_xscale("log")
    else:
        ax.bar(range(1, top + 1), np.bincount(np.minimum(counts, top), minlength=top + 1)[1:], color=colour)
        ticks = range(top, 0, -(1 + top // 13))
        ax.set_xticks(ticks, [f"{tick}+" if tick == top < counts.max() else str(tick) for tick in ticks])
    ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    style.name_axes(ax, x, y)
    return ax
