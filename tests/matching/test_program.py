"""One unit's integer program: both solvers against brute force, and against each other."""

import subprocess
import sys
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import table

import m5c
from m5c.estimation.diagnostics.second_solver import check_with_mip
from m5c.matching.cbc import solve_literally

PROGRAMS = {
    "seed": st.integers(0, 10**6),
    "n_candidates": st.integers(1, 12),
    "n_columns": st.integers(1, 7),
    "grid": st.sampled_from([0, 1, 3, 7]),  # Values on a coarse grid give many ties, and 0 means no grid.
    "min_size": st.sampled_from([1, 1, 4]),
}
# From 14 candidates on, the subsets of one half fill more than one 64-bit word.
LARGER_PROGRAMS = PROGRAMS | {"n_candidates": st.integers(15, 16), "n_columns": st.sampled_from([1, 2, 5, 14])}


@pytest.mark.parametrize("solver", ["auto", "exact", "mip"])
def test_each_solver_solves_the_papers_example(solver):
    selection = m5c.select_controls(5, [3, 4, 4.5, 6, 7], solver=solver)
    assert selection.indices.tolist() == [1, 3]
    assert selection.epsilon == 0
    assert selection.a == 1


def test_the_literal_program_solves_the_papers_example():
    assert solve_literally(np.array([[3], [4], [4.5], [6], [7]]) - 5).tolist() == [0, 1, 0, 1, 0]


def check_against_brute_force(solver, seed, n_candidates, n_columns, grid, min_size):
    rng = np.random.default_rng(seed)
    shape = (n_candidates + 1, n_columns)
    points = rng.integers(0, grid + 1, shape) / grid if grid else rng.random(shape)
    weights = rng.choice([0, 1, 1, 0.03, rng.random()], n_columns) * 10.0 ** rng.integers(-9, 9)
    selection = m5c.select_controls(points[0], points[1:], weights, solver, min_size)

    d = (weights if weights.any() else 1) * (points[1:] - points[0])
    subsets = np.array(list(product((0, 1), repeat=n_candidates)))
    subsets = subsets[subsets.sum(axis=1) >= min(min_size, n_candidates)]
    epsilon = np.abs(subsets @ d).max(axis=1)
    a = (subsets * np.abs(d).max(axis=1)).max(axis=1)
    tolerance = 1e-9 * np.abs(d).max()
    has_best_epsilon = epsilon <= epsilon.min() + tolerance
    best_a = a[has_best_epsilon].min()
    is_best = has_best_epsilon & (a <= best_a + tolerance)

    assert selection.epsilon == pytest.approx(epsilon.min(), abs=10 * tolerance)
    assert selection.a == pytest.approx(best_a, abs=10 * tolerance)
    assert len(selection.indices) == subsets[is_best].sum(axis=1).max()


@settings(max_examples=400)
@given(**PROGRAMS)
def test_the_exact_search_equals_brute_force(**program):
    check_against_brute_force("exact", **program)


@settings(max_examples=15)
@given(**LARGER_PROGRAMS)
def test_the_exact_search_equals_brute_force_past_one_word_of_subsets(**program):
    check_against_brute_force("exact", **program)


@settings(max_examples=60)
@given(**PROGRAMS)
def test_cbc_equals_brute_force(**program):
    check_against_brute_force("mip", **program)


@pytest.mark.parametrize("method", ["paper", "refined"])
def test_both_solvers_give_the_same_estimate(method):
    exact = m5c.match(table(n=80), "t", "y", psi=10, method=method, solver="exact")
    cbc = m5c.match(table(n=80), "t", "y", psi=10, method=method, solver="mip")
    np.testing.assert_allclose(cbc.units[["epsilon", "a"]], exact.units[["epsilon", "a"]], atol=1e-7)
    assert cbc.att == pytest.approx(exact.att)


def test_the_solver_check_can_pass_fail_and_run_out_of_time():
    fit = m5c.match(table(), "t", "y", psi=8).fit
    assert check_with_mip(fit, 5).n_agreed == 5
    assert "nothing was checked" in str(check_with_mip(fit, 5, seconds=0))
    fit.matches.epsilon[:] += 0.01
    assert check_with_mip(fit, 5).n_agreed == 0


@pytest.mark.skipif(sys.platform == "win32", reason="finds printf as Unix does")
def test_what_compiled_code_prints_inside_a_solver_is_discarded_and_nothing_else():
    script = """
import ctypes
from m5c.matching.solver_output import silenced_solver
printf = ctypes.CDLL(None).printf
printf(b"before ")
with silenced_solver():
    printf(b"Orbit 0: ")
printf(b"after")
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "before after"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2], [[1, 2, 3]]), "shape"),
        ((1, []), "one row or more"),
        ((1, [np.nan]), "missing or infinite"),
        ((1, ["a"]), "array of numbers"),
        ((1, range(101)), "limit is 100"),
        ((1, range(60), None, "exact"), "up to 40"),
        ((1, [1], None, "gurobi"), "solver"),
    ],
)
def test_bad_programs_are_refused(arguments, message):
    with pytest.raises(m5c.InputError, match=message):
        m5c.select_controls(*arguments)
