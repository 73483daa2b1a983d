"""Measure the balance between the treated and the controls on each covariate.

There are four measures: the standardized mean difference (SMD), the variance ratio, the Kolmogorov-Smirnov distance
and the overlap of the two distributions.
"""

import math
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from m5c._utils.errors import InputError, listed, quoted
from m5c._utils.threads import parallel_map
from m5c.data.columns.names import find_column
from m5c.data.design import read_covariates, read_treatment
from m5c.data.encoding import Feature, encode
from m5c.data.groups import Group, GroupPair, moments, pooled_sd
from m5c.data.roles import check_frame
from m5c.data.treatment import read_arms
from m5c.settings import as_names

# The conventional limits of good balance.
GOOD_SMD = 0.1
GOOD_VARIANCE_RATIO = (0.5, 2.0)
# The balancing weights bring every |SMD| below this, unless overlap is weak.
EXACT_SMD = 0.02
# A column with more distinct values than this is treated as continuous.
DISCRETE = 20

# A continuous column's density is smoothed on a grid of this many points, with a Gaussian kernel that is cut off at
# this many bandwidths.
GRID_POINTS = 1024
KERNEL_REACH = 4
# Silverman's rule for the bandwidth: 0.9 · min(SD, IQR / 1.34) · n^(-1/5).
SILVERMAN_FACTOR = 0.9
NORMAL_IQR = 1.34
SILVERMAN_POWER = -0.2
# A kernel that is much narrower than the steps of a rounded column would draw a comb.
MOST_BANDWIDTHS_PER_STEP = 1.5
# A share that is exactly a quarter must count as one, whichever way its sum was rounded.
QUARTILES = (0.25 + 1e-9, 0.75 + 1e-9)


class Distributions(NamedTuple):
    """Both groups' distributions of one feature.

    `points` has shape (points,), and is in the data's units. `masses` has shape (2, points). Its first row holds the
    treated's share at each point, and its second the controls'.
    """

    points: np.ndarray
    masses: np.ndarray


class Balance(NamedTuple):
    """The four measures for one feature, either before or after matching."""

    smd: float
    vr: float
    ks: float
    ovl: float


def distributions(feature: Feature, pair: GroupPair) -> Distributions:
    """Return both groups' distributions of a feature. Those of a continuous feature are smoothed."""
    return _smoothed(feature, pair, np.array([group.mass(feature) for group in pair]))


def _smoothed(feature: Feature, pair: GroupPair, masses: np.ndarray) -> Distributions:
    """Smooth the groups' masses, which have shape (2, distinct values), unless the feature is discrete."""
    if len(feature.values) <= DISCRETE:
        return Distributions(feature.values, masses)
    values = feature.scale(feature.values)
    # Both groups get the bandwidth that suits the smaller one, so that equal distributions stay equal.
    smaller = int(np.argmin([group.effective_size for group in pair]))
    bandwidth = _bandwidth(values, masses[smaller], pair[smaller].effective_size)

    margin = KERNEL_REACH * bandwidth
    grid = np.linspace(-margin, 1 + margin, GRID_POINTS)
    step = grid[1] - grid[0]
    nearest_point = np.rint((values - grid[0]) / step).astype(int)
    half_length = int(margin / step + 0.5)
    kernel = np.exp(-0.5 * (np.arange(-half_length, half_length + 1) * step / bandwidth) ** 2)
    densities = []
    for mass in masses:
        density = np.convolve(np.bincount(nearest_point, mass, GRID_POINTS), kernel)
        density = density[half_length : half_length + GRID_POINTS]
        densities.append(density / density.sum())
    return Distributions(feature.values[0] + grid * feature.span, np.array(densities))


def _bandwidth(values: np.ndarray, mass: np.ndarray, effective_size: float) -> float:
    """Return the kernel's bandwidth for a group that has this mass at each of the distinct values."""
    lower_quartile, upper_quartile = values[np.searchsorted(np.cumsum(mass), QUARTILES)]
    sd = math.sqrt(mass @ (values - mass @ values) ** 2)
    spread = sd
    if upper_quartile > lower_quartile:
        spread = min(sd, (upper_quartile - lower_quartile) / NORMAL_IQR)
    silverman = SILVERMAN_FACTOR * spread * effective_size**SILVERMAN_POWER
    typical_step = float(np.median(np.diff(values)))
    return max(silverman, typical_step / MOST_BANDWIDTHS_PER_STEP)


def _balance(feature: Feature, pair: GroupPair, sd: float) -> Balance:
    """Return the balance of one feature. `sd` is the denominator of its SMD."""
    masses = np.array([group.mass(feature) for group in pair])
    treated = moments(feature, pair.treated, masses[0])
    controls = moments(feature, pair.controls, masses[1])
    shared_mass = _smoothed(feature, pair, masses).masses.min(axis=0).sum()
    with np.errstate(divide="ignore", invalid="ignore"):
        return Balance(
            smd=np.divide(treated.mean - controls.mean, sd),
            vr=np.divide(treated.variance, controls.variance),
            ks=np.abs(np.cumsum(masses[0] - masses[1])).max(),
            ovl=min(shared_mass, 1.0),
        )


