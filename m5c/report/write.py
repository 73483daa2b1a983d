"""From a table to a report: check the input, execute the report's notebook, and save the page."""

import os
import pickle
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import nbformat
import numpy as np

from m5c._utils.assets import NOTEBOOKS
from m5c._utils.errors import check_whole
from m5c._utils.folders import scratch_folder
from m5c.data.design import check_design
from m5c.data.subgroups import cut_into_groups
from m5c.estimation.imputed import pipeline_for
from m5c.matching.program import pick_solver
from m5c.report import kernel
from m5c.report.files import ReportFiles, StrPath
from m5c.report.source import Source, load_source
from m5c.settings import (
    IN_ORDER,
    OPTIONS,
    READ_OPTIONS,
    as_names,
    changed_arguments,
    options_in,
    plain,
    split_arguments,
)

CELL_SECONDS = 3600


def write_report(
    data: Any = None,
    output: StrPath = "report.html",
    treatment: Hashable | None = None,
    outcome: Hashable | None = None,
    *,
    covariates: Iterable[Hashable] | None = None,
    treated: Any = None,
    categorical: Iterable[Hashable] | None = None,
    id: Hashable | None = None,
    missing: str = "error",
    method: str = "paper",
    lambda_: float = 0.1,
    theta: int | None = None,
    psi: int = 20,
    solver: str = "auto",
    exact: Iterable[Hashable] | None = None,
    caliper: Mapping[Any, float | str] | float | None = None,
    cluster: Hashable | None = None,
    weights: Hashable | None = None,
    control: Any = None,
    event: Any = None,
    subgroups: Hashable | None = None,
    followup: Hashable | None = None,
    horizon: float | None = None,
    imputations: int = 20,
    imputation_id: Hashable | None = None,
    estimand: str = "att",
    ratio: int | None = None,
    min_ratio: int | None = None,
    max_smd: float | None = None,
    example: str | None = None,
    by: Iterable[Hashable] | None = None,
    rows: bool = True,
    title: str | None = None,
    seed: int = 0,
    labels: Mapping[Any, str] | StrPath | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    na_values: Any = None,
    skiprows: Any = None,
    verbatim: Iterable[Hashable] | None = None,
    clean: bool = True,
    notebook: StrPath | None = None,
    template: StrPath | None = None,
    keep_notebook: StrPath | bool | None = None,
    timeout: int = CELL_SECONDS,
    **arguments: Any,
) -> Path:
    """Match a table, and write the report as one HTML or Word file. If that fails, an earlier report stays whole.

    Parameters
    ----------
    data : DataFrame, path or Dataset, optional
        The table. Leave it out to use an `example`.
    output : path, default "report.html"
        The file to write. A name that ends in .docx gives a Word file.
    treatment, outcome, covariates, treated, control, event, categorical, id, cluster, weights : optional
        The columns and their roles, as for `match`. An example knows its own treatment, outcome and covariates.
    followup, horizon, missing, imputations, imputation_id : optional
        Follow-up time and missing values, as for `match`.
    estimand, ratio, min_ratio, max_smd, exact, caliper, subgroups : optional
        The design of the study, as for `match`.
    method, lambda_, theta, psi, solver : optional
        The method and its settings, as for `match`.
    example : str, optional
        The name of a built-in table, such as "nhefs", in place of `data`.
    by : list of column names, optional
        The report also shows the effect within each level of these columns.
    rows : bool, default True
        If False, the report holds no row-level data, so that it can be shared where the table cannot.
    title : str, optional
        The report's title. By default it names the treatment and the outcome.
    seed : int, default 0
        The seed of the placebo check, of the solver's check and of a simulated example.
    labels : dict or path, optional
        The words to show in place of column names, with any unit in brackets, such as
        {"wt82_71": "Weight gain (kg)"}. They may be in a YAML, JSON or two-column file.
    sheet, decimal, encoding, na_values, skiprows, verbatim, clean : optional
        How to read a file, as for `read_table`.
    notebook, template : path, optional
        Your own copies of `notebooks/report.ipynb` and `templates/report.html.j2`.
    keep_notebook : path or bool, optional
        Where to save the executed notebook. True saves it beside the report.
    timeout : int, default 3600
        The seconds that one cell of the notebook may take.
    **arguments
        Any other name is refused with an `InputError` that suggests the nearest one.

    Returns
    -------
    pathlib.Path
        The path of the report.

    Examples
    --------
    >>> covariates = ["age", "sex", "wt71", "smokeintensity"]
    >>> write_report(example="nhefs", output="smoking.docx", covariates=covariates).name  # doctest: +SKIP
    'smoking.docx'
    """
    given = options_in(locals()) | arguments
    # The settings are checked before the file is read. An example's own columns are not yet known.
    split_arguments(given | {"treatment": "treatment", "outcome": "outcome"})
    timeout = check_whole("timeout", timeout, 1)
    files = ReportFiles(output, notebook, template, keep_notebook, _path_of(data))
    source = load_source(
        data,
        example,
        seed,
        arguments=given,
        sheet=sheet,
        decimal=decimal,
        encoding=encoding,
        na_values=na_values,
        skiprows=skiprows,
        verbatim=verbatim,
        clean=clean,
    )
    if labels:
        source = replace(source, labels=source.all_labels(labels))
    parameters = check_report(source, source.arguments(**given), by, rows, title, seed)
    executed = execute_report(source, parameters, files.notebook, timeout, files.pictures)
    return files.save(executed)


