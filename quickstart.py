"""Run m5c from a clone, with nothing installed but Python 3.11+ and pip.

    python3 quickstart.py report --example nhefs    any m5c command
    python3 quickstart.py test [PYTEST OPTIONS]     the tests
    python3 quickstart.py lint                      ruff, mypy and import-linter

The first call makes .venv beside this file and installs what the command needs.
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


def install(extras: str) -> None:
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + os.fsencode(ROOT) + extras.encode())
    stamp = VENV / f"installed-{wanted.hexdigest()[:16]}"
    if stamp.exists():
        return
    print(f"Installing m5c into {VENV}; this takes a few minutes, once.", file=sys.stderr)
    # Debian's Python comes without ensurepip. Its own pip can fill the environment all the same.
    own_pip = find_spec("ensurepip") is not None
    if not (VENV / "pyvenv.cfg").exists():
        venv.create(VENV, with_pip=own_pip, symlinks=os.name != "nt")
    pip = [PYTHON, "-m", "pip"] if own_pip else [sys.executable, "-m", "pip", "--python", PYTHON]
    if subprocess.call([*pip, "install", "--quiet", "--editable", f".{extras}"], cwd=ROOT, stdout=sys.stderr):
        sys.exit("The install failed; pip's message is above.")
    stamp.touch()


def main(words: list[str]) -> int:
    if not words:
        sys.exit(__doc__)
    if words[0] not in ("test", "lint"):
        install("")
        command = [PYTHON, "-m", "m5c", *words]
        return os.execv(PYTHON, command) if os.name == "posix" else subprocess.call(command)
    install("[baselines,cluster,lint,test]")
    tools = [["ruff", "check"], ["ruff", "format", "--check"], ["mypy"], ["lint-imports"]]
    for tool in tools if words[0] == "lint" else [["pytest", "-n", "2", *words[1:]]]:
        if status := subprocess.call([str(Path(PYTHON).with_name(tool[0])), *tool[1:]], cwd=ROOT):
            return status
    return 0


if __name__ == "__main__":
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("m5c needs Python 3.11 or later.")
    sys.exit(main(sys.argv[1:]))
