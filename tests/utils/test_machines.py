"""Machines that are not ours: no CBC, nowhere to write, another shell, a run that was killed."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import mip
import pytest
from support import run
from threadpoolctl import threadpool_info, threadpool_limits

import m5c
from m5c._utils import folders
from m5c._utils.saving import check_target
from m5c.report.reproduce import quote_for_cmd


def test_without_cbc_the_report_is_written_and_says_so(tmp_path):
    broken = {"cwd": tmp_path, "env": os.environ | {"PMIP_CBC_LIBRARY": str(tmp_path / "absent.so")}}
    assert run("report", "--example", "tutoring", "--psi", 4, **broken).returncode == 0
    assert "second check did not run" in (tmp_path / "report.html").read_text("utf-8")
    refused = run("match", "--example", "tutoring", "--solver", "mip", **broken)
    assert refused.returncode == 2 and "cannot load its solver" in refused.stderr and "Traceback" not in refused.stderr


def test_cbc_runs_on_one_thread_so_that_a_busy_machine_does_not_stall_it(monkeypatch):
    optimize, threads = mip.Model.optimize, set()

    def watched(model, **limits):
        threads.update(pool["num_threads"] for pool in threadpool_info() if "cbc" in pool["filepath"])
        return optimize(model, **limits)

    mip.Model(solver_name=mip.CBC)
    monkeypatch.setattr(mip.Model, "optimize", watched)
    with threadpool_limits(2):
        assert list(m5c.select_controls(5, [3, 4, 6], solver="mip").indices) == [1, 2] and threads <= {1}


def test_the_next_run_removes_what_a_killed_one_left(tmp_path, monkeypatch):
    code = "import os; from m5c._utils.folders import scratch_folder as s; "
    code += "f = s(); open(f.name + '/rows', 'w'); os._exit(1)"
    subprocess.run([sys.executable, "-c", code], env=os.environ | {"TMPDIR": str(tmp_path)})
    assert len(list(tmp_path.rglob("rows"))) == 1
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with folders.scratch_folder() as first, folders.scratch_folder():
        assert Path(first).exists() and not list(tmp_path.rglob("rows"))


@pytest.mark.parametrize(
    ("word", "quoted"),
    [
        ("--psi", "--psi"),
        ("my data.csv", '"my data.csv"'),
        ("a&b's", '"a&b\'s"'),
        ('"age, years",x', '"""age, years"",x"'),
        ("%PATH% of", '^%"PATH"^%" of"'),
        ("C:\\my files\\", '"C:\\my files\\\\"'),
    ],
)
def test_words_are_quoted_as_cmd_reads_them(word, quoted):
    assert quote_for_cmd(word) == quoted


def test_a_folder_that_refuses_new_files_is_found_by_trying(tmp_path, monkeypatch):
    assert folders.can_write_in(tmp_path)
    assert not list(tmp_path.iterdir())

    # An access control list refuses the file although os.access allows it. Root may write anywhere, so that is played.
    def refuse(path, **_):
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(Path, "touch", refuse)
    with pytest.raises(m5c.InputError, match="not a folder that you may write to"):
        check_target(tmp_path / "report.html")
