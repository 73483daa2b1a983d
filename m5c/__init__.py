"""Causal matching with a model tree and an integer program.

The folders follow the method: `table`, `tree`, `matching`, `effects`, `checks`. `pipeline.py` joins them.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from m5c.errors import InputError

if TYPE_CHECKING:
    from m5c import datasets, plots
    from m5c.api import match
    from m5c.classroom.explorer import explore
    from m5c.effects.balance import balance_table
    from m5c.matching.program import select_controls
    from m5c.report.write import write_report
    from m5c.studies.compare import compare
    from m5c.table.files import read_table
    from m5c.tree.model_tree import CausalM5Tree

__version__ = "0.2.0"

__all__ = [
    "CausalM5Tree",
    "InputError",
    "balance_table",
    "compare",
    "datasets",
    "explore",
    "match",
    "plots",
    "read_table",
    "select_controls",
    "write_report",
]

# Names load on first use, so that `import m5c` and `m5c --help` do not wait for numba or Jupyter.
_HOMES = {
    "CausalM5Tree": "tree.model_tree",
    "balance_table": "effects.balance",
    "compare": "studies.compare",
    "explore": "classroom.explorer",
    "match": "api",
    "read_table": "table.files",
    "select_controls": "matching.program",
    "write_report": "report.write",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"m5c.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"m5c.{name}")
    raise AttributeError(f"module 'm5c' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
