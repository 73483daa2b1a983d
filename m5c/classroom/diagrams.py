"""Draw causal diagrams, which are directed acyclic graphs (DAGs)."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from matplotlib import pyplot
from matplotlib.axes import Axes

from m5c.output.plots import style


class Variable(NamedTuple):
    """A box in a diagram: its position, the role that is written under its name, and whether it was measured."""

    x: float
    y: float
    role: str = ""
    is_measured: bool = True


# An arrow is the name of a cause and the name of what it changes.
Arrow = tuple[str, str]

ROLE_COLOURS = {"treatment": style.TREATED, "outcome": style.INK, "confounder": style.ACCENT}
# The room that is left for the outermost boxes, in the units of the variables' positions.
MARGIN_ACROSS = 0.9
MARGIN_DOWN = 0.5


def plot_dag(
    variables: Mapping[str, Variable],
    arrows: Sequence[Arrow],
    ax: Axes | None = None,
    size: tuple[float, float] = (5.6, 2.4),
) -> Axes:
    """Draw a box for each variable, and an arrow for each cause. An unmeasured variable has a dashed box."""
    ax = style.axes(ax, size)
    boxes = {}
    for name, variable in variables.items():
        outline = {
            "boxstyle": "round,pad=0.4",
            "facecolor": "white",
            "edgecolor": ROLE_COLOURS.get(variable.role, style.MUTED),
            "linestyle": "solid" if variable.is_measured else "dashed",
            "linewidth": 1.6,
        }
        label = f"{name}\n({variable.role})" if variable.role else name
        text = ax.text(variable.x, variable.y, label, ha="center", va="center", bbox=outline)
        boxes[name] = text.get_bbox_patch()

    for cause, effect in arrows:
        start = variables[cause]
        end = variables[effect]
        # Naming the two boxes makes the arrow stop at their edges.
        arrow = {"arrowstyle": "-|>", "color": style.INK, "patchA": boxes[cause], "patchB": boxes[effect]}
        ax.annotate("", xy=(end.x, end.y), xytext=(start.x, start.y), arrowprops=arrow)

    across = [variable.x for variable in variables.values()]
    down = [variable.y for variable in variables.values()]
    ax.set_xlim(min(across) - MARGIN_ACROSS, max(across) + MARGIN_ACROSS)
    ax.set_ylim(min(down) - MARGIN_DOWN, max(down) + MARGIN_DOWN)
    ax.set_axis_off()
    return ax


def plot_three_roles() -> None:
    """Draw the three ways in which a third variable Z can lie between a treatment T and an outcome Y."""
    arrows_by_role = {
        "confounder": [("Z", "T"), ("Z", "Y")],
        "mediator": [("T", "Z"), ("Z", "Y")],
        "collider": [("T", "Z"), ("Y", "Z")],
    }
    _, panels = pyplot.subplots(1, 3, figsize=(9, 2), layout="constrained")
    for ax, (role, arrows) in zip(panels, arrows_by_role.items(), strict=True):
        variables = {
            "T": Variable(0, 0, "treatment"),
            "Y": Variable(3, 0, "outcome"),
            "Z": Variable(1.5, 1.5, role),
        }
        plot_dag(variables, [("T", "Y"), *arrows], ax)


def plot_diagram(ax: Axes | None = None) -> Axes:
    """Draw the causes in `worlds.exercise_study`."""
    variables = {
        "runs": Variable(0, 0, "treatment"),
        "health": Variable(4, 0, "outcome"),
        "age": Variable(2, 2.1, "confounder"),
        "weight_lost": Variable(2, 0.75, "mediator"),
        "in_race": Variable(2, -1.4, "collider"),
    }
    arrows = [
        ("age", "runs"),
        ("age", "health"),
        ("runs", "health"),
        ("runs", "weight_lost"),
        ("weight_lost", "health"),
        ("runs", "in_race"),
        ("health", "in_race"),
    ]
    return plot_dag(variables, arrows, ax, size=(5.6, 3.6))
