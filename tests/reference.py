"""What `m5c.plain` lacks, as plain and slow: brute force, the refined split rule, and the standard errors."""

from itertools import product

import numpy as np

from m5c import plain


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


def rows_of(rule, x):
    return np.flatnonzero(
        np.all([np.ones(len(x), bool), *((x[:, j] <= cut) == under for j, cut, under in rule)], axis=0)
    )


def leaves(x, y, is_control, lambda_, theta, method="paper", rows=None):
    """The rows of each leaf, from left to right."""
    if method == "paper":
        return [rows_of(rule, x) for rule in plain.grow(x[is_control], y[is_control], lambda_, theta)]
    rows = np.arange(len(x)) if rows is None else rows
    controls = rows[is_control[rows]]
    split = _refined_split(x[controls], y[controls], lambda_, theta) if np.ptp(y[controls]) else None
    if split is None:
        return [rows]
    left = x[rows, split[0]] <= split[1]
    return [leaf for side in (left, ~left) for leaf in leaves(x, y, is_control, lambda_, theta, method, rows[side])]


def estimates(x, treated, y, matches):
    """The three estimates with their standard errors, for the plain method's matches."""
    x, n = plain.scale(x), len(x)
    shares, (noise, model, correction), model_variance = np.zeros((n, n)), np.zeros((3, n)), 0
    for rows in (rows_of(rule, x) for rule in matches.leaves):
        zeros, ones = rows[~treated[rows]], rows[treated[rows]]
        slopes, sse, _ = fit(x[zeros], y[zeros])
        centred = x[zeros] - x[zeros].mean(axis=0)
        noise[zeros] = sse / (len(zeros) - np.linalg.matrix_rank(centred, 1e-9) - 1)
        for i in ones:
            chosen = matches.controls[i]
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
    return found
