"""Solve a sample of the programs again with python-mip, and compare."""

import time
from dataclasses import dataclass

import numpy as np

from m5c._utils.errors import InputError
from m5c._utils.words import counted
from m5c.estimation.fit import Fit
from m5c.matching.cbc import NoSolver, OutOfTime, solve_in_stages
from m5c.matching.matches import deviations
from m5c.matching.program import objective
from m5c.settings import METHODS

# Relative to the leaf's largest weight.
AGREEMENT = 1e-6


@dataclass(frozen=True)
class SolverCheck:
    n_drawn: int
    n_solved: int
    n_agreed: int
    largest_gap: float
    seconds: float
    seed: int

    def __str__(self) -> str:
        if not self.n_drawn:
            return "The second check did not run, because python-mip cannot load its solver, CBC, on this machine."
        if not self.n_solved:
            return f"python-mip (CBC) solved no program in {self.seconds:g} s, so nothing was checked."
        words = (
            f"python-mip (CBC) solved {counted(self.n_solved, 'program')} again, drawn at random with seed "
            f"{self.seed}. {self.n_agreed} of {self.n_solved} agree on both ε and a, to a millionth of the leaf's "
            f"largest weight; the largest gap is {self.largest_gap:.1g} of it."
        )
        late = self.n_drawn - self.n_solved
        return f"{words} The {self.seconds:g} s limit left {late} more unchecked." if late else words


def check_with_mip(result: Fit, n_units: int = 10, seconds: float = 20, seed: int = 0) -> SolverCheck:
    if result.settings.ratio:
        raise InputError("A cohort is one assignment, so it has no integer programs to solve again.")
    matches, treated = result.matches, result.sample.focal
    pool = np.flatnonzero(matches.matched)
    drawn = np.random.default_rng(seed).choice(pool, min(n_units, len(pool)), replace=False)
    min_size = METHODS[result.settings.method].min_size(result.settings.psi)
    deadline, gaps = time.monotonic() + seconds, []
    for unit in drawn:
        weights, near = matches.covariate_weights[matches.leaf[unit]], matches.candidates[unit]
        scale = weights.max()
        d = deviations(result.sample.comparison.x, near[near >= 0][None], treated.x[[unit]], weights / scale)
        if (left := deadline - time.monotonic()) <= 0:
            break
        try:
            epsilon, a = objective(d, solve_in_stages(d[0], min_size, left)[None])
        except NoSolver:
            return SolverCheck(0, 0, 0, 0.0, seconds, seed)
        except OutOfTime:
            break
        gaps.append(max(abs(epsilon[0] - matches.epsilon[unit] / scale), abs(a[0] - matches.a[unit] / scale)))
    agreed = sum(bool(gap <= AGREEMENT) for gap in gaps)
    return SolverCheck(len(drawn), len(gaps), agreed, float(max(gaps, default=0)), seconds, seed)
