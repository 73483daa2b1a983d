"""Draw one treated unit's integer program, and let a student try to solve it by hand.

Throughout, `deviations` has one row for each candidate and one column for each covariate, and `chosen` holds the
positions of the candidates in a set.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import ipywidgets
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

# Released copies of the lessons look for these two functions in this module.
from m5c.classroom.pairings import most_discordant_pairs as most_discordant_pairs
from m5c.classroom.pairings import plot_stratum as plot_stratum
from m5c.matching.program import objective, select_controls
from m5c.output import html
from m5c.output.plots import style

# Two scores that differ by less than this differ only by rounding.
TIE = 1e-9
# The areas of the markers, in square points.
CANDIDATE_AREA = 60
TREATED_AREA = 170
# The axes reach this many times as far as the farthest point, which leaves room for its label.
AXIS_MARGIN = 1.2


class Score(NamedTuple):
    """The two scores of a set of controls. Smaller is better, and `epsilon` comes first."""

    epsilon: float  # the largest absolute sum of the deviations on any covariate
    a: float  # the largest absolute deviation


def score(deviations: np.ndarray, chosen: Sequence[int]) -> tuple[float, float]:
    """Return ε and a of a set, as a `Score`."""
    is_chosen = np.isin(np.arange(len(deviations)), chosen)
    # `objective` scores many units at once, so this unit becomes a batch of one.
    epsilon, a = objective(deviations[np.newaxis], is_chosen[np.newaxis])
    return Score(float(epsilon[0]), float(a[0]))


def plot_line(treated: float, candidates: Sequence[float], ax: Axes | None = None) -> Axes:
    """Draw a treated unit among its candidates, on one covariate."""
    ax = style.axes(ax, (5.5, 1.1))
    heights = np.zeros(len(candidates))
    ax.scatter(candidates, heights, s=CANDIDATE_AREA, facecolor="white", edgecolor=style.CONTROL, label="candidate")
    ax.scatter(treated, 0, s=TREATED_AREA, marker="*", color=style.TREATED, label="treated")
    ax.set(xticks=sorted({treated, *candidates}), yticks=[])
    ax.spines["left"].set_visible(False)
    style.legend_above(ax)
    return ax


def plot_program(deviations: np.ndarray, chosen: Sequence[int], ax: Axes | None = None) -> Axes:
    """Draw a set on two covariates. A square of half-width a holds its members, and one of half-width ε their sum."""
    ax = style.axes(ax, (4.6, 4.6))
    members = deviations[list(chosen)]
    total = members.sum(axis=0)
    ax.scatter(
        deviations[:, 0], deviations[:, 1], s=CANDIDATE_AREA, facecolor="white", edgecolor=style.CONTROL, zorder=3
    )
    ax.scatter(members[:, 0], members[:, 1], s=CANDIDATE_AREA, color=style.CONTROL, zorder=3, label="chosen")
    ax.scatter(0, 0, s=TREATED_AREA, marker="*", color=style.TREATED, zorder=4, label="treated")
    for position, point in enumerate(deviations):
        ax.annotate(str(position), point, xytext=(6, 5), textcoords="offset points", fontsize=style.FONT_SIZE)

    if len(members):
        epsilon, a = score(deviations, chosen)
        ax.scatter(*total, marker="x", color=style.ACCENT, zorder=5, label="their sum")
        _draw_square(ax, "ε", epsilon, style.ACCENT)
        _draw_square(ax, "a", a, style.CONTROL)

    edge = AXIS_MARGIN * max(np.abs(deviations).max(), np.abs(total).max())
    ax.set(xlim=(-edge, edge), ylim=(-edge, edge), aspect="equal")
    style.name_axes(ax, "deviation on covariate 1", "deviation on covariate 2")
    style.legend_above(ax)
    return ax


def _draw_square(ax: Axes, name: str, half_width: float, colour: str) -> None:
    corner = (-half_width, -half_width)
    width = 2 * half_width
    ax.add_patch(Rectangle(corner, width, width, color=colour, alpha=0.14, label=f"{name} = {half_width:.2f}"))


class HandPicker(ipywidgets.HBox):
    """A widget in which a student ticks candidates, and sees the set's ε and a beside the solver's."""

    def __init__(self, deviations: np.ndarray) -> None:
        self.deviations = deviations
        self.best = select_controls([0, 0], deviations)
        self.boxes = []
        for position in range(len(deviations)):
            box = ipywidgets.Checkbox(description=f"candidate {position}", indent=False, layout={"width": "9em"})
            box.observe(self._redraw, "value")
            self.boxes.append(box)
        self.view = ipywidgets.HTML()
        super().__init__([ipywidgets.VBox(self.boxes), self.view])
        self._redraw()

    def _redraw(self, _change: Any = None) -> None:
        chosen = [position for position, box in enumerate(self.boxes) if box.value]
        best_scores = f"The best set has ε = {self.best.epsilon:.2f} and a = {self.best.a:.2f}."
        words = html.say(f"{self._standing(chosen)} {best_scores}")
        picture = html.picture(plot_program, self.deviations, chosen, alt="Your set")
        self.view.value = html.stack(words, picture)._repr_html_()

    def _standing(self, chosen: Sequence[int]) -> str:
        """Return a sentence that compares the student's set with the solver's."""
        if not chosen:
            return "Tick some candidates."
        epsilon, a = score(self.deviations, chosen)
        if epsilon < self.best.epsilon + TIE and a < self.best.a + TIE:
            return "You have tied with the solver."
        return "The solver is ahead."
