"""Write every report of a plan, and the index page that compares them."""

import re
from functools import partial
from pathlib import Path
from typing import Any

from m5c._utils.folders import scratch_folder
from m5c._utils.saving import check_target, write_text
from m5c.report import page
from m5c.report.batch.index import WrittenReport, index_page
from m5c.report.batch.plan import UNNAMED, Entry, read_plan
from m5c.report.runs.runner import Runner
from m5c.report.runs.store import Task
from m5c.report.source import Source
from m5c.report.write import CELL_SECONDS, check_report, execute_report
from m5c.settings import plain

LONGEST_FILE_STEM = 60


def run_batch(plan: str | Path, output: str | Path, **running: Any) -> tuple[Path, dict[str, str]]:
    """Run a plan, and return the index page's path and the reason for each failure. `running` goes to `Runner`."""
    plan = Path(plan).expanduser()
    folder = Path(output).expanduser()
    title, entries = read_plan(plan)
    paths = [folder / name for name in _file_names(entries)]
    index = folder / "index.html"

    inputs: set[Path | None] = {plan}
    for entry in entries:
        inputs |= {entry.source.path, entry.notebook, entry.template}
    for path in (index, *paths):
        check_target(path, inputs)

    running.setdefault("store", folder / ".runs")
    outcomes = Runner(**running).run([_task(entry) for entry in entries], "Reports")
    reports = [WrittenReport(*parts) for parts in zip(entries, paths, outcomes, strict=True)]
    failures = {}
    for report in reports:
        if report.succeeded:
            write_text(report.path, report.outcome["value"]["html"])
        else:
            failures[report.entry.name] = report.outcome["note"]
    write_text(index, index_page(title, reports))
    return index, failures


def _file_names(entries: list[Entry]) -> list[str]:
    """Return a distinct file name for each entry, made of safe characters only."""
    taken = {"index"}
    names = []
    for entry in entries:
        safe = re.sub(r"[^\w.]+", "-", entry.name.lower()).strip("-.")
        wanted = safe[:LONGEST_FILE_STEM] or UNNAMED
        stem = wanted
        number = 1
        while stem in taken:
            number += 1
            stem = f"{wanted}-{number}"
        taken.add(stem)
        names.append(f"{stem}.html")
    return names


def _task(entry: Entry) -> Task:
    """Return the task for one report. A worker may not see the plan's files, so they travel as text."""
    source = entry.source
    notebook_text = entry.notebook.read_text(encoding="utf-8") if entry.notebook else None
    template_text = entry.template.read_text(encoding="utf-8") if entry.template else None
    work = partial(_one_report, source, entry.arguments, entry.page_options, notebook_text, template_text)
    key = [
        "report",
        source.name,
        source.checksum,
        source.read_options,
        source.labels,
        entry.arguments,
        entry.page_options,
        [notebook_text, template_text],
    ]
    return Task(work, plain(key))


def _one_report(
    source: Source,
    arguments: dict[str, Any],
    page_options: dict[str, Any],
    notebook_text: str | None,
    template_text: str | None,
) -> dict[str, Any]:
    """Make one report on a worker, and return its page as text, with the summary of its result."""
    parameters = check_report(source, arguments, **page_options)
    with scratch_folder() as scratch:
        notebook = _saved(notebook_text, Path(scratch, "own.ipynb"))
        template = _saved(template_text, Path(scratch, "own.j2"))
        executed = execute_report(source, parameters, notebook, CELL_SECONDS)
        return {
            "html": page.render(executed, page.load_template(template)),
            "summary": page.facts(executed).get("summary"),
        }


def _saved(text: str | None, path: Path) -> Path | None:
    if not text:
        return None
    write_text(path, text)
    return path
