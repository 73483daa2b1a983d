"""Balance between treated and controls: SMD, variance ratio, Kolmogorov-Smirnov distance and overlap."""

import math
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from m5c._utils.errors import InputError, listed, quoted
from m5c._utils.threads import parallel_map
from m5c.data.columns.names import find_column
from m5c.data.design import check_frame, read_covariates, read_treatment
from m5c.data.encoding import Feature, encode
from m5c.data.groups import Group, GroupPair, moments, pooled_sd
from m5c.data.roles import read_arms
from m5c.settings import as_names

GOOD_SMD = 0.1
# What the refined shares reach, unless overlap is weak.
EXACT_SMD = 0.02
GOOD_VARIANCE_RATIO = (0.5, 2.0)
# A column with more distinct values than this is treated as continuous.
DISCRETE = 20
_GRID = 1024


def distributions(feature: Feature, pair: GroupPair) -> tuple[np.ndarray, np.ndarray]:
    """Points in the data's units, and both groups' mass there. A continuous column's is smoothed."""
    masses = np.array([group.mass(feature) for group in pair])
    if len(feature.values) <= DISCRETE:
        return feature.values, masses
    # One Gaussian kernel for both groups, with the smaller group's normal reference bandwidth.
    smaller = int(np.argmin([group.effective_size for group in pair]))
    values, mass = feature.scale(feature.values), masses[smaller]
    low, high = values[np.searchsorted(np.cumsum(mass), [0.25 + 1e-9, 0.75 + 1e-9])]
    sd = math.sqrt(mass @ (values - mass @ values) ** 2)
    width = 0.9 * (min(sd, (high - low) / 1.34) or sd) * pair[smaller].effective_size ** -0.2
    # Narrower than the steps of a rounded column, the kernel would draw a comb.
    width = max(width, float(np.median(np.diff(values))) / 1.5)
    grid = np.linspace(-4 * width, 1 + 4 * width, _GRID)
    step = grid[1] - grid[0]
    cells = np.rint((values - grid[0]) / step).astype(int)
    reach = int(4 * width / step + 0.5)
    bell = np.exp(-0.5 * (np.arange(-reach, reach + 1) * step / width) ** 2)
    smooth = [np.convolve(np.bincount(cells, m, _GRID), bell)[reach : reach + _GRID] for m in masses]
    return feature.values[0] + grid * feature.span, np.array([s / s.sum() for s in smooth])


def measure(features: Sequence[Feature], before: GroupPair, after: GroupPair) -> pd.DataFrame:
    """The balance table. Both SMDs have the unmatched denominator, so only the means move them."""

    def row(feature: Feature) -> dict[str, float]:
        scale, found = np.float64(pooled_sd(feature, before)), {}
        for when, pair in (("before", before), ("after", after)):
            masses = [group.mass(feature) for group in pair]
            means, variances = np.array([moments(feature, g, m) for g, m in zip(pair, masses, strict=True)]).T
            with np.errstate(divide="ignore", invalid="ignore"):
                found[f"smd_{when}"] = (means[0] - means[1]) / scale
                found[f"vr_{when}"] = variances[0] / variances[1]
            found[f"ks_{when}"] = np.abs(np.cumsum(masses[0] - masses[1])).max()
            found[f"ovl_{when}"] = min(distributions(feature, pair)[1].min(axis=0).sum(), 1.0)
        return found

    rows = parallel_map(row, features, len(features) * len(before[1].rows))
    columns = [f"{name}_{when}" for name in ("smd", "vr", "ks", "ovl") for when in ("before", "after")]
    return pd.DataFrame(rows, index=pd.Index([f.name for f in features], name="covariate"), columns=columns)


def balance_table(
    frame: pd.DataFrame,
    treatment: Hashable,
    covariates: Iterable[Hashable] | None = None,
    weights: Any = None,
    *,
    treated: Any = None,
    categorical: Iterable[Hashable] | None = None,
) -> pd.DataFrame:
    """Balance before and after anyone's weights.

    `weights` is a column's name, a Series with the frame's index, or a number for each row. Without it,
    "after" equals "before". The other arguments are those of `match`.

    Examples
    --------
    >>> frame = pd.DataFrame({"t": [1, 1, 0, 0, 0], "age": [30, 40, 30, 40, 70]})
    >>> balance_table(frame, "t", weights=[1, 1, 1, 1, 0])[["smd_before", "smd_after"]].round(2)
               smd_before  smd_after
    covariate
    age             -0.75        0.0
    """
    check_frame(frame)
    others = [find_column(frame, treatment, "treatment")]
    if isinstance(weights, str | int):
        others.append(find_column(frame, weights, "weights"))
        weights = frame[others[-1]]
    named = None if covariates is None else [find_column(frame, x, "covariates") for x in as_names(covariates) or ()]
    as_levels = [find_column(frame, name, "categorical") for name in as_names(categorical) or ()]
    columns, left_out = read_covariates(frame, named, others, as_levels)
    arm = read_arms(frame[others[0]])
    if holed := [f"{quoted(c.name)} ({c.n_missing:,})" for c in (arm, *columns.values()) if c.n_missing]:
        raise InputError(f"Used columns have blanks: {listed(holed)}. Drop those rows first.")
    flags = read_treatment(frame, arm, others[0], treated)
    features, constant = encode(list(columns.values()))
    w = _row_weights(frame, weights)
    if not (w[flags].any() and w[~flags].any()):
        raise InputError("weights are all zero for the treated or for the controls.")
    ones, zeros = np.flatnonzero(flags), np.flatnonzero(~flags)
    table = measure(
        features, GroupPair(Group(ones), Group(zeros)), GroupPair(Group(ones, w[ones]), Group(zeros, w[zeros]))
    )
    table.attrs["notices"] = [*left_out, *(note for c in columns.values() for note in c.notes), *constant]
    return table


def _row_weights(frame: pd.DataFrame, weights: Any) -> np.ndarray:
    if weights is None:
        return np.ones(len(frame))
    if isinstance(weights, pd.Series) and not weights.index.equals(frame.index):
        if not (weights.index.is_unique and frame.index.isin(weights.index).all()):
            raise InputError("The index of weights lacks or repeats some of the frame's labels.")
        weights = weights.reindex(frame.index)
    try:
        values = np.asarray(weights, dtype=float)
    except (TypeError, ValueError):
        raise InputError("weights must be numbers.") from None
    if values.shape != (len(frame),) or not np.isfinite(values).all() or (values < 0).any():
        raise InputError(f"weights must be {len(frame):,} finite numbers of 0 or more, one for each row.")
    return values