def measure(features: Sequence[Feature], before: GroupPair, after: GroupPair) -> pd.DataFrame:
    """Return the balance table, with one row for each feature and each measure both before and after matching.

    Both SMDs are divided by the pooled SD before matching, so that only a change in the means can move them.
    """

    def one_row(feature: Feature) -> dict[str, float]:
        sd = pooled_sd(feature, before)
        unmatched = _balance(feature, before, sd)
        matched = _balance(feature, after, sd)
        row = {}
        for name in Balance._fields:
            row[f"{name}_before"] = getattr(unmatched, name)
            row[f"{name}_after"] = getattr(matched, name)
        return row

    rows = parallel_map(one_row, features, len(features) * len(before.controls.rows))
    return pd.DataFrame(rows, index=pd.Index([feature.name for feature in features], name="covariate"))


def balance_table(
    frame: pd.DataFrame,
    treatment: Hashable,
    covariates: Iterable[Hashable] | None = None,
    weights: Any = None,
    *,
    treated: Any = None,
    categorical: Iterable[Hashable] | None = None,
) -> pd.DataFrame:
    """Return the balance of the covariates before and after weighting, for weights from any source.

    Parameters
    ----------
    frame : DataFrame
        The table, with one row for each unit.
    treatment : column name
        The column that says who was treated.
    covariates : list of column names, optional
        The columns to compare. By default, every other usable column.
    weights : column name, Series or array, optional
        The weight of each row. A Series is aligned with the frame's index. Without weights, "after" equals "before".
    treated : optional
        The value that means treated, if it is not 1, true, yes or treated.
    categorical : list of column names, optional
        Columns of codes that must be treated as categories.

    Returns
    -------
    DataFrame
        One row for each encoded column, with its standardized mean difference (`smd`), variance ratio (`vr`),
        Kolmogorov-Smirnov distance (`ks`) and overlap (`ovl`), each before and after weighting.

    Examples
    --------
    >>> frame = pd.DataFrame({"t": [1, 1, 0, 0, 0], "age": [30, 40, 30, 40, 70]})
    >>> balance_table(frame, "t", weights=[1, 1, 1, 1, 0])[["smd_before", "smd_after"]].round(2)
               smd_before  smd_after
    covariate
    age             -0.75        0.0
    """
    check_frame(frame)
    treatment = find_column(frame, treatment, "treatment")
    not_covariates = [treatment]
    if isinstance(weights, str | int):
        weights_label = find_column(frame, weights, "weights")
        not_covariates.append(weights_label)
        weights = frame[weights_label]
    named = None if covariates is None else _find_columns(frame, covariates, "covariates")
    categories = _find_columns(frame, categorical, "categorical")
    columns, left_out_notices = read_covariates(frame, named, not_covariates, categories)

    treatment_column = read_arms(frame[treatment])
    incomplete = [column for column in (treatment_column, *columns.values()) if column.n_missing]
    if incomplete:
        counts = [f"{quoted(column.name)} ({column.n_missing:,})" for column in incomplete]
        raise InputError(f"Used columns have missing values: {listed(counts)}. Drop those rows first.")
    is_treated = read_treatment(frame, treatment_column, treatment, treated)
    features, constant_notices = encode(list(columns.values()))

    row_weights = _row_weights(frame, weights)
    treated_rows = np.flatnonzero(is_treated)
    control_rows = np.flatnonzero(~is_treated)
    if not row_weights[treated_rows].any() or not row_weights[control_rows].any():
        raise InputError("weights are all zero for the treated or for the controls.")
    before = GroupPair(Group(treated_rows), Group(control_rows))
    after = GroupPair(Group(treated_rows, row_weights[treated_rows]), Group(control_rows, row_weights[control_rows]))

    table = measure(features, before, after)
    column_notices = [note for column in columns.values() for note in column.notes]
    table.attrs["notices"] = [*left_out_notices, *column_notices, *constant_notices]
    return table


def _find_columns(frame: pd.DataFrame, names: Iterable[Hashable] | None, role: str) -> list[Hashable]:
    return [find_column(frame, name, role) for name in as_names(names) or ()]


def _row_weights(frame: pd.DataFrame, weights: Any) -> np.ndarray:
    """Return the user's weights as one number for each row of the frame, in the frame's order."""
    if weights is None:
        return np.ones(len(frame))
    if isinstance(weights, pd.Series) and not weights.index.equals(frame.index):
        if not weights.index.is_unique or not frame.index.isin(weights.index).all():
            raise InputError("The index of weights lacks or repeats some of the frame's labels.")
        weights = weights.reindex(frame.index)
    try:
        values = np.asarray(weights, dtype=float)
    except (TypeError, ValueError):
        raise InputError("weights must be numbers.") from None
    if values.shape != (len(frame),) or not np.isfinite(values).all() or (values < 0).any():
        raise InputError(f"weights must be {len(frame):,} finite numbers of 0 or more, one for each row.")
    return values
