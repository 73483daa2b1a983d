"""The cache of compiled kernels: it is never stale, and it serves a user who cannot write to the package."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import m5c
from m5c.matching import kernels, precompile

OUTER_KERNEL = """
from m5c.matching.kernels import kernel
from m5c.matching.kernels.constant import VALUE

@kernel
def outer():
    return VALUE
"""
CALL_OUTER = "from m5c.matching.kernels.outer import outer; print(outer(), sum(outer.stats.cache_hits.values()))"


@pytest.fixture
def copied_kernels(tmp_path):
    """Return the kernels' folder in a copy of the package, with one more kernel, which imports a constant."""
    shutil.copytree(Path(m5c.__file__).parent, tmp_path / "m5c", ignore=shutil.ignore_patterns("__pycache__"))
    folder = tmp_path / "m5c" / "matching" / "kernels"
    (folder / "outer.py").write_text(OUTER_KERNEL)
    (folder / "constant.py").write_text("VALUE = 1")
    return folder


def printed_by(code, folder):
    """Return what some code prints when it runs in `folder`, with the user's cache there too."""
    environment = os.environ | {"XDG_CACHE_HOME": str(folder / "home")}
    environment.pop("NUMBA_CACHE_DIR", None)
    command = [sys.executable, "-c", code]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=True).stdout


def test_a_kernel_is_compiled_again_when_a_file_that_it_imports_changes(copied_kernels, tmp_path):
    assert printed_by(CALL_OUTER, tmp_path) == "1 0\n"
    (copied_kernels / "constant.py").write_text("VALUE = 22")
    assert printed_by(CALL_OUTER, tmp_path) == "22 0\n"


@pytest.mark.skipif(sys.platform != "linux", reason="sets the user's cache with XDG_CACHE_HOME")
def test_a_user_who_cannot_write_to_the_package_starts_from_the_installers_cache(copied_kernels, tmp_path):
    printed_by(CALL_OUTER, tmp_path)
    # Root may write anywhere, so the refusal is simulated.
    refuse = "from m5c._utils import folders; folders.can_write_in = lambda folder: 'home' in folder.parts[-2:]; "
    assert printed_by(refuse + CALL_OUTER, tmp_path) == "1 1\n"
    assert list((tmp_path / "home").rglob("outer.*.nbc"))


def test_the_other_processes_compile_the_very_kernels_that_a_match_calls(nhefs):
    from m5c.matching.kernels import kdtree, neighbours, subsets

    m5c.match(nhefs.frame, **nhefs.arguments)
    needed = [kdtree.build, neighbours.search, subsets.choose]
    signatures = [list(kernel.signatures) for kernel in needed]
    for code in kernels.COMPILE_ELSEWHERE.values():
        exec(code, {})
    assert [list(kernel.signatures) for kernel in needed] == signatures


def test_compiling_in_the_background_succeeds():
    assert precompile.compile_in_background().wait() == 0
