"""What each subcommand does. Each imports only what it needs, and returns the exit status."""

import json as json_format
import sys
from collections.abc import Collection
from typing import Any

from m5c._utils.errors import InputError
from m5c.settings import READ_OPTIONS, STUDIES, named_columns, options_in

_SOURCE = ("data", "example", "seed", *READ_OPTIONS)
_FILES = ("output", "notebook", "template", "keep_notebook")
_STUDY_ONLY = ("full", "methods", "repeats", "jobs", "scheduler", "store", "time_limit", "budget")


def _pick(options: dict[str, Any], names: Collection[str]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name in names}


def _refuse(names: Collection[str], where: str) -> None:
    if names:
        flags = ", ".join(
            "--" + ("no-rows" if name == "rows" else name.rstrip("_").replace("_", "-")) for name in names
        )
        raise InputError(f"{flags} cannot be used with {where}.")


def _matched(options: dict[str, Any], export: str | None) -> tuple[Any, Any]:
    """The table and its result. A bad `export` is refused before the matching."""
    from m5c._utils.saving import check_target
    from m5c.api import match
    from m5c.output.export import export_paths
    from m5c.report.source import load_source

    source = load_source(**_pick(options, _SOURCE), needs=named_columns(options))
    for path in export_paths(export) if export else ():
        check_target(path, [source.path])
    arguments: dict[str, Any] = {"treatment": None} | source.arguments(**options_in(options))
    return source, match(source.frame, **arguments)


def _export(result: Any, source: Any, directory: str, rows: bool = True, labels: Any = None) -> None:
    """The CSV files keep the columns' names. What goes into a manuscript has their labels."""
    paths = result.export(directory, rows=rows, manuscript=False)
    from m5c.output.export import export_manuscript

    export_manuscript(result.labelled(source.all_labels(labels)).fit, directory)
    print(f"Wrote {', '.join(path.name for path in paths)}, LaTeX tables and figures to {directory}", file=sys.stderr)


def match(json: bool = False, export: str | None = None, by: Collection[str] = (), **options: Any) -> int:
    source, result = _matched(options, export)
    tables = {name: result.effects_by(name) for name in by}
    if export:
        _export(result, source, export)
    if json:
        for notice in result.notices:
            print(f"Note: {notice}", file=sys.stderr)
        groups = {
            name: json_format.loads(table.to_json(orient="index", double_precision=15))
            for name, table in tables.items()
        }
        print(json_format.dumps(result.to_dict() | ({"effects_by": groups} if groups else {})))
    else:
        print(result, *(table.to_string() for table in tables.values()), sep="\n\n")
    return 0


def report(**options: Any) -> int:
    if options.get("data") in STUDIES:
        from m5c.studies.reports import write_study

        name = options.pop("data")
        _refuse([key for key in options if key not in (*_FILES, *_STUDY_ONLY, "seed")], f"the {name} report")
        path = write_study(name, **options)
    else:
        from m5c.report.write import write_report

        _refuse(_pick(options, _STUDY_ONLY), "a table's report")
        if export := options.pop("export", None):
            options["data"], result = _matched(options, export)
        path = write_report(**options)
        if export:
            _export(result, options["data"], export, options.get("rows", True), options.get("labels"))
    print(f"Wrote {path}")
    return 0


def batch(**options: Any) -> int:
    from m5c.report.batch.write import run_batch

    index, failures = run_batch(**options)
    for name, why in failures.items():
        print(f"Failed: {name}: {why}", file=sys.stderr)
    print(f"Wrote {index}")
    return 1 if failures else 0


def lab(**options: Any) -> int:
    from m5c.classroom.lab import open_lab

    return open_lab(**options)
