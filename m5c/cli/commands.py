"""What each subcommand does. Each function imports only what it needs, and returns the exit status."""

import json as json_format
import sys
import textwrap
from collections.abc import Collection
from typing import TYPE_CHECKING, Any

from m5c._utils.errors import InputError
from m5c.cli.flags import flag_for
from m5c.settings import READ_OPTIONS, STUDIES, options_in

if TYPE_CHECKING:
    from m5c.report.source import Source
    from m5c.result import MatchResult

_SOURCE_OPTIONS = ("data", "example", "seed", *READ_OPTIONS)
_FILE_OPTIONS = ("output", "notebook", "template", "keep_notebook")
_EXPERIMENT_OPTIONS = ("full", "methods", "repeats", "jobs", "scheduler", "store", "time_limit", "budget")

# The most digits that pandas will write for a number in JSON.
_JSON_DIGITS = 15
_LINE_WIDTH = 100


def match(json: bool = False, export: str | None = None, by: Collection[str] = (), **options: Any) -> int:
    """Match a table, and print the result as text or as JSON."""
    source, result = _read_and_match(options, export)
    if json:
        text = _as_json(result, by)
        for notice in result.notices:
            print(f"Note: {notice}", file=sys.stderr)
    else:
        text = _as_text(result, by)
    if export:
        _export(result, source, export)
    print(text)
    return 0


def _as_text(result: "MatchResult", by: Collection[str]) -> str:
    paragraphs = [result.summary()]
    for column in by:
        paragraphs.append(result.effects_by(column).to_string())
        for warning in _subgroup_warnings(result, column):
            paragraphs.append(textwrap.fill(f"Warning: {warning}", _LINE_WIDTH, subsequent_indent="  "))
    return "\n\n".join(paragraphs)


def _as_json(result: "MatchResult", by: Collection[str]) -> str:
    printed = result.to_dict()
    for column in by:
        groups = result.effects_by(column).to_json(orient="index", double_precision=_JSON_DIGITS)
        printed.setdefault("effects_by", {})[column] = json_format.loads(groups)
        printed["warnings"] += _subgroup_warnings(result, column)
    return json_format.dumps(printed)


def _subgroup_warnings(result: "MatchResult", column: str) -> list[str]:
    """Return the warning, if there is one, that some group of this column is unbalanced."""
    from m5c.estimation.diagnostics.subgroups import unbalanced_subgroups

    warnings = [str(finding) for finding in unbalanced_subgroups(result.fit, column)]
    return [warning for warning in warnings if warning not in result.warnings]


def report(**options: Any) -> int:
    """Write the report on a table, or on one of the paper's experiments."""
    if options.get("data") in STUDIES:
        return _report_on_experiment(options.pop("data"), options)
    from m5c.report.write import write_report

    _refuse([name for name in options if name in _EXPERIMENT_OPTIONS], "a table's report")
    export = options.pop("export", None)
    if export:
        source, result = _read_and_match(options, export)
        options["data"] = source
        path = write_report(**options)
        _export(result, source, export, options.get("rows", True), options.get("labels"))
    else:
        path = write_report(**options)
    print(f"Wrote {path}")
    return 0


def _report_on_experiment(name: str, options: dict[str, Any]) -> int:
    from m5c.studies.reports import write_study

    allowed = (*_FILE_OPTIONS, *_EXPERIMENT_OPTIONS, "seed")
    _refuse([option for option in options if option not in allowed], f"the {name} report")
    print(f"Wrote {write_study(name, **options)}")
    return 0


def batch(**options: Any) -> int:
    """Write every report in a plan. The status is 1 if any of them failed."""
    from m5c.report.batch.write import run_batch

    index, failures = run_batch(**options)
    for name, reason in failures.items():
        print(f"Failed: {name}: {reason}", file=sys.stderr)
    print(f"Wrote {index}")
    return 1 if failures else 0


def lab(**options: Any) -> int:
    """Copy the course to a folder, and open JupyterLab there."""
    from m5c.classroom.lab import open_lab

    return open_lab(**options)


def assign(roster: str, output: str) -> int:
    """Write each student's homework, and the key."""
    from m5c.classroom.homework.assignment import assign as assign_homework

    assign_homework(roster, output)
    return 0


def mark(directory: str) -> int:
    """Mark the homework that was handed back."""
    from m5c.classroom.homework.marking import mark as mark_homework

    mark_homework(directory)
    return 0


def _refuse(names: Collection[str], where: str) -> None:
    """Refuse any options that were given where they have no meaning."""
    if names:
        flags = ", ".join(flag_for(name) for name in names)
        raise InputError(f"{flags} cannot be used with {where}.")


def _read_and_match(options: dict[str, Any], export: str | None) -> tuple["Source", "MatchResult"]:
    """Return the table and its result. An `export` folder that cannot be used is refused before the matching."""
    from m5c import api
    from m5c._utils.saving import check_target
    from m5c.output.export import export_paths
    from m5c.report.source import load_source

    given = options_in(options)
    where = {name: value for name, value in options.items() if name in _SOURCE_OPTIONS}
    source = load_source(**where, arguments=given)
    if export:
        for path in export_paths(export):
            check_target(path, [source.path])
    arguments = source.arguments(**given)
    # Passing None draws our own message about a missing --treatment, in place of Python's TypeError.
    arguments.setdefault("treatment", None)
    return source, api.match(source.frame, **arguments)


def _export(result: "MatchResult", source: "Source", directory: str, rows: bool = True, labels: Any = None) -> None:
    """Write the CSV files with the columns' own names, and the parts for a manuscript with their labels."""
    from m5c.output.export import export_manuscript

    paths = result.export(directory, rows=rows, manuscript=False)
    export_manuscript(result.labelled(source.all_labels(labels)).fit, directory, rows)
    names = ", ".join(path.name for path in paths)
    print(f"Wrote {names}, LaTeX tables and figures to {directory}", file=sys.stderr)
