"""The exact search beside CBC, on the programs of hyb20var's treated units."""

import time

import numpy as np

import m5c
from m5c.matching import cbc, program
from m5c.matching.matches import deviations


def programs(psi, count):
    """Deviations in the outcome's units, as the paper states them, and each unit's largest weight."""
    data = m5c.datasets.load("hyb20var")
    result = m5c.match(data.frame, **data.arguments, psi=1)
    x, targets, matches = result.sample.comparison.x, result.sample.focal.x, result.matches
    found, scales = [], []
    for unit in np.random.default_rng(0).permutation(len(targets))[:count]:
        weights, members = (
            matches.covariate_weights[matches.leaf[unit]],
            result.tree.leaves_[matches.leaf[unit]].patterns,
        )
        near = members[np.argsort((x[members] - targets[unit]) ** 2 @ weights)[:psi]]
        found.append(deviations(x, near[None], targets[[unit]], weights)[0])
        scales.append(weights.max())
    return np.array(found), np.array(scales)[:, None, None]


def timed(solve, d):
    start = time.perf_counter()
    chosen = solve(d)
    return np.array(chosen), (time.perf_counter() - start) / len(d)


def exact(d):
    return program.solve(d, np.full(len(d), d.shape[1]), 1, "exact")


def against_cbc():
    d, scales = programs(20, 40)
    exact(d[:1] / scales[:1])
    ours, fast = timed(exact, d / scales)
    theirs, slow = timed(lambda units: [cbc.solve_literally(unit) for unit in units], d)
    same = np.isclose(program.objective(d, ours), program.objective(d, theirs), atol=1e-6).all(axis=0).sum()
    print(f"ψ = 20: exact {fast * 1e3:.3f} ms a unit, literal CBC {slow * 1e3:.0f} ms: {slow / fast:,.0f} times")
    print(f"The same ε and a for {same} of {len(d)} units", flush=True)
    for psi in (20, 30, 40):
        d, scales = programs(psi, 3)
        fast = timed(exact, d / scales)[1]
        try:
            slow = f"{timed(lambda units: [cbc.solve_in_stages(unit, 1, 30) for unit in units], d / scales)[1]:.2f} s"
        except cbc.OutOfTime:
            slow = "over 30 s"
        print(f'ψ = {psi}: exact {fast:.4f} s a unit, solver="mip" {slow}', flush=True)
