"""Write a result's tables as CSV files that are safe to open in a spreadsheet, and its parts for a manuscript."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from m5c._utils.saving import check_target, replacing
from m5c.data.columns.names import free_name
from m5c.estimation.diagnostics.adjustment import adjustment
from m5c.estimation.diagnostics.cross_check import CrossCheck
from m5c.estimation.fit import Fit
from m5c.estimation.imputed import PooledFit
from m5c.output.estimate_tables import estimates_table, methods_table
from m5c.output.latex import latex_table
from m5c.output.leaves import all_leaves, without_small_groups
from m5c.output.table_one import printed_table_one

# `export` returns the paths of the first five. The other CSV files are written with the parts for a manuscript.
TABLES = ("units", "pairs", "leaves", "balance", "matched_data")
MANUSCRIPT_TABLES = ("contrasts", "adjustment", "survival", "dropped")
LATEX_TABLES = ("table_one", "outcomes", "estimates")
FIGURES = ("flow", "love", "overlap", "cross_check", "tree", "adjustment", "survival")
FIGURE_FORMATS = ("svg", "png")

# The heading of the first column of units.csv, which holds the units' labels.
_UNIT_HEADINGS = {"att": "treated", "atc": "control", "ate": "unit"}
_FORMULA_STARTS = ("=", "+", "-", "@")
_SIGNED_NUMBER = re.compile(r"[-+](\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def export_paths(directory: str | Path) -> list[Path]:
    """Return every file that an export may write, with the CSV files first."""
    names = [f"{name}.csv" for name in (*TABLES, *MANUSCRIPT_TABLES)]
    names += [f"{name}.tex" for name in LATEX_TABLES]
    names += [f"{name}.{kind}" for name in FIGURES for kind in FIGURE_FORMATS]
    return [Path(directory).expanduser() / name for name in names]


def export(fit: Fit, directory: str | Path, rows: bool = True, manuscript: bool = False) -> list[Path]:
    """Write the tables in TABLES as CSV files, and return their paths. Without `rows`, none holds row-level data."""
    for path in export_paths(directory):
        check_target(path)
    tables = {"leaves": fit.leaves.reset_index(), "balance": fit.balance.reset_index()}
    if rows:
        tables |= _row_level_tables(fit)
    else:
        tables["leaves"] = without_small_groups(tables["leaves"], all_leaves(fit)["n"])
    names = [name for name in TABLES if name in tables]
    paths = [Path(directory).expanduser() / f"{name}.csv" for name in names]
    with replacing(*paths) as drafts:
        for name, draft in zip(names, drafts, strict=True):
            _write_csv(tables[name], draft)
    if manuscript:
        export_manuscript(fit, directory, rows)
    return paths


def _row_level_tables(fit: Fit) -> dict[str, pd.DataFrame]:
    units = fit.units
    if fit.n_unmatched:
        units["reason"] = fit.unmatched["reason"]
    return {
        "units": _with_labels(units, units.index, _UNIT_HEADINGS[fit.estimand]),
        "pairs": fit.pairs,
        "matched_data": _matched_data(fit),
    }


def _matched_data(fit: Fit) -> pd.DataFrame:
    """Return the matched rows with their labels. With multiple imputation, every imputation's rows are stacked."""
    if isinstance(fit, PooledFit):
        return fit.stack(_matched_data)
    return _with_labels(fit.matched_data(), fit.design.labels[fit.matched_rows], "unit")


def export_manuscript(fit: Fit, directory: str | Path, rows: bool = True) -> None:
    """Write the tables and figures of a manuscript: LaTeX tables, the figures as SVG and PNG, and their numbers."""
    folder = Path(directory).expanduser()
    tables = _manuscript_tables(fit, rows)
    files = {f"{name}.tex": text.encode(errors="replace") for name, text in _latex_tables(fit).items()}
    files |= _figures(fit)
    with replacing(*(folder / name for name in files)) as drafts:
        for content, draft in zip(files.values(), drafts, strict=True):
            draft.write_bytes(content)
    with replacing(*(folder / f"{name}.csv" for name in tables)) as drafts:
        for table, draft in zip(tables.values(), drafts, strict=True):
            _write_csv(table, draft)


