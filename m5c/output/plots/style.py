"""The palette and the axes that all plots share."""

import io
import os
import re
import textwrap
import warnings
from collections.abc import Iterable
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text

# From the colour-blind-safe palette of Okabe and Ito.
TREATED, CONTROL, ACCENT = "#D55E00", "#0072B2", "#009E73"
INK, MUTED, FAINT = "#1F2933", "#7B8794", "#E4E7EB"
WARNING = "#9A6700"
_WIDE_FONTS = "CJK|YaHei|Gothic|PingFang|Hiragino|Arial Unicode|WenQuanYi"


def axes(ax: Axes | None, size: tuple[float, float] = (6, 3.2)) -> Axes:
    """`ax` in the house style, or new axes. A figure from `blank_figure` takes the plot's own size."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    elif isinstance(ax.figure, Figure) and ax.figure.get_label() == "unsized":
        ax.figure.set_size_inches(size)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(MUTED)
    ax.tick_params(color=MUTED, labelcolor=INK, labelsize=9)
    ax.set_axisbelow(True)
    return ax


def blank_figure(size: tuple[float, float] | None = None) -> Axes:
    """Axes on a figure that pyplot does not know of, so that it can never pile up in a notebook."""
    # The margin is for a browser's font, which may run wider than the one measured.
    figure = Figure(figsize=size, layout=ConstrainedLayoutEngine(w_pad=0.12))
    figure.set_label("" if size else "unsized")
    return figure.subplots()


def rendered(ax: Axes, kind: str = "svg") -> bytes:
    """The figure as a file. An SVG's text stays text, which lets the browser find a font for any script."""
    assert isinstance(ax.figure, Figure)
    out, options = io.BytesIO(), {"metadata": {"Date": None, "Creator": None}} if kind == "svg" else {"dpi": 200}
    if kind != "svg":
        wide = sorted({font.name for font in fontManager.ttflist if re.search(_WIDE_FONTS, font.name)})
        for text in ax.figure.findobj(Text):
            text.set_fontfamily(["DejaVu Sans", *wide[:4]])
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "m5c"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        ax.figure.savefig(out, format=kind, **options)
    return out.getvalue()


def short(name: object, most: int = 34) -> str:
    """A user's text, printable and cut in the middle to fit."""
    text = "".join(c if c.isprintable() else " " for c in str(name))
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"


def distinct(names: Iterable[object], most: int = 34) -> list[str]:
    """Names cut to fit, no two alike. Where long ones share a start, it is the start that goes."""
    texts = [short(name, 10_000) for name in names]
    labels = []
    for text in texts:
        shared = max(
            (len(os.path.commonprefix([text, other])) for other in texts if other != text and len(text) > most),
            default=0,
        )
        if shared < most // 2:
            labels.append(short(text, most))
        else:
            start = min(max(len(text) - most + 1, 1), max(shared - 6, 1))
            labels.append("…" + short(text[start:], most - 1))
    return [f"{label} ({at + 1})" if labels.count(label) > 1 else label for at, label in enumerate(labels)]


def name_axes(ax: Axes, x: str = "", y: str = "", title: str = "") -> None:
    """Label axes. Users' names may hold dollar signs, so nothing is read as mathematics."""
    width = int(10 * ax.figure.bbox.width / ax.figure.dpi)
    ax.set_xlabel(textwrap.fill(short(x, 2 * width - 10), width), parse_math=False, color=INK, fontsize=9.5)
    ax.set_ylabel(short(y, 44), parse_math=False, color=INK, fontsize=9.5)
    ax.set_title(short(title, 70), parse_math=False, color=INK, fontsize=10, loc="left")


def name_rows(ax: Axes, names: Iterable[object], most: int = 34) -> None:
    """One named row for each item, from the top."""
    labels = distinct(names, most)
    ax.set_yticks(range(len(labels)), labels, parse_math=False)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0, pad=6)
    ax.spines["left"].set_visible(False)
    ax.grid(axis="y", color=FAINT, linewidth=0.6)


def legend_above(ax: Axes, **options: Any) -> None:
    style = {"frameon": False, "fontsize": 9, "borderaxespad": 0, "handletextpad": 0.3, "columnspacing": 1}
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), **({"ncols": 3} | style | options))
