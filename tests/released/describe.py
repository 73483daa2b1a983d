"""Describe the installed m5c's interface. `interface.json` is what this printed for release 0.1.1 (commit 0053296)."""

import importlib
import inspect
import json

import m5c
from m5c.cli import build_parser

MODULES = "report.blocks report.html report.reproduce report.source classroom.cutting classroom.picking matching.cbc"
MODULES += " studies.experiments studies.scores"


def signatures():
    things = {f"m5c.{name}": getattr(m5c, name) for name in m5c.__all__}
    things |= {f"m5c.plots.{name}": getattr(m5c.plots, name) for name in m5c.plots.__all__}
    things |= {f"m5c.datasets.{name}": getattr(m5c.datasets, name) for name in m5c.datasets.__all__}
    for module in (importlib.import_module(f"m5c.{name}") for name in MODULES.split()):
        things |= {f"{module.__name__}.{name}": thing for name, thing in vars(module).items() if is_ours(thing, module)}
    return {
        name: [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in parameters(thing)]
        for name, thing in things.items()
        if callable(thing) and not name.split(".")[-1].startswith("_")
    }


def is_ours(thing, module):
    home = getattr(thing, "__module__", None) or ""
    return home == module.__name__ or (home.startswith("m5c") and __name__ != "__main__")


def parameters(thing):
    try:
        return inspect.signature(thing).parameters.values()
    except ValueError:
        return []


def flags():
    commands = build_parser()._subparsers._group_actions[0].choices
    return {name: sorted(parser._option_string_actions) for name, parser in commands.items()}


def results():
    data = m5c.datasets.load("nhefs")
    result = m5c.match(data.frame, **data.arguments)
    tables = {name: getattr(result, name) for name in ("estimates", "leaves", "units", "unmatched", "pairs", "balance")}
    tables |= {"matched_data": result.matched_data(), "effects_by": result.effects_by("sex")}
    names = {"result": result, "placebo": result.placebo(), "sensitivity": result.sensitivity, "tree": result.tree}
    return {
        "columns": {name: list(table.columns) for name, table in tables.items()},
        "names": {name: [n for n in dir(thing) if not n.startswith("_")] for name, thing in names.items()}
        | {"json": list(result.to_dict())},
        "paper": result.estimates.to_numpy().tolist(),
    }


if __name__ == "__main__":
    parts = {"flags": flags(), **results()} | {f"call {name}": found for name, found in signatures().items()}
    print("{\n" + ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in parts.items()) + "\n}")
