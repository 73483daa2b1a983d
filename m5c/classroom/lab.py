"""Hand out the lessons, and open JupyterLab on them."""

import os
import subprocess
import sys
from pathlib import Path

from m5c.assets import NOTEBOOKS
from m5c.folders import cache_folder
from m5c.saving import write_text

START_PAGE = "00-start.ipynb"


def open_lab(directory: str = "m5c-lessons", launch: bool = True) -> int:
    """Copy the notebooks that the folder lacks. One that is there may be a student's work, and is kept."""
    folder, notebooks = Path(directory).expanduser().absolute(), sorted(NOTEBOOKS.glob("*.ipynb"))
    new = [path for path in notebooks if not os.path.lexists(folder / path.name)]
    for path in new:
        write_text(folder / path.name, path.read_text(encoding="utf-8"))
    print(f"Copied {len(new)} notebooks to {folder}; kept {len(notebooks) - len(new)} that were there.", flush=True)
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
