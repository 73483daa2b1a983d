import os
import subprocess
import sys
from pathlib import Path


def test_a_wheel_writes_a_report_from_another_folder(tmp_path):
    """The wheel goes ahead of the clone on the path; the dependencies are this environment's."""
    root, site = Path(__file__).parents[1], tmp_path / "site"
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=root, check=True)
    subprocess.run([sys.executable, "-m", "zipfile", "-e", next(tmp_path.glob("*.whl")), site], check=True)
    code = "import m5c._utils.assets as a, m5c; print(a.TEMPLATES); m5c.write_report(example='tutoring', psi=4)"
    env = os.environ | {"PYTHONPATH": str(site)}
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=env, capture_output=True, text=True)
    assert done.stdout.startswith(str(site)), done.stderr
    assert "Matched sets" in (tmp_path / "report.html").read_text("utf-8")
