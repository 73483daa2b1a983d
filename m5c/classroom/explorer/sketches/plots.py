"""Draw the balance of the covariates, and a measure against ψ."""

import numpy as np
import pandas as pd

from m5c.classroom.explorer.sketches.canvas import (
    CHARACTER_WIDTH,
    FONT_SIZE,
    INK,
    Axis,
    Canvas,
    Plot,
    round_ticks,
    shorten,
)
from m5c.estimation.balance import GOOD_SMD
from m5c.estimation.fit import Fit
from m5c.output.html import Block
from m5c.output.plots import style

LOVE_WIDTH = 250
LOVE_HEIGHT = 178
WIDEST_NAME = 150.0
LOVE_AXIS_HEIGHT = 34.0
# As many rows as fit at the size of the font.
MOST_COVARIATES = 10

CURVE_WIDTH = 280
CURVE_HEIGHT = 160


def love(fit: Fit) -> Block:
    """Return a Love plot: each covariate's absolute SMD before and after matching, for the least balanced ones."""
    smds = fit.balance[["smd_before", "smd_after"]].abs()
    # A column that is constant within both groups has no finite SMD. It is drawn at the end of the axis.
    largest = max(2 * GOOD_SMD, smds.replace(np.inf, np.nan).max(axis=None))
    shown = smds.nlargest(MOST_COVARIATES, "smd_after").sort_values("smd_before", ascending=False)
    shown = shown.clip(upper=largest).fillna(0)

    canvas = Canvas(LOVE_WIDTH, LOVE_HEIGHT)
    name_width = min(WIDEST_NAME, CHARACTER_WIDTH * max(len(name) + 1 for name in shown.index))
    left = name_width + 8
    bottom = LOVE_HEIGHT - LOVE_AXIS_HEIGHT
    pixels_per_smd = (LOVE_WIDTH - left - 12) / largest
    row_height = bottom / len(shown)
    canvas.add("rect", x=left, y=0, width=GOOD_SMD * pixels_per_smd, height=bottom, fill=style.ACCENT, opacity=0.15)
    for row, (name, before, after) in enumerate(shown.itertuples()):
        y = row_height * (row + 0.5)
        x_before = left + before * pixels_per_smd
        x_after = left + after * pixels_per_smd
        canvas.text(name_width, y, shorten(name, name_width), "end", tooltip=name, font_size=FONT_SIZE - 1)
        canvas.line([(x_before, y), (x_after, y)])
        canvas.dot(x_before, y, 4, style.MUTED, filled=False)
        canvas.dot(x_after, y, 4, INK)

    canvas.line([(left, bottom), (LOVE_WIDTH, bottom)])
    for value, label in round_ticks(0.0, float(largest), most=3):
        canvas.text(left + value * pixels_per_smd, bottom + 9, label, font_size=FONT_SIZE - 1)
    canvas.text(LOVE_WIDTH - 2, bottom + 25, "|Standardized mean difference|", "end")
    key = "○ before, ● after matching"
    if len(shown) < len(smds):
        key += f"; worst {len(shown)}"
    return canvas.figure(f"The largest |SMD| is {fit.worst_smd:.3f}.", key)


def curve(values: pd.Series, current_psi: int) -> Block:
    """Return a plot of one measure, which is indexed by ψ. The current ψ has a larger dot."""
    points = np.column_stack([values.index, values]).astype(float)
    x_axis = Axis(points[:, 0].min(), points[:, 0].max(), "ψ")
    y_axis = Axis(points[:, 1].min(), points[:, 1].max(), "")
    plot = Plot(CURVE_WIDTH, CURVE_HEIGHT, x_axis, y_axis)
    positions = plot.place(points)
    plot.line(positions, style.ACCENT, stroke_width=2)
    for psi, (x, y) in zip(values.index, positions, strict=True):
        plot.dot(x, y, 6 if psi == current_psi else 3, style.ACCENT)
    return plot.figure(str(values.name))
