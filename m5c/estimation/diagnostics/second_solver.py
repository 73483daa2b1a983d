"""Check the exact search by solving a random sample of its integer programs again with python-mip."""

import time
from dataclasses import dataclass

import numpy as np

from m5c._utils.errors import InputError
from m5c._utils.words import counted
from m5c.estimation.fit import Fit
from m5c.estimation.matched_sample import MatchedSample
from m5c.matching.candidates import NO_CONTROL
from m5c.matching.cbc import NoSolver, OutOfTime, solve_in_stages
from m5c.matching.program import objective, weighted_deviations

# The solvers agree if their ε and their a are both within this fraction of the leaf's largest weight.
AGREEMENT = 1e-6


@dataclass(frozen=True)
class SolverCheck:
    """How many programs were drawn, how many of them CBC solved in time, and on how many it agreed with us."""

    n_drawn: int
    n_solved: int
    n_agreed: int
    largest_gap: float
    seconds: float
    seed: int

    def __str__(self) -> str:
        if self.n_drawn == 0:
            return "The second check did not run, because python-mip cannot load its solver, CBC, on this machine."
        if self.n_solved == 0:
            return f"python-mip (CBC) solved no program in {self.seconds:g} s, so nothing was checked."
        text = (
            f"python-mip (CBC) solved {counted(self.n_solved, 'program')} again, drawn at random with seed "
            f"{self.seed}. {self.n_agreed} of {self.n_solved} agree on both ε and a, to a millionth of the leaf's "
            f"largest weight; the largest gap is {self.largest_gap:.1g} of it."
        )
        n_unchecked = self.n_drawn - self.n_solved
        if n_unchecked:
            text += f" The {self.seconds:g} s limit left {n_unchecked} more unchecked."
        return text


def check_with_mip(result: Fit, n_units: int = 10, seconds: float = 20, seed: int = 0) -> SolverCheck:
    """Solve the programs of `n_units` random units again, from any of the matched samples, within `seconds` in all."""
    if result.settings.ratio is not None:
        raise InputError("1:k matching has no integer program for each unit, so there is none to solve again.")
    programs = []
    for matched_sample in result.matched_samples:
        for pattern in np.flatnonzero(matched_sample.matches.matched):
            programs.append((matched_sample, pattern))
    drawn = np.random.default_rng(seed).choice(len(programs), min(n_units, len(programs)), replace=False)
    min_size = result.method.min_size(result.settings.psi)

    deadline = time.monotonic() + seconds
    gaps = []
    for number in drawn:
        seconds_left = deadline - time.monotonic()
        if seconds_left <= 0:
            break
        matched_sample, pattern = programs[number]
        try:
            gaps.append(_gap_between_solvers(matched_sample, pattern, min_size, seconds_left))
        except NoSolver:
            return SolverCheck(n_drawn=0, n_solved=0, n_agreed=0, largest_gap=0.0, seconds=seconds, seed=seed)
        except OutOfTime:
            break
    return SolverCheck(
        n_drawn=len(drawn),
        n_solved=len(gaps),
        n_agreed=sum(gap <= AGREEMENT for gap in gaps),
        largest_gap=max(gaps, default=0.0),
        seconds=seconds,
        seed=seed,
    )


def _gap_between_solvers(matched_sample: MatchedSample, pattern: int, min_size: int, seconds: float) -> float:
    """Return how far CBC's ε or a for one focal pattern is from ours, as a fraction of the leaf's largest weight."""
    sample = matched_sample.sample
    matches = matched_sample.matches
    weights = matches.covariate_weights[matches.leaf[pattern]]
    scale = weights.max()
    candidates = matches.candidates[pattern]
    candidates = candidates[candidates != NO_CONTROL]

    # These two functions work on a batch of units, which here has only one.
    focal_x = sample.focal.x[[pattern]]
    deviations = weighted_deviations(sample.comparison.x, candidates[None], focal_x, weights[None] / scale)
    chosen = solve_in_stages(deviations[0], min_size, seconds)
    theirs = objective(deviations, chosen[None])

    epsilon_gap = abs(theirs.epsilon[0] - matches.epsilon[pattern] / scale)
    a_gap = abs(theirs.a[0] - matches.a[pattern] / scale)
    return float(max(epsilon_gap, a_gap))
