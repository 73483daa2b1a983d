"""Run m5c from a clone, with nothing installed but Python 3.11 or later and pip.

    python3 quickstart.py report --example nhefs    any m5c command
    python3 quickstart.py test [PYTEST OPTIONS]     the tests
    python3 quickstart.py lint                      ruff, mypy and import-linter
    python3 quickstart.py docs                      the manual, as a site in the folder site/

The first call makes .venv beside this file, and installs there what the command needs.
"""

import hashlib
import os
import subprocess
import sys
import venv
from importlib.util import find_spec
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = str(VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python"))

DEVELOPMENT_EXTRAS = "[baselines,cluster,docs,lint,test]"
LINTERS = [["ruff", "check"], ["ruff", "format", "--check"], ["mypy"], ["lint-imports"]]


def install(extras: str) -> None:
    """Install m5c with these extras into .venv, unless that has been done for this very pyproject.toml."""
    request = (ROOT / "pyproject.toml").read_bytes() + os.fsencode(ROOT) + extras.encode()
    stamp = VENV / f"installed-{hashlib.sha256(request).hexdigest()[:16]}"
    if stamp.exists():
        return
    print(f"Installing m5c into {VENV}; this takes a few minutes, once.", file=sys.stderr)
    # Debian's Python comes without ensurepip. Its own pip can fill the environment all the same.
    has_own_pip = find_spec("ensurepip") is not None
    if not (VENV / "pyvenv.cfg").exists():
        venv.create(VENV, with_pip=has_own_pip, symlinks=os.name != "nt")
    if has_own_pip:
        pip = [PYTHON, "-m", "pip"]
    else:
        pip = [sys.executable, "-m", "pip", "--python", PYTHON]
    status = subprocess.call([*pip, "install", "--quiet", "--editable", f".{extras}"], cwd=ROOT, stdout=sys.stderr)
    if status != 0:
        sys.exit("The install failed; pip's message is above.")
    stamp.touch()


def run_tools(commands: list[list[str]]) -> int:
    """Run some of the environment's tools in turn, and return the status of the first that fails, or else 0."""
    for tool, *arguments in commands:
        status = subprocess.call([str(Path(PYTHON).with_name(tool)), *arguments], cwd=ROOT)
        if status != 0:
            return status
    return 0


def main(words: list[str]) -> int:
    """Carry out the command in `words`, and return its exit status."""
    if not words:
        sys.exit(__doc__)
    command, *options = words
    if command == "test":
        install(DEVELOPMENT_EXTRAS)
        return run_tools([["pytest", "-n", "2", *options]])
    if command == "lint":
        install(DEVELOPMENT_EXTRAS)
        return run_tools(LINTERS)
    if command == "docs":
        install("[docs]")
        return run_tools([["mkdocs", "build", "--strict", *options]])
    install("")
    m5c = [PYTHON, "-m", "m5c", *words]
    if os.name == "posix":
        # m5c takes this process's place, so that it receives Ctrl-C itself.
        os.execv(PYTHON, m5c)
    return subprocess.call(m5c)


if __name__ == "__main__":
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("m5c needs Python 3.11 or later.")
    sys.exit(main(sys.argv[1:]))
