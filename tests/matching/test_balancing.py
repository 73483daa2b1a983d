"""The refined method's balancing weights."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize
from support import matched

import m5c
from m5c.matching import balancing
from m5c.matching.matches import Matches


@pytest.mark.parametrize("name", ["nhefs", "nsw_cps"])
def test_they_balance_real_tables_where_equal_weights_do_not(name):
    example = m5c.datasets.load(name)
    assert m5c.match(example.frame, **example.arguments, method="paper").worst_smd > 0.1
    assert matched(example.frame, **example.arguments, method="refined").worst_smd <= 0.02


def test_they_balance_cdc_and_lalonde(cdc, shared):
    assert m5c.match(cdc.frame, **cdc.arguments, method="refined").worst_smd <= 0.02
    assert m5c.match(m5c.read_table(shared / "lalonde.tab"), "treat", "re78", method="refined").worst_smd <= 0.02


def test_they_equal_what_a_general_solver_finds_for_their_objective(monkeypatch):
    monkeypatch.setattr(balancing, "PRICING_ROUNDS", 300)
    n_units = 8
    n_controls = 12
    psi = 5
    rng = np.random.default_rng(0)
    candidates = np.array([rng.choice(n_controls, psi, replace=False) for _ in range(n_units)])
    chosen = np.tile([True, True, False, False, False], (n_units, 1))
    unit_weights = rng.integers(1, 3, n_units).astype(float)
    control_counts = rng.integers(1, 3, n_controls)
    unit_x = rng.normal(0.2, 1, (n_units, 2))
    control_x = rng.normal(size=(n_controls, 2))
    zeros = np.zeros(n_units)
    matches = Matches(zeros.astype(int), np.ones((1, 2)), candidates, chosen, zeros, zeros, n_controls)
    targets = balancing.Targets(unit_x, control_x, np.arange(n_controls), n_covariates=2, has_prediction=False)
    found = balancing.solve_balancing_weights(matches, targets, unit_weights, control_counts)

    def objective(flat_weights):
        weights = flat_weights.reshape(n_units, psi)
        totals = np.bincount(candidates.ravel(), (weights * unit_weights[:, None]).ravel(), n_controls)
        gaps = (totals @ control_x - unit_weights @ unit_x) / unit_weights.sum()
        moved = unit_weights @ ((weights - np.where(chosen, 0.5, -balancing.ENTRY_COST)) ** 2).sum(axis=1)
        reuse = balancing.REUSE_COST * (totals**2 / control_counts).sum()
        imbalance = unit_weights.sum() * gaps @ gaps / balancing.RIDGES[0]
        return moved + reuse + imbalance

    best = minimize(
        objective,
        np.full(n_units * psi, 1 / psi),
        bounds=[(0, 1)] * (n_units * psi),
        constraints=LinearConstraint(np.kron(np.eye(n_units), np.ones(psi)), 1, 1),
        options={"ftol": 1e-13, "maxiter": 999},
    )
    np.testing.assert_allclose(found.ravel(), best.x, atol=1e-3)
