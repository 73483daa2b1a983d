"""Draw a tree from the root downwards, with its leaves in a row at the bottom."""

import heapq
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from m5c._utils.words import counted
from m5c.classroom.explorer.sketches.canvas import CHARACTER_WIDTH, FONT_SIZE, INK, Canvas, shorten
from m5c.estimation.fit import Fit
from m5c.matching.tree import wording
from m5c.matching.tree.model_tree import CausalM5Tree
from m5c.output.html import Block

WIDTH = 370
HEIGHT = 178
BOX_HEIGHT = 18.0
# The tips, at the bottom, have a box and two lines of counts under it. The counts are named in a margin on the left.
TIP_Y = HEIGHT - 42.0
COUNT_HEIGHT = 15.0
LEFT_MARGIN = 54.0
# More levels of splits than this would leave no room between the boxes.
MOST_LEVELS = 5

# Paul Tol's muted palette, which is colour-blind safe, and avoids the two colours of the treated and the controls.
TIP_COLOURS = ("#44AA99", "#AA4499", "#DDCC77", "#332288", "#CC6677", "#88CCEE", "#117733", "#999933")
DARK_TIP_COLOURS = ("#AA4499", "#332288", "#117733")
HIGHLIGHT = "#F0E442"


class Tip(NamedTuple):
    """A node at which the drawing stops. It is a leaf, or a branch whose leaves there is no room to draw."""

    node: int
    leaves: range
    colour: str


def visible_tips(tree: CausalM5Tree) -> list[Tip]:
    """Return the tips from left to right. The largest nodes are opened first, until each colour is in use."""
    nodes = tree.nodes_
    closed = {0}
    by_size = [(-nodes[0].fit.n, 0)]
    while by_size and len(closed) < len(TIP_COLOURS):
        _, position = heapq.heappop(by_size)
        children = nodes[position].children
        if children and nodes[position].depth < MOST_LEVELS:
            closed.remove(position)
            closed.update(children)
            for child in children:
                heapq.heappush(by_size, (-nodes[child].fit.n, child))
    leaves = {position: _leaves_under(tree, position) for position in closed}
    in_order = sorted(closed, key=lambda position: leaves[position].start)
    return [Tip(position, leaves[position], colour) for position, colour in zip(in_order, TIP_COLOURS, strict=False)]


def _leaves_under(tree: CausalM5Tree, position: int) -> range:
    """Return the numbers of the leaves under a node, which are consecutive."""
    first = tree.nodes_[position]
    while first.children:
        first = tree.nodes_[first.children[0]]
    last = tree.nodes_[position]
    while last.children:
        last = tree.nodes_[last.children[1]]
    assert first.leaf is not None and last.leaf is not None
    return range(first.leaf, last.leaf + 1)


def diagram(part: Fit, changed: Collection[int] = ()) -> Block:
    """Return the picture of a fit's tree. The nodes in `changed` are highlighted."""
    drawing = _TreeDrawing(part, changed)
    drawing.draw_branch(0)
    key = "If a condition holds, go left."
    if drawing.has_penalized_split:
        key += " Dashed: a side is under θ."
    return drawing.canvas.figure(f"The tree has {counted(part.tree.n_leaves, 'leaf', 'leaves')}.", key)


class _Placed(NamedTuple):
    """Where a branch was drawn: the centre of its top box, and the strip of the picture that it takes up."""

    x: float
    y: float
    left: float
    right: float


