"""What release 0.1.1 handed out keeps working.

`tests/released` holds its notebooks, a plan, saved runs and its names.
"""

import json
import re
import shutil
from pathlib import Path

import nbformat
import numpy as np
import pytest
from released import describe
from support import table

import m5c
from m5c._utils.assets import NOTEBOOKS
from m5c.report import kernel
from m5c.report.batch.plan import read_plan

HERE = Path(__file__).with_name("released")
THEN = json.loads((HERE / "interface.json").read_text("utf-8"))
QUICK = {"simulation": {"repeats": 1}, "07-cdc-case-study": {"repeats": 1, "methods": ["m5c_mf"]}}


def test_every_call_still_binds_the_same_way():
    now = describe.signatures()
    for name, old in ((key.removeprefix("call "), found) for key, found in THEN.items() if key.startswith("call ")):
        new = {parameter[0]: parameter for parameter in now[name]}
        by_position = [parameter for parameter, kind, _ in old if kind == "POSITIONAL_OR_KEYWORD"]
        assert list(new)[: len(by_position)] == by_position, name
        for parameter, kind, default in old:
            assert new[parameter][1] == kind and default in (None, new[parameter][2]), (name, parameter)
        added = [new[parameter] for parameter in new.keys() - {parameter[0] for parameter in old}]
        assert all(default or kind.startswith("VAR") for _, kind, default in added), name


def test_flags_columns_names_and_the_papers_estimates_stay():
    for command, flags in THEN["flags"].items():
        assert set(flags) <= set(describe.flags()[command])
    now = describe.results()
    assert now["columns"] == THEN["columns"]
    for thing, names in THEN["names"].items():
        assert set(names) <= set(now["names"][thing]), thing
    np.testing.assert_allclose(now["paper"], THEN["paper"], rtol=1e-9)


def test_a_plan_expands_as_it_did():
    title, entries = read_plan(HERE / "plan.yml")
    assert title == "A plan in format 1" and entries[1].arguments["caliper"] == {"sleep": 1.5}
    assert [e.name for e in entries] == ["tuning, psi = 4", "tuning, psi = 6", "groups, job = no", "groups, job = yes"]


def test_saved_runs_are_used_unless_their_method_has_changed(tmp_path):
    shutil.copytree(HERE / "runs", tmp_path, dirs_exist_ok=True)
    saved = {r["key"][2]: r["outcome"]["value"] for p in tmp_path.iterdir() for r in [json.loads(p.read_text())]}
    runs = m5c.compare("tutoring", ["m5c_mf", "psm", "m5c_refined"], 1, store=tmp_path).set_index("method")
    assert [runs.at[name, "seconds"] == saved[name]["seconds"] for name in runs.index] == [True, True, False]


@pytest.mark.parametrize("path", sorted(HERE.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_users_copies_of_the_notebooks_run(path, tmp_path, monkeypatch, request):
    if "cdc" in path.stem:
        request.getfixturevalue("cdc")
    notebook, current = nbformat.read(path, 4), kernel.read_notebook(NOTEBOOKS / path.name)
    declared = "".join(cell.source for cell in notebook.cells if "parameters" in cell.metadata.get("tags", []))
    assert all(kernel.declares(current, name) for name in re.findall(r"^(\w+) =", declared, re.MULTILINE))
    solutions = re.findall(r"```python\n(.*?)```", "\n".join(cell.source for cell in notebook.cells), re.DOTALL)
    notebook.cells += [nbformat.v4.new_code_cell(code) for code in solutions]
    nbformat.write(notebook, tmp_path / path.name)
    monkeypatch.chdir(tmp_path)
    kernel.execute(tmp_path / path.name, QUICK.get(path.stem, {}), 600)


def test_an_old_notebook_and_template_take_a_new_option(tmp_path):
    own = {"notebook": HERE / "notebooks/report.ipynb", "template": HERE / "report.html.j2"}
    frame = table().assign(site=lambda f: f.index % 30)
    text = m5c.write_report(frame, tmp_path / "r.html", "t", "y", cluster="site", psi=4, **own).read_text("utf-8")
    assert f"{m5c.match(frame, 't', 'y', cluster='site', psi=4).ci[1]:.2f}" in text and "cluster=&#39;site" in text
