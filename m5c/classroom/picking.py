"""For lessons 4 and 5: matched sets small enough to draw, and to pick by hand."""

from collections.abc import Sequence
from typing import Any

import ipywidgets as w
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from scipy.optimize import linear_sum_assignment

from m5c.matching.program import objective, select_controls
from m5c.output import html
from m5c.output.plots import style


def most_discordant_pairs(treated: Sequence[float], controls: Sequence[float]) -> list[tuple[int, int]]:
    """The 1:1 matching with the most pairs whose outcomes differ."""
    ones, zeros = linear_sum_assignment(np.not_equal.outer(treated, controls), maximize=True)
    return list(zip(ones.tolist(), zeros.tolist(), strict=True))


def plot_stratum(
    treated: Sequence[float],
    controls: Sequence[float],
    pairs: Sequence[tuple[int, int]],
    title: str,
    ax: Axes | None = None,
) -> Axes:
    """Two rows of outcomes, with a line for each pair."""
    ax, shift = style.axes(ax, (4.4, 1.8)), (len(controls) - len(treated)) / 2
    for one, zero in pairs:
        ax.plot([one + shift, zero], [1, 0], color=style.MUTED, linewidth=0.8)
    for outcomes, start, height, colour in ((treated, shift, 1, style.TREATED), (controls, 0, 0, style.CONTROL)):
        for at, outcome in enumerate(outcomes):
            ax.text(
                start + at,
                height,
                f"{outcome:g}",
                color="white",
                ha="center",
                va="center",
                bbox={"boxstyle": "circle", "color": colour},
            )
    style.name_rows(ax, ["controls", "treated"])
    ax.set(xlim=(min(0, shift) - 0.6, max(len(controls), len(treated) + shift) - 0.4), ylim=(-0.3, 1.3), xticks=[])
    ax.spines["bottom"].set_visible(False)
    ax.grid(False)
    style.name_axes(ax, title=title)
    return ax


def plot_line(treated: float, candidates: Sequence[float], ax: Axes | None = None) -> Axes:
    """A treated unit among its candidates, on one covariate."""
    ax = style.axes(ax, (5.5, 1.1))
    ax.scatter(
        candidates, np.zeros(len(candidates)), s=60, facecolor="white", edgecolor=style.CONTROL, label="candidate"
    )
    ax.scatter(treated, 0, s=170, marker="*", color=style.TREATED, label="treated")
    ax.set(xticks=sorted({treated, *candidates}), yticks=[])
    ax.spines["left"].set_visible(False)
    style.legend_above(ax)
    return ax


def score(deviations: np.ndarray, chosen: Sequence[int]) -> tuple[float, float]:
    """ε and a of a set."""
    epsilon, a = objective(deviations[None], np.isin(np.arange(len(deviations)), chosen)[None])
    return float(epsilon[0]), float(a[0])


def plot_program(deviations: np.ndarray, chosen: Sequence[int], ax: Axes | None = None) -> Axes:
    """Two-dimensional deviations: the box of half-width a holds the set, and that of ε holds its sum."""
    ax, picked = style.axes(ax, (4.6, 4.6)), deviations[list(chosen)]
    ax.scatter(deviations[:, 0], deviations[:, 1], s=60, facecolor="white", edgecolor=style.CONTROL, zorder=3)
    ax.scatter(picked[:, 0], picked[:, 1], s=60, color=style.CONTROL, zorder=3, label="chosen")
    ax.scatter(0, 0, s=170, marker="*", color=style.TREATED, zorder=4, label="treated")
    for at, point in enumerate(deviations):
        ax.annotate(str(at), point, xytext=(6, 5), textcoords="offset points", fontsize=9)
    if len(picked):
        ax.scatter(*picked.sum(axis=0), marker="x", color=style.ACCENT, zorder=5, label="their sum")
        for name, size, colour in zip("εa", score(deviations, chosen), (style.ACCENT, style.CONTROL), strict=True):
            ax.add_patch(
                Rectangle((-size, -size), 2 * size, 2 * size, color=colour, alpha=0.14, label=f"{name} = {size:.2f}")
            )
    edge = 1.2 * max(np.abs(deviations).max(), np.abs(picked.sum(axis=0)).max())
    ax.set(xlim=(-edge, edge), ylim=(-edge, edge), aspect="equal")
    style.name_axes(ax, "deviation on covariate 1", "deviation on covariate 2")
    style.legend_above(ax)
    return ax


class HandPicker(w.HBox):
    """Tick candidates, and see the set's ε and a beside the solver's."""

    def __init__(self, deviations: np.ndarray) -> None:
        self.deviations, self.best = deviations, select_controls([0, 0], deviations)
        self.boxes = [
            w.Checkbox(description=f"candidate {at}", indent=False, layout={"width": "9em"})
            for at in range(len(deviations))
        ]
        self.view = w.HTML()
        super().__init__([w.VBox(self.boxes), self.view])
        for box in self.boxes:
            box.observe(self._redraw, "value")
        self._redraw()

    def _redraw(self, _: Any = None) -> None:
        chosen = [at for at, box in enumerate(self.boxes) if box.value]
        epsilon, a = score(self.deviations, chosen)
        tied = abs(epsilon - self.best.epsilon) < 1e-9 and a < self.best.a + 1e-9
        verdict = (
            "You have tied with the solver." if tied else "The solver is ahead." if chosen else "Tick some candidates."
        )
        words = html.say(f"{verdict} It has ε = {self.best.epsilon:.2f} and a = {self.best.a:.2f}.")
        self.view.value = html.stack(
            words, html.picture(plot_program, self.deviations, chosen, alt="Your set")
        )._repr_html_()
