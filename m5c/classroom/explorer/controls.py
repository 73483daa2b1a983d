"""The explorer's sliders, menus and buttons, each with its explanation."""

from typing import Any

import ipywidgets as widgets

from m5c.classroom.explorer import panels
from m5c.classroom.explorer.explanations import EXPLANATIONS
from m5c.settings import METHODS

# The sliders end here, unless a larger value is set from code.
LARGEST_LAMBDA = 1.0
LAMBDA_STEP = 0.01
LARGEST_THETA = 300
# Beyond this the exact search, whose cost grows exponentially with ψ, no longer keeps up with a slider.
LARGEST_PSI = 26

FULL_WIDTH = {"width": "auto", "min_width": "0"}
WHOLE_LABEL = {"description_width": "initial"}


def setting_controls(values: dict[str, Any]) -> dict[str, widgets.Widget]:
    """Return the control of each of the explorer's traits, set to these values."""
    return {
        "lambda_": _slider(widgets.FloatSlider, values, "lambda_", 0, LARGEST_LAMBDA, LAMBDA_STEP),
        "theta": _slider(widgets.IntSlider, values, "theta", 0, LARGEST_THETA, 1),
        "psi": _slider(widgets.IntSlider, values, "psi", 1, LARGEST_PSI, 1),
        "method": widgets.ToggleButtons(
            options=[(name.capitalize(), name) for name in METHODS],
            value=values["method"],
            description=EXPLANATIONS["method"].label,
            style={"button_width": "5.4em", **WHOLE_LABEL},
            layout=FULL_WIDTH,
        ),
        "blind": widgets.Checkbox(
            values["blind"], description=EXPLANATIONS["blind"].label, indent=False, layout=FULL_WIDTH
        ),
    }


def _slider(kind: type, values: dict[str, Any], name: str, low: float, high: float, step: float) -> widgets.Widget:
    return kind(
        values[name],
        min=low,
        max=max(high, values[name]),
        step=step,
        description=EXPLANATIONS[name].label,
        continuous_update=False,
        style=WHOLE_LABEL,
        layout=FULL_WIDTH,
    )


def menu(label: str) -> widgets.Dropdown:
    """Return an empty drop-down menu that fills the width of its column."""
    return widgets.Dropdown(description=label, style=WHOLE_LABEL, layout=FULL_WIDTH)


def fill_menu(dropdown: widgets.Dropdown, labels: list[str], selected: int = 0) -> None:
    """Give a menu new entries, whose values are their positions."""
    dropdown.options = [(label, position) for position, label in enumerate(labels)]
    dropdown.value = selected


def button(name: str) -> widgets.Button:
    """Return the button for one of the explorer's actions."""
    return widgets.Button(description=EXPLANATIONS[name].label, layout=FULL_WIDTH)


def explained(name: str, control: widgets.Widget) -> widgets.VBox:
    """Return a control with its explanation underneath."""
    explanation = widgets.HTML(panels.hint(EXPLANATIONS[name].text)._repr_html_())
    return widgets.VBox([control, explanation]).add_class("m5c-control")
