"""Describe the interface of the installed m5c. Each release's `interface.json` is what this printed for it."""

import importlib
import inspect
import json
from importlib.util import find_spec

import m5c
from m5c.cli import build_parser

# These are the modules that the released notebooks import.
MODULES = [
    "classroom.cutting",
    "classroom.diagrams",
    "classroom.exercises",
    "classroom.neighbours",
    "classroom.pairings",
    "classroom.picking",
    "classroom.tree_steps",
    "classroom.worlds",
    "matching.cbc",
    "report.appendix",
    "report.blocks",
    "report.html",
    "report.reproduce",
    "report.source",
    "settings",
    "studies.experiments",
    "studies.scores",
]


def public_callables():
    """Return every function and class that a user's program or a copy of a notebook may call, by its full name."""
    things = {}
    for package in (m5c, m5c.plots, m5c.datasets):
        for name in package.__all__:
            things[f"{package.__name__}.{name}"] = getattr(package, name)
    for module_name in MODULES:
        if find_spec(f"m5c.{module_name}"):
            module = importlib.import_module(f"m5c.{module_name}")
            for name, thing in vars(module).items():
                if is_offered_by(module, thing):
                    things[f"{module.__name__}.{name}"] = thing
    return {name: thing for name, thing in things.items() if callable(thing) and "._" not in name}


def is_offered_by(module, thing):
    """Return whether the module defines this thing. `report.html` only passes on what another module defines."""
    home = getattr(thing, "__module__", None) or ""
    if module.__name__ == "m5c.report.html":
        return home.startswith("m5c") and home.endswith(".html")
    return home == module.__name__


def parameters(thing):
    """Return each parameter as its name, its kind, and the repr of its default or else None."""
    try:
        signature = inspect.signature(thing)
    except ValueError:
        return []
    return [
        [name, parameter.kind.name, None if parameter.default is parameter.empty else repr(parameter.default)]
        for name, parameter in signature.parameters.items()
    ]


def flags():
    commands = build_parser()._subparsers._group_actions[0].choices
    return {name: sorted(parser._option_string_actions) for name, parser in commands.items()}


def example_objects():
    data = m5c.datasets.load("nhefs")
    result = m5c.match(data.frame, **data.arguments)
    return {"result": result, "placebo": result.placebo(), "sensitivity": result.sensitivity, "tree": result.tree}


def table_columns(result):
    tables = {name: getattr(result, name) for name in ("estimates", "leaves", "units", "unmatched", "pairs", "balance")}
    tables["matched_data"] = result.matched_data()
    tables["effects_by"] = result.effects_by("sex")
    return {name: list(table.columns) for name, table in tables.items()}


def describe():
    objects = example_objects()
    result = objects["result"]
    names = {key: [name for name in dir(thing) if not name.startswith("_")] for key, thing in objects.items()}
    description = {
        "flags": flags(),
        "columns": table_columns(result),
        "names": names | {"json": list(result.to_dict())},
        "paper": result.estimates.to_numpy().tolist(),
    }
    for name, thing in public_callables().items():
        description[f"call {name}"] = parameters(thing)
    return description


if __name__ == "__main__":
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in describe().items()]
    print("{\n" + ",\n".join(lines) + "\n}")
