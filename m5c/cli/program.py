"""The `m5c` command: its options, and its exit status. `commands.py` does the work."""

import argparse
import atexit
import csv
import gc
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from m5c._utils.errors import InputError, RunError
from m5c.data.examples import NAMES
from m5c.settings import OPTIONS, STUDIES
from m5c.version import __version__


def _names(text: str) -> list[str]:
    """A comma-separated list; a name with a comma in it goes in double quotes."""
    return [name.strip() for name in next(csv.reader([" ".join(text.splitlines())]), []) if name.strip()]


def _widths(text: str) -> dict[str, float | str]:
    try:
        pairs = (item.rsplit("=", 1) for item in _names(text))
        return {name: width if "sd" in width.lower() else float(width) for name, width in pairs}
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected COLUMN=WIDTH, such as age=5 or age=0.2sd; got {text!r}") from None


def _codes(text: str) -> dict[str, list[str]]:
    """Codes go with the column that was last named, or with every column."""
    found, column = dict[str, list[str]](), "*"
    for item in _names(text):
        column, code = item.rsplit("=", 1) if "=" in item else (column, item)
        found.setdefault(column, []).append(code)
    return found


def _rows(text: str) -> int | list[int]:
    return [int(row) for row in _names(text)] if "," in text else int(text)


class _Merge(argparse.Action):
    """A repeated flag adds to the earlier ones."""

    def __call__(self, parser, namespace, values, option_string=None) -> None:  # type: ignore[no-untyped-def]
        earlier = getattr(namespace, self.dest, {})
        more = {name: earlier.get(name, []) + value for name, value in values.items() if isinstance(value, list)}
        setattr(namespace, self.dest, earlier | values | more)


_KINDS: dict[str, dict[str, Any]] = {
    "column": {"metavar": "COLUMN"},
    "columns": {"type": _names, "action": "extend", "metavar": "A,B"},
    "value": {"metavar": "VALUE"},
    "whole": {"type": int, "metavar": "N"},
    "number": {"type": float, "metavar": "X"},
    "widths": {"type": _widths, "action": _Merge, "metavar": "A=5,B=2"},
}


def _add_match_options(parser: argparse.ArgumentParser) -> None:
    table = parser.add_argument_group("the table").add_argument
    table("--example", choices=NAMES, metavar="NAME", help=f"in place of FILE: {', '.join(NAMES)}")
    table("--sheet", help="a workbook's sheet, by name or number")
    table("--decimal", metavar="MARK", help="'.' or ',', for numbers that read two ways")
    table("--encoding", help="a file's encoding, if guessed wrongly")
    table("--na-values", type=_codes, action=_Merge, metavar="CODES", help="codes for a blank: -99,999 or age=-99")
    table(
        "--skiprows", type=_rows, metavar="ROWS", help="a count of first rows to skip, or row numbers from 0: 1,2 or 1,"
    )
    method = parser.add_argument_group("the study").add_argument
    for name, declared in OPTIONS.items():
        kind, meaning = declared.metadata["kind"], declared.metadata["meaning"]
        meaning += "" if declared.default is None else f" By default {declared.default}."
        method(f"--{name.rstrip('_')}", dest=name, help=meaning, **_KINDS.get(kind, {"choices": kind}))
    method("--by", **_KINDS["columns"], help="Also give the effect within these columns.")
    method("--seed", type=int, metavar="N", help="For the checks and for simulated data. By default 0.")
    parser.add_argument("--export", metavar="DIR", help="write the tables there as CSV and LaTeX, and the figures")


