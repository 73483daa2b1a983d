"""The tree, drawn from left to right with one row for each leaf, so that a large tree only grows taller."""

import heapq
from dataclasses import dataclass, field
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from m5c._utils.words import counted
from m5c.estimation.fit import Fit, HoldsFit, as_fit
from m5c.matching.tree.splits import Node
from m5c.output.names import part_name
from m5c.output.plots import style
from m5c.output.scales import Scale, primary_scale

# Lengths are in inches.
ROW_HEIGHT = 0.28
ROOT_BRANCH = 0.25
BRANCH_PADDING = 0.16
# A deeper tree would be too wide to read, so its branches are folded below this depth.
DEEPEST_LEVEL = 12
# A condition's column and its comparison are each cut to this many characters.
LONGEST_CONDITION_PART = 22
ROOT = 0


class _Point(NamedTuple):
    x: float  # inches from the left
    y: float  # rows from the top


@dataclass
class _Drawing:
    """Everything that is to be drawn, for all the trees."""

    n_rows: int = 0
    branches: list[list[_Point]] = field(default_factory=list)
    titles: list[tuple[_Point, str]] = field(default_factory=list)
    conditions: list[tuple[_Point, str]] = field(default_factory=list)
    tips: list[tuple[_Point, str]] = field(default_factory=list)


def tree(result: Fit | HoldsFit, ax: Axes | None = None, most: int = 100, effects: bool = True) -> Axes:
    """Draw the tree's splits, with each leaf's counts and effect. Several trees are drawn one under another.

    Parameters
    ----------
    result : MatchResult
    ax : matplotlib Axes, optional
    most : int
        The most rows to draw. Beyond it, the smallest branches are folded into one row each.
    effects : bool
        Whether to print each leaf's effect.

    Returns
    -------
    matplotlib Axes
    """
    fit = as_fit(result)
    scale = primary_scale(fit) if effects and fit.design.has_outcome else None
    drawing = _Drawing()
    for part, first_leaf in zip(fit.parts, fit.first_leaves, strict=True):
        if len(fit.parts) > 1:
            drawing.titles.append((_Point(0, drawing.n_rows), style.short(part_name(part), 70)))
            drawing.n_rows += 1
        _lay_out(drawing, part, first_leaf, most // len(fit.parts), scale)

    width = max(point.x + style.CHARACTER_WIDTH * len(text) + 0.3 for point, text in drawing.tips + drawing.titles)
    size = (width, ROW_HEIGHT * (drawing.n_rows + 0.5))
    ax = style.canvas(ax, size)
    ax.set_xlim(0, width)
    ax.set_ylim(drawing.n_rows - 0.4, -0.9)
    font_size = style.fitted_font_size(ax, size)

    def write(x: float, y: float, text: str, alignment: str, weight: str = "normal") -> None:
        ax.text(x, y, text, va=alignment, weight=weight, size=font_size, color=style.INK, parse_math=False)

    ax.add_collection(LineCollection(drawing.branches, colors=style.MUTED, linewidths=1))
    tip_points = [point for point, _ in drawing.tips]
    ax.scatter([point.x for point in tip_points], [point.y for point in tip_points], 22, color=style.ACCENT, zorder=3)
    for point, text in drawing.titles:
        write(point.x, point.y, text, "center", weight="bold")
    for point, text in drawing.conditions:
        write(point.x + 0.05, point.y - 0.05, text, "bottom")
    for point, text in drawing.tips:
        write(point.x + 0.1, point.y, text, "center")
    return ax


def _lay_out(drawing: _Drawing, part: Fit, first_leaf: int, most: int, scale: Scale | None) -> None:
    """Add one tree to the drawing, under whatever it already holds."""
    nodes = part.tree.nodes_
    opened = opened_splits(nodes, most)
    words = conditions(part)

    def place(node: int, x: float) -> _Point:
        """Lay out everything under a node, and return the node's own position."""
        if node not in opened:
            tip = _Point(x, drawing.n_rows)
            drawing.n_rows += 1
            drawing.tips.append((tip, _caption(part, node, first_leaf, scale)))
            return tip
        children = opened[node]
        branch_length = style.CHARACTER_WIDTH * max(len(words[child]) for child in children) + BRANCH_PADDING
        ends = [place(child, x + branch_length) for child in children]
        fork = _Point(x, (ends[0].y + ends[1].y) / 2)
        for child, end in zip(children, ends, strict=True):
            corner = _Point(x, end.y)
            drawing.branches.append([fork, corner, end])
            drawing.conditions.append((corner, words[child]))
        return fork

    root = place(ROOT, ROOT_BRANCH)
    drawing.branches.append([_Point(0, root.y), root])


def conditions(part: Fit) -> list[str]:
    """Return the condition that leads to each node, with long names cut so that they can still be told apart."""
    # The longest come first, because one column's title may be the start of another's.
    titles = sorted({feature.column.title for feature in part.design.features}, key=len, reverse=True)
    short_titles = dict(zip(titles, style.distinct(titles, LONGEST_CONDITION_PART), strict=True))
    words = []
    for node in part.tree.nodes_:
        title = next((title for title in titles if node.condition.startswith(title)), "")
        comparison = node.condition.removeprefix(title)
        words.append(short_titles.get(title, "") + style.short(comparison, LONGEST_CONDITION_PART))
    return words


def opened_splits(nodes: list[Node], most: int) -> dict[int, tuple[int, int]]:
    """Return the splits to draw, with their two children. The largest nodes are opened until there are `most` tips."""
    opened: dict[int, tuple[int, int]] = {}
    # The heap gives its smallest entry first, so sizes are negated.
    waiting = [(-nodes[ROOT].fit.n, ROOT)]
    while waiting and len(opened) + 1 < most:
        _, node = heapq.heappop(waiting)
        children = nodes[node].children
        if children and nodes[node].depth < DEEPEST_LEVEL:
            opened[node] = children
            for child in children:
                heapq.heappush(waiting, (-nodes[child].fit.n, child))
    return opened


def _caption(part: Fit, node: int, first_leaf: int, scale: Scale | None) -> str:
    """Describe a leaf, or a folded branch. The effect is printed only if a `scale` is given."""
    nodes = part.tree.nodes_
    grown_on = _group_count(nodes[node].fit.n, is_treated=part.sample.swapped)
    leaf = nodes[node].leaf
    if leaf is None:
        return f"{_count_leaves(nodes, node):,} more leaves: {grown_on}"
    n_matched = part.leaf_table.at[leaf, "n"]
    caption = f"leaf {first_leaf + leaf}: {grown_on}, {_group_count(n_matched, is_treated=not part.sample.swapped)}"
    if scale and n_matched:
        caption += f", effect {scale.show(part.leaf_table.at[leaf, 'effect'])}"
    return caption


def _group_count(count: int, is_treated: bool) -> str:
    return f"{count:,} treated" if is_treated else counted(count, "control")


def _count_leaves(nodes: list[Node], top: int) -> int:
    n_leaves = 0
    waiting = [top]
    while waiting:
        children = nodes[waiting.pop()].children
        if children:
            waiting.extend(children)
        else:
            n_leaves += 1
    return n_leaves
