"""`m5c lab`: hand out the lessons, and open JupyterLab on them."""

import os
import subprocess
import sys
from pathlib import Path

import nbformat

from m5c._utils.assets import NOTEBOOKS
from m5c._utils.folders import cache_folder, can_write_in
from m5c._utils.saving import write_text
from m5c.classroom import course
from m5c.matching.precompile import compile_in_background

# Jupyter and IPython write under the home folder unless these variables name other places.
JUPYTER_FOLDER_VARIABLES = ("JUPYTER_DATA_DIR", "JUPYTER_CONFIG_DIR", "IPYTHONDIR")


def open_lab(directory: str = "m5c-lessons", launch: bool = True, student: bool = False, html: bool = False) -> int:
    """Copy the course to a folder and open it in JupyterLab, and return the command's exit status.

    With `student`, the solutions are left out. With `html`, a static site is written and no server is started.
    """
    folder = Path(directory).expanduser().absolute()
    if html:
        from m5c.classroom.site.pages import write_site

        print(f"Wrote {write_site(folder, student)}")
        return 0
    _copy_notebooks(folder, student)
    if not launch:
        return 0
    # The first match would otherwise wait for numba to compile the kernels.
    compile_in_background()
    return _start_jupyterlab(folder)


def _copy_notebooks(folder: Path, student: bool) -> None:
    """Copy the notebooks that the folder lacks. One that is already there may hold a student's work, and is kept."""
    n_copied = 0
    n_kept = 0
    for path in course.notebook_paths():
        target = folder / path.relative_to(NOTEBOOKS)
        if os.path.lexists(target):
            n_kept += 1
            continue
        notebook = course.read_lesson(path, student)
        _clear_outputs(notebook)
        write_text(target, nbformat.writes(notebook))
        n_copied += 1
    print(f"Copied {n_copied} notebooks to {folder}; kept {n_kept} that were there.", flush=True)
    if student and n_kept:
        print("Those that were kept may still have their solutions.", flush=True)


def _clear_outputs(notebook: nbformat.NotebookNode) -> None:
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = []
            cell.execution_count = None


def _start_jupyterlab(folder: Path) -> int:
    """Run JupyterLab on the start page. On POSIX it replaces this process, so that it receives Ctrl-C itself."""
    os.chdir(folder)
    # The lessons need this environment's kernel, not one that the user registered under the same name.
    os.environ["JUPYTER_PREFER_ENV_PATH"] = "1"
    if not can_write_in(Path.home()):
        for name in JUPYTER_FOLDER_VARIABLES:
            os.environ.setdefault(name, str(cache_folder() / name.lower()))

    start_page = course.START_PAGE.relative_to(NOTEBOOKS).as_posix()
    command = [
        sys.executable,
        "-P",
        "-m",
        "jupyterlab",
        start_page,
        # Otherwise the server's root would be the start page's own folder, and the explorer would be out of reach.
        "--ServerApp.root_dir=.",
        f"--LabApp.default_url=/lab/tree/{start_page}",
    ]
    if os.name != "posix":
        return subprocess.call(command)
    if os.geteuid() == 0:
        command.append("--allow-root")
    os.execv(sys.executable, command)