def _manuscript_tables(fit: Fit, rows: bool) -> dict[str, pd.DataFrame]:
    tables = {}
    if fit.design.has_outcome:
        stages = {"unadjusted": fit.unadjusted_contrasts, "matched": fit.contrast_table}
        contrasts = pd.concat(stages, names=["analysis", "contrast"])
        tables["contrasts"] = contrasts[
            ["treated", "control", "estimate", "ci_low", "ci_high", "p_value"]
        ].reset_index()
        tables["adjustment"] = adjustment(fit).reset_index()
    # The curves have a row for each follow-up time, and the dropped units may be very few.
    if rows and fit.design.outcome_kind == "event":
        tables["survival"] = fit.survival
    if rows and fit.dropped_comparison is not None:
        tables["dropped"] = fit.dropped_comparison.reset_index()
    return tables


def _latex_tables(fit: Fit) -> dict[str, str]:
    texts = {"table_one": latex_table(printed_table_one(fit), "tab:groups")}
    if fit.design.has_outcome:
        texts["outcomes"] = latex_table(estimates_table(fit), "tab:outcomes")
        texts["estimates"] = latex_table(methods_table(fit, CrossCheck.of(fit).table), "tab:estimates")
    return texts


def _figures(fit: Fit) -> dict[str, bytes]:
    """Return the contents of each figure's files, by file name."""
    # An export of CSV files alone should not wait for matplotlib to load.
    from m5c.output import plots
    from m5c.output.plots.checks import methods_forest, propensity_overlap
    from m5c.output.plots.flow_diagram import flow_diagram
    from m5c.output.plots.style import blank_figure, rendered

    cross_check = CrossCheck.of(fit)
    figures = {
        "flow": flow_diagram(fit, blank_figure()),
        "love": plots.love(fit, blank_figure()),
        "overlap": propensity_overlap(*cross_check.propensity_scores(), blank_figure()),
    }
    if fit.design.has_outcome:
        figures["cross_check"] = methods_forest(fit, cross_check.table, blank_figure())
        figures["tree"] = plots.tree(fit, blank_figure(), effects=False)
        figures["adjustment"] = plots.adjustment(fit, blank_figure())
    if fit.design.outcome_kind == "event":
        figures["survival"] = plots.survival(fit, blank_figure())
    return {f"{name}.{kind}": rendered(ax, kind) for name, ax in figures.items() for kind in FIGURE_FORMATS}


def _with_labels(table: pd.DataFrame, labels: pd.Index, heading: str) -> pd.DataFrame:
    """Return the table with its rows' labels as the first column."""
    table = table.reset_index(drop=True)
    table.insert(0, free_name(heading, table.columns), labels.to_flat_index())
    return table


def _write_csv(table: pd.DataFrame, path: Path) -> None:
    safe = table.set_axis([_as_plain_text(name) for name in table.columns], axis="columns")
    for position, dtype in enumerate(table.dtypes):
        column = table.iloc[:, position]
        can_hold_text = dtype.kind not in "fiubmM"
        if can_hold_text:
            safe.isetitem(position, column.astype(object).map(_as_plain_text))
        elif dtype.kind == "f":
            # Single precision would print fewer digits than the estimate used.
            safe.isetitem(position, column.astype("float64"))
    # The byte-order mark is how Excel recognizes UTF-8.
    safe.to_csv(path, index=False, encoding="utf-8-sig", lineterminator="\r\n")


def _as_plain_text(cell: Any) -> Any:
    """Return a cell, with an apostrophe before any text that a spreadsheet would run as a formula."""
    if not isinstance(cell, str) or _SIGNED_NUMBER.fullmatch(cell):
        return cell
    return f"'{cell}" if cell.lstrip().startswith(_FORMULA_STARTS) else cell
