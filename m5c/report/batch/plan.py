"""Read a batch plan, check the whole of it, and expand it into one entry for each report."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import yaml

from m5c._utils import limits
from m5c._utils.errors import InputError, check_choice, check_whole, quoted
from m5c.data.columns.names import find_column
from m5c.data.roles import find_roles
from m5c.data.subgroups import cut_into_groups
from m5c.report import kernel, page
from m5c.report.batch.values import load_as_text, typed_value
from m5c.report.source import Source, frame_checksum, load_source
from m5c.settings import CODE_ROLES, OPTIONS, READ_OPTIONS, Roles, as_names, options_in, split_arguments

VERSION = "1"
UNNAMED = "report"

_PLAN_KEYS = ("version", "title", "defaults", "reports", "grid")
_TABLE_KEYS = ("data", "example")
_PAGE_KEYS = ("by", "rows", "title", "seed")
# `subgroup` gives a separate report for each level of a column. `subgroups`, an argument of `match`, gives one report.
_OTHER_KEYS = ("lambda", "subgroup", "labels", "notebook", "template")
_OPTION_KEYS = (*_TABLE_KEYS, *READ_OPTIONS, *OPTIONS, *_PAGE_KEYS, *_OTHER_KEYS)

Options = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Entry:
    """One report of a plan. `arguments` are for `match`, and `page_options` are the other parameters of the report."""

    name: str
    source: Source
    arguments: dict[str, Any]
    page_options: dict[str, Any]
    notebook: Path | None
    template: Path | None


def read_plan(path: Path) -> tuple[str, list[Entry]]:
    """Return a plan's title and its reports. The paths in a plan are relative to the plan's own folder."""
    try:
        plan = _checked_block(load_as_text(path.read_bytes()), "The plan", _PLAN_KEYS)
        if plan.get("version") != VERSION:
            raise InputError(f"it must start with 'version: {VERSION}'; got {quoted(plan.get('version'))}.")
        builder = _EntryBuilder(path.parent)
        entries: list[Entry] = []
        for name, options in _reports_in(plan):
            try:
                entries += builder.entries(name, options)
            except InputError as error:
                raise InputError(f"{quoted(name)}: {error}") from None
            limits.check(len(entries), limits.BATCH_REPORTS, "reports", "Split the plan.")
        return typed_value("title", plan.get("title", path.stem)), entries
    except OSError as error:
        raise InputError(f"Cannot read the plan {path}: {error.strerror}.") from None
    except (InputError, yaml.YAMLError, RecursionError) as error:
        raise InputError(f"In the plan {path}: {error}") from None


def _checked_block(block: Any, what: str, allowed_keys: tuple[str, ...]) -> Options:
    """Return a block of the plan as a new dict, after refusing any key that is not allowed in it."""
    if not isinstance(block, dict):
        raise InputError(f"{what} must be a block of 'key: value' lines.")
    checked = {}
    for key, value in block.items():
        check_choice(f"A key in {what.lower()}", key, allowed_keys)
        checked["lambda_" if key == "lambda" else key] = value
    return checked


def _reports_in(plan: Options) -> Iterator[tuple[str, Options]]:
    """Yield the name and the options of each report, with the defaults applied and the grids expanded."""
    defaults = _checked_block(plan.get("defaults", {}), "defaults", _OPTION_KEYS)
    shared_grid = _checked_block(plan.get("grid", {}), "grid", _OPTION_KEYS)
    reports = plan.get("reports", [{}])
    if not isinstance(reports, list) or not reports:
        raise InputError("reports must be a list of one report or more.")
    for number, block in enumerate(reports, 1):
        report = _checked_block(block, f"Report {number}", (*_OPTION_KEYS, "name", "grid"))
        default_name = f"report {number}" if len(reports) > 1 else ""
        name = typed_value("name", report.pop("name", default_name))
        own_grid = _checked_block(report.pop("grid", {}), "grid", _OPTION_KEYS)
        yield from _grid_points(name, _overridden(defaults, report), shared_grid | own_grid)


def _overridden(defaults: Options, own: Options) -> Options:
    """Return the defaults with these options laid over them. A file replaces an example, and an example a file."""
    if any(key in own for key in _TABLE_KEYS):
        defaults = {key: value for key, value in defaults.items() if key not in _TABLE_KEYS}
    return defaults | own


def _grid_points(name: str | None, options: Options, grid: Options) -> Iterator[tuple[str, Options]]:
    """Yield a name and typed options for each combination of the grid's values. An empty grid has one combination."""
    for key, values in grid.items():
        if not isinstance(values, list) or not values:
            raise InputError(f"{key} in a grid must be a list, such as [10, 20].")
    n_points = math.prod(len(values) for values in grid.values())
    limits.check(n_points, limits.BATCH_REPORTS, "reports", "Use a smaller grid.")
    for values in product(*grid.values()):
        point = dict(zip(grid, values, strict=True))
        name_parts = [name] if name else []
        name_parts += [f"{key.rstrip('_')} = {value}" for key, value in point.items()]
        typed = {key: typed_value(key, value) for key, value in _overridden(options, point).items()}
        given = {key: value for key, value in typed.items() if value is not None}
        yield ", ".join(name_parts) or UNNAMED, given


