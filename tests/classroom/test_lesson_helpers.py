"""The arithmetic that the lessons import is right, and the reports' notebooks run without parameters."""

import pytest
from support import table

from m5c._utils.assets import NOTEBOOKS
from m5c.classroom import cutting, picking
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
