"""Plots show the result's own numbers, for every design."""

import numpy as np
import pandas as pd
import pytest
from output.designs import result_of, study_table
from support import table

import m5c
from m5c import plots
from m5c.output.plots.curves import numbers_at_risk
from m5c.output.plots.flow_diagram import flow_diagram
from m5c.output.plots.style import blank_figure, distinct

with_several_parts = pytest.mark.parametrize("design", ["ate", "subgroups"])


def texts_of(ax):
    return [text.get_text() for text in ax.texts]


def ticks_of(labels):
    return [label.get_text() for label in labels]


@with_several_parts
def test_the_tree_and_the_forest_show_every_part_with_the_results_leaf_numbers(design):
    result = result_of(design)
    expected = [f"leaf {number}" for number in result.leaves.index]
    captions = texts_of(plots.tree(result, blank_figure()))
    assert [text.split(":")[0] for text in captions if text.startswith("leaf")] == expected
    rows = ticks_of(plots.forest(result, ax=blank_figure(), least=0).get_yticklabels())
    assert [text.split(" (")[0] for text in rows[:-1]] == expected


@with_several_parts
def test_the_sizes_and_the_reuse_count_every_part(design):
    result = result_of(design)
    sizes = plots.set_sizes(result, blank_figure())
    assert sum(bar.get_height() for bar in sizes.patches) == len(result.units)
    n_matches = sum(len(part.fit.comparison_after.rows) for part in result.parts)
    assert sum(bar.get_height() for bar in plots.reuse(result, blank_figure()).patches) == n_matches


@with_several_parts
def test_a_unit_of_the_last_part_is_drawn_at_its_own_values(design):
    result = result_of(design)
    unit = result.parts[-1].units.index[0]
    ax = plots.matched_set(result, unit, blank_figure())
    encoded = pd.get_dummies(study_table(), columns=["city"], prefix_sep=" = ")
    expected = encoded.loc[unit, [ax.get_xlabel(), ax.get_ylabel()]].astype(float)
    np.testing.assert_allclose(ax.collections[-1].get_offsets()[0], expected, atol=1e-9)
    with pytest.raises(m5c.InputError, match="is labelled"):
        plots.matched_set(result, "nobody")


@pytest.mark.parametrize(("design", "multiplier"), [("plain", 1), ("atc", 100), ("count", 1000)])
def test_the_adjustment_runs_from_the_unadjusted_to_the_matched_estimate(design, multiplier):
    result = result_of(design)
    ax = plots.adjustment(result, blank_figure())
    arrows = [line.get_xdata() for line in ax.lines if line.get_linewidth() == 2]
    assert arrows[0][0] == pytest.approx(multiplier * result.raw_difference)
    assert arrows[-1][1] == pytest.approx(multiplier * result.effect)
    np.testing.assert_allclose(np.diff(arrows[:-1]).ravel(), multiplier * result.adjustment["change"], atol=1e-9)
    assert ticks_of(ax.get_yticklabels())[1:-2] == list(result.adjustment.index)


def test_the_numbers_at_risk_count_those_still_followed():
    result = result_of("survival")
    ax = plots.survival(result, blank_figure())
    data = result.matched_data()
    for group, treated in (("treated", 1), ("control", 0)):
        times = data.loc[data["t"] == treated, "days"]
        expected = [(times >= tick).sum() for tick in ax.get_xticks()]
        assert numbers_at_risk(result.survival, group, ax.get_xticks()).tolist() == expected
        assert " ".join(map(str, expected)) in " ".join(texts_of(ax))
    drawn = ax.lines[0].get_ydata()
    np.testing.assert_array_equal(drawn, result.survival["treated"][: len(drawn)])
    assert result.horizon in ax.get_xticks()
    with pytest.raises(m5c.InputError, match="followup"):
        plots.survival(result_of("atc"))


def test_the_flow_diagram_gives_the_exclusions_and_the_unmatched():
    n_incomplete = study_table()["bmi"].isna().sum()
    assert f"Excluded: {n_incomplete} " in " ".join(texts_of(flow_diagram(result_of("complete cases"), blank_figure())))
    result = result_of("constraints")
    assert f"Left without a match: {result.n_unmatched}" in texts_of(flow_diagram(result, blank_figure()))


def test_a_tick_does_not_show_the_rounding_error_of_single_precision():
    frame = table()
    frame["rate"] = np.resize([1.79999995231628, 3.20000004768372, 10.6000003814697], len(frame))
    ax = plots.distribution(m5c.match(frame, "t", "y", ["age", "rate"]), "rate", ax=blank_figure())
    assert ticks_of(ax.get_xticklabels()) == ["1.8", "3.2", "10.6"]


@pytest.mark.parametrize("pattern", ["a" * 40 + "{}" + "b" * 40, "{}" + "a" * 70])
def test_shortened_names_stay_distinct(pattern):
    shortened = distinct([pattern.format(number) for number in range(12)], 20)
    assert len(set(shortened)) == 12
    assert max(map(len, shortened)) <= 20
