"""The written signatures, their docstrings, the flags and the reference all list the same arguments."""

import inspect
import re
from operator import attrgetter
from pathlib import Path

import pytest
from released.describe import flags
from support import table

import m5c
from m5c._utils.assets import NOTEBOOKS
from m5c.cli.flags import flag_for, parse
from m5c.report import kernel
from m5c.result import MatchResult
from m5c.settings import OPTIONS, READ_OPTIONS

ENTRY_POINTS = ["match", "write_report", "explore", "read_table"]
REFERENCE = Path(__file__).parents[1] / "docs" / "reference.md"


def parameters(name):
    """Return the named parameters of one of m5c's functions."""
    signature = inspect.signature(getattr(m5c, name))
    return {
        key: parameter for key, parameter in signature.parameters.items() if not parameter.kind.name.startswith("VAR")
    }


def documented_parameters(function):
    section = re.search(r"Parameters\n-+\n(.*?)\n\n\w+\n-+", inspect.getdoc(function), re.DOTALL)[1]
    headings = re.findall(r"^(\w[\w, ]*?)(?: :.*)?$", section, re.MULTILINE)
    return {name for heading in headings for name in heading.split(", ")}


@pytest.mark.parametrize("name", ENTRY_POINTS)
def test_each_argument_is_typed_and_documented(name):
    function = getattr(m5c, name)
    assert documented_parameters(function) == set(parameters(name))
    assert all(parameter.annotation is not parameter.empty for parameter in parameters(name).values())
    assert "Returns\n" in function.__doc__
    assert "Examples\n" in function.__doc__


@pytest.mark.parametrize("name", ["match", "write_report", "explore"])
def test_each_option_is_an_argument_with_its_declared_default(name):
    written = parameters(name)
    for option, declared in OPTIONS.items():
        assert written[option].default in (declared.default, inspect.Parameter.empty), option


def test_match_has_no_argument_that_is_not_an_option():
    assert set(parameters("match")) == {"frame", *OPTIONS}
    with pytest.raises(TypeError, match="clutser"):
        m5c.match(table(), "t", "y", clutser="city")
    with pytest.raises(m5c.InputError, match="Did you mean 'cluster'"):
        m5c.write_report(table(), "unused.html", "t", "y", clutser="city")


@pytest.mark.parametrize("option", [*OPTIONS, *READ_OPTIONS])
def test_each_option_is_a_flag_and_a_parameter_of_the_report(option):
    words = ["match", flag_for(option)]
    if option != "clean":
        kind = OPTIONS[option].metadata["kind"] if option in OPTIONS else None
        words.append(kind[0] if isinstance(kind, tuple) else "1")
    assert option in parse(words)
    assert kernel.declares(kernel.read_notebook(NOTEBOOKS / "report.ipynb"), option)
    assert option in parameters("write_report")


def names_in_reference(heading):
    """Return the names in the first column of the table under one of the reference's headings."""
    section = REFERENCE.read_text("utf-8").split(f"\n## {heading}\n")[1].split("\n## ")[0]
    first_cells = re.findall(r"^\| (`.*?) \|", section, re.MULTILINE)
    return {name for cell in first_cells for name in re.findall(r"`(\w+)", cell)}


def test_tab_completion_shows_what_the_reference_lists():
    result = m5c.match(table(), "t", "y")
    result.summary()
    offered = {name for name in dir(result) if not name.startswith("_")}
    assert offered == names_in_reference("The result")
    assert all(inspect.getdoc(getattr(MatchResult, name)) for name in offered - {"fit"})


def test_the_reference_lists_each_argument_with_its_flag_and_default():
    assert names_in_reference("The arguments of match") == set(OPTIONS)
    text = REFERENCE.read_text("utf-8")
    for option, declared in OPTIONS.items():
        default = "" if option == "treatment" else f" `{declared.default!r}`"
        assert f"| `{option}` | `{flag_for(option)}` |{default} |" in text


def test_the_reference_lists_each_function_plot_and_command():
    assert names_in_reference("Other functions and classes") | {"match", "plots"} == set(m5c.__all__) - {"__version__"}
    assert names_in_reference("Plots") == set(m5c.plots.__all__)
    assert set(re.findall(r"\| `m5c (\w+)", REFERENCE.read_text("utf-8"))) == set(flags())


def test_each_call_in_the_reference_has_the_arguments_that_it_shows():
    for name, shown in re.findall(r"^\| `([\w.]+)\((.*?)\)`", REFERENCE.read_text("utf-8"), re.MULTILINE):
        function = getattr(MatchResult, name, None) or attrgetter(name)(m5c)
        written = [parameter for parameter in inspect.signature(function).parameters if parameter != "self"]
        shown_names = re.findall(r"(?:^|, )(\w+)", shown)
        assert written[: len(shown_names)] == shown_names, name
