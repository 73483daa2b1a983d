"""From a table to a report file."""

import os
import pickle
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import jinja2
import nbformat

from m5c._utils.assets import NOTEBOOKS
from m5c._utils.errors import InputError, check_whole
from m5c._utils.folders import scratch_folder
from m5c._utils.saving import check_target, replacing
from m5c.data.design import check_design, prepare
from m5c.data.subgroups import cut_into_groups
from m5c.matching.program import pick_solver
from m5c.report import kernel, page
from m5c.report.source import Source, load_source
from m5c.settings import (
    IN_ORDER,
    OPTIONS,
    READ_OPTIONS,
    as_names,
    changed_arguments,
    named_columns,
    plain,
    split_arguments,
)

StrPath = str | os.PathLike[str]
CELL_SECONDS = 3600
_NEWER = [name for name in OPTIONS if name not in IN_ORDER]


def write_report(
    data: Any = None,
    output: StrPath = "report.html",
    treatment: Hashable | None = None,
    outcome: Hashable | None = None,
    *,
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
    notebook: StrPath | None = None,
    template: StrPath | None = None,
    keep_notebook: StrPath | bool | None = None,
    timeout: int = CELL_SECONDS,
    **arguments: Any,
) -> Path:
    """Match a table and write the report, as one HTML or, by its ending, .docx file. A failed run leaves an earlier
    file whole.

    Parameters
    ----------
    data : DataFrame, path or Dataset
        Or leave it out and name an `example`.
    treatment, outcome, **arguments
        As for `match`.
    by : column names, optional
        Also show the effect within each of these.
    rows : bool
        False leaves out all row-level data.
    labels : {column: words}, or a file of them
        Words in place of column names, with the unit in brackets: {"wt82_71": "Weight gain (kg)"}.
    seed : int
        For the placebo check, the solver check and a simulated example.
    sheet, decimal, encoding, na_values, skiprows
        As for `read_table`.
    notebook, template : path, optional
        Your own copies of `notebooks/report.ipynb` and `templates/report.html.j2`.
    keep_notebook : path or True, optional
        Also save the executed notebook; True puts it beside the report.
    timeout : int
        The seconds that one cell may take.
    """
    split_arguments({"treatment": 0, "outcome": 0} | arguments)
    path = data.path if isinstance(data, Source) else data
    files = Files(output, notebook, template, keep_notebook, path if isinstance(path, str | os.PathLike) else None)
    reading: dict[str, Any] = dict(zip(READ_OPTIONS, (sheet, decimal, encoding, na_values, skiprows), strict=True))
    needs = named_columns(arguments | {"treatment": treatment, "outcome": outcome})
    source = load_source(data, example, seed, needs=needs, **reading)
    source = replace(source, labels=source.all_labels(labels)) if labels else source
    given = source.arguments(treatment=treatment, outcome=outcome, **arguments)
    parameters = check_report(source, given, by, rows, title, seed)
    return files.save(
        execute_report(source, parameters, files.notebook, check_whole("timeout", timeout, 1), files.pictures)
    )


def check_report(
    source: Source, arguments: dict[str, Any], by: Any = None, rows: bool = True, title: Any = None, seed: int = 0
) -> dict[str, Any]:
    """Find whatever is wrong before a kernel starts. Gives the notebook's parameters."""
    roles, settings = split_arguments(arguments)
    design = prepare(source.frame, roles)
    check_design(design, settings)
    pick_solver(settings.solver, settings.psi, len(design.features))
    for name in as_names(by) or ():
        design.need_outcome("Effects by group")
        cut_into_groups(
            design.frame, name, design.roles, design.is_treated.nonzero()[0] if settings.estimand == "att" else None
        )
    where = {"data": source.path and source.path.resolve(), "example": source.example, **source.read_options}
    options = {"by": as_names(by), "rows": bool(rows), "title": title, "seed": check_whole("seed", seed)}
    # To the notebook, None would mean an example's own outcome.
    return {"outcome": ""} | changed_arguments(design.roles, settings) | plain(where | options)


def execute_report(
    source: Source, parameters: dict[str, Any], notebook: Path | None, timeout: int, pictures: str = "svg"
) -> Any:
    path = notebook or NOTEBOOKS / "report.ipynb"
    written = kernel.read_notebook(path)
    # A copy of an earlier release's notebook lacks the newer parameters, but asks the source for its arguments.
    asks = any("source.arguments(" in cell.source for cell in written.cells)
    preset = {
        name: parameters[name] for name in _NEWER if asks and name in parameters and not kernel.declares(written, name)
    }
    # Nor does it need to know how the file was read, as it gets the table itself.
    unknown = [name for name in READ_OPTIONS if not kernel.declares(written, name)]
    with scratch_folder() as scratch:
        snapshot = Path(scratch) / "table.pickle"
        snapshot.write_bytes(pickle.dumps(replace(source, preset=preset)))
        parameters = {name: value for name, value in parameters.items() if name not in [*preset, *unknown]}
        return kernel.execute(path, parameters | {"snapshot": str(snapshot)}, timeout, notebook is not None, pictures)


class Files:
    """A report's files, checked before the work begins and written after it."""

    def __init__(
        self,
        output: StrPath,
        notebook: StrPath | None = None,
        template: StrPath | None = None,
        keep_notebook: StrPath | bool | None = None,
        data: StrPath | None = None,
    ) -> None:
        self.output = Path(output).expanduser()
        self.notebook, layout, table = (Path(p).expanduser() if p else None for p in (notebook, template, data))
        check_target(self.output, [self.notebook, layout, table])
        if self.output.suffix.lower() in (".pdf", ".doc", ".odt", ".rtf", ".tex"):
            raise InputError(
                f"A report is HTML or .docx, not {self.output.suffix}. For a PDF, print the HTML from a browser."
            )
        self.pictures = "png" if self.output.suffix.lower() == ".docx" else "svg"
        self.targets = [self.output]
        if keep_notebook:
            kept = self.output.with_suffix(".ipynb") if keep_notebook is True else Path(keep_notebook).expanduser()
            check_target(kept, [self.notebook, layout, table, self.output])
            self.targets.append(kept)
        self.template: jinja2.Template = page.load_template(layout)

    def save(self, executed: Any) -> Path:
        texts = [page.render(executed, self.template)] + [nbformat.writes(executed) for _ in self.targets[1:]]
        with replacing(*self.targets) as drafts:
            for draft, text in zip(drafts, texts, strict=True):
                if draft == drafts[0] and self.pictures == "png":
                    from m5c.report.word import as_word

                    draft.write_bytes(as_word(text))
                else:
                    draft.write_text(text, encoding="utf-8", errors="replace")
        return self.output
