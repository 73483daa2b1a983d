"""Time the exact search beside CBC, on the integer programs of the treated units in the example hyb20var.

Usage: python benchmarks/solver.py
"""

import time
from typing import NamedTuple

import numpy as np

import m5c
from m5c.matching import cbc, program

UNITS_AT_DEFAULT_PSI = 40
UNITS_AT_LARGER_PSI = 3
CBC_SECONDS = 30


class Programs(NamedTuple):
    """Some units' deviations, of shape (units, ψ, columns): in the outcome's units, and with a largest weight of 1."""

    as_published: np.ndarray
    scaled: np.ndarray


class Timing(NamedTuple):
    chosen: np.ndarray
    seconds_per_unit: float


def draw_programs(psi, n_units):
    """Return the programs of some random treated units, each with its `psi` nearest controls in its leaf."""
    example = m5c.datasets.load("hyb20var")
    fit = m5c.match(example.frame, **example.arguments, psi=1).fit
    control_x = fit.sample.comparison.x
    as_published = []
    scaled = []
    for unit in np.random.default_rng(0).permutation(len(fit.sample.focal))[:n_units]:
        leaf = fit.matches.leaf[unit]
        weights = fit.matches.covariate_weights[leaf]
        gaps = control_x[fit.tree.leaves_[leaf].patterns] - fit.sample.focal.x[unit]
        nearest = np.argsort(gaps**2 @ weights)[:psi]
        as_published.append(weights * gaps[nearest])
        scaled.append(weights / weights.max() * gaps[nearest])
    return Programs(np.array(as_published), np.array(scaled))


def timed(solve, deviations):
    start = time.perf_counter()
    chosen = solve(deviations)
    return Timing(np.array(chosen), (time.perf_counter() - start) / len(deviations))


def solve_exactly(deviations):
    n_units, psi, _ = deviations.shape
    return program.solve(deviations, np.full(n_units, psi), min_size=1, solver="exact")


def solve_as_published(deviations):
    return [cbc.solve_literally(unit) for unit in deviations]


def solve_in_stages(deviations):
    return [cbc.solve_in_stages(unit, min_size=1, seconds=CBC_SECONDS) for unit in deviations]


def against_cbc():
    """Print the time of each solver for one unit, and whether they reach the same ε and a."""
    programs = draw_programs(psi=20, n_units=UNITS_AT_DEFAULT_PSI)
    solve_exactly(programs.scaled[:1])  # Loading the compiled search is not timed.
    exact = timed(solve_exactly, programs.scaled)
    literal = timed(solve_as_published, programs.as_published)
    print(
        f"ψ = 20: exact {exact.seconds_per_unit * 1e3:.3f} ms a unit, "
        f"literal CBC {literal.seconds_per_unit * 1e3:.0f} ms: "
        f"{literal.seconds_per_unit / exact.seconds_per_unit:,.0f} times"
    )
    ours = program.objective(programs.as_published, exact.chosen)
    theirs = program.objective(programs.as_published, literal.chosen)
    agree = np.isclose(ours.epsilon, theirs.epsilon, atol=1e-6) & np.isclose(ours.a, theirs.a, atol=1e-6)
    print(f"The same ε and a for {agree.sum()} of {len(agree)} units", flush=True)

    for psi in (20, 30, 40):
        programs = draw_programs(psi, UNITS_AT_LARGER_PSI)
        exact = timed(solve_exactly, programs.scaled)
        try:
            staged = f"{timed(solve_in_stages, programs.scaled).seconds_per_unit:.2f} s"
        except cbc.OutOfTime:
            staged = f"over {CBC_SECONDS} s"
        print(f'ψ = {psi}: exact {exact.seconds_per_unit:.4f} s a unit, solver="mip" {staged}', flush=True)


if __name__ == "__main__":
    against_cbc()
