"""The paper's integer program, which chooses one unit's matched set from its candidates.

Candidate i deviates from the unit on encoded column j by d_ij = w_j · (x_ij − the unit's x_j). A set has two scores:

    ε = max_j |Σ_i d_ij|    the worst imbalance that is left once the set's deviations have cancelled each other
    a = max_ij |d_ij|       the largest single deviation in the set

The program takes the set with the smallest ε, then the smallest a, then the most candidates, then the nearest ones.
Two solvers give the same answer: our exact search in `kernels/subsets.py`, and python-mip's CBC in `cbc.py`.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from m5c._utils import limits
from m5c._utils.errors import InputError, check_choice, check_whole
from m5c.matching.cbc import TOLERANCE, solve_in_stages
from m5c.settings import SOLVERS

# The exact search takes time in proportion to 2^(ψ/2). `benchmarks/solver.py` shows CBC catching up near this ψ.
LARGEST_EXACT_PSI = 40
# The exact search may take this much memory on each thread.
EXACT_SEARCH_BYTES = 800_000_000
# For each subset of each half of the candidates, it stores one sum for each column and about six other numbers.
BYTES_PER_NUMBER = 8
OTHER_NUMBERS_PER_SUBSET = 6


@dataclass(frozen=True, eq=False)
class Selection:
    """One unit's matched set.

    Attributes
    ----------
    indices : array of int
        The positions of the chosen candidates.
    epsilon : float
        ε, the largest absolute sum of the chosen candidates' weighted deviations on any one covariate.
    a : float
        The largest absolute weighted deviation of any chosen candidate.
    """

    indices: np.ndarray
    epsilon: float
    a: float


class Objective(NamedTuple):
    """The two scores of each unit's set, each of shape (units,). They are NaN for an empty set."""

    epsilon: np.ndarray
    a: np.ndarray


def select_controls(
    treated: Any, candidates: Any, weights: Any = None, solver: str = "auto", min_size: int = 1
) -> Selection:
    """Choose the matched set of one treated unit, by solving the paper's integer program.

    Parameters
    ----------
    treated : array of p numbers, or one number
        The treated unit's covariates.
    candidates : array of shape (n, p), or of n numbers if there is one covariate
        The covariates of the candidate controls.
    weights : array of p numbers, optional
        The covariates' weights, whose signs are ignored. They are equal by default, or if all are zero.
    solver : {"auto", "exact", "mip"}
        Our exact search, or python-mip. "auto" takes the exact search unless there are too many candidates for it.
    min_size : int
        The fewest candidates to choose. The paper's program has 1.

    Returns
    -------
    Selection
        The set whose deviations from the treated unit cancel best (the smallest `epsilon`). Ties go to the set whose
        farthest member is nearest (the smallest `a`), and then to the larger set.

    Examples
    --------
    >>> select_controls(5, [3, 4, 4.5, 6, 7])
    Selection(indices=array([1, 3]), epsilon=0.0, a=1.0)
    """
    unit_x = np.ravel(_as_numbers("treated", treated))
    n_columns = len(unit_x)
    candidate_x = _as_numbers("candidates", candidates)
    if candidate_x.ndim == 1 and n_columns == 1:
        candidate_x = candidate_x[:, None]
    if weights is None:
        weights = np.ones(n_columns)
    weights = np.abs(np.ravel(_as_numbers("weights", weights)))
    if candidate_x.size == 0 or candidate_x.shape[1:] != (n_columns,) or len(weights) != n_columns:
        raise InputError(
            f"candidates needs one row or more, and a column for each of treated's {n_columns} values and "
            f"the {len(weights)} weights; got shape {candidate_x.shape}."
        )
    if not weights.any():
        weights = np.ones(n_columns)
    limits.check(len(candidate_x), limits.PSI, "candidates", "Pass the nearest ones only.")
    solver = pick_solver(solver, len(candidate_x), n_columns)
    min_size = check_whole("min_size", min_size, 1)

    deviations = (weights * (candidate_x - unit_x))[None]  # The solvers take a batch, which here has one unit.
    # The solvers' tolerances assume deviations of at most 1, and the user's can be in any units.
    scale = np.abs(deviations).max() or 1.0
    chosen = solve(deviations / scale, np.array([len(candidate_x)]), min_size, solver)
    scores = objective(deviations, chosen)
    return Selection(np.flatnonzero(chosen[0]), float(scores.epsilon[0]), float(scores.a[0]))


