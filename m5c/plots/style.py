"""The palette and the axes that all plots share."""

import io
import warnings
from collections.abc import Iterable
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

# From the colour-blind-safe palette of Okabe and Ito.
TREATED, CONTROL, ACCENT = "#D55E00", "#0072B2", "#009E73"
INK, MUTED, FAINT = "#1F2933", "#7B8794", "#E4E7EB"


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


def as_svg(ax: Axes) -> bytes:
    """The figure with its text left as text, which lets the browser find a font for any script."""
    assert isinstance(ax.figure, Figure)
    out = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "m5c"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        ax.figure.savefig(out, format="svg", metadata={"Date": None, "Creator": None})
    return out.getvalue()


def short(name: object, most: int = 34) -> str:
    """A user's text, printable and cut in the middle to fit."""
    text = "".join(c if c.isprintable() else " " for c in str(name))
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"


def name_axes(ax: Axes, x: str = "", y: str = "", title: str = "") -> None:
    """Label axes. Users' names may hold dollar signs, so nothing is read as mathematics."""
    ax.set_xlabel(short(x, 70), parse_math=False, color=INK, fontsize=9.5)
    ax.set_ylabel(short(y, 44), parse_math=False, color=INK, fontsize=9.5)
    ax.set_title(short(title, 70), parse_math=False, color=INK, fontsize=10, loc="left")


def name_rows(ax: Axes, names: Iterable[object], most: int = 34) -> None:
    """One named row for each item, from the top."""
    labels = [short(name, most) for name in names]
    ax.set_yticks(range(len(labels)), labels, parse_math=False)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0, pad=6)
    ax.spines["left"].set_visible(False)
    ax.grid(axis="y", color=FAINT, linewidth=0.6)


def legend_above(ax: Axes, **options: Any) -> None:
    style = {"frameon": False, "fontsize": 9, "borderaxespad": 0, "handletextpad": 0.3, "columnspacing": 1}
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), **({"ncols": 3} | style | options))
