"""The index page of a batch: a table of its reports, and a forest plot for each outcome."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from m5c._utils.words import counted, effect_format
from m5c.estimation.balance import GOOD_SMD
from m5c.output import html
from m5c.output.plots.effects import intervals
from m5c.report import page
from m5c.report.batch.plan import Entry
from m5c.report.runs.worker import Outcome


class WrittenReport(NamedTuple):
    """One report of a batch, after its run."""

    entry: Entry
    path: Path
    outcome: Outcome

    @property
    def succeeded(self) -> bool:
        return self.outcome["status"] == "ok"

    @property
    def summary(self) -> dict[str, Any] | None:
        """The result's `to_dict()`. It is None if the run failed, or if the user's own notebook shows no result."""
        return self.outcome["value"]["summary"] if self.succeeded else None


def index_page(title: str, reports: list[WrittenReport]) -> str:
    """Return the index page as HTML."""
    failed = [report for report in reports if not report.succeeded]
    table = pd.DataFrame([_table_row(report) for report in reports], dtype=object).fillna("")
    parts = [
        html.heading(title, f"{counted(len(reports), 'report')}, {len(failed)} failed"),
        html.say(*(f"Failed. {report.entry.name}: {report.outcome['note']}" for report in failed), tone="warn"),
        html.table(table.set_index("Report"), dict.fromkeys(table, str)),
        *_forest_plots(reports),
        html.say(
            "Reports on the same table are not independent, and among many reports some will stand out by chance.",
            tone="small",
        ),
    ]
    section = page.Section("", "top", [part.markup for part in parts])
    return page.lay_out(title, [section], page.load_template(None))


def _number(value: float | None) -> float:
    """Return a number from a summary, in which None stands for NaN."""
    return math.nan if value is None else value


def _table_row(report: WrittenReport) -> dict[str, Any]:
    if not report.succeeded:
        return {"Report": report.entry.name, "Effect": report.outcome["status"]}
    link = html.macro("link", report.path.name, report.entry.name).markup
    summary = report.summary
    if not summary:
        return {"Report": link}
    effect = _number(summary["effect"])
    low, high = (_number(limit) for limit in summary["ci"])
    show = effect_format(effect, _number(summary["se"]))
    balance = f"{summary['worst_smd']:.3f}"
    if summary["worst_smd"] > GOOD_SMD:
        balance += " (poor)"
    return {
        "Report": link,
        "Estimand": summary["estimand"].upper(),
        "Effect": show(effect),
        "95% CI": f"{show(low)} to {show(high)}",
        "Treated": f"{summary['n_treated']:,}",
        "Leaves": f"{summary['n_leaves']:,}",
        "Largest |SMD|": balance,
        "Warnings": str(len(summary["warnings"])),
    }


def _forest_plots(reports: list[WrittenReport]) -> list[html.Block]:
    """Return one plot for each outcome, because different outcomes have different units."""
    rows_by_outcome: dict[str, list[dict[str, Any]]] = {}
    for report in reports:
        summary = report.summary
        if not summary or summary["effect"] is None:
            continue
        low, high = (_number(limit) for limit in summary["ci"])
        row = {"name": report.entry.name, "att": summary["effect"], "ci_low": low, "ci_high": high}
        rows_by_outcome.setdefault(str(report.entry.arguments["outcome"]), []).append(row)
    plots = []
    for outcome, rows in rows_by_outcome.items():
        estimates = pd.DataFrame(rows).set_index("name")
        axis_label = f"Effect on {outcome}, with 95% confidence interval"
        plots.append(html.picture(intervals, estimates, axis_label, alt=f"Effects on {outcome}"))
    return plots
