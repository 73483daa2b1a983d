"""The explorer: live sliders for λ, θ and ψ."""

import asyncio
import traceback
from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import ipywidgets as w
import numpy as np
import pandas as pd
import traitlets

from m5c._utils.errors import InputError, RunError
from m5c.classroom import panels, sketches
from m5c.classroom.chooser import TableChooser
from m5c.classroom.session import Session
from m5c.output import html
from m5c.report.reproduce import python_line
from m5c.report.source import Source, load_source
from m5c.result import MatchResult
from m5c.settings import METHODS, READ_OPTIONS, Settings, changed_arguments, named_columns, split_arguments

# On NHEFS the published tree has small children, so λ and θ matter as well as ψ.
FIRST_EXAMPLE = "nhefs"
_SETTINGS = ("lambda_", "theta", "psi", "method")
# Long enough for changes that queued up during a redraw to arrive, so that only the last is computed.
_SETTLE_SECONDS = 0.02
_UNITS_LISTED = 2000


def explore(
    frame: Any = None,
    treatment: Hashable | None = None,
    outcome: Hashable | None = None,
    *,
    example: str | None = None,
    blind: bool = False,
    **arguments: Any,
) -> "Explorer":
    """A widget with sliders for λ, θ and ψ. It takes a frame, a path or an `example`, and `match`'s arguments.

    With `blind=True` it shows balance and the placebo error, and hides the effect until asked.
    """
    reading = {name: arguments.pop(name) for name in READ_OPTIONS if name in arguments}
    needs = named_columns(arguments | {"treatment": treatment, "outcome": outcome})
    source = load_source(frame, example or (FIRST_EXAMPLE if frame is None else None), needs=needs, **reading)
    return Explorer(source, source.arguments(treatment=treatment, outcome=outcome, **arguments), blind)


