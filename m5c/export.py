"""Write a result's tables as CSV files that are safe to open in a spreadsheet."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from m5c.columns.names import free_name
from m5c.fit import Fit
from m5c.saving import check_target, replacing

TABLES = ("units", "pairs", "leaves", "balance", "matched_data")
_NUMBER = re.compile(r"[-+](\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def export_paths(directory: str | Path) -> list[Path]:
    return [Path(directory).expanduser() / f"{name}.csv" for name in TABLES]


def export(result: Fit, directory: str | Path) -> list[Path]:
    paths = export_paths(directory)
    for path in paths:
        check_target(path)
    units, data = result.units, result.matched_data()
    if result.n_unmatched:
        units["reason"] = result.unmatched["reason"]
    labels = result.design.labels[result.matched_rows]
    tables = [
        _with_labels(units, units.index, {"att": "treated", "atc": "control", "ate": "unit"}[result.estimand]),
        result.pairs,
        result.leaves.reset_index(),
        result.balance.reset_index(),
        _with_labels(data, labels, "unit"),
    ]
    with replacing(*paths) as drafts:
        for table, draft in zip(tables, drafts, strict=True):
            # The byte-order mark is how Excel tells UTF-8.
            _as_text(table).to_csv(draft, index=False, encoding="utf-8-sig", lineterminator="\r\n")
    return paths


def _with_labels(table: pd.DataFrame, labels: pd.Index, name: str) -> pd.DataFrame:
    table = table.reset_index(drop=True)
    table.insert(0, free_name(name, table.columns), labels.to_flat_index())
    return table


def _guard(cell: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if risky else cell


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    for at, dtype in enumerate(table.dtypes):
        if dtype.kind == "f":
            # Single precision would print fewer digits than the estimate used.
            table.isetitem(at, table.iloc[:, at].astype("float64"))
        elif dtype.kind not in "iubmM":
            table.isetitem(at, table.iloc[:, at].astype(object).map(_guard))
    return table.set_axis([_guard(name) for name in table.columns], axis="columns")
