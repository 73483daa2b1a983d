"""Write every report of a plan, and an index page that compares them."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from m5c._utils.folders import scratch_folder
from m5c._utils.saving import check_target, write_text
from m5c._utils.words import counted, effect_format
from m5c.estimation.balance import GOOD_SMD
from m5c.output import html
from m5c.output.plots.effects import intervals
from m5c.report import page
from m5c.report.batch.plan import Entry, read_plan
from m5c.report.runs.runner import Runner, Task
from m5c.report.runs.worker import Outcome
from m5c.report.source import Source
from m5c.report.write import CELL_SECONDS, check_report, execute_report
from m5c.settings import plain


def run_batch(plan: str | Path, output: str | Path, **running: Any) -> tuple[Path, dict[str, str]]:
    """The index page's path, and why each failed report failed. `running` goes to `Runner`."""
    plan, folder = Path(plan).expanduser(), Path(output).expanduser()
    title, entries = read_plan(plan)
    paths, index = [folder / name for name in _file_names(entries)], folder / "index.html"
    inputs = {plan, *(path for e in entries for path in (e.source.path, e.notebook, e.template))}
    for path in (index, *paths):
        check_target(path, inputs)
    running.setdefault("store", folder / ".runs")
    outcomes = Runner(**running).run([_task(entry) for entry in entries], "Reports")
    for path, outcome in zip(paths, outcomes, strict=True):
        if outcome["value"]:
            write_text(path, outcome["value"]["html"])
    write_text(index, _index(title, entries, paths, outcomes))
    return index, {e.name: o["note"] for e, o in zip(entries, outcomes, strict=True) if not o["value"]}


def _file_names(entries: list[Entry]) -> list[str]:
    taken, names = {"index"}, []
    for entry in entries:
        stem = re.sub(r"[^\w.]+", "-", entry.name.lower()).strip("-.")[:60] or "report"
        stem = next(s for s in (stem, *(f"{stem}-{n}" for n in range(2, len(entries) + 3))) if s not in taken)
        taken.add(stem)
        names.append(f"{stem}.html")
    return names


def _task(entry: Entry) -> Task:
    own = [path.read_text(encoding="utf-8") if path else None for path in (entry.notebook, entry.template)]
    source = entry.source
    key = [
        "report",
        source.name,
        source.checksum,
        source.read_options,
        source.labels,
        entry.arguments,
        entry.page_options,
        own,
    ]
    return Task(partial(_one_report, source, entry.arguments, entry.page_options, *own), plain(key))


def _one_report(source: Source, arguments: dict[str, Any], options: dict[str, Any], *own: str | None) -> dict[str, Any]:
    """Runs on a worker, which may not see the plan's files; so they come as text, and the page returns as text."""
    parameters = check_report(source, arguments, **options)
    with scratch_folder() as scratch:
        paths = [Path(scratch, name) if text else None for name, text in zip(("own.ipynb", "own.j2"), own, strict=True)]
        for path, text in zip(paths, own, strict=True):
            if path and text:
                write_text(path, text)
        executed = execute_report(source, parameters, paths[0], CELL_SECONDS)
        return {
            "html": page.render(executed, page.load_template(paths[1])),
            "summary": page.facts(executed).get("summary"),
        }


def _index(title: str, entries: list[Entry], paths: list[Path], outcomes: list[Outcome]) -> str:
    rows, drawn, failures = [], dict[str, dict[str, dict]](), []
    for entry, path, outcome in zip(entries, paths, outcomes, strict=True):
        if not outcome["value"]:
            failures.append(f"{entry.name}: {outcome['note']}")
            rows.append({"Report": entry.name, "Effect": outcome["status"]})
            continue
        rows.append({"Report": html.macro("link", path.name, entry.name).markup})
        if found := outcome["value"]["summary"]:
            att, se, low, high = (
                float("nan") if v is None else v for v in (found["effect"], found["se"], *found["ci"])
            )
            show = effect_format(att, se)
            rows[-1] |= {
                "Estimand": found["estimand"].upper(),
                "Effect": show(att),
                "95% interval": f"{show(low)} to {show(high)}",
                "Treated": f"{found['n_treated']:,}",
                "Leaves": f"{found['n_leaves']:,}",
                "Largest |SMD|": f"{found['worst_smd']:.3f}" + (" (poor)" if found["worst_smd"] > GOOD_SMD else ""),
                "Warnings": str(len(found["warnings"])),
            }
            if found["effect"] is None:
                continue
            drawn.setdefault(str(entry.arguments["outcome"]), {})[path.stem] = {
                "name": entry.name,
                "att": att,
                "ci_low": low,
                "ci_high": high,
            }
    table = pd.DataFrame(rows, dtype=object).fillna("")
    parts = [
        html.heading(title, f"{counted(len(entries), 'report')}, {len(failures)} failed"),
        html.say(*(f"Failed. {failure}" for failure in failures), tone="warn"),
        html.table(table.set_index("Report"), dict.fromkeys(table, str)),
    ]
    for name, group in drawn.items():
        estimates = pd.DataFrame(list(group.values())).set_index("name")
        parts.append(
            html.picture(intervals, estimates, f"Effect on {name}, with 95% interval", alt=f"Effects on {name}")
        )
    parts.append(
        html.say(
            "Reports on the same table are not independent, and among many some stand out by chance.", tone="small"
        )
    )
    return page.lay_out(title, [page.Section("", "top", [part.markup for part in parts])], page.load_template(None))
