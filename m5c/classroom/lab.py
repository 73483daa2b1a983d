"""Hand out the lessons, and open JupyterLab on them."""

import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import nbformat

from m5c._utils.assets import NOTEBOOKS
from m5c._utils.folders import cache_folder
from m5c._utils.saving import write_text

START_PAGE = "00-start.ipynb"


def read_lesson(path: Path, student: bool) -> Any:
    notebook = nbformat.read(path, 4)
    notebook.cells = [cell for cell in notebook.cells if not (student and "solution" in cell.metadata.get("tags", []))]
    return notebook


def open_lab(directory: str = "m5c-lessons", launch: bool = True, student: bool = False, html: bool = False) -> int:
    """Copy the notebooks that the folder lacks. One that is there may be a student's work, and is kept."""
    folder, notebooks = Path(directory).expanduser().absolute(), sorted(NOTEBOOKS.glob("*.ipynb"))
    if html:
        from m5c.classroom.pages import write_pages

        lessons = [path for path in notebooks if path.name[0].isdigit() or path.stem == "explorer"]
        print(f"Wrote {write_pages({path.stem: read_lesson(path, student) for path in lessons}, folder)}")
        return 0
    new = [path for path in notebooks if not os.path.lexists(folder / path.name)]
    for path in new:
        notebook = read_lesson(path, student)
        for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
            cell.outputs, cell.execution_count = [], None
        write_text(folder / path.name, nbformat.writes(notebook))
    print(f"Copied {len(new)} notebooks to {folder}; kept {len(notebooks) - len(new)} that were there.", flush=True)
    if student and len(new) < len(notebooks):
        print("Those that were kept may still have their solutions.", flush=True)
    if not launch:
        return 0
    os.chdir(folder)
    # The lessons need this environment's kernel, not one that the user registered under the same name.
    os.environ["JUPYTER_PREFER_ENV_PATH"] = "1"
    command = [sys.executable, "-P", "-m", "jupyterlab", START_PAGE, f"--LabApp.default_url=/lab/tree/{START_PAGE}"]
    if not os.access(Path.home(), os.W_OK):
        for name in ("JUPYTER_DATA_DIR", "JUPYTER_CONFIG_DIR", "IPYTHONDIR"):
            os.environ.setdefault(name, str(cache_folder() / name.lower()))
    if os.name != "posix":
        return subprocess.call(command)
    os.execv(sys.executable, [*command, "--allow-root"] if os.geteuid() == 0 else command)
