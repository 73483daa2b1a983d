"""A small drawing surface that writes SVG, and axes in the data's own units.

Lengths are in pixels at the size that the explorer has in a window of 1280×720. The origin is at the top left.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from html import escape
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib.ticker import MaxNLocator

from m5c.output.html import Block
from m5c.output.plots import style

FONT_SIZE = 13
# The mean width of a character, by which labels are shortened to fit.
CHARACTER_WIDTH = 6.6
# Text takes the page's own colour, so that it can be read in a dark theme.
INK = "currentColor"

Point = tuple[float, float]


def shorten(text: str, width: float) -> str:
    """Return text that fits in this width. The middle is what goes, because a condition ends with its threshold."""
    room = max(int(width / CHARACTER_WIDTH), 3)
    if len(text) <= room:
        return text
    n_last = (room - 1) // 2
    n_first = room - 1 - n_last
    return f"{text[:n_first]}…{text[-n_last:]}"


class Canvas:
    """A picture under construction. Keyword arguments become SVG attributes, and all text is escaped."""

    def __init__(self, width: float, height: float) -> None:
        self.width = width
        self.height = height
        self._elements: list[str] = []

    def add(self, tag: str, text: str = "", /, **attributes: Any) -> None:
        """Add one SVG element. `tooltip` is not an attribute, but text to show under the pointer."""
        tooltip = attributes.pop("tooltip", "")
        written = []
        for name, value in attributes.items():
            shown = f"{value:.1f}" if isinstance(value, float) else escape(str(value))
            written.append(f'{name.replace("_", "-")}="{shown}"')
        title = f"<title>{escape(tooltip)}</title>" if tooltip else ""
        self._elements.append(f"<{tag} {' '.join(written)}>{title}{escape(text)}</{tag}>")

    def text(self, x: float, y: float, text: str, anchor: str = "middle", fill: str = INK, **attributes: Any) -> None:
        """Add text that is centred vertically on y."""
        self.add("text", text, x=x, y=y, dy="0.35em", text_anchor=anchor, fill=fill, **attributes)

    def line(self, points: Iterable[Point], colour: str = style.MUTED, **attributes: Any) -> None:
        """Add a line through these points."""
        coordinates = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
        self.add("polyline", points=coordinates, fill="none", stroke=colour, **attributes)

    def dot(self, x: float, y: float, radius: float, colour: str, filled: bool = True) -> None:
        """Add a ring, or a disc through which another one still shows."""
        self.add("circle", cx=x, cy=y, r=radius, stroke=colour, fill=colour if filled else "none", fill_opacity=0.7)

    def cloud(self, points: np.ndarray, diameter: float, colour: str) -> None:
        """Add a disc at each of these points, of shape (n, 2). One path of round line ends draws them all."""
        path = "".join(f"M{x:.0f} {y:.0f}h0" for x, y in points.tolist())
        self.add("path", d=path, stroke=colour, stroke_width=diameter, stroke_linecap="round")

    def figure(self, title: str, key: str = "") -> Block:
        """Return the finished picture under its title and the key to its symbols."""
        template = Markup(
            '<figure class="m5c-sketch"><figcaption><b>{title}</b> {key}</figcaption>'
            '<svg viewBox="0 0 {width} {height}" role="img" aria-label="{title}" font-size="{font_size}">{body}</svg>'
            "</figure>"
        )
        body = Markup("".join(self._elements))
        sizes = {"width": self.width, "height": self.height, "font_size": FONT_SIZE}
        return Block(template.format(title=title, key=key, body=body, **sizes))


@dataclass(frozen=True)
class Axis:
    """The range of an axis in the data's units, and its title. `ticks` replaces the usual round numbers."""

    low: float
    high: float
    title: str
    ticks: tuple[tuple[float, str], ...] = ()

    def fraction(self, values: Any) -> Any:
        """Return where values lie along the axis, from 0 to 1. A margin keeps the extremes off the frame."""
        margin = 0.05
        span = (self.high - self.low) or 1.0
        return margin + (1 - 2 * margin) * (values - self.low) / span


@lru_cache(maxsize=64)
def round_ticks(low: float, high: float, most: int = 5) -> tuple[tuple[float, str], ...]:
    """Return a few round numbers between two limits, each with its label."""
    values = MaxNLocator(most, steps=[1, 2, 5, 10], min_n_ticks=2).tick_values(low, high)
    return tuple((float(value), f"{value:.6g}".replace("-", "−")) for value in values if low <= value <= high)


class Plot(Canvas):
    """A canvas with two axes drawn on it."""

    # The room for the tick labels and the title of each axis.
    LEFT_MARGIN = 58.0
    BOTTOM_MARGIN = 34.0

    def __init__(self, width: float, height: float, x_axis: Axis, y_axis: Axis) -> None:
        super().__init__(width, height)
        self.x_axis = x_axis
        self.y_axis = y_axis
        self.left = self.LEFT_MARGIN
        self.right = width - 8.0
        self.top = 2.0
        self.bottom = height - self.BOTTOM_MARGIN
        self._draw_axes()

    def x(self, values: Any) -> Any:
        """Return the horizontal position of values that are in the data's units."""
        return self.left + self.x_axis.fraction(values) * (self.right - self.left)

    def y(self, values: Any) -> Any:
        """Return the vertical position of values that are in the data's units."""
        return self.bottom - self.y_axis.fraction(values) * (self.bottom - self.top)

    def place(self, points: np.ndarray) -> np.ndarray:
        """Return the positions of points of shape (n, 2), in the same shape."""
        return np.column_stack([self.x(points[:, 0]), self.y(points[:, 1])])

    def _draw_axes(self) -> None:
        self.line([(self.left, self.top), (self.left, self.bottom), (self.right, self.bottom)])
        for value, label in self.x_axis.ticks or round_ticks(self.x_axis.low, self.x_axis.high):
            self.text(self.x(value), self.bottom + 9, label, font_size=FONT_SIZE - 1)
        for value, label in self.y_axis.ticks or round_ticks(self.y_axis.low, self.y_axis.high):
            self.text(self.left - 4, self.y(value), label, "end", font_size=FONT_SIZE - 1)
        self.text((self.left + self.right) / 2, self.bottom + 25, shorten(self.x_axis.title, self.right - self.left))
        # After a quarter turn, x runs upwards from the top edge and y runs to the right.
        self.text(-self.height / 2 + 6, 8, shorten(self.y_axis.title, self.height - 12), transform="rotate(-90)")
