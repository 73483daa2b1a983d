"""The integer program that selects a sample, and its linear relaxation. Both are solved by SciPy's HiGHS.

There is a 0/1 variable z_i for each unit i, and a 0/1 variable u_gc for each option of giving control c to pool g.
With k = ratio, sampling weights w, and x_j the encoded column j in SDs, the constraints are:

    Σ_c u_gc = k · Σ_(i in g) z_i                             each pool gets k controls for each of its selected units
    Σ_g u_gc ≤ 1                                              no control is used twice
    gap_j = Σ_i w_i·z_i·x_ij − Σ_gc w_g·u_gc·x_cj / k
    total weight = Σ_i w_i·z_i
    |gap_j| ≤ limit_j · total weight                          every column j is balanced

A control takes the sampling weight of its unit, as it does in the balance table and in the estimate.
"""

from dataclasses import dataclass
from typing import NamedTuple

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
# Branch and bound stops when its nodes times its variables reach this, which takes about a second. A limit in seconds
# would make the result depend on the machine.
NODE_BUDGET = 40_000
# This is SciPy's status for a program that has no solution.
INFEASIBLE = 2
# Presolving such dense columns takes longer than solving them. On the CDC table, Dantzig's rule for choosing a pivot
# takes 330 iterations, where HiGHS's default rule takes 5,100.
SIMPLEX_OPTIONS = {"presolve": False, "simplex_dual_edge_weight_strategy": "dantzig"}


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
    """The best solution found, if any, a value below which the objective cannot fall, and whether it was hard."""

    selected: np.ndarray | None
    lower_bound: float
    needed_branching: bool


class _Constraints(NamedTuple):
    """The constraints `equalities`·v = 0 and `inequalities`·v ≤ `right_sides`, with the bounds on v."""

    equalities: sparse.csc_array
    inequalities: sparse.csc_array
    right_sides: np.ndarray
    lower_bounds: np.ndarray
    upper_bounds: np.ndarray


