"""Write the report on one of the paper's experiments."""

from pathlib import Path
from typing import Any

from m5c._utils.assets import NOTEBOOKS
from m5c.report import kernel
from m5c.report.write import Files
from m5c.settings import plain
from m5c.studies.experiments import CaseStudy, Simulation

_EXPERIMENTS = {"simulation": (Simulation, "simulation.ipynb"), "cdc-case-study": (CaseStudy, "cdc-report.ipynb")}


def write_study(
    name: str,
    output: str | None = None,
    notebook: str | None = None,
    template: str | None = None,
    keep_notebook: str | bool | None = None,
    **options: Any,
) -> Path:
    """`options` are those of `Experiment`. Finished runs are kept beside the report, in NAME.runs."""
    experiment, stock = _EXPERIMENTS[name]
    files = Files(output or f"{name}.html", notebook, template, keep_notebook)
    options.setdefault("repeats", 30)
    options.setdefault("store", files.output.with_suffix(".runs"))
    # The runs happen here, where their progress shows and bad input stops them; the kernel finds them saved.
    _ = experiment(**options).runs
    return files.save(
        kernel.execute(files.notebook or NOTEBOOKS / stock, plain(options), None, notebook is not None, files.pictures)
    )
