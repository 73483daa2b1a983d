"""The report of every design is complete, and what it says about itself is true."""

import ast
import re
import shlex

import lxml.html
import nbformat
import numpy as np
import pytest
from output.designs import DESIGNS, arguments_of, result_of, study_table

import m5c
from m5c._utils.assets import NOTEBOOKS
from m5c.cli import build_parser
from m5c.report import page
from m5c.report.reproduce import command, python_line
from m5c.report.source import load_source
from m5c.settings import options_in, split_arguments

# For each design, what its main part must say.
PHRASES = {
    "atc": ["Effect on the controls", "Odds ratio", "Events / units"],
    "ate": ["Effect on everyone", "(ATE)", "sampling weights “w”"],
    "clusters": ["40 clusters of “site”"],
    "1:2": ["1:2 optimal matching", "those that were left without a match"],
    "balanced": ["cardinality matching"],
    "subgroups": ["Effects by sex", "Each subgroup was matched separately"],
    "survival": ["Kaplan–Meier curves of the matched groups", "Hazard ratio", "Censoring is assumed"],
    "count": ["Rate ratio", "person-days"],
    "no outcome": ["no effect is estimated"],
    "imputed": ["Missing values in each group", "fraction of missing information", "first imputation"],
}
PRIVATE_WORDS = re.compile(r"\b(?:nan|inf|None|95% interval|twins|raw difference|raises a doubt)\b|\de-\d\d")


@pytest.fixture(scope="module")
def table_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("designs") / "study.csv"
    study_table().to_csv(path, index=False)
    return path


def report_of(path, arguments):
    """Run the report's notebook in this process, which is quicker than a kernel, and return the page's body."""
    notebook = nbformat.read(NOTEBOOKS / "report.ipynb", 4)
    names = {}
    for cell in notebook.cells:
        if "parameters" in cell.metadata.get("tags", []):
            exec(cell.source, names)
            names.update(arguments, data=str(path))
        elif cell.cell_type == "code":
            *statements, last = ast.parse(cell.source).body
            exec(compile(ast.Module(statements, []), "cell", "exec"), names)
            block = eval(ast.unparse(last), names)
            cell.outputs = [nbformat.v4.new_output("execute_result", {"text/html": block._repr_html_()})]
    body = lxml.html.document_fromstring(page.render(notebook, page.load_template(None))).body
    for hidden in body.xpath("//script|//style|//pre"):
        hidden.drop_tree()
    return body


@pytest.mark.parametrize("design", PHRASES)
def test_the_report_covers_the_design_and_cites_each_table_and_figure(design, table_file):
    body = report_of(table_file, arguments_of(design))
    text = body.text_content()
    main_part, _, supplement = text.rpartition("\nSupplement\n")
    assert [phrase for phrase in PHRASES[design] if phrase not in main_part] == []
    assert PRIVATE_WORDS.findall(text) == []

    assert "Table 1. Characteristics" in main_part and "Figure 1. Flow" in main_part
    assert "solver" not in main_part and "SHA-256" in supplement
    numbered = set(re.findall(r"((?:Table|Figure) S?\d+)\. ", text))
    cited = {link.text for link in body.find_class("citation")}
    assert {number for number in numbered if " S" not in number} <= cited <= numbered


@pytest.mark.parametrize("design", DESIGNS)
def test_the_command_and_the_python_line_give_the_same_arguments(design, table_file, monkeypatch):
    result = result_of(design)
    source = load_source(table_file, arguments=arguments_of(design))
    options = vars(build_parser().parse_args(shlex.split(command(result, source, {}))[1:]))
    assert split_arguments(options_in(options)) == (result.fit.design.roles, result.fit.settings)

    monkeypatch.chdir(table_file.parent)
    again = eval(python_line(result, source), {"m5c": m5c})
    assert again.balance.equals(result.balance)


def test_an_estimate_on_doubtful_covariates_is_provisional_and_names_both_groups(tmp_path):
    frame = study_table()[["age", "t", "y"]]
    frame["later"] = frame["y"] + np.random.default_rng(0).normal(size=len(frame))
    frame["t"] = frame["t"].map({1: "rural", 0: "urban"})
    frame.to_csv(tmp_path / "later.csv", index=False)
    body = report_of(tmp_path / "later.csv", {"treatment": "t", "outcome": "y", "treated": "rural"})
    summary = body.get_element_by_id("section-1").text_content()
    assert summary.index("Provisional estimate") < summary.index("is provisional") < summary.index("Among the")
    assert "(rural versus urban)" in body.find(".//h1").text


def test_a_report_with_no_outcome_has_no_empty_section(table_file):
    headings = [heading.text for heading in report_of(table_file, arguments_of("no outcome")).iter("h1", "h2", "h3")]
    assert not {"Estimates", "Sensitivity analyses", "The tree's rules"} & set(headings)
    assert headings[headings.index("Supplement") + 1] == "Matched sets"
