"""Plots of the matched sets: one set in detail, the sets' sizes, and how often a match is reused."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator

from m5c._utils.errors import InputError, quoted
from m5c._utils.words import capitalized
from m5c.estimation.fit import Fit, HoldsFit, as_fit
from m5c.output.names import unit_nouns
from m5c.output.plots import style

# Counts above this quantile share the last bar, unless that would leave fewer bars than FEWEST_BARS.
TAIL_QUANTILE = 0.98
FEWEST_BARS = 12
# Counts that need more bars than this are drawn as a histogram on a log scale.
MOST_BARS = 40


class _Colours(NamedTuple):
    focal: str
    comparison: str


def _colours(fit: Fit) -> _Colours:
    if fit.estimand == "att":
        return _Colours(focal=style.TREATED, comparison=style.CONTROL)
    if fit.estimand == "atc":
        return _Colours(focal=style.CONTROL, comparison=style.TREATED)
    # In an ATE, both groups play both roles.
    return _Colours(focal=style.MUTED, comparison=style.MUTED)


class SetPoints(NamedTuple):
    """A focal unit and its candidates on two covariates, in the data's own units."""

    candidates: np.ndarray  # (candidates, 2)
    unit: np.ndarray  # (2,)
    weights: np.ndarray  # each candidate's matching weight, which is 0 if it is not a match
    names: list[str]


def set_points(part: Fit, position: int) -> SetPoints:
    """Return a unit and its candidates on the two covariates where their weighted differences are largest.

    `part` has one tree, and `position` is the unit's place in its `sample.focal.rows`.
    """
    matches = part.matches
    pattern = part.matched_sample.pattern[position]
    is_candidate = matches.candidates[pattern] >= 0
    candidates = part.sample.comparison.x[matches.candidates[pattern][is_candidate]]
    unit = part.sample.focal.x[pattern]
    differences = np.abs(candidates - unit).sum(axis=0) * matches.covariate_weights[matches.leaf[pattern]]
    # With a single covariate, `resize` puts it on both axes.
    columns = np.resize(np.argsort(-differences, kind="stable")[:2], 2)

    features = part.design.features
    lowest = np.array([features[column].values[0] for column in columns])
    spans = np.array([features[column].span for column in columns])
    names = style.distinct(feature.name for feature in features)
    return SetPoints(
        candidates=lowest + spans * candidates[:, columns],
        unit=lowest + spans * unit[columns],
        weights=matches.candidate_weights[pattern][is_candidate],
        names=[names[column] for column in columns],
    )


def _find_unit(fit: Fit, label: Hashable | None) -> tuple[Fit, int]:
    """Return the part in which a unit is matched, and its place there. With no label, take the table's first unit."""
    if label is None:
        part = min(fit.parts, key=lambda part: part.sample.focal.rows.min())
        return part, int(np.argmin(part.sample.focal.rows))
    for part in fit.parts:
        labels = fit.design.labels[part.sample.focal.rows].to_flat_index()
        if label in labels:
            return part, labels.get_loc(label)
    raise InputError(f"No {unit_nouns(fit).focal_unit} is labelled {quoted(label)}. result.units lists them.")


def matched_set(result: Fit | HoldsFit, unit: Hashable | None = None, ax: Axes | None = None) -> Axes:
    """Plot one unit with its candidates and its matches, on the two covariates where they differ most.

    Parameters
    ----------
    result : MatchResult
    unit : label, optional
        A label in the index of `result.units`. By default, the first.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    part, position = _find_unit(as_fit(result), unit)
    points = set_points(part, position)
    colours = _colours(part)
    is_match = points.weights > 0
    matches = points.candidates[is_match]
    others = points.candidates[~is_match]
    unit_x, unit_y = points.unit

    ax = style.axes(ax, (4.6, 3.6))
    for match_x, match_y in matches:
        ax.plot([unit_x, match_x], [unit_y, match_y], color=colours.comparison, linewidth=0.8, alpha=0.5)
    ax.scatter(others[:, 0], others[:, 1], 28, facecolor="none", edgecolor=colours.comparison, label="candidate")
    areas = 15 + 220 * points.weights[is_match]
    ax.scatter(matches[:, 0], matches[:, 1], areas, color=colours.comparison, label="match, by weight", zorder=3)
    group = "control" if part.sample.swapped else "treated"
    ax.scatter(unit_x, unit_y, 150, marker="*", color=colours.focal, label=group, zorder=4)
    ax.locator_params(nbins=5)
    style.name_axes(ax, *points.names)
    style.legend_above(ax)
    return ax


def set_sizes(result: Fit | HoldsFit, ax: Axes | None = None) -> Axes:
    """Plot how many matches each unit has. Exact ties are all counted.

    Parameters
    ----------
    result : MatchResult
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    fit = as_fit(result)
    sizes = np.concatenate([part.sample.focal.per_row(part.matched_sample.sets.sizes) for part in fit.parts])
    nouns = unit_nouns(fit)
    ax = _draw_counts(sizes[sizes > 0], _colours(fit).focal, ax)
    style.name_axes(ax, f"{capitalized(nouns.comparison_units)} in the set", capitalized(nouns.focal_units))
    return ax


def reuse(result: Fit | HoldsFit, ax: Axes | None = None) -> Axes:
    """Plot how many matched sets each match belongs to.

    Parameters
    ----------
    result : MatchResult
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    fit = as_fit(result)
    uses = np.concatenate([part.sample.comparison.per_row(uses_of_patterns(part)) for part in fit.parts])
    nouns = unit_nouns(fit)
    ax = _draw_counts(uses[uses > 0], _colours(fit).comparison, ax)
    style.name_axes(ax, f"Sets that the {nouns.comparison_unit} is in", capitalized(nouns.comparison_units))
    return ax


def uses_of_patterns(part: Fit) -> np.ndarray:
    """Return the number of matched sets that hold each covariate pattern of the comparison group."""
    return part.sample.focal.count @ (part.matches.weight_matrix > 0)


def _draw_counts(counts: np.ndarray, colour: str, ax: Axes | None) -> Axes:
    """Draw one bar for each whole number from 1, with a long tail gathered into the last bar."""
    ax = style.axes(ax, (4, 2.4))
    largest = counts.max()
    last_bar = int(min(largest, max(np.quantile(counts, TAIL_QUANTILE), FEWEST_BARS)))
    if last_bar > MOST_BARS:
        edges = np.geomspace(counts.min() / 1.1, largest * 1.1, 25)
        ax.hist(counts, bins=edges.tolist(), color=colour)
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        ax.xaxis.set_major_formatter("{x:,.0f}")
        ax.minorticks_off()
    else:
        heights = np.bincount(np.minimum(counts, last_bar), minlength=last_bar + 1)[1:]
        ax.bar(range(1, last_bar + 1), heights, color=colour)
        every = 1 + last_bar // (FEWEST_BARS + 1)
        ticks = range(last_bar, 0, -every)
        labels = [str(tick) for tick in ticks]
        if last_bar < largest:
            labels[0] += "+"
        ax.set_xticks(ticks, labels)
    ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    return ax
