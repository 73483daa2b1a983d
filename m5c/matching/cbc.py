"""The integer program in python-mip: as the paper prints it, and in the form that CBC solves reliably."""

import threading
import time
from importlib import import_module
from typing import Any

import lazy_loader
import numpy as np

from m5c._utils.errors import InputError
from m5c._utils.threads import quiet_blas

mip = lazy_loader.load("mip")

# ε and a count as equal within this share of the largest weight, whatever the outcome's unit.
TOLERANCE = 1e-9
SECONDS_A_UNIT = 600.0
# CBC's tolerances are absolute, near 1e-7. Magnifying the deviations brings them under ours.
_MAGNIFY = 1e3
_NOT_THREAD_SAFE = threading.Lock()


class OutOfTime(InputError):
    """CBC did not prove a program's optimum in time."""


class NoSolver(InputError):
    """CBC cannot be loaded."""


def _base_model(d: np.ndarray, min_size: int) -> tuple[Any, list[Any], Any, Any]:
    if not import_module("mip.cbc").has_cbc:
        raise NoSolver(
            "python-mip cannot load its solver, CBC, on this machine. Use solver='auto' with psi (ψ) up to 40."
        )
    # Left to itself, python-mip takes Gurobi wherever it finds it.
    model = mip.Model(solver_name=mip.CBC)
    model.verbose = 0
    chosen = [model.add_var(var_type=mip.BINARY) for _ in d]
    epsilon, a = model.add_var(), model.add_var()
    for column in d.T:
        total = mip.xsum(float(value) * g for value, g in zip(column, chosen, strict=True) if value)
        model += total <= epsilon
        model += total >= -epsilon
    model += mip.xsum(chosen) >= min(min_size, len(d))
    return model, chosen, epsilon, a


def _optimize(model: Any, **limits: float) -> Any:
    # CBC brings a BLAS of its own, whose threads wait on each other: on a busy machine, for a hundred times as long.
    with quiet_blas(since="cbc"):
        return model.optimize(**limits)


def _flags(chosen: list[Any]) -> np.ndarray:
    return np.array([g.x > 0.5 for g in chosen])


def solve_literally(d: np.ndarray, m1: float = 1e6, m2: float = 1e6) -> np.ndarray:
    """The paper's program, with its constants M1 and M2 and CBC's default tolerances."""
    with _NOT_THREAD_SAFE:
        model, chosen, epsilon, a = _base_model(d, 1)
        for row, g in zip(d, chosen, strict=True):
            for value in row:
                model += abs(float(value)) - m1 * (1 - g) <= a
        model.objective = a + m2 * epsilon
        _optimize(model)
        return _flags(chosen)


def solve_in_stages(d: np.ndarray, min_size: int, seconds: float = SECONDS_A_UNIT) -> np.ndarray:
    """Minimise ε; then a, keeping that ε; then prefer many and near controls, keeping both."""
    d = d[:, np.abs(d).max(axis=0) > 0] * _MAGNIFY
    radius, slack = np.abs(d).max(axis=1, initial=0), TOLERANCE * _MAGNIFY
    deadline, best = time.monotonic() + seconds, np.ones(len(d), dtype=bool)

    def epsilon_of(flags: np.ndarray) -> float:
        return float(np.abs(d[flags].sum(axis=0)).max(initial=0))

    for stage in ("epsilon", "a", "size"):
        with _NOT_THREAD_SAFE:
            model, chosen, epsilon, a = _base_model(d, min_size)
            model.max_mip_gap, model.max_mip_gap_abs, model.integer_tol = 0, slack / 10, 1e-9
            # Cuts, heuristics and preprocessing only slow these small programs, and can round an optimum away.
            model.cuts = model.preprocess = model.pump_passes = 0
            if stage == "epsilon":
                model.objective = epsilon + 0
            else:
                epsilon.ub = epsilon_of(best) + slack
                for g, size in zip(chosen, radius, strict=True):
                    model += a >= float(size) * g
                    g.ub = float(size <= radius[best].max() + slack)
                preference = mip.xsum((at - len(d) ** 2) * g for at, g in enumerate(chosen))
                model.objective = a + 0 if stage == "a" else preference
            status = _optimize(model, max_seconds=max(deadline - time.monotonic(), 0.01))
            if status == mip.OptimizationStatus.OPTIMAL:
                best = _flags(chosen)
            elif time.monotonic() >= deadline - 0.05 or status == mip.OptimizationStatus.FEASIBLE:
                raise OutOfTime(f"CBC did not solve a unit's program in {seconds:g} s. Lower psi (ψ).")
            else:
                raise RuntimeError(f"CBC stopped with {status.name} while solving for {stage}.")
    return best