class SelectionProgram:
    """The program for some options.

    Its 0/1 variables are the units' z followed by the options' u, and a solution holds only those. The solver also has
    a continuous variable for each gap, and one for the total weight.
    """

    def __init__(self, pools: Pools, options: Options, balance: BalanceLimits) -> None:
        self.pools = pools
        self.options = options
        self.balance = balance
        self.n_units = len(pools.pool_of_unit)
        self.n_variables = self.n_units + len(options)
        self.is_unit = np.arange(self.n_variables) < self.n_units
        self.costs = pools.costs(options)
        self._upper_bounds = np.append(pools.has_candidates, np.ones(len(options)))

        variables = np.arange(self.n_variables)
        pool_of_variable = np.append(pools.pool_of_unit, options.pools)
        pool_entries = np.where(self.is_unit, -float(pools.ratio), 1.0)
        self._pool_rows = sparse.csr_array((pool_entries, (pool_of_variable, variables)))

        # Only a control that several pools may have needs a constraint. For the others, u ≤ 1 is enough.
        n_controls = len(pools.search.index.points)
        self._shared_controls = np.flatnonzero(np.bincount(options.controls, minlength=n_controls) > 1)
        uses = (np.ones(len(options)), (options.controls, variables[self.n_units :]))
        self._control_rows = sparse.csr_array(uses, shape=(n_controls, self.n_variables))[self._shared_controls]

        # Multiplying a solution by these rows gives its gaps, in SDs, and then its total weight.
        unit_x = pools.search.targets[:, balance.columns] * pools.unit_weights[:, None]
        control_x = pools.search.index.points[options.controls[:, None], balance.columns]
        control_x *= -pools.weights[options.pools, None] / pools.ratio
        gap_columns = np.concatenate([unit_x, control_x]) / balance.sds
        weight_column = np.append(pools.unit_weights, np.zeros(len(options)))
        self._total_rows = sparse.csr_array(np.column_stack([gap_columns, weight_column]).T)
        self._n_totals = len(balance.columns) + 1

    @property
    def n_constraints(self) -> int:
        """The number of constraints, counting each balanced column once."""
        return len(self.pools) + len(self._shared_controls) + len(self.balance.columns)

    def size_of(self, solution: np.ndarray) -> float:
        """Return the number of units that a solution selects."""
        return float(solution[: self.n_units].sum())

    def is_balanced(self, solution: np.ndarray) -> bool:
        """Return whether a solution meets every limit, without the solver's tolerances."""
        *gaps, total_weight = self._total_rows @ solution
        return bool((np.abs(gaps) <= (self.balance.limits + GAP_ROUNDING) * total_weight).all())

    def _constraints(self, limits: np.ndarray, sizes: range) -> _Constraints:
        """Return the constraints on all the solver's variables, for a sample whose number of units is in `sizes`."""
        no_totals = sparse.csr_array((len(self.pools), self._n_totals))
        equalities = sparse.block_array(
            [[self._pool_rows, no_totals], [self._total_rows, -sparse.eye_array(self._n_totals)]], format="csc"
        )

        identity = np.eye(len(limits))
        gap_limits = np.block([[identity, -limits[:, None]], [-identity, -limits[:, None]]])
        size_limits = np.array([self.is_unit, self.is_unit]) * [[1.0], [-1.0]]
        inequalities = sparse.block_array(
            [[self._control_rows, None], [sparse.csr_array(size_limits), None], [None, sparse.csr_array(gap_limits)]],
            format="csc",
        )
        right_sides = [np.ones(len(self._shared_controls)), np.array([sizes[-1], -sizes[0]]), np.zeros(len(gap_limits))]

        # The constraints imply these bounds, but the dual simplex method is much faster when it is given them.
        lowest = np.zeros(self.n_variables)
        if sizes[0] == self.pools.has_candidates.sum():
            lowest[: self.n_units] = self.pools.has_candidates
        most_weight = np.sort(self.pools.unit_weights[self.pools.has_candidates])[::-1][: sizes[-1]].sum()
        lower_bounds = np.concatenate([lowest, -limits * most_weight, [0]])
        upper_bounds = np.concatenate([self._upper_bounds, limits * most_weight, [most_weight + 1]])
        return _Constraints(equalities, inequalities, np.concatenate(right_sides), lower_bounds, upper_bounds)

    def largest_relaxation(self) -> Relaxation:
        """Return the fractional solution with the most units. Its objective is minus their number."""
        relaxation = self._relax(-1.0 * self.is_unit, range(self.n_units + 1))
        if relaxation is None:
            raise RuntimeError("HiGHS failed on a linear program that has a solution, which is to select nobody.")
        return relaxation

    def closest_relaxation(self, size: int) -> Relaxation | None:
        """Return the fractional solution with `size` units and the least cost, or None if there is none."""
        return self._relax(self.costs, range(size, size + 1))

    def _relax(self, objective: np.ndarray, sizes: range) -> Relaxation | None:
        """Minimize over the fractional solutions whose number of units is in `sizes`."""
        constraints = self._constraints(self.balance.limits, sizes)
        with silenced_solver():
            result = linprog(
                np.append(objective, np.zeros(self._n_totals)),
                A_ub=constraints.inequalities,
                b_ub=constraints.right_sides,
                A_eq=constraints.equalities,
                b_eq=np.zeros(constraints.equalities.shape[0]),
                bounds=np.column_stack([constraints.lower_bounds, constraints.upper_bounds]),
                method="highs-ds",
                options=SIMPLEX_OPTIONS,
            )
        if not result.success:
            return None
        control_duals = np.zeros(len(self.pools.search.index.points))
        control_duals[self._shared_controls] = result.ineqlin.marginals[: len(self._shared_controls)]
        reduced_costs = np.abs(result.lower.marginals + result.upper.marginals)
        return Relaxation(
            values=result.x[: self.n_variables],
            reduced_costs=reduced_costs[: self.n_variables],
            pool_duals=result.eqlin.marginals[: len(self.pools)],
            control_duals=control_duals,
            balance_duals=result.eqlin.marginals[len(self.pools) : -1],
        )

    def solve_in_integers(
        self, objective: np.ndarray, start: np.ndarray, is_free: np.ndarray, sizes: range, relative_gap: float
    ) -> IntegerSolution:
        """Minimize over the 0/1 solutions whose number of units is in `sizes`.

        Only the variables flagged in `is_free` may differ from their values in `start`. The search stops when its
        solution is proved to be within `relative_gap` of the best, or at its limit of nodes.
        """
        constraints = self._constraints(self.balance.limits * (1 - LIMIT_MARGIN), sizes)
        solution = np.where(is_free, 0.0, start)
        fixed_cost = objective @ solution
        # The solver is given only the free variables and the totals. What the others add moves to the right sides.
        given = np.append(is_free, np.ones(self._n_totals, dtype=bool))
        fixed = np.append(solution, np.zeros(self._n_totals))
        equality_sides = -(constraints.equalities @ fixed)
        inequality_sides = constraints.right_sides - constraints.inequalities @ fixed
        with silenced_solver():
            result = milp(
                np.append(objective[is_free], np.zeros(self._n_totals)),
                integrality=np.arange(given.sum()) < is_free.sum(),
                bounds=Bounds(constraints.lower_bounds[given], constraints.upper_bounds[given]),
                constraints=[
                    LinearConstraint(constraints.equalities[:, given], equality_sides, equality_sides),
                    LinearConstraint(constraints.inequalities[:, given], -np.inf, inequality_sides),
                ],
                options={"node_limit": 1 + NODE_BUDGET // int(is_free.sum()), "mip_rel_gap": relative_gap},
            )
        if result.x is None:
            return IntegerSolution(None, -np.inf, needed_branching=result.status != INFEASIBLE)
        solution[is_free] = np.rint(result.x[: -self._n_totals])
        return IntegerSolution(
            selected=solution if self.is_balanced(solution) else None,
            lower_bound=fixed_cost + result.mip_dual_bound,
            needed_branching=result.mip_node_count > 1,
        )
