"""The integer program that selects a sample, and its linear relaxation. Both are solved by SciPy's HiGHS.

There is a 0/1 variable z_i for each unit i, and a 0/1 variable u_gc for each option of giving control c to pool g.
With k = ratio, sampling weights w, and x_j the encoded column j, the constraints are:

    Σ_c u_gc = k · Σ_(i in g) z_i                                          each pool gets k controls for each unit
    Σ_g u_gc ≤ 1                                                           no control is used twice
    |Σ_i w_i·z_i·x_ij − Σ_gc w_g·u_gc·x_cj / k| ≤ limit_j · Σ_i w_i·z_i    every column j is balanced

A control takes the sampling weight of its unit, as it does in the balance table and in the estimate.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

from m5c.matching.cardinality.pools import Options, Pools
from m5c.matching.solver_output import silenced_solver

# HiGHS accepts a constraint that is violated by up to 1e-6, so the integer program gets limits that are tighter by this
# fraction. Whatever it returns is then checked against the true limits.
LIMIT_MARGIN = 1e-4
# In that check, a gap of this many SDs is rounding error. It matters only for a limit of zero.
GAP_ROUNDING = 1e-13
# Branch and bound stops after this many nodes. A limit in seconds would make the result depend on the machine.
MOST_NODES = 200


@dataclass(frozen=True, eq=False)
class BalanceLimits:
    """The largest |SMD| allowed on some encoded columns. Each array has one entry for each of `columns`.

    A column is divided by its entry in `sds` to put it in standard deviations.
    """

    columns: np.ndarray
    sds: np.ndarray
    limits: np.ndarray

    def only(self, kept: np.ndarray) -> "BalanceLimits":
        """Return the limits that are flagged in `kept`."""
        return BalanceLimits(self.columns[kept], self.sds[kept], self.limits[kept])


NO_LIMITS = BalanceLimits(np.empty(0, dtype=int), np.empty(0), np.empty(0))


class Relaxation(NamedTuple):
    """A solution in which the variables may be fractions, with its dual values.

    Attributes
    ----------
    values, reduced_costs
        For each variable: its value, and how much the objective would rise if it were moved to its other bound.
    pool_duals, control_duals, balance_duals
        The change in the objective for each unit by which a constraint's right side is raised. There is one for each
        pool, for each row of the comparison group, and for each balanced column.
    """

    values: np.ndarray
    reduced_costs: np.ndarray
    pool_duals: np.ndarray
    control_duals: np.ndarray
    balance_duals: np.ndarray


class IntegerSolution(NamedTuple):
    """The best solution that branch and bound found, if any, and a value below which the objective cannot fall."""

    selected: np.ndarray | None
    lower_bound: float


class SelectionProgram:
    """The program for some options. Its variables are the units' z followed by the options' u."""

    def __init__(self, pools: Pools, options: Options, balance: BalanceLimits) -> None:
        self.pools = pools
        self.options = options
        self.balance = balance
        self.n_units = len(pools.pool_of_unit)
        self.n_variables = self.n_units + len(options)
        self.is_unit = np.arange(self.n_variables) < self.n_units
        self.upper_bounds = np.append(pools.has_candidates, np.ones(len(options)))
        self.costs = np.append(pools.ratio * pools.budgets, options.costs)

        variables = np.arange(self.n_variables)
        pool_of_variable = np.append(pools.pool_of_unit, options.pools)
        pool_entries = np.where(self.is_unit, -float(pools.ratio), 1.0)
        self._pool_rows = sparse.csr_array((pool_entries, (pool_of_variable, variables)))

        # Only a control that several pools may have needs a constraint. For the others, u ≤ 1 is enough.
        n_controls = len(pools.search.index.points)
        self._shared_controls = np.flatnonzero(np.bincount(options.controls, minlength=n_controls) > 1)
        uses = (np.ones(len(options)), (options.controls, variables[self.n_units :]))
        self._control_rows = sparse.csr_array(uses, shape=(n_controls, self.n_variables))[self._shared_controls]

        # `_gap_rows` times the variables gives the left side of each balance constraint, without its absolute value.
        unit_x = pools.search.targets[:, balance.columns] * pools.unit_weights[:, None]
        control_x = pools.search.index.points[options.controls[:, None], balance.columns]
        control_x *= -pools.weights[options.pools, None] / pools.ratio
        self._gap_rows = sparse.csr_array((np.concatenate([unit_x, control_x]) / balance.sds).T)
        self._weight_row = np.append(pools.unit_weights, np.zeros(len(options)))

    @property
    def n_constraints(self) -> int:
        """The number of constraints, counting each balanced column once."""
        return len(self.pools) + len(self._shared_controls) + len(self.balance.columns)

    def size_of(self, values: np.ndarray) -> float:
        """Return the number of units that a solution selects."""
        return float(values[: self.n_units].sum())

    def is_balanced(self, selected: np.ndarray) -> bool:
        """Return whether a whole-number solution meets every limit, without the solver's tolerances."""
        allowed = (self.balance.limits + GAP_ROUNDING) * (self._weight_row @ selected)
        return bool((np.abs(self._gap_rows @ selected) <= allowed).all())

    def _inequalities(self, limits: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        """Return A and b of the constraints A·v ≤ b: the upper limits on the gaps, the lower ones, and the controls."""
        allowed = sparse.csr_array(limits[:, None]) @ sparse.csr_array(self._weight_row[None])
        rows = sparse.vstack([self._gap_rows - allowed, -self._gap_rows - allowed, self._control_rows], format="csr")
        return rows, np.append(np.zeros(2 * len(limits)), np.ones(len(self._shared_controls)))

    def largest_relaxation(self) -> Relaxation:
        """Return the fractional solution with the most units. Its objective is minus their number."""
        relaxation = self._relax(-1.0 * self.is_unit, self._pool_rows, np.zeros(len(self.pools)))
        if relaxation is None:
            raise RuntimeError("HiGHS failed on a linear program that has a solution, which is to select nobody.")
        return relaxation

    def closest_relaxation(self, size: int) -> Relaxation | None:
        """Return the fractional solution with `size` units and the least cost, or None if there is none."""
        equalities = sparse.vstack([self._pool_rows, sparse.csr_array(self.is_unit[None].astype(float))])
        return self._relax(self.costs, equalities, np.append(np.zeros(len(self.pools)), size))

    def _relax(self, objective: np.ndarray, equalities: Any, right_sides: np.ndarray) -> Relaxation | None:
        """Minimize over fractional solutions."""
        inequalities, upper_sides = self._inequalities(self.balance.limits)
        bounds = np.column_stack([np.zeros(self.n_variables), self.upper_bounds])
        with silenced_solver():
            # Presolving a program with so many dense columns takes longer than solving it.
            result = linprog(
                objective,
                inequalities,
                upper_sides,
                equalities,
                right_sides,
                bounds,
                method="highs-ds",
                options={"presolve": False},
            )
        if not result.success:
            return None
        n_balanced = len(self.balance.columns)
        upper_duals, lower_duals, shared_duals = np.split(result.ineqlin.marginals, [n_balanced, 2 * n_balanced])
        control_duals = np.zeros(len(self.pools.search.index.points))
        control_duals[self._shared_controls] = shared_duals
        return Relaxation(
            values=result.x,
            reduced_costs=np.abs(result.lower.marginals + result.upper.marginals),
            pool_duals=result.eqlin.marginals[: len(self.pools)],
            control_duals=control_duals,
            balance_duals=upper_duals - lower_duals,
        )

    def solve_in_integers(
        self, objective: np.ndarray, start: np.ndarray, is_free: np.ndarray, sizes: range, relative_gap: float
    ) -> IntegerSolution:
        """Minimize over whole-number solutions whose number of units is in `sizes`.

        Only the variables flagged in `is_free` may differ from the 0/1 values in `start`. The search stops when its
        solution is proved to be within `relative_gap` of the best, or at its limit of nodes.
        """
        inequalities, upper_sides = self._inequalities(self.balance.limits * (1 - LIMIT_MARGIN))
        size_row = sparse.csr_array(self.is_unit[None].astype(float))
        rows = sparse.vstack([inequalities, self._pool_rows, size_row], format="csc")
        lowest = np.concatenate([np.full(len(upper_sides), -np.inf), np.zeros(len(self.pools)), [sizes[0]]])
        highest = np.concatenate([upper_sides, np.zeros(len(self.pools)), [sizes[-1]]])
        fixed = np.where(is_free, 0.0, start)
        already_used = rows @ fixed
        with silenced_solver():
            result = milp(
                objective[is_free],
                integrality=1,
                bounds=Bounds(0, self.upper_bounds[is_free]),
                constraints=LinearConstraint(rows[:, is_free], lowest - already_used, highest - already_used),
                options={"node_limit": MOST_NODES, "mip_rel_gap": relative_gap},
            )
        if result.x is None:
            return IntegerSolution(None, -np.inf)
        selected = fixed.copy()
        selected[is_free] = np.rint(result.x)
        lower_bound = result.mip_dual_bound + objective @ fixed
        return IntegerSolution(selected if self.is_balanced(selected) else None, lower_bound)
