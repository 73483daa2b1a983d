"""Write a result's tables as CSV files that are safe to open in a spreadsheet, and its parts for a manuscript."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from m5c._utils.limits import SMALL_GROUP
from m5c._utils.saving import check_target, replacing
from m5c.data.columns.names import free_name
from m5c.estimation.diagnostics.cross_check import CrossCheck
from m5c.estimation.fit import Fit
from m5c.output.latex import latex_table
from m5c.output.table_one import estimates, printed_table_one, table_one_caption

TABLES = ("units", "pairs", "leaves", "balance", "matched_data")
FIGURES = ("love", "overlap", "cross_check", "tree")
_NUMBER = re.compile(r"[-+](\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def export_paths(directory: str | Path) -> list[Path]:
    """Every file that an export may write, the CSV files first."""
    names = [f"{name}.csv" for name in TABLES] + ["table_one.tex", "estimates.tex"]
    return [
        Path(directory).expanduser() / name for name in (*names, *(f"{f}.{k}" for f in FIGURES for k in ("svg", "png")))
    ]


def export(result: Fit, directory: str | Path, rows: bool = True, manuscript: bool = False) -> list[Path]:
    for path in export_paths(directory):
        check_target(path)
    found = {"leaves": result.leaves.reset_index(), "balance": result.balance.reset_index()}
    if rows:
        units, labels = result.units, result.design.labels[result.matched_rows]
        if result.n_unmatched:
            units["reason"] = result.unmatched["reason"]
        found["units"] = _with_labels(
            units, units.index, {"att": "treated", "atc": "control", "ate": "unit"}[result.estimand]
        )
        found |= {"pairs": result.pairs, "matched_data": _with_labels(result.matched_data(), labels, "unit")}
    else:
        few = np.concatenate([part.leaf_table["n"] for part in result.parts]) < SMALL_GROUP
        found["leaves"].loc[few, found["leaves"].columns.intersection(["att", "effect", "se", "ci_low", "ci_high"])] = (
            np.nan
        )
    paths = [path for path in export_paths(directory) if path.stem in found]
    tables = [found[path.stem] for path in paths]
    with replacing(*paths) as drafts:
        for table, draft in zip(tables, drafts, strict=True):
            # The byte-order mark is how Excel tells UTF-8.
            _as_text(table).to_csv(draft, index=False, encoding="utf-8-sig", lineterminator="\r\n")
    if manuscript:
        export_manuscript(result, directory)
    return paths


def export_manuscript(result: Fit, directory: str | Path) -> None:
    from m5c.output import plots
    from m5c.output.plots import checks, style

    others = CrossCheck.of(result).table if result.design.has_outcome else None
    scores = CrossCheck.of(result).propensity_scores()
    texts = {"table_one.tex": latex_table(printed_table_one(result), table_one_caption(result), "tab:groups")}
    figures = {
        "love": plots.love(result, style.blank_figure()),
        "overlap": checks.propensity_overlap(*scores, style.blank_figure()),
    }
    if others is not None:
        texts["estimates.tex"] = latex_table(estimates(result, others), "The effect by each method.", "tab:estimates")
        figures["cross_check"] = checks.methods_forest(result, others, style.blank_figure())
        figures["tree"] = plots.tree(result, style.blank_figure(), effects=False)
    files = {name: text.encode(errors="replace") for name, text in texts.items()}
    files |= {f"{name}.{kind}": style.rendered(ax, kind) for name, ax in figures.items() for kind in ("svg", "png")}
    with replacing(*(Path(directory).expanduser() / name for name in files)) as drafts:
        for draft, content in zip(drafts, files.values(), strict=True):
            draft.write_bytes(content)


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