def _as_numbers(name: str, values: Any) -> np.ndarray:
    """Return an argument as an array of finite numbers, or refuse it."""
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} has a missing or infinite value.")
    return array


def subsets_per_half(psi: int) -> int:
    """Return the number of subsets of the larger half of `psi` candidates, all of which the exact search may list."""
    return 2 ** math.ceil(psi / 2)


def pick_solver(solver: str, psi: int, n_columns: int) -> str:
    """Return "exact" or "mip". Refuse a request for an exact search that would be too slow or too large."""
    check_choice("solver", solver, SOLVERS)
    bytes_per_subset = BYTES_PER_NUMBER * (n_columns + OTHER_NUMBERS_PER_SUBSET)
    largest_psi = LARGEST_EXACT_PSI
    while 2 * subsets_per_half(largest_psi) * bytes_per_subset > EXACT_SEARCH_BYTES:
        largest_psi -= 1
    if solver == "exact" and psi > largest_psi:
        raise InputError(
            f"solver='exact' takes psi (ψ) up to {largest_psi} with {n_columns} columns; got {psi}. "
            "Lower ψ, or use solver='mip'."
        )
    if solver == "mip" or psi > largest_psi:
        return "mip"
    return "exact"


def weighted_deviations(
    control_x: np.ndarray, candidates: np.ndarray, focal_x: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Return the deviations d, of shape (units, candidates, columns).

    `candidates` holds row numbers of `control_x`, and has shape (units, candidates). `focal_x` and `weights` have
    shape (units, columns). Where `candidates` is padded with -1 the deviations mean nothing, and are never read.
    """
    deviations = control_x.take(candidates, axis=0)
    deviations -= focal_x[:, None, :]
    deviations *= weights[:, None, :]
    return deviations


def solve(deviations: np.ndarray, n_candidates: np.ndarray, min_size: int, solver: str) -> np.ndarray:
    """Solve each unit's program, and return whether each candidate is chosen, of shape (units, candidates).

    `deviations` has shape (units, candidates, columns), with no entry beyond ±1. Only the first `n_candidates[unit]`
    candidates of a unit are real. A unit that has fewer than `min_size` gets them all. `solver` is "exact" or "mip".
    """
    if solver == "exact":
        # This is imported here so that merely checking a report's settings does not wait for numba.
        from m5c.matching.kernels import subsets, wait_for_solver

        wait_for_solver()
        return subsets.choose(np.ascontiguousarray(deviations), n_candidates, min_size, TOLERANCE)

    chosen = np.zeros(deviations.shape[:2], dtype=bool)
    for unit, count in enumerate(n_candidates):
        if count > 0:
            chosen[unit, :count] = solve_in_stages(deviations[unit, :count], min_size)
    return chosen


def objective(deviations: np.ndarray, chosen: np.ndarray) -> Objective:
    """Return ε and a of each unit's chosen set. The arrays have the shapes that `solve` takes and returns."""
    epsilon = np.full(len(chosen), np.nan)
    a = np.full(len(chosen), np.nan)
    set_sizes = chosen.sum(axis=1)
    has_set = set_sizes > 0
    if has_set.any():
        # This has one row for each chosen candidate. Each unit's rows are together, and begin at its `set_starts`.
        chosen_deviations = deviations[chosen]
        set_starts = (np.cumsum(set_sizes) - set_sizes)[has_set]
        set_sums = np.add.reduceat(chosen_deviations, set_starts)
        epsilon[has_set] = np.abs(set_sums).max(axis=1)
        a[has_set] = np.maximum.reduceat(np.abs(chosen_deviations).max(axis=1), set_starts)
    return Objective(epsilon, a)
