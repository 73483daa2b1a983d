import asyncio
import os
import re
import subprocess
import sys
from datetime import datetime

import ipywidgets
import pytest
import requests
from support import M5C, free_port, kill_tree, matched, table, wait_for

import m5c
from m5c._utils.assets import NOTEBOOKS
from m5c.classroom import cutting, picking
from m5c.cli import main
from m5c.matching.tree.model_tree import CausalM5Tree
from m5c.report import kernel


@pytest.mark.parametrize("name", ["report", "simulation", "cdc-report"])
def test_the_reports_notebooks_run_by_themselves(name, request):
    if "cdc" in name:
        request.getfixturevalue("cdc")
    executed = kernel.execute(
        NOTEBOOKS / f"{name}.ipynb", {} if name == "report" else {"repeats": 2, "methods": ["m5c_mf", "iptw"]}, 600
    )
    assert not [o for cell in executed.cells for o in cell.get("outputs", []) if o.get("name") == "stderr"]


def test_the_lessons_arithmetic(nhefs):
    treated, controls = [1, 1, 0, 0, 0], [0, 0, 0, 0, 0, 1, 1]
    assert sum(treated[i] - controls[k] for i, k in picking.most_discordant_pairs(treated, controls)) == 0
    rows = nhefs.frame.query("qsmk == 0")
    tree = CausalM5Tree().fit(rows[nhefs.covariates], rows["wt82_71"])
    bounds = cutting.theorem_1(tree)
    assert bounds["fraction inverted"].tolist() == pytest.approx(bounds["mean squared residual"].tolist())
    assert (bounds["paper's bound"] > bounds["mean squared residual"]).all()
    assert cutting.sdr_curve(rows["wt71"], rows["wt82_71"], 19).max() == pytest.approx(tree.nodes_[0].split.strength)


def test_picking_by_hand_can_tie_with_the_solver():
    picker = picking.HandPicker(table()[["age", "y"]].head(6).to_numpy() / [50, 5] - [1, 0])
    assert "Tick some" in picker.view.value
    for at in picker.best.indices:
        picker.boxes[at].value = True
    assert "tied" in picker.view.value


def test_lab_never_overwrites_a_students_work(tmp_path):
    command = ["lab", str(tmp_path), "--no-launch"]
    assert main(command) == 0
    (tmp_path / "lessons" / "00-start.ipynb").write_text("my work")
    (tmp_path / "explorer.ipynb").unlink()
    assert main(command) == 0
    assert (tmp_path / "lessons" / "00-start.ipynb").read_text() == "my work"
    assert (tmp_path / "explorer.ipynb").exists()


def test_each_slider_matters_on_the_first_example_and_agrees_with_match(nhefs):
    widget = m5c.explore()
    for name, value in {"lambda_": 0.5, "theta": 100, "psi": 5, "method": "refined"}.items():
        before, usual = widget.result.att, getattr(widget, name)
        setattr(widget, name, value)
        assert before != widget.result.att == m5c.match(nhefs.frame, **nhefs.arguments, **{name: value}).att
        assert widget.controls[name].value == value
        setattr(widget, name, usual)
    assert len(widget.tried) == 5
    with pytest.raises(m5c.InputError, match="psi"):
        widget.psi = 0


@pytest.mark.parametrize("method", ["paper", "refined"])
def test_on_the_clinic_every_slider_matters_and_says_why(method):
    widget = m5c.explore(example="clinic", method=method)
    for name, value in {"lambda_": 0.9, "theta": 200, "psi": 1}.items():
        before = widget.result.att
        setattr(widget, name, value)
        assert widget.result.att != before and f"→ {value}. " in widget.panels["status"].value
        assert "#F0E442" in widget.panels["tree"].value or name == "psi"
    assert "#F0E442" not in widget.panels["tree"].value and "☑ Use λ and θ" in widget.panels["tasks"].value
    trade = widget.trade()
    assert (trade.iloc[-1, :2] > trade.iloc[0, :2]).all() and widget.panels["trade"].value.count("<svg") == 3


def test_the_sweep_marks_no_noise():
    widget = m5c.explore(example="tutoring", method="refined")
    assert widget.sweep()["effect"].nunique() > 3 and " flag" not in widget.panels["sweep"].value
    widget = m5c.explore(example="nhefs")
    assert widget.sweep()["largest |SMD|"].max() > 0.1 and " flag" in widget.panels["sweep"].value


def test_psi_does_not_regrow_the_tree_and_the_last_change_wins():
    widget = m5c.explore(table(), "t", "y")
    tree, statuses = widget.result.tree, []
    widget.panels["status"].observe(lambda change: statuses.append(change["new"]), "value")

    async def drag():
        for psi in (3, 4, 5, 6):
            widget.controls["psi"].value = psi
        await asyncio.sleep(0.2)

    asyncio.run(drag())
    assert widget.session.tried["ψ"].tolist() == [20, 6] and widget.result.tree is tree
    assert "Working" in statuses[0] and "Working" not in statuses[-1]


