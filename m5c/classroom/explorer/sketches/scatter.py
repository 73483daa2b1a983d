"""Draw the leaves on the data, and one matched set. Both use the same axes, which no slider moves."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from m5c._utils.words import counted
from m5c.classroom.explorer.sketches.canvas import INK, Axis, Plot, shorten
from m5c.classroom.explorer.sketches.tree import visible_tips
from m5c.data.encoding import Feature
from m5c.estimation.fit import Fit
from m5c.matching.tree.model_tree import CausalM5Tree
from m5c.output.html import Block
from m5c.output.plots import style

WIDTH = 310
HEIGHT = 196
# More points than this would hide one another, and slow the browser.
MOST_POINTS = 600
POINT_DIAMETER = 5
# A match's disc grows from the first radius, at no weight, by the second, at a weight of 1.
SMALLEST_RADIUS = 2.5
RADIUS_FOR_WEIGHT = 6.0


class Axes(NamedTuple):
    """The positions of the two encoded columns to plot, and the words to use for column names."""

    x: int
    y: int
    labels: Mapping[str, str]


class Region(NamedTuple):
    """The part of the plot that a node of the tree covers, in pixels."""

    left: float
    right: float
    top: float
    bottom: float


def default_axes(fit: Fit, labels: Mapping[str, str]) -> Axes:
    """Return the two columns that show the tree best.

    They are those that split the most rows, or failing that, those with the most weight in matching. A column with two
    values comes last, because its points would all fall on two lines.
    """
    features = fit.design.features
    rows_split = np.zeros(len(features))
    for node in fit.tree.nodes_:
        if node.children and node.split:
            rows_split[node.split.feature] += node.fit.n
    weights = fit.matches.covariate_weights.mean(axis=0)

    def merit(position: int) -> tuple[bool, float, float]:
        return len(features[position].values) > 2, rows_split[position], weights[position]

    ranked = sorted(range(len(features)), key=merit, reverse=True)
    second = ranked[1] if len(ranked) > 1 else ranked[0]
    return Axes(ranked[0], second, labels)


def leaves(part: Fit, axes: Axes) -> Block:
    """Return a scatter plot of the rows that the tree was grown on, in the colours of their leaves."""
    plot = _empty_plot(part, axes)
    patterns = part.sample.comparison.x
    step = math.ceil(len(patterns) / MOST_POINTS)
    shown = patterns[::step]
    positions = _positions(plot, part, axes, shown)
    leaf_numbers = part.tree.route(shown)
    tips = visible_tips(part.tree)
    for tip in tips:
        is_in_tip = (leaf_numbers >= tip.leaves.start) & (leaf_numbers < tip.leaves.stop)
        plot.cloud(positions[is_in_tip], POINT_DIAMETER, tip.colour)
    whole_plot = Region(plot.left, plot.right, plot.top, plot.bottom)
    _draw_splits(plot, part.tree, axes, {tip.node for tip in tips}, 0, whole_plot)

    noun = part.sample.nouns.comparison_units
    title = f"The {noun}, by leaf." if step == 1 else f"Some {noun}, by leaf."
    return plot.figure(title, "Lines are splits.")


def _draw_splits(plot: Plot, tree: CausalM5Tree, axes: Axes, tips: set[int], position: int, region: Region) -> None:
    """Draw the splits at and under a node. One on a column that is not plotted shows only in the colours."""
    node = tree.nodes_[position]
    if position in tips or not (node.children and node.split):
        return
    values = tree.features_[node.split.feature].values
    threshold = (values[node.split.rank] + values[node.split.rank + 1]) / 2
    lower = region
    upper = region
    if node.split.feature == axes.x:
        x = plot.x(threshold)
        plot.line([(x, region.top), (x, region.bottom)], INK, stroke_width=1.5)
        lower = region._replace(right=x)
        upper = region._replace(left=x)
    elif node.split.feature == axes.y:
        y = plot.y(threshold)
        plot.line([(region.left, y), (region.right, y)], INK, stroke_width=1.5)
        lower = region._replace(top=y)
        upper = region._replace(bottom=y)
    _draw_splits(plot, tree, axes, tips, node.children[0], lower)
    _draw_splits(plot, tree, axes, tips, node.children[1], upper)


def matched_set(part: Fit, row: int, axes: Axes) -> Block:
    """Return a scatter plot of the unit in this row of the table, its candidates and its matches."""
    plot = _empty_plot(part, axes)
    sample = part.sample
    unit = np.flatnonzero(sample.focal.rows == row)[0]
    pattern = part.matched_sample.pattern[unit]
    is_candidate = part.matches.candidates[pattern] >= 0
    candidates = part.matches.candidates[pattern, is_candidate]
    weights = part.matches.candidate_weights[pattern, is_candidate]

    if sample.swapped:
        focal_colour, comparison_colour = style.CONTROL, style.TREATED
    else:
        focal_colour, comparison_colour = style.TREATED, style.CONTROL
    unit_x, unit_y = _positions(plot, part, axes, sample.focal.x[[pattern]])[0]
    for (x, y), weight in zip(_positions(plot, part, axes, sample.comparison.x[candidates]), weights, strict=True):
        is_match = weight > 0
        if is_match:
            plot.line([(x, y), (unit_x, unit_y)], comparison_colour, opacity=0.4)
        plot.dot(x, y, SMALLEST_RADIUS + RADIUS_FOR_WEIGHT * math.sqrt(weight), comparison_colour, filled=is_match)
    # The star is an outline, so that it does not hide a close match.
    plot.text(unit_x, unit_y, "★", fill=focal_colour, fill_opacity=0.35, stroke=focal_colour, font_size=24)

    label = shorten(str(part.design.labels[row]), WIDTH / 5)
    if not weights.any():
        return plot.figure(f"★ Row {label} has no match.")
    n_matches = sample.comparison.count[candidates[weights > 0]].sum()
    title = f"★ Row {label}, ● {counted(n_matches, 'match', 'matches')}"
    return plot.figure(title, "" if weights.all() else "○ not chosen")


def _empty_plot(part: Fit, axes: Axes) -> Plot:
    features = part.design.features
    return Plot(WIDTH, HEIGHT, _axis(features[axes.x], axes.labels), _axis(features[axes.y], axes.labels))


def _axis(feature: Feature, labels: Mapping[str, str]) -> Axis:
    """Return an axis that spans all the values of an encoded column."""
    low = float(feature.values[0])
    high = float(feature.values[-1])
    title = labels.get(feature.name, feature.name)
    if feature.level is not None:
        return Axis(low, high, title, ((low, "no"), (high, "yes")))
    if feature.column.kind == "date":
        # A date is held as days since 1970. Its year and month are all that fit beside an axis.
        ends = tuple((day, str(np.datetime64(int(day), "D").astype("datetime64[M]"))) for day in (low, high))
        return Axis(low, high, title, ends)
    return Axis(low, high, title)


def _positions(plot: Plot, part: Fit, axes: Axes, encoded: np.ndarray) -> np.ndarray:
    """Return where rows of shape (n, p), scaled to [0, 1], lie on the plot. The result has shape (n, 2)."""
    columns = []
    for position in (axes.x, axes.y):
        feature = part.design.features[position]
        columns.append(feature.values[0] + feature.span * encoded[:, position])
    return plot.place(np.column_stack(columns))
