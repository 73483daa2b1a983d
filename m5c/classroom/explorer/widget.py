"""The explorer's widget, which joins the controls to a session and redraws what a move changes."""

import asyncio
import traceback
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import ipywidgets as widgets
import numpy as np
import pandas as pd
import traitlets

from m5c._utils.errors import InputError, RunError
from m5c.classroom.explorer import changes, controls, panels
from m5c.classroom.explorer.chooser import TableChooser
from m5c.classroom.explorer.explanations import EXPLANATIONS
from m5c.classroom.explorer.session import Session
from m5c.classroom.explorer.sketches import plots, scatter, tree
from m5c.estimation.fit import Fit
from m5c.output import html
from m5c.report.reproduce import python_line
from m5c.report.source import Source
from m5c.result import MatchResult
from m5c.settings import Settings, changed_arguments, split_arguments

# Moves that queued up during a redraw arrive within this time, so that only the last of them is computed.
SETTLE_SECONDS = 0.02
# A browser is slow to open a menu with more entries than this.
MOST_UNITS_LISTED = 2000
# The example for which `panels.TASKS` was written.
GUIDED_EXAMPLE = "clinic"

PANELS_ABOVE = ("study", "estimate", "status")
PICTURES = ("tree", "love", "leaves", "set")
PANELS_BELOW = ("report", "trade", "sweep", "tasks", "remarks", "tried")


