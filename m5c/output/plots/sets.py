"""Matched sets: one in detail, and the sizes and reuse of all."""

from collections.abc import Hashable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from m5c._utils.errors import InputError, quoted
from m5c.estimation.fit import Fit
from m5c.output.plots import style


def _colours(result: Fit) -> tuple[str, ...]:
    """Of the units, and of their matches."""
    return (style.TREATED, style.CONTROL)[:: result.effects.sign]


def set_points(result: Fit, at: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[str]]:
    """A unit's candidates and itself, on the two covariates where they differ most; their shares; and the two names."""
    treated, matches, profile = result.sample.treated, result.matches, result.effects.profile[at]
    offered = matches.candidates[profile] >= 0
    x = result.sample.controls.x[matches.candidates[profile][offered]]
    shares = matches.candidate_shares[profile][offered]
    widths = np.abs(x - treated.x[profile]).sum(axis=0) * matches.weights[matches.leaf[profile]]
    shown = np.resize(np.argsort(-widths, kind="stable")[:2], 2)
    features = [result.design.features[j] for j in shown]
    origin, span = np.array([f.values[0] for f in features]), np.array([f.span for f in features])
    points, target = origin + span * x[:, shown], origin + span * treated.x[profile, shown]
    names = style.distinct(feature.name for feature in result.design.features)
    return points, target, shares, [names[j] for j in shown]


def matched_set(result: Fit, unit: Hashable | None = None, ax: Axes | None = None) -> Axes:
    """A treated unit, its candidates and its controls with their shares, on the two covariates where they
    differ most.
    """
    treated = result.sample.treated
    labels = result.design.labels[treated.rows].to_flat_index()
    if unit is not None and unit not in labels:
        raise InputError(f"No {result.sample.nouns.unit} is labelled {quoted(unit)}. result.units lists them.")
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
        label=result.sample.nouns.unit.split()[0],
        zorder=4,
    )
    ax.locator_params(nbins=5)
    style.name_axes(ax, *names)
    style.legend_above(ax)
    return ax


def set_sizes(result: Fit, ax: Axes | None = None) -> Axes:
    """How many controls each treated unit has, twins included."""
    sizes, nouns = result.sample.treated.per_row(result.effects.sets.sizes), result.sample.nouns
    return _tally(sizes[sizes > 0], _colours(result)[0], f"{nouns.pool} in the set", nouns.units, ax)


def reuse(result: Fit, ax: Axes | None = None) -> Axes:
    """How many sets each matched control is in."""
    uses = result.sample.controls.per_row(result.sample.treated.count @ (result.matches.shares > 0))
    return _tally(
        uses[uses > 0],
        _colours(result)[1],
        f"sets that the {result.sample.nouns.match} is in",
        result.sample.nouns.pool,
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