class _TreeDrawing:
    def __init__(self, part: Fit, changed: Collection[int]) -> None:
        self.canvas = Canvas(WIDTH, HEIGHT)
        self.has_penalized_split = False
        self._tree = part.tree
        self._changed_leaves = [_leaves_under(part.tree, position) for position in changed]
        self._changed = set(changed)
        self._focal_counts = np.bincount(part.matches.leaf, part.sample.focal.count, part.tree.n_leaves)

        tips = visible_tips(part.tree)
        self._tips = {tip.node: (column, tip) for column, tip in enumerate(tips)}
        self._column_width = (WIDTH - LEFT_MARGIN) / len(tips)
        n_levels = max(part.tree.nodes_[tip.node].depth for tip in tips)
        self._level_height = (TIP_Y - BOX_HEIGHT / 2 - 2) / max(n_levels, 1)

        names = ("leaf", "treated", "controls") if part.sample.swapped else ("leaf", "controls", "treated")
        for name, y in zip(names, _tip_lines(), strict=True):
            self.canvas.text(0, y, name, "start", font_size=FONT_SIZE - 1)

    def draw_branch(self, position: int) -> _Placed:
        """Draw a node and everything under it."""
        if position in self._tips:
            return self._draw_tip(*self._tips[position])
        node = self._tree.nodes_[position]
        assert node.children and node.split
        left_child = self.draw_branch(node.children[0])
        right_child = self.draw_branch(node.children[1])
        x = (left_child.x + right_child.x) / 2
        y = BOX_HEIGHT / 2 + 2 + node.depth * self._level_height
        fork_y = y + self._level_height / 2
        for child in (left_child, right_child):
            self.canvas.line(
                [(x, y + BOX_HEIGHT / 2), (x, fork_y), (child.x, fork_y), (child.x, child.y - BOX_HEIGHT / 2)]
            )

        condition = wording.conditions(self._tree, node.split)[0]
        room = 2 * min(x - left_child.left, right_child.right - x) - 2
        label = shorten(condition, room)
        width = min(len(label) * CHARACTER_WIDTH + 14, room)
        has_small_child = min(node.split.clusters or node.split.sizes) < self._tree.theta_
        self.has_penalized_split |= has_small_child
        self._draw_box(
            x,
            y,
            width,
            fill=HIGHLIGHT if position in self._changed else "none",
            fill_opacity=0.6,
            stroke=INK,
            stroke_dasharray="4 3" if has_small_child else "none",
        )
        self.canvas.text(x, y, label, tooltip=condition, font_size=FONT_SIZE - 1)
        return _Placed(x, y, left_child.left, right_child.right)

    def _draw_tip(self, column: int, tip: Tip) -> _Placed:
        left = LEFT_MARGIN + column * self._column_width
        x = left + self._column_width / 2
        width = min(self._column_width - 3, 60.0)
        if any(leaves.start in tip.leaves and leaves[-1] in tip.leaves for leaves in self._changed_leaves):
            top = TIP_Y - BOX_HEIGHT / 2 - 4
            area = {"x": x - width / 2 - 4, "y": top, "width": width + 8, "height": HEIGHT - top}
            self.canvas.add("rect", fill=HIGHLIGHT, opacity=0.6, **area)

        name = str(tip.leaves[0]) if len(tip.leaves) == 1 else f"{tip.leaves[0]}–{tip.leaves[-1]}"
        n_comparison = self._tree.nodes_[tip.node].fit.n
        n_focal = self._focal_counts[tip.leaves].sum()
        name_y, comparison_y, focal_y = _tip_lines()
        self._draw_box(x, name_y, width, fill=tip.colour)
        ink = "white" if tip.colour in DARK_TIP_COLOURS else "black"
        rule = wording.rule(self._tree, tip.node)
        self.canvas.text(x, name_y, name, fill=ink, tooltip=rule, font_size=FONT_SIZE - 1)
        self.canvas.text(x, comparison_y, _brief(n_comparison), font_size=FONT_SIZE - 1)
        self.canvas.text(x, focal_y, _brief(n_focal), font_size=FONT_SIZE - 1)
        return _Placed(x, TIP_Y, left, left + self._column_width)

    def _draw_box(self, x: float, y: float, width: float, **attributes: str | float) -> None:
        area = {"x": x - width / 2, "y": y - BOX_HEIGHT / 2, "width": width, "height": BOX_HEIGHT}
        self.canvas.add("rect", rx=4, **area, **attributes)


def _tip_lines() -> tuple[float, float, float]:
    """Return the heights of a tip's name, its count of comparison units, and its count of focal units."""
    first_count_y = TIP_Y + BOX_HEIGHT
    return TIP_Y, first_count_y, first_count_y + COUNT_HEIGHT


def _brief(count: float) -> str:
    """Return a count in at most five characters, which is what fits under a tip."""
    return f"{count:,.0f}" if count < 10_000 else f"{count / 1000:.0f}k"