class Explorer(widgets.VBox):
    """The widget that `explore` returns.

    Assign to `lambda_`, `theta`, `psi`, `method` or `blind` to move a control. `result` is the current match.
    """

    lambda_ = traitlets.CFloat()
    theta = traitlets.CInt()
    psi = traitlets.CInt()
    method = traitlets.Unicode()
    blind = traitlets.Bool()

    # The tables that `sweep` and `trade` last computed for this table.
    _sweep: pd.DataFrame | None
    _trade_off: pd.DataFrame | None

    def __init__(self, source: Source, arguments: dict[str, Any], blind: bool) -> None:
        roles, settings = split_arguments(arguments)
        self._timer: asyncio.TimerHandle | None = None
        self._is_filling_menus = False
        self._start(Session(source, roles, settings, blind))

        values = {
            "lambda_": settings.lambda_,
            "theta": self.session.fit.tree.theta_,
            "psi": settings.psi,
            "method": settings.method,
            "blind": blind,
        }
        self.controls = controls.setting_controls(values)
        self.chooser = TableChooser(source.example, self._open, self._attempt)
        self.part = controls.menu("Tree of the")
        self.unit = controls.menu(EXPLANATIONS["unit"].label)
        self.x_axis = controls.menu("x")
        self.y_axis = controls.menu("y")
        self.buttons = {name: controls.button(name) for name in ("trade", "sweep", "report")}
        self.panels = {}
        for name in PANELS_ABOVE + PICTURES + PANELS_BELOW:
            self.panels[name] = widgets.HTML().add_class(f"m5c-{name}")

        super().__init__(self._lay_out(), **values)
        self.add_class("m5c-explorer")
        self._refresh()
        self._connect()

    # What a user calls

    @property
    def result(self) -> MatchResult:
        """The match under the current settings."""
        self._finish_pending_move()
        return self.session.result

    @property
    def tried(self) -> pd.DataFrame:
        """One row for each setting that was tried on this table. In blind mode the effect is left out."""
        self._finish_pending_move()
        return panels.without_effect(self.session.tried, self.blind)

    def sweep(
        self,
        lambdas: Iterable[float] = (0, 0.1, 0.5),
        thetas: Iterable[int] | None = None,
        psis: Iterable[int] = (5, 10, 20),
    ) -> pd.DataFrame:
        """Match under every combination of these values, show the results, and return one row for each.

        By default θ takes 1, 2 and 4 times its usual value.
        """
        self._finish_pending_move()
        if thetas is None:
            thetas = [multiple * self.session.default_theta for multiple in (1, 2, 4)]
        self._sweep = self.session.sweep(sorted(set(lambdas)), sorted(set(thetas)), sorted(set(psis)), self.blind)
        self._drawn.pop("sweep")
        self._refresh()
        return panels.without_effect(self._sweep, self.blind)

    def trade(self, psis: Iterable[int] = (1, 2, 4, 7, 10, 15, 20)) -> pd.DataFrame:
        """Draw the bias–variance trade-off over these values of ψ, and return one row for each."""
        self._finish_pending_move()
        self._trade_off = self.session.trade_off(sorted({*psis, self.psi}), self.blind)
        self._drawn.pop("trade")
        self._refresh()
        return self._trade_off.copy()

    def write_report(self) -> Path:
        """Write the report for the current settings under a name that is not taken, and return its path."""
        from m5c.report.write import write_report

        if self.blind:
            raise InputError("The report shows the effect. Settle on the settings, then untick Blind.")
        result = self.result
        path = _free_report_path()
        # An empty outcome keeps an example from supplying its own where the user asked for none.
        arguments: dict[str, Any] = {"outcome": ""} | changed_arguments(result.fit.design.roles, result.fit.settings)
        write_report(replace(self.session.source, tuning=self.session.tuning), path, **arguments)
        line = python_line(result, self.session.source)
        self.panels["report"].value = panels.macro("written", path.name, line)._repr_html_()
        return path

    # Building the widget

    def _lay_out(self) -> list[widgets.Widget]:
        """Return the widget's children. `templates/explorer.css` gives them their sizes."""
        settings = [controls.explained(name, control) for name, control in self.controls.items()]
        axes = widgets.HBox([self.x_axis, self.y_axis]).add_class("m5c-halves")
        sidebar = widgets.VBox([self.chooser.menu, *settings, self.part, self.unit, axes]).add_class("m5c-sidebar")
        pictures = widgets.HBox([self.panels[name] for name in PICTURES]).add_class("m5c-pictures")
        above = [self.panels[name] for name in PANELS_ABOVE]
        results = widgets.VBox([self.chooser.form, *above, pictures]).add_class("m5c-results")
        actions = [controls.explained(name, button) for name, button in self.buttons.items()]
        styles = html.stack(html.styles(), panels.macro("styles"))
        return [
            widgets.HTML(styles._repr_html_(), layout={"display": "none"}),
            widgets.HBox([sidebar, results]).add_class("m5c-columns"),
            widgets.HBox(actions).add_class("m5c-actions"),
            *(self.panels[name] for name in PANELS_BELOW),
        ]

    def _connect(self) -> None:
        """Make each control and its trait follow one another, and give the menus and buttons their actions."""
        for name, control in self.controls.items():
            control.observe(lambda change, name=name: setattr(self, name, change["new"]), "value")
        self.observe(self._on_trait_change, list(self.controls))
        for menu in (self.part, self.unit, self.x_axis, self.y_axis):
            menu.observe(self._on_menu_change, "value")
        self.buttons["trade"].on_click(lambda _: self._attempt(self.trade))
        self.buttons["sweep"].on_click(lambda _: self._attempt(self.sweep))
        self.buttons["report"].on_click(lambda _: self._attempt(self.write_report))

    def _start(self, session: Session) -> None:
        """Take up a table, and forget what was drawn for the last one."""
        self.session = session
        self._drawn: dict[str, object] = {}
        self._sweep = None
        self._trade_off = None
        self._tasks_done: set[panels.Task] = set()
        self._listed_rows = np.empty(0, dtype=int)

    def _open(self, source: Source, arguments: dict[str, Any]) -> None:
        """Switch to another table. A θ that was left at its default follows the new table's default."""
        roles, _ = split_arguments(arguments)
        self._start(Session(source, roles, self._settings(), self.blind))
        self.theta = self.session.fit.tree.theta_
        self._refresh()

    # Responding to a move

    @traitlets.validate("lambda_", "theta", "psi", "method")
    def _check_setting(self, proposal: Any) -> Any:
        Settings(**{proposal["trait"].name: proposal["value"]})
        return proposal["value"]

    def _on_trait_change(self, change: Any) -> None:
        control = self.controls[change["name"]]
        was_moved_by_hand = control.value == change["new"]
        if was_moved_by_hand:
            self._update_soon()
            return
        # The trait was set from code. The control follows it, and the work is done before the assignment returns.
        if hasattr(control, "max"):
            control.max = max(control.max, change["new"])
        control.value = change["new"]
        self._update()

    def _on_menu_change(self, _: Any) -> None:
        if not self._is_filling_menus:
            self._update_soon()

    def _update_soon(self) -> None:
        try:
            loop = asyncio.get_running_loop()
        except RuntimeError:  # Outside a kernel, no later move can be waiting.
            self._update()
            return
        if self._timer:
            self._timer.cancel()
        self._timer = loop.call_later(SETTLE_SECONDS, self._update)

    def _finish_pending_move(self) -> None:
        if self._timer:
            self._update()

    def _update(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None
        self._attempt(self._refresh)

    def _attempt(self, action: Callable[[], object]) -> None:
        """Run an action while showing that the explorer is busy. A callback has no cell, so errors are shown here."""
        status = self.panels["status"]
        busy = html.say("Working…", tone="busy")._repr_html_()
        status.value = busy
        try:
            action()
        except (InputError, RunError) as error:
            self._show_error(str(error))
        except Exception as error:
            self._show_error("".join(traceback.format_exception_only(error)))
        if status.value == busy:
            status.value = ""

    def _show_error(self, message: str) -> None:
        warning = html.say(f"{message} The results shown have not changed.", tone="warn")
        self.panels["status"].value = warning._repr_html_()

    def _settings(self) -> Settings:
        """Return the settings that the controls show."""
        return replace(
            self.session.fit.settings,
            lambda_=round(self.lambda_, 10),  # A slider's steps add up to values such as 0.30000000000000004.
            theta=None if self.theta == self.session.default_theta else self.theta,
            psi=self.psi,
            method=self.method,
        )

    # Drawing

    def _refresh(self) -> None:
        """Match under the current settings, and bring every panel up to date."""
        session = self.session
        blind = self.blind
        session.move_to(self._settings(), blind)
        fit = session.fit
        self._fill_menus(fit)

        self._draw("study", None, lambda: panels.study(session))
        self._draw("estimate", (fit.settings, blind), lambda: panels.estimate(session, fit, blind))
        self._draw_pictures(fit)
        self._draw("report", fit.settings, html.say)
        self._draw("trade", (self.psi, blind), lambda: panels.trade_off(self._trade_off, self.psi, blind))
        self._draw("sweep", blind, lambda: panels.sweep(self._sweep, fit, blind))
        self._draw_tasks(fit)
        self._draw("remarks", fit.settings, lambda: panels.remarks(fit))
        self.panels["tried"].value = panels.tried(session, blind)._repr_html_()
        self.panels["status"].value = html.say(session.last_move(blind), tone="note")._repr_html_()

    def _draw(self, name: str, depends_on: object, draw: Callable[[], html.Block]) -> None:
        """Draw a panel, unless what it depends on is the same as when it was last drawn."""
        if name not in self._drawn or self._drawn[name] != depends_on:
            self.panels[name].value = draw()._repr_html_()
            self._drawn[name] = depends_on

    def _draw_pictures(self, fit: Fit) -> None:
        part_number = self.part.value
        part = fit.parts[part_number]
        axes = scatter.Axes(self.x_axis.value, self.y_axis.value, self.session.labels)
        row = int(self._listed_rows[self.unit.value])

        previous = self.session.previous
        changed = []
        if previous is not None and previous.settings.method == fit.settings.method:
            changed = [node.after for node in changes.changed_nodes(previous.parts[part_number].tree, part.tree)]

        self._draw("tree", (fit.settings, part_number, changed), lambda: tree.diagram(part, changed))
        self._draw("love", fit.settings, lambda: plots.love(fit))
        self._draw("leaves", (changes.cuts(part.tree), part_number, axes), lambda: scatter.leaves(part, axes))
        self._draw("set", (fit.settings, row, axes), lambda: scatter.matched_set(part, row, axes))

    def _draw_tasks(self, fit: Fit) -> None:
        if self.session.source.example != GUIDED_EXAMPLE:
            self._draw("tasks", None, html.say)
            return
        self._tasks_done.update(task for task in panels.TASKS if task.is_done(fit))
        self._draw("tasks", len(self._tasks_done), lambda: panels.tasks(self._tasks_done))

    def _fill_menus(self, fit: Fit) -> None:
        """List a new table's trees and covariates, and the units of the tree that is shown."""
        self._is_filling_menus = True
        try:
            if not self._drawn:
                controls.fill_menu(self.part, [changes.part_name(part) for part in fit.parts])
                self.part.layout.display = "flex" if len(fit.parts) > 1 else "none"
                names = [feature.name for feature in fit.design.features]
                axes = scatter.default_axes(fit, self.session.labels)
                controls.fill_menu(self.x_axis, names, axes.x)
                controls.fill_menu(self.y_axis, names, axes.y)
            if self._drawn.get("units") != self.part.value:
                self._listed_rows = np.sort(fit.parts[self.part.value].sample.focal.rows)[:MOST_UNITS_LISTED]
                controls.fill_menu(self.unit, [str(label) for label in fit.design.labels[self._listed_rows]])
                self._drawn["units"] = self.part.value
        finally:
            self._is_filling_menus = False


def _free_report_path() -> Path:
    number = 1
    while Path(f"m5c-report-{number}.html").exists():
        number += 1
    return Path(f"m5c-report-{number}.html")
