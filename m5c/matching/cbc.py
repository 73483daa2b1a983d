"""The integer program in python-mip: once as the paper prints it, and once in a form that CBC solves reliably.

Throughout, `d` holds one unit's weighted deviations, of shape (candidates, columns). `program.py` defines them.
"""

import time
from importlib import import_module
from typing import Any, NamedTuple

import lazy_loader
import numpy as np

from m5c._utils.errors import InputError
from m5c._utils.threads import quiet_blas
from m5c.matching.solver_output import silenced_solver

mip = lazy_loader.load("mip")

# Two values of ε, or of a, count as equal within this fraction of the largest weight, whatever the outcome's unit.
TOLERANCE = 1e-9
# CBC gives up on one unit's program after this long.
SECONDS_A_UNIT = 600.0
# CBC's tolerances are absolute, near 1e-7. Multiplying the deviations by this brings them under ours.
MAGNIFICATION = 1e3
# CBC's clock and ours may differ by this many seconds, and it needs a time limit of more than zero.
CLOCK_MARGIN = 0.05
SHORTEST_TIME_LIMIT = 0.01


class OutOfTime(InputError):
    """CBC did not prove a program's optimum in time."""


class NoSolver(InputError):
    """CBC cannot be loaded."""


class _Program(NamedTuple):
    """A python-mip model and its variables. `is_chosen` has a binary variable for each candidate."""

    model: Any
    is_chosen: list[Any]
    epsilon: Any
    a: Any

    def optimize(self, **limits: float) -> Any:
        """Run CBC, and return its status."""
        # CBC brings its own BLAS, whose threads wait for each other: on a busy machine, for a hundred times as long.
        with quiet_blas(since="cbc"):
            return self.model.optimize(**limits)

    def chosen(self) -> np.ndarray:
        """Return whether the solution chooses each candidate."""
        return np.array([round(variable.x) == 1 for variable in self.is_chosen])


def _base_program(d: np.ndarray, min_size: int) -> _Program:
    """Return the constraints that both forms share: ε bounds the sum on every column, and the set is large enough."""
    if not import_module("mip.cbc").has_cbc:
        raise NoSolver(
            "python-mip cannot load its solver, CBC, on this machine. Use solver='auto' with psi (ψ) up to 40."
        )
    # Left to itself, python-mip takes Gurobi wherever it finds it.
    model = mip.Model(solver_name=mip.CBC)
    model.verbose = 0
    is_chosen = [model.add_var(var_type=mip.BINARY) for _ in d]
    epsilon = model.add_var()
    a = model.add_var()
    for column in d.T:
        total = mip.xsum(float(value) * variable for value, variable in zip(column, is_chosen, strict=True) if value)
        model += total <= epsilon
        model += total >= -epsilon
    model += mip.xsum(is_chosen) >= min(min_size, len(d))
    return _Program(model, is_chosen, epsilon, a)


def solve_literally(d: np.ndarray, m1: float = 1e6, m2: float = 1e6) -> np.ndarray:
    """Solve the program exactly as the paper prints it, with CBC's default tolerances.

    Parameters
    ----------
    d : array of shape (candidates, columns)
        Each candidate's weighted deviation from the treated unit.
    m1 : float
        The paper's constant M1, which frees `a` from the candidates that are not chosen.
    m2 : float
        The paper's constant M2. The objective is a + M2·ε.

    Returns
    -------
    array of bool
        Whether each candidate is chosen.

    Examples
    --------
    >>> solve_literally(np.array([[-2.0], [-1.0], [1.0]])).tolist()
    [False, True, True]
    """
    with silenced_solver():
        program = _base_program(d, min_size=1)
        for deviations, is_chosen in zip(d, program.is_chosen, strict=True):
            for deviation in deviations:
                program.model.add_constr(abs(float(deviation)) - m1 * (1 - is_chosen) <= program.a)
        program.model.objective = program.a + m2 * program.epsilon
        program.optimize()
        return program.chosen()


def solve_in_stages(d: np.ndarray, min_size: int, seconds: float = SECONDS_A_UNIT) -> np.ndarray:
    """Return whether each candidate is chosen. Raise `OutOfTime` if CBC needs more than `seconds`.

    The first stage minimizes ε. The second minimizes a while keeping that ε. The third keeps both, and prefers more
    candidates and then nearer ones. This avoids the paper's large constants, which magnify a solver's rounding errors.
    """
    varies = np.abs(d).max(axis=0) > 0
    d = d[:, varies] * MAGNIFICATION
    deadline = time.monotonic() + seconds
    best = np.ones(len(d), dtype=bool)
    for stage in ("epsilon", "a", "size"):
        with silenced_solver():
            program = _stage_program(d, min_size, stage, best)
            status = program.optimize(max_seconds=max(deadline - time.monotonic(), SHORTEST_TIME_LIMIT))
            if status == mip.OptimizationStatus.OPTIMAL:
                best = program.chosen()
            elif status == mip.OptimizationStatus.FEASIBLE or time.monotonic() >= deadline - CLOCK_MARGIN:
                raise OutOfTime(f"CBC did not solve a unit's program in {seconds:g} s. Lower psi (ψ).")
            else:
                raise RuntimeError(f"CBC stopped with {status.name} while solving for {stage}.")
    return best


def _stage_program(d: np.ndarray, min_size: int, stage: str, best: np.ndarray) -> _Program:
    """Return the program of one stage, which may not do worse than the `best` set of the stage before."""
    slack = TOLERANCE * MAGNIFICATION
    program = _base_program(d, min_size)
    model = program.model
    model.max_mip_gap = 0
    model.max_mip_gap_abs = slack / 10
    model.integer_tol = TOLERANCE
    # Cuts, heuristics and preprocessing only slow these small programs, and can round an optimum away.
    model.cuts = 0
    model.preprocess = 0
    model.pump_passes = 0
    if stage == "epsilon":
        model.objective = mip.minimize(program.epsilon)
        return program

    best_epsilon = float(np.abs(d[best].sum(axis=0)).max(initial=0))
    program.epsilon.ub = best_epsilon + slack
    largest_deviations = np.abs(d).max(axis=1, initial=0)
    best_a = largest_deviations[best].max()
    for is_chosen, deviation in zip(program.is_chosen, largest_deviations, strict=True):
        model += program.a >= float(deviation) * is_chosen
        if deviation > best_a + slack:
            is_chosen.ub = 0.0
    if stage == "a":
        model.objective = mip.minimize(program.a)
    else:
        # One more candidate is worth more than any difference in the candidates' ranks by distance.
        reward = len(d) ** 2
        model.objective = mip.xsum((rank - reward) * is_chosen for rank, is_chosen in enumerate(program.is_chosen))
    return program