class _EntryBuilder:
    """Checks each report's options against its table. A table that several reports share is read once."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._sources: dict[str, Source] = {}

    def entries(self, name: str, options: Options) -> list[Entry]:
        """Return the report's entry, or with `subgroup`, one entry for each level of that column."""
        source = self._source(options)
        labels = options.get("labels")
        if isinstance(labels, str):
            labels = self._path(options, "labels")
        if labels:
            source = replace(source, labels=source.all_labels(labels))
        arguments = source.arguments(**options_in(options))
        roles, _ = split_arguments(arguments)
        roles = find_roles(source.frame, roles)
        for column in as_names(options.get("by")) or ():
            find_column(source.frame, column, "by")

        # These two are opened only so that a bad one stops the batch before anything has run.
        template = self._path(options, "template")
        page.load_template(template)
        notebook = self._path(options, "notebook")
        if notebook:
            kernel.read_notebook(notebook)

        page_options = {key: options[key] for key in _PAGE_KEYS if key in options}
        entry = Entry(name, source, arguments, page_options, notebook, template)
        if "subgroup" in options:
            return _one_for_each_level(entry, options["subgroup"], roles)
        return [entry]

    def _path(self, options: Options, key: str) -> Path | None:
        if key not in options:
            return None
        return self.folder / Path(options[key]).expanduser()

    def _source(self, options: Options) -> Source:
        seed = check_whole("seed", options.get("seed", 0))
        request = {key: options[key] for key in ("example", *READ_OPTIONS) if key in options}
        request["arguments"] = {key: options[key] for key in ("treatment", "outcome", *CODE_ROLES) if key in options}
        if "data" in options:
            request["data"] = self._path(options, "data")
        else:
            request["seed"] = seed
        key = repr(request)
        if key not in self._sources:
            self._sources[key] = load_source(**request)
        return self._sources[key]


def _one_for_each_level(entry: Entry, column: str, roles: Roles) -> list[Entry]:
    whole = entry.source
    groups = cut_into_groups(whole.frame, column, roles)
    entries = []
    for code, level in enumerate(groups.levels):
        # A level that was cut from a number, such as "age ≤ 40", names its column already.
        rule = level if groups.name in level else f"{groups.name} = {level}"
        rows = whole.frame[groups.codes == code]
        # What is known about an example's effect does not hold for a part of it.
        dataset = whole.dataset and replace(whole.dataset, frame=rows, true_att=None, experiment_att=None)
        source = Source(rows, f"{whole.name}, where {rule}", frame_checksum(rows), dataset=dataset, labels=whole.labels)
        name = rule if entry.name == UNNAMED else f"{entry.name}, {rule}"
        entries.append(replace(entry, name=name, source=source))
    return entries
