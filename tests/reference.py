"""The method again, plain and slow, from its formulas. It shares no code with the package."""

from itertools import product

import numpy as np


def best_subset(d, min_size=1):
    """ε, a and the size of the best subset, by trying every one."""
    flags = np.array([f for f in product((0, 1), repeat=len(d)) if sum(f) >= min(min_size, len(d))])
    epsilon, a = np.abs(flags @ d).max(axis=1), (flags * np.abs(d).max(axis=1)).max(axis=1)
    tolerance = 1e-9 * np.abs(d).max()
    best = epsilon <= epsilon.min() + tolerance
    best &= a <= a[best].min() + tolerance
    return epsilon.min(), a[best].min(), flags[best].sum(axis=1).max(), flags[best]


def fit(x, y):
    """Slopes, SSE and R²adj."""
    n, p = x.shape
    centred = np.where(np.ptp(x, axis=0) > 0, x - x.mean(axis=0), 0)
    slopes = np.linalg.lstsq(centred, y - y.mean(), rcond=1e-9)[0]
    sse = ((y - y.mean() - centred @ slopes) ** 2).sum()
    return slopes, sse, 1.0 if np.ptp(y) == 0 else 1 - sse / (n * y.var()) * (n - 1) / (n - p - 1)


def _paper_split(x, y, lambda_, theta):
    n, p = x.shape
    best, best_sdr = None, -np.inf
    for j in range(p):
        for value in np.unique(x[:, j]):
            left = x[:, j] <= value
            if min(left.sum(), (~left).sum()) >= p + 2:
                sdr = y.std() - (left.sum() * y[left].std() + (~left).sum() * y[~left].std()) / n
                if sdr > best_sdr + 1e-10 * y.std():
                    best, best_sdr = (j, value), sdr
    if best is None:
        return None
    left = x[:, best[0]] <= best[1]
    scores = [fit(x[side], y[side])[2] - lambda_ * (side.sum() < theta) for side in (left, ~left)]
    return best if max(scores) > fit(x, y)[2] + 1e-10 else None


def _refined_split(x, y, lambda_, theta):
    n, p = x.shape
    best, best_gain, sse = None, -np.inf, fit(x, y)[1]
    for j in range(p):
        values = np.unique(x[:, j])
        deciles = np.sort(x[:, j])[[-(-n * k // 10) - 1 for k in range(1, 10)]]
        for value in np.unique(np.minimum(deciles, values[-2])) if len(values) > 1 else []:
            left = x[:, j] <= value
            if (smaller := min(left.sum(), (~left).sum())) >= p + 2:
                gain = 1 - (fit(x[left], y[left])[1] + fit(x[~left], y[~left])[1]) / sse - lambda_ * (smaller < theta)
                if gain > best_gain + 1e-8:
                    best, best_gain = (j, value), gain
    return best if best and best_gain > 1 - np.exp(-3 * (p + 1) / (n - 2 * (p + 1))) else None


def leaves(x, y, is_control, lambda_, theta, method="paper", rows=None):
    """The rows of each leaf, from left to right."""
    rows = np.arange(len(x)) if rows is None else rows
    controls = rows[is_control[rows]]
    rule = _paper_split if method == "paper" else _refined_split
    split = rule(x[controls], y[controls], lambda_, theta) if np.ptp(y[controls]) else None
    if split is None:
        return [rows]
    left = x[rows, split[0]] <= split[1]
    return [leaf for side in (left, ~left) for leaf in leaves(x, y, is_control, lambda_, theta, method, rows[side])]


def paper_method(x, treated, y, psi):
    """The three estimates with their standard errors, and the matrix of shares."""
    x = (x - x.min(axis=0)) / np.ptp(x, axis=0)
    n, p = x.shape
    shares, noise, model, correction, model_variance = (
        np.zeros((n, n)),
        np.zeros(n),
        np.zeros(n),
        np.zeros(n),
        0,
    )
    for rows in leaves(x, y, ~treated, 0.1, max(30, 2 * p)):
        zeros, ones = rows[~treated[rows]], rows[treated[rows]]
        slopes, sse, _ = fit(x[zeros], y[zeros])
        centred = x[zeros] - x[zeros].mean(axis=0)
        noise[zeros] = sse / (len(zeros) - np.linalg.matrix_rank(centred, 1e-9) - 1)
        for i in ones:
            near = zeros[np.argsort((x[zeros] - x[i]) ** 2 @ np.abs(slopes))[:psi]]
            chosen = near[best_subset(np.abs(slopes) * (x[near] - x[i]))[3][0] == 1]
            shares[i, chosen] = 1 / len(chosen)
            model[i] = y[zeros].mean() + (x[i] - x[zeros].mean(axis=0)) @ slopes
            correction[i] = (x[i] - x[chosen].mean(axis=0)) @ slopes
        if len(ones):
            gap = x[ones].mean(axis=0) - x[zeros].mean(axis=0)
            leverage = 1 / len(zeros) + gap @ np.linalg.pinv(centred.T @ centred, 1e-12) @ gap
            model_variance += len(ones) ** 2 * noise[zeros[0]] * leverage
    reuse = (shares.sum(axis=0) ** 2 - (shares**2).sum(axis=0)) @ noise
    found = {}
    for name, untreated, extra in (
        ("m5c_mf", shares @ y, reuse),
        ("m5c_m", model, model_variance),
        ("m5c_bc", shares @ y + correction, reuse),
    ):
        effects = (y - untreated)[treated]
        found[name] = effects.mean(), np.sqrt(((effects - effects.mean()) ** 2).sum() + extra) / len(effects)
    return found, shares
