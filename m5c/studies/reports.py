"""Write the report on one of the paper's experiments."""

from pathlib import Path
from typing import Any, NamedTuple

from m5c._utils.assets import NOTEBOOKS
from m5c.report import kernel
from m5c.report.files import ReportFiles
from m5c.settings import plain
from m5c.studies.experiments import PAPER_REPEATS, CaseStudy, Experiment, Simulation


class _Report(NamedTuple):
    experiment: type[Experiment]
    notebook: Path


_REPORTS = {
    "simulation": _Report(Simulation, NOTEBOOKS / "simulation.ipynb"),
    "cdc-case-study": _Report(CaseStudy, NOTEBOOKS / "cdc-report.ipynb"),
}


def write_study(
    name: str,
    output: str | None = None,
    notebook: str | None = None,
    template: str | None = None,
    keep_notebook: str | bool | None = None,
    **options: Any,
) -> Path:
    """Run an experiment, write its report, and return the report's path.

    `options` are the arguments of `Experiment`. Finished runs are kept beside the report, in the folder NAME.runs.
    """
    report = _REPORTS[name]
    files = ReportFiles(output or f"{name}.html", notebook, template, keep_notebook)
    options.setdefault("repeats", PAPER_REPEATS)
    options.setdefault("store", files.output.with_suffix(".runs"))
    # The runs happen here, where their progress shows and bad input stops them. The kernel then finds them saved.
    _ = report.experiment(**options).runs
    executed = kernel.execute(
        files.notebook or report.notebook,
        plain(options),
        timeout=None,
        users_own=notebook is not None,
        pictures=files.pictures,
    )
    return files.save(executed)
