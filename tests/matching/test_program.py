import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import best_subset
from support import matched, table

import m5c
from m5c.estimation.diagnostics.second_solver import check_with_mip
from m5c.matching.cbc import solve_literally


@pytest.mark.parametrize("solver", ["auto", "exact", "mip"])
def test_the_papers_example(solver):
    chosen = m5c.select_controls(5, [3, 4, 4.5, 6, 7], solver=solver)
    assert (chosen.indices.tolist(), chosen.epsilon, chosen.a) == ([1, 3], 0, 1)


def test_the_literal_program_solves_the_papers_example():
    assert solve_literally(np.array([[3], [4], [4.5], [6], [7]]) - 5).tolist() == [0, 1, 0, 1, 0]


def check_against_brute_force(solver, seed, n, p, grid, min_size):
    rng = np.random.default_rng(seed)
    points = rng.integers(0, grid + 1, (n + 1, p)) / grid if grid else rng.random((n + 1, p))
    weights = rng.choice([0, 1, 1, 0.03, rng.random()], p) * 10.0 ** rng.integers(-9, 9)
    d = (weights if weights.any() else 1) * (points[1:] - points[0])
    epsilon, a, size, _ = best_subset(d, min_size)
    chosen = m5c.select_controls(points[0], points[1:], weights, solver, min_size)
    assert (chosen.epsilon, chosen.a) == pytest.approx((epsilon, a), abs=1e-8 * np.abs(d).max())
    assert len(chosen.indices) == size


PROBLEMS = (
    st.integers(0, 10**6),
    st.integers(1, 12),
    st.integers(1, 7),
    st.sampled_from([0, 1, 3, 7]),
    st.sampled_from([1, 1, 4]),
)


@settings(max_examples=600)
@given(*PROBLEMS)
def test_the_exact_search_equals_brute_force(seed, n, p, grid, min_size):
    check_against_brute_force("exact", seed, n, p, grid, min_size)


@settings(max_examples=25)
@given(PROBLEMS[0], st.integers(15, 17), st.sampled_from([1, 2, 5, 14]), *PROBLEMS[3:])
def test_the_exact_search_equals_brute_force_past_one_word_of_subsets(seed, n, p, grid, min_size):
    check_against_brute_force("exact", seed, n, p, grid, min_size)


@settings(max_examples=200)
@given(*PROBLEMS)
def test_cbc_equals_brute_force(seed, n, p, grid, min_size):
    check_against_brute_force("mip", seed, n, p, grid, min_size)


@pytest.mark.parametrize("method", ["paper", "refined"])
def test_both_solvers_give_the_same_estimate(method):
    exact, cbc = (matched(table(n=120), psi=10, solver=solver, method=method) for solver in ("exact", "mip"))
    np.testing.assert_allclose(cbc.units[["epsilon", "a"]], exact.units[["epsilon", "a"]], atol=1e-7)
    assert cbc.att == pytest.approx(exact.att)


def test_the_solver_check_can_pass_fail_and_run_out_of_time():
    result = matched(table(), psi=8)
    assert check_with_mip(result, 5).n_agreed == 5
    assert "nothing was checked" in str(check_with_mip(result, 5, seconds=0))
    result.matches.epsilon[:] += 0.01
    assert check_with_mip(result, 5).n_agreed == 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([1, 2], [[1, 2, 3]]), "shape"),
        ((1, []), "one row or more"),
        ((1, [np.nan]), "blank or infinite"),
        ((1, ["a"]), "array of numbers"),
        ((1, range(101)), "limit is 100"),
        ((1, range(60), None, "exact"), "up to 40"),
        ((1, [1], None, "gurobi"), "solver"),
    ],
)
def test_bad_programs_are_refused(arguments, words):
    with pytest.raises(m5c.InputError, match=words):
        m5c.select_controls(*arguments)
