"""The flow diagram that STROBE asks for: what became of every row, from the table to the matched sample."""

import textwrap

from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from m5c._utils.words import counted
from m5c.estimation.fit import Fit, HoldsFit, as_fit
from m5c.output.flow import Flow, GroupFlow, follow_rows
from m5c.output.names import group_names
from m5c.output.plots import style

# Lengths are in inches, and heights are measured from the top.
WIDTH = 7.4
LINE_HEIGHT = 0.16
BOX_PADDING = 0.11
GAP = 0.13
CENTRE = WIDTH / 2
GROUP_WIDTH = 3.4
TREATED_CENTRE = CENTRE - 1.85
CONTROL_CENTRE = CENTRE + 1.85
# A box of rows that leave the study stands to the right of the line that runs down.
SIDE_GAP = 0.2
# In a group's column, that line runs this far to the left of the centre, to leave room for such a box.
GROUP_LINE_OFFSET = 1.2
EXCLUDED_WIDTH = 3.35
EXCLUDED_LINE_LENGTH = 46


def flow_diagram(result: Fit | HoldsFit, ax: Axes | None = None) -> Axes:
    """Draw the numbers of rows that were read, excluded, analysed and matched in each group."""
    fit = as_fit(result)
    flow = follow_rows(fit)
    names = group_names(fit.design)
    exclusions = _exclusion_lines(flow)
    n_loss_lines = max(len(_loss_lines(flow.treated)), len(_loss_lines(flow.controls)))

    analysed_top = GAP / 2
    if exclusions:
        analysed_top += _height(1) + GAP + _height(len(exclusions)) + GAP
    groups_top = analysed_top + _height(1) + 2.2 * GAP
    matched_top = groups_top + _height(2) + (2 * GAP + _height(n_loss_lines) if n_loss_lines else 1.5 * GAP)
    size = (WIDTH, matched_top + _height(1) + GAP / 2)
    ax = style.canvas(ax, size)
    ax.set_xlim(0, WIDTH)
    ax.set_ylim(size[1], 0)
    pen = _Pen(ax, style.fitted_font_size(ax, size))

    if exclusions:
        read_bottom = pen.box(CENTRE, GAP / 2, GROUP_WIDTH, [f"Rows in the data: {flow.n_read:,}"])
        pen.arrow(CENTRE, read_bottom, analysed_top)
        pen.side_box(CENTRE, read_bottom + GAP, EXCLUDED_WIDTH, exclusions)
        analysed = f"Eligible for matching: {flow.n_analysed:,}"
    else:
        analysed = f"Rows in the data, none excluded: {flow.n_analysed:,}"
    analysed_bottom = pen.box(CENTRE, analysed_top, GROUP_WIDTH, [analysed])
    fork = analysed_bottom + 0.8 * GAP
    pen.line([CENTRE, CENTRE], [analysed_bottom, fork])
    pen.line([TREATED_CENTRE, CONTROL_CENTRE], [fork, fork])

    def draw_group(group: GroupFlow, centre: float, name: str, noun: str, colour: str) -> None:
        pen.arrow(centre, fork, groups_top)
        bottom = pen.box(centre, groups_top, GROUP_WIDTH, [style.short(name, 44), f"n = {group.analysed:,}"], colour)
        line_x = centre - GROUP_LINE_OFFSET if _loss_lines(group) else centre
        pen.arrow(line_x, bottom, matched_top)
        if _loss_lines(group):
            pen.side_box(line_x, bottom + GAP, GROUP_WIDTH / 2 + GROUP_LINE_OFFSET - SIDE_GAP, _loss_lines(group))
        pen.box(centre, matched_top, GROUP_WIDTH, [f"Matched {noun}: {group.matched:,}"], colour)

    draw_group(flow.treated, TREATED_CENTRE, names.treated, "treated units", style.TREATED)
    draw_group(flow.controls, CONTROL_CENTRE, names.controls, "controls", style.CONTROL)
    return ax


def _height(n_lines: int) -> float:
    return n_lines * LINE_HEIGHT + BOX_PADDING


def _exclusion_lines(flow: Flow) -> list[str]:
    lines = []
    for reason, counts in flow.excluded.items():
        text = f"Excluded: {sum(counts):,} {reason}"
        if counts.treated or counts.controls:
            text += f" ({counts.treated:,} treated, {counted(counts.controls, 'control')})"
        lines += textwrap.wrap(text, EXCLUDED_LINE_LENGTH)
    return lines


def _loss_lines(group: GroupFlow) -> list[str]:
    lines = []
    if group.unmatched:
        lines.append(f"Left without a match: {group.unmatched:,}")
    if group.unused:
        lines.append(f"Not selected as a match: {group.unused:,}")
    return lines


class _Pen:
    """Draws boxes and arrows on axes whose units are inches."""

    def __init__(self, ax: Axes, font_size: float) -> None:
        self.ax = ax
        self.font_size = font_size

    def box(self, centre: float, top: float, width: float, lines: list[str], colour: str = style.INK) -> float:
        """Draw a box with these lines of text, and return the height of its bottom edge."""
        height = _height(len(lines))
        self.ax.add_patch(Rectangle((centre - width / 2, top), width, height, fill=False, edgecolor=colour))
        text = "\n".join(lines)
        middle = top + height / 2
        self.ax.text(centre, middle, text, ha="center", va="center", size=self.font_size, parse_math=False)
        return top + height

    def side_box(self, line_x: float, top: float, width: float, lines: list[str]) -> None:
        """Draw a box of rows that leave the study, joined to the vertical line at `line_x`."""
        middle = top + _height(len(lines)) / 2
        self.line([line_x, line_x + SIDE_GAP], [middle, middle])
        self.box(line_x + SIDE_GAP + width / 2, top, width, lines, style.MUTED)

    def line(self, x: list[float], y: list[float]) -> None:
        self.ax.plot(x, y, color=style.MUTED, linewidth=1)

    def arrow(self, x: float, top: float, bottom: float) -> None:
        self.line([x, x], [top, bottom])
        self.ax.plot(x, bottom - 0.04, marker="v", markersize=5, color=style.MUTED)
