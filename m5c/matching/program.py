"""The integer program: which candidates become a treated unit's controls."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from m5c._utils import limits
from m5c._utils.errors import InputError, check_choice, check_whole
from m5c.matching.cbc import TOLERANCE, solve_in_stages
from m5c.settings import SOLVERS

# The exact search keeps 2^(ψ/2) sums for each half of the candidates. Near this ψ, CBC is measured to catch up.
EXACT_PSI = 40
EXACT_BYTES = 800_000_000


@dataclass(frozen=True, eq=False)
class Selection:
    """The chosen candidates' positions, their summed imbalance (ε) and their farthest deviation (a)."""

    indices: np.ndarray
    epsilon: float
    a: float


def select_controls(
    treated: Any, candidates: Any, weights: Any = None, solver: str = "auto", min_size: int = 1
) -> Selection:
    """Solve one treated unit's program: the smallest ε, then the smallest a, then the largest set.

    Parameters
    ----------
    treated : array of p numbers, or one number
    candidates : array with a row of p numbers for each candidate
    weights : array of p numbers, optional
        Their absolute values are used. Equal by default, or if all are zero.
    solver : {"auto", "exact", "mip"}
    min_size : int
        The fewest candidates to choose. The paper's program has 1.

    Examples
    --------
    >>> select_controls(5, [3, 4, 4.5, 6, 7])
    Selection(indices=array([1, 3]), epsilon=0.0, a=1.0)
    """
    target, points = np.ravel(_numbers("treated", treated)), _numbers("candidates", candidates)
    if points.ndim == 1 and len(target) == 1:
        points = points[:, None]
    scale = np.ones_like(target) if weights is None else np.abs(np.ravel(_numbers("weights", weights)))
    if points.ndim != 2 or not points.size or not len(target) == len(scale) == points.shape[1]:
        raise InputError(
            f"candidates needs one row or more, and a column for each of treated's {len(target)} values and "
            f"the {len(scale)} weights; got shape {points.shape}."
        )
    limits.check(len(points), limits.PSI, "candidates", "Pass the nearest ones only.")
    deviations = ((scale if scale.any() else np.ones_like(scale)) * (points - target))[None]
    solver = pick_solver(solver, len(points), len(target))
    # Nothing says these arrays lie between 0 and 1, so the largest deviation sets the scale.
    unit = np.abs(deviations).max() or 1.0
    chosen = solve(deviations / unit, np.array([len(points)]), check_whole("min_size", min_size, 1), solver)
    epsilon, a = objective(deviations, chosen)
    return Selection(np.flatnonzero(chosen[0]), float(epsilon[0]), float(a[0]))


def _numbers(name: str, values: Any) -> np.ndarray:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} has a blank or infinite value.")
    return array


def pick_solver(solver: str, psi: int, n_columns: int) -> str:
    """Settle "auto", and refuse an exact search that would not fit in memory."""
    check_choice("solver", solver, SOLVERS)
    fits = [size for size in range(1, EXACT_PSI + 1) if 16 * (n_columns + 6) << (size + 1) // 2 <= EXACT_BYTES]
    if solver == "exact" and psi > fits[-1]:
        raise InputError(
            f"solver='exact' takes psi (ψ) up to {fits[-1]} with {n_columns} columns; got {psi}. "
            "Lower ψ, or use solver='mip'."
        )
    return "mip" if solver == "mip" or psi > fits[-1] else "exact"


def solve(deviations: np.ndarray, sizes: np.ndarray, min_size: int, solver: str) -> np.ndarray:
    """Flag the chosen candidates. `deviations` is units × candidates × columns, with the largest weight 1."""
    if solver == "exact":
        # Loaded here, so that checking a report's settings does not wait for numba.
        from m5c.matching.kernels import subsets, wait_for_solver

        wait_for_solver()
        return subsets.choose(np.ascontiguousarray(deviations), sizes, min_size, TOLERANCE)
    chosen = np.zeros(deviations.shape[:2], dtype=bool)
    for unit in np.flatnonzero(sizes):
        chosen[unit, : sizes[unit]] = solve_in_stages(deviations[unit, : sizes[unit]], min_size)
    return chosen


def objective(deviations: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """ε and a of the chosen sets."""
    units, slots = np.nonzero(chosen)
    matched, starts = np.unique(units, return_index=True)
    epsilon, a = np.full((2, len(chosen)), np.nan)
    if len(matched):
        taken = deviations[units, slots]
        epsilon[matched] = np.abs(np.add.reduceat(taken, starts)).max(axis=1)
        a[matched] = np.maximum.reduceat(np.abs(taken).max(axis=1), starts)
    return epsilon, a
