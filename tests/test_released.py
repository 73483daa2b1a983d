"""What each release handed out keeps working.

`tests/released` has a folder for each release, with its notebooks (without their outputs), its templates, a plan, some
saved runs, and a description of its interface.
"""

import json
import os
import re
import shutil
from functools import cache
from pathlib import Path
from pkgutil import resolve_name

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient
from papermill.parameterize import parameterize_notebook
from released import describe
from support import table

import m5c
from m5c._utils.assets import NOTEBOOKS
from m5c.report import kernel
from m5c.report.batch.plan import read_plan
from m5c.report.launch import own_kernel

FOLDERS = [Path(__file__).parent / "released" / version for version in ("0.1.1", "0.2.0")]
NOTEBOOK_COPIES = [path for folder in FOLDERS for path in sorted(folder.glob("notebooks/*.ipynb"))]

# The experiments run each method once here, and the slowest methods not at all.
QUICK = {"repeats": 1, "methods": ["m5c_mf"], "jobs": 1}

# Release 0.2.0's result inherited these internals. They were never documented, and no notebook or template used them.
UNDOCUMENTED = {
    "export_manuscript",
    "has_published_error",
    "of",
    "others",
    "outcome_means",
    "propensity_scores",
    "sides",
}


@pytest.fixture(params=FOLDERS, ids=lambda folder: folder.name)
def release(request):
    return request.param


def interface(release):
    return json.loads((release / "interface.json").read_text("utf-8"))


@cache
def example_objects():
    return describe.example_objects()


def test_every_call_still_binds_in_the_same_way(release):
    calls = {key.removeprefix("call "): old for key, old in interface(release).items() if key.startswith("call ")}
    for name, old in calls.items():
        module, _, attribute = name.rpartition(".")
        new = {parameter[0]: parameter for parameter in describe.parameters(resolve_name(f"{module}:{attribute}"))}
        by_position = [parameter for parameter, kind, _ in old if kind == "POSITIONAL_OR_KEYWORD"]
        assert list(new)[: len(by_position)] == by_position, name
        for parameter, kind, default in old:
            _, new_kind, new_default = new.pop(parameter)
            assert new_kind == kind, (name, parameter)
            assert default in (None, new_default), (name, parameter)
        for added, kind, default in new.values():
            assert default or kind.startswith("VAR"), (name, added)


def test_every_flag_stays(release):
    for command, flags in interface(release)["flags"].items():
        assert set(flags) <= set(describe.flags()[command])


def answers(thing, name):
    """Return whether an attribute exists. One that does not apply to this result, such as `contrasts`, says so."""
    try:
        return hasattr(thing, name)
    except m5c.InputError:
        return True


def test_every_column_and_attribute_stays(release):
    released = interface(release)
    objects = example_objects()
    columns = describe.table_columns(objects["result"])
    for name, old_columns in released["columns"].items():
        assert columns[name][: len(old_columns)] == old_columns, name
    assert set(released["names"].pop("json")) <= set(objects["result"].to_dict())
    for key, names in released["names"].items():
        assert [name for name in set(names) - UNDOCUMENTED if not answers(objects[key], name)] == [], key


def test_the_papers_point_estimates_stay(release):
    point_estimates = [row[0] for row in interface(release)["paper"]]
    np.testing.assert_allclose(example_objects()["result"].estimates["att"], point_estimates, rtol=1e-9)


def test_a_plan_expands_as_it_did(release):
    title, entries = read_plan(release / "plan.yml")
    assert title == "A plan in format 1"
    assert entries[1].arguments["caliper"] == {"sleep": 1.5}
    assert [e.name for e in entries] == ["tuning, psi = 4", "tuning, psi = 6", "groups, job = no", "groups, job = yes"]


def test_saved_runs_are_used_unless_their_method_has_changed(release, tmp_path):
    shutil.copytree(release / "runs", tmp_path, dirs_exist_ok=True)
    saved_seconds = {}
    for path in tmp_path.iterdir():
        record = json.loads(path.read_text())
        method = record["key"][2]
        saved_seconds[method] = record["outcome"]["value"]["seconds"]
    seconds = m5c.compare("tutoring", list(saved_seconds), 1, store=tmp_path).set_index("method")["seconds"]
    assert {method for method in saved_seconds if seconds[method] == saved_seconds[method]} == {"m5c_mf", "psm"}


@pytest.fixture(scope="module")
def shared_kernel():
    """One kernel for all the copies, since starting one takes longer than most of them do."""
    with own_kernel("svg", stop_gently=False) as manager:
        yield manager


@pytest.mark.parametrize("path", NOTEBOOK_COPIES, ids=lambda path: f"{path.parents[1].name}-{path.stem}")
def test_users_copies_of_the_notebooks_run(path, shared_kernel, tmp_path, request):
    if "cdc" in path.stem:
        request.getfixturevalue("cdc")
    notebook = kernel.read_notebook(path)
    if kernel.declares(notebook, "repeats"):
        notebook = parameterize_notebook(notebook, QUICK)
    fresh_start = [
        "%reset -f",
        "import os",
        f"os.chdir({str(tmp_path)!r})",
        f"os.environ['M5C_DATA_DIR'] = {os.environ['M5C_DATA_DIR']!r}",
    ]
    solutions = re.findall(r"```python\n(.*?)```", "\n".join(cell.source for cell in notebook.cells), re.DOTALL)
    notebook.cells.insert(0, nbformat.v4.new_code_cell("\n".join(fresh_start)))
    notebook.cells += [nbformat.v4.new_code_cell(code) for code in solutions]

    client = NotebookClient(notebook, shared_kernel, timeout=600, store_widget_state=False)
    client.reset_execution_trackers()
    client.start_new_kernel_client()
    try:
        for position, cell in enumerate(notebook.cells):
            client.execute_cell(cell, position)
    finally:
        client.kc.stop_channels()


@pytest.mark.parametrize("name", ["report", "cdc-report", "simulation", "explorer"])
def test_the_notebooks_that_keep_their_names_keep_their_parameters(name):
    current = kernel.read_notebook(NOTEBOOKS / f"{name}.ipynb")
    for path in (path for path in NOTEBOOK_COPIES if path.stem == name):
        cells = [cell.source for cell in kernel.read_notebook(path).cells if "parameters" in cell.metadata.tags]
        parameters = re.findall(r"^(\w+) =", "\n".join(cells), re.MULTILINE)
        assert [parameter for parameter in parameters if not kernel.declares(current, parameter)] == []


def test_an_old_notebook_and_template_take_new_options(release, tmp_path):
    own = {"notebook": release / "notebooks/report.ipynb", "template": release / "templates/report.html.j2"}
    frame = table().assign(site=lambda frame: frame.index % 30)
    options = {"cluster": "site", "psi": 4, "subgroups": "smoker"}
    text = m5c.write_report(frame, tmp_path / "r.html", "t", "y", **options, **own).read_text("utf-8")
    assert f"{m5c.match(frame, 't', 'y', **options).ci[1]:.2f}" in text
    assert "cluster=&#39;site" in text