def _add_run_options(parser: argparse.ArgumentParser) -> None:
    runs = parser.add_argument_group("long runs (studies and batches)").add_argument
    runs("--jobs", type=int, metavar="N", help="local workers (default: every core)")
    runs("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    runs("--store", metavar="DIR", help="where finished runs are kept, to resume from")
    runs("--time-limit", type=float, metavar="SECONDS", help="for one run")


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="m5c", description="Causal matching with a model tree and an integer program."
    )
    parser.add_argument("--version", action="version", version=f"m5c {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        # Only the options given reach the library, so defaults live in one place. No abbreviations, since a
        # later option could make one ambiguous.
        return commands.add_parser(
            name, help=summary, description=summary, argument_default=argparse.SUPPRESS, allow_abbrev=False
        )

    report = command("report", "Write an HTML report on a table, or on one of the paper's experiments.")
    report.add_argument("data", nargs="?", metavar="FILE", help=f"a table, or one of: {', '.join(STUDIES)}")
    report.add_argument(
        "-o", "--output", metavar="FILE", help="HTML or .docx; default: report.html, or the experiment's name"
    )
    _add_match_options(report)
    page = report.add_argument_group("the page").add_argument
    page("--title")
    page("--labels", metavar="FILE", help="words for the columns: YAML, JSON, or a table of names and labels")
    page("--no-rows", dest="rows", action="store_false", help="leave out all row-level data")
    page("--notebook", metavar="IPYNB", help="execute your own copy of the notebook")
    page("--template", metavar="J2", help="lay it out with your own Jinja template")
    page("--keep-notebook", nargs="?", const=True, metavar="IPYNB", help="save the executed notebook too")
    page("--timeout", type=int, metavar="SECONDS", help="for one cell of a table's report (default: 3600)")
    study = report.add_argument_group("the experiments").add_argument
    study("--full", action="store_true", help="run the slow baselines too")
    study("--methods", type=_names, metavar="A,B", help="run only these")
    study("--repeats", type=int, metavar="N", help="default: 30")
    study("--budget", type=float, metavar="SECONDS", help="CPU time for each method; later repeats are skipped")
    _add_run_options(report)

    match = command("match", "Match a table and print the estimate.")
    match.add_argument("data", nargs="?", metavar="FILE")
    match.add_argument("--json", action="store_true", help="print one JSON object")
    _add_match_options(match)

    batch = command("batch", "Write every report in a YAML plan, and an index page.")
    batch.add_argument("plan", metavar="PLAN.yml")
    batch.add_argument("-o", "--output", metavar="DIR", required=True)
    _add_run_options(batch)

    lab = command("lab", "Copy the lessons to a folder and open JupyterLab there.")
    lab.add_argument("directory", nargs="?", metavar="DIR", help="default: m5c-lessons")
    lab.add_argument("--no-launch", dest="launch", action="store_false", help="only copy")
    lab.add_argument("--student", action="store_true", help="leave the solutions out")
    lab.add_argument("--html", action="store_true", help="write the lessons as offline pages, and start no server")
    return parser


def main(argv: Sequence[str] | None = None, *, head_start: bool = False) -> int:
    """0 on success, 2 for what the user can mend, 1 otherwise. `head_start` starts a report's kernel at once."""
    words = list(sys.argv[1:] if argv is None else argv)
    # argparse would take the -99,999 of "--na-values -99,999" for a flag.
    while "--na-values" in words[:-1]:
        at = words.index("--na-values")
        words[at : at + 2] = [f"--na-values={words[at + 1]}"]
    options = vars(build_parser().parse_args(words))
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    # Being told to stop tidies up as Ctrl-C does.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        if head_start and options["command"] == "report" and options.get("data") not in STUDIES:
            from m5c.report.launch import start_early

            start_early("png" if options.get("output", "").lower().endswith(".docx") else "svg")
        from m5c.cli import commands

        return getattr(commands, options.pop("command"))(**options)
    except InputError as error:
        print(f"m5c: {error}", file=sys.stderr)
        return 2
    except (RunError, KeyboardInterrupt, MemoryError) as error:
        causes = {KeyboardInterrupt: "Interrupted. Earlier files are whole.", MemoryError: "Out of memory."}
        print(f"m5c: {next((w for kind, w in causes.items() if isinstance(error, kind)), error)}", file=sys.stderr)
        return 1
    finally:
        signal.signal(signal.SIGTERM, previous)


def run() -> None:
    """The program itself: `main`, without the waits that only a process of its own can do without."""
    # Imports make a great many objects and no garbage. Tables are arrays, which need no collector either.
    gc.set_threshold(500_000)
    status = main(head_start=True)
    if "loky" in sys.modules:
        sys.exit(status)
    # Taking numba and pandas apart would take a tenth of a short run. Only a pool of workers needs that done.
    atexit._run_exitfuncs()
    with suppress(OSError):
        sys.stdout.flush()
    os._exit(status)
