"""Draw the ways of pairing the treated and the controls within one stratum."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from scipy.optimize import linear_sum_assignment

from m5c.output.plots import style

# The heights of the two rows of circles.
TREATED_ROW = 1
CONTROL_ROW = 0


def most_discordant_pairs(treated: Sequence[float], controls: Sequence[float]) -> list[tuple[int, int]]:
    """Return the 1:1 matching with the most pairs whose outcomes differ, as (treated, control) positions."""
    outcomes_differ = np.not_equal.outer(treated, controls)
    treated_positions, control_positions = linear_sum_assignment(outcomes_differ, maximize=True)
    return list(zip(treated_positions.tolist(), control_positions.tolist(), strict=True))


def plot_stratum(
    treated: Sequence[float],
    controls: Sequence[float],
    pairs: Sequence[tuple[int, int]],
    title: str,
    ax: Axes | None = None,
) -> Axes:
    """Draw the two groups' outcomes in two centred rows, with a line for each (treated, control) pair of positions."""
    ax = style.axes(ax, (4.4, 1.8))
    treated_x = np.arange(len(treated)) - (len(treated) - 1) / 2
    control_x = np.arange(len(controls)) - (len(controls) - 1) / 2
    for treated_position, control_position in pairs:
        ends_x = [treated_x[treated_position], control_x[control_position]]
        ax.plot(ends_x, [TREATED_ROW, CONTROL_ROW], color=style.MUTED, linewidth=0.8)
    _draw_outcomes(ax, treated, treated_x, TREATED_ROW, style.TREATED)
    _draw_outcomes(ax, controls, control_x, CONTROL_ROW, style.CONTROL)

    half_width = max(len(treated), len(controls)) / 2
    style.name_rows(ax, ["controls", "treated"])
    ax.set(xlim=(-half_width, half_width), ylim=(CONTROL_ROW - 0.3, TREATED_ROW + 0.3), xticks=[])
    ax.spines["bottom"].set_visible(False)
    ax.grid(False)
    style.name_axes(ax, title=title)
    return ax


def _draw_outcomes(ax: Axes, outcomes: Sequence[float], positions: np.ndarray, height: float, colour: str) -> None:
    circle = {"boxstyle": "circle", "color": colour}
    for x, outcome in zip(positions, outcomes, strict=True):
        ax.text(x, height, f"{outcome:g}", color="white", ha="center", va="center", bbox=circle)