def _path_of(data: Any) -> StrPath | None:
    """Return the file that the table comes from, if it comes from one."""
    if isinstance(data, Source):
        return data.path
    return data if isinstance(data, str | os.PathLike) else None


def check_report(
    source: Source,
    arguments: dict[str, Any],
    by: Any = None,
    rows: bool = True,
    title: Any = None,
    seed: int = 0,
) -> dict[str, Any]:
    """Refuse bad input before a kernel starts, and return the notebook's parameters."""
    roles, settings = split_arguments(arguments)
    design = pipeline_for(source.frame, roles).design
    check_design(design, settings)
    pick_solver(settings.solver, settings.psi, len(design.features))
    focal_rows = np.flatnonzero(design.is_treated) if settings.estimand == "att" else None
    for column in as_names(by) or ():
        design.need_outcome("Effects by group")
        cut_into_groups(design.frame, column, design.roles, focal_rows)

    # To the notebook, an outcome of None means an example's own outcome, and "" means none.
    match_parameters = {"outcome": ""} | changed_arguments(design.roles, settings)
    table_parameters = {"data": source.path and source.path.resolve(), "example": source.example, **source.read_options}
    page_parameters = {"by": as_names(by), "rows": bool(rows), "title": title, "seed": check_whole("seed", seed)}
    return match_parameters | plain(table_parameters | page_parameters)


def execute_report(
    source: Source,
    parameters: dict[str, Any],
    notebook: Path | None,
    timeout: int,
    pictures: str = "svg",
) -> nbformat.NotebookNode:
    """Execute the user's own notebook, or else ours, on a snapshot of the table that has been checked."""
    path = notebook or NOTEBOOKS / "report.ipynb"
    written = kernel.read_notebook(path)
    undeclared = [name for name in parameters if not kernel.declares(written, name)]

    # A copy of an earlier release's notebook lacks the newer parameters. It asks its source for the arguments of
    # `match`, so they can reach it that way. It needs no reading options, as the snapshot holds the table itself.
    asks_its_source = any("source.arguments(" in cell.source for cell in written.cells)
    newer = [name for name in undeclared if name in OPTIONS and name not in IN_ORDER]
    preset = {name: parameters[name] for name in newer} if asks_its_source else {}
    withheld = [name for name in undeclared if name in preset or name in READ_OPTIONS]
    passed = {name: value for name, value in parameters.items() if name not in withheld}

    with scratch_folder() as scratch:
        snapshot = Path(scratch) / "table.pickle"
        snapshot.write_bytes(pickle.dumps(replace(source, preset=preset)))
        passed["snapshot"] = str(snapshot)
        return kernel.execute(path, passed, timeout, users_own=notebook is not None, pictures=pictures)
