"""The subcommands of `m5c` and their flags. This module imports little, so that `m5c --help` answers at once."""

import argparse
import csv
from collections.abc import Sequence
from typing import Any

from m5c.data.examples import NAMES
from m5c.settings import OPTIONS, STUDIES
from m5c.version import __version__

# In `--na-values`, a code with no column's name before it applies to every column.
EVERY_COLUMN = "*"


def _names(text: str) -> list[str]:
    """Read a list with commas between its items. An item that holds a comma goes in double quotes."""
    one_line = " ".join(text.splitlines())
    items = next(csv.reader([one_line]), [])
    return [item.strip() for item in items if item.strip()]


def _caliper(text: str) -> float | dict[str, float | str]:
    """Read one number, which is for the propensity score, or a list such as age=5,income=0.2sd."""
    try:
        if "=" not in text:
            return float(text)
        widths: dict[str, float | str] = {}
        for item in _names(text):
            name, width = item.rsplit("=", 1)
            widths[name] = width if "sd" in width.lower() else float(width)
        return widths
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected a number, such as 0.2, or COLUMN=WIDTH, such as age=5 or age=0.2sd; got {text!r}"
        ) from None


def _missing_codes(text: str) -> dict[str, list[str]]:
    """Read a list such as -99,age=0,999. Each code belongs to the column that was last named, or to every column."""
    codes: dict[str, list[str]] = {}
    column = EVERY_COLUMN
    for item in _names(text):
        code = item
        if "=" in item:
            column, code = item.rsplit("=", 1)
        codes.setdefault(column, []).append(code)
    return codes


def _rows_to_skip(text: str) -> int | list[int]:
    """Read a count of rows, or a list of row numbers if the text holds a comma."""
    if "," in text:
        return [int(row) for row in _names(text)]
    return int(text)


class _AddMissingCodes(argparse.Action):
    """Lets a repeated `--na-values` add to the earlier ones."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        codes = getattr(namespace, self.dest, {})
        for column, more in values.items():
            codes[column] = codes.get(column, []) + more
        setattr(namespace, self.dest, codes)


class _AddCaliper(argparse.Action):
    """Lets a repeated `--caliper` add widths for more columns."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        if hasattr(namespace, self.dest):
            earlier = getattr(namespace, self.dest)
            if not isinstance(earlier, dict) or not isinstance(values, dict):
                raise argparse.ArgumentError(self, "give either one number, or widths for named columns")
            values = earlier | values
        setattr(namespace, self.dest, values)


_LIST_OF_COLUMNS: dict[str, Any] = {"type": _names, "action": "extend", "metavar": "A,B"}

# How argparse reads each kind of argument that `settings.option` declares.
_KINDS: dict[str, dict[str, Any]] = {
    "column": {"metavar": "COLUMN"},
    "columns": _LIST_OF_COLUMNS,
    "value": {"metavar": "VALUE"},
    "whole": {"type": int, "metavar": "N"},
    "number": {"type": float, "metavar": "X"},
    "widths": {"type": _caliper, "action": _AddCaliper, "metavar": "WIDTH"},
}


def _add_table_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the table")
    group.add_argument("--example", choices=NAMES, metavar="NAME", help=f"In place of FILE: {', '.join(NAMES)}.")
    group.add_argument("--sheet", help="A workbook's sheet, by name or number.")
    group.add_argument("--decimal", metavar="MARK", help="'.' or ',', for numbers that can be read in two ways.")
    group.add_argument("--encoding", help="The file's encoding, if it is guessed wrongly.")
    group.add_argument(
        "--na-values",
        type=_missing_codes,
        action=_AddMissingCodes,
        metavar="CODES",
        help="Codes that mean a missing value: -99,999 for every column, or age=-99 for one.",
    )
    group.add_argument(
        "--skiprows",
        type=_rows_to_skip,
        metavar="ROWS",
        help="How many rows to skip at the top, or a list of row numbers counted from 0, such as 1,2 or 1,",
    )
    group.add_argument("--verbatim", help="Take these columns as categories, exactly as written.", **_LIST_OF_COLUMNS)
    group.add_argument(
        "--no-clean",
        dest="clean",
        action="store_false",
        help="Take the first row as the header, and every other row as data.",
    )


def _add_study_flags(parser: argparse.ArgumentParser) -> None:
    """Add a flag for each argument of `match`."""
    group = parser.add_argument_group("the study")
    for name, declared in OPTIONS.items():
        kind = declared.metadata["kind"]
        how_to_read = {"choices": kind} if isinstance(kind, tuple) else _KINDS[kind]
        meaning = declared.metadata["meaning"]
        if declared.default is not None:
            meaning += f" By default {declared.default}."
        group.add_argument(flag_for(name), dest=name, help=meaning, **how_to_read)
    group.add_argument("--by", help="Also give the effect within each level of these columns.", **_LIST_OF_COLUMNS)
    group.add_argument("--seed", type=int, metavar="N", help="For the checks and for simulated data. By default 0.")
    parser.add_argument("--export", metavar="DIR", help="Write the tables there as CSV and LaTeX, with the figures.")


