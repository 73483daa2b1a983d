"""Read a batch plan, check it whole, and expand it into reports."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import yaml

from m5c._utils import limits
from m5c._utils.errors import InputError, check_choice, check_whole, quoted
from m5c.data.columns.names import find_column
from m5c.data.design import find_roles
from m5c.data.subgroups import cut_into_groups
from m5c.report import kernel, page
from m5c.report.source import Source, frame_checksum, load_source
from m5c.settings import OPTIONS, READ_OPTIONS, as_names, of_kind, options_in, split_arguments

VERSION = "1"
_SOURCE = ("data", "example", *READ_OPTIONS)
_PAGE = ("by", "rows", "title", "seed")
_OPTIONS = (*_SOURCE, *OPTIONS, *_PAGE, "lambda", "subgroup", "labels", "notebook", "template")
_LISTS = (*of_kind("columns"), "by")


@dataclass(frozen=True, eq=False)
class Entry:
    """One report of a plan."""

    name: str
    source: Source
    arguments: dict[str, Any]
    page_options: dict[str, Any]
    notebook: Path | None
    template: Path | None


class _Loader(yaml.BaseLoader):
    """Every scalar stays text, so a column called `no` or `007` keeps its name. A repeated key is an error."""

    def construct_mapping(self, node: Any, deep: bool = False) -> dict:
        mapping, keys = super().construct_mapping(node, deep), [key.value for key, _ in node.value]
        if len(mapping) < len(keys):
            repeated = next(key for key in keys if keys.count(key) > 1)
            raise InputError(f"{quoted(repeated)} is given twice in the block at line {node.start_mark.line + 1}.")
        return mapping


def read_plan(path: Path) -> tuple[str, list[Entry]]:
    """The plan's title and its reports. Paths in it are relative to the plan."""
    try:
        plan = _mapping(
            yaml.load(path.read_bytes(), _Loader), "The plan", ("version", "title", "defaults", "reports", "grid")
        )
        if plan.get("version") != VERSION:
            raise InputError(f"it must start with 'version: {VERSION}'; got {quoted(plan.get('version'))}.")
        defaults, reports = (_mapping(plan.get("defaults", {}), "defaults", _OPTIONS), plan.get("reports", [{}]))
        if not isinstance(reports, list) or not reports:
            raise InputError("reports must be a list of one report or more.")
        entries, sources = list[Entry](), dict[str, Source]()
        for number, report in enumerate(reports, 1):
            report = dict(_mapping(report, f"Report {number}", (*_OPTIONS, "name", "grid")))
            name = _value("name", report.pop("name", f"report {number}" if len(reports) > 1 else "")) or ""
            grid = _mapping(plan.get("grid", {}), "grid", _OPTIONS) | _mapping(report.pop("grid", {}), "grid", _OPTIONS)
            for label, options in _expand(name, _over(defaults, report), grid):
                try:
                    entries += _entries(label, options, path.parent, sources)
                except InputError as error:
                    raise InputError(f"{quoted(label)}: {error}") from None
                limits.check(len(entries), limits.BATCH_REPORTS, "reports", "Split the plan.")
        return _value("title", plan.get("title", path.stem)), entries
    except OSError as error:
        raise InputError(f"Cannot read the plan {path}: {error.strerror}.") from None
    except (InputError, yaml.YAMLError, RecursionError) as error:
        raise InputError(f"In the plan {path}: {error}") from None


def _mapping(value: Any, what: str, keys: tuple[str, ...]) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{what} must be a block of 'key: value' lines.")
    for key in value:
        check_choice(f"A key in {what.lower()}", key, keys)
    return {"lambda_" if key == "lambda" else key: item for key, item in value.items()}


def _over(defaults: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """`own` laid over `defaults`. Naming a table replaces the default one, whether file or example."""
    other_table = "data" in own or "example" in own
    return {k: v for k, v in defaults.items() if not (other_table and k in ("data", "example"))} | own


def _expand(name: str, options: dict[str, Any], grid: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    for key, values in grid.items():
        if not isinstance(values, list) or not values:
            raise InputError(f"{key} in a grid must be a list, such as [10, 20].")
    limits.check(math.prod(map(len, grid.values())), limits.BATCH_REPORTS, "reports", "Use a smaller grid.")
    for point in product(*grid.values()):
        chosen = dict(zip(grid, point, strict=True))
        typed = {key: _value(key, value) for key, value in _over(options, chosen).items()}
        words = [name, *(f"{key.rstrip('_')} = {value}" for key, value in chosen.items())]
        yield ", ".join(filter(None, words)) or "report", {k: v for k, v in typed.items() if v is not None}


def _value(key: str, value: Any) -> Any:
    """A plan's text as the type that this key takes. What does not convert is left for the usual checks."""
    if key in of_kind("widths") and isinstance(value, dict):
        return {name: _value("lambda_", width) for name, width in value.items()}
    if key in ("na_values", "labels") and not isinstance(value, str):
        return value
    if key == "skiprows" and isinstance(value, list):
        return [_value("seed", row) for row in value]
    if key in _LISTS and isinstance(value, list) and all(isinstance(item, str) for item in value):
        return value
    if not isinstance(value, str):
        raise InputError(f"{key} takes {'a list of names' if key in _LISTS else 'one value; for several, use grid'}.")
    if value in ("", "~", "null"):
        return None
    if key == "rows":
        check_choice("rows", value.lower(), ("true", "false", "yes", "no"))
        return value.lower() in ("true", "yes")
    if key in (*of_kind("whole", "number"), "seed", "skiprows") and re.fullmatch(
        r"-?(\d{1,18}\.?\d*|\.\d+)(e-?\d+)?", value
    ):
        return int(value) if value.lstrip("-").isdigit() else float(value)
    return value


def _entries(name: str, options: dict[str, Any], folder: Path, sources: dict[str, Source]) -> list[Entry]:
    data, notebook, template = (
        folder / Path(options[k]).expanduser() if k in options else None for k in ("data", "notebook", "template")
    )
    seed = check_whole("seed", options.get("seed", 0))
    wanted = {key: options[key] for key in _SOURCE if key in options}
    wanted.update(
        data=data, seed=0 if data else seed, needs=[options[key] for key in ("treatment", "outcome") if key in options]
    )
    if repr(wanted) not in sources:
        sources[repr(wanted)] = load_source(**wanted)
    source = sources[repr(wanted)]
    if labels := options.get("labels"):
        source = replace(source, labels=source.all_labels(folder / labels if isinstance(labels, str) else labels))
    arguments = source.arguments(**options_in(options))
    roles = find_roles(source.frame, split_arguments(arguments)[0])
    for column in as_names(options.get("by")) or ():
        find_column(source.frame, column, "by")
    page.load_template(template)
    if notebook:
        kernel.read_notebook(notebook)
    entry = Entry(name, source, arguments, {key: options[key] for key in _PAGE if key in options}, notebook, template)
    if "subgroup" not in options:
        return [entry]
    groups, entries = cut_into_groups(source.frame, options["subgroup"], roles), []
    for code, level in enumerate(groups.levels):
        rule, rows = (level if groups.name in level else f"{groups.name} = {level}", source.frame[groups.codes == code])
        example = source.dataset and replace(source.dataset, frame=rows, true_att=None, experiment_att=None)
        part = Source(rows, f"{source.name}, where {rule}", frame_checksum(rows), dataset=example, labels=source.labels)
        entries.append(replace(entry, name=rule if name == "report" else f"{name}, {rule}", source=part))
    return entries