class Explorer(w.VBox):
    """Set `lambda_`, `theta`, `psi`, `method` or `blind` to change it; `result` is the current fit."""

    lambda_ = traitlets.CFloat()
    theta = traitlets.CInt()
    psi = traitlets.CInt()
    method = traitlets.Unicode()
    blind = traitlets.Bool()

    def __init__(self, source: Source, arguments: dict[str, Any], blind: bool) -> None:
        roles, self._initial = split_arguments(arguments)
        self.session = Session(source, roles)
        first = {name: getattr(self._initial, name) for name in _SETTINGS} | {"blind": blind}
        first["theta"] = self._initial.theta_for(self._n_columns)
        self._drawn: dict[str, Any] = {}
        self._swept: pd.DataFrame | None = None
        self._traded: pd.DataFrame | None = None
        self._done: set[str] = set()
        self._timer: asyncio.TimerHandle | None = None
        self._syncing = False
        super().__init__(self._build(first), **first)
        for name, control in self.controls.items():
            control.observe(lambda change, name=name: setattr(self, name, change["new"]), "value")
        self.observe(self._changed, list(self.controls))
        self.unit.observe(lambda _: None if self._syncing else self._soon(), "value")
        self.add_class("m5c-explorer")
        self._refresh()

    def _build(self, first: dict[str, Any]) -> list[w.Widget]:
        def slider(kind: type, name: str, label: str, low: float, high: float, step: float) -> Any:
            options = {"continuous_update": False, "style": {"description_width": "initial"}, "layout": third}
            return kind(first[name], min=low, max=max(high, first[name]), step=step, description=label, **options)

        third, row, fitted = (
            {"flex": "1 1 17em", "width": "auto", "min_width": "0"},
            {"flex_flow": "row wrap"},
            {"width": "auto"},
        )
        self.controls = {
            "lambda_": slider(w.FloatSlider, "lambda_", "λ penalty", 0, 1, 0.01),
            "theta": slider(w.IntSlider, "theta", "θ small child", 0, 300, 1),
            "psi": slider(w.IntSlider, "psi", "ψ candidates", 1, 26, 1),
            "method": w.ToggleButtons(options=list(METHODS), value=first["method"], style={"button_width": "6em"}),
            "blind": w.Checkbox(first["blind"], description="Blind", indent=False, layout=fitted),
        }
        self.chooser = TableChooser(self.session.source.example, self._open, self._attempt)
        self.unit = w.Dropdown(description="Unit", layout=fitted, style={"description_width": "initial"})
        actions = {
            "trade": ("ψ's trade", self.trade),
            "sweep": ("Sweep", self.sweep),
            "report": ("Write the report", self.write_report),
        }
        self.buttons = {name: w.Button(description=words, layout=fitted) for name, (words, _) in actions.items()}
        for name, (_, action) in actions.items():
            self.buttons[name].on_click(lambda _, action=action: self._attempt(action))
        names = ("status", "estimate", "tree", "love", "set", "tasks", "trade", "remarks", "report", "sweep", "tried")
        shown = self.panels = {name: w.HTML().add_class(f"m5c-{name}") for name in names}
        shown["status"].layout.min_height, controls = "3.3em", list(self.controls.values())
        pictures = [
            w.VBox(parts, layout=third) for parts in ([shown["tree"]], [shown["love"]], [shown["set"], self.unit])
        ]
        return [
            w.HTML(html.styles()._repr_html_(), layout={"display": "none"}),
            w.HBox([*self.chooser.choices, *controls[3:], *self.buttons.values()], layout=row),
            self.chooser,
            w.HBox(controls[:3], layout=row),
            *(shown[name] for name in ("status", "report", "estimate")),
            w.HBox(pictures, layout=row),
            *(shown[name] for name in ("trade", "sweep", "tasks", "remarks", "tried")),
        ]

    @property
    def result(self) -> MatchResult:
        """The fit for the current settings."""
        if self._timer:
            self._update()
        assert self.session.result
        return self.session.result

    @property
    def tried(self) -> pd.DataFrame:
        """The settings tried on this table; without the effect while blind."""
        _ = self.result
        return panels.without_effect(self.session.tried, self.blind)

    def sweep(
        self,
        lambdas: Iterable[float] = (0, 0.1, 0.5),
        thetas: Iterable[int] | None = None,
        psis: Iterable[int] = (5, 10, 20),
    ) -> pd.DataFrame:
        """Draw the estimate, balance and leaf count over a grid. θ is by default 1, 2 and 4 times its usual value."""
        _, usual = self.result, Settings().theta_for(self._n_columns)
        thetas = (usual, 2 * usual, 4 * usual) if thetas is None else thetas
        self._swept = self.session.sweep(sorted(set(lambdas)), sorted(set(thetas)), sorted(set(psis)), self.blind)
        self._refresh()
        self.panels["status"].value = html.say("The sweep is drawn under the pictures.", tone="note")._repr_html_()
        return panels.without_effect(self._swept, self.blind)

    def trade(self, psis: Iterable[int] = (1, 2, 4, 7, 10, 15, 20)) -> pd.DataFrame:
        """Draw what ψ trades: the closeness of the matches, against the effective controls and the error."""
        self._traded = self.session.trade(sorted({*psis, self.result.fit.settings.psi}), self.blind)
        self._refresh()
        self.panels["status"].value = html.say("What ψ trades is drawn under the pictures.", tone="note")._repr_html_()
        return self._traded.copy()

    def write_report(self) -> Path:
        """Write the report for the current settings, under a name that is not taken."""
        from m5c.report.write import write_report

        if self.blind:
            raise InputError("The report shows the effect. Settle on the settings, then untick Blind.")
        result, source = self.result, self.session.source
        path = next(path for n in count(1) if not (path := Path(f"m5c-report-{n}.html")).exists())
        arguments: dict[str, Any] = {"outcome": ""} | changed_arguments(result.fit.design.roles, result.fit.settings)
        write_report(replace(source, tuning=self.session.tuning), path, **arguments)
        self.panels["report"].value = html.macro("written", path.name, python_line(result, source))._repr_html_()
        return path

    @property
    def _n_columns(self) -> int:
        return len(self.session.pipeline.design.features)

    @traitlets.validate(*_SETTINGS)
    def _check(self, proposal: Any) -> Any:
        Settings(**{proposal["trait"].name: proposal["value"]})
        return proposal["value"]

    def _changed(self, change: Any) -> None:
        control = self.controls[change["name"]]
        if control.value == change["new"]:
            self._soon()
            return
        # Set from code: the control follows, and the work is done before the assignment returns.
        if hasattr(control, "max"):
            control.max = max(control.max, change["new"])
        control.value = change["new"]
        self._update()

    def _soon(self) -> None:
        try:
            loop = asyncio.get_running_loop()
        except RuntimeError:
            self._update()
            return
        if self._timer:
            self._timer.cancel()
        self._timer = loop.call_later(_SETTLE_SECONDS, self._update)

    def _update(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None
        self._attempt(self._refresh)

    def _attempt(self, action: Callable[[], Any]) -> None:
        """Run an action, showing that the explorer is busy, and any error in place."""
        status, busy = self.panels["status"], html.say("Working…", tone="busy")._repr_html_()
        status.value = busy
        try:
            action()
        except Exception as error:
            known = isinstance(error, InputError | RunError)
            words = str(error) if known else "".join(traceback.format_exception_only(error))
            status.value = html.say(f"{words} What is shown below has not changed.", tone="warn")._repr_html_()
        if status.value == busy:
            status.value = ""

    def _open(self, source: Source, arguments: dict[str, Any]) -> None:
        session = Session(source, split_arguments(arguments)[0])
        session.move_to(self._settings(), self.blind)
        self.session, self._swept, self._traded, self._done = session, None, None, set()
        # A θ left at its default follows the new table's default.
        self.theta = self.result.tree.theta_
        self._refresh()

    def _settings(self) -> Settings:
        theta = None if self.theta == Settings().theta_for(self._n_columns) else self.theta
        return replace(self._initial, lambda_=round(self.lambda_, 10), theta=theta, psi=self.psi, method=self.method)

    def _refresh(self) -> None:
        session, settings, blind = self.session, self._settings(), self.blind
        session.move_to(settings, blind)
        result = session.result
        assert result
        in_order, swept, traded = np.argsort(result.fit.sample.focal.rows), self._swept, self._traded
        if self._drawn.get("units") is not session:
            labels = result.fit.design.labels[result.fit.sample.focal.rows[in_order[:_UNITS_LISTED]]]
            self._syncing, self._drawn["units"] = True, session
            self.unit.options = [(str(label), number) for number, label in enumerate(labels, 1)]
            self.unit.value, self._syncing = 1, False
        if guided := session.source.example == "clinic":
            self._done |= {task for task, (is_done, _) in panels.TASKS.items() if is_done(result)}
        rules = [side.tree.rules() for side in result.fit.matched_samples]
        fit, placebo = (session, settings.method, settings.psi, rules), blind and result.fit.design.has_outcome

        # Each panel is drawn again only if what it depends on has changed.
        drawings: dict[str, tuple[Any, Callable[[], html.Block]]] = {
            "estimate": (
                (fit, blind),
                lambda: panels.estimate(result, session.placebo(settings) if placebo else None, session.truth),
            ),
            "report": (fit, html.say),
            "tree": ((session, rules, session.changed), lambda: sketches.tree(result.fit, session.changed)),
            "love": (fit, lambda: sketches.love(result.fit)),
            "set": ((fit, self.unit.value), lambda: sketches.matched_set(result.fit, in_order[self.unit.value - 1])),
            "tasks": ((session, len(self._done)), lambda: panels.tasks(self._done) if guided else html.say()),
            "trade": (
                (id(traded), self.psi, blind),
                lambda: (
                    html.say()
                    if traded is None
                    else panels.trade(
                        traded.drop(columns="Mean error of a unit's effect", errors="ignore") if blind else traded,
                        self.psi,
                    )
                ),
            ),
            "sweep": (
                (swept is not None and swept.to_json(), blind),
                lambda: html.say() if swept is None else panels.sweep(swept, result, blind),
            ),
            "remarks": (fit, lambda: panels.remarks(result)),
            "tried": (object(), lambda: panels.tried(session.tried, result, blind)),
        }
        for name, (key, draw) in drawings.items():
            if self._drawn.get(name) != key:
                self.panels[name].value, self._drawn[name] = draw()._repr_html_(), key
        why = session.why or "Move a slider. This line will say what changed, and why."
        self.panels["status"].value = html.say(why, tone="note")._repr_html_()