def _add_page_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the page")
    group.add_argument("--title", help="The report's title.")
    group.add_argument("--labels", metavar="FILE", help="Words for the columns, as YAML, JSON or a two-column table.")
    group.add_argument("--no-rows", dest="rows", action="store_false", help="Leave out all row-level data.")
    group.add_argument("--notebook", metavar="IPYNB", help="Execute your own copy of the report's notebook.")
    group.add_argument("--template", metavar="J2", help="Lay the page out with your own Jinja template.")
    group.add_argument("--keep-notebook", nargs="?", const=True, metavar="IPYNB", help="Save the executed notebook.")
    group.add_argument("--timeout", type=int, metavar="SECONDS", help="The limit for one cell. By default 3600.")


def _add_experiment_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the paper's experiments")
    group.add_argument("--full", action="store_true", help="Run the slow baselines too.")
    group.add_argument("--methods", type=_names, metavar="A,B", help="Run only these methods.")
    group.add_argument("--repeats", type=int, metavar="N", help="The runs of each method. By default 30.")
    group.add_argument("--budget", type=float, metavar="SECONDS", help="CPU time for a method. Later runs are skipped.")


def _add_long_run_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("long runs (experiments and batches)")
    group.add_argument("--jobs", type=int, metavar="N", help="The number of local workers. By default, one a core.")
    group.add_argument("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
    group.add_argument("--store", metavar="DIR", help="Keep finished runs here, so that a second call resumes.")
    group.add_argument("--time-limit", type=float, metavar="SECONDS", help="The limit for one run.")


def flag_for(name: str) -> str:
    """Return the flag that sets an argument, such as --max-smd for max_smd and --lambda for lambda_."""
    if name in ("rows", "clean", "launch"):
        return f"--no-{name}"
    return "--" + name.rstrip("_").replace("_", "-")


def build_parser() -> argparse.ArgumentParser:
    """Return the parser for the `m5c` command."""
    parser = argparse.ArgumentParser(
        prog="m5c",
        description="Causal matching with a model tree and an integer program.",
    )
    parser.add_argument("--version", action="version", version=f"m5c {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add_command(name: str, summary: str) -> argparse.ArgumentParser:
        # Only the flags that were given reach the library, so that each default lives in one place. Abbreviations are
        # off, because a flag added later could make one ambiguous.
        return commands.add_parser(
            name,
            help=summary,
            description=summary,
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
        )

    report = add_command("report", "Write a report on a table, or on one of the paper's experiments.")
    report.add_argument("data", nargs="?", metavar="FILE", help=f"A table, or one of: {', '.join(STUDIES)}.")
    report.add_argument("-o", "--output", metavar="FILE", help="An HTML or .docx file. By default report.html.")
    _add_table_flags(report)
    _add_study_flags(report)
    _add_page_flags(report)
    _add_experiment_flags(report)
    _add_long_run_flags(report)

    match = add_command("match", "Match a table and print the estimate.")
    match.add_argument("data", nargs="?", metavar="FILE", help="A table.")
    match.add_argument("--json", action="store_true", help="Print one JSON object.")
    _add_table_flags(match)
    _add_study_flags(match)

    batch = add_command("batch", "Write every report in a YAML plan, and an index page.")
    batch.add_argument("plan", metavar="PLAN.yml")
    batch.add_argument("-o", "--output", metavar="DIR", required=True, help="The folder for the reports.")
    _add_long_run_flags(batch)

    lab = add_command("lab", "Copy the lessons to a folder and open JupyterLab there.")
    lab.add_argument("directory", nargs="?", metavar="DIR", help="By default m5c-lessons.")
    lab.add_argument("--no-launch", dest="launch", action="store_false", help="Only copy the lessons.")
    lab.add_argument("--student", action="store_true", help="Leave the solutions out.")
    lab.add_argument("--html", action="store_true", help="Write the course as a static site, and start no server.")

    assign = add_command("assign", "Give each student in a roster their own data and homework notebook.")
    assign.add_argument("roster", metavar="ROSTER.csv", help="A table with a column called student.")
    assign.add_argument("-o", "--output", metavar="DIR", required=True, help="The folder for the homework and key.")

    mark = add_command("mark", "Mark the homework notebooks that were handed back, without running them.")
    mark.add_argument("directory", metavar="DIR", help="The folder that `m5c assign` wrote.")
    return parser


def parse(words: Sequence[str]) -> dict[str, Any]:
    """Return the subcommand, under the key "command", and the options that were given."""
    joined: list[str] = []
    for word in words:
        # argparse would mistake the -99,999 of "--na-values -99,999" for a flag.
        if joined and joined[-1] == "--na-values":
            joined[-1] = f"--na-values={word}"
        else:
            joined.append(word)
    return vars(build_parser().parse_args(joined))
