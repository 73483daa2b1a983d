"""The tree, drawn from left to right with a row for each leaf, so that it only grows taller."""

import heapq

from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from m5c._utils.words import counted, effect_format
from m5c.estimation.fit import Fit, HoldsFit, as_fit
from m5c.matching.tree.splits import Node
from m5c.output.plots import style

_FONT, _CHARACTER, _ROW, _DEEPEST = 9, 0.072, 0.3, 12  # points, inches, inches, levels


def tree(result: Fit | HoldsFit, ax: Axes | None = None, most: int = 100, effects: bool = True) -> Axes:
    """The splits, and each leaf's counts and effect. Past `most` rows, the smallest branches are folded."""
    result = as_fit(result)
    nodes = result.tree.nodes_
    opened, words = opened_splits(nodes, most), conditions(result)
    x, y, tips, pending = {0: 0.25}, dict[int, float](), list[int](), [0]
    while pending:
        at = pending.pop()
        if at not in opened:
            y[at] = len(tips)
            tips.append(at)
            continue
        children = opened[at]
        length = _CHARACTER * max(len(words[child]) for child in children) + 0.16
        x |= dict.fromkeys(children, x[at] + length)
        pending += reversed(children)
    for at in sorted(opened, reverse=True):
        y[at] = sum(y[child] for child in opened[at]) / 2
    captions = _captions(result, tips, effects)
    width = max(x[at] + _CHARACTER * len(captions[at]) + 0.2 for at in tips)

    ax = style.axes(ax, (width + 0.1, _ROW * (len(tips) + 0.9)))
    ax.set(xlim=(0, width), ylim=(len(tips) - 0.5, -0.8))
    ax.set_axis_off()
    # On axes that the caller has sized, the text shrinks to fit.
    rows, columns = room.get_geometry()[:2] if (room := ax.get_subplotspec()) else (1, 1)
    across, down = ax.figure.bbox.width / ax.figure.dpi / columns, ax.figure.bbox.height / ax.figure.dpi / rows
    font = _FONT * min(1, across / width, down / (0.8 * _ROW * (len(tips) + 0.9)))
    text = {"fontsize": font, "parse_math": False, "color": style.INK, "in_layout": False}
    lines = [[(0.0, y[0]), (x[0], y[0])]]
    for at, children in opened.items():
        for child in children:
            lines.append([(x[at], y[at]), (x[at], y[child]), (x[child], y[child])])
            ax.text(x[at] + 0.05, y[child] - 0.05, words[child], va="bottom", **text)  # type: ignore[arg-type]
    ax.add_collection(LineCollection(lines, colors=style.MUTED, linewidths=1))
    ax.scatter([x[at] for at in tips], [y[at] for at in tips], s=22, color=style.ACCENT, zorder=3)
    for at in tips:
        ax.text(x[at] + 0.1, y[at], captions[at], va="center", **text | {"color": "#3E4C59"})  # type: ignore[arg-type]
    return ax


def conditions(result: Fit) -> list[str]:
    """What leads to each node, with long names cut so that they can still be told apart."""
    titles = sorted({feature.column.title for feature in result.design.features}, key=len, reverse=True)
    brief, words = dict(zip(titles, style.distinct(titles, 22), strict=True)), []
    for node in result.tree.nodes_:
        title = next((title for title in titles if node.condition.startswith(title)), "")
        words.append(brief.get(title, "") + style.short(node.condition[len(title) :], 22))
    return words


def opened_splits(nodes: list[Node], most: int) -> dict[int, tuple[int, int]]:
    """The splits to draw, largest first, with their children."""
    opened: dict[int, tuple[int, int]] = {}
    waiting = [(0, 0)]
    while waiting and len(opened) + 1 < most:
        at = heapq.heappop(waiting)[1]
        if (children := nodes[at].children) and nodes[at].depth < _DEEPEST:
            opened[at] = children
            for child in children:
                heapq.heappush(waiting, (-nodes[child].fit.n, child))
    return opened


def _captions(result: Fit, tips: list[int], effects: bool) -> dict[int, str]:
    nodes, leaves, show = result.tree.nodes_, result.leaf_table, effect_format(result.effect, result.se)
    below = [1] * len(nodes)
    for at in reversed(range(len(nodes))):
        below[at] = sum(below[child] for child in nodes[at].children or ()) or 1
    captions = {}
    for at in tips:
        leaf, controls = nodes[at].leaf, counted(nodes[at].fit.n, result.sample.nouns.comparison_unit)
        if leaf is None:
            captions[at] = f"{below[at]:,} more leaves: {controls}"
            continue
        n_treated = leaves.at[leaf, "n"]
        effect = f", effect {show(leaves.at[leaf, 'effect'])}" if effects and n_treated else ""
        captions[at] = (
            f"leaf {leaf}: {controls}, "
            f"{counted(n_treated, 'control') if result.sample.swapped else format(n_treated, ',') + ' treated'}{effect}"
        )
    return captions
