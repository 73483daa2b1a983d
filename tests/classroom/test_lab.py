"""`m5c lab` keeps students' work, and the explorer works in the JupyterLab that it starts."""

import os
import re
import socket
import subprocess
import sys

import pytest
import requests
from support import M5C, free_port, kill_tree, table, wait_for

from m5c.cli import main

# The last three lines keep JupyterLab from asking the internet for news, extensions and updates.
SERVER_SETTINGS = """
c.ServerApp.ip = "127.0.0.1"
c.ServerApp.port = {port}
c.ServerApp.open_browser = False
c.LabApp.open_browser = False
c.LabApp.news_url = None
c.LabApp.extension_manager = "readonly"
c.LabApp.check_for_updates_class = "jupyterlab.NeverCheckForUpdate"
"""


def test_lab_never_overwrites_a_students_work(tmp_path):
    command = ["lab", str(tmp_path), "--no-launch"]
    assert main(command) == 0
    (tmp_path / "lessons" / "00-start.ipynb").write_text("my work")
    (tmp_path / "explorer.ipynb").unlink()
    assert main(command) == 0
    assert (tmp_path / "lessons" / "00-start.ipynb").read_text() == "my work"
    assert (tmp_path / "explorer.ipynb").exists()


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.fixture
def lab(tmp_path):
    """Start `m5c lab` on a free port, and yield its address and its token."""
    port = free_port()
    (tmp_path / "jupyter_server_config.py").write_text(SERVER_SETTINGS.format(port=port))
    folders = dict.fromkeys(("JUPYTER_CONFIG_DIR", "JUPYTER_RUNTIME_DIR", "JUPYTER_DATA_DIR"), str(tmp_path))
    log = tmp_path / "server.log"
    with log.open("w") as stream:
        command = [*M5C, "lab", tmp_path / "class 1"]
        server = subprocess.Popen(command, env=os.environ | folders, stdout=stream, stderr=stream)
    try:
        token = wait_for(lambda: re.search(r"token=(\w{20,})", log.read_text()))[1]
        # The server logs its token a moment before it accepts connections.
        wait_for(lambda: is_listening(port))
        yield f"http://127.0.0.1:{port}", token
    finally:
        kill_tree(server)


def upload(page, name, content):
    with page.expect_file_chooser() as chooser:
        page.locator(".m5c-upload").click()
    chooser.value.set_files({"name": name, "mimeType": "text/csv", "buffer": content})


@pytest.mark.skipif(sys.platform == "win32", reason="reads the server's log as POSIX writes it")
def test_the_explorer_works_and_fits_in_jupyterlab(page, lab):
    address, token = lab
    anonymous = requests.Session()
    anonymous.trust_env = False
    assert anonymous.get(f"{address}/api/contents").status_code == 403

    page.set_default_timeout(180_000)
    page.set_viewport_size({"width": 1280, "height": 720})
    page.goto(f"{address}/lab/tree/explorer.ipynb?token={token}")
    page.get_by_text("| Idle").wait_for()
    page.get_by_role("menuitem", name="Run", exact=True).click()
    page.get_by_text("Run All Cells", exact=True).click()
    estimate = page.locator(".m5c-estimate .m5c-tiles")
    for slider, fraction in enumerate((0.9, 0.7, 0.2)):
        before = estimate.inner_text()
        track = page.locator(".widget-slider .noUi-base").nth(slider)
        track.click(position={"x": fraction * track.bounding_box()["width"], "y": 2})
        wait_for(lambda before=before: estimate.inner_text() != before, 60)
    page.get_by_text("Settings tried on this table: 4").wait_for()
    assert page.locator(".m5c-pictures svg").count() == 4
    assert page.locator(".m5c-columns").bounding_box()["height"] < page.locator(".jp-Notebook").bounding_box()["height"]

    upload(page, "large.csv", b"1,2\n" * 3_000_000)
    page.get_by_text("large.csv has 12.0 MB").wait_for()
    upload(page, "small.csv", table().to_csv(index=False).encode())
    page.get_by_role("button", name="Match this table").wait_for()
    assert page.inner_text(".m5c-too-large") == ""