def test_a_slider_that_changes_nothing_says_why():
    widget = m5c.explore(example="hyb20var")
    widget.lambda_ = 0.9
    assert "λ matters only where a child is smaller than θ = 40, and the smallest has" in widget.panels["status"].value


def test_blind_mode_hides_every_effect_until_asked(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = table().assign(y=lambda f: f["y"] + 7770 * f["t"])
    widget = m5c.explore(frame, "t", "y", blind=True)
    swept = widget.sweep([0.1], [30], [5, 20])
    assert swept["placebo error"].abs().max() < 5 and "effect" not in swept and "effect" not in widget.tried
    widget.buttons["report"].click()
    shown = "".join(panel.value for panel in widget.panels.values())
    assert "7,77" not in shown and "Placebo error" in shown and "untick Blind" in shown
    widget.blind = False
    assert "7,77" in widget.panels["estimate"].value and "7,77" in widget.panels["tried"].value
    assert widget.sweep([0.1], [30], [5])["effect"].item() == m5c.match(frame, "t", "y", psi=5).att


def test_an_upload_its_errors_and_its_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    widget, content = m5c.explore(), table().to_csv(index=False, sep=";").encode()
    chooser = widget.chooser
    file = {"name": "mine.csv", "type": "", "size": len(content), "content": content, "last_modified": datetime.now()}
    chooser.upload.set_trait("value", {"mine.csv": file} if ipywidgets.__version__ < "8" else (file,))
    chooser.treatment.value, chooser.outcome.value = "city", "y"
    chooser.confirm.click()
    assert "is not 0/1" in widget.panels["status"].value and widget.result.n_treated == 403
    chooser.treatment.value = "t"
    chooser.confirm.click()
    widget.psi = 7
    assert widget.result.att == matched(table(), psi=7, theta=widget.theta).att

    (tmp_path / "m5c-report-1.html").write_text("earlier")
    (tmp_path / "mine.csv").write_bytes(content)
    widget.buttons["report"].click()
    line = re.search(r"<pre>(.*)</pre>", widget.panels["report"].value)[1].replace("&#39;", "'")
    assert eval(line).att == widget.result.att
    text = (tmp_path / "m5c-report-2.html").read_text("utf-8")
    assert "ψ = 7" in text and "tried 2 settings. None was tried blind" in text
    assert 'href="m5c-report-2.html"' in widget.panels["report"].value


@pytest.mark.skipif(sys.platform == "win32", reason="reads the server's log as POSIX writes it")
def test_the_sliders_work_in_jupyterlab(page, tmp_path):
    port, log = free_port(), tmp_path / "server.log"
    settings = f"c.ServerApp.port = {port}\nc.ServerApp.ip = '127.0.0.1'\n"
    settings += "c.LabApp.open_browser = False\nc.ServerApp.open_browser = False\n"
    # JupyterLab would otherwise ask the internet for news, updates and extensions.
    settings += "c.LabApp.news_url = None\nc.LabApp.extension_manager = 'readonly'\n"
    settings += "c.LabApp.check_for_updates_class = 'jupyterlab.NeverCheckForUpdate'\n"
    (tmp_path / "jupyter_server_config.py").write_text(settings)
    own = dict.fromkeys(("JUPYTER_CONFIG_DIR", "JUPYTER_RUNTIME_DIR", "JUPYTER_DATA_DIR"), str(tmp_path))
    with log.open("w") as stream:
        server = subprocess.Popen(
            [*M5C, "lab", tmp_path / "lessons"], env=os.environ | own, stdout=stream, stderr=stream
        )
    try:
        address, token = f"http://127.0.0.1:{port}", wait_for(lambda: re.search(r"token=(\w{20,})", log.read_text()))[1]
        anonymous = requests.Session()
        anonymous.trust_env = False
        assert anonymous.get(f"{address}/api/contents").status_code == 403
        page.set_default_timeout(180_000)
        page.set_viewport_size({"width": 1366, "height": 768})
        page.goto(f"{address}/lab/tree/explorer.ipynb?token={token}")
        page.get_by_text("| Idle").wait_for()
        page.get_by_role("menuitem", name="Run", exact=True).click()
        page.get_by_text("Run All Cells", exact=True).click()
        estimate = page.locator(".m5c-estimate .tiles")
        for at, fraction in enumerate((0.9, 0.7, 0.2)):
            before, track = estimate.inner_text(), page.locator(".widget-slider .noUi-base").nth(at)
            track.click(position={"x": fraction * track.bounding_box()["width"], "y": 2})
            wait_for(lambda before=before: estimate.inner_text() != before, 60)
        page.get_by_text("Settings tried on this table: 4").wait_for()
        assert page.locator(".jp-OutputArea figure").count() == 3
        top, bottom = (page.locator(part).bounding_box() for part in (".m5c-explorer", ".m5c-set"))
        assert bottom["y"] + bottom["height"] - top["y"] < page.locator(".jp-Notebook").bounding_box()["height"] - 40
    finally:
        kill_tree(server)
