"""The palette, the axes and the labels that all plots share."""

import io
import os
import re
import textwrap
import warnings
from collections import Counter
from collections.abc import Iterable
from functools import cache
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.layout_engine import TightLayoutEngine
from matplotlib.text import Text

# From the colour-blind-safe palette of Okabe and Ito. The treated and the controls have these colours everywhere.
TREATED = "#D55E00"
CONTROL = "#0072B2"
ACCENT = "#009E73"
# Their orange, darkened so that text in it can be read on white.
WARNING = "#9A6700"
# Greys for text, for axes and for grid lines.
INK = "#1F2933"
MUTED = "#7B8794"
FAINT = "#E4E7EB"

FONT_SIZE = 9
# An average character at that size is about this many inches wide.
CHARACTER_WIDTH = 0.072
# A longer name is cut, so that it leaves room for the plot.
LONGEST_NAME = 34
PNG_DOTS_PER_INCH = 200

# The label of a figure that waits for its plot to choose a size.
_UNSIZED = "unsized"
# Fonts that have Chinese, Japanese and Korean characters, which matplotlib's own font lacks.
_EAST_ASIAN_FONTS = re.compile("CJK|YaHei|Gothic|PingFang|Hiragino|Arial Unicode|WenQuanYi")
_MOST_FALLBACK_FONTS = 4
# When the start of a name is cut, this much of what it shares with another name is kept as context.
_SHARED_CONTEXT = 6


def axes(ax: Axes | None, size: tuple[float, float] = (6, 3.2)) -> Axes:
    """Return `ax` in our style, or new axes of this size in inches. A `blank_figure` with no size takes this one."""
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=size, layout="constrained")
    elif isinstance(ax.figure, Figure) and ax.figure.get_label() == _UNSIZED:
        ax.figure.set_size_inches(size)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(MUTED)
    ax.tick_params(color=MUTED, labelcolor=INK, labelsize=FONT_SIZE)
    ax.set_axisbelow(True)
    return ax


def canvas(ax: Axes | None, size: tuple[float, float]) -> Axes:
    """Return axes with no ticks or spines, for a diagram. On a figure of our own, they fill it."""
    is_our_figure = ax is None or ax.figure.get_label() == _UNSIZED
    ax = axes(ax, size)
    ax.set_axis_off()
    if is_our_figure and isinstance(ax.figure, Figure):
        ax.figure.set_layout_engine(None)
        ax.set_position((0, 0, 1, 1))
    return ax


def fitted_font_size(ax: Axes, size: tuple[float, float]) -> float:
    """Return the font size for a diagram that was laid out for `size` inches. It shrinks if the axes are smaller."""
    inches_across = ax.bbox.width / ax.figure.dpi
    inches_down = ax.bbox.height / ax.figure.dpi
    return FONT_SIZE * min(1, inches_across / size[0], inches_down / size[1])


def blank_figure(size: tuple[float, float] | None = None) -> Axes:
    """Return axes on a figure that pyplot does not know of, so that such figures cannot pile up in a notebook."""
    # The padding is for a browser's font, which may be wider than the one that matplotlib measured.
    figure = Figure(figsize=size, layout=TightLayoutEngine(pad=0.8))
    figure.set_label("" if size else _UNSIZED)
    return figure.subplots()


def rendered(ax: Axes, kind: str = "svg") -> bytes:
    """Return the figure as an SVG or PNG file. An SVG's text stays text, so a browser finds a font for any script."""
    assert isinstance(ax.figure, Figure)
    options: dict[str, Any]
    if kind == "svg":
        # Without a date, the same plot always gives the same file.
        options = {"metadata": {"Date": None, "Creator": None}}
    else:
        options = {"dpi": PNG_DOTS_PER_INCH}
        for text in ax.figure.findobj(Text):
            text.set_fontfamily(_font_families())
    content = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "m5c"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support|Tight layout not applied")
        _lay_out_once(ax.figure)
        ax.figure.savefig(content, format=kind, **options)
    return content.getvalue()


def _lay_out_once(figure: Figure) -> None:
    """Fix the margins now, which saves `savefig` a trial drawing. With tight layout, that is 40% of a plot's time."""
    engine = figure.get_layout_engine()
    if engine is not None:
        engine.execute(figure)
        figure.set_layout_engine(None)


@cache
def _font_families() -> list[str]:
    """Return matplotlib's own font, followed by some installed fonts for the characters that it lacks."""
    fallbacks = sorted({font.name for font in fontManager.ttflist if _EAST_ASIAN_FONTS.search(font.name)})
    return ["DejaVu Sans", *fallbacks[:_MOST_FALLBACK_FONTS]]


def _printable(name: object) -> str:
    return "".join(character if character.isprintable() else " " for character in str(name))


def short(name: object, most: int = LONGEST_NAME) -> str:
    """Return a user's text without control characters, and cut in the middle to at most `most` characters."""
    text = _printable(name)
    if len(text) <= most:
        return text
    half = most // 2
    return f"{text[:half]}…{text[len(text) - half + 1 :]}"


def distinct(names: Iterable[object], most: int = LONGEST_NAME) -> list[str]:
    """Return names that are cut to fit and that all differ. Any that would be the same are numbered."""
    texts = [_printable(name) for name in names]
    labels = [_cut_to_differ(text, texts, most) for text in texts]
    repeats = Counter(labels)
    return [f"{label} ({number})" if repeats[label] > 1 else label for number, label in enumerate(labels, 1)]


def _cut_to_differ(text: str, texts: list[str], most: int) -> str:
    """Cut one of several names. If it shares a long start with another, it is the start that is cut."""
    if len(text) <= most:
        return text
    shared = max((len(os.path.commonprefix([text, other])) for other in texts if other != text), default=0)
    if shared < most // 2:
        return short(text, most)
    start_that_fills_the_room = len(text) - most + 1
    start = max(1, min(start_that_fills_the_room, shared - _SHARED_CONTEXT))
    return "…" + short(text[start:], most - 1)


def name_axes(ax: Axes, x: str = "", y: str = "", title: str = "") -> None:
    """Label the axes. A user's names may hold dollar signs, so nothing is read as mathematics."""
    characters_per_line = int(10 * ax.figure.bbox.width / ax.figure.dpi)
    # The label under the plot may take two lines.
    x_label = textwrap.fill(short(x, 2 * characters_per_line - 10), characters_per_line)
    ax.set_xlabel(x_label, parse_math=False, color=INK, fontsize=9.5)
    ax.set_ylabel(short(y, 44), parse_math=False, color=INK, fontsize=9.5)
    if title:
        ax.set_title(short(title, 70), parse_math=False, color=INK, fontsize=10, loc="left")


def name_rows(ax: Axes, names: Iterable[object], most: int = LONGEST_NAME) -> None:
    """Give the plot one named row for each item, from the top down."""
    labels = distinct(names, most)
    ax.set_yticks(range(len(labels)), labels, parse_math=False)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0, pad=6)
    ax.spines["left"].set_visible(False)
    ax.grid(axis="y", color=FAINT, linewidth=0.6)


def legend_above(ax: Axes, **options: Any) -> None:
    """Put a legend in one row above the plot. `options` go to matplotlib's `legend`."""
    defaults = {
        "ncols": 3,
        "frameon": False,
        "fontsize": FONT_SIZE,
        "borderaxespad": 0,
        "handletextpad": 0.3,
        "columnspacing": 1,
    }
    legend = ax.legend(loc="lower right", bbox_to_anchor=(1, 1), **(defaults | options))
    for text in legend.get_texts():
        text.set_parse_math(False)
